"""In 1D: the states that are proved, each counted once up to shifts (Section 6)."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from flint import acb, arb

from fpdist.proofs.balls import NotProved, below, error_as_double, greatest
from fpdist.proofs.existence import Enclosure, turned, turning_rates
from fpdist.proofs.system import System


class Orbits:
    """The known states, one of each orbit of the shifts.

    A state brings its images under the exchanges of species in `orders`, and under the `reflection`
    if that is offered. These are only offers: one that does not keep the problem is left out."""

    def __init__(
        self, system: System, orders: Iterable[Sequence[int]] = (), *, reflection: bool = False
    ) -> None:
        self.system, self.reflection = system, reflection and system.even
        orders = dict.fromkeys(map(tuple, [range(system.count), *orders]))
        self.exchanges = [terms for terms in map(system.exchanged, orders) if terms is not None]
        # Of an image, only the moments, their error, the uniqueness radius and the pivots hold.
        self.known: list[Enclosure] = []

    def add(self, state: Enclosure) -> int:
        """Add the state and its images, and give the number of those that are new up to shifts."""
        count = len(self.known)
        for image in self._images(state):
            if not any(self._same(known, image) for known in self.known):
                self.known.append(image)
        return len(self.known) - count

    def _images(self, state: Enclosure) -> Iterator[Enclosure]:
        """The state, its exchanges of species and their mirror images."""
        for terms in self.exchanges:
            pivots = [terms.index(t) for t in state.pivots]
            image = replace(state, moments=state.moments[terms], pivots=pivots)
            yield image
            if self.reflection:
                yield replace(image, moments=image.moments.conjugate())

    def _shifts(
        self, state: Enclosure, pivots: Sequence[int], like: Sequence[acb]
    ) -> list[list[acb]]:
        """All shifts of the state whose pivots have the phases of `like`. In 1D a shift turns just
        one of the pivots, and a pivot with the wave k has its phase k times."""
        moments, rates, angles = state.balls, turning_rates(self.system, pivots), []
        for t, target in zip(pivots, like, strict=True):
            ratio = target / moments[t]
            # The ball of an argument is wide on the cut along the negative axis.
            angle = ratio.arg() if ratio.real.mid() >= 0 else (-ratio).arg() + arb.pi()
            angles.append([angle + 2 * arb.pi() * j for j in range(self.system.waves[t][0])])
        return [turned(moments, rates, choice) for choice in itertools.product(*angles)]

    def _same(self, a: Enclosure, b: Enclosure) -> bool:
        """Whether b is a shift of a; or NotProved."""
        mine = a.balls
        # Balls are unequal only if they are apart.
        if any(abs(x) != abs(y) for x, y in zip(mine, b.balls, strict=True)):
            return False
        gaps = [
            greatest(abs(x - y) for x, y in zip(mine, shift, strict=True))
            for shift in self._shifts(b, a.pivots, [mine[t] for t in a.pivots])
        ]
        if any(gap < a.uniqueness_radius for gap in gaps):
            return True
        if all(gap > 0 for gap in gaps):
            return False
        raise NotProved("two states could not be told apart")

    def discs(self, pivots: Sequence[int]) -> list[tuple[np.ndarray, float]]:
        """Centres and radii within which the only states are known: those with the pivots real."""
        found = []
        for state in self.known:
            own = [t for t in pivots if abs(state.moments[t]) > state.uniqueness_radius / 4]
            for shift in self._shifts(state, own, [acb(1)] * len(own)):
                centre = np.array(list(map(complex, shift)))
                error = greatest(map(error_as_double, shift))
                found.append((centre, below(state.uniqueness_radius - error)))
        return found
