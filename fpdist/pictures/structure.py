"""Whether a field is a large domain, one of many wavelengths; and its structure factor.

The structure factor is S(q) = |integral of (u - its mean) exp(-i q x)|^2, here over its maximum.
"""

import math
from dataclasses import dataclass

import numpy as np

# Relative to the largest value: a solver's error, which must not show.
UNSEEN = 1e-7
# A domain is large if its strongest wave fits into it this often. In a patch of crystal, or a
# narrow strip, that wave may be a long one; then some line meets this many clusters.
_MANY_WAVES, _MANY_CLUSTERS = 6, 8
_REACH = 2.3  # times the strongest wavenumber: past a hexagonal lattice's next two rings
_SPOTS = 110  # across the map: a Bragg peak is widened to one of them, or it would not show


@dataclass
class Structure:
    """S on the plane of qx and qy, in 3D at its greatest along qz; and its mean over each |q|."""

    values: np.ndarray
    axes: list[np.ndarray]
    radii: np.ndarray
    means: np.ndarray
    peak: float  # |q| of the strongest wave of the pattern


def waves_across(u: np.ndarray) -> float:
    """About how many wavelengths a large domain spans; 0 for any other."""
    if u.ndim == 1 or min(u.shape) < 2 or not np.ptp(u) > UNSEEN * np.abs(u).max():
        return 0.0
    power, modes = _power(u)
    strongest = float(_lengths(modes).flat[power.argmax()])
    above = (u > u.mean()).astype(np.int8)
    clusters = max(int((np.diff(above, axis=a) > 0).sum(axis=a).max()) for a in range(u.ndim))
    is_large = strongest >= _MANY_WAVES or clusters >= _MANY_CLUSTERS
    return max(strongest, clusters) if is_large else 0.0


def structure_factor(u: np.ndarray, axes: list[np.ndarray], periodic: bool) -> Structure:
    """That of a whole field at these coordinates."""
    from scipy.ndimage import maximum_filter

    ripple = u - u.mean()
    if not periodic:  # or the jumps at the walls would draw a cross
        for window in np.ix_(*(np.hanning(n + 2)[1:-1] for n in u.shape)):
            ripple *= window
    power, modes = _power(ripple)
    steps = [2 * np.pi / (len(x) * (x[1] - x[0])) for x in axes]
    radius = _lengths([k * step for k, step in zip(modes, steps, strict=True)])
    peak = float(radius.flat[np.where(_lengths(modes) >= _MANY_WAVES - 1, power, 0).argmax()])
    power /= power.max() or 1.0
    tops = [min(int(_REACH * peak / q), (n - 1) // 2) for q, n in zip(steps, u.shape, strict=True)]
    kept = [np.arange(-top, top + 1) for top in tops]
    half = power[np.ix_(*kept[:-1], kept[-1][tops[-1] :])]
    values = np.concatenate([np.flip(half[..., 1:]), half], axis=-1)  # S(-q) = S(q)
    wavenumbers = [k * step for k, step in zip(kept, steps, strict=True)]
    radii, means = _shell_means(values, wavenumbers, min(steps), _REACH * peak)
    plane = values.max(axis=2) if u.ndim == 3 else values
    spot = [2 * round(top / _SPOTS) + 1 for top in tops[:2]]
    return Structure(maximum_filter(plane, spot), wavenumbers[:2], radii, means, peak)


def _power(u: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The squares of half the coefficients of u less its mean, and their mode numbers."""
    power = np.abs(np.fft.rfftn(u - u.mean())) ** 2
    along = [np.fft.fftfreq(n, 1 / n).round() for n in u.shape[:-1]]
    return power, list(np.ix_(*along, np.arange(power.shape[-1])))


def _lengths(components: list[np.ndarray]) -> np.ndarray:
    """Of the vectors whose components are shaped to broadcast."""
    return np.sqrt(sum(np.square(component) for component in components))


def _shell_means(
    values: np.ndarray, wavenumbers: list[np.ndarray], width: float, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The radii of shells of that width, from the first up to `reach`, and the mean in each."""
    shell = np.rint(_lengths(list(np.ix_(*wavenumbers))) / width).astype(int).ravel()
    counts, sums = np.bincount(shell), np.bincount(shell, values.ravel())
    filled = np.flatnonzero(counts[: math.floor(reach / width)])[1:]
    return width * filled, sums[filled] / counts[filled]
