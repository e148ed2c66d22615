"""The directions in which a state slides: along the flows that keep the problem and miss walls."""

from typing import Any

import numpy as np

from fpdist.space import flows
from fpdist.space.grid import Grid

# A state varies along a direction if its slope there is this large, relative to u / L,
_VARIES = 1e-6
# and its square is above the rounding of the greatest slope's.
_ROUNDING = 1e-13
# The grid makes a round state vary along a rotation, by this many times its tail times its slope.
_PER_TAIL = 3.0


def free_flows(problem: Any, u: np.ndarray) -> np.ndarray:
    """Those of the problem that carry none of u through a wall."""
    rows, grid = problem.symmetry.flows, problem.grid
    if grid.domain.wraps or not len(rows):
        return rows
    sizes, turn = np.linalg.eigh(rows @ flows.outflow(grid, u) @ rows.T)
    clear = problem.clearance(u) ** 2 + _ROUNDING * sizes.max()
    return turn.T[sizes <= clear] @ rows


def slides(problem: Any, u: np.ndarray) -> np.ndarray:
    """As orthonormal rows."""
    grid, free = problem.grid, free_flows(problem, u)
    if not len(free):
        return np.zeros((0, u.size))
    rows, least = flows.slopes(grid, u), (_VARIES * problem.magnitude(u)) ** 2 * problem.size
    if not problem.symmetry.shifts:
        rows, steepest = free @ rows, grid.total(np.vdot(rows[: grid.dim], rows[: grid.dim]))
        if np.abs(free[:, grid.dim :]).max(initial=0) > _VARIES:
            noise = (_PER_TAIL * problem.tail(u).size) ** 2 * steepest
            sizes, turn = np.linalg.eigh(_smooth_gram(grid, rows.reshape(-1, *u.shape)))
            rows = turn.T[sizes > noise] @ rows
    if len(rows) == 1:
        size = grid.total(np.vdot(rows, rows))
        return rows / size**0.5 if size > least else rows[:0]
    sizes, turn = np.linalg.eigh(grid.total(rows @ rows.T))
    keep = sizes > max(least, _ROUNDING * sizes.max(initial=0))
    return (turn[:, keep] / np.sqrt(sizes[keep])).T @ rows


def _smooth_gram(grid: Grid, fields: np.ndarray) -> np.ndarray:
    """Of the lower modes alone: a slope's error is in the highest."""
    coarse = Grid(grid.domain, tuple(max(4, n // 3) for n in grid.shape))
    rows = coarse.resampled(fields, grid).reshape(len(fields), -1)
    return rows @ rows.T * (grid.size / coarse.size)


def free_axes(problem: Any, u: np.ndarray) -> list[int]:
    """The axes along which u can be shifted."""
    free = free_flows(problem, u)
    return [a for a in range(problem.dim) if free[:, a] @ free[:, a] > 1 - _VARIES]


def centred(problem: Any, u: np.ndarray, smooth: bool) -> np.ndarray:
    """A small whole state, shifted to the middle: by whole cells, unless it is `smooth`."""
    if problem.symmetry.shifts:
        return problem.domain.centred(u) if smooth else u
    for axis in free_axes(problem, u):
        place, n = axis - problem.dim, problem.grid.shape[axis]
        line = np.abs(np.moveaxis(u, place, -1)).reshape(-1, n).max(axis=0)
        filled = np.flatnonzero(line >= min(line.max(), 2 * problem.clearance(u)))[[0, -1]]
        u = np.roll(
            u, n // 2 - (line.argmax() if problem.domain.wraps else sum(filled + 1) // 2), place
        )
    return u
