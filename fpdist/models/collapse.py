"""Collapse: a spike that keeps sharpening with the grid.

A true peak, however narrow, holds a single cell less firmly the finer the grid is, until it spreads
over several. Where attraction beats diffusion at short range the hold does not weaken.
"""

from typing import Any

import numpy as np

from fpdist.space.grid import Grid

# The hold is compared between a grid of this many points an axis, and one four times coarser.
_POINTS = {1: 2**16, 2: 512, 3: 64}
# With a bounded kernel no more singular than |x|^0.25 it falls below this share between them.
_WEAKENS = 0.75
# The core is the cells this near to the peak,
_CORE = 3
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


def is_collapsing(problem: Any, u: np.ndarray, finest: bool) -> bool:
    """Of an unresolved density. On the `finest` grid it need not be a spike yet."""
    grid = problem.grid
    if min(grid.shape) < _FEWEST or not grid.min(u) > -_SHARE * grid.max(u):
        return False
    shares, radius = around_peak(grid, u, _CORE)
    core, top = shares[..., radius <= _CORE].sum(), shares.max()
    if core < _SHARE or top < _PEAKED * shares[..., radius >= _CORE].max():
        return False
    if not finest and top < _SPIKE * core / 2**grid.dim:  # it may sit between the points
        return False
    holds = []
    for n in (_POINTS[grid.dim] // 4, _POINTS[grid.dim]):
        probe, centre = problem.on((n,) * grid.dim), (n // 2,) * grid.dim
        spike = np.zeros(probe.local_shape)
        spike[(..., *centre)] = core * grid.integral(u) / probe.grid.cell
        holds.append(probe.hold(spike, ((..., *centre), (..., *centre[1:], n // 2 + 1))))
    return bool(0 < _WEAKENS * holds[0] < holds[1] < np.inf)
