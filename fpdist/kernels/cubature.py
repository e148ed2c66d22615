"""Symbols of kernels in 2D and 3D that are no product of functions of one axis.

A smooth periodic kernel is sampled until its spectrum has died out. A radial one that vanishes
inside the cell has a Hankel transform, exact for kinks and jumps too. Any other is sampled
finely and extrapolated, and the accuracy that this reached is reported.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fpdist.kernels.quadrature import panel_weights
from fpdist.kernels.symbol import EPSILON, ROUNDING, Radial, Tabulated, Term, wavenumber
from fpdist.space.grid import Grid
from fpdist.space.layout import Shape
from fpdist.space.torus import Torus
from fpdist.space.transform import Modes, all_modes, coefficients

Function = Callable[[Sequence[np.ndarray]], np.ndarray]

# Samples along each axis, by dimension. The last takes about 40 MB.
_SIZES = {2: (32, 64, 128, 256, 512, 1024, 2048), 3: (20, 40, 80, 160)}
# An extrapolated symbol less exact than this is reported.
_WORTH_A_NOTE = 1e-9


def spectrum_of_samples(samples: np.ndarray, periods: Sequence[float]) -> np.ndarray:
    """The rectangle rule for the symbol, from samples whose first point is at -period / 2."""
    half = coefficients(np.ascontiguousarray(samples)) * np.prod(periods)
    for axis, n in enumerate(samples.shape):
        k = np.arange(half.shape[axis])
        k = np.minimum(k, n - k)
        half *= (1 - 2 * (k % 2)).reshape([-1 if a == axis else 1 for a in range(half.ndim)])
    return half.real


def general_term(
    f: Function, periods: Sequence[float], radial: bool, label: str
) -> tuple[Term, list[str]]:
    """The symbol of f, and what must be said about its accuracy."""
    dim = len(periods)
    if radial and (support := _support(f, periods)) is not None:
        return _Hankel(f, support, periods, label), []
    spectra = []
    for n in _SIZES[dim]:
        grid = Grid(Torus(tuple(periods)), (n,) * dim)
        samples = f(grid.points)
        size = grid.integral(np.abs(samples))
        spectra.append(spectrum_of_samples(samples, periods))
        term = Tabulated(spectra[-1], (n // 2,) * dim, size)
        if size > 0 and max(term.top) < 0.45 * n and _reproduces(term, f, periods, size):
            return term, []
    # Kinks along the cell's faces make the error a series in h^2.
    top = (n // 4 - 1,) * dim
    modes, low = all_modes(top), all_modes((8,) * dim)
    coarse, middle, fine = spectra[-3:]
    term = Tabulated((4 * fine[modes] - middle[modes]) / 3, top, size)
    error = np.abs(4 * fine[low] - 5 * middle[low] + coarse[low]).max() / 3
    if error <= _WORTH_A_NOTE * size:
        return term, []
    return term, [
        f"{label} is not smooth on the domain, and its symbol is good to about {error / size:.0e} "
        "only. Named kernels, sums of products f(x)*g(y), functions of r that vanish within "
        "half the domain, and -kernel_symbol are exact."
    ]


def _reproduces(term: Tabulated, f: Function, periods: Sequence[float], size: float) -> bool:
    """Whether the series equals f between the samples, which rules out aliasing."""
    modes = all_modes(term.top)
    weights = np.where(modes[-1] > 0, 2, 1) * term.half
    for fractions in np.random.default_rng(0).uniform(-0.5, 0.5, (3, len(periods))):
        phase = sum(2 * np.pi * k * t for k, t in zip(modes, fractions, strict=True))
        exact = f([np.array([t * p]) for t, p in zip(fractions, periods, strict=True)])[0]
        if abs((weights * np.cos(phase)).sum() - exact * np.prod(periods)) > _WORTH_A_NOTE * size:
            return False
    return True


def _along_x(f: Function, dim: int) -> Callable[[np.ndarray], np.ndarray]:
    return lambda r: f([r, *[np.zeros(())] * (dim - 1)])


def _support(f: Function, periods: Sequence[float]) -> float | None:
    """The radius beyond which a radial f is 0 to rounding, if that ball fits in the cell."""
    r = np.linspace(0, np.linalg.norm(periods) / 2, 2**14)
    values = np.abs(_along_x(f, len(periods))(r))
    last = np.flatnonzero(values > EPSILON / 20 * values.max()).max(initial=0)
    return min(r[last + 1], min(periods) / 2) if r[last] <= min(periods) / 2 else None


class _Hankel:
    """The integral of f(r) times the mean of a wave over the sphere, as a spline in q."""

    # The transform varies on the scale 1 / support: at this spacing the spline is exact to 1e-14.
    _SPACING, _DEGREE = 0.4, 11

    def __init__(self, f: Function, support: float, periods: Sequence[float], label: str) -> None:
        self.f, self.support, self.periods = _along_x(f, len(periods)), support, periods
        self.label = label
        self._splines: dict[int, tuple[Any, float]] = {}

    def _spline(self, band: Shape) -> tuple[Any, float]:
        """A spline that covers `band`, and the wavenumber beyond which the transform is 0."""
        needed, extent = wavenumber(band, self.periods) * self.support, 64
        while True:
            if extent not in self._splines:
                self._splines[extent] = self._tabulate(extent)
            if extent >= needed or self._splines[extent][1] < np.inf:
                return self._splines[extent]
            extent *= 2

    def _tabulate(self, extent: int) -> tuple[Any, float]:
        from scipy.interpolate import make_interp_spline
        from scipy.special import j0

        r, weights = panel_weights(self.f, 0, self.support, max(64, extent // 3), self.label)
        r, weights, flat = r.ravel(), weights.ravel(), len(self.periods) == 2
        weights *= 2 * np.pi * r if flat else 4 * np.pi * r * r
        q = np.arange(0, extent + 16, self._SPACING) / self.support
        values = np.array([weights @ (j0(k * r) if flat else np.sinc(k / np.pi * r)) for k in q])
        last = q[np.flatnonzero(np.abs(values) > ROUNDING * np.abs(weights).sum()).max(initial=0)]
        q, values = np.r_[-q[40:0:-1], q], np.r_[values[40:0:-1], values]
        spline = make_interp_spline(q, values, k=self._DEGREE)
        return spline, last if last < 0.8 * q[-1] else np.inf

    def band(self, limit: Shape) -> Shape:
        return Radial(*self._spline(limit), self.periods).band(limit)

    def values(self, modes: Modes, band: Shape) -> np.ndarray:
        spline, reach = self._spline(band)
        q = wavenumber(modes, self.periods)
        inside = q <= min(reach, spline.t[-1])
        values = np.zeros(q.shape)
        values[inside] = spline(q[inside])
        return values
