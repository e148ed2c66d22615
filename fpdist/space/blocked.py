"""The convolution on a large grid, from mpi4py-fft's serial plans and its pencil transposes.

These are the stages of its PFFT, run on blocks that fit the cache. Rows are truncated to the
kernel's band as they are transformed, and each strip of columns goes forward, meets the symbol
and comes back in one visit. That takes half the time of whole-array transforms, and less memory.
A strip is passed over if all that it would add is below rounding, or a given share of the result.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py_fft import fftw
from mpi4py_fft.pencil import Pencil

from fpdist.space.layout import Layout, Shape
from fpdist.space.transform import free_later, look_up, signed_modes, subcomm

# Values in a block of rows; and in a strip of columns, which is a few cache lines wide or more.
_BLOCK, _STRIP, _LEAST_WIDTH = 2**15, 2**14, 16
# A strip is turned this many rows at a time, so that their cache lines stay for every column.
_TILE = 384
_BELOW_ROUNDING = 1e-16  # a smaller share of the result changes no digit of it
_FIRST_STORED = 128  # modes of the rows; more are stored once a field needs them
_SAFE = (1e-200, 1e300)  # sums of squares between these have lost no term that matters
_FLAGS = (fftw.FFTW_ESTIMATE,)


def _copy(target: np.ndarray, source: np.ndarray) -> None:
    """Copy a strip, a tile at a time."""
    for start in range(0, source.shape[-1], _TILE):
        target[..., start : start + _TILE] = source[..., start : start + _TILE]


class _Rows:
    """Real transforms along the last axis, of which the first `kept` modes are stored."""

    def __init__(self, n: int, kept: int) -> None:
        self.n, self.kept = n, kept
        self.real = fftw.aligned((max(1, _BLOCK // n), n), fill=0)
        self._forward = fftw.rfftn(self.real, axes=(1,), flags=_FLAGS)
        self.modes = self._forward.output_array
        self._backward = fftw.irfftn(self.modes, (n,), (1,), flags=_FLAGS, output_array=self.real)

    def _blocks(self, u: np.ndarray, half: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        u, half, size = u.reshape(-1, self.n), half.reshape(-1, self.kept), len(self.real)
        for start in range(0, len(u), size):
            yield u[start : start + size], half[start : start + size]

    def forward(self, u: np.ndarray, half: np.ndarray, count: int) -> np.ndarray:
        """Stores the first `count` modes, and returns the sum of squares in each of all."""
        squares = np.zeros(2 * self.kept)
        for rows, modes in self._blocks(u, half):
            self.real[: len(rows)] = rows
            self._forward()
            modes[:, :count] = self.modes[: len(rows), :count]
            parts = self.modes[: len(rows), : self.kept].view(float)
            squares += np.einsum("ij,ij->j", parts, parts)
        return squares[::2] + squares[1::2]

    def backward(self, half: np.ndarray, u: np.ndarray, count: int) -> None:
        """From the first `count` modes."""
        for rows, modes in self._blocks(u, half):
            self.modes[:, count:].view(np.uint8).fill(0)
            self.modes[: len(rows), :count] = modes[:, :count]
            self._backward()
            rows[...] = self.real[: len(rows)]


class _Columns:
    """Complex transforms along one axis of `array`, in place, a strip at a time."""

    def __init__(self, array: np.ndarray, axis: int, first: int) -> None:
        """Along its last axis, the array holds the rows' modes from `first` on."""
        n = array.shape[axis]
        self.array = array.reshape(math.prod(array.shape[:axis]), n, -1)
        outer, _, inner = self.array.shape
        width = min(inner, max(_LEAST_WIDTH, _STRIP // n))
        depth = min(outer, max(1, _STRIP // (n * width)))
        self.values = fftw.aligned((depth, width, n), dtype=complex, fill=0)
        self.forward = fftw.fftn(self.values, axes=(2,), flags=_FLAGS)
        self.modes = self.forward.output_array
        self.backward = fftw.ifftn(self.modes, axes=(2,), flags=_FLAGS, output_array=self.values)
        starts = itertools.product(range(0, outer, depth), range(0, inner, width))
        self.places = [(slice(i, i + depth), slice(j, j + width)) for i, j in starts]
        row_modes = first + np.arange(inner) % array.shape[-1]
        self._lowest = [row_modes[columns].min() for _, columns in self.places]

    def strips(self, count: int) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Each that has one of the rows' first `count` modes: its number, the strip with the
        transform's axis last, and the work arrays cut to its size."""
        for number, (outer, inner) in enumerate(self.places):
            if self._lowest[number] < count:
                strip = self.array[outer, :, inner].swapaxes(1, 2)
                used = tuple(map(slice, strip.shape))
                yield number, strip, self.values[used], self.modes[used]

    def to_modes(self, count: int) -> None:
        for _, strip, values, modes in self.strips(count):
            _copy(values, strip)
            self.forward()
            _copy(strip, modes)

    def to_values(self, count: int) -> None:
        for _, strip, values, modes in self.strips(count):
            _copy(modes, strip)
            self.backward()
            _copy(strip, values)


class BlockedProduct:
    """Multiplies a field's modes by the symbol."""

    def __init__(self, grid: Layout, symbol: Callable[..., np.ndarray], band: Shape) -> None:
        self.grid, self.physical = grid, grid.empty()
        kept = max(band[-1] + 1, grid.parts[-2])
        self.rows = _Rows(grid.shape[-1], kept)
        pencil = Pencil(subcomm(grid), (*grid.shape[:-1], kept), grid.dim - 1)
        self.half = array = np.zeros(pencil.subshape, complex)
        self._stored = min(kept, _FIRST_STORED)  # modes of the rows; beyond them `half` is 0
        # For each further axis: the transpose that makes it local, if any, and its transform.
        self.stages: list[tuple[Any, np.ndarray, np.ndarray, _Columns]] = []
        for axis in reversed(range(grid.dim - 1)):
            turned, before, transfer = pencil.pencil(axis), array, None
            if grid.parts[axis] > 1:
                transfer = pencil.transfer(turned, complex)
                array = np.empty(turned.subshape, complex)
                free_later(self, [transfer])
            self.stages.append(
                (transfer, before, array, _Columns(array, axis, turned.substart[-1]))
            )
            pencil = turned
        self.last = self.stages[-1][3]
        along = [*map(signed_modes, grid.shape[:-1]), np.arange(kept)]
        local = zip(along, pencil.substart, pencil.subshape, strict=True)
        first, *others = (k[start : start + count] for k, start, count in local)
        columns = [k.reshape(-1, 1) for k in np.meshgrid(*others, indexing="ij")]
        self.modes = [(first[None], *(k[j] for k in columns)) for _, j in self.last.places]
        self.multipliers = [symbol(modes, band) / grid.size for modes in self.modes]

    @cached_property
    def _gains(self) -> np.ndarray:
        """For each mode of the rows, about the symbol's greatest square; 1 at most."""
        sizes = np.zeros(self.rows.kept)
        for modes, multiplier in zip(self.modes, self.multipliers, strict=True):
            np.maximum.at(sizes, modes[-1].ravel(), np.abs(multiplier).max(axis=-1))
        sizes = self.grid.total(sizes)
        return (sizes / (sizes.max() or 1)) ** 2

    def _needed(self, squares: np.ndarray, share: float) -> int:
        """How many modes of the rows add more than that share to the result."""
        with np.errstate(all="ignore"):
            beyond = (self.grid.total(squares) * self._gains)[::-1].cumsum()
        if not _SAFE[0] < beyond[-1] < _SAFE[1]:
            return len(beyond)
        return int(np.count_nonzero(beyond > share**2 * beyond[-1]))

    def __call__(
        self, u: np.ndarray, out: np.ndarray | None = None, error: float = 0.0
    ) -> np.ndarray:
        squares = self.rows.forward(u, self.half, self._stored)
        count, last = self._needed(squares, max(error, _BELOW_ROUNDING)), self.last
        if count > self._stored:
            self._stored = min(self.rows.kept, 2 * count)
            self.rows.forward(u, self.half, self._stored)
        for transfer, before, after, columns in self.stages:
            if transfer:
                transfer.forward(before, after)
            if columns is not last:
                columns.to_modes(count)
        for number, strip, values, modes in last.strips(count):
            _copy(values, strip)
            last.forward()
            modes *= self.multipliers[number]
            last.backward()
            _copy(strip, values)
        return self._back(self.physical if out is None else out, count)

    def of_modes(self, half: np.ndarray, band: Shape, out: np.ndarray | None = None) -> np.ndarray:
        """The same for a field given by a small half spectrum, normalised."""
        count = min(self.rows.kept, band[-1] + 1)
        self._stored = max(self._stored, count)
        for number, strip, values, modes in self.last.strips(count):
            gains = self.grid.size * self.multipliers[number]
            modes[...] = look_up(half, band, self.modes[number]) * gains
            self.last.backward()
            _copy(strip, values)
        return self._back(self.physical if out is None else out, count)

    def _back(self, out: np.ndarray, count: int) -> np.ndarray:
        """Undo all stages but the last, and return the field in `out`."""
        for transfer, before, after, columns in reversed(self.stages):
            if columns is not self.last:
                columns.to_values(count)
            if transfer:
                transfer.backward(after, before)
        self.rows.backward(self.half, out, count)
        return out
