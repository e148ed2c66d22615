"""The leading eigenvalue of the linearised PDE in 1D, with mass and translation removed.

The linearised PDE is -D' u D S, with the difference D across cell faces and the Hessian
S = 1/a + kappa W. It has the eigenvalues of the symmetric -B' (I + sqrt(a) kappa W sqrt(a)) B,
where B = D' sqrt(u / a) has bounded entries however small u is. The error is a series in h^2.
"""

import numpy as np

from fpdist.models.interaction import DriftDiffusion

# Cells with less than this are empty: their ratios would be lost to underflow.
_EMPTY = 1e-280


def growth_rate(problem: DriftDiffusion, u: np.ndarray) -> float:
    grid, n = problem.grid, u.size
    weight = problem.law.weight(u) / problem.sigma
    filled = (u > _EMPTY) & (weight > 0)
    faces = grid.domain.neighbours(n)
    left, right = faces[:, filled[faces].all(axis=0)]
    root = np.sqrt(weight)
    hessian = np.eye(n) + problem.kappa * root[:, None] * problem.convolution.matrix * root
    mobility = (np.sqrt(u[left]) * np.sqrt(u[right])) ** 0.5 / grid.cell
    out_of, into = mobility / root[left], mobility / root[right]
    half = hessian[:, right] * into - hessian[:, left] * out_of
    rates = -np.linalg.eigvalsh(half[right] * into[:, None] - half[left] * out_of[:, None])
    # A constant flux round the torus changes nothing, and a shift costs nothing.
    zeros = (len(left) == n) + len(problem.symmetry_modes(u))
    return float(rates[np.argsort(np.abs(rates))[zeros:]].max(initial=-np.inf))
