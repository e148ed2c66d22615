"""The bifurcation diagram: every branch in a range, with its stability and special points."""

from dataclasses import dataclass
from typing import Any

from fpdist.continuation import tolerances as tol
from fpdist.continuation.balance import Balance
from fpdist.continuation.hopf import DRIFT, HOPF, Judged, judge
from fpdist.continuation.network import MAX_BRANCHES, Network
from fpdist.continuation.path import Lost, Node
from fpdist.continuation.trace import BRANCH_POINT, CLOSED, RANGE, Seed, Trace, Tracer
from fpdist.continuation.transitions import Transition, transitions
from fpdist.errors import ConvergenceError
from fpdist.jobs.result import Result
from fpdist.jobs.run import Parts, Run, study
from fpdist.models.model import Model, bind
from fpdist.results.records import StateRecord
from fpdist.states import grids
from fpdist.states.audit import Verdict, as_listed
from fpdist.states.family import GridFamily
from fpdist.states.identity import CoarseState, by_energy, close
from fpdist.states.listing import listed
from fpdist.states.points import Points
from fpdist.studies.plan import Plan, typical

# Detached branches are searched for at these places in the range, besides the values asked for.
# They are uneven, so as not to fall on a special point of a range with round ends.
_SEARCHED = (1.0, 0.0, 0.757, 0.513, 0.269)
_MOST_SEARCHES = 9
STORED = Node, Seed, Trace, Judged  # what the tasks of a diagram give


@study
def diagram(
    model: Model,
    param: str | None = None,
    range: Any = None,
    *,
    at: Any = None,
    tries: Any = None,
    max_branches: Any = MAX_BRANCHES,
    ordinate: str | None = None,
    **settings: Any,
) -> Result:
    """Every branch as `param` runs over `range`, with the states at the values `at`.

    `tries` guesses are made at each of a few values, for branches that touch no other; by
    default, more of them the more modes the kernel has. `ordinate` is what the picture shows.
    """
    plan = Plan(setup := bind(model), param, range, at, tries, max_branches)
    run = Run("diagram", typical(setup, plan.axis), plan.options, settings, *STORED)
    return run.perform(lambda: Diagram(run, plan, ordinate).complete())


@dataclass
class _Branch:
    trace: int
    nodes: list[Node]
    ends: list[str]
    judged: list[Judged] | None = None  # the same nodes, where the PDE gives their indices


