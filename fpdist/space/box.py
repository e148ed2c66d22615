"""A box with walls. Points are the centres of cells, and W*u is padded with zeros."""

import itertools

import numpy as np

from fpdist.space import flows
from fpdist.space.convolution import Circular, Convolution, Symbol
from fpdist.space.domain import Domain
from fpdist.space.grid import Grid
from fpdist.space.layout import Layout, Shape
from fpdist.space.transform import resample

_OFFSET = 0.5  # from a wall to the first point, in cells


class Box(Domain):
    """A state that does not feel the walls may shift and rotate in it."""

    name = "box"

    def coordinates(self, shape: Shape) -> tuple[np.ndarray, ...]:
        sides = zip(shape, self.lengths, strict=True)
        return tuple((np.arange(n) + _OFFSET - n / 2) * (length / n) for n, length in sides)

    def convolution(self, grid: Grid, symbol: Symbol) -> Convolution:
        return _Padded(grid, symbol)

    def resample(self, u: np.ndarray, source: Layout, target: Layout) -> np.ndarray:
        if self.dim > 1:
            return resample(u, source, target, _OFFSET)
        from scipy.fft import dct, idct  # the even extension has no jump at the walls

        return idct(dct(u, norm="forward"), n=target.size, norm="forward")

    def amplitudes(self, lines: np.ndarray) -> np.ndarray:
        return np.abs(np.fft.rfft(np.concatenate([lines, lines[:, ::-1]], axis=1), norm="forward"))

    def generators(self) -> np.ndarray:
        planes = itertools.combinations(range(self.dim), 2)
        return np.array([*flows.shifts(self), *(flows.rotation(self, *plane) for plane in planes)])

    def outflow(self, grid: Grid, u: np.ndarray) -> np.ndarray:
        generators = self.generators()
        gram = np.zeros((len(generators),) * 2)
        for axis in range(self.dim):
            walls = [np.arange(n) for n in grid.shape]
            walls[axis] = walls[axis][[0, -1]]
            points = np.broadcast_arrays(*np.ix_(*map(np.take, grid.axes, walls)), 1.0)
            speeds = np.tensordot(generators[:, axis], points, 1) / self.lengths[0]
            density = grid.pick(u, walls)
            rows = np.reshape([speed * density for speed in speeds], (len(generators), -1))
            gram += rows @ rows.T / rows.shape[1]
        return gram


class _Padded(Convolution):
    """In the corner of the doubled torus. Both are cut in slabs."""

    def __init__(self, grid: Layout, symbol: Symbol) -> None:
        torus = Layout(tuple(2 * n for n in grid.shape), grid.comm)
        self.grid, self.wrapped, self.inner = grid, Circular(torus, symbol).product, grid.empty()
        rows = torus.slices[0]
        count = max(0, min(rows.stop, grid.shape[0]) - rows.start)
        self.corner = (slice(count), *map(slice, grid.shape[1:]))
        if grid.split:
            self.moved = np.empty((count, *grid.shape[1:]))
            self.box_counts = self._overlaps(grid, torus)
            self.torus_counts = self._overlaps(torus, grid)

    def _overlaps(self, mine: Layout, other: Layout) -> list[int]:
        """How many of this rank's values in one layout each rank holds in the other."""
        rows, size = mine.slices[0], self.grid.size // self.grid.shape[0]
        theirs = [other.slices_of(rank)[0] for rank in range(mine.comm.size)]
        return [size * max(0, min(rows.stop, s.stop) - max(rows.start, s.start)) for s in theirs]

    def product(self, u: np.ndarray, spare: np.ndarray | None, error: float) -> np.ndarray:
        comm, padded = self.grid.comm, self.wrapped.physical
        if self.grid.split:
            sent, u = np.ascontiguousarray(u), self.moved
            comm.Alltoallv([sent, self.box_counts], [self.moved, self.torus_counts])
        padded.fill(0)
        padded[self.corner] = u
        (self.moved if self.grid.split else self.inner)[...] = self.wrapped(padded)[self.corner]
        if self.grid.split:
            comm.Alltoallv([self.moved, self.torus_counts], [self.inner, self.box_counts])
        return self.inner
