"""A stable state without a guess: relax, let Newton finish, and step off any saddle."""

from __future__ import annotations

import math

import numpy as np

from fpdist.errors import ConvergenceError
from fpdist.models.base import Model
from fpdist.solvers.newton import Effort
from fpdist.solvers.spectrum import NEUTRAL
from fpdist.space.grid import SMALL, Shape
from fpdist.space.resolution import tail
from fpdist.space.symmetry import centred
from fpdist.space.transform import resample
from fpdist.studies import grids
from fpdist.studies.describe import stability
from fpdist.studies.grids import Solved
from fpdist.studies.run import Run

_ROUNDS, _FIRST_STEPS, _MOST_STEPS = 30, 40, 5000
# Relaxation goes on to a finer grid at this tail, before the grid can pin the peaks.
_RELAXING = 1e-3
_FINISH = Effort(steps=25)


def bump(model: Model) -> np.ndarray:
    """The model's own guess, gathered towards the centre."""
    grid = model.grid
    waves = [np.cos(2 * np.pi * x / a) for x, a in zip(grid.points, grid.lengths, strict=True)]
    shape = grid.full(np.exp(4 * sum(waves)))
    return model.start() * shape * (grid.volume / grid.integral(shape))


def descend(run: Run, model: Model, within: Shape | None, u: np.ndarray | None = None) -> Solved:
    """From u, or a bump, on the model's grid; refined as need be, but not beyond `within`."""
    u = bump(model) if u is None else u
    steps, goal = _FIRST_STEPS, 1e-3
    saddle, outcome = None, None
    for _ in range(_ROUNDS):
        model, u = _relaxed(run, model, u, steps, goal, within)
        steps, goal = min(2 * steps, _MOST_STEPS), max(goal / 5, 1e-8)
        v, outcome = run.solver.state(model, u.copy(), _FINISH)
        if not outcome.converged or _energy(model, v) > _energy(model, u) + _slack(model, u):
            if not math.isfinite(outcome.error) or outcome.steps < 3 and not outcome.converged:
                break  # the user's limits, or a map that is not finite: relaxing cures neither
            continue
        solved = grids.resolved(run, Solved(model, v, outcome.error), grids.exactly(run), within)
        downhill = _downhill(run, solved, model)
        if downhill is None:
            return solved
        saddle, u = solved, downhill
    if saddle is None:
        assert outcome is not None
        raise grids.no_convergence(model, outcome)
    run.warn(
        "the descent did not reach a stable state, and this one is unstable. "
        "Try the command search, or a finer grid.",
        incomplete=True,
    )
    return saddle


def _relaxed(
    run: Run, model: Model, u: np.ndarray, steps: int, goal: float, within: Shape | None
) -> tuple[Model, np.ndarray]:
    exact = grids.exactly(run)
    policy = grids.Policy(_RELAXING, exact.most, grids.ROUGHLY.rough, True)
    while True:
        if not math.isfinite(run.solver.relax(model, u, steps, goal)):
            raise ConvergenceError("no convergence: the map is not finite. Try a -guess.")
        found = tail(model.grid, u)
        shape = grids.fixed_shape(run) or grids.finer(model, u, found, policy)
        shape = tuple(map(min, shape, within or shape))
        if shape == model.grid.shape:
            return model, u
        model.refuse(u, False)
        target = grids.on_grid(run, model, shape)
        model, u = target, target.lift(model, u)


def _energy(model: Model, u: np.ndarray) -> float:
    return model.free_energy(u) or 0.0


def _slack(model: Model, u: np.ndarray) -> float:
    return 1e-10 * (1 + abs(_energy(model, u)))


def _downhill(run: Run, solved: Solved, model: Model) -> np.ndarray | None:
    """A field on the grid of `model` beside an unstable state, or None if the state is stable."""
    found, where = stability(run, solved)
    if not found.morse_index:
        return None
    # A mixture of the leading modes that does not depend on which basis the solver returned.
    leading = found.directions(found.values >= max(1 + NEUTRAL, found.values[0] - 1e-6))
    grid = where.grid
    ramps = zip(grid.points, grid.lengths, (0.9, 0.7, 0.5), strict=False)
    probe = grid.full(np.exp(sum(np.sin(97 * (x / a + c) ** 2) for x, a, c in ramps))).ravel()
    direction = (grid.total(leading @ probe) @ leading).reshape(grid.local_shape)
    direction = resample(direction, grid, model.grid)
    u = resample(solved.u, solved.model.grid, model.grid)
    direction *= 0.3 * model.grid.norm(u) / (model.grid.norm(direction) or 1)
    level = _energy(model, model.evaluate(u, model.grid.empty()))
    for _ in range(8):
        moved = model.evaluate(u + direction, model.grid.empty())
        if _energy(model, moved) <= level:
            break
        direction /= 2
    whole = run.symmetry.shifts and not model.grid.split and model.grid.size <= SMALL
    return centred(moved) if whole and solved.tail.size < 1e-6 else moved
