"""A box with walls. Points are the centres of cells, and W*u is padded with zeros."""

import numpy as np

from fpdist.space.convolution import Circular, Convolution, Symbol
from fpdist.space.grid import Domain, Grid
from fpdist.space.layout import Layout
from fpdist.space.transform import resample


class Box(Domain):
    name, wraps, offset, span = "box", False, 0.5, 2

    def convolution(self, grid: Grid, symbol: Symbol) -> Convolution:
        return _Padded(grid, symbol)

    def resample(self, u: np.ndarray, source: Layout, target: Layout) -> np.ndarray:
        if self.dim > 1:
            return resample(u, source, target, self.offset)
        from scipy.fft import dct, idct  # the even extension has no jump at the walls

        return idct(dct(u, norm="forward"), n=target.size, norm="forward")

    def amplitudes(self, lines: np.ndarray) -> np.ndarray:
        return np.abs(np.fft.rfft(np.concatenate([lines, lines[:, ::-1]], axis=1), norm="forward"))

    def spline(self, x: np.ndarray, u: np.ndarray, axis: int, at: np.ndarray) -> np.ndarray:
        from scipy.interpolate import CubicSpline

        return CubicSpline(x, u, axis=axis)(at)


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
        rows, size = mine.slices[0], self.grid.size // self.grid.shape[0]
        theirs = [other.slices_of(rank)[0] for rank in range(mine.comm.size)]
        return [size * max(0, min(rows.stop, s.stop) - max(rows.start, s.start)) for s in theirs]

    def product(self, u: np.ndarray, spare: np.ndarray | None) -> np.ndarray:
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
