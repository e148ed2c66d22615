"""The sums of signs (-1)^index that a whole list of states on the 1D or 2D torus obeys.

The manual has the rules. Each holds for all states, for those whose waves lie in any one lattice,
and for the even ones among them, with the indices taken in that class.
"""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fpdist.models.problem import Problem
from fpdist.space import lattice
from fpdist.space.lattice import Lattice
from fpdist.states.identity import CoarseState
from fpdist.states.isotropy import rearrangements, stabiliser, waves_of

Class = tuple[Lattice, bool]  # the waves that are allowed, and whether only their cosines are
_NO_POWER = 1e-7  # of one unstable direction: all such modes together cannot change a count


@dataclass
class Copy:
    """A state after one motion, as the rules see it."""

    share: float  # the states that exchanges make of it
    waves: Lattice
    modes: np.ndarray
    power: np.ndarray  # how many unstable directions lie in each of the modes
    parity: np.ndarray  # even less odd ones, a row for each way to centre the state evenly

    def counts(self, within: Lattice) -> tuple[float, int]:
        """What it adds to the sums of that class, and of the even states in it."""
        dim = self.modes.shape[1]
        own = lattice.rows(self.waves, dim)
        if not lattice.holds(within, own).all():
            return 0.0, 0
        inside = lattice.holds(within, self.modes)
        modes, power = self.modes[inside], self.power[inside]
        evens = np.rint((power.sum() + self.parity[:, inside].sum(axis=1)) / 2)
        sign, missing = (-1) ** round(power.sum()), len(within) - len(own)
        if not missing:
            weight = 1 / np.sqrt(np.linalg.det(own @ own.T))
        elif len(within) == 1:
            weight = -_reciprocals((modes * modes).sum(axis=1), power, 0.5) / 2
        elif missing == 1:
            weight = -_reciprocals(modes @ [own[0, 1], -own[0, 0]], power) / 2
        else:
            areas = np.outer(modes[:, 0], modes[:, 1]) - np.outer(modes[:, 1], modes[:, 0])
            weight = _reciprocals(areas.ravel(), np.outer(*[np.rint(power)] * 2).ravel()) / 8
        cell = lattice.rows(within, dim)
        return sign * weight * np.sqrt(np.linalg.det(cell @ cell.T)), int(((-1) ** evens).sum())


def _reciprocals(numbers: np.ndarray, power: np.ndarray, exponent: float = 1) -> float:
    """The sum of power / |number|^exponent without 0. Equal numbers have a whole power."""
    counts = np.rint(np.bincount(np.abs(numbers), power, minlength=1))[1:]
    return float((counts / np.arange(1, len(counts) + 1) ** exponent).sum())


def copies(problem: Problem, sample: CoarseState) -> list[Copy]:
    dim, own, kept = problem.dim, waves_of(sample), stabiliser(problem, sample)
    assert sample.unstable is not None
    basis = np.linalg.qr(sample.unstable.T)[0].T * np.sqrt(np.prod(sample.shape))
    modes, counts, values = lattice.waves(basis.reshape(-1, *sample.u.shape), dim)
    values = values.reshape(-1, len(modes))
    power, square = counts * (np.abs(values) ** 2).sum(axis=0), counts * (values**2).sum(axis=0)
    modes, power, square = (a[power > _NO_POWER] for a in (modes, power, square))
    centre = kept.get((tuple(range(dim)),) * 2)
    centres = np.zeros((0, dim)) if centre is None else centre + lattice.repeats(own, dim)
    parity = (square * np.exp(-2j * np.pi * centres @ modes.T)).real
    share, rows = rearrangements(problem, sample) / len(kept), lattice.rows(own, dim)
    turns = {m: lattice.turned(np.eye(dim, dtype=int), m) for m in problem.symmetry.group}
    # Motions give one copy if they differ by one that keeps the state.
    distinct = Counter(
        max(tuple((turns[same] @ turn).ravel().tolist()) for same in kept)
        for turn in turns.values()
    )
    return [
        Copy(count * share, lattice.spanned(rows @ turn), modes @ turn, power, parity)
        for turn, count in zip(
            np.reshape(list(distinct), (-1, dim, dim)), distinct.values(), strict=True
        )
    ]


def classes(states: list[Copy], problem: Problem) -> list[Lattice]:
    """The lattices worth a look, one of each set of images: all waves first, the fewest last."""
    dim = problem.dim
    seeds = {copy.waves for copy in states}
    seeds |= {lattice.spanned(k[None]) for c in states if not c.waves for k in c.modes}
    lines = [lattice.rows(seed, dim) for seed in seeds if len(seed) == 1]
    seeds |= {lattice.spanned(np.r_[a, b]) for a, b in itertools.combinations(lines, 2)}
    seeds |= {lattice.spanned(line // np.gcd.reduce(line[0])) for line in lines}
    seeds |= {(), lattice.spanned(np.eye(dim))}
    found = {
        max(lattice.spanned(lattice.turned(rows, motion)) for motion in problem.symmetry.group)
        for rows in (lattice.rows(seed, dim) for seed in seeds)
    }
    return sorted(found, key=lambda w: (-len(w), np.prod([next(filter(None, r)) for r in w]), w))


def sums(states: list[Copy], within: list[Lattice]) -> dict[Class, float]:
    found: dict[Class, float] = {}
    for waves in within:
        counts = sum((np.multiply(c.share, c.counts(waves)) for c in states), np.zeros(2))
        found[waves, False], found[waves, True] = map(float, counts)
    return found


def due(kind: Class) -> int:
    """The sum of a whole list."""
    waves, even = kind
    return int(even or not waves)


def name(kind: Class, dim: int) -> str:
    waves, even = kind
    states = "the even states" if even else "the states"
    if not waves:
        return "the uniform states"
    if waves == lattice.spanned(np.eye(dim)):
        return states
    if dim == 1:
        return f"{states} that repeat {waves[0][0]} times"
    return f"{states} made of the mode {' and the mode '.join(map(str, waves))}"
