"""W*u as a product with the kernel's symbol: wrapped on the torus, zero-padded in a box."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fpdist.kernels.symbol import Symbol, all_modes
from fpdist.parallel import meter
from fpdist.space.layout import SMALL, Grid, Shape
from fpdist.space.transform import coefficients, kept_for, look_up, transform

# From this many points on, whole-array transforms fall out of the cache.
BLOCKED_FROM = SMALL
_FEW_VALUES = 2**14


class _Product:
    """Multiplies a field's modes by the symbol, with whole-array transforms."""

    def __init__(self, grid: Grid, symbol: Symbol, band: Shape) -> None:
        self.fft = transform(grid, kept_for(grid, band))
        self.multiplier = symbol(self.fft.modes, band) / grid.size

    @property
    def physical(self) -> np.ndarray:
        return self.fft.physical

    def __call__(self, u: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        spectral = self.fft.forward(u)
        spectral *= self.multiplier
        return self.fft.backward()

    def of_modes(self, half: np.ndarray, band: Shape, out: np.ndarray | None = None) -> np.ndarray:
        self.fft.spectral[...] = look_up(half, band, self.fft.modes) * self.fft.size
        self.fft.spectral *= self.multiplier
        return self.fft.backward()


class _WaveProduct(_Product):
    """In 1D, for so few points and modes that two small matrix products beat calling an FFT."""

    def __init__(self, grid: Grid, symbol: Symbol, band: Shape) -> None:
        super().__init__(grid, symbol, band)
        self.waves = _waves(grid.size, band[0])
        gains = self.multiplier[: band[0] + 1]
        self.weighted = self.waves * np.r_[gains[0], 2 * gains[1:], 2 * gains[1:]][:, None]

    def __call__(self, u: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self.weighted.dot(u).dot(self.waves)


@lru_cache(maxsize=32)
def _waves(n: int, top: int) -> np.ndarray:
    """Rows of cosines for the modes 0 .. top, then of sines."""
    angles = 2 * np.pi / n * (np.outer(np.arange(top + 1), np.arange(n)) % n)
    return np.r_[np.cos(angles), np.sin(angles[1:])]


class Convolution:
    """Calling it gives W*u in a work array, which the next transform on this grid overwrites.

    A caller that has a field to `spare` may get the result there, which saves memory traffic.
    """

    def __init__(self, grid: Grid, symbol: Symbol) -> None:
        self.grid, self.symbol = grid, symbol
        torus = grid
        if not grid.periodic:
            torus = Grid(tuple(2 * n for n in grid.shape), symbol.periods, comm=grid.comm)
        self.band = symbol.band(tuple(n // 2 for n in torus.shape))
        self._product: Any
        if grid.dim > 1 and torus.size > BLOCKED_FROM:
            from fpdist.space.blocked import BlockedProduct

            self._product = BlockedProduct(torus, symbol, self.band)
        elif grid.dim == 1 and 2 * self.band[0] < torus.size <= _FEW_VALUES / (
            2 * self.band[0] + 1
        ):
            self._product = _WaveProduct(torus, symbol, self.band)
        else:
            self._product = _Product(torus, symbol, self.band)
        self._padding = None if grid.periodic else _Padding(grid, torus)

    def __call__(self, u: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        meter.counts[self.grid.shape] += 1
        with meter.CONVOLUTION:
            if self._padding is None:
                return self._product(u, spare)
            return self._padding.crop(self._product(self._padding.pad(u, self._product.physical)))

    def of_coarse(self, u: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        """W*u on this torus, of a whole field on another. It takes half a transform pair."""
        meter.counts[self.grid.shape] += 1
        with meter.CONVOLUTION:
            band = tuple(n // 2 - (n < m) for n, m in zip(u.shape, self.grid.shape, strict=True))
            return self._product.of_modes(coefficients(u), band, spare)

    @cached_property
    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The modes where the symbol is not 0, one of each pair k and -k, and its values there.

        For the torus, and without the grid's highest mode. The modes are rows.
        """
        band = tuple(min(k, (n - 1) // 2) for k, n in zip(self.band, self.grid.shape, strict=True))
        along = all_modes(band)
        modes = np.stack(np.broadcast_arrays(*along), axis=-1).reshape(-1, self.grid.dim)
        values = self.symbol(along, self.band).ravel()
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
