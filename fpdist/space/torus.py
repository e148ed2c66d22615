"""Shifts, reflections and exchanges of axes, acting on small whole fields."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from fpdist.space.layout import Grid, Shape
from fpdist.space.transform import resample, shifted, transform

# The order of the axes, and the axes that are then reflected.
Motion = tuple[tuple[int, ...], tuple[int, ...]]

# A field close to one that repeats fits nearly as well at every repeat; this many are tried.
_CANDIDATES = 16


def motions(dim: int) -> list[Motion]:
    """All reflections and exchanges of axes, the identity first."""
    flips = [c for size in range(dim + 1) for c in itertools.combinations(range(dim), size)]
    return list(itertools.product(itertools.permutations(range(dim)), flips))


def moved(u: np.ndarray, motion: Motion, periodic: bool = True) -> np.ndarray:
    order, flips = motion
    u = np.flip(u.transpose(order), flips)
    return np.roll(u, 1, flips) if periodic and flips else np.ascontiguousarray(u)


def opposite(u: np.ndarray, periodic: bool = True) -> np.ndarray:
    """u(-x)."""
    return moved(u, (tuple(range(u.ndim)), tuple(range(u.ndim))), periodic)


def _unit(shape: Shape, periodic: bool = True) -> Grid:
    return Grid(shape, (1.0,) * len(shape), periodic)


def regridded(u: np.ndarray, shape: Shape, periodic: bool = True) -> np.ndarray:
    return resample(u, _unit(u.shape, periodic), _unit(shape, periodic))


def fitting_shifts(u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
    """The shifts of v, in periods, that bring it closest to u: the peaks of their correlation.

    There are several if the fields repeat.
    """
    fft = transform(_unit(u.shape))
    cross = fft.forward(u).conj()
    cross *= fft.forward(v)
    cross[(0,) * u.ndim] = 0
    if not cross.any():
        return [np.zeros(u.ndim)]
    fft.spectral[...] = cross
    correlation = fft.backward().copy()
    peaks = correlation >= 0.7 * correlation.max()
    for axis, direction in itertools.product(range(u.ndim), (1, -1)):
        peaks &= correlation >= np.roll(correlation, direction, axis)
    starts = np.argwhere(peaks)[np.argsort(-correlation[peaks], kind="stable")[:_CANDIDATES]]
    cross *= np.where(fft.modes[-1] > 0, 2, 1)
    matter = np.abs(cross) > 1e-15 * np.abs(cross).max()
    waves = 2 * np.pi * np.stack([np.broadcast_to(k, cross.shape)[matter] for k in fft.modes])
    cross, cell = cross[matter], 1 / np.array(u.shape)
    found = []
    for start in starts:
        shift = start * cell
        for _ in range(8):  # Newton's method on the trigonometric polynomial
            terms = cross * np.exp(1j * (shift @ waves))
            step = np.linalg.lstsq((waves * terms.real) @ waves.T, -waves @ terms.imag, 1e-11)[0]
            shift = shift + np.clip(step, -cell, cell)
            if np.abs(step).max() < 1e-10:
                break
        found.append(((cross * np.exp(1j * (shift @ waves))).real.sum(), shift))
    top = max(height for height, _ in found)
    return [shift for height, shift in found if height >= top - 1e-11 * abs(top)]


def separation(
    u: np.ndarray, v: np.ndarray, group: Sequence[Motion], periodic: bool, enough: float = 0.0
) -> float:
    """The root mean square of the difference of two fields, on the modes that both grids have.

    With a `group` it is the least over its motions and all shifts, or the first below `enough`.
    """
    least = np.inf
    for image in [moved(v, motion) for motion in group] or [v]:
        shape = tuple(map(min, u.shape, image.shape))
        a, b = regridded(u, shape, periodic), regridded(image, shape, periodic)
        if group:
            b = shifted(_unit(shape), b, fitting_shifts(a, b)[0])
        least = min(least, float(np.sqrt(np.mean((a - b) ** 2))))
        if least < enough:
            break
    return least


def centred(u: np.ndarray) -> np.ndarray:
    """u shifted so that its best centre of symmetry is at 0; of several, the highest."""
    if np.ptp(u) <= 1e-9 * np.abs(u).max():
        return u
    halves = list(itertools.product((0, 0.5), repeat=u.ndim))
    centres = [shift / 2 + half for shift in fitting_shifts(opposite(u), u) for half in halves]
    origin = tuple(n // 2 for n in u.shape)
    options = (shifted(_unit(u.shape), u, centre) for centre in centres)
    return max(options, key=lambda v: round(v[origin], 9))
