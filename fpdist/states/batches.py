"""Batches of starts on the modes that matter, dealt out to the ranks, and their distinct roots."""

import itertools

import numpy as np

from fpdist.parallel.pool import Task
from fpdist.parallel.team import numbered
from fpdist.space import lattice
from fpdist.states.counting import Class
from fpdist.states.identity import CoarseState
from fpdist.states.reduced import Reduced

# A try is this many starts for each mode that may make states, within these bounds.
_EACH_MODE, _EACH_TRY = 2, {1: (4, 24), 2: (4, 12), 3: (4, 12)}
_CHEAP = 16  # with more modes a start costs more, and there are fewer
_VALUES = 2**17  # of the densities of one batch, which then stay in the cache
_SAME = 2e-5  # roots whose marks differ by less, relative to their size, are one
# Roots that share their moments may be different states, or a sliding family's endless members.
_MOST_ALIKE = {True: 6, False: 48}


class _Distinct:
    def __init__(self, reduced: Reduced) -> None:
        self.reduced = reduced
        self.most = _MOST_ALIKE[len(reduced.problem.symmetry.flows) > 0]
        self.marks = reduced.marks(np.zeros((0, len(reduced.gains))))

    def among(self, roots: np.ndarray) -> np.ndarray:
        """Those that have not been seen."""
        family, own = (
            np.concatenate(pair) for pair in zip(self.marks, self.reduced.marks(roots), strict=True)
        )
        old, kept = len(self.marks[0]), []
        left, alike = np.ones(len(family), bool), np.zeros(len(family), int)
        while left.any():
            kept.append(i := int(left.argmax()))
            related = _near(family, family[i])
            alike += related
            left &= ~(related & _near(own, own[i])) & (alike < self.most)
            left[i] = False
        self.marks = family[kept], own[kept]
        return roots[[i - old for i in kept if i >= old]]


def _near(rows: np.ndarray, row: np.ndarray) -> np.ndarray:
    return np.abs(rows - row).max(axis=1, initial=0) <= _SAME * (1 + np.abs(row).max(initial=0))


def starts_each_try(reduced: Reduced) -> float:
    cheapness = min(1, (_CHEAP / max(1, len(reduced.gains))) ** (2 if reduced.grid.dim == 1 else 1))
    return float(np.clip(_EACH_MODE * reduced.active, *_EACH_TRY[reduced.grid.dim])) * cheapness


def batches(
    reduced: Reduced, name: str, seed: int, round: int, count: int, kinds: list[Class | None]
) -> list[Task]:
    """The tasks that find the roots of `count` starts in the classes `kinds`."""
    problem, grid = reduced.problem, reduced.grid
    if not (reduced.gains > 0).any():  # the free energy is convex
        return []
    if kinds == [None] and problem.symmetry.shifts:  # even roots first: they are centred
        kinds = [(lattice.spanned(np.eye(grid.dim)), even) for even in (True, False)]
    count = -(-count // len(kinds))
    size = max(16, _VALUES // grid.size)

    def batch(kind: int, first: int) -> np.ndarray:
        random = np.random.default_rng([seed, round, kind, first])
        free = reduced.within(kinds[kind])
        starts = reduced.starts(random, min(size, count - first), free)
        return _Distinct(reduced).among(reduced.roots(starts, free))

    pairs = list(itertools.product(range(len(kinds)), range(0, count, size)))
    return numbered(f"{name}, batches", pairs, lambda pair: batch(*pair))


def new_roots(
    reduced: Reduced, found: list[np.ndarray], known: list[CoarseState]
) -> list[np.ndarray]:
    """Of the batches' roots, those that the `known` states do not lead to."""
    distinct, domain, shape = _Distinct(reduced), reduced.problem.domain, reduced.grid.shape
    if known and found:
        fields = np.array([domain.regridded(s.u, shape).ravel() for s in known])
        distinct.among(reduced.roots(reduced.exponents(fields), reduced.within(None)))
    return [y for roots in found for y in distinct.among(roots)]
