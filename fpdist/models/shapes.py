"""What the shape of a density says about the state: pieces of its support, and condensates."""

import numpy as np

from fpdist.models.collapse import around_peak
from fpdist.space.grid import Grid
from fpdist.space.layout import SMALL

_MOST_POINTS = {1: 2**20, 2: 512, 3: 64}
_SHELLS = ((-1, 3), (3, 6), (6, 12))  # in cells from the peak
# Of the mass: a core below the first is a smooth peak's, and one above the second no such peak's.
_TRACE, _SHARE = 1e-3, 0.02


def support_pieces(grid: Grid, u: np.ndarray) -> int:
    """The number of connected pieces of u > 0, joined across the faces of a torus."""
    from scipy import ndimage, sparse

    indices = [np.arange(0, n, -(-n // _MOST_POINTS[grid.dim])) for n in grid.shape]
    labels, count = ndimage.label(grid.pick(u, indices) > 0)
    if not grid.domain.wraps or count < 2:
        return count
    faces = [[labels.take(i, axis).ravel() for i in (0, -1)] for axis in range(grid.dim)]
    pairs = np.concatenate(faces, axis=1)
    pairs = pairs[:, (pairs > 0).all(axis=0)] - 1
    links = sparse.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
    return sparse.csgraph.connected_components(links, directed=False)[0]


def condensate(grid: Grid, u: np.ndarray, finest: bool) -> float:
    """The share of the mass in a spike that no finer grid would resolve, or 0.

    Around a condensate the density is an integrable power of the distance, so the mass in
    shells of halving radius falls geometrically, and what the core holds beyond the sum of that
    series is a point mass. Around a peak that is merely narrow the shells do not fall.
    """
    if min(grid.shape) < 32:
        return 0.0
    share, radius = around_peak(grid, u, _SHELLS[-1][1])
    core, inner, outer = (share[(a < radius) & (radius <= b)].sum() for a, b in _SHELLS)
    if share.max() < 4 * share[radius >= 2].max() or core < _TRACE:
        return 0.0
    if inner < 0.85 * outer:
        return max(0.0, core - 1.5 * inner * inner / (outer - inner))
    # With half the mass in one of so many cells, no grid that fits in memory would do.
    finest |= grid.size >= SMALL and share.max() > 0.5
    return core if finest and core > _SHARE else 0.0
