"""A domain, as the questions that each kind answers for itself, and a uniform grid on one."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fpdist.parallel.mpi import SELF, Comm
from fpdist.space.convolution import Convolution, Symbol
from fpdist.space.layout import Layout, Shape

# The order of the axes, and the axes that are then reflected.
Motion = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class Domain(ABC):
    """A region centred on 0. Methods without a grid take small whole fields."""

    lengths: tuple[float, ...]

    name: ClassVar[str]
    wraps: ClassVar[bool]  # opposite faces are joined
    offset: ClassVar[float]  # from the edge to the first point, in cells
    span: ClassVar[int]  # the differences of two points fill this many lengths

    @property
    def dim(self) -> int:
        return len(self.lengths)

    @property
    def periods(self) -> tuple[float, ...]:
        """Those of a kernel's symbol."""
        return tuple(self.span * length for length in self.lengths)

    @abstractmethod
    def convolution(self, grid: Grid, symbol: Symbol) -> Convolution: ...

    @abstractmethod
    def resample(self, u: np.ndarray, source: Layout, target: Layout) -> np.ndarray:
        """The spectral interpolant of one component on another grid, as a new array."""

    @abstractmethod
    def amplitudes(self, lines: np.ndarray) -> np.ndarray:
        """The size of each mode of each row, `span` of them for every wave that fits a length."""

    @abstractmethod
    def spline(self, x: np.ndarray, u: np.ndarray, axis: int, at: np.ndarray) -> np.ndarray:
        """The cubic interpolant along one axis."""

    def neighbours(self, n: int) -> np.ndarray:
        """The cells before and behind each face between cells, along an axis of n."""
        return (np.arange(n - 1 + self.wraps) + np.arange(2)[:, None]) % n

    def motions(self) -> list[Motion]:
        """The reflections and exchanges of axes that keep the domain, the identity first."""
        axes, sides = range(self.dim), self.lengths
        flips = [c for size in range(self.dim + 1) for c in itertools.combinations(axes, size)]
        orders = [o for o in itertools.permutations(axes) if tuple(sides[a] for a in o) == sides]
        return list(itertools.product(orders, flips))

    def moved(self, u: np.ndarray, motion: Motion) -> np.ndarray:
        order, flips = ([a - self.dim for a in axes] for axes in motion)
        return np.flip(u.transpose(*range(u.ndim - self.dim), *order), flips).copy()

    def opposite(self, u: np.ndarray) -> np.ndarray:
        """u(-x)."""
        return self.moved(u, (tuple(range(self.dim)),) * 2)

    def aligned(self, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The image of v under the continuous symmetries that is closest to u."""
        return v

    def centred(self, u: np.ndarray) -> np.ndarray:
        """The image of u that has its best centre of symmetry at 0; of several, the highest."""
        return u

    def regridded(self, u: np.ndarray, shape: Shape) -> np.ndarray:
        if u.shape[-len(shape) :] == shape:
            return u.copy()
        return Grid(self, shape).resampled(u, Layout(u.shape[-self.dim :]))


class Grid(Layout):
    """Equal cells on a domain, and each rank's share of them."""

    def __init__(self, domain: Domain, shape: Shape, comm: Comm = SELF) -> None:
        super().__init__(shape, comm, pencils=domain.span == 1)  # padding moves slabs only
        self.domain, self.lengths = domain, domain.lengths
        self.volume = math.prod(self.lengths)
        self.cell = self.volume / self.size

    @cached_property
    def axes(self) -> tuple[np.ndarray, ...]:
        """All coordinates along each axis."""
        sides = zip(self.shape, self.lengths, strict=True)
        return tuple((np.arange(n) + self.domain.offset - n / 2) * (a / n) for n, a in sides)

    @cached_property
    def points(self) -> tuple[np.ndarray, ...]:
        """This rank's coordinates, shaped to broadcast against a field."""
        return np.ix_(*(axis[s] for axis, s in zip(self.axes, self.slices, strict=True)))

    def integral(self, u: np.ndarray) -> float:
        return self.cell * self.total(float(u.sum()))

    def inner(self, u: np.ndarray, v: np.ndarray) -> float:
        """The integral of u v."""
        return self.cell * self.total(float(u.ravel().dot(v.ravel())))

    def norm(self, u: np.ndarray, about: float = 0.0) -> float:
        """The L2 norm of u - about."""
        return math.sqrt(self.cell * self.squares(u, about))

    def resampled(self, u: np.ndarray, source: Layout) -> np.ndarray:
        """A field of another grid on this one, as a new array."""
        if u.ndim > self.dim:
            return np.stack([self.resampled(part, source) for part in u])
        if source.shape != self.shape:
            return self.domain.resample(u, source, self)
        return u.copy() if source.parts == self.parts else source.gather(u)[self.slices].copy()