class Diagram:
    def __init__(self, run: Run, plan: Plan, ordinate: str | None) -> None:
        self.run, self.plan, self.points = run, plan, Points(run.setup)
        self.onsets: list[tuple[int, Judged]] = []  # Hopf and drift points, with their branches
        if ordinate is not None:
            run.view["ordinate"] = self.points.ordinate(ordinate)
        axis = plan.axis
        ends = {0.0: axis.low, 1.0: axis.high}
        searched = [ends.get(t, axis.value(t)) for t in _SEARCHED] + list(plan.at)[::-1]
        stations = sorted(set(searched))
        self.searched = list(dict.fromkeys(map(stations.index, searched)))[:_MOST_SEARCHES]
        self.tracer = Tracer(GridFamily(run.context, run.setup), run.solver, run, axis, stations)
        self.network = Network(self.tracer, plan.max_branches)
        self.balance = Balance(self.network, plan.tries)
        run.view |= {"param": axis.name, "range": [axis.low, axis.high]}
        run.view["logarithmic"] = axis.logarithmic
        run.view["parameters"] = dict(run.setup.values)

    def complete(self) -> Parts:
        self.run.snapshot = lambda: self._lines(self._branches())
        with self.run.pooled():
            self.network.explore(self.searched, self.plan.tries)
            self.balance.restore()
        branches = self._branches()
        self._warn(branches)
        if self.run.setup.needs_growth_rates:
            self._ask_the_pde(branches)
        parts = self._lines(branches)
        specials, found = parts["special_points"], []
        if branches and self.run.view.gradient_flow:
            found = transitions(self.tracer, [b.nodes for b in branches])
        specials += (entries := list(map(self._transition, found)))
        specials.sort(key=lambda point: round(self.plan.axis.coordinate(point["parameter"]), 7))
        for entry, transition in zip(entries, found, strict=True):
            changes = {self.plan.axis.name: entry["parameter"]}
            self.points.entries(f"special{specials.index(entry)}", changes, transition.after)
        for number, onset in self.onsets:
            point = self._point(self.tracer.value(onset.node), onset.node.sample)
            point |= {"frequency": onset.frequency} if onset.frequency else {}
            specials.append({"kind": onset.node.kind, **point, "branches": [number]})
        verdicts = list(map(self.balance.at, range(len(self.tracer.stations))))
        states = self._states(branches, verdicts)
        self._judge(verdicts)
        entries = list(map(Verdict.entry, verdicts, self.tracer.stations))
        if not self.plan.chose_at and len(lowest := self._at(branches, 0)) > len(states):
            self.run.view["shown"] = [f"{number}:{i}" for _, number, i in lowest]
        extras = {"audit": entries}
        return parts | {"states": states, "extras": extras, "profiles": self.points.profiles}

    def _ask_the_pde(self, branches: list[_Branch]) -> None:
        def work(branch: _Branch) -> list[Judged]:
            try:
                return judge(self.tracer, branch.nodes)
            except (Lost, ConvergenceError):
                return []

        for number, judged in enumerate(self.run.each("growth rates", branches, work)):
            if not judged:
                text = f"the stability of branch {number} could not be worked out."
                self.run.warn(text, incomplete=True)
            branch = branches[number]
            branch.judged = judged or [Judged(node, False) for node in branch.nodes]
            branch.nodes = [entry.node for entry in branch.judged]
            self.onsets += [(number, e) for e in judged if e.node.kind in (HOPF, DRIFT)]
        self.onsets.sort(key=lambda pair: pair[1].node.t)
        self.run.view["settled"] = all(e.settled for b in branches for e in b.judged or ())
        if not self.run.view.settled:
            self.run.warn(
                "without a free energy, the stability of a pattern is computed only in 1D and for "
                "some dozens of species. Elsewhere the index is that of DT, which does not settle "
                "it, and Hopf points are not looked for."
            )

    def _judge(self, verdicts: list[Verdict]) -> None:
        if self.network.full:  # which says it all
            return
        for value, verdict in zip(self.tracer.stations, verdicts, strict=True):
            if verdict.unbalanced:
                where = f"{self.plan.axis.name} = {value:.8g}"
                text = f"a state is missing at {where}, or an index is wrong: {verdict.reason}."
                self.run.warn(f"{text} Try more -tries.", "an imbalance", incomplete=True)
        for fault in self.balance.faults(self.run.view.gradient_flow):
            self.run.warn(fault, "a fault in the indices", incomplete=True)

    def inside(self, node: Node) -> bool:
        return 0 <= node.t <= 1 or node.station >= 0

    def _branches(self) -> list[_Branch]:
        """The traces, cut to the range."""
        branches = []
        for number, trace in enumerate(self.network.traces):
            nodes, start = trace.nodes, 0
            for stop in [*(i for i, n in enumerate(nodes) if not self.inside(n)), len(nodes)]:
                first = trace.ends[0] if start == 0 else RANGE
                last = trace.ends[1] if stop == len(nodes) else RANGE
                lone = stop - start == 1 and not nodes[start].kind
                if stop - start > 1 or lone:
                    branches.append(_Branch(number, nodes[start:stop], [first, last]))
                start = stop + 1
        return branches

    def _point(self, parameter: float, sample: CoarseState) -> dict[str, Any]:
        changes = {self.plan.axis.name: parameter}
        return {"parameter": parameter, **self.points.measures(changes, sample)}

    def _indexed(self, name: str, node: Node) -> dict[str, Any]:
        changes = {self.plan.axis.name: (parameter := self.tracer.value(node))}
        return {"parameter": parameter, **self.points.entries(name, changes, node.sample)}

    def _transition(self, found: Transition) -> dict[str, Any]:
        parameter = self.plan.axis.value(found.t)
        before = self.points.measures({self.plan.axis.name: parameter}, found.before)
        entry = {"kind": "transition", **self._point(parameter, found.after)}
        return entry | {"branches": found.branches, "order": found.order, "before": before}

    def _lines(self, branches: list[_Branch]) -> Parts:
        self.points.profiles.clear()
        lines = []
        for number, branch in enumerate(branches):
            points = [self._indexed(f"{number}:{i}", n) for i, n in enumerate(branch.nodes)]
            for point, entry in zip(points, branch.judged or (), strict=False):
                point["stable"] = point["morse_index"] == 0 if entry.settled else None
            lines.append({"id": number, "points": points, "ends": branch.ends})
        specials = []
        for special in self.network.specials:
            node = special.node
            owners = [
                number
                for number, branch in enumerate(branches)
                if branch.trace in special.traces
                and any(n.kind and abs(n.t - node.t) < tol.ASIDE for n in branch.nodes)
            ]
            if self.inside(node):
                point = self._point(self.tracer.value(node), node.sample)
                specials.append({"kind": node.kind, **point, "branches": owners})
        return {"branches": lines, "special_points": specials}

    def _warn(self, branches: list[_Branch]) -> None:
        run, name = self.run, self.plan.axis.name
        for number, branch in enumerate(branches):
            for node, why in zip((branch.nodes[0], branch.nodes[-1]), branch.ends, strict=True):
                if why not in (RANGE, BRANCH_POINT, CLOSED):
                    where = f"{name} = {self.tracer.value(node):.8g}"
                    distance = node.sample.measures["distance"]
                    place = f"{where} and distance {distance:.6g}"
                    run.warn(f"branch {number}, at {place}, was {why}.", incomplete=True)
        rungs = [s.node for s in self.network.specials if s.rung and s.node.kind == "branch_point"]
        if places := sorted(self.tracer.value(node) for node in rungs if self.inside(node)):
            run.warn(
                f"no branch was started from the branch points at {name} = "
                f"{', '.join(f'{place:.6g}' for place in places)}. They lie on branches with a "
                "mode that all but slides, and with a kink the grid's error is as large as the "
                "force along that mode.",
                incomplete=True,
            )
        worst = max((node.sample.tail for b in branches for node in b.nodes), default=0)
        if worst > 10 * grids.ROUGHLY.level:
            cause = "the grid is too coarse for" if run.context.fixed else "there are kinks in"
            run.warn(
                f"{cause} the states along some branches (tail {worst:.0e}): special points on "
                "those are approximate."
            )

    def _at(self, branches: list[_Branch], station: int) -> list[tuple[Node, int, int]]:
        """Each state at a station once, with its branch and its place on that."""
        value = self.tracer.stations[station]
        setup = self.run.setup.at({self.plan.axis.name: value}).with_own_symmetry()
        here: list[tuple[Node, int, int]] = []
        for number, branch in enumerate(branches):
            for i, node in enumerate(branch.nodes):
                others = (other.sample for other, *_ in here)
                if node.station == station and not any(
                    close(setup, node.sample, other) for other in others
                ):
                    here.append((node, number, i))
        return sorted(here, key=lambda entry: by_energy(entry[0].sample))

    def _states(self, branches: list[_Branch], verdicts: list[Verdict]) -> list[StateRecord]:
        """Those at the values asked for, whose `verdicts` are made to fit them."""
        run = self.run
        states: list[StateRecord] = []
        for value in self.plan.at:
            station = self.tracer.stations.index(value)
            setup = run.setup.at({self.plan.axis.name: value}).with_own_symmetry()
            here = self._at(branches, station)
            kept: list[CoarseState] = []
            found = listed(run.context, setup, [node.sample for node, *_ in here], len(states))
            for (node, number, _), state in zip(here, found, strict=True):
                if state:
                    state["branch"] = number
                    states.append(state)
                    kept.append(node.sample)
                run.progress(f"{len(states)} states solved exactly")
            verdict = (
                verdicts[station] if len(kept) == len(here) else self.balance.of(station, kept)
            )
            verdicts[station] = as_listed(verdict, kept, states[len(states) - len(kept) :])
        return states
