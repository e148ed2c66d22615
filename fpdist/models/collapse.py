"""Collapse: a spike that keeps sharpening with the grid.

A true peak, however narrow, holds a single cell less firmly the finer the grid is, until it spreads
over several. Where attraction beats diffusion at short range the hold does not weaken.
"""

from typing import Any

import numpy as np

from fpdist.errors import CollapseError
from fpdist.space.grid import Grid

# The hold is compared between a grid of this many points an axis, and one four times coarser.
_POINTS = {1: 2**16, 2: 512, 3: 64}
# With a bounded kernel no more singular than |x|^0.25 it falls below this share between them.
_WEAKENS = 0.75
_FIRM = 1.0  # a weaker hold leaves the next cell over a third as full
# The core is the cells this near to the peak; or on the finest grid, as many as it takes of these,
_CORES = (3, 6, 12)
# and counts if it holds this share of the mass and the peak is this far above its rim.
_SHARE, _PEAKED = 0.02, 4.0
# A spike has this share of its core in one cell. Coarser grids make spikes of anything.
_SPIKE, _FEWEST = 0.5, 32


def around_peak(grid: Grid, u: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The share of the mass in each cell near the peak, and its distance from there in cells."""
    offsets = np.arange(-reach, reach + 1)
    indices = [p + offsets for p in grid.peak(u)]
    near = grid.pick(u, [i % n for i, n in zip(indices, grid.shape, strict=True)])
    if not grid.domain.wraps:
        masks = (1 * (i % n == i) for i, n in zip(indices, grid.shape, strict=True))
        for inside in np.ix_(*masks):  # as numbers: np.ix_ turns booleans into indices
            near = near * inside
    return near * grid.cell / grid.integral(u), np.sqrt(sum(np.ix_(*[offsets**2] * grid.dim)))


def _core(grid: Grid, u: np.ndarray, finest: bool) -> float:
    """The share of the mass in a narrow peak. On the `finest` grid it need not be a spike yet."""
    for reach in _CORES if finest else _CORES[:1]:
        if min(grid.shape) < _FEWEST * reach / _CORES[0]:
            break
        shares, radius = around_peak(grid, u, reach)
        core, top = shares[..., radius <= reach].sum(), shares.max()
        spike = top >= _SPIKE * core / 2**grid.dim  # it may sit between the points
        if (finest or spike) and top >= _PEAKED * shares[..., radius >= reach].max():
            return core
    return 0.0


def sharpens(problem: Any, mass: float) -> bool:
    """Whether a spike of that mass holds together on any grid."""
    holds, dim = [], problem.dim
    for n in (_POINTS[dim] // 4, _POINTS[dim]):
        probe, centre = problem.on((n,) * dim), (n // 2,) * dim
        spike = np.zeros(probe.local_shape)
        spike[(..., *centre)] = mass / probe.grid.cell
        holds.append(probe.hold(spike, ((..., *centre), (..., *centre[1:], n // 2 + 1))))
    return max(_FIRM, _WEAKENS * holds[0]) < holds[1] < np.inf


def check(problem: Any, u: np.ndarray, finest: bool) -> None:
    """Raise if an unresolved density is collapsing."""
    grid = problem.grid
    if not problem.may_collapse or not grid.min(u) > -_SHARE * grid.max(u):
        return
    if (core := _core(grid, u, finest)) < _SHARE:
        return
    if sharpens(problem, core * grid.integral(u)):
        raise CollapseError(
            "collapse: the mass gathers in a spike that sharpens with every finer grid, and that "
            "is no state. At short range the attraction beats the diffusion: weaken it, soften "
            "the kernel, or use search to find the states that do exist."
        )
