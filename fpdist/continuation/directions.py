"""The directions in which branches are sought from a branch point.

A branch leaves along each direction of the critical space that some symmetries of the state fix
alone. With m-fold symmetry the force that tells such directions apart is radius^(m - 1), so a
start in the fixed space of a symmetry is held there.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from fpdist.continuation import tolerances as tol
from fpdist.continuation.family import Family
from fpdist.continuation.path import Node

_FIXED = 0.02  # a symmetry moves a unit vector by less than this, or by 2 pi / m at least
_MOST_SPACES = 100
_RANDOM_EACH = 4  # starts for each dimension, where no symmetry says where to look


def directions(family: Family, point: Node) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each with the rows that the corrector must not move along."""
    rows = point.critical / np.linalg.norm(point.critical, axis=1, keepdims=True)
    if len(rows) == 1:
        return [(rows[0], rows[:0]), (-rows[0], rows[:0])]
    basis, shape = np.linalg.qr(rows.T)[0].T, point.sample.u.shape
    actions = [
        basis @ np.array([act(row.reshape(shape)).ravel() for row in basis]).T
        for act in family.symmetries(point.sample)
    ]
    random = np.random.default_rng(family.seed)
    found: list[tuple[np.ndarray, np.ndarray]] = []
    seen: list[np.ndarray] = []
    for space in _spaces(actions, len(basis), point.sample.flat):
        if actions and len(basis) > 2:
            marks = family.likeness(point.sample, space @ basis)
            if any(
                np.allclose(marks, other, rtol=tol.EXTRAPOLATED, atol=tol.EXTRAPOLATED)
                for other in seen
            ):
                continue
            seen.append(marks)
        held = np.linalg.svd(space)[2][len(space) :] @ basis
        starts = _starts(len(space), random, bool(actions)) @ space @ basis
        found += [(sign * start, held) for start in starts for sign in (1, -1)]
    return found


def _starts(size: int, random: np.random.Generator, symmetric: bool) -> np.ndarray:
    units = np.eye(size)
    if size == 1:
        return units
    pairs = [a + s * b for a, b in itertools.combinations(units, 2) for s in (1, -1) if size <= 4]
    mixed = random.normal(
        size=(size * (1 + (size < 4) if symmetric else min(size, _RANDOM_EACH)), size)
    )
    starts = mixed if symmetric else np.array([*units, *pairs, *mixed])
    return starts / np.linalg.norm(starts, axis=1, keepdims=True)


def _null(matrix: np.ndarray) -> np.ndarray:
    _, sizes, turn = np.linalg.svd(matrix)
    return turn[sizes < _FIXED]


def _spaces(actions: list[np.ndarray], size: int, flat: bool) -> Iterator[np.ndarray]:
    """What the symmetries fix, alone and together, as orthonormal rows: the smallest first."""
    unit = np.eye(size)
    projectors = [unit]

    def add(rows: np.ndarray) -> None:
        new = (
            len(rows)
            and np.abs(np.array(projectors) - rows.T @ rows).max(axis=(1, 2)).min() > _FIXED
        )
        if new and len(projectors) < _MOST_SPACES:
            projectors.append(rows.T @ rows)

    for action in actions:
        add(_null(action - unit))
    single = projectors[1:]
    for projector in projectors:  # which grows meanwhile
        for other in single if projector.trace() > 1.5 else ():
            add(_null(2 * unit - projector - other))
    # At a uniform state the basis is of plane waves, and each cosine starts a stripe.
    for projector, wave in itertools.product(single if flat else (), unit):
        if np.abs(projector @ wave - wave).max() < _FIXED:
            add(wave[None])
    # A plane that a symmetry turns has branches on its mirrors only.
    turns = size == 2 and any(
        np.linalg.det(a) > 0 and abs(a.trace()) < 2 - _FIXED**2 for a in actions
    )
    for projector in sorted(
        projectors[turns and len(single) > 0 :], key=lambda p: round(p.trace())
    ):
        yield _null(projector - unit)
