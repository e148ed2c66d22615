"""How a line of transitions ends: the events that its follower looks out for."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from fpdist.continuation import tolerances as tol
from fpdist.continuation.control import LOCUS
from fpdist.continuation.follower import End, Event, Step, TooLong
from fpdist.continuation.locus import Locus
from fpdist.continuation.points import CLOSED, RANGE, LocusPoint
from fpdist.phases.coexistence import apart, moves
from fpdist.states.coarse import CoarseState

LINE = replace(LOCUS, first=0.02, longest=0.08, growth=1.6, most_steps=600)
# How a line ends inside the plane: a state loses its stability, the two states meet half way,
# or one of them runs into the other.
SOFT, CUSP, ABSORBED, LOST = "soft", "cusp", "absorbed", "lost"
_LAST_STRETCH = 5e-4  # the way to a loss of stability that is covered in one go
# States that merge are followed to this gap. Their energies then differ by its sixth power.
_LEAST_GAP, _SMALL_GAP = 0.04, 0.3
_SECANT_STEPS = 6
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
                raise End(SOFT, self._solved(points, steps) or _extrapolated(last, stride, steps))
            h = min(h, 0.7 * left / float(np.linalg.norm(last.tangent[-2:])))
        if stuck and overshot:
            raise End(SOFT)
        return h

    def after(self, points: Sequence[LocusPoint], step: Step[LocusPoint]) -> None:
        if _margin(step.b) <= 0:
            self._overshot = True
            raise TooLong

    def _solved(self, points: Sequence[LocusPoint], steps: float) -> LocusPoint | None:
        """The point about so many steps on at which the eigenvalue is 1, by the secant method."""
        before, last = points[-2:]
        which = int(np.argmin([_state_margin(state) for state in last.states]))
        count = last.states[which].neutral + 1

        def excess(point: LocusPoint) -> float:
            """A sum does not mind that the eigenvalue changes places with the neutral ones."""
            return sum(value - 1 for value in point.states[which].eigenvalues[:count])

        stride = np.linalg.norm(last.place - before.place) / np.linalg.norm(last.tangent[-2:])
        s, change, value = 0.0, steps * float(stride), excess(last)
        for _ in range(_SECANT_STEPS):
            s += change
            point = self.locus.near(last, last.z + s * last.tangent, None, [before])
            if point is None or excess(point) == value:
                return None
            change, value = change * excess(point) / (value - excess(point)), excess(point)
            if abs(change) < tol.SAME_VALUE:
                return replace(point, slope=0.0)
        return None


class Merges(Event):
    """A line of coexistence ends where its two states become one, unless it turns unstable first.

    Both soften as they merge, so this event has the other one asked only where they do not.
    """

    def __init__(self, locus: Locus) -> None:
        self.locus, self.solutions, self.family = locus, locus.solutions, locus.solutions.family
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
        moved = moves(self.family, last, before)
        half_way = min(moved) > 0.5 * max(moved)
        slower = last.states[int(np.argmin(moved))]

        def merging(point: LocusPoint) -> np.ndarray:
            """The z that tends to the merged state: the mean of both, or that of the slower."""
            states = point.states
            if not half_way:
                states = [min(states, key=lambda state: apart(self.family, slower, state))]
            joined = [self.solutions.join(state, point.place) for state in states]
            return self.solutions.regrid(np.mean(joined, axis=0), point.state, last.shape)

        gaps, values = list(fitted), [merging(point) for point in fitted.values()]
        z = BarycentricInterpolator(gaps, values)(0.0)
        error = z - BarycentricInterpolator(gaps[:-1], values[:-1])(0.0)
        manifold = self.solutions.manifold(last.shape)
        manifold.field(z)[...] = manifold.at(z).image(manifold.field(z))
        state_error = float(np.linalg.norm(error * manifold.metric(z)))
        state = self.locus.measured(manifold, z, 10 * state_error)
        end = replace(last, z=z, state=state, partner=state, slope=0.0)
        end.place_error, end.state_error = float(np.abs(error[-2:]).max()), state_error
        return End(CUSP if half_way else ABSORBED, end)


def _extrapolated(last: LocusPoint, stride: np.ndarray, steps: float) -> LocusPoint:
    """An end so many strides beyond the last point, whose states it keeps."""
    end = replace(last, z=np.r_[last.z[:-2], last.place + steps * stride], slope=0.0)
    length = float(np.linalg.norm(stride))
    end.place_error = steps * (steps + 1) * length**2  # that of a line through two points
    end.state_error = (steps * length) ** 0.5  # as at a fold
    return end


def steps_to_instability(points: Sequence[LocusPoint]) -> float:
    """After how many more steps like the last a state turns unstable."""
    return _steps_to_zero(*map(_margin, points[-2:])) if len(points) > 1 else math.inf


def _margin(point: LocusPoint) -> float:
    """That of the less stable of its states."""
    return min(map(_state_margin, point.states))


def _state_margin(state: CoarseState) -> float:
    """How far below 1 the largest eigenvalue is that is not neutral. Negative if unstable."""
    return -1.0 if state.morse_index else 1 - max(state.eigenvalues[state.neutral :], default=0)


def _steps_to_zero(before: float, now: float) -> float:
    """After how many more such steps a falling quantity is 0."""
    return now / (before - now) if before > now else math.inf
