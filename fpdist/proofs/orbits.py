"""In 1D: the states that are proved, each counted once up to shifts (Section 6)."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from flint import acb, arb

from fpdist.proofs.balls import NotProved, below, greatest, rounding
from fpdist.proofs.existence import Proved, shares_of, turned
from fpdist.proofs.system import System


class Orbits:
    """A state brings its images under the exchanges of species `orders`, and with `mirrors` its
    mirror images, as far as these keep the problem exactly."""

    def __init__(self, system: System, orders: Sequence[Sequence[int]], mirrors: bool) -> None:
        self.system, self.mirrors = system, mirrors and system.even
        exchanges = (system.exchanged(order) for order in [range(system.count), *orders])
        self._exchanges = [terms for terms in exchanges if terms is not None]
        self.known: list[Proved] = []  # only their moments, error, reach and pins are kept true

    def add(self, state: Proved) -> int:
        """How many are new up to shifts, of the state and its mirror images and exchanges."""
        count = len(self.known)
        for image in self._images(state):
            if not any(self._same(known, image) for known in self.known):
                self.known.append(image)
        return len(self.known) - count

    def _images(self, state: Proved) -> Iterator[Proved]:
        for terms in self._exchanges:
            pins = [terms.index(t) for t in state.pins]
            yield (image := replace(state, moments=state.moments[terms], pins=pins))
            if self.mirrors:
                yield replace(image, moments=image.moments.conjugate())

    def _shifts(self, state: Proved, pins: Sequence[int], like: Sequence[acb]) -> list[list[acb]]:
        """All shifts of the state whose pins have the phases of `like`. In 1D a shift turns just
        one of the pins, and a pin with the wave k has its phase k times."""
        moments, shares, angles = state.balls, shares_of(self.system, pins), []
        for t, target in zip(pins, like, strict=True):
            ratio = target / moments[t]
            angle = ratio.arg() if ratio.real.mid() >= 0 else (-ratio).arg() + arb.pi()
            angles.append([angle + 2 * arb.pi() * j for j in range(self.system.waves[t][0])])
        return [turned(moments, shares, choice) for choice in itertools.product(*angles)]

    def _same(self, a: Proved, b: Proved) -> bool:
        mine = a.balls
        if any(abs(x) != abs(y) for x, y in zip(mine, b.balls, strict=True)):
            return False
        gaps = [
            greatest(abs(x - y) for x, y in zip(mine, shift, strict=True))
            for shift in self._shifts(b, a.pins, [mine[t] for t in a.pins])
        ]
        if any(gap < a.reach for gap in gaps):
            return True
        if all(gap > 0 for gap in gaps):
            return False
        raise NotProved("two states could not be told apart")

    def discs(self, pins: Sequence[int]) -> list[tuple[np.ndarray, float]]:
        """Centres and radii within which the only states are known: those with the pins real."""
        found = []
        for state in self.known:
            own = [t for t in pins if abs(state.moments[t]) > state.reach / 4]
            for shift in self._shifts(state, own, [acb(1)] * len(own)):
                centre = np.array(list(map(complex, shift)))
                error = greatest(map(rounding, shift))
                found.append((centre, below(state.reach - error)))
        return found
