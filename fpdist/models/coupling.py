"""What the matrix of a mixture says: its weights, its groups, and the exchanges that keep it.

`strengths[i, j]` is a vector that stands for G_ij W_ij: the entry times some modes of its kernel.
The first is the constant, which exerts no force.
"""

import numpy as np

_EQUAL = 1e-12  # relative to the largest entry
_MOST_EXCHANGES, _MOST_STEPS = 1000, 100_000


def groups(strengths: np.ndarray) -> np.ndarray:
    """For each species, the number of the first that it is linked with, however indirectly."""
    return _walk(strengths[..., 1:])[0]


def weights(strengths: np.ndarray) -> np.ndarray | None:
    """Positive w that make w_i G_ij W_ij symmetric, with 1 for the first of each group.

    If only the kernels' constants spoil the symmetry, they are passed over.
    """
    for modes in (strengths, strengths[..., 1:]):
        if symmetrises(modes, found := _walk(modes)[1]):
            return found
    return None


def symmetrises(strengths: np.ndarray, w: np.ndarray) -> bool:
    """Whether w is positive, and makes w_i G_ij W_ij symmetric."""
    scaled = w[:, None, None] * strengths
    other = scaled.transpose(1, 0, 2)
    sizes = np.maximum(np.abs(scaled), np.abs(other)).max(axis=2, keepdims=True)
    return bool((w > 0).all() and (np.abs(scaled - other) <= _EQUAL * sizes).all())


def _walk(strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each species' group, and the weights that the links on the way demand."""
    sizes = np.abs(strengths).max(axis=2)
    first, w = np.full(len(sizes), -1), np.ones(len(sizes))
    for start in range(len(sizes)):
        waiting = [start] if first[start] < 0 else []
        first[waiting] = start
        while waiting:
            i = waiting.pop()
            new = np.flatnonzero((sizes[i] + sizes[:, i] > 0) & (first < 0))
            both = new[sizes[i, new] * sizes[new, i] > 0]
            first[new], w[both] = start, w[i] * sizes[i, both] / sizes[both, i]
            waiting += new.tolist()
    return first, w


def exchanges(strengths: np.ndarray, kinds: list) -> list[tuple[int, ...]] | None:
    """The orders of the species that keep the matrix and their `kinds`; None if too many."""
    count, strengths = len(kinds), strengths[..., 1:]
    rounded = np.round(strengths / (np.abs(strengths).max() or 1) / _EQUAL / 100) + 0.0
    links = np.unique(rounded.reshape(count**2, -1), axis=0, return_inverse=True)[1]
    links = links.reshape(count, count)
    marks = [
        (kind, links[i, i], sorted(links[i]), sorted(links[:, i])) for i, kind in enumerate(kinds)
    ]
    alike = np.array([marks.index(mark) for mark in marks])
    found: list[tuple[int, ...]] = []
    waiting: list[list[int]] = [[]]
    for _ in range(_MOST_STEPS):
        if not waiting or len(found) > _MOST_EXCHANGES:
            break
        if (i := len(order := waiting.pop())) == count:
            found.append(tuple(order))
            continue
        fits = (alike == alike[i]) & (links[:, order] == links[i, :i]).all(axis=1)
        fits &= (links[:i, i] == links[order].T).all(axis=1)
        fits[order] = False
        waiting += [[*order, j] for j in np.flatnonzero(fits)[::-1].tolist()]
    return None if waiting else found
