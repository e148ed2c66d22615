"""The checks that a whole diagram passes, and the further search where one fails.

The signs of the indices have a known sum at each value, and the same sum on the two sides of
each branch point. Along a branch the index changes at special points only.
"""

from collections.abc import Iterator
from functools import partial

from fpdist.continuation import tolerances as tol
from fpdist.continuation.network import Network, Special
from fpdist.continuation.path import Node
from fpdist.states.audit import Verdict, undecided
from fpdist.states.finding import ROUNDS
from fpdist.states.identity import CoarseState

_BESIDE = 0.02  # of the range: how far from a branch point its missing branch is first looked for


class Balance:
    def __init__(self, network: Network, tries: int | None) -> None:
        self.network, self.tries = network, tries
        self.tracer, self.family, self.team = network.tracer, network.family, network.team
        self._verdicts: dict[tuple[str, int, int], Verdict] = {}

    def restore(self) -> None:
        network, axis = self.network, self.tracer.axis
        for round in range(1, ROUNDS + 1):
            self._judge_all()
            for station, value in reversed(list(enumerate(self.tracer.stations))):
                if (verdict := self.at(station)).unbalanced:
                    name = f"further {round} at {station}"
                    network.search(value, self.tries, name, (round, verdict.lacking))
            for number, special in enumerate(list(network.specials)):
                for side in (1, -1):
                    t = min(1, max(0, special.node.t + side * _BESIDE / 8 ** (round - 1)))
                    if (verdict := self.around(number)).unbalanced:
                        name = f"further {round} beside {number}, {side}"
                        network.search(axis.value(t), self.tries, name, (1, verdict.lacking))

    def _key(self, kind: str, number: int) -> tuple[str, int, int]:
        """A verdict stands until there is more to judge."""
        network = self.network
        judged = network.at(number) if kind == "at" else network.specials[number].sightings
        return kind, number, len(judged)

    def _judge_all(self) -> None:
        keys = [self._key("at", i) for i in range(len(self.tracer.stations))]
        keys += [self._key("around", i) for i in range(len(self.network.specials))]
        keys = [key for key in keys if key not in self._verdicts]
        tasks = [(f"audit/{key}", partial(self._judge, *key[:2])) for key in keys]
        self._verdicts |= zip(keys, self.team.deal(tasks), strict=True)

    def _verdict(self, kind: str, number: int) -> Verdict:
        if (key := self._key(kind, number)) not in self._verdicts:
            self._verdicts[key] = self._judge(kind, number)
        return self._verdicts[key]

    def at(self, station: int) -> Verdict:
        return self._verdict("at", station)

    def around(self, special: int) -> Verdict:
        return self._verdict("around", special)

    def _judge(self, kind: str, number: int) -> Verdict:
        if kind == "around":
            return self._junction(self.network.specials[number])
        return self.of(number, [node.sample for node in self.network.at(number)])

    def of(self, station: int, samples: list[CoarseState]) -> Verdict:
        value = self.tracer.stations[station]
        return self.family.audit(
            {self.tracer.axis.name: value}, samples, value in self.network.refusals
        )

    def _junction(self, special: Special) -> Verdict:
        unknown = undecided("a branch has no clear index beside it")
        if (
            special.node.kind != "branch_point"
            or special.rung
            or special.upright
            or not 0 <= special.node.t <= 1
        ):
            return unknown
        below: list[CoarseState] = []
        above: list[CoarseState] = []
        for number, place in special.sightings:
            nodes = self.network.traces[number].nodes
            for way, onward in ((1, nodes[place + 1 :]), (-1, nodes[:place][::-1])):
                clear = next((n for n in onward if n.kind or not n.sample.neutral), None)
                if clear and not clear.kind and abs(clear.tangent[-1]) > tol.FAINT:
                    # By its heading, which allows for a fold too near to be seen.
                    (above if way * clear.tangent[-1] > 0 else below).append(clear.sample)
                elif onward:
                    return unknown
        return self.family.junction(below, above)

    def faults(self, gradient_flow: bool) -> Iterator[str]:
        """What remains, apart from the sums at the stations."""

        def where(node: Node) -> str:
            place = f"{self.tracer.axis.name} = {self.tracer.value(node):.8g}"
            return f"{place} and distance {node.sample.measures['distance']:.6g}"

        for number, special in enumerate(self.network.specials):
            if (verdict := self.around(number)).unbalanced:
                yield (
                    f"a branch is missing at the branch point at {where(special.node)}: between "
                    f"its two sides, {verdict.reason}."
                )
            elif special.stuck and verdict.imbalance is None and 0 <= special.node.t <= 1:
                yield (
                    f"no branch could be started from the branch point at {where(special.node)}: "
                    "Newton's method does not converge beside it."
                )
        # Without a gradient flow, a complex pair changes the index where no branch leaves.
        for nodes in (trace.nodes for trace in self.network.traces if gradient_flow):
            for a, b in zip(nodes, nodes[1:], strict=False):
                low, high = sorted((a.sample, b.sample), key=lambda sample: sample.morse_index)
                if (
                    not (a.kind or b.kind)
                    and low.morse_index + low.neutral < high.morse_index
                    and 0 <= a.t <= 1
                ):
                    yield (
                        f"the index changes from {a.sample.morse_index} to {b.sample.morse_index} "
                        f"near {where(a)}, where no special point was found."
                    )
