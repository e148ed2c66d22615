"""The checks that a whole diagram passes, and the further search where one fails.

The signs of the indices have a known sum at each value, and the same sum on the two sides of
each branch point. Along a branch the index changes at special points only.
"""

from collections.abc import Iterator
from functools import partial

from fpdist.continuation import tolerances as tol
from fpdist.continuation.network import Bifurcation, Network
from fpdist.continuation.points import BRANCH_POINT, Point
from fpdist.states.audit import Verdict, undecided
from fpdist.states.coarse import CoarseState
from fpdist.states.finding import ROUNDS

_BESIDE = 0.02  # of the range: how far from a branch point its missing branch is first looked for


class Balance:
    """The verdicts on a network: at each target, and around each bifurcation."""

    def __init__(self, network: Network, tries: int | None) -> None:
        self.network, self.tries = network, tries
        self.tracer, self.family, self.team = network.tracer, network.family, network.team
        self._verdicts: dict[tuple[str, int, int], Verdict] = {}

    def restore(self) -> None:
        """Search further wherever a verdict is unbalanced, for a few rounds."""
        network, axis = self.network, self.tracer.axis
        for round in range(1, ROUNDS + 1):
            self._judge_all()
            for target, value in reversed(list(enumerate(self.tracer.targets))):
                if (verdict := self.at(target)).unbalanced:
                    name = f"further {round} at {target}"
                    network.search(value, self.tries, name, (round, verdict.lacking))
            for number, bifurcation in enumerate(list(network.bifurcations)):
                for side in (1, -1):
                    t = min(1, max(0, bifurcation.point.t + side * _BESIDE / 8 ** (round - 1)))
                    if (verdict := self.around(number)).unbalanced:
                        name = f"further {round} beside {number}, {side}"
                        network.search(axis.value(t), self.tries, name, (1, verdict.lacking))

    def _key(self, kind: str, number: int) -> tuple[str, int, int]:
        """A verdict stands until there is more to judge."""
        network = self.network
        judged = network.at(number) if kind == "at" else network.bifurcations[number].sightings
        return kind, number, len(judged)

    def _judge_all(self) -> None:
        """Work out the verdicts that are missing, on all ranks."""
        keys = [self._key("at", i) for i in range(len(self.tracer.targets))]
        keys += [self._key("around", i) for i in range(len(self.network.bifurcations))]
        keys = [key for key in keys if key not in self._verdicts]
        tasks = [(f"audit/{key}", partial(self._judge, *key[:2])) for key in keys]
        self._verdicts |= zip(keys, self.team.deal(tasks), strict=True)

    def _verdict(self, kind: str, number: int) -> Verdict:
        if (key := self._key(kind, number)) not in self._verdicts:
            self._verdicts[key] = self._judge(kind, number)
        return self._verdicts[key]

    def at(self, target: int) -> Verdict:
        """The verdict on the states at a target."""
        return self._verdict("at", target)

    def around(self, bifurcation: int) -> Verdict:
        """The verdict on the branches that meet in the bifurcation of that number."""
        return self._verdict("around", bifurcation)

    def _judge(self, kind: str, number: int) -> Verdict:
        if kind == "around":
            return self._junction(self.network.bifurcations[number])
        return self.of(number, [point.state for point in self.network.at(number)])

    def of(self, target: int, states: list[CoarseState]) -> Verdict:
        """The verdict on these states, as all those at a target."""
        value = self.tracer.targets[target]
        return self.family.audit(
            {self.tracer.axis.name: value}, states, value in self.network.refusals
        )

    def _junction(self, bifurcation: Bifurcation) -> Verdict:
        unknown = undecided("a branch has no clear index beside it")
        point = bifurcation.point
        countable = point.kind == BRANCH_POINT and not (bifurcation.locked or bifurcation.vertical)
        if not (countable and 0 <= point.t <= 1):
            return unknown
        below: list[CoarseState] = []
        above: list[CoarseState] = []
        for number, place in bifurcation.sightings:
            points = self.network.traces[number].points
            for way, onward in ((1, points[place + 1 :]), (-1, points[:place][::-1])):
                clear = next((p for p in onward if p.kind or not p.state.neutral), None)
                if clear and not clear.kind and abs(clear.tangent[-1]) > tol.FAINT:
                    # By its heading, which allows for a fold too near to be seen.
                    (above if way * clear.tangent[-1] > 0 else below).append(clear.state)
                elif onward:
                    return unknown
        return self.family.junction(below, above)

    def missing_branches(self) -> Iterator[str]:
        """A sentence for each branch point that still lacks a branch."""
        for number, bifurcation in enumerate(self.network.bifurcations):
            verdict, point = self.around(number), bifurcation.point
            if verdict.unbalanced:
                yield (
                    f"a branch is missing at the branch point at {self._where(point)}: between "
                    f"its two sides, {verdict.reason}."
                )
            elif bifurcation.stuck and verdict.imbalance is None and 0 <= point.t <= 1:
                yield (
                    f"no branch could be started from the branch point at {self._where(point)}: "
                    "Newton's method does not converge beside it."
                )

    def unexplained_changes(self) -> Iterator[str]:
        """A sentence for each change of index at no special point, which a gradient flow lacks."""
        for trace in self.network.traces:
            for a, b in zip(trace.points, trace.points[1:], strict=False):
                low, high = sorted((a.state, b.state), key=lambda state: state.morse_index)
                changes = low.morse_index + low.neutral < high.morse_index
                if changes and not (a.kind or b.kind) and 0 <= a.t <= 1:
                    yield (
                        f"the index changes from {a.state.morse_index} to {b.state.morse_index} "
                        f"near {self._where(a)}, where no special point was found."
                    )

    def _where(self, point: Point) -> str:
        place = f"{self.tracer.axis.name} = {self.tracer.value(point):.8g}"
        return f"{place} and distance {point.state.measures['distance']:.6g}"
