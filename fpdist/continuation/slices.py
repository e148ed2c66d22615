"""One straight cut through a plane of two parameters: what has the least free energy along it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from fpdist.continuation import tolerances as tol
from fpdist.continuation.network import Network
from fpdist.continuation.path import Lost, Node, Path
from fpdist.continuation.trace import BRANCH_POINT, CLOSED, RANGE, Tracer
from fpdist.continuation.transitions import Transition, least, transitions
from fpdist.errors import ConvergenceError, SingularError
from fpdist.parallel.team import Team
from fpdist.states.identity import CoarseState

_SEARCHED = (1.0, 0.0, 0.513)
_PROBES = 6  # to the whole range


@dataclass
class Slice:
    held: int  # the axis along which it does not move
    place: float  # the coordinate on that axis
    transitions: list[Transition] = field(default_factory=list)
    nodes: list[Node | None] = field(default_factory=list)  # the branch point of each, if any
    probes: list[tuple[float, CoarseState | None]] = field(
        default_factory=list
    )  # the lowest states
    faults: list[str] = field(default_factory=list)

    def point(self, t: float) -> np.ndarray:
        return np.insert([t], self.held, self.place)


class _StableNetwork(Network):
    """The branches that have a stable state, and those that leave one."""

    def follow(self, samples: list[CoarseState], value: float) -> None:
        super().follow([s for s in samples if s.flat or not s.morse_index], value)

    def switches(self, node: Node) -> bool:
        return super().switches(node) and not node.sample.morse_index


def survey(plane: Path, held: int, place: float, tries: int | None, most: int) -> Slice:
    """It involves this rank alone."""
    team, axis, other = Team(), plane.axes[1 - held], plane.axes[held]
    family = plane.family.alone({other.name: other.value(place)}, team)
    stations = sorted(map(axis.value, _SEARCHED))
    tracer = Tracer(family, plane.solver, team, axis, stations)
    network, found = _StableNetwork(tracer, most), Slice(held, place)
    try:
        network.explore([stations.index(axis.value(t)) for t in _SEARCHED], tries)
        _compare(network, found, tries)
    except (Lost, ConvergenceError, SingularError):
        found.faults.append("its states could not be found")
    if network.full:
        found.faults.append(f"it has more than {most} branches")
    for trace in network.traces:
        for node, why in zip((trace.nodes[0], trace.nodes[-1]), trace.ends, strict=True):
            inside = 0 < node.t < 1 and not node.sample.morse_index
            if inside and why not in (RANGE, BRANCH_POINT, CLOSED):
                where = f"{axis.name} = {tracer.value(node):.6g}"
                found.faults.append(f"a stable branch, at {where}, was {why}")
    return found


def _compare(network: Network, found: Slice, tries: int | None) -> None:
    tracer = network.tracer

    def branches() -> list[list[Node]]:
        return [trace.nodes for trace in network.traces]

    # A third state is likeliest where two change places.
    changes, before = transitions(tracer, branches()), len(network.traces)
    for change in changes:
        if change.order == 1 and 0 < change.t < 1:
            network.search(tracer.axis.value(change.t), tries, "transition")
    if len(network.traces) > before:
        changes = transitions(tracer, branches())
    for change in (c for c in changes if 0 < c.t < 1):
        found.transitions.append(replace(change, before=replace(change.before, unstable=None)))
        found.nodes.append(_branch_point(network, change))
    places = list(_spread([0, *(change.t for change in found.transitions), 1]))
    lowest = least(tracer, branches(), places)
    found.probes = list(zip(places, lowest, strict=True))
    if missing := [t for t, sample in found.probes if sample is None]:
        where = f"{tracer.axis.name} = {tracer.axis.value(missing[0]):.6g}"
        found.faults.append(f"no stable state was found at {where}")


def _spread(marks: list[float]) -> Iterable[float]:
    for low, high in zip(marks, marks[1:], strict=False):
        count = 1 + int(_PROBES * (high - low))
        if high - low > tol.ASIDE:
            yield from (low + (high - low) * (i + 0.5) / count for i in range(count))


def _branch_point(network: Network, change: Transition) -> Node | None:
    """At which it happens. A state that jumps has one if a family leaves it upright."""
    specials = [s for s in network.specials if change.order == 2 or s.upright]
    nodes = [s.node for s in specials if s.node.kind == "branch_point" and not s.node.side]
    near = [n for n in nodes if abs(n.t - change.t) < tol.ASIDE and not n.sample.morse_index]
    sides = change.before, change.after
    same = [n for n in near if any(network.family.close(n.sample, s, tol.NEAR) for s in sides)]
    return min(same, key=lambda node: abs(node.t - change.t), default=None)
