"""When two states count as one: by the model's symmetries, and within a sliding family."""

import math
from dataclasses import dataclass, replace
from functools import cmp_to_key
from typing import Any

import numpy as np

from fpdist.models.problem import Problem
from fpdist.solvers.stability import Stability
from fpdist.space.grid import Domain
from fpdist.space.layout import Shape
from fpdist.space.transform import coefficients

# Fields this close, relative to their size, are one state; an unresolved tail adds to it.
CLOSE, _PER_TAIL, _FARTHEST = 2e-4, 20.0, 0.02
# At a singular point Newton's error is the cube root of the residual.
_CLOSE_IF_NEUTRAL = 5e-3
# The members of a sliding family agree in their norm and energy to this.
_FAMILY = 1e-6
_LOW = 8  # the modes up to this tell most states apart
_LEADING = 6
_FLAT = 1e-7  # a smaller amplitude is the solver's error
_TIE = 1e-7  # numbers this close, in their own units, do not order two states
_CONSTANT = 1e-2  # the share of an energy's own size that counts towards its scale


@dataclass
class CoarseState:
    """A whole field on a small grid, with what tells it from others at a glance."""

    u: np.ndarray
    norm: float  # the root mean square, or the grid's floor
    tail: float
    measures: dict[str, Any]
    morse_index: int = 0
    neutral: int = 0
    energy_unit: float = 0.0
    leading: int = 0  # how many axes of u are components
    slides: int = 0  # along flows that no alignment undoes
    unstable: np.ndarray | None = None  # rows that span those directions, where they are kept
    eigenvalues: tuple[float, ...] = ()  # the leading ones
    modes: np.ndarray | None = None  # the eigenvectors, if a branch may start here

    @classmethod
    def of(cls, problem: Problem, u: np.ndarray) -> "CoarseState":
        numbers = problem.magnitude(u), problem.tail(u).rough, problem.measures(u)
        slides = (
            0 if problem.symmetry.shifts and not problem.apart else len(problem.symmetry_modes(u))
        )
        return cls(u, *numbers, 0, 0, problem.energy_unit, len(problem.components), slides)

    def take(self, found: Stability) -> None:
        self.morse_index, self.neutral = found.morse_index, found.neutral
        self.unstable = found.vectors[found.values > 1].copy()
        self.eigenvalues = tuple(found.values[:_LEADING].tolist())

    @property
    def shape(self) -> Shape:
        return self.u.shape[self.leading :]

    @property
    def ripple(self) -> np.ndarray:
        """u less the mean of each component."""
        parts = self.u.reshape(-1, math.prod(self.shape))
        return (parts - parts.sum(axis=1)[:, None] / parts.shape[1]).reshape(self.u.shape)

    @property
    def amplitude(self) -> float:
        """The distance from a constant, relative to the norm."""
        return _rms(self.ripple) / self.norm

    @property
    def energy(self) -> float:
        return self.measures["free_energy"] or 0.0

    @property
    def energy_scale(self) -> float:
        """What the error of the energy is in proportion to. A constant in it adds only rounding."""
        return self.energy_unit + _CONSTANT * abs(self.energy) or 1.0

    @property
    def flat(self) -> bool:
        return self.amplitude < _FLAT


def _rms(u: np.ndarray) -> float:
    return float(np.vdot(u, u) / u.size) ** 0.5


def close(problem: Problem, a: CoarseState, b: CoarseState, within: float = CLOSE) -> bool:
    """Whether b or a copy of it is that near to a, on the modes that both grids have."""
    if a.slides == b.slides > 0:  # what a flow keeps changes with the square of a new pattern
        return _one_family(a, b, min(within, _FAMILY * (within / CLOSE) ** 2))
    within += min(_FARTHEST, _PER_TAIL * max(a.tail, b.tail))
    if abs(a.norm - b.norm) > within * a.norm or abs(a.amplitude - b.amplitude) > 2 * within:
        return False
    if problem.symmetry.exchanges is None:
        gaps = np.sort(_amplitudes(a)) - np.sort(_amplitudes(b))
        return _rms(gaps) < within * a.norm and _one_family(a, b, within**2)
    return any(moves_to(problem, a, copy, within) for copy in exchanged(problem, a, b, within))


