"""W*u as a product with the kernel's symbol, on a periodic grid."""

from functools import cached_property, lru_cache, partial
from typing import Any, Protocol

import numpy as np

from fpdist.parallel import agreement, meter
from fpdist.space.layout import SMALL, Layout, Shape
from fpdist.space.transform import Modes, all_modes, coefficients, kept_for, look_up, transform

# From this many points on, whole-array transforms fall out of the cache.
BLOCKED_FROM = SMALL
_FEW_VALUES = 2**14
_ROUGH = 1e-8  # the error of a Jacobian by differences, which costs Newton's method no step


class Symbol(Protocol):
    def band(self, limit: Shape) -> Shape: ...

    def __call__(self, modes: Modes, band: Shape) -> np.ndarray: ...


class _Product:
    """Multiplies a field's modes by the symbol, with whole-array transforms."""

    def __init__(self, grid: Layout, symbol: Symbol, band: Shape, often: bool = True) -> None:
        self.fft = transform(grid, kept_for(grid, band), often)
        # For real and imaginary parts alike: NumPy multiplies real arrays fastest.
        self.multiplier = (symbol(self.fft.modes, band) / grid.size).repeat(2, axis=-1)
        self.physical = self.fft.physical

    def __call__(self, u: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        spectral = self.fft.forward(u).view(float)
        spectral *= self.multiplier
        return self.fft.backward()

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        out = np.empty(rows.shape)
        shape = (-1, *self.physical.shape)
        for row, result in zip(rows.reshape(shape), out.reshape(shape), strict=True):
            result[...] = self(row)
        return out

    def of_modes(self, half: np.ndarray, band: Shape, out: np.ndarray | None = None) -> np.ndarray:
        self.fft.spectral[...] = look_up(half, band, self.fft.modes) * self.fft.size
        self.fft.spectral *= self.multiplier[..., ::2]
        return self.fft.backward()


class _WaveProduct(_Product):
    """In 1D, for so few points and modes that two small matrix products beat calling an FFT."""

    def __init__(self, grid: Layout, symbol: Symbol, band: Shape) -> None:
        super().__init__(grid, symbol, band, often=False)
        self.waves = _waves(grid.size, band[0])
        gains = self.multiplier[: 2 * band[0] + 1 : 2]
        self.weighted = self.waves * np.r_[gains[0], 2 * gains[1:], 2 * gains[1:]][:, None]

    def __call__(self, u: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self.weighted.dot(u).dot(self.waves)

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        return rows.dot(self.weighted.T).dot(self.waves)


@lru_cache(maxsize=32)
def _waves(n: int, top: int) -> np.ndarray:
    """Rows of cosines for the modes 0 .. top, then of sines."""
    angles = 2 * np.pi / n * (np.outer(np.arange(top + 1), np.arange(n)) % n)
    return np.r_[np.cos(angles), np.sin(angles[1:])]


class Convolution:
    """Calling it gives W*u in a work array, which the next transform on this grid overwrites.

    A caller that has a field to `spare` may get the result there, which saves memory traffic.
    """

    grid: Layout
    product: Any
    roughly: Any = None  # a faster `product` with an error of _ROUGH, if there is one

    def __call__(
        self, u: np.ndarray, spare: np.ndarray | None = None, rough: bool = False
    ) -> np.ndarray:
        meter.counts[self.grid.shape] += 1
        if self.grid.split:
            agreement.meet(self.grid.comm)
        product = (rough and self.roughly) or self.product
        if meter.CONVOLUTION.logged is None:
            return product(u, spare)
        with meter.CONVOLUTION:
            return product(u, spare)

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        """Of several fields, each flat, as a new array."""
        out = np.empty_like(rows)
        for row, result in zip(rows, out, strict=True):
            result[...] = self(row.reshape(self.grid.local_shape)).ravel()
        return out

    @cached_property
    def matrix(self) -> np.ndarray:
        """On a grid of a few thousand points at most."""
        return self.of_rows(np.eye(self.grid.size)).T


class Circular(Convolution):
    """The convolution whose eigenvectors are the plane waves."""

    def __init__(self, grid: Layout, symbol: Symbol) -> None:
        self.grid, self.symbol = grid, symbol
        self.band = band = symbol.band(tuple(n // 2 for n in grid.shape))
        kind: Any = _Product
        if grid.dim > 1 and grid.size > BLOCKED_FROM:
            from fpdist.space.blocked import BlockedProduct  # loads mpi4py-fft, which is slow

            kind = BlockedProduct
        elif grid.dim == 1 and 2 * band[0] < grid.size <= _FEW_VALUES / (2 * band[0] + 1):
            kind = _WaveProduct
        with agreement.together(grid.comm):  # each rank has other modes of a user's symbol
            agreement.meet(grid.comm)
            self.product = kind(grid, symbol, band)
        if not isinstance(self.product, _Product):
            self.roughly = partial(self.product, share=_ROUGH)

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        if not self.grid.small:
            return super().of_rows(rows)
        meter.counts[self.grid.shape] += len(rows)
        with meter.CONVOLUTION:
            return self.product.of_rows(rows)

    def of_coarse(self, u: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        """W*u on this grid, of a whole field on another. It takes half a transform pair."""
        meter.counts[self.grid.shape] += 1
        with meter.CONVOLUTION:
            band = tuple(n // 2 - (n < m) for n, m in zip(u.shape, self.grid.shape, strict=True))
            return self.product.of_modes(coefficients(u), band, spare)

    @cached_property
    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The modes where the symbol is not 0, one of each pair k and -k, and its values there.

        The grid's highest mode is left out. The modes are rows.
        """
        band = tuple(min(k, (n - 1) // 2) for k, n in zip(self.band, self.grid.shape, strict=True))
        along = all_modes(band)
        modes = np.stack(np.broadcast_arrays(*along), axis=-1).reshape(-1, self.grid.dim)
        values = self.symbol(along, self.band).ravel()
        order = modes @ (2 * max(self.grid.shape)) ** np.arange(self.grid.dim)
        keep = (values != 0) & (order >= 0)
        return modes[keep], values[keep]
