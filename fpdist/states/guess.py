"""A user's guess, from a formula, a function, an array, a table or a saved state."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.kernels.kernel import call_user
from fpdist.models.problem import Model
from fpdist.parallel.team import SELF, Comm
from fpdist.reading.formula import Formula, length_scope, space_names, whole
from fpdist.reading.profile import Profile
from fpdist.reading.table import Table, read_numbers
from fpdist.results.records import State
from fpdist.results.store import ARRAYS, SUMMARY, load
from fpdist.space.field import Field
from fpdist.space.layout import SMALL, Grid, Shape, finite, slabs
from fpdist.space.resolution import tail
from fpdist.space.transform import resample

# A guess is looked at on this many points an axis to see how fine its features are.
_PROBE = {1: 2048, 2: 192, 3: 48}


class Guess:
    """`natural` is the guess's own grid, if it has one."""

    natural: Shape | None = None
    # The grid of the first solve keeps the guess's modes down to this relative size.
    detail = 1e-3

    def values(self, model: Model) -> np.ndarray:
        raise NotImplementedError

    def on(self, model: Model) -> np.ndarray:
        """On the model's grid, and scaled to its mass."""
        return model.scaled(self.values(model))

    def shape_needed(self, model: Model, comm: Comm) -> Shape:
        shape = self.natural or (_PROBE[model.dim],) * model.dim
        probe = model.on(shape, comm if math.prod(shape) > SMALL else SELF)
        return tail(probe.grid, self.on(probe)).enough(self.detail)


class _Function(Guess):
    def __init__(self, source: Any, model: Model) -> None:
        variables = [*space_names(model.dim), *model.values]
        self.source = source if callable(source) else Formula(str(source), variables, "the guess")

    def values(self, model: Model) -> np.ndarray:
        grid = model.grid
        if callable(self.source):
            return grid.full(call_user(self.source, grid.points, "the guess"))
        u, scope = grid.empty(), {**model.values, **length_scope(grid.lengths)}
        for rows in slabs(u.shape):  # so that a formula's temporaries stay small
            points = (grid.points[0][rows], *grid.points[1:])
            u[rows] = finite(self.source.at(points, scope), points, "the guess")
        return u


class _Tabulated(Guess):
    def __init__(self, table: Table, model: Model) -> None:
        if model.dim > 1:
            raise InputError(f"{table.path}: a guess in {model.dim}D is a .npy array or a result.")
        # Where the model chooses its own interval, the table cannot be expected to fill it.
        length = model.lengths[0] if "length" in model.accepts else 2 * np.abs(table.x).max()
        self.profile = Profile.covering(table, length, model.periodic, even=False)

    def values(self, model: Model) -> np.ndarray:
        if model.periodic:
            return self.profile.on_torus(model.grid.size)
        x, known = model.grid.axes[0], self.profile.x
        return self.profile(x.clip(known[0], known[-1]))


class Sampled(Guess):
    def __init__(self, field: Field, model: Model, comm: Comm, is_state: bool) -> None:
        if len(field.shape) != model.dim:
            raise InputError(
                f"the guess has {len(field.shape)} axis or axes, and the problem has {model.dim}. "
                "Set -dim."
            )
        self.field, self.natural, self.is_state = field, field.shape, is_state
        self.comm = (
            field.grid.comm if field.grid else comm if math.prod(field.shape) > SMALL else SELF
        )
        self.detail = 1e-9 if is_state else Guess.detail

    def values(self, model: Model) -> np.ndarray:
        field, grid = self.field, model.grid
        if self.is_state and grid.dim == 1 and not grid.periodic:
            x = field.axes[0]
            if not math.isclose((x[1] - x[0]) * len(x), grid.volume):
                return np.interp(grid.axes[0], x, field.data, left=0, right=0)
        source = Grid(field.shape, grid.lengths, grid.periodic, self.comm)
        data = np.array(field.data if field.grid else field.data[source.slices], dtype=float)
        if source.total(int(not np.isfinite(data).all())):
            raise InputError("the guess is not finite everywhere.")
        return resample(data, source, grid)


def make_guess(model: Model, guess: Any, path: Any, state: Any, comm: Comm) -> Guess | None:
    if guess is not None and path is not None:
        raise InputError("give only one of -guess and -guess_file.")
    saved = path is not None and (Path(path).is_dir() or Path(path).name in (SUMMARY, ARRAYS))
    if state is not None and not saved:
        raise InputError("-state picks a state of a result folder: give that as -guess_file.")
    if saved:
        guess = _saved_state(Path(path), state)
    elif path is not None:
        guess = read_numbers(path, model.dim)
    if guess is None:
        return None
    if isinstance(guess, Table):
        return _Tabulated(guess, model)
    if isinstance(guess, str | int | float) or callable(guess):
        return _Function(guess, model)
    if isinstance(guess, State):
        if model.unknown not in guess.fields:
            raise InputError(
                f"the state has no array {model.unknown}: it was saved with -save 0, or belongs "
                "to another model."
            )
        return Sampled(guess.fields[model.unknown], model, comm, is_state=True)
    array = np.asarray(guess)
    if array.dtype.kind not in "fiub" or min(array.shape, default=0) < 2:
        raise InputError("the guess must be a formula, a function, a state or a real array.")
    return Sampled(
        Field(array, tuple(map(np.arange, array.shape)), ()), model, comm, is_state=False
    )


def _saved_state(path: Path, wanted: Any) -> State:
    states = {state.id: state for state in load(path if path.is_dir() else path.parent).states}
    if not states:
        raise InputError(f"{path} holds no state.")
    choice = min(states) if wanted is None else whole(wanted, "state", 0)
    if choice not in states:
        raise InputError(f"{path} has no state {choice}. It has: {', '.join(map(str, states))}.")
    return states[choice]
