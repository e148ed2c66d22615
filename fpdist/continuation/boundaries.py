"""A line of transitions, followed for as long as its states are stable and differ.

A continuous transition is a branch point. At a discontinuous one two states have the same free
energy: one is followed as a branch point is, and the other, its partner, is solved for at the
same parameters. Their difference in energy takes the place of the eigenvalue.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from fpdist.continuation import tolerances as tol
from fpdist.continuation.curves import Curve, Follower, Mark
from fpdist.continuation.path import Lost
from fpdist.continuation.slices import Slice
from fpdist.continuation.trace import CLOSED, RANGE
from fpdist.errors import ConvergenceError
from fpdist.solvers.arclength import Manifold
from fpdist.states.identity import CoarseState

# How a line ends inside the plane: a state loses its stability, the two states meet half way,
# or one of them runs into the other.
SOFT, CUSP, ABSORBED, LOST = "soft", "cusp", "absorbed", "lost"
EDGE = 0.004  # a line that is lost this near an edge has reached it
_FIRST, _LONGEST, _SHORTEST, _MOST_STEPS = 0.02, 0.08, 1e-5, 600
_LAST_STRETCH = 5e-4  # the way to a loss of stability that is extrapolated
# States that merge are followed to this gap. Their energies then differ by its sixth power.
_LEAST_GAP, _SMALL_GAP = 0.04, 0.3
_ENERGY = 1e-13  # the rounding of a difference of energies


class Continuous(Follower):
    kind = "branch_point"

    def line(self, cut: Slice, number: int) -> Curve | None:
        """Through a transition of a slice."""
        try:
            start = self._start(cut, number)
        except (Lost, ConvergenceError):
            return None
        ahead, behind = [start], [replace(start, along=-start.along)]
        last = self._follow(self.kind, ahead)
        first = CLOSED if last == CLOSED else self._follow(self.kind, behind)
        behind = [replace(mark, along=-mark.along) for mark in behind[:0:-1]]
        return Curve(self.kind, behind + ahead, [first, last])

    def _start(self, cut: Slice, number: int) -> Mark:
        node = cut.nodes[number]
        for start in self.starts(node, cut.held, cut.place) if node else ():
            return start
        raise Lost

    def _follow(self, kind: str, marks: list[Mark]) -> str:
        end = super()._follow(kind, marks)
        if end in (RANGE, CLOSED, SOFT, CUSP, ABSORBED):
            return end
        return RANGE if np.abs(marks[-1].place - 0.5).max() > 0.5 - EDGE else LOST

    def _march(self, kind: str, marks: list[Mark]) -> str:
        h, a, unstable = _FIRST, marks[0], False
        for _ in range(_MOST_STEPS):
            if np.abs(a.place - 0.5).max() > 0.5:
                return RANGE
            most, end = self._outlook(marks, h < _SHORTEST)
            if end or h < _SHORTEST:
                return end or (SOFT if unstable else LOST)
            h = min(h, most)
            b = self._ahead(a, marks, h)
            if (unstable := b is not None and _margin(b) <= 0) or b is None:
                h /= 2
            elif (shape := self._shape(b)) != a.shape:
                a = self._moved(kind, a, shape)
            else:
                marks.append(b)
                a = self._leading(marks)
                if self._returns(marks, h):
                    marks[-1] = marks[0]
                    return CLOSED
                h = min(_LONGEST, 1.6 * h)
        return LOST

    def _ahead(self, a: Mark, marks: list[Mark], h: float) -> Mark | None:
        return self._near(a, marks[-2] if len(marks) > 1 else a, a.z + h * a.along)

    def _near(self, a: Mark, other: Mark, start: np.ndarray, held: Any = None) -> Mark | None:
        """The mark near `start`, which is near a and `other`. `held` is an axis and a place."""
        h = float(np.linalg.norm((start - a.z) * self.manifold(a.shape).metric(a.z)))
        try:
            if held is None:
                return self._settle(self.kind, a, start, a.along, a.crossing, h)
            return self._at(self.kind, a, start, held[1], held[0])
        except (Lost, ConvergenceError):
            return None

    def between(self, a: Mark, b: Mark, place: np.ndarray, axis: int | None) -> Mark | None:
        """The mark at a place between two others, exactly so on that axis."""
        if np.linalg.norm(place - b.place) < np.linalg.norm(place - a.place):
            a, b = b, a
        if not a.slope:  # an end that was extrapolated
            a, b = b, a
        h = (place - a.place) @ a.along[-2:] / (a.along[-2:] @ a.along[-2:])
        return self._near(a, b, a.z + h * a.along, None if axis is None else (axis, place[axis]))

    def _shape(self, mark: Mark) -> tuple[int, ...]:
        manifold, states = self.manifold(mark.shape), filter(None, (mark.sample, mark.partner))
        needs = [self.shape_for(manifold, np.r_[s.u.ravel(), mark.place]) for s in states]
        return tuple(map(max, mark.shape, *needs))

    def _leading(self, marks: list[Mark]) -> Mark:
        return marks[-1]

    def _returns(self, marks: list[Mark], h: float) -> bool:
        first, last = marks[0], marks[-1]
        step = np.linalg.norm(last.place - marks[-2].place)
        near = len(marks) > 8 and np.linalg.norm(last.place - first.place) < 0.7 * step
        onward = last.along[-2:] @ first.along[-2:] > 0
        return bool(near and onward) and _matches(self, first, last, 2 * h)

    def _outlook(self, marks: list[Mark], stuck: bool) -> tuple[float, str]:
        """The longest step that stays short of an end; or that end, which joins the marks."""
        if len(marks) < 2:
            return math.inf, ""
        a, b = marks[-2:]
        if (ratio := _to_zero(_margin(a), _margin(b))) == math.inf:
            return math.inf, ""
        step = b.place - a.place
        if (left := ratio * float(np.linalg.norm(step))) < _LAST_STRETCH * (4 if stuck else 1):
            marks.append(_end(b, b.place + ratio * step))
            return 0, SOFT
        return 0.7 * left / float(np.linalg.norm(b.along[-2:])), ""


class Coexisting(Continuous):
    kind = "coexistence"

    def _start(self, cut: Slice, number: int) -> Mark:
        if (found := cut.transitions[number]).order != 1:
            raise Lost
        pair = sorted((found.before, found.after), key=lambda sample: -sample.amplitude)
        shape = tuple(map(max, *(sample.shape for sample in pair)))
        u, v = (self.family.regridded(sample.u, shape).ravel() for sample in pair)
        manifold = self.manifold(shape)
        z = self._solved(manifold, np.r_[u, cut.point(found.t)])
        sides = [self._unit(z, cut.held), self._unit(z, 1 - cut.held)]
        rough = self._mark(manifold, z, sides, v, self.pins(manifold, z))
        if (start := self._near(rough, rough, z)) is None:
            raise Lost
        return start

    def _solved(self, manifold: Manifold, z: np.ndarray) -> np.ndarray:
        held = np.array([self._unit(z, 0), self._unit(z, 1)])
        if (corrected := manifold.correct(z, held, self.pins(manifold, z), 20)) is None:
            raise Lost
        return corrected[0]

    def _excess(
        self, manifold: Manifold, z: np.ndarray, vector: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """How far the state's energy lies above that of the partner near `vector`, and that."""
        other = self._solved(manifold, np.r_[vector, z[-2:]])
        mine, theirs = self.sample(manifold, z), self.sample(manifold, other)
        return (mine.energy - theirs.energy) / mine.energy_scale, other[:-2]

    def _is_level(self, a: Mark, excess: float, change: float) -> bool:
        rough = max(a.sample.tail, _partner(a).tail)
        noise = _ENERGY + (rough**2 if rough > self.family.level else 0)
        return abs(excess) < noise or abs(change) < tol.ROOT

    def _held(self, kind: str, manifold: Manifold, a: Mark, z: np.ndarray) -> np.ndarray:
        if a.sample.neutral:
            return super()._held(kind, manifold, a, z)
        return self.pins(manifold, z)

    def _mark(
        self, manifold: Manifold, z: np.ndarray, sides: Any, vector: np.ndarray, pins: np.ndarray
    ) -> Mark:
        mark = super()._mark(manifold, z, sides, vector, pins)
        return replace(mark, partner=self.sample(manifold, np.r_[vector, z[-2:]]))

    def _moved(self, kind: str, a: Mark, shape: tuple[int, ...]) -> Mark:
        partner = replace(_partner(a), u=self.family.regridded(_partner(a).u, shape))
        return replace(super()._moved(kind, a, shape), vector=partner.u.ravel(), partner=partner)

    def _near(self, a: Mark, other: Mark, start: np.ndarray, held: Any = None) -> Mark | None:
        chord, partner = other.place - a.place, _partner(a)
        guess = partner.u
        if chord.any():
            earlier = self.family.regridded(self._twins(a, other)[1].u, a.shape)
            guess = guess + (start[-2:] - a.place) @ chord / (chord @ chord) * (earlier - guess)
        b = super()._near(replace(a, vector=guess.ravel()), other, start, held)
        h = np.linalg.norm((start - a.z) * self.manifold(a.shape).metric(a.z))
        if b is None or self._apart(partner, _partner(b)) > 4 * h + tol.ASIDE:
            return None
        return b if self._gap(b) > 0.3 * self._gap(a) else None

    def _apart(self, a: CoarseState, b: CoarseState) -> float:
        return float(np.sqrt(np.mean((a.u - self.family.regridded(b.u, a.shape)) ** 2))) / a.norm

    def _gap(self, mark: Mark) -> float:
        return self.family.gap(mark.sample, _partner(mark))

    def _twins(self, a: Mark, b: Mark) -> tuple[CoarseState, CoarseState]:
        """The states of b, in the order of those of a that they continue."""
        pair = b.sample, _partner(b)
        return min(
            (pair, pair[::-1]),
            key=lambda two: self._apart(a.sample, two[0]) + self._apart(_partner(a), two[1]),
        )

    def _moves(self, a: Mark, b: Mark) -> list[float]:
        return list(map(self._apart, (a.sample, _partner(a)), self._twins(a, b)))

    def _leading(self, marks: list[Mark]) -> Mark:
        """The state that changes faster must lead: only that one can pass a fold."""
        a, b = marks[-2:]
        mine, theirs = self._moves(b, a)
        if theirs <= 1.3 * math.hypot(mine, 0.5 * float(np.linalg.norm(b.place - a.place))):
            return b
        manifold, z = self.manifold(b.shape), np.r_[b.vector, b.place]
        x, y = b.along[-2:]
        sides = [np.r_[0 * b.vector, direction] for direction in ([x, y], [-y, x])]
        marks[-1] = self._measured(self._mark(manifold, z, sides, b.z[:-2], self.pins(manifold, z)))
        return marks[-1]

    def _outlook(self, marks: list[Mark], stuck: bool) -> tuple[float, str]:
        gaps = list(map(self._gap, marks[-2:]))
        most = 0.25 * gaps[-1]
        closing = _to_zero(gaps[0] ** 2, gaps[-1] ** 2) if gaps[-1] < _SMALL_GAP else math.inf
        softening = _to_zero(*map(_margin, (marks[-2:][0], marks[-1])))
        if closing == math.inf or closing > 4 * softening:
            limit, end = super()._outlook(marks, stuck)
            return min(most, limit), end
        if (gaps[-1] < _LEAST_GAP or stuck) and len(fitted := self._spaced(marks)) > 4 - 2 * stuck:
            return 0, self._merge(marks, fitted)
        return most, ""

    def _spaced(self, marks: list[Mark]) -> dict[float, Mark]:
        """The last few, by their gaps, which are well apart."""
        spaced: dict[float, Mark] = {}
        for mark in marks[::-1]:
            if len(spaced) < 5 and (gap := self._gap(mark)) > 1.2 * max(spaced, default=0):
                spaced[gap] = mark
        return spaced

    def _merge(self, marks: list[Mark], fitted: dict[float, Mark]) -> str:
        """Extrapolate to a gap of 0."""
        last, before, *_ = fitted.values()
        place = BarycentricInterpolator(list(fitted), [m.place for m in fitted.values()])(0.0)
        moves = self._moves(last, before)
        met = min(moves) > 0.5 * max(moves)
        u, v = last.sample.u, _partner(last).u
        manifold = self.manifold(last.shape)
        z = np.r_[((u + v) / 2 if met else (u, v)[moves[1] < moves[0]]).ravel(), place]
        z[:-2] = manifold.at(z).image(manifold.field(z)).ravel()
        sample = self.sample(manifold, z)
        marks.append(replace(_end(last, place), z=z, sample=sample, partner=sample))
        return CUSP if met else ABSORBED


def _partner(mark: Mark) -> CoarseState:
    assert mark.partner is not None
    return mark.partner


def _matches(path: Follower, a: Mark, b: Mark, within: float) -> bool:
    return any(path.family.close(a.sample, s, within) for s in filter(None, (b.sample, b.partner)))


def _end(last: Mark, place: np.ndarray) -> Mark:
    return replace(last, z=np.r_[last.z[:-2], place], slope=0.0)


def _margin(mark: Mark) -> float:
    """How far below 1 the largest eigenvalue is that is not neutral. Negative if unstable."""
    states = [s for s in (mark.sample, mark.partner) if s is not None]
    if any(s.morse_index for s in states):
        return -1.0
    return min(1 - max(s.eigenvalues[s.neutral :], default=0) for s in states)


def _to_zero(before: float, now: float) -> float:
    """After how many more such steps a falling quantity is 0."""
    return now / (before - now) if before > now else math.inf
