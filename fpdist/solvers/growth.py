"""The leading eigenvalue of the linearised PDE in 1D, with mass and translation removed.

The linearised PDE is -D' u D S, with the difference D across cell faces and the Hessian
S = 1/a + kappa W. It has the eigenvalues of the symmetric -B' (I + sqrt(a) kappa W sqrt(a)) B,
where B = D' sqrt(u / a) has bounded entries however small u is. The error is a series in h^2.
"""

from __future__ import annotations

import numpy as np

from fpdist.models.mckean_vlasov import McKeanVlasov
from fpdist.solvers.spectrum import translations

# Cells with less than this are empty: their ratios would be lost to underflow.
_EMPTY = 1e-280


def growth_rate(model: McKeanVlasov, u: np.ndarray, shifts: bool) -> float:
    grid, n = model.grid, u.size
    weight = model.law.weight(u) / model.sigma
    filled = (u > _EMPTY) & (weight > 0)
    left = np.arange(n if grid.periodic else n - 1)
    left = left[filled[left] & filled[(left + 1) % n]]
    right = (left + 1) % n
    root = np.sqrt(weight)
    interaction = np.array([model.convolve(unit) for unit in np.eye(n)])
    hessian = np.eye(n) + model.kappa * root[:, None] * interaction * root
    mobility = (np.sqrt(u[left]) * np.sqrt(u[right])) ** 0.5 / grid.cell
    out_of, into = mobility / root[left], mobility / root[right]
    half = hessian[:, right] * into - hessian[:, left] * out_of
    rates = -np.linalg.eigvalsh(half[right] * into[:, None] - half[left] * out_of[:, None])
    # A constant flux round the torus changes nothing, and a shift costs nothing.
    zeros = (len(left) == n) + (len(translations(grid, u)) if shifts else 0)
    return float(rates[np.argsort(np.abs(rates))[zeros:]].max(initial=-np.inf))
