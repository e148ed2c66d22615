"""A stable state without a guess: relax, let Newton finish, and step off any saddle."""

from __future__ import annotations

import math

import numpy as np

from fpdist.errors import ConvergenceError
from fpdist.jobs.run import Run
from fpdist.models.problem import Model
from fpdist.solvers.newton import Effort
from fpdist.solvers.relaxation import relax
from fpdist.solvers.spectrum import NEUTRAL, Spectrum
from fpdist.space.layout import SMALL, Shape
from fpdist.space.resolution import tail
from fpdist.space.torus import centred
from fpdist.space.transform import resample
from fpdist.states import grids
from fpdist.states.describe import stability
from fpdist.states.grids import Solved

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


def bump(model: Model) -> np.ndarray:
    """The model's own guess, gathered towards the centre."""
    grid = model.grid
    waves = [np.cos(2 * np.pi * x / a) for x, a in zip(grid.points, grid.lengths, strict=True)]
    shape = grid.full(np.exp(4 * sum(waves)))
    return model.start() * shape * (grid.volume / grid.integral(shape))


def descend(run: Run, model: Model, within: Shape | None, u: np.ndarray | None = None) -> Solved:
    """From u, or a bump, on the model's grid; refined as need be, but not beyond `within`."""
    u = bump(model) if u is None else u
    goal = _HAND_OVER
    saddle, outcome = None, None
    for _ in range(_ROUNDS):
        model, u = _relaxed(run, model, u, goal, within)
        goal = max(goal / 4, 1e-8)
        v, outcome = run.solver.state(model, u.copy(), _FINISH, near=True, final=False)
        if not outcome.converged or _energy(model, v) > _energy(model, u) + _slack(model, u):
            if not math.isfinite(outcome.error) or outcome.steps < 3 and not outcome.converged:
                break  # the user's limits, or a map that is not finite: relaxing cures neither
            continue
        solved = Solved(model, v, outcome.error)
        found, where = stability(run, solved, count_only=True)
        # An eigenvalue near 1 may be the grid's doing: that is settled on a finer one.
        if found.values[:1].sum() < 1 + 10 * solved.tail.size:
            solved = grids.resolved(run, solved, grids.exactly(run), within)
            if found.values[:1].sum() < 1 - _SURE:
                return solved
            found, where = stability(run, solved, count_only=True)
        if not found.morse_index:
            return solved
        saddle, u = solved, _downhill(run, solved, found, where, model)
        run.progress(f"descending: left a saddle of index {found.morse_index}")
    if saddle is None:
        assert outcome is not None
        raise grids.no_convergence(model, outcome)
    run.warn(
        "the descent did not reach a stable state, and this one is unstable. "
        "Try the command search, or a finer grid.",
        incomplete=True,
    )
    return grids.resolved(run, saddle, grids.exactly(run), within)


def _relaxed(
    run: Run, model: Model, u: np.ndarray, goal: float, within: Shape | None
) -> tuple[Model, np.ndarray]:
    exact = grids.exactly(run)
    policy = grids.Policy(_RELAXING, exact.most, grids.ROUGHLY.rough, True)
    stretches = 0
    while True:
        if not math.isfinite(error := relax(model, u, _STEPS, goal)):
            raise ConvergenceError("no convergence: the map is not finite. Try a -guess.")
        found = tail(model.grid, u)
        shape = grids.fixed_shape(run) or grids.finer(model, u, found, policy)
        shape = tuple(map(min, shape, within or shape))
        run.progress(f"descending on {grids.points(model.grid.shape)} points: residual {error:.0e}")
        if shape == model.grid.shape:
            if error <= goal or (stretches := stretches + 1) == _STRETCHES:
                return model, u
            continue
        model.refuse(u, False)
        target = grids.on_grid(run, model, shape)
        model, u = target, target.lift(model, u)


def _energy(model: Model, u: np.ndarray) -> float:
    return model.free_energy(u) or 0.0


def _slack(model: Model, u: np.ndarray) -> float:
    return 1e-10 * (1 + abs(_energy(model, u)))


def _downhill(run: Run, solved: Solved, found: Spectrum, where: Model, model: Model) -> np.ndarray:
    """A field on the grid of `model` beside a saddle, whose spectrum was found on `where`."""
    # A mixture of the leading modes that does not depend on which basis the solver returned.
    leading = found.directions(found.values >= max(1 + NEUTRAL, found.values[0] - 1e-6))
    grid = where.grid
    ramps = zip(grid.points, grid.lengths, (0.9, 0.7, 0.5), strict=False)
    probe = grid.full(np.exp(sum(np.sin(97 * (x / a + c) ** 2) for x, a, c in ramps))).ravel()
    direction = (grid.total(leading @ probe) @ leading).reshape(grid.local_shape)
    direction = resample(direction, grid, model.grid)
    u = resample(solved.u, solved.model.grid, model.grid)
    direction *= 0.3 * model.grid.magnitude(u) / (model.grid.norm(direction) or 1)
    level = _energy(model, model.evaluate(u, model.grid.empty()))
    for _ in range(8):
        moved = model.evaluate(u + direction, model.grid.empty())
        if _energy(model, moved) <= level:
            break
        direction /= 2
    whole = run.symmetry.shifts and not model.grid.split and model.grid.size <= SMALL
    return centred(moved) if whole and solved.tail.size < 1e-6 else moved
