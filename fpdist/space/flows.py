"""The rigid motions that start at rest: shifts along each axis, then rotations in each plane.

A flow is a row of weights on these. Lengths are in units of the first side.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from fpdist.space.grid import Domain, Grid
from fpdist.space.transform import gradient

# A function is looked at on this many points an axis, as a narrow well needs.
LOOK = {1: 16384, 2: 384, 3: 64}
_STEP, _FAR = 1e-5, 0.137  # along a flow: for a central difference, and to try it
_SLOPES = 1009  # the points that suggest flows
_LEVEL = 1e-7  # of the largest slope: the error of that difference
_KEPT = 1e-7  # of a function's variation: what a flow that was found so may change
_ROUNDING = 1e-13


def basic(domain: Domain) -> np.ndarray:
    """Each flow that the domain allows, as the matrix A of the velocity A (x, 1)."""
    dim, matrices = domain.dim, []
    planes = [] if domain.wraps else list(itertools.combinations(range(dim), 2))
    for a, b in [*((axis, dim) for axis in range(dim)), *planes]:
        matrices.append(matrix := np.zeros((dim + 1, dim + 1)))
        matrix[a, b], matrix[b, a] = (domain.lengths[0], 0) if b == dim else (-1, 1)
    return np.array(matrices)


def common(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The flows in the spans of both sets of orthonormal rows."""
    if not (len(a) and len(b)):
        return a[:0]
    turn, cosines, _ = np.linalg.svd(a @ b.T, full_matrices=False)
    shared = cosines > 1 - _LEVEL
    return a if shared.sum() == len(a) else turn.T[shared] @ a


def slopes(grid: Grid, u: np.ndarray) -> np.ndarray:
    """The change of u along each basic flow, as rows. In a box, u must vanish where it leaves."""
    lengths = grid.lengths
    along = [d * (lengths[0] / a) for d, a in zip(gradient(grid, u), lengths, strict=True)]
    planes = [] if grid.domain.wraps else itertools.combinations(range(grid.dim), 2)
    x = [axis / lengths[0] for axis in grid.points] if not grid.domain.wraps else []
    turns = [x[a] * along[b] - x[b] * along[a] for a, b in planes]
    return np.array([*along, *turns]).reshape(-1, u.size)


def outflow(grid: Grid, u: np.ndarray) -> np.ndarray:
    """The Gram matrix of u times each basic flow's velocity through the walls, as a mean."""
    matrices = basic(grid.domain)
    gram = np.zeros((len(matrices),) * 2)
    for axis in () if grid.domain.wraps else range(grid.dim):
        indices = [np.arange(n) for n in grid.shape]
        indices[axis] = indices[axis][[0, -1]]
        points = np.broadcast_arrays(*np.ix_(*map(np.take, grid.axes, indices)), 1.0)
        through = np.tensordot(matrices[:, axis], points, 1) / grid.lengths[0]
        rows = np.reshape([v * grid.pick(u, indices) for v in through], (len(matrices), -1))
        gram += rows @ rows.T / rows.shape[1]
    return gram


def moved(domain: Domain, points: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Points, as columns, carried along a flow. Those that leave a box stay where they were."""
    from scipy.linalg import expm

    matrix = expm(np.tensordot(flow, basic(domain), 1))
    there, sides = matrix[:-1, :-1] @ points + matrix[:-1, -1:], np.c_[list(domain.lengths)]
    if domain.wraps:
        return there - sides * np.round(there / sides)
    return np.where((np.abs(there) < sides / 2).all(axis=0), there, points)


def keeping(domain: Domain, f: Callable[..., np.ndarray], allowed: Sequence[int]) -> np.ndarray:
    """The flows that keep the function f, among the sums of the `allowed` basic ones."""
    n = LOOK[domain.dim]
    axes = [(np.arange(n) + 0.382 - n / 2) * (a / n) for a in domain.lengths]
    points = np.reshape(np.meshgrid(*axes, indexing="ij"), (domain.dim, -1))
    values, units = f(points), np.eye(len(basic(domain)))
    within = _KEPT * np.ptp(values) + _ROUNDING * np.abs(values).max()

    def keeps(flow: np.ndarray) -> bool:
        return np.abs(f(moved(domain, points, _FAR * flow)) - values).max() <= within

    kept = [i for i in allowed if keeps(units[i])]
    rest, sums = units[[i for i in allowed if i not in kept]], []
    if len(rest) > 1:  # an oblique shift, or a rotation about another centre
        some = points[:, np.random.default_rng(0).integers(len(values), size=_SLOPES)]
        sides = [[f(moved(domain, some, h * flow)) for flow in rest] for h in (_STEP, -_STEP)]
        turn, sizes, _ = np.linalg.svd(np.diff(sides, axis=0)[0], full_matrices=False)
        sums = list(filter(keeps, turn.T[sizes < _LEVEL * sizes[0]] @ rest))
    return np.reshape([*units[kept], *sums], (-1, len(units)))
