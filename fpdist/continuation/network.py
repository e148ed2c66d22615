"""All branches in a range: trace, switch at each new branch point, and search for the rest.

Seeds wait in a queue, and leave it when a new branch covers them. Free ranks trace ahead, but the
results are taken in the queue's order. A trace depends on its seed alone, so the outcome is that
of one rank.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fpdist.continuation import tolerances as tol
from fpdist.continuation.events import FINE
from fpdist.continuation.path import Lost, Node, upward
from fpdist.continuation.switching import branches_from
from fpdist.continuation.trace import CLOSED, Seed, Trace, Tracer
from fpdist.errors import ConvergenceError, SingularError
from fpdist.parallel.pool import Task
from fpdist.states.identity import CoarseState

MAX_BRANCHES = 100
# Two sightings of one special point agree to this, in the range and in the field.
_SAME_PLACE, _SAME_FIELD = 2e-5, 1e-3


@dataclass
class Special:
    node: Node  # the best sighting
    first: Node  # the first, from which its branches are started
    rung: bool = False  # on a ladder: see _is_ladder
    upright: bool = False  # a family that slides leaves it, and has no index to count
    stuck: bool = False  # no branch could be started from it
    sightings: list[tuple[int, int]] = field(default_factory=list)  # a trace, and a place in it

    @property
    def traces(self) -> set[int]:
        return {trace for trace, _ in self.sightings}


def _is_ladder(trace: Trace, level: float) -> bool:
    """Whether a mode slides on one stretch of a branch, and the states have a kink on another.

    A defect in a periodic pattern slides. A kink locks it faintly, with a sign that changes
    again and again, and each change starts a short branch, a rung. The grid pulls on the kink
    about as hard, so rungs cannot be told apart or followed to their ends.
    """
    samples = [node.sample for node in trace.nodes if not node.kind]
    smooth = [sample for sample in samples if sample.tail <= level]
    return len(smooth) < len(samples) and sum(sample.neutral > 0 for sample in smooth) >= 3


class Network:
    def __init__(self, tracer: Tracer, most_branches: int) -> None:
        self.tracer, self.most_branches = tracer, most_branches
        self.family, self.team = tracer.family, tracer.team
        self.traces: list[Trace] = []
        self.specials: list[Special] = []
        self._queue: deque[tuple[Seed, list[Task]]] = deque()  # with the halves to trace
        self._seeds = 0
        self._found: dict[int, tuple[list[Node], int]] = {}  # by station, from so many traces
        self.full = False
        self.refusals: dict[float, str] = {}  # by value: why the model refused what a guess led to

    def explore(self, searched: list[int], tries: int | None) -> None:
        """`searched` are the stations to search at, after the branch of the model's own guess."""
        tracer = self.tracer
        searches = [(tracer.stations[station], f"search {station}") for station in searched]
        with self.team.pooled():
            for value, name in searches:
                self.family.prepare({tracer.axis.name: value}, tries, name)
            self.search(tracer.stations[0], 1, "start")
            for value, name in searches:
                self.search(value, tries, name)
        if self.refusals and not self.traces:
            raise SingularError(list(self.refusals.values())[-1])
        if not self.traces:
            raise ConvergenceError(
                "no convergence: no state was found to start from. Try more -tries, another "
                "-range, or a higher -tol."
            )

    def search(self, value: float, tries: int | None, name: str, further: Any = ()) -> None:
        """Trace the branches through the new states that are found at a value."""
        if self.full:
            return
        tracer, station = self.tracer, self._station(value)
        known = [node.sample for node in self.at(station)] if station >= 0 else []
        old = len(known)
        if refusal := self.family.search({tracer.axis.name: value}, tries, name, known, further):
            self.refusals[value] = refusal
        self.follow(known[old:], value)

    def _station(self, value: float) -> int:
        return self.tracer.stations.index(value) if value in self.tracer.stations else -1

    def follow(self, samples: list[CoarseState], value: float) -> None:
        """Trace the branches through these states, and all that leave them."""
        tracer, station = self.tracer, self._station(value)
        with self.team.pooled():
            for sample in samples:
                z = np.r_[sample.u.ravel(), tracer.axis.coordinate(value)]
                self._push(Seed(Node(sample, z, upward(z), station=station)))
            while self._queue:
                self._trace(*self._queue.popleft())

    def at(self, station: int) -> list[Node]:
        """Each state at a station, once."""
        found, seen = self._found.get(station, ([], 0))
        for node in (
            n for trace in self.traces[seen:] for n in trace.nodes if n.station == station
        ):
            if not any(self.family.close(node.sample, other.sample) for other in found):
                found.append(node)
        self._found[station] = found, len(self.traces)
        return found

    def _push(self, seed: Seed) -> None:
        self._seeds += 1
        if not self._covered(seed, self.traces):
            halves: list[Task] = [
                (f"trace/{self._seeds}/{way}", partial(self.tracer.half, seed, bool(way)))
                for way in range(1 if seed.origin else 2)
            ]
            self._queue.append((seed, halves))
            # States from a search often lie on one branch.
            self.team.offer(halves, spare=seed.origin is None)

    def _drop(self, unwanted: Callable[[Seed], bool]) -> None:
        waiting, self._queue = self._queue, deque()
        for seed, halves in waiting:
            if unwanted(seed):
                self.team.withdraw(key for key, _ in halves)
            else:
                self._queue.append((seed, halves))

    def _covered(self, seed: Seed, traces: list[Trace]) -> bool:
        node = seed.node
        if node.station >= 0:
            here = [n for trace in traces for n in trace.nodes if n.station == node.station]
            return any(self.family.same(node.sample, n.sample) for n in here)
        return any(self.tracer.lies_on(seed, trace) for trace in traces)

    def _trace(self, seed: Seed, halves: list[Task]) -> None:
        team, known = self.team, len(self.specials)
        team.offer(halves)
        [trace] = team.deal(halves[:1])
        if seed.origin is None and trace.ends[1] != CLOSED:
            trace = trace.after(*team.deal(halves[1:]))
        team.withdraw(key for key, _ in halves)
        if self._is_old(trace):
            return
        if len(self.traces) >= self.most_branches:
            return self._stop(seed)
        self._add(trace)
        self._drop(lambda other: self._covered(other, [trace]))
        self._switch(known)
        team.progress(f"{len(self.traces)} branches traced, {len(self._queue)} waiting")

    def _stop(self, seed: Seed) -> None:
        self.full = True
        self._drop(lambda other: True)
        self.team.warn(
            f"the diagram stops at {self.most_branches} branches; another starts at "
            f"{self.tracer.axis.name} = {self.tracer.value(seed.node):.6g}. Raise -max_branches, "
            "or narrow -range.",
            incomplete=True,
        )

    def _is_old(self, trace: Trace) -> bool:
        """A safety net: a seed may leave its own branch for one that is known."""
        regular = [node for node in trace.nodes if not node.kind]
        marks = [node for node in regular if node.station >= 0] or regular[len(regular) // 2 :][:1]
        return bool(marks) and all(self._covered(Seed(n), self.traces) for n in marks)

    def _add(self, trace: Trace) -> None:
        self.traces.append(trace)
        for place, node in enumerate(trace.nodes):
            if not node.kind:
                continue
            # Two that follow one another on a branch are two, however near.
            before = {(len(self.traces) - 1, place - back) for back in (1, 2)}
            near = [
                s
                for s in self.specials
                if self._coincide(s.node, node) and before.isdisjoint(s.sightings)
            ]
            special = min(near, key=lambda s: abs(s.node.t - node.t), default=None)
            if special is None:
                special = Special(node, node, _is_ladder(trace, self.family.level))
                self.specials.append(special)
            elif special.node.side and not node.side:
                special.node = node  # located on the branch that passes through, and so exactly
            special.sightings.append((len(self.traces) - 1, place))
            self._join(special)

    def _join(self, special: Special) -> None:
        """Make the lines of side branches end exactly on the best sighting."""
        for number, place in special.sightings:
            nodes = self.traces[number].nodes
            if (node := nodes[place]).side:
                sample = replace(node.sample, measures=special.node.sample.measures)
                nodes[place] = replace(node, sample=sample, z=np.r_[node.z[:-1], special.node.t])

    def _coincide(self, a: Node, b: Node) -> bool:
        rough = max(a.sample.tail, b.sample.tail)
        within = _SAME_PLACE + (rough**0.5 if rough > self.family.level else 0)
        faint = any(
            n.side and n.sliding for n in (a, b)
        )  # its end is as vague as its force is weak
        near = a.kind == b.kind and abs(a.t - b.t) < within
        return near and self.family.close(a.sample, b.sample, FINE * 3 if faint else _SAME_FIELD)

    def switches(self, node: Node) -> bool:
        return node.kind == "branch_point"

    def _switch(self, first: int) -> None:
        """Queue the branches from the branch points that are new."""
        points = [(i, s.first) for i, s in enumerate(self.specials) if i >= first and not s.rung]
        points = [(i, node) for i, node in points if self.switches(node)]
        tasks = [(f"switch/{i}", partial(self._branches_from, node)) for i, node in points]
        for (number, node), seeds in zip(points, self.team.deal(tasks), strict=True):
            ahead = [seed.node for seed in seeds if seed.origin and seed.node.sample.neutral]
            self.specials[number].upright = any(
                abs(n.tangent[-1]) < tol.EXTRAPOLATED for n in ahead
            )
            self.specials[number].stuck = not (seeds or node.side and node.sliding)
            for seed in seeds:
                self._push(seed)

    def _branches_from(self, node: Node) -> list[Seed]:
        try:
            return branches_from(self.tracer, node)
        except (Lost, ConvergenceError):
            return []