def _amplitudes(sample: CoarseState) -> np.ndarray:
    return np.sqrt((sample.ripple.reshape(len(sample.u), -1) ** 2).mean(axis=1))


def exchanged(problem: Problem, a: CoarseState, b: CoarseState, within: float) -> list[CoarseState]:
    """b with its species in each order that keeps the problem and might bring it that near to a."""
    if len(orders := problem.symmetry.exchanges or []) < 2:
        return [b]
    gaps = np.sqrt(((_amplitudes(b)[np.array(orders)] - _amplitudes(a)) ** 2).mean(axis=1))
    near = (order for order, gap in zip(orders, gaps, strict=True) if gap < within * a.norm)
    return [replace(b, u=b.u[list(order)]) for order in near]


def moves_to(problem: Problem, a: CoarseState, b: CoarseState, within: float) -> bool:
    """Whether a shift, with a motion of the problem, brings b that near to a."""
    domain, group = problem.domain, problem.symmetry.group
    shape = tuple(map(min, a.shape, b.shape))
    if not group:
        return _rms(domain.regridded(a.u, shape) - domain.regridded(b.u, shape)) < within * a.norm
    # No shift changes the sizes of the modes, which rule out most images at little cost.
    top = low_top(shape)
    mine, theirs = (low_sizes(sample, top) for sample in (a, b))
    for motion in group:
        if np.linalg.norm(mine - Domain.moved(domain, theirs, motion)) < within * a.norm:
            image = domain.moved(b.u, motion)
            shape = tuple(map(min, a.shape, image.shape[b.leading :]))
            u, v = domain.regridded(a.u, shape), domain.regridded(image, shape)
            if _rms(u - v) < within * a.norm or _rms(u - domain.aligned(v, u)) < within * a.norm:
                return True
    return False


def gap(problem: Problem, a: CoarseState, b: CoarseState) -> float:
    """The distance from a to the nearest copy of b, relative to a."""
    domain, group = problem.domain, problem.symmetry.group
    shape = (
        (max(*a.shape, *b.shape),) * len(a.shape) if group else tuple(map(max, a.shape, b.shape))
    )
    u, copies = domain.regridded(a.u, shape), []
    for v in (domain.regridded(copy.u, shape) for copy in exchanged(problem, a, b, np.inf)):
        copies += [domain.aligned(domain.moved(v, motion), u) for motion in group] or [v]
    return min(_rms(u - copy) for copy in copies) / a.norm


def low_top(shape: Shape) -> int:
    return min(*shape, 2 * _LOW + 2) // 2 - 1


def low_sizes(sample: CoarseState, top: int) -> np.ndarray:
    """Those of the modes from -top to top along each axis."""
    parts = sample.u.reshape(-1, *sample.shape)
    places = np.ix_(*[np.arange(-top, top + 1)] * (parts.ndim - 2), np.arange(top + 1))
    half = np.abs([coefficients(part)[places] for part in parts])
    return np.concatenate([np.flip(half[..., 1:], tuple(range(1, half.ndim))), half], axis=-1)


def same(problem: Problem, a: CoarseState, b: CoarseState) -> bool:
    """Of two states at the same parameters."""
    if not (a.neutral or b.neutral):
        return close(problem, a, b)
    return _one_family(a, b) or close(problem, a, b, _CLOSE_IF_NEUTRAL)


def _one_family(a: CoarseState, b: CoarseState, within: float = _FAMILY) -> bool:
    within += _PER_TAIL * max(a.tail, b.tail)
    return max(abs(1 - b.norm / a.norm), abs(a.energy - b.energy) / a.energy_scale) <= within


def _order(a: CoarseState, b: CoarseState) -> int:
    gaps = [(a.energy - b.energy) / a.energy_scale]
    for key in a.measures:
        if key not in ("free_energy", "relative_energy"):
            first, second = a.measures[key], b.measures[key]
            gap = (first - second) / (max(abs(first), abs(second)) or 1)
            gaps.append(-gap if key == "distance" else gap)
    return next((int(np.sign(gap)) for gap in gaps if abs(gap) > _TIE), 0)


# The order of a table of states. Mirror images, which tie, go by their other numbers.
by_energy = cmp_to_key(_order)
