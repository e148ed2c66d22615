"""Following one branch by pseudo-arclength, with adaptive steps and an adaptive grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fpdist.continuation import tolerances as tol
from fpdist.continuation.events import FINE, Step
from fpdist.continuation.family import Family
from fpdist.continuation.path import Lost, Node, Path, Point, Segment, upward
from fpdist.continuation.trend import Trend
from fpdist.errors import ConvergenceError, InputError
from fpdist.parallel.team import Team
from fpdist.solvers.arclength import Axis
from fpdist.solvers.solver import Solver
from fpdist.space.layout import Shape
from fpdist.states.identity import CLOSE

# Steps are relative to the state's norm and to the range. The longest keeps pictures smooth.
LONGEST, SHORTEST = 0.06, 1e-6
# The tangent may turn by this angle in a step; more, and the corrector may have changed branch.
_TURN = 0.25
_TRUSTED = 1e-2  # a trend with a greater error gives way to the tangent and its last change
_MOST_STEPS = 3000
# Branches run this far beyond the range, so that a special point on its very end is seen.
_MARGIN = 2e-3
# A special point this close to a value asked for is at that value.
_SNAP = 1e-8
_ORBIT = 8  # nodes that show a branch to be one state's copies
_HOPELESS = 2e-2  # with such a tail on the finest grid, a state is surely the grid's own

RANGE, BRANCH_POINT, CLOSED = "range", "branch_point", "closed"


@dataclass
class Seed:
    """Where a branch starts: beside the branch point `origin`, or anywhere along it."""

    node: Node
    origin: Node | None = None
    radius: float = FINE  # from the origin


@dataclass
class Trace:
    nodes: list[Node]
    ends: list[str]  # RANGE, BRANCH_POINT, CLOSED, or why it was given up

    def after(self, backward: "Trace") -> "Trace":
        """This half of a branch, joined to the other."""
        nodes = [*map(_reversed, backward.nodes[:0:-1]), *self.nodes]
        return Trace(nodes, [backward.ends[1], self.ends[1]])


class _Stride(NamedTuple):
    a: Point  # on the grid of b
    b: Point | None  # None if the step was too long
    h: float
    effort: float = 1.0  # how near it was to too long, from 0 to 1
    shape: Shape = ()  # the grid that b asks for


def _pinned(z: np.ndarray, a: Point) -> np.ndarray:
    """z, without what it has slid from a. No corrector would stop that from growing."""
    size = a.pins.shape[1]
    z[:size] -= a.pins.dot((z - a.node.z)[:size]).dot(a.pins)
    return z


def _beyond(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """What is new in each of the rows that lie mostly in the span of the old ones."""
    shares = new.dot(old.T)
    rest = new - shares.dot(old)
    rest[(shares * shares).sum(axis=1) < 1 - _TURN**2] = 0
    return rest


def _reversed(node: Node) -> Node:
    return replace(node, tangent=-node.tangent)


class Tracer(Path):
    def __init__(
        self, family: Family, solver: Solver, team: Team, axis: Axis, stations: Sequence[float]
    ) -> None:
        """`stations` are the parameter values at which every branch is solved exactly."""
        super().__init__(family, solver, team, [axis])
        self.axis, self.stations = axis, list(stations)
        margin = max(_MARGIN, 100 * axis.difference(0.5))
        self.bounds = [self._reachable(0, -margin), self._reachable(1, margin)]
        self._started: tuple[Seed, Point] | None = None  # the two halves share it

    def _reachable(self, end: float, margin: float) -> float:
        self.family.check({self.axis.name: self.axis.value(end)})
        try:
            self.family.check({self.axis.name: self.axis.value(end + 2 * margin)})
        except InputError:
            return end
        return end + margin

    def value(self, node: Node) -> float:
        exact = node.station >= 0 and not node.kind
        return self.stations[node.station] if exact else self.axis.value(node.t)

    def half(self, seed: Seed, backward: bool = False) -> Trace:
        """The branch on one side of a seed. One that has an origin has no other side."""
        nodes: list[Node] = []
        if seed.origin is not None:
            nodes.append(replace(seed.origin, station=-1))
            self._mark(nodes[0])
        h = min(FINE / 2, 1.25 * seed.radius) if seed.origin else FINE
        end = self._follow(seed, backward, nodes, h)
        # An audit needs the unstable directions at stations, and next to special points.
        odd = [seed.origin is None, *(node.kind or node.sample.neutral for node in nodes), False]
        for node, before, after in zip(nodes, odd, odd[2:], strict=False):
            if not (before or after or node.station >= 0):
                node.sample = replace(node.sample, unstable=None)
        return Trace(nodes, [CLOSED if seed.origin is None else BRANCH_POINT, end])

    def _regular(self, node: Node) -> Node:
        """The node, or one beside it if it is a special point: those are found by passing them."""
        if not node.sample.neutral:
            return node
        inward = node.tangent * (1 if node.t < 0.5 else -1)
        try:
            a = self.point(self.manifold(node.shape), node.z, inward)
            b = self._advance(a, FINE / 2, math.inf).b
        except Lost:
            return node
        return b.node if b and b.node.sample.neutral < node.sample.neutral else node

    def _start(self, seed: Seed, backward: bool) -> Point:
        if self._started is None or self._started[0] is not seed:
            node = seed.node if seed.origin else self._regular(seed.node)
            manifold, error = self.manifold(node.shape), 0.0 if seed.origin else None
            self._started = (
                seed,
                self.point(manifold, node.z, node.tangent, node.sample.modes, error),
            )
        point = self._started[1]
        return replace(point, node=_reversed(point.node) if backward else replace(point.node))

    def _follow(self, seed: Seed, backward: bool, nodes: list[Node], h: float) -> str:
        """Append the nodes from a seed on, and say why they end."""
        try:
            a = self._start(seed, backward)
            self._append(nodes, a.node)
            return self._march(a, nodes, h)
        except Lost:
            reason = "Newton's method does not converge, however short the step"
        except (ConvergenceError, InputError) as error:
            if isinstance(error, InputError) and error.__cause__ is not None:
                raise  # a fault in the user's own code
            reason = str(error).rstrip(".")
        if all(node.kind for node in nodes):  # or the branch would have no point to be named by
            nodes.append(replace(seed.node))
        return f"given up: {reason}"

    def _march(self, a: Point, nodes: list[Node], h: float) -> str:
        fine = 2 * h  # a branch that starts with short steps may be as short
        for _ in range(_MOST_STEPS):
            outward = self.bounds[int((rate := a.node.tangent[-1]) > 0)] - a.node.t
            if abs(rate) > tol.FAINT and outward * np.sign(rate) < tol.SAME_VALUE:
                return RANGE
            if h < SHORTEST:
                raise Lost
            a, b, h, effort, shape = self._advance(a, h, outward)
            if b is None:
                h /= 2
                continue
            manifold = self.manifold(b.node.shape)
            if b.node.sample.tail > self.family.level:
                self.family.refuse(manifold.at(b.node.z), b.node.sample.u)
                if b.node.sample.tail > _HOPELESS:
                    return f"given up: {manifold.size} points do not resolve the states"
            step = Step(self, a, b)
            if (shorter := self._shorter(step, h, min(FINE, fine))) is not None:
                h = shorter
                continue
            try:
                passed = step.nodes() + ([] if step.ends else [b.node])
            except Lost:
                h /= 2
                continue
            for node in passed:
                if self._append(nodes, node, a):
                    return BRANCH_POINT if nodes[-1].kind else CLOSED
            if step.ends:
                return BRANCH_POINT
            if self._is_orbit(nodes[-_ORBIT:]):
                return CLOSED
            fine += h / 4
            self.team.progress(f"on a branch at {self.axis.name} = {self.value(b.node):.4g}")
            a = b if shape == manifold.shape else self.moved(b, shape)
            h = min(LONGEST, h * min(1.6, 0.8 / max(effort, 0.1)))
            h = max(h, FINE / 2) if step.noise else h
        return f"given up: it has not ended after {_MOST_STEPS} steps"

    def _is_orbit(self, nodes: list[Node]) -> bool:
        """Whether these are a family that slides, at the one value where the force vanishes."""
        upright = all(n.sample.neutral and abs(n.t - nodes[0].t) < tol.SAME_POINT for n in nodes)
        if not upright or len(nodes) < _ORBIT:
            return False
        first, last = nodes[0].sample, nodes[-1].sample
        moved = np.abs(self.family.regridded(last.u, first.shape) - first.u).max()
        return moved > LONGEST * first.norm and abs(last.norm / first.norm - 1) < tol.MINOR / 10

    def _advance(self, a: Point, h: float, outward: float) -> _Stride:
        roughly = h > 2 * FINE
        aim = min(1, a.spectrum.gap / (2 * tol.NEAR)) * (1 if roughly else 0.02)
        if a.rough and not roughly:  # a special point may be read off the curve through it
            tangent = self.manifold(a.node.shape).tangent(a.node.z, a.node.tangent, a.pins)
            a.node, a.rough = replace(a.node, tangent=tangent), False
        h, z, held = self._predicted(a, h, outward)
        while True:
            manifold, tangent = self.manifold(a.node.shape), a.node.tangent
            corrected = manifold.correct(z, upward(z) if held else tangent, a.pins, aim=aim)
            if corrected is None:
                return _Stride(a, None, h)
            z, metric = corrected[0], manifold.metric(a.node.z)
            # A state with a kink has a branch with corners, which no step is short enough for.
            kinked = a.node.sample.tail > self.family.level or h < 100 * SHORTEST
            allowed = 5 * _TURN if kinked else _TURN
            drift = 2 * np.linalg.norm((z - a.node.z - h * tangent) * metric) / h
            if drift > 1.5 * allowed and h * drift > tol.FAINT:
                return _Stride(a, None, h)
            if math.prod(shape := self.shape_for(manifold, z)) <= math.prod(manifold.shape):
                break
            z, a = self.regrid(z, a.node.sample, shape), self.moved(a, shape)
            z = _pinned(z, a)
        before = a.trend or Trend(np.zeros((0, z.size)), metric)
        trend = before.after(z - a.node.z, manifold.metric(z))
        heading, error = trend.tangent()
        if kinked or not error < _TRUSTED:
            heading, error = tangent + h * a.curvature, 1.0
        try:
            near = a.spectrum.vectors + h * a.drift
            b = self.point(
                manifold, z, heading, near, max(error, tol.ROUNDING) if roughly else None
            )
        except Lost:
            return _Stride(a, None, h)
        ahead = b.node.tangent * metric
        cosine = ahead @ (tangent * metric) / np.linalg.norm(ahead)
        if not kinked:
            b.curvature, b.trend = (b.node.tangent - tangent) / h, trend
            b.drift = _beyond(b.spectrum.vectors, a.spectrum.vectors) / h
        turn = math.acos(min(1.0, cosine))
        return _Stride(a, b if turn <= allowed else None, h, turn / allowed, shape)

    def _predicted(self, a: Point, h: float, outward: float) -> tuple[float, np.ndarray, bool]:
        """The step to take, where it leads, and whether the parameter is held at its bound."""
        tangent, held = a.node.tangent, False
        if h * abs(tangent[-1]) > abs(outward) and outward * tangent[-1] > 0:
            h, held = outward / tangent[-1], abs(tangent[-1]) > 0.1
        step, error = a.trend.ahead(h) if a.trend else (tangent, math.inf)
        if not error < _TRUSTED * h * h / LONGEST:
            step = h * tangent + 0.5 * h * h * a.curvature
        if held:
            step[-1] = outward
        return h, _pinned(a.node.z + step, a), held

    @staticmethod
    def _shorter(step: Step, h: float, fine: float) -> float | None:
        """The step to take instead, if this one leaves in doubt what happened."""
        if step.singular is not None and h > 1.6 * fine:
            # Stop short of the singular point, and then straddle it: on it, nothing converges.
            distance = step.singular * h
            if distance < 0.75 * fine:
                return max(2 * distance, fine / 2)
            return min(distance - fine / 2, 0.8 * distance)
        return h / 2 if step.unclear and h > (FINE if step.noise else fine / 20) else None

    def _mark(self, node: Node) -> None:
        value, within = self.axis.value(node.t), _SNAP if node.kind else tol.ROUNDING
        least = tol.MINOR * (self.axis.high - self.axis.low)
        for place, station in enumerate(self.stations):
            if abs(value - station) <= within * max(abs(station), least):
                node.station = place

    def _append(self, nodes: list[Node], node: Node, near: Point | None = None) -> bool:
        """Append a node after the stations on the way to it. True if the branch has closed."""
        self._mark(node)
        arrivals = [node]
        if nodes:
            last = nodes[-1]
            places = [
                (abs(t - last.t), place, t)
                for place, t in enumerate(map(self.axis.coordinate, self.stations))
                if min(last.t, node.t) < t < max(last.t, node.t)
                and place not in (last.station, node.station)
            ]
            segment = Segment(self, last, node, near=near) if places else None
            for _, place, t in sorted(places):
                assert segment is not None
                arrivals.insert(-1, replace(segment.node(segment.where(t))[0], station=place))
        for arrival in arrivals:
            nodes.append(arrival)
            marked = arrival.kind or arrival.station >= 0
            if marked and any(self._repeats(arrival, earlier) for earlier in nodes[:-2]):
                return True
        return False

    def _repeats(self, node: Node, earlier: Node) -> bool:
        if node.kind != earlier.kind:
            return False
        near = abs(node.t - earlier.t) < tol.SAME_POINT
        meets = near if node.kind else node.station == earlier.station >= 0
        return meets and self.family.close(node.sample, earlier.sample)

    def lies_on(self, seed: Seed, trace: Trace) -> bool:
        """Whether the state of a seed, or a copy of it, is on a branch."""
        node, sample, family = seed.node, seed.node.sample, self.family
        # Beside a point of high symmetry two branches are all but one sliding family.
        may_slide = seed.origin is None or seed.origin.sliding > 0
        for a, b in zip(trace.nodes, trace.nodes[1:], strict=False):
            slack = tol.SAME_VALUE + 10 * sample.tail
            if not min(a.t, b.t) - slack <= node.t <= max(a.t, b.t) + slack:
                continue
            low, high = sorted((a.sample.amplitude, b.sample.amplitude))
            if not low - LONGEST / 4 <= sample.amplitude <= high + LONGEST / 4:
                continue
            segment = Segment(self, a, b)
            sliding = may_slide and sample.neutral and a.sample.neutral and b.sample.neutral
            try:
                if high - low > 30 * abs(a.t - b.t):  # the parameter hardly tells the states apart
                    s = segment.where_amplitude(sample.amplitude)
                elif sliding or family.close(sample, segment.roughly_at(node.t), FINE):
                    s = segment.where(node.t)
                else:
                    continue
                other = segment.sample(s)
            except Lost:
                continue
            if (
                family.same(sample, other)
                if sliding
                else family.close(sample, other, min(CLOSE, seed.radius / 15))
            ):
                return True
        return False
