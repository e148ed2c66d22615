"""How a kernel goes on beyond the cell, and what it takes to add up its periodic images.

The sum has the symbol of W over the whole space. A tail that falls like a power is faded out so
gently that no wave but the constant one notices, and what that one loses is summed as a series.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fpdist.errors import InputError
from fpdist.kernels.poles import Function, series

_EACH, _FIRST, _LAST = 64, -10, 60  # W is looked at this often an octave, over these octaves
_RAYS = 24
_ROUNDING, _SAME = 1e-15, 1e-9  # relative to W: what is 0, and two values that are one
# In half cells: W is summed as it is up to _NEAR, or if its tail is not smooth up to _FAR. The
# fading is the complementary error function of 12 widths, and starts beyond _SMOOTH_FROM.
_NEAR, _FAR, _SMOOTH_FROM = 48, 512, 4
_SHELLS = 12  # of the series, each twice as large as the last
_CUT = 1e-4  # a cut where the integrand has fallen to this share changes few printed digits


def is_periodic(f: Function, periods: Sequence[float]) -> bool:
    points = np.c_[list(periods)] * np.random.default_rng(0).uniform(-0.5, 0.5, (len(periods), 512))
    points[:, 256:] *= np.geomspace(1e-3, 1, 256)
    with suppress(InputError), np.errstate(all="ignore"):  # a function may end with the cell
        here = f(list(points))
        gaps = [np.abs(f(list(points + step[:, None])) - here) for step in np.diag(periods)]
        return bool((np.array(gaps) <= 1e3 * _SAME * (np.abs(here) + np.abs(here).mean())).all())
    return False


@dataclass
class Decay:
    """Of a function that tends to the constant `level`."""

    f: Function
    half: float  # of the longest side
    dim: int
    level: float
    reach: float  # in half cells: beyond it f - level is rounding
    smooth: bool  # the tail neither jumps nor oscillates
    cut: bool  # it is not yet small at the faces of the cell

    @classmethod
    def of(cls, f: Function, periods: Sequence[float]) -> "Decay | None":
        dim, half = len(periods), max(periods) / 2
        rays = np.r_[np.eye(dim), -np.ones((1, dim))]
        rays = np.r_[rays, np.random.default_rng(0).normal(size=(_RAYS * (dim > 1), dim))]
        rays /= np.abs(rays).max(axis=1, keepdims=True)
        t = 2 ** (np.arange(_FIRST * _EACH + 0.5, _LAST * _EACH) / _EACH)
        try:
            values = f([half * np.outer(t, along) for along in rays.T])
        except InputError:
            return None
        # Far out a formula may overflow on its way to a finite value.
        end = int(np.r_[np.isfinite(values).all(axis=1), False].argmin())
        if end < (2 - _FIRST) * _EACH:
            return None
        t, values = t[:end], values[:end]
        last, before = np.split(values[-2 * min(10 * _EACH, int((t > 1).sum()) // 4) :], 2)[::-1]
        level = 0.0
        if np.abs(last).max() > 0.9 * np.abs(before).max():
            if np.ptp(last) > _SAME * np.abs(last).max():
                return None
            level = float(last[-1, 0])
        values = (values - level) * (np.abs(values - level) > _ROUNDING * abs(level))
        weight = np.abs(values) * t[:, None] ** dim
        beyond = t[:, None] * half * np.abs(2 * rays / periods).max(axis=1) > 1
        cut = weight[beyond].max() > _CUT * weight[~beyond].max(initial=0)
        felt = t[weight.max(axis=1) > _ROUNDING / 10 * weight[t < _FAR].max()].max(initial=0)
        bends = np.abs(np.diff(values[t > _SMOOTH_FROM], 8, axis=0)).max(initial=0)
        smooth = bends <= _SAME * np.abs(values[t > 0.1]).max()
        return cls(f, half, dim, level, felt * (1.02 if dim == 1 else 1.2), smooth, cut)

    @property
    def faded(self) -> bool:
        if not self.smooth and self.reach > _FAR:
            raise InputError(
                "-wrap cannot add up a kernel that still oscillates or jumps hundreds of cells "
                "away. Give its Fourier transform as -kernel_symbol."
            )
        return self.smooth and self.reach > _NEAR

    @property
    def side(self) -> float:
        """`kept` is 0 outside the cube from -side to side."""
        return self.half * (_NEAR if self.faded else max(1, self.reach))

    def _fading(self, points: Sequence[np.ndarray], side: float) -> np.ndarray:
        from scipy.special import erfc

        return reduce(np.multiply, (erfc(12 * np.abs(x) / side - 6) / 2 for x in points))

    def kept(self, points: Sequence[np.ndarray]) -> np.ndarray:
        values = self.f(points) - self.level
        if self.faded:
            return values * self._fading(points, self.side)
        return np.where(reduce(np.maximum, map(np.abs, points)) <= self.side, values, 0.0)

    def lost(self) -> float | None:
        """The integral of what the fading takes away, or None if that has none."""
        shells = []
        for side in self.side * 2.0 ** np.arange(_SHELLS) if self.faded else ():
            step = side / 24  # half a width: the midpoint rule is exact to rounding
            points = np.ix_(*[step * np.arange(-47.5, 48)] * self.dim)
            share = self._fading(points, 2 * side) - self._fading(points, side)
            shells.append(step**self.dim * np.vdot(share, self.f(points) - self.level))
        terms = np.nan_to_num(shells)
        if not len(terms) or not terms[-1]:
            return float(terms.sum())
        return terms.sum() + series(terms)[0] if abs(terms[-1]) < 0.999 * abs(terms[-2]) else None

    def summed(self, x: np.ndarray) -> np.ndarray:
        """In 1D: `kept` and its images, within the cell."""
        count = int(np.ceil(self.side / self.half / 2 - 0.5))
        shifts = 2 * self.half * np.arange(count, 0, -1)
        return sum(self.kept([x + s]) + self.kept([x - s]) for s in shifts) + self.kept([x])
