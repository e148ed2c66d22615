"""Between moments and fields on a grid, with a bound on how far a field is from a state."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from flint import acb, arb

from fpdist.proofs.balls import above, greatest, total
from fpdist.proofs.doubles import EXP_ERROR, UNIT_ROUNDOFF
from fpdist.proofs.existence import Enclosure
from fpdist.proofs.integrals import Decay, decays, root_of_unity
from fpdist.proofs.system import System
from fpdist.space.grid import Grid

_TAIL = 1e-15  # of a grid that holds a state to rounding
_SUMMED = 1.01  # covers the rounding of a sum of up to 1e13 squares


def _waves(system: System, t: int, grid: Grid) -> np.ndarray:
    """exp(i k theta) of a term at this rank's points, of which the first has theta = -pi."""
    along = []
    for k, n, part in zip(system.terms[t][1], grid.shape, grid.slices, strict=True):
        values = (root_of_unity(k * (2 * j - n), 2 * n) for j in range(n)[part])
        along.append(np.array(list(map(complex, values))))
    return reduce(np.multiply.outer, along)


def _by_species(system: System, grid: Grid, u: np.ndarray) -> np.ndarray:
    return u.reshape(system.count, *grid.local_shape)


def moments_of(system: System, grid: Grid, u: np.ndarray) -> np.ndarray:
    """Roughly the moments of u, as a start for Newton's method. The grid is whole."""
    parts = _by_species(system, grid, u)
    species = (parts[i] for i, _ in system.terms)
    return np.array([(p * _waves(system, t, grid)).sum() / p.sum() for t, p in enumerate(species)])


def _mean_densities(system: System) -> list[float]:
    return [float(mass / system.volume) for mass in system.masses]


def field_of(system: System, state: Enclosure, grid: Grid) -> np.ndarray:
    """The state at the grid points, with the species as its first axis."""
    u = np.empty((system.count, *grid.local_shape))
    for i, (terms, mean) in enumerate(zip(system.of_species, _mean_densities(system), strict=True)):
        u[i] = -state.log_means[i]
        for t in terms:
            u[i] += (state.exponents[t].conjugate() * _waves(system, t, grid)).real
        u[i] = mean * np.exp(u[i])
    return u


def _decays(system: System, state: Enclosure, terms: Sequence[int]) -> list[Decay]:
    """The decay of the Fourier coefficients of one species along each axis."""
    sizes = [abs(acb(complex(state.exponents[t]))) + state.log_error for t in terms]
    return decays([system.terms[t][1] for t in terms], sizes, system.dim)


def resolving(system: System, state: Enclosure) -> list[int]:
    """The points along each axis on which the state's interpolant is true to rounding."""
    along = [_decays(system, state, terms) for terms in system.of_species]
    level = _TAIL / 10**system.dim
    return [2 * max(d.first_below(level) for d in axis) for axis in zip(*along, strict=True)]


def _root_of_squares(grid: Grid, values: np.ndarray) -> arb:
    """A bound on the root of the sum of the squares over all ranks."""
    return _SUMMED * arb(grid.total(float(np.square(values).sum()))).sqrt()


def distance_from(
    system: System, state: Enclosure, grid: Grid, u: np.ndarray
) -> tuple[float, bool]:
    """Estimate 7: a bound on the distance of u's interpolant from the state, and whether the state
    is the only one so near. All ranks of the grid take part."""
    bounds, true = [], field_of(system, state, grid)
    for i, (terms, mean) in enumerate(zip(system.of_species, _mean_densities(system), strict=True)):
        gap = _root_of_squares(grid, (_by_species(system, grid, u)[i] - true[i]) / mean)
        size = _root_of_squares(grid, true[i] / mean)
        height = float(np.abs(state.exponents[terms]).sum()) + abs(state.log_means[i])
        rounding = UNIT_ROUNDOFF * ((len(terms) + 16) * height + 4)
        error = (arb(state.log_error) + rounding + EXP_ERROR).expm1()
        along = zip(_decays(system, state, terms), grid.shape, strict=True)
        tail = arb(grid.size).sqrt() * total(2 * d.beyond((n + 1) // 2, 1) for d, n in along)
        if not (tail < 0.5 and error < 1e-3):
            return math.inf, False
        bounds.append(_SUMMED * mean * (gap + size * (error + tail / (1 - tail))))
    radius = above(greatest(bounds))
    moments_apart = (2 * radius * system.volume / mass for mass in system.masses)
    return radius, all(apart < state.uniqueness_radius for apart in moments_apart)
