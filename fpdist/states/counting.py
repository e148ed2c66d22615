"""The sums of signs (-1)^index that a whole list of states on the 1D or 2D torus obeys.

The manual has the rules. Each holds for all states, for those whose waves lie in any one lattice,
and for the even ones among them, with the indices taken in that class.
"""

import itertools
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from fpdist.models.setup import Setup
from fpdist.space import lattice
from fpdist.space.subgroup import Subgroup
from fpdist.states.coarse import CoarseState
from fpdist.states.isotropy import periods_of, rearrangements, stabiliser

_NO_POWER = 1e-7  # of one unstable direction: all such modes together cannot change a count


@dataclass
class Copy:
    """A state after one motion, as the rules see it."""

    share: float  # the states that exchanges make of it
    periods: Subgroup
    modes: np.ndarray
    power: np.ndarray  # how many unstable directions lie in each of the modes
    parity: np.ndarray  # even less odd ones, a row for each way to centre the state evenly

    def counts(self, within: Subgroup) -> tuple[float, int]:
        """What it adds to the sums of that class, and of the even states in it."""
        own = self.periods.basis
        if not within.keeps(own).all():
            return 0.0, 0
        inside = within.keeps(self.modes)
        modes, power = self.modes[inside], self.power[inside]
        evens = np.rint((power.sum() + self.parity[:, inside].sum(axis=1)) / 2)
        sign, missing = (-1) ** round(power.sum()), within.rank - len(own)
        if not missing:
            weight = 1 / np.sqrt(np.linalg.det(own @ own.T))
        elif within.rank == 1:
            weight = -_reciprocals((modes * modes).sum(axis=1), power, 0.5) / 2
        elif missing == 1:
            weight = -_reciprocals(modes @ [own[0, 1], -own[0, 0]], power) / 2
        else:
            areas = np.outer(modes[:, 0], modes[:, 1]) - np.outer(modes[:, 1], modes[:, 0])
            weight = _reciprocals(areas.ravel(), np.outer(*[np.rint(power)] * 2).ravel()) / 8
        cell = within.basis
        return sign * weight * np.sqrt(np.linalg.det(cell @ cell.T)), int(((-1) ** evens).sum())


def _reciprocals(numbers: np.ndarray, power: np.ndarray, exponent: float = 1) -> float:
    """The sum of power / |number|^exponent without 0. Equal numbers have a whole power."""
    counts = np.rint(np.bincount(np.abs(numbers), power, minlength=1))[1:]
    return float((counts / np.arange(1, len(counts) + 1) ** exponent).sum())


def copies(setup: Setup, state: CoarseState) -> list[Copy]:
    """The images of a state under the motions that no shift relates."""
    dim, own, kept = setup.dim, periods_of(state), stabiliser(setup, state)
    assert state.unstable is not None
    basis = np.linalg.qr(state.unstable.T)[0].T * np.sqrt(np.prod(state.shape))
    modes, counts, values = lattice.waves(basis.reshape(-1, *state.u.shape), dim)
    values = values.reshape(-1, len(modes))
    power, square = counts * (np.abs(values) ** 2).sum(axis=0), counts * (values**2).sum(axis=0)
    modes, power, square = (a[power > _NO_POWER] for a in (modes, power, square))
    centre = kept.get((tuple(range(dim)),) * 2)
    centres = np.zeros((0, dim)) if centre is None else centre + own.shifts()
    parity = (square * np.exp(-2j * np.pi * centres @ modes.T)).real
    share, rows = rearrangements(setup, state) / len(kept), own.basis
    turns = {m: lattice.turned(np.eye(dim, dtype=int), m) for m in setup.symmetry.motions}
    # Motions give one copy if they differ by one that keeps the state.
    distinct = Counter(
        max(tuple((turns[same] @ turn).ravel().tolist()) for same in kept)
        for turn in turns.values()
    )
    return [
        Copy(count * share, Subgroup.keeping(rows @ turn), modes @ turn, power, parity)
        for turn, count in zip(
            np.reshape(list(distinct), (-1, dim, dim)), distinct.values(), strict=True
        )
    ]


def classes(states: list[Copy], setup: Setup) -> list[Subgroup]:
    """The groups worth a look, one of each set of images: all waves first, the fewest last."""
    groups = {copy.periods for copy in states}
    uniform = (copy for copy in states if not copy.periods.rank)
    groups |= {Subgroup.keeping(mode[None]) for copy in uniform for mode in copy.modes}
    lines = [group.basis for group in groups if group.rank == 1]
    groups |= {Subgroup.keeping(np.r_[a, b]) for a, b in itertools.combinations(lines, 2)}
    groups |= {Subgroup.keeping(line // np.gcd.reduce(line[0])) for line in lines}
    groups |= {Subgroup((), setup.dim), Subgroup.trivial(setup.dim)}
    found = {
        max(map(group.turned, setup.symmetry.motions), key=lambda image: image.waves)
        for group in groups
    }
    return sorted(found, key=lambda group: (-group.rank, group.repeats, group.waves))


def sums(states: list[Copy], groups: list[Subgroup]) -> dict[Subgroup, float]:
    """The sum of the signs within each group, and within its even states."""
    found: dict[Subgroup, float] = {}
    for group in groups:
        counts = sum((np.multiply(c.share, c.counts(group)) for c in states), np.zeros(2))
        found[group], found[replace(group, even=True)] = map(float, counts)
    return found


def due(group: Subgroup) -> int:
    """The sum of a whole list."""
    return int(group.even or not group.rank)
