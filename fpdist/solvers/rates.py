"""The eigenvalues of the linearised PDE, which settle stability where there is no free energy.

On a uniform state each wave has a small matrix. On any other, in 1D, a perturbation is a psi, with
a = 1 / H''(u), and Galerkin's method gives psi' = -K (I + kappa a^1/2 W a^1/2) psi. Here K holds
the integrals of u b' c' over basis functions that are orthonormal for the weight a: waves on a
torus, and polynomials in a box, where no flux through the walls is the natural condition.
"""

import numpy as np
from numpy.polynomial import chebyshev

from fpdist.models.interaction import DriftDiffusion
from fpdist.models.problem import Problem
from fpdist.solvers.stability import Stability
from fpdist.space.resolution import next_size

_LEAST_MODES, _MOST_UNKNOWNS, _MOST_POINTS = 24, 2400, 2**21
_INDEPENDENT = 1e-7  # a combination of basis functions that the weight sees less of is left out
_UNIFORM = 1e-9
_LISTED = 64  # below 0


def rates(problem: Problem, u: np.ndarray) -> Stability | None:
    """Of a state of several species. None for a pattern in 2D or 3D, or if it is too large."""
    assert isinstance(problem, DriftDiffusion)
    grid, means = problem.grid, problem.grid.mean(u)
    diffusion = (problem.mobility * problem.law.sigma * means / problem.law.weight(means)).ravel()
    tops = tuple(map(max, problem.active_modes(u), problem.far_modes(u)))
    if problem.symmetry.shifts and grid.largest(u / means - 1) < _UNIFORM:
        values = _uniform(problem, means.ravel(), diffusion, tops)
    else:
        values = _galerkin(problem, u, tops[0]) if problem.dim == 1 else None
    if values is None:
        return None
    values = values[np.argsort(-values.real, kind="stable")].astype(complex)
    unit = float(diffusion.min()) * (2 * np.pi / max(grid.lengths)) ** 2
    return Stability(values[: (values.real > 0).sum() + _LISTED], threshold=0.0, unit=unit)


def _uniform(
    problem: DriftDiffusion, means: np.ndarray, diffusion: np.ndarray, tops: tuple[int, ...]
) -> np.ndarray | None:
    shape = tuple(next_size(2 * k + 6) for k in tops)
    if np.prod(shape) > _MOST_POINTS:
        return None
    if (waves := problem.on(shape).convolution.waves) is None:  # type: ignore[attr-defined]
        return None
    modes, blocks = (part[waves[0].any(axis=1)] for part in waves)
    squares = ((2 * np.pi * modes / problem.grid.lengths) ** 2).sum(axis=1)
    drift = (problem.kappa * np.ravel(problem.mobility) * means)[:, None] * blocks
    values = -squares[:, None] * np.linalg.eigvals(np.diag(diffusion) + drift)
    # The lowest waves that no kernel has only diffuse.
    free = [
        k for k in range(1, shape[0] // 2) if not (modes == [k, 0, 0][: problem.dim]).all(1).any()
    ]
    plain = -np.outer((2 * np.pi * np.array(free[:1]) / problem.grid.lengths[0]) ** 2, diffusion)
    return np.r_[values.ravel(), plain.ravel()].repeat(2)


def _galerkin(coarse: DriftDiffusion, u: np.ndarray, top: int) -> np.ndarray | None:
    top = max(_LEAST_MODES, 2 * top)
    if 2 * top * len(u) > _MOST_UNKNOWNS:
        return None
    slides = len(coarse.symmetry_modes(u))
    problem = coarse.on(
        (max(coarse.grid.size, next_size(top * (6 if coarse.domain.wraps else 40))),)
    )
    u = problem.lift(coarse, u)
    weights = problem.linearize(u, u.copy()).weight / problem.sigma
    functions, slopes = _basis(problem, top)
    fields, stiffness = [], []
    for i, (density, weight) in enumerate(zip(u * problem.mobility, weights, strict=True)):
        massless = (functions - (functions @ weight / weight.sum())[:, None]) * np.sqrt(weight)
        turn, sizes, rows = np.linalg.svd(massless, full_matrices=False)
        keep = sizes > _INDEPENDENT * sizes[0]
        steep = (turn[:, keep] / sizes[keep]).T @ slopes
        stiffness.append(steep * density @ steep.T)
        fields.append(np.zeros((keep.sum(), *u.shape)))
        fields[-1][:, i] = rows[keep] * np.sqrt(weight)
    flat = np.concatenate(fields).reshape(-1, u.size)
    hessian = np.eye(len(flat)) + problem.kappa * flat @ problem.convolution.of_rows(flat).T
    parts = np.split(hessian, np.cumsum(list(map(len, stiffness)))[:-1])
    values = -np.linalg.eigvals(np.concatenate(list(map(np.matmul, stiffness, parts))))
    return values[np.argsort(np.abs(values))[slides:]]


def _basis(problem: Problem, top: int) -> tuple[np.ndarray, np.ndarray]:
    """The functions as rows, and their slopes."""
    x, length = problem.grid.axes[0], problem.grid.volume
    if problem.domain.wraps:
        k = 2 * np.pi / length * np.arange(1, top + 1)[:, None]
        return np.r_[np.cos(k * x), np.sin(k * x)], np.r_[-k * np.sin(k * x), k * np.cos(k * x)]
    series, s = np.eye(2 * top + 1)[:, 1:], 2 * x / length
    return chebyshev.chebval(s, series), 2 / length * chebyshev.chebval(
        s, chebyshev.chebder(series)
    )
