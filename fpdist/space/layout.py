"""Uniform grids centred on 0, and each rank's share of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from fpdist.errors import InputError
from fpdist.parallel.team import SELF, Comm
from fpdist.reading.formula import AXES

Shape = tuple[int, ...]

# Up to this many points a field is small: any rank may hold all of it.
SMALL = 2**18
# Pointwise work goes in pieces of this many values, whose temporaries stay in the cache.
PIECE = 2**14
# Formulas cost more for each call, and go in slabs of about this many.
_SLAB = 2**17


def pieces(*arrays: np.ndarray) -> Iterable[Sequence[np.ndarray]]:
    """Matching views of contiguous arrays of one shape, a cache's worth at a time."""
    if arrays[0].size <= PIECE:
        return (arrays,)
    flat = [array.reshape(-1) for array in arrays]
    return ([array[i : i + PIECE] for array in flat] for i in range(0, flat[0].size, PIECE))


def slabs(shape: Shape) -> list[slice]:
    """Runs of the first axis, for work on an array that needs its coordinates."""
    rows = max(1, _SLAB // math.prod(shape[1:]))
    return [slice(start, start + rows) for start in range(0, shape[0], rows)]


def share(count: int, parts: int, part: int) -> slice:
    """One of `parts` nearly equal runs of `count` items, as mpi4py-fft cuts them."""
    size, rest = divmod(count, parts)
    start = part * size + min(part, rest)
    return slice(start, start + size + (part < rest))


def _process_grid(shape: Shape, ranks: int, periodic: bool) -> Shape | None:
    """Ranks along each axis: slabs if they fit, else pencils, else None."""
    if ranks == 1 or len(shape) == 1 or shape[-1] < 4:
        return None
    halved = (*shape[1:-1], shape[-1] // 2 + 1)
    if ranks <= min(shape[0], halved[0]):
        return (ranks,) + (1,) * (len(shape) - 1)
    if len(shape) == 3 and periodic:
        for second in range(2, ranks + 1):
            first, rest = divmod(ranks, second)
            if not rest and first <= min(shape[:2]) and second <= min(halved):
                return (first, second, 1)
    return None


class Grid:
    """`shape` points on a torus (the first at -L/2) or in a box (at the centres of the cells).

    Fields are arrays of `local_shape`. A grid that cannot be split over the ranks of `comm`
    (any in 1D) is whole on each of them, and its own `comm` has one rank. Where a state can
    be 0, what is measured relative to a field counts its values as at least `floor` in size.
    """

    def __init__(
        self,
        shape: Shape,
        lengths: Sequence[float],
        periodic: bool = True,
        comm: Comm = SELF,
        floor: float = 0.0,
    ) -> None:
        self.floor = floor
        self.shape, self.lengths, self.periodic = tuple(shape), tuple(lengths), periodic
        self.dim = len(shape)
        self.size = math.prod(shape)
        self.volume = math.prod(lengths)
        self.cell = self.volume / self.size
        parts = _process_grid(self.shape, comm.size, periodic)
        self.split = parts is not None
        self.comm = comm if self.split else SELF
        self.parts = parts or (1,) * self.dim
        self.slices = self.slices_of(self.comm.rank)
        self.local_shape = tuple(s.stop - s.start for s in self.slices)

    def slices_of(self, rank: int) -> tuple[slice, ...]:
        if not self.split:
            return tuple(slice(0, n) for n in self.shape)
        place = np.unravel_index(rank, self.parts)
        return tuple(map(share, self.shape, self.parts, map(int, place)))

    @cached_property
    def axes(self) -> tuple[np.ndarray, ...]:
        """All coordinates along each axis."""
        offset = 0.0 if self.periodic else 0.5
        return tuple(
            (np.arange(n) + offset - n / 2) * (length / n)
            for n, length in zip(self.shape, self.lengths, strict=True)
        )

    @cached_property
    def points(self) -> tuple[np.ndarray, ...]:
        """This rank's coordinates, shaped to broadcast against a field."""
        return np.ix_(*(axis[s] for axis, s in zip(self.axes, self.slices, strict=True)))

    def empty(self) -> np.ndarray:
        return np.empty(self.local_shape)

    def full(self, values: Any) -> np.ndarray:
        """A new field of `values`, broadcast."""
        return np.full(self.local_shape, values, dtype=float)

    def total(self, local: Any) -> Any:
        """The sum over the ranks of a number or a small array."""
        return self.comm.allreduce(local) if self.split else local

    def integral(self, u: np.ndarray) -> float:
        return self.cell * self.total(float(u.sum()))

    def inner(self, u: np.ndarray, v: np.ndarray) -> float:
        """The integral of u v."""
        return self.cell * self.total(float(u.ravel().dot(v.ravel())))

    def norm(self, u: np.ndarray, about: float = 0.0) -> float:
        """The L2 norm of u - about."""
        squares = sum(float((d := part.ravel() - about).dot(d)) for (part,) in pieces(u))
        return math.sqrt(self.cell * self.total(squares))

    def magnitude(self, u: np.ndarray) -> float:
        """The L2 norm that changes of u are compared with. It is never 0."""
        return max(self.norm(u), self.floor * math.sqrt(self.volume)) or 1.0

    def greatest(self, local: float) -> float:
        """The maximum over the ranks; NaN counts as infinite."""
        local = math.inf if math.isnan(local) else float(local)
        return self.comm.allreduce(local, MPI.MAX) if self.split else local

    def max(self, u: np.ndarray) -> float:
        return self.greatest(u.max())

    def min(self, u: np.ndarray) -> float:
        return -self.greatest(-u.min())

    def pick(self, u: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
        """u[np.ix_(*indices)] in global indices, on every rank."""
        if not self.split:
            return u[np.ix_(*indices)]
        mine = [(s.start <= i) & (i < s.stop) for i, s in zip(indices, self.slices, strict=True)]
        local = [i[m] - s.start for i, m, s in zip(indices, mine, self.slices, strict=True)]
        picked = np.zeros([len(i) for i in indices])
        picked[np.ix_(*mine)] = u[np.ix_(*local)]
        self.comm.Allreduce(MPI.IN_PLACE, picked)
        return picked

    def gather(self, u: np.ndarray) -> np.ndarray:
        """The whole of a small field, on every rank."""
        return self.pick(u, [np.arange(n) for n in self.shape]) if self.split else u

    def peak(self, u: np.ndarray) -> tuple[int, ...]:
        """The global index of the maximum."""
        local = np.unravel_index(u.argmax(), u.shape)
        mine = (-u[local], tuple(int(i) + s.start for i, s in zip(local, self.slices, strict=True)))
        return min(self.comm.allgather(mine))[1] if self.split else mine[1]


def finite(values: Any, points: Sequence[Any], label: str) -> np.ndarray:
    """`values` of a user's function at `points` as a real array, or an error with the place."""
    if np.iscomplexobj(values):
        raise InputError(f"{label} is complex. It must be real.")
    shape = np.broadcast_shapes(*map(np.shape, points))
    try:
        array = np.broadcast_to(np.asarray(values, dtype=float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{label} must give one number for each point.") from None
    if not np.isfinite(array).all():
        index = np.unravel_index(np.argmin(np.isfinite(array)), shape)
        raise InputError(
            f"{label} is not finite at {place(points, index)}: it is {array[index]}. "
            "Soften the singularity, or give a value there with where()."
        )
    return array


def place(points: Sequence[Any], index: tuple[Any, ...]) -> str:
    coordinates = (x[index] + 0.0 for x in np.broadcast_arrays(*points))
    return ", ".join(f"{axis} = {x:.6g}" for axis, x in zip(AXES, coordinates, strict=False))
