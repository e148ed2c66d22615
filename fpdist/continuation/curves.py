"""One fold or branch point, followed as a curve in two parameters.

States form a surface over the two parameters, and the curve is where one eigenvalue of DT is 1.
Each step goes along the curve by pseudo-arclength, and then across it until the eigenvalue is 1
again. That needs no second derivatives, treats folds and branch points alike, and passes cusps.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fpdist.continuation import tolerances as tol
from fpdist.continuation.events import followed
from fpdist.continuation.family import Family
from fpdist.continuation.path import Lost, Node, Path
from fpdist.continuation.trace import BRANCH_POINT, CLOSED, RANGE
from fpdist.errors import ConvergenceError, InputError
from fpdist.solvers.arclength import Axis, Manifold
from fpdist.solvers.stability import NEUTRAL
from fpdist.states.identity import CoarseState

_FIRST, _LONGEST, _SHORTEST, _MOST_STEPS = 0.01, 0.05, 1e-5, 2000
# The first parameter may leave its range by this many times the range's length.
_BEYOND = 10.0
# A curve that closes in on the uniform state is extrapolated to it from this amplitude.
_NEARLY_FLAT = 0.012
_DIFFERENCE = 1e-6  # for the slopes of an eigenvalue: the root of its error


@dataclass
class Mark:
    sample: CoarseState
    z: np.ndarray
    along: np.ndarray  # the curve's direction
    crossing: np.ndarray  # a direction on the surface, across the curve
    slope: float  # of the eigenvalue along `crossing`
    vector: np.ndarray  # the critical eigenvector
    station: int = -1
    partner: CoarseState | None = None  # on a line of coexistence, the other state

    @property
    def place(self) -> np.ndarray:
        return self.z[-2:]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sample.shape


@dataclass
class Curve:
    kind: str
    marks: list[Mark]
    ends: list[str]


def _is_stuck(curve: Curve) -> bool:
    return len(curve.marks) < 3 and RANGE not in curve.ends


class Follower(Path):
    def __init__(self, tracer: Path, family: Family, second: Axis, stations: list[float]) -> None:
        """`stations` are values of the second parameter that every curve has a point at."""
        super().__init__(family, tracer.solver, tracer.team, [tracer.axes[0], second])
        self.stations, self.places = stations, list(map(second.coordinate, stations))

    def curves(self, node: Node, station: int) -> list[Curve]:
        """Through a special point at a station: several if the second parameter splits it."""
        starts = self.starts(node, 1, self.places[station])
        found = [self._both_ways(node.kind, replace(start, station=station)) for start in starts]
        if node.kind != "fold" and len(node.critical) == 1 and all(map(_is_stuck, found)):
            with suppress(Lost, ConvergenceError):
                if not _is_stuck(cusp := self._unfolded(node, station)):
                    return [cusp]
        return found

    def _unfolded(self, node: Node, station: int) -> Curve:
        """If the second parameter breaks the symmetry of a pitchfork, that is a cusp of folds."""
        manifold, z = self.manifold(node.shape), np.r_[node.z, self.places[station]]
        here = self.spectrum(manifold, z)
        vector = here.vectors[np.abs(here.values - 1).argmin()]
        sides = np.r_[node.critical[0], 0, 0], np.r_[node.tangent, 0]
        start = self._measured(self._mark(manifold, z, sides, vector, self.pins(manifold, z)))
        return self._both_ways("fold", replace(start, station=station))

    def starts(self, node: Node, axis: int, place: float) -> list[Mark]:
        """The first marks, for a node of a diagram in which that axis was held at `place`."""
        manifold, column = self.manifold(node.shape), node.z.size - 1 + axis
        z, crossing = np.insert(node.z, column, place), np.insert(node.tangent, column, 0)
        held = node.critical if node.kind != "fold" else None
        pins = self.pins(manifold, z, held)
        along = manifold.tangent(z, np.array([self._unit(z, axis), crossing]), pins)
        here = self.spectrum(manifold, z)
        null = here.vectors[np.abs(here.values - 1) <= 30 * NEUTRAL]
        there = self.spectrum(manifold, z + math.copysign(tol.ASIDE, 0.5 - place) * along)
        critical = node.critical / np.linalg.norm(node.critical, axis=1, keepdims=True)
        starts: list[Mark] = []
        seen: list[float] = []
        for value, vector in zip(there.values, there.vectors, strict=True):
            direction = vector * there.root
            belongs = np.linalg.norm(critical @ direction) > 0.5 * np.linalg.norm(direction)
            if not belongs or np.linalg.norm(null @ vector) < 0.7:
                continue
            if all(abs(value - other) > tol.FAINT for other in seen):
                seen.append(value)
                start = self._mark(manifold, z, (along, crossing), vector, pins)
                starts.append(self._measured(start))
        return starts

    @staticmethod
    def _unit(z: np.ndarray, axis: int) -> np.ndarray:
        return np.eye(1, z.size, z.size - 2 + axis)[0]

    def _both_ways(self, kind: str, start: Mark) -> Curve:
        ahead, behind = [start], [replace(start, along=-start.along)]
        last = self._follow(kind, ahead)
        first = CLOSED if last == CLOSED else self._follow(kind, behind)
        return Curve(kind, behind[:0:-1] + ahead, [first, last])

    def _follow(self, kind: str, marks: list[Mark]) -> str:
        try:
            return self._march(kind, marks)
        except (Lost, ConvergenceError):
            return "given up: the point cannot be found again, however short the step"

    def _march(self, kind: str, marks: list[Mark]) -> str:
        h, a = _FIRST, marks[0]
        for _ in range(_MOST_STEPS):
            edge = float(a.along[-1] > 0)
            if abs(a.z[-1] - edge) < tol.CORRECTED or not -_BEYOND < a.z[-2] < 1 + _BEYOND:
                return RANGE
            if h < _SHORTEST:
                raise Lost
            nearing = len(marks) > 1 and marks[-2].sample.amplitude > a.sample.amplitude
            if self.family.shifts and nearing and not a.sample.flat:
                if a.sample.amplitude < _NEARLY_FLAT and len(marks) > 2:
                    marks.append(self._extrapolated(marks[-3:]))
                    return BRANCH_POINT
                h = min(h, a.sample.amplitude / 2)
            b = self._step(kind, a, h)
            reverses = b is not None and b.along[-1] * a.along[-1] < 0
            if b is None or reverses and h > 2 * tol.ASIDE:
                h /= 2
                continue
            manifold = self.manifold(a.shape)
            shape = self.shape_for(manifold, b.z)
            if math.prod(shape) > math.prod(a.shape):
                a = self._moved(kind, a, shape)
                continue
            if end := self._repeats(kind, b, marks):
                return end
            marks.append(a := b)
            axis = self.axes[1]
            self.team.progress(f"on a locus at {axis.name} = {axis.value(a.z[-1]):.4g}")
            h = min(_LONGEST * max(1, abs(a.z[-2])), 1.5 * h)
        return f"given up: it has not ended after {_MOST_STEPS} steps"

    def _step(self, kind: str, a: Mark, h: float) -> Mark | None:
        """The next mark: h along the curve, or at the next station if that comes first."""
        rate = a.along[-1]
        ahead = [((t - a.z[-1]) / rate, i) for i, t in enumerate(self.places) if rate]
        ahead = [(distance, i) for distance, i in ahead if distance > 0 and i != a.station]
        distance, station = min(ahead, default=(math.inf, -1))
        if distance <= 1.2 * h:
            b = self._at(kind, a, a.z + distance * a.along, self.places[station])
            return b and replace(b, z=np.r_[b.z[:-1], self.places[station]], station=station)
        b = self._settle(kind, a, a.z + h * a.along, a.along, a.crossing, h)
        if b is not None and any((t - a.z[-1]) * (t - b.z[-1]) < 0 for t in self.places):
            return None  # the curve bent past a station
        return b

    def _at(
        self, kind: str, a: Mark, start: np.ndarray, place: float, axis: int = 1
    ) -> Mark | None:
        """The mark near `start` with that coordinate on an axis."""
        level = a.crossing - a.crossing[axis - 2] / a.along[axis - 2] * a.along
        start[axis - 2] = place
        reach = np.linalg.norm((start - a.z) * self.manifold(a.shape).metric(a.z))
        return self._settle(kind, a, start, self._unit(start, axis), level, float(reach))

    def _settle(
        self, kind: str, a: Mark, start: np.ndarray, normal: np.ndarray, move: np.ndarray, h: float
    ) -> Mark | None:
        """From `start`, along `move` to where the eigenvalue is 1, by the secant method."""
        manifold = self.manifold(a.shape)
        metric, leeway = manifold.metric(a.z), h / 3 + tol.EXTRAPOLATED
        try:
            pins = self._held(kind, manifold, a, start)
            s, z, slope, last = 0.0, start, a.slope, None
            for _ in range(12):
                corrected = manifold.correct(z, np.array([normal, move]), pins)
                if corrected is None or np.linalg.norm((corrected[0] - z) * metric) > leeway:
                    return None
                z = corrected[0]
                excess, vector = self._excess(manifold, z, a.vector)
                if last is not None and excess != last[1]:
                    slope = (excess - last[1]) / (s - last[0])
                change, last = -excess / slope, (s, excess)
                if self._is_level(a, excess, change):
                    break
                if abs(s + change) > 0.5 * h + tol.EXTRAPOLATED:
                    return None
                s, z = s + change, z + change * move
            else:
                return None
            b = self._mark(manifold, z, (a.along, a.crossing), vector, pins)
        except InputError as error:
            if error.__cause__ is not None:
                raise  # a fault in the user's own code, and no value out of bounds
            return None
        return self._measured(b) if (b.along * metric) @ (a.along * metric) > 0.9 else None

    def _measured(self, mark: Mark) -> Mark:
        manifold = self.manifold(mark.shape)
        for sample in filter(None, (mark.sample, mark.partner)):
            found = self.spectrum(manifold, np.r_[sample.u.ravel(), mark.place])
            sample.take(found)
            sample.unstable, sample.eigenvalues = None, tuple(found.values.tolist())
        return mark

    def _is_level(self, a: Mark, excess: float, change: float) -> bool:
        return min(abs(excess) - a.sample.tail**1.5, abs(change) / 10) < tol.CORRECTED

    def _excess(
        self, manifold: Manifold, z: np.ndarray, vector: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """How far above 1 the eigenvalue that continues `vector` is, and its eigenvector."""
        found = self.spectrum(manifold, z)
        place = followed(found, vector)
        return found.values[place] - 1, found.vectors[place]

    def _mark(
        self, manifold: Manifold, z: np.ndarray, sides: Any, vector: np.ndarray, pins: np.ndarray
    ) -> Mark:
        """The mark at z, with its two directions on the `sides` given."""
        (along, crossing), metric = sides, manifold.metric(z)
        first = manifold.tangent(z, np.array([along, crossing]), pins)
        second = manifold.tangent(z, np.array([crossing, first]), pins)
        level = self._excess(manifold, z, vector)[0]
        rates = []
        for direction in (first, second):
            # Towards the middle of the ranges, outside which the model may make no sense.
            h = math.copysign(_DIFFERENCE, direction[-2:] @ (0.5 - z[-2:]))
            rates.append((self._excess(manifold, z + h * direction, vector)[0] - level) / h)
        slope = math.hypot(*rates)
        if not 0 < slope < math.inf:
            raise Lost
        tangent = (rates[1] * first - rates[0] * second) / slope
        tangent *= math.copysign(1, (tangent * metric) @ (along * metric))
        steepest = (rates[0] * first + rates[1] * second) / slope
        sample = self.sample(manifold, z)
        return Mark(sample, z, tangent, steepest, slope, vector)

    def _held(self, kind: str, manifold: Manifold, a: Mark, z: np.ndarray) -> np.ndarray:
        """The pins: at a branch point, the critical modes too, or the state could slip off."""
        found = self.spectrum(manifold, a.z)
        neutral = np.abs(found.values - 1) <= NEUTRAL
        if kind == "fold":
            neutral[followed(found, a.vector)] = False
        return self.pins(manifold, z, found.modes(neutral))

    def _moved(self, kind: str, a: Mark, shape: tuple[int, ...]) -> Mark:
        move = partial(self.regrid, old=a.sample, new=shape)
        z, along, crossing, vector = map(move, (a.z, a.along, a.crossing, a.vector))
        sample = replace(a.sample, u=self.manifold(shape).field(z))
        return Mark(sample, z, along, crossing, a.slope, vector / np.linalg.norm(vector), a.station)

    def _repeats(self, kind: str, b: Mark, marks: list[Mark]) -> str:
        """Why to stop, if b is on the curve so far: it has closed, or begun to mirror itself."""
        for count, (c, d) in enumerate(zip(marks, marks[1:], strict=False)):
            if (c.z[-1] - b.z[-1]) * (d.z[-1] - b.z[-1]) > 0 or c.z[-1] == d.z[-1]:
                continue
            share = (b.z[-1] - c.z[-1]) / (d.z[-1] - c.z[-1])
            if abs(c.z[-2] + share * (d.z[-2] - c.z[-2]) - b.z[-2]) > tol.NEAR:
                continue
            start = c.z + share * (self.regrid(d.z, d.sample, c.shape) - c.z)
            twin = self._at(kind, c, start, b.z[-1]) if share > tol.SAME_VALUE else c
            if twin is not None and self.family.close(twin.sample, b.sample):
                if count == 0 and len(marks) > 10:
                    marks.append(marks[0])
                    return CLOSED
                return BRANCH_POINT
        return ""

    def _extrapolated(self, marks: list[Mark]) -> Mark:
        """To amplitude 0, by a parabola through three marks."""
        last, amplitudes = marks[-1], [mark.sample.amplitude for mark in marks]
        place = np.polyfit(amplitudes, [mark.z[-2:] for mark in marks], 2)[-1]
        z = np.r_[(last.sample.u - last.sample.ripple).ravel(), place]
        manifold = self.manifold(last.shape)
        near = [i for i, t in enumerate(self.places) if abs(t - place[1]) < tol.EXTRAPOLATED]
        sample = self.sample(manifold, z)
        return self._measured(replace(last, sample=sample, z=z, station=near[0] if near else -1))

    def describe(self, mark: Mark) -> dict[str, Any]:
        first, second = (axis.value(t) for axis, t in zip(self.axes, mark.z[-2:], strict=True))
        second = self.stations[mark.station] if mark.station >= 0 else second
        distance = mark.sample.measures["distance"]
        return {"parameter": first, "parameter2": second, "distance": distance}
