"""The eigenvalues near and above 1 of a symmetric operator, from those of one close to it.

Along a branch the last point's eigenvectors are nearly right, and most eigenvalues only have to
show their side of 1. So the block is multiplied once, and only the vectors that are then too
rough are improved, by Rayleigh-Ritz steps on their residuals. A fresh vector probes the rest of the
space each time, and takes in what rises from there long before it reaches 1.
"""

from collections.abc import Callable

import numpy as np

_WATCHED, _GUARDS = 0.7, 2  # the block holds the eigenvalues above this, and so many more
_ROUGHEST, _SHARE, _FINEST = 0.04, 2e-3, 1e-13  # of a residual; and of its square over the gap to 1
_PROBES = 4  # the Krylov steps that the fresh vector gets at least
_STEPS = 25
_NEW = 1e-10  # of a unit vector's square: what is left of it outside the basis, if it adds anything


def tracked(
    apply: Callable[[np.ndarray], np.ndarray],
    near: np.ndarray,
    removed: np.ndarray,
    probe: np.ndarray,
    roughest: float = _ROUGHEST,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Eigenvalues and rows of eigenvectors off the rows `removed`; None if they do not settle."""
    near = near[near.any(axis=1)]
    basis, images = np.empty((2, 4 * len(near) + 4 * _STEPS, near.shape[1]))
    small, size = np.empty((len(basis),) * 2), 0
    fresh = np.concatenate([near, probe[None]])
    for step in range(_STEPS):
        fresh = _beside(fresh, removed, basis[:size])
        if size + len(fresh) > len(basis) or (step >= _PROBES and not len(fresh)):
            return None
        new = slice(size, size := size + len(fresh))
        basis[new], images[new] = fresh, apply(fresh)
        if len(removed):
            images[new] -= images[new] @ removed.T @ removed
        small[new, :size] = images[new] @ basis[:size].T
        if step + 1 < _PROBES:
            fresh = (fresh @ probe)[None] @ images[new] if step == 0 else images[new].copy()
            continue
        values, turn = np.linalg.eigh(small[:size, :size])
        count = (values > _WATCHED).sum() + _GUARDS
        values, turn = values[::-1][:count], turn.T[::-1][:count].copy()
        vectors, residuals = turn @ basis[:size], turn @ images[:size]
        residuals -= values[:, None] * vectors
        allowed = np.clip(_SHARE * np.abs(values - 1), _FINEST, roughest**2)
        allowed[values <= _WATCHED] = ((1 - _WATCHED) / 3) ** 2
        fresh = residuals[np.einsum("ij,ij->i", residuals, residuals) > allowed]
        if not len(fresh):
            return values, vectors
    return None


def _beside(rows: np.ndarray, *spans: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what the rows add to the orthonormal `spans`."""
    rows = rows / np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None].clip(1e-300)
    for _ in range(2):
        for span in filter(len, spans):
            rows -= rows @ span.T @ span
        sizes, turn = np.linalg.eigh(rows @ rows.T)
        rows = (turn[:, sizes > _NEW] / np.sqrt(sizes[sizes > _NEW])).T @ rows
        if sizes.min(initial=1) > 1e-3:  # then one pass has lost no digits that matter
            break
    return rows
