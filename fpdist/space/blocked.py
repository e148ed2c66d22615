"""The convolution on a large grid, from mpi4py-fft's serial plans and its pencil transposes.

These are the stages of its PFFT, run on blocks that fit the cache. Rows are truncated to the
kernel's band as they are transformed, and each strip of columns goes forward, meets the symbol
and comes back in one visit. That takes half the time of whole-array transforms, and less memory.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from mpi4py_fft import fftw
from mpi4py_fft.pencil import Pencil

from fpdist.space.layout import Layout, Shape
from fpdist.space.transform import free_later, look_up, signed_modes, subcomm

# Values in a block of rows; and in a strip of columns, which is a few cache lines wide or more.
_BLOCK, _STRIP, _LEAST_WIDTH = 2**14, 2**14, 16
# A strip is turned this many rows at a time, so that their cache lines stay for every column.
_TILE = 384
_FLAGS = (fftw.FFTW_ESTIMATE,)


def _copy(target: np.ndarray, source: np.ndarray) -> None:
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

    def forward(self, u: np.ndarray, half: np.ndarray) -> None:
        for rows, modes in self._blocks(u, half):
            self.real[: len(rows)] = rows
            self._forward()
            modes[...] = self.modes[: len(rows), : self.kept]

    def backward(self, half: np.ndarray, u: np.ndarray) -> None:
        for rows, modes in self._blocks(u, half):
            self.modes[: len(rows), : self.kept] = modes
            self.modes[:, self.kept :] = 0
            self._backward()
            rows[...] = self.real[: len(rows)]


class _Columns:
    """Complex transforms along one axis of `array`, in place, a strip at a time."""

    def __init__(self, array: np.ndarray, axis: int) -> None:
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

    def strips(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each strip with the transform's axis last, and the work arrays cut to its size."""
        for outer, inner in self.places:
            strip = self.array[outer, :, inner].swapaxes(1, 2)
            used = tuple(map(slice, strip.shape))
            yield strip, self.values[used], self.modes[used]

    def to_modes(self) -> None:
        for strip, values, modes in self.strips():
            _copy(values, strip)
            self.forward()
            _copy(strip, modes)

    def to_values(self) -> None:
        for strip, values, modes in self.strips():
            _copy(modes, strip)
            self.backward()
            _copy(strip, values)


class BlockedProduct:
    """Multiplies a field's modes by the symbol."""

    def __init__(self, grid: Layout, symbol: Callable[..., np.ndarray], band: Shape) -> None:
        self.size, self.physical = grid.size, grid.empty()
        kept = max(band[-1] + 1, grid.parts[-2])
        self.rows = _Rows(grid.shape[-1], kept)
        pencil = Pencil(subcomm(grid), (*grid.shape[:-1], kept), grid.dim - 1)
        self.half = array = np.empty(pencil.subshape, complex)
        # For each further axis: the transpose that makes it local, if any, and its transform.
        self.stages: list[tuple[Any, np.ndarray, np.ndarray, _Columns]] = []
        for axis in reversed(range(grid.dim - 1)):
            turned, before, transfer = pencil.pencil(axis), array, None
            if grid.parts[axis] > 1:
                transfer = pencil.transfer(turned, complex)
                array = np.empty(turned.subshape, complex)
                free_later(self, [transfer])
            self.stages.append((transfer, before, array, _Columns(array, axis)))
            pencil = turned
        self.last = self.stages[-1][3]
        along = [*map(signed_modes, grid.shape[:-1]), np.arange(kept)]
        local = zip(along, pencil.substart, pencil.subshape, strict=True)
        first, *others = (k[start : start + count] for k, start, count in local)
        columns = [k.reshape(-1, 1) for k in np.meshgrid(*others, indexing="ij")]
        self.modes = [(first[None], *(k[j] for k in columns)) for _, j in self.last.places]
        self.multipliers = [symbol(modes, band) / grid.size for modes in self.modes]

    def __call__(self, u: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        self.rows.forward(u, self.half)
        for transfer, before, after, columns in self.stages:
            if transfer:
                transfer.forward(before, after)
            if columns is not self.last:
                columns.to_modes()
        last = self.last
        for (strip, values, modes), multiplier in zip(last.strips(), self.multipliers, strict=True):
            _copy(values, strip)
            last.forward()
            modes *= multiplier
            last.backward()
            _copy(strip, values)
        return self._back(self.physical if out is None else out)

    def of_modes(self, half: np.ndarray, band: Shape, out: np.ndarray | None = None) -> np.ndarray:
        """The same for a field given by a small half spectrum, normalised."""
        parts = zip(self.last.strips(), self.modes, self.multipliers, strict=True)
        for (strip, values, modes), numbers, multiplier in parts:
            modes[...] = look_up(half, band, numbers) * (self.size * multiplier)
            self.last.backward()
            _copy(strip, values)
        return self._back(self.physical if out is None else out)

    def _back(self, out: np.ndarray) -> np.ndarray:
        for transfer, before, after, columns in reversed(self.stages):
            if columns is not self.last:
                columns.to_values()
            if transfer:
                transfer.backward(after, before)
        self.rows.backward(self.half, out)
        return out
