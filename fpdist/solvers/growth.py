"""The eigenvalues of the linearised PDE, without those of masses and of continuous symmetries.

They settle stability where there is no free energy, and the leading one is a state's growth rate.
"""

import math
from typing import NamedTuple

import numpy as np

from fpdist.models.dynamics import Dynamics
from fpdist.models.grid_equation import GridEquation
from fpdist.solvers.stability import Stability
from fpdist.space.resolution import next_size

_LEAST_WAVES, _MOST_UNKNOWNS, _MOST_POINTS = 24, 2400, 2**21
_POINTS_A_WAVE = {True: 6, False: 40}  # for Galerkin's integrals: on a torus, and with walls
_UNIFORM = 1e-9  # a state that varies less, relative to its mean, has the rates of a uniform one
_LISTED = 64  # below 0
# The error of a dense solve, relative to its largest eigenvalue: a few times rounding.
_SOLVED_TO = 2e-15


class Rate(NamedTuple):
    """A growth rate, and the error that rounding alone may have left in it."""

    value: float
    error: float


def _dynamics(equation: GridEquation) -> Dynamics:
    dynamics = equation.map.dynamics
    assert dynamics is not None
    return dynamics


def is_uniform(equation: GridEquation, u: np.ndarray) -> bool:
    """Whether plane waves are the modes of u."""
    grid = equation.grid
    return equation.setup.symmetry.shifts and grid.largest(u / grid.mean(u) - 1) < _UNIFORM


def growth_rates(equation: GridEquation, u: np.ndarray) -> Stability | None:
    """The leading ones. None for a pattern in 2D or 3D, or if there are too many unknowns."""
    grid, bandwidth = equation.grid, equation.bandwidth(u)
    tops, means = tuple(map(max, bandwidth.active, bandwidth.far)), grid.mean(u)
    if is_uniform(equation, u):
        values = _of_uniform(equation, means, tops)
    else:
        values = _on_waves(equation, u, tops[0]) if grid.dim == 1 else None
    if values is None:
        return None
    values = values[np.argsort(-values.real, kind="stable")].astype(complex)
    slowest = float(_dynamics(equation).diffusivities(means).min())
    unit = slowest * (2 * np.pi / max(grid.lengths)) ** 2
    return Stability(values[: (values.real > 0).sum() + _LISTED], threshold=0.0, unit=unit)


def _of_uniform(
    equation: GridEquation, means: np.ndarray, tops: tuple[int, ...]
) -> np.ndarray | None:
    least = 8 * _LEAST_WAVES if len(tops) == 1 else 0  # repulsion may make a short wave the slowest
    shape = tuple(next_size(max(least, 2 * k + 6)) for k in tops)
    if math.prod(shape) > _MOST_POINTS:
        return None
    return _dynamics(equation.setup.on(shape)).dispersion(means)


def _on_waves(coarse: GridEquation, u: np.ndarray, top: int) -> np.ndarray | None:
    waves = max(_LEAST_WAVES, 2 * top)
    if 2 * waves * (u.size // coarse.grid.size) > _MOST_UNKNOWNS:
        return None
    points = next_size(waves * _POINTS_A_WAVE[coarse.grid.domain.wraps])
    fine = coarse.setup.on(coarse.grid.domain.capped((max(coarse.grid.size, points),)))
    values = _dynamics(fine).rates_on_waves(fine.lift(coarse, u), waves)
    return _without_zeros(values, len(coarse.symmetry_modes(u)))


def rate_on_cells(equation: GridEquation, u: np.ndarray) -> Rate:
    """The leading rate of the finite volumes, at a state of their own grid."""
    values = _dynamics(equation).rates_on_cells(u)
    rounding = _SOLVED_TO * float(np.abs(values).max(initial=0))
    values = _without_zeros(values, len(equation.symmetry_modes(u)))
    return Rate(float(values.real.max(initial=-np.inf)), rounding)


def _without_zeros(values: np.ndarray, count: int) -> np.ndarray:
    """Without the `count` that are nearest to 0, which belong to symmetry modes."""
    return values[np.argsort(np.abs(values))[count:]]
