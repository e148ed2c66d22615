"""The eigenvalues near and above 1 of a symmetric operator, from those of one close to it.

Along a branch the last point's eigenvectors are nearly right, and most eigenvalues only have to
show their side of 1. So the block is multiplied once, and only the vectors that are then too
rough are improved, by Rayleigh-Ritz steps on their residuals. A fresh vector probes the rest of the
space each time, and takes in what rises from there long before it reaches 1.
"""

from collections.abc import Callable

import numpy as np

_WATCHED, _GUARDS = 0.7, 2  # the block holds the eigenvalues above this, and so many more
# The residual of an eigenvector: that which will do for its eigenvalue's side of 1, and that at
# which a count of modes in the unstable space is near a whole number.
ROUGH, SHARP = 0.04, 1e-3
_SHARE, _FINEST = 2e-3, 1e-13  # of a residual's square: over the gap to 1, and at least
_PROBES = 4  # the Krylov steps that the fresh vector gets at least
_STEPS = 25
_NEW = 1e-10  # of a unit vector's square: what is left of it outside the basis, if it adds anything


def tracked(
    apply: Callable[[np.ndarray], np.ndarray],
    near: np.ndarray,
    removed: np.ndarray,
    probe: np.ndarray,
    roughest: float = ROUGH,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Eigenvalues and rows of eigenvectors off the rows `removed`; None if they do not settle."""
    near, first = near[near.any(axis=1)], len(removed)
    basis, images = np.empty((2, first + 4 * len(near) + 4 * _STEPS, near.shape[1]))
    small, size = np.empty((len(basis),) * 2), first
    basis[:first] = removed
    fresh = np.concatenate([near, probe[None]])
    for step in range(_STEPS):
        fresh = _beside(fresh, basis[:size])
        if size + len(fresh) > len(basis) or (step >= _PROBES and not len(fresh)):
            return None
        new = slice(size, size := size + len(fresh))
        basis[new], images[new] = fresh, apply(fresh)
        small[new, :size] = images[new].dot(basis[:size].T)
        if step + 1 < _PROBES:
            fresh = fresh.dot(probe)[None].dot(images[new]) if step == 0 else images[new].copy()
            continue
        values, turn = np.linalg.eigh(small[first:size, first:size])
        count = np.count_nonzero(values > _WATCHED) + _GUARDS
        values, turn = values[::-1][:count], turn.T[::-1][:count].copy()
        allowed = np.minimum(np.maximum(_SHARE * np.abs(values - 1), _FINEST), roughest**2)
        allowed[values <= _WATCHED] = ((1 - _WATCHED) / 3) ** 2
        shares = np.concatenate([turn.dot(small[first:size, :first]), values[:, None] * turn], 1)
        residuals = turn.dot(images[first:size])
        residuals -= shares.dot(basis[:size])
        fresh = residuals[np.einsum("ij,ij->i", residuals, residuals) > allowed]
        if not len(fresh):
            return values, turn.dot(basis[first:size])
    return None


def _beside(rows: np.ndarray, span: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what the rows, which are used up, add to the orthonormal `span`."""
    for _ in range(2):
        shares = rows.dot(span.T)
        rows -= shares.dot(span)
        gram = rows.dot(rows.T)
        if len(rows) == 1:
            least = (size := gram.item()) / (size + np.vdot(shares, shares) or 1)
            rows = rows * size**-0.5 if least > _NEW else rows[:0]
        else:
            scale = np.maximum(gram.diagonal() + (shares * shares).sum(axis=1), 1e-300) ** -0.5
            sizes, turn = np.linalg.eigh(gram * scale * scale[:, None])
            kept, least = sizes > _NEW, sizes.min(initial=1)
            rows = (turn.T[kept] * scale / np.sqrt(sizes[kept, None])).dot(rows)
        if least > 1e-3:  # then one pass has lost no digits that matter
            break
    return rows
