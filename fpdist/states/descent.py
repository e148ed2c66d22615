"""A stable state without a guess: relax, let Newton finish, and step off any saddle."""

import math

import numpy as np

from fpdist.errors import ConvergenceError
from fpdist.models.problem import Problem
from fpdist.solvers.newton import Effort
from fpdist.solvers.rates import rates
from fpdist.solvers.relaxation import relax
from fpdist.solvers.stability import NEUTRAL, Stability
from fpdist.space.layout import Shape
from fpdist.states import grids
from fpdist.states.context import Context
from fpdist.states.describe import stability
from fpdist.states.grids import Solution

_ROUNDS = 30
# Newton's method takes over at this error; earlier, a crystal's soft modes would defeat it.
_HAND_OVER = 1e-4
# Relaxation looks at its grid after so many steps, and makes at most so many such stretches.
_STEPS, _STRETCHES = 300, 20
# Relaxation goes on to a finer grid at this tail, before the grid can pin the peaks.
_RELAXING = 1e-3
# On such a grid, an eigenvalue this far below 1 is surely below it.
_SURE = 2e-3
_FINISH = Effort(steps=25, krylov=240, patience=3)
_TIE = 1e-10  # energies this close differ by the solver's error
_SHIFTABLE = 1e-6  # up to this tail, a shift between grid points keeps the state


def bump(problem: Problem) -> np.ndarray:
    """The model's own guess, gathered towards the centre."""
    grid = problem.grid
    waves = [np.cos(2 * np.pi * x / a) for x, a in zip(grid.points, grid.lengths, strict=True)]
    shape = grid.full(np.exp(4 * sum(waves)))
    return problem.start() * shape * (grid.volume / grid.integral(shape))


def descend(
    context: Context, problem: Problem, within: Shape | None, u: np.ndarray | None = None
) -> Solution:
    """From u, or a bump, on the model's grid; refined as need be, but not beyond `within`."""
    u = bump(problem) if u is None else u
    goal = _HAND_OVER
    saddle, outcome = None, None
    for _ in range(_ROUNDS):
        problem, u = _relaxed(context, problem, u, goal, within)
        goal = max(goal / 4, _HAND_OVER**2)
        v, outcome = context.solver.state(problem, u.copy(), _FINISH, near=True, final=False)
        if not outcome.converged and problem.needs_growth_rates:  # relaxation may go round for ever
            v, outcome = context.solver.state(problem, problem.start(), final=False)
        if not outcome.converged or _energy(problem, v) > _energy(problem, u) + _slack(problem, u):
            if not math.isfinite(outcome.error) or outcome.steps < 3 and not outcome.converged:
                break  # the user's limits, or a map that is not finite: relaxing cures neither
            continue
        solved = Solution(problem, v, outcome.error)
        context.keep(problem, v)
        if problem.needs_growth_rates and (settled := _without_energy(context, solved, within)):
            return settled
        found, where = stability(context, solved, count_only=True)
        # An eigenvalue near 1 may be the grid's doing: that is settled on a finer one.
        if found.values[:1].sum() < 1 + 10 * solved.tail.size:
            solved = grids.resolved(context, solved, grids.exactly(context), within)
            if found.values[:1].sum() < 1 - _SURE:
                return solved
            found, where = stability(context, solved, count_only=True)
        if not found.morse_index:
            return solved
        saddle, u = solved, _downhill(context, solved, found, where, problem)
        context.team.progress(f"descending: left a saddle of index {found.morse_index}")
    if saddle is None:
        assert outcome is not None
        raise grids.no_convergence(problem, outcome)
    text = "the descent did not reach a stable state, and this one is unstable. "
    context.team.warn(text + "Try the command search, or a finer grid.", incomplete=True)
    return grids.resolved(context, saddle, grids.exactly(context), within)


def _without_energy(context: Context, solved: Solution, within: Shape | None) -> Solution | None:
    """The state, unless the PDE leaves it in a direction that DT knows of too."""
    solved = grids.resolved(context, solved, grids.exactly(context), within)
    if (growth := rates(solved.equation, solved.u)) is None:
        return None
    if not growth.morse_index:
        return solved
    found = stability(context, solved, count_only=True)[0]
    if (found.is_real & (found.values > 1 + NEUTRAL)).any():
        return None
    text = "this state is unstable, and what grows from it travels or oscillates: there may be no "
    context.team.warn(text + "stable state. evolve shows the motion; search lists other states.")
    return solved


def _relaxed(
    context: Context, problem: Problem, u: np.ndarray, goal: float, within: Shape | None
) -> tuple[Problem, np.ndarray]:
    exact = grids.exactly(context)
    policy = grids.Policy(_RELAXING, exact.most, grids.ROUGHLY.rough, True)
    stretches, most = 0, 2 if problem.needs_growth_rates else _STRETCHES
    while True:
        if not math.isfinite(error := relax(problem, u, _STEPS, goal)):
            raise ConvergenceError("no convergence: the map is not finite. Try a -guess.")
        found = problem.tail(u)
        shape = context.fixed or grids.finer(problem, u, found, policy)
        shape = tuple(map(min, shape, within or shape))
        size = grids.points(problem.grid.shape)
        context.team.progress(f"descending on {size} points: residual {error:.0e}")
        if shape == problem.grid.shape:
            if error <= goal or (stretches := stretches + 1) == most:
                return problem, u
            continue
        problem.refuse(u, False)
        target = grids.on_grid(context, problem, shape)
        problem, u = target, target.lift(problem, u)


def _energy(problem: Problem, u: np.ndarray) -> float:
    return problem.model.free_energy(u) or 0.0


def _slack(problem: Problem, u: np.ndarray) -> float:
    return _TIE * (problem.energy_unit + abs(_energy(problem, u)))


def _downhill(
    context: Context, solved: Solution, found: Stability, where: Problem, problem: Problem
) -> np.ndarray:
    """A field on the grid of `model` beside a saddle, whose spectrum was found on `where`."""
    # A mixture of the leading modes that does not depend on which basis the solver returned.
    leading = found.modes(found.values >= max(1 + NEUTRAL, found.values[0] - NEUTRAL))
    grid = where.grid
    ramps = zip(grid.points, grid.lengths, (0.9, 0.7, 0.5), strict=False)
    probe = where.empty()
    probe[...] = np.exp(sum(np.sin(97 * (x / a + c) ** 2) for x, a, c in ramps))
    for i, part in enumerate(probe if where.components else ()):
        part **= 1 + np.sin(97 * i * i)
    direction = (grid.total(leading @ probe.ravel()) @ leading).reshape(probe.shape)
    direction = problem.grid.resampled(direction, grid)
    u = problem.grid.resampled(solved.u, solved.equation.grid)
    direction *= 0.3 * problem.magnitude(u) / (problem.rms(direction) or 1)
    level = _energy(problem, problem.image(u))
    for _ in range(8):
        moved = problem.image(u + direction)
        if _energy(problem, moved) <= level:
            break
        direction /= 2
    whole = problem.symmetry.shifts and problem.grid.small
    return problem.domain.centred(moved) if whole and solved.tail.size < _SHIFTABLE else moved
