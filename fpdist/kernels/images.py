"""How a kernel goes on beyond the cell, and what it takes to add up its periodic images.

The sum has the symbol of W over the whole space. A tail that falls like a power is tapered so
gently that no wave but the constant one notices, and what that one loses is summed as a series.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fpdist.errors import InputError
from fpdist.kernels.poles import Function, finite_rows, series_remainder

_EACH, _FIRST, _LAST = 64, -10, 60  # W is looked at this often an octave, over these octaves
_RAYS = 24
_ZERO, _SAME = 1e-15, 1e-9  # relative to W: what is 0 but for rounding, and two values that are one
# In half cells: W is summed as it is up to _NEAR, or if its tail is not smooth up to _FAR. The
# taper is the complementary error function of 12 widths, and starts beyond _SMOOTH_FROM.
_NEAR, _FAR, _SMOOTH_FROM = 48, 512, 4
_SHELLS = 12  # of the series, each twice as large as the last
_CUT = 1e-4  # a cut where the integrand has fallen to this share changes few printed digits


def is_periodic(f: Function, periods: Sequence[float]) -> bool:
    """Whether f has the periods along each axis, judged at scattered points."""
    shares = np.random.default_rng(0).uniform(-0.5, 0.5, (len(periods), 512))
    points = np.c_[list(periods)] * shares
    points[:, 256:] *= np.geomspace(1e-3, 1, 256)  # half of them near the origin
    with suppress(InputError), np.errstate(all="ignore"):  # a function may end with the cell
        here = f(list(points))
        gaps = [np.abs(f(list(points + step[:, None])) - here) for step in np.diag(periods)]
        allowed = 1e3 * _SAME * (np.abs(here) + np.abs(here).mean())
        return bool((np.array(gaps) <= allowed).all())
    return False


def _rays(dim: int) -> np.ndarray:
    """Directions to look along, as points on the unit cube: the axes, a diagonal, and others."""
    others = np.random.default_rng(0).normal(size=(_RAYS if dim > 1 else 0, dim))
    rays = np.r_[np.eye(dim), -np.ones((1, dim)), others]
    return rays / np.abs(rays).max(axis=1, keepdims=True)


def _limit(t: np.ndarray, values: np.ndarray) -> float | None:
    """The constant that the values at the distances t tend to on all rays, or None."""
    span = min(10 * _EACH, int((t > 1).sum()) // 4)
    before, last = values[-2 * span : -span], values[-span:]
    if np.abs(last).max() <= 0.9 * np.abs(before).max():
        return 0.0
    return float(last[-1, 0]) if np.ptp(last) <= _SAME * np.abs(last).max() else None


@dataclass
class FarField:
    """How a function that tends to the constant `level` behaves far from the origin."""

    f: Function
    half: float  # of the longest side
    dim: int
    level: float
    extent: float  # in half cells: beyond it f - level is rounding
    smooth: bool  # the tail neither jumps nor oscillates
    cut: bool  # it is not yet small at the faces of the cell

    @classmethod
    def of(cls, f: Function, periods: Sequence[float]) -> "FarField | None":
        """That of f, or None if f tends to no constant."""
        dim, half = len(periods), max(periods) / 2
        rays = _rays(dim)
        t = 2 ** (np.arange(_FIRST * _EACH + 0.5, _LAST * _EACH) / _EACH)  # in half cells
        try:
            values = f([half * np.outer(t, along) for along in rays.T])
        except InputError:
            return None
        # Far out a formula may overflow on its way to a finite value.
        end = finite_rows(values)
        if end < (2 - _FIRST) * _EACH:
            return None
        t, values = t[:end], values[:end]
        level = _limit(t, values)
        if level is None:
            return None
        values = (values - level) * (np.abs(values - level) > _ZERO * abs(level))
        weight = np.abs(values) * t[:, None] ** dim  # what each octave adds to the integral
        beyond = t[:, None] * half * np.abs(2 * rays / periods).max(axis=1) > 1
        cut = weight[beyond].max() > _CUT * weight[~beyond].max(initial=0)
        matters = weight.max(axis=1) > _ZERO / 10 * weight[t < _FAR].max()
        # The margin is for what lies between two samples, and between two rays.
        extent = t[matters].max(initial=0) * (1.02 if dim == 1 else 1.2)
        bends = np.abs(np.diff(values[t > _SMOOTH_FROM], 8, axis=0)).max(initial=0)
        smooth = bends <= _SAME * np.abs(values[t > 0.1]).max()
        return cls(f, half, dim, level, extent, smooth, cut)

    @property
    def tapered(self) -> bool:
        """Whether the tail is too long to sum as it is; InputError if it is too rough to taper."""
        if not self.smooth and self.extent > _FAR:
            raise InputError(
                "-wrap cannot add up a kernel that still oscillates or jumps hundreds of cells "
                "away. Give its Fourier transform as -kernel_symbol."
            )
        return self.smooth and self.extent > _NEAR

    @property
    def side(self) -> float:
        """Half the side of the cube outside which `windowed` is 0."""
        return self.half * (_NEAR if self.tapered else max(1, self.extent))

    def _taper(self, points: Sequence[np.ndarray], side: float) -> np.ndarray:
        """A smooth factor that falls from 1 at the origin to 0 on the cube of that half side."""
        from scipy.special import erfc

        return reduce(np.multiply, (erfc(12 * np.abs(x) / side - 6) / 2 for x in points))

    def windowed(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """The values of f - level, tapered or cut off so that they vanish beyond `side`."""
        values = self.f(points) - self.level
        if self.tapered:
            return values * self._taper(points, self.side)
        return np.where(reduce(np.maximum, map(np.abs, points)) <= self.side, values, 0.0)

    def tail_integral(self) -> float | None:
        """The integral of what the taper takes away, or None if that has none."""
        if not self.tapered:
            return 0.0
        shells = []
        for side in self.side * 2.0 ** np.arange(_SHELLS):
            step = side / 24  # half a width: the midpoint rule is exact to rounding
            points = np.ix_(*[step * np.arange(-47.5, 48)] * self.dim)
            share = self._taper(points, 2 * side) - self._taper(points, side)
            shells.append(step**self.dim * np.vdot(share, self.f(points) - self.level))
        terms = np.nan_to_num(shells)
        if not terms[-1]:
            return float(terms.sum())
        converges = abs(terms[-1]) < 0.999 * abs(terms[-2])
        return terms.sum() + series_remainder(terms)[0] if converges else None

    def summed(self, x: np.ndarray) -> np.ndarray:
        """In 1D: the sum of `windowed` and its images, within the cell."""
        count = int(np.ceil(self.side / self.half / 2 - 0.5))
        shifts = 2 * self.half * np.arange(count, 0, -1)
        return sum(self.windowed([x + s]) + self.windowed([x - s]) for s in shifts) + self.windowed(
            [x]
        )
