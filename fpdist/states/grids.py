"""Coarse to fine: choosing the grid that resolves a state, and carrying the state there.

Newton's iteration count does not depend on the grid, so the steps are taken where they are
cheap, and each finer grid mostly just verifies.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fpdist.errors import ConvergenceError
from fpdist.jobs.run import Run
from fpdist.models.problem import Model
from fpdist.parallel.team import SELF
from fpdist.solvers import petsc
from fpdist.solvers.newton import Effort, Outcome
from fpdist.solvers.solver import THOROUGH
from fpdist.space import memory
from fpdist.space.layout import SMALL, Shape
from fpdist.space.resolution import Tail, next_size, tail

# A grid that we choose is split over the ranks from this many points on.
_WORTH_SPLITTING = 2**16


@dataclass(frozen=True)
class Policy:
    """Refine until the tail is below `level`, up to `most` points in all; or up to `rough`
    points for a state with a kink, whose tail falls too slowly to be worth chasing."""

    level: float
    most: Mapping[int, int]
    rough: Mapping[int, int]
    together: bool  # all ranks work on the state, so its grid may be split


# For the many states of a search or a branch. The error is about the tail to the power 1.5.
ROUGHLY = Policy(1e-7, {1: 2**14, 2: 512**2, 3: 64**3}, {1: 1024, 2: 96**2, 3: 32**3}, False)


def for_exploring(model: Model) -> Model:
    """The model that searches and branches use. The states that they list are the true model's."""
    return model.softened(round(ROUGHLY.rough[model.dim] ** (1 / model.dim)))


def exactly(run: Run) -> Policy:
    level = min(1e-6, max(1e-14, 10 * run.settings.tol))
    return Policy(level, {1: 2**18, 2: 4096**2, 3: 256**3}, {1: 8192, 2: 1024**2, 3: 96**3}, True)


@dataclass
class Solved:
    model: Model  # on the state's grid
    u: np.ndarray
    error: float
    change: float | None = None  # the largest difference from the state on the grid before
    _tail: Tail | None = None

    @property
    def shape(self) -> Shape:
        return self.model.grid.shape

    @property
    def tail(self) -> Tail:
        if self._tail is None:
            self._tail = tail(self.model.grid, self.u)
        return self._tail


def fixed_shape(run: Run) -> Shape | None:
    """The grid of every Newton step, under -coarse 0."""
    return None if run.settings.coarse else run.settings.n


def on_grid(run: Run, model: Model, shape: Shape, together: bool = True) -> Model:
    split = together and (shape == run.settings.n or math.prod(shape) >= _WORTH_SPLITTING)
    bound = model.on(shape, run.comm if split else SELF)
    if shape != run.settings.n:
        memory.require(bound.grid, memory.TO_SOLVE)
    return bound


def carrying(modes: Shape) -> Shape:
    """The least grid that holds these modes with room to spare."""
    return tuple(next_size(2.5 * k + 2) for k in modes)


def first_shape(model: Model) -> Shape:
    """A grid for the modes that can grow from the model's own guess, and their first harmonics."""
    small = model.on((32,) * model.dim)
    modes = small.active_modes(small.evaluate(small.start(), small.grid.empty()))
    return tuple(max(32, next_size(4 * k)) for k in modes)


def finer(model: Model, u: np.ndarray, found: Tail, policy: Policy) -> Shape:
    """The next grid to try for u, which is its own if that will do or nothing finer is allowed."""
    shape, dim = model.grid.shape, model.dim
    sizes = []
    for n, size in zip(shape, found.by_axis, strict=True):
        # Smooth tails fall geometrically, which predicts the size.
        factor = math.log(policy.level) / math.log(size) if policy.level < size < 0.5 else 2
        sizes.append(n if size <= policy.level else next_size(max(n + 1, min(2, factor) * n)))
    most = policy.rough[dim] if found.algebraic and found.size > policy.level else policy.most[dim]
    for wanted in (tuple(map(max, sizes, carrying(model.active_modes(u)))), tuple(sizes)):
        if math.prod(wanted) <= most:
            return wanted
    smaller = tuple(n if n == m else next_size(n + 1) for n, m in zip(shape, sizes, strict=True))
    return smaller if math.prod(smaller) <= most else shape


def carried(run: Run, solved: Solved, target: Model, effort: Effort = THOROUGH) -> Solved:
    """The same state, solved on the grid of `target`."""
    start = target.lift(solved.model, solved.u)
    before = start.copy() if solved.tail.algebraic and target.grid.shape != run.settings.n else None
    # Where a step is cheap, one is taken even from within the tolerance, for the last digits.
    effort = replace(effort, verifies=target.grid.size > SMALL)
    u, outcome = run.solver.state(target, start, effort, solved.error, near=True, final=False)
    if not outcome.converged:
        raise no_convergence(target, outcome)
    change = None if before is None else target.grid.max(np.abs(u - before))
    return Solved(target, u, outcome.error, change)


def resolved(
    run: Run, solved: Solved, policy: Policy, within: Shape | None = None, effort: Effort = THOROUGH
) -> Solved:
    """The state on the first grid that resolves it, or the last that is allowed."""
    while not fixed_shape(run):
        shape = finer(solved.model, solved.u, solved.tail, policy)
        shape = tuple(map(min, shape, within or shape))
        last = math.prod(shape) <= solved.model.grid.size
        if solved.tail.size > 1e-4:
            solved.model.refuse(solved.u, last and policy.together and not within)
        if last:
            break
        solved = _refined(run, solved, shape, policy.together, effort)
    return solved


def _refined(run: Run, solved: Solved, shape: Shape, together: bool, effort: Effort) -> Solved:
    """A grid point on the very edge of a support can defeat Newton's method; others miss it."""
    for _ in range(2 if solved.tail.algebraic and shape != run.settings.n else 0):
        with suppress(ConvergenceError):
            return carried(run, solved, on_grid(run, solved.model, shape, together), effort)
        shape = tuple(n + 2 for n in shape)
    return carried(run, solved, on_grid(run, solved.model, shape, together), effort)


def as_asked(run: Run, solved: Solved) -> Solved:
    """The state on the grid of -n, if there is one."""
    shape = run.settings.n
    if shape is not None and shape != solved.shape:
        solved = carried(run, solved, on_grid(run, solved.model, shape))
    return settled(run, solved)


def settled(run: Run, solved: Solved) -> Solved:
    """The state within the tolerance. On the way here, the grid's pull was left in its error."""
    if solved.error <= run.settings.tol or petsc.given("snes_atol", "snes_rtol"):
        return solved
    u, outcome = run.solver.state(solved.model, solved.u.copy(), near=True)
    if not outcome.converged:
        raise no_convergence(solved.model, outcome)
    return Solved(solved.model, u, outcome.error, solved.change)


def points(shape: Shape) -> str:
    return " x ".join(map(str, shape))


def no_convergence(model: Model, outcome: Outcome) -> ConvergenceError:
    if outcome.error < 1e-8:
        remedy = "The residual is near rounding for this problem: raise -tol."
    else:
        remedy = (
            "Try a -guess closer to a state, or none (to descend to a stable state), the command "
            "search, or a higher -snes_max_it; -snes_monitor shows the steps."
        )
    return ConvergenceError(
        f"no convergence on {points(model.grid.shape)} points: {outcome.reason}; the residual is "
        f"{outcome.error:.2g} after {outcome.steps} step(s). {remedy}"
    )
