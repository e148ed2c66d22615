"""How a line of transitions ends: the events that its follower looks out for."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from fpdist.continuation.control import LOCUS
from fpdist.continuation.follower import End, Event, Step, TooLong
from fpdist.continuation.locus import Locus
from fpdist.continuation.points import CLOSED, RANGE, LocusPoint
from fpdist.phases.coexistence import moves

LINE = replace(LOCUS, first=0.02, longest=0.08, growth=1.6, most_steps=600)
# How a line ends inside the plane: a state loses its stability, the two states meet half way,
# or one of them runs into the other.
SOFT, CUSP, ABSORBED, LOST = "soft", "cusp", "absorbed", "lost"
_LAST_STRETCH = 5e-4  # the way to a loss of stability that is extrapolated
# States that merge are followed to this gap. Their energies then differ by its sixth power.
_LEAST_GAP, _SMALL_GAP = 0.04, 0.3
_FITTED = 5  # the points from which a merger is extrapolated


class LeavesPlane(Event):
    """The line ends beyond the range of either parameter."""

    def before(self, points: Sequence[LocusPoint], a: LocusPoint, h: float) -> float:
        if np.abs(a.place - 0.5).max() > 0.5:
            raise End(RANGE)
        return h


class Closes(Event):
    """The line ends where it comes back to its start."""

    def __init__(self, locus: Locus) -> None:
        self.family = locus.solutions.family

    def after(self, points: Sequence[LocusPoint], step: Step[LocusPoint]) -> None:
        first, b = points[0], step.b
        stride = np.linalg.norm(b.place - step.a.place)
        near = len(points) >= 8 and np.linalg.norm(b.place - first.place) < 0.7 * stride
        onward = b.tangent[-2:] @ first.tangent[-2:] > 0
        if near and onward and any(self.family.close(first.state, s, 2 * step.h) for s in b.states):
            raise End(CLOSED, first)


class LosesStability(Event):
    """The line stays short of where one of its states turns unstable, and ends there."""

    def __init__(self, locus: Locus) -> None:
        self.locus = locus
        self._overshot = False  # the last step led to an unstable state

    def before(self, points: Sequence[LocusPoint], a: LocusPoint, h: float) -> float:
        stuck, overshot, self._overshot = h < LINE.shortest, self._overshot, False
        if (steps := steps_to_instability(points)) < math.inf:
            last, stride = points[-1], points[-1].place - points[-2].place
            left = steps * float(np.linalg.norm(stride))
            if left < _LAST_STRETCH * (4 if stuck else 1):
                raise End(SOFT, _extrapolated(last, last.place + steps * stride))
            h = min(h, 0.7 * left / float(np.linalg.norm(last.tangent[-2:])))
        if stuck and overshot:
            raise End(SOFT)
        return h

    def after(self, points: Sequence[LocusPoint], step: Step[LocusPoint]) -> None:
        if _margin(step.b) <= 0:
            self._overshot = True
            raise TooLong


class Merges(Event):
    """A line of coexistence ends where its two states become one, unless it turns unstable first.

    Both soften as they merge, so this event has the other one asked only where they do not.
    """

    def __init__(self, locus: Locus) -> None:
        self.solutions, self.family = locus.solutions, locus.solutions.family
        self._otherwise = LosesStability(locus)

    def before(self, points: Sequence[LocusPoint], a: LocusPoint, h: float) -> float:
        before, gap = (self.family.gap(*point.states) for point in (points[-2:][0], points[-1]))
        closing = _steps_to_zero(before**2, gap**2) if gap < _SMALL_GAP else math.inf
        if closing == math.inf or closing > 4 * steps_to_instability(points):
            return min(self._otherwise.before(points, a, h), gap / 4)
        stuck = h < LINE.shortest
        if gap < _LEAST_GAP or stuck:
            fitted = self._spaced(points)
            if len(fitted) >= (3 if stuck else _FITTED):
                raise self._merger(fitted)
        return min(h, gap / 4)

    def after(self, points: Sequence[LocusPoint], step: Step[LocusPoint]) -> None:
        self._otherwise.after(points, step)

    def _spaced(self, points: Sequence[LocusPoint]) -> dict[float, LocusPoint]:
        """The last few points by their gaps, which are well apart."""
        spaced: dict[float, LocusPoint] = {}
        for point in points[::-1]:
            if len(spaced) == _FITTED:
                break
            if (gap := self.family.gap(*point.states)) > 1.2 * max(spaced, default=0):
                spaced[gap] = point
        return spaced

    def _merger(self, fitted: dict[float, LocusPoint]) -> End:
        """The end at a gap of 0, by extrapolation."""
        last, before, *_ = fitted.values()
        place = BarycentricInterpolator(list(fitted), [p.place for p in fitted.values()])(0.0)
        moved = moves(self.family, last, before)
        half_way = min(moved) > 0.5 * max(moved)
        both = last.z[:-2], last.tracked
        z = np.r_[np.mean(both, axis=0) if half_way else both[np.argmin(moved)], place]
        manifold = self.solutions.manifold(last.shape)
        manifold.field(z)[...] = manifold.at(z).image(manifold.field(z))
        state = self.solutions.state(manifold, z)
        end = replace(last, z=z, state=state, partner=state, slope=0.0)
        return End(CUSP if half_way else ABSORBED, end)


def _extrapolated(last: LocusPoint, place: np.ndarray) -> LocusPoint:
    """An end at a place, with the states of the last point before it."""
    return replace(last, z=np.r_[last.z[:-2], place], slope=0.0)


def steps_to_instability(points: Sequence[LocusPoint]) -> float:
    """After how many more steps like the last a state turns unstable."""
    return _steps_to_zero(*map(_margin, points[-2:])) if len(points) > 1 else math.inf


def _margin(point: LocusPoint) -> float:
    """How far below 1 the largest eigenvalue is that is not neutral. Negative if unstable."""
    if any(state.morse_index for state in point.states):
        return -1.0
    return min(1 - max(state.eigenvalues[state.neutral :], default=0) for state in point.states)


def _steps_to_zero(before: float, now: float) -> float:
    """After how many more such steps a falling quantity is 0."""
    return now / (before - now) if before > now else math.inf
