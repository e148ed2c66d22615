"""W*u as a product with the kernel's symbol: wrapped on the torus, zero-padded in a box."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fpdist.space import meter
from fpdist.space.grid import Grid
from fpdist.space.symbol import Symbol
from fpdist.space.transform import coefficients, kept_for, look_up, transform


class Convolution:
    """Calling it gives W*u in a work array, which the next transform on this grid overwrites."""

    def __init__(self, grid: Grid, symbol: Symbol) -> None:
        self.grid, self.symbol = grid, symbol
        self.torus = grid
        if not grid.periodic:
            doubled = tuple(2 * n for n in grid.shape)
            self.torus = Grid(doubled, symbol.periods, comm=grid.comm)
        self.band = symbol.band(tuple(n // 2 for n in self.torus.shape))
        self.fft = transform(self.torus, kept_for(self.torus, self.band))
        self.multiplier = symbol(self.fft.modes, self.band)
        self.multiplier /= self.torus.size
        self._padding = None if grid.periodic else _Padding(grid, self.torus)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        meter.counts[self.grid.shape] += 1
        with meter.CONVOLUTION:
            if self._padding:
                u = self._padding.pad(u, self.fft.physical)
            spectral = self.fft.forward(u)
            spectral *= self.multiplier
            field = self.fft.backward()
            return self._padding.crop(field) if self._padding else field

    def of_coarse(self, u: np.ndarray) -> np.ndarray:
        """W*u on this torus, of a whole field on a coarser one. It takes half a transform pair."""
        meter.counts[self.grid.shape] += 1
        with meter.CONVOLUTION:
            band = tuple(n // 2 - (n < m) for n, m in zip(u.shape, self.grid.shape, strict=True))
            self.fft.spectral[...] = look_up(self.grid.size * coefficients(u), band, self.fft.modes)
            self.fft.spectral *= self.multiplier
            return self.fft.backward()

    @cached_property
    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The modes where the symbol is not 0, one of each pair k and -k, and its values there.

        For a whole grid on the torus. The modes are rows.
        """
        modes = np.stack(np.broadcast_arrays(*self.fft.modes), axis=-1).reshape(-1, self.grid.dim)
        values = self.multiplier.ravel() * self.torus.size
        order = modes @ (2 * max(self.grid.shape)) ** np.arange(self.grid.dim)
        keep = (values != 0) & (order >= 0)
        return modes[keep], values[keep]


class _Padding:
    """Moves a box's fields to and from the corner of the doubled torus. Both are cut in slabs."""

    def __init__(self, box: Grid, torus: Grid) -> None:
        self.box = box
        self.inner = box.empty()
        rows = torus.slices[0]
        count = max(0, min(rows.stop, box.shape[0]) - rows.start)
        self.corner = (slice(count), *map(slice, box.shape[1:]))
        if box.split:
            self.moved = np.empty((count, *box.shape[1:]))
            self.box_counts = self._overlaps(box, torus)
            self.torus_counts = self._overlaps(torus, box)

    def _overlaps(self, mine: Grid, other: Grid) -> list[int]:
        rows, row_size = mine.slices[0], self.box.size // self.box.shape[0]
        theirs = [other.slices_of(rank)[0] for rank in range(mine.comm.size)]
        return [
            row_size * max(0, min(rows.stop, s.stop) - max(rows.start, s.start)) for s in theirs
        ]

    def pad(self, u: np.ndarray, padded: np.ndarray) -> np.ndarray:
        if self.box.split:
            sent = np.ascontiguousarray(u)
            self.box.comm.Alltoallv([sent, self.box_counts], [self.moved, self.torus_counts])
            u = self.moved
        padded.fill(0)
        padded[self.corner] = u
        return padded

    def crop(self, padded: np.ndarray) -> np.ndarray:
        if self.box.split:
            self.moved[...] = padded[self.corner]
            self.box.comm.Alltoallv([self.moved, self.torus_counts], [self.inner, self.box_counts])
        else:
            self.inner[...] = padded[self.corner]
        return self.inner
