"""Rigid flows: the continuous families of shifts and rotations that a domain allows.

A flow is a row of weights on the domain's generators. Lengths are in units of the first side.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fpdist.space.domain import Domain
from fpdist.space.grid import Grid
from fpdist.space.layout import ROUNDING
from fpdist.space.transform import gradient

# A function is looked at on this many points an axis, as a narrow well needs.
LOOK = {1: 16384, 2: 384, 3: 64}
_STEP, _FAR = 1e-5, 0.137  # along a flow: for a central difference, and to try it
_SLOPES = 1009  # the points that suggest flows
_LEVEL = 1e-7  # of the largest slope: the error of that difference
_KEPT = 1e-7  # of a function's variation: what a flow that was found so may change


def shifts(domain: Domain) -> np.ndarray:
    """The generators of the shifts along each axis."""
    matrices = np.zeros((domain.dim, domain.dim + 1, domain.dim + 1))
    matrices[:, :-1, -1] = domain.lengths[0] * np.eye(domain.dim)
    return matrices


def rotation(domain: Domain, first: int, second: int) -> np.ndarray:
    """The generator of the rotations in the plane of two axes."""
    matrix = np.zeros((domain.dim + 1, domain.dim + 1))
    matrix[first, second], matrix[second, first] = -1, 1
    return matrix


def common(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The flows in the spans of both sets of orthonormal rows."""
    if not (len(a) and len(b)):
        return a[:0]
    turn, cosines, _ = np.linalg.svd(a @ b.T, full_matrices=False)
    shared = cosines > 1 - _LEVEL
    return a if shared.sum() == len(a) else turn.T[shared] @ a


def slopes(grid: Grid, u: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """The change of u along each flow, as rows. With walls, u must vanish where it leaves."""
    lengths = grid.lengths
    along = [d * (lengths[0] / a) for d, a in zip(gradient(grid, u), lengths, strict=True)]
    if flows.shape[1] > grid.dim:
        x = [axis / lengths[0] for axis in grid.points]
        for generator in grid.domain.generators()[grid.dim :]:
            a, b = np.argwhere(generator < 0)[0]
            along.append(x[a] * along[b] - x[b] * along[a])
    return flows.dot(np.asarray(along).reshape(-1, u.size))


def moved(domain: Domain, points: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Points, as columns, carried along a flow for unit time."""
    from scipy.linalg import expm

    matrix = expm(np.tensordot(flow, domain.generators(), 1))
    return domain.confined(matrix[:-1, :-1] @ points + matrix[:-1, -1:], points)


def keeping(domain: Domain, f: Callable[..., np.ndarray], allowed: Sequence[int]) -> np.ndarray:
    """The flows that keep the function f, among the sums of the `allowed` generators."""
    n = LOOK[domain.dim]
    axes = [(np.arange(n) + 0.382 - n / 2) * (a / n) for a in domain.lengths]
    points = np.reshape(np.meshgrid(*axes, indexing="ij"), (domain.dim, -1))
    values, units = f(points), np.eye(len(domain.generators()))
    within = _KEPT * np.ptp(values) + ROUNDING * np.abs(values).max()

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
