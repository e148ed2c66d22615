"""Batches of starts on the modes that matter, dealt out to the ranks, and their distinct roots."""

import itertools
from dataclasses import replace

import numpy as np

from fpdist.parallel.pool import Task
from fpdist.parallel.team import numbered
from fpdist.space.subgroup import Subgroup
from fpdist.states.coarse import CoarseState
from fpdist.states.reduced import Reduced

# A try is this many starts for each mode that may make states, within these bounds.
_EACH_MODE, _EACH_TRY = 2, {1: (4, 24), 2: (4, 12), 3: (4, 12)}
_CHEAP, _FEW_SPECIES = 16, 4  # with more modes or species a start costs more, and there are fewer
_VALUES = 2**17  # of the densities of one batch, which then stay in the cache
_SAME = 2e-5  # roots whose invariants differ by less, relative to their size, are one
# Roots that share their moments may be different states, or a neutral family's endless members.
_MOST_ALIKE, _MOST_ALIKE_IF_FREE = 48, 6


class _Distinct:
    """Sifts out the roots that are copies of those it has seen."""

    def __init__(self, reduced: Reduced) -> None:
        self.reduced = reduced
        self.most = _MOST_ALIKE_IF_FREE if len(reduced.setup.symmetry.flows) else _MOST_ALIKE
        self.invariants = reduced.invariants(np.zeros((0, len(reduced.gains))))

    def among(self, roots: np.ndarray) -> np.ndarray:
        """Those that have not been seen."""
        family, own = (
            np.concatenate(pair)
            for pair in zip(self.invariants, self.reduced.invariants(roots), strict=True)
        )
        old, kept = len(self.invariants[0]), []
        left, alike = np.ones(len(family), bool), np.zeros(len(family), int)
        while left.any():
            kept.append(i := int(left.argmax()))
            related = _near(family, family[i])
            alike += related
            left &= ~(related & _near(own, own[i])) & (alike < self.most)
            left[i] = False
        self.invariants = family[kept], own[kept]
        return roots[[i - old for i in kept if i >= old]]


def _near(rows: np.ndarray, row: np.ndarray) -> np.ndarray:
    """For each of the rows, whether it agrees with `row`."""
    return np.abs(rows - row).max(axis=1, initial=0) <= _SAME * (1 + np.abs(row).max(initial=0))


def starts_each_try(reduced: Reduced) -> float:
    """How many starts on the modes count as one of -tries."""
    cheapness = min(1, (_CHEAP / max(1, len(reduced.gains))) ** (2 if reduced.grid.dim == 1 else 1))
    cheapness *= min(1, _FEW_SPECIES / len(reduced.modes.laws))
    return float(np.clip(_EACH_MODE * reduced.active, *_EACH_TRY[reduced.grid.dim])) * cheapness


def batches(
    reduced: Reduced, name: str, seed: int, round: int, count: int, groups: list[Subgroup | None]
) -> list[Task]:
    """The tasks that find the roots of `count` starts within the `groups`."""
    setup, grid = reduced.setup, reduced.grid
    if not (reduced.gains > 0).any():  # the free energy is convex
        return []
    if groups == [None] and setup.symmetry.shifts:  # even roots first: they are centred
        groups = [replace(Subgroup.trivial(grid.dim), even=even) for even in (True, False)]
    count = -(-count // len(groups))
    size = max(16, _VALUES // reduced.equation.size)

    def batch(group: int, first: int) -> np.ndarray:
        random = np.random.default_rng([seed, round, group, first])
        restricted = reduced.within(groups[group])
        starts = reduced.starts(random, min(size, count - first), restricted.free)
        return _Distinct(reduced).among(restricted.roots(starts))

    pairs = list(itertools.product(range(len(groups)), range(0, count, size)))
    return numbered(f"{name}, batches", pairs, lambda pair: batch(*pair))


def new_roots(
    reduced: Reduced, found: list[np.ndarray], known: list[CoarseState]
) -> list[np.ndarray]:
    """Of the batches' roots, those that the `known` states do not lead to."""
    distinct, domain, shape = _Distinct(reduced), reduced.setup.domain, reduced.grid.shape
    if known and found:
        fields = np.array([domain.regridded(s.u, shape) for s in known])
        densities = list(fields.reshape(len(known), -1, reduced.grid.size).swapaxes(0, 1))
        distinct.among(reduced.whole.roots(reduced.whole.exponents(densities)))
    return [y for roots in found for y in distinct.among(roots)]
