"""A user's guess, from a formula, a function, an array, a table or a state."""

import math
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.models.problem import Problem
from fpdist.parallel.agreement import together
from fpdist.parallel.mpi import SELF, Comm
from fpdist.reading.formula import Formula, length_scope, space_names
from fpdist.reading.matrix import for_each
from fpdist.reading.profile import Profile
from fpdist.reading.table import Table
from fpdist.reading.values import call_user, finite
from fpdist.results.records import StateRecord
from fpdist.space.field import SPECIES, Field
from fpdist.space.grid import Grid
from fpdist.space.layout import SMALL, Shape, slabs
from fpdist.space.resolution import tail

# A guess is looked at on this many points an axis to see how fine its features are.
_PROBE = {1: 2048, 2: 192, 3: 48}


class Guess:
    """`natural` is the guess's own grid, if it has one."""

    natural: Shape | None = None
    # The grid of the first solve keeps the guess's modes down to this relative size; or a state's.
    detail, state_detail = 1e-3, 1e-9

    def values(self, problem: Problem) -> np.ndarray:
        raise NotImplementedError

    def on(self, problem: Problem) -> np.ndarray:
        """On the model's grid, and scaled to its mass."""
        u = self.values(problem)
        return problem.scaled(
            u if u.shape == problem.local_shape else np.full(problem.local_shape, u)
        )

    def shape_needed(self, problem: Problem, comm: Comm) -> Shape:
        shape = self.natural or (_PROBE[problem.dim],) * problem.dim
        probe = problem.on(shape, comm if math.prod(shape) > SMALL else SELF)
        return tail(probe.grid, self.on(probe), probe.floor).enough(self.detail)


class _Function(Guess):
    def __init__(self, source: Any, problem: Problem) -> None:
        variables = [*space_names(problem.dim), *problem.values]
        self.source = source if callable(source) else Formula(str(source), variables, "the guess")

    def values(self, problem: Problem) -> np.ndarray:
        with together(problem.grid.comm):
            return self._share(problem)

    def _share(self, problem: Problem) -> np.ndarray:
        grid = problem.grid
        if callable(self.source):
            return grid.full(call_user(self.source, grid.points, "the guess"))
        u, scope = grid.empty(), {**problem.values, **length_scope(grid.lengths)}
        for rows in slabs(u.shape):  # so that a formula's temporaries stay small
            points = (grid.points[0][rows], *grid.points[1:])
            u[rows] = finite(self.source.at(points, scope), points, "the guess")
        return u


class _Each(Guess):
    def __init__(self, sources: list[Any], problem: Problem) -> None:
        self.parts = [_Function(source, problem) for source in sources]

    def values(self, problem: Problem) -> np.ndarray:
        return np.stack([part.values(problem) for part in self.parts])


class _Tabulated(Guess):
    def __init__(self, table: Table, problem: Problem) -> None:
        if problem.dim > 1:
            raise InputError(
                f"{table.path}: a guess in {problem.dim}D is a .npy array or a result."
            )
        # Where the model chooses its own interval, the table cannot be expected to fill it.
        length = problem.values.get("length") or 2 * np.abs(table.x).max()
        self.profile = Profile.covering(table, length, problem.domain.wraps, even=False)

    def values(self, problem: Problem) -> np.ndarray:
        if self.profile.period:
            return self.profile.on_torus(problem.grid.size)
        x, known = problem.grid.axes[0], self.profile.x
        return self.profile(x.clip(known[0], known[-1]))


class Sampled(Guess):
    def __init__(self, field: Field, problem: Problem, comm: Comm, is_state: bool) -> None:
        if field.stacked and field.shape[:1] != problem.components:
            raise InputError(
                f"the guess has {field.shape[0]} species, and the problem has "
                f"{math.prod(problem.components)}."
            )
        if len(field.space) != problem.dim:
            raise InputError(
                f"the guess has {len(field.space)} axis or axes, and the problem has "
                f"{problem.dim}. Set -dim."
            )
        self.field, self.natural, self.is_state = field, field.space, is_state
        whole = math.prod(field.space) <= SMALL
        self.comm = field.grid.comm if field.grid else SELF if whole else comm
        self.detail = self.state_detail if is_state else self.detail

    def values(self, problem: Problem) -> np.ndarray:
        parts = [self._resampled(part, problem.grid) for part in self.field.parts()]
        return np.stack(parts) if self.field.stacked else parts[0]

    def _resampled(self, field: Field, grid: Grid) -> np.ndarray:
        if self.is_state and grid.dim == 1 and not grid.domain.wraps:
            x = field.axes[0]
            if not math.isclose((x[1] - x[0]) * len(x), grid.volume):
                return np.interp(grid.axes[0], x, field.data, left=0, right=0)
        source = Grid(grid.domain, field.shape, self.comm)
        data = np.array(field.data if field.grid else field.data[source.slices], dtype=float)
        if source.total(int(not np.isfinite(data).all())):
            raise InputError("the guess is not finite everywhere.")
        return grid.resampled(data, source)


def make_guess(problem: Problem, guess: Any, comm: Comm) -> Guess | None:
    if guess is None:
        return None
    if isinstance(guess, Table):
        return _Tabulated(guess, problem)
    listed = isinstance(guess, list | tuple) and any(
        isinstance(g, str) or callable(g) for g in guess
    )
    if problem.components and (listed or isinstance(guess, str) and ";" in guess):
        return _Each(for_each(guess, problem.components[0], "the guess", ";", True), problem)
    if isinstance(guess, str | int | float) or callable(guess):
        return _Function(guess, problem)
    if isinstance(guess, StateRecord):
        if problem.unknown not in guess.fields:
            raise InputError(
                f"the state has no array {problem.unknown}: it was saved with -save 0, or belongs "
                "to another model."
            )
        return Sampled(guess.fields[problem.unknown], problem, comm, is_state=True)
    array = np.asarray(guess)
    stacked = bool(problem.components) and array.ndim == problem.dim + 1
    if array.dtype.kind not in "fiub" or min(array.shape[stacked:], default=0) < 2:
        raise InputError("the guess must be a formula, a function, a state or a real array.")
    field = Field(array, tuple(map(np.arange, array.shape)), (SPECIES,) * stacked)
    return Sampled(field, problem, comm, is_state=False)
