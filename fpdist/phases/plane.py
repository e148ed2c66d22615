"""The phase diagram: slices find the lines of transitions, and more are made until those join."""

from functools import partial

import numpy as np

from fpdist.continuation.family import Family
from fpdist.continuation.solutions import Solutions
from fpdist.phases.arrangement import Arrangement, Doubt, Line, join
from fpdist.phases.boundaries import EDGE, line_through, locus_of
from fpdist.phases.slices import Slice, survey

SLICES = 5
_AROUND = (0.04, 0.04, 0.012, 0.012, 0.004, 0.004)  # how far from a doubtful junction, by round
_A_ROUND = 8  # the most slices
_UNEVEN = 0.0137  # round values of a parameter often have more symmetry than their neighbours


class Plane:
    """The slices and lines that are known in a plane of two parameters."""

    def __init__(
        self, solutions: Solutions, sliced: Family, tries: int | None, most_branches: int
    ) -> None:
        """Lines are followed among the `solutions`, and slices made in the family `sliced`."""
        self.solutions, self.team = solutions, solutions.team
        coarser = Solutions(sliced, solutions.solver, solutions.team, solutions.axes)
        self._survey = partial(survey, coarser, tries=tries, most=most_branches)
        self.slices: list[Slice] = []
        self.lines: list[Line] = []

    def complete(self, count: int) -> Arrangement:
        """The diagram, from slices at `count` values of the second parameter and two more."""
        inner = np.linspace(0, 1, count)[1:-1] + _UNEVEN * SLICES / max(SLICES, count)
        wanted = [(1, float(place)) for place in (*inner, EDGE, 1 - EDGE)]
        self._add(wanted + [(0, EDGE), (0, 1 - EDGE)])
        for number, reach in enumerate(_AROUND):
            doubts = Arrangement(self.lines, self.slices).doubts
            wanted = [cut for doubt in doubts for cut in _settling(doubt, number % 2, reach)]
            self._add(wanted[:_A_ROUND])
        found = Arrangement(self.lines, self.slices)
        for cut, number in self._unexplained(self.slices):
            place = cut.point(cut.transitions[number].t)
            if all(np.linalg.norm(place - junction.place) > EDGE for junction in found.junctions):
                found.doubts.append(Doubt(place, "a transition could not be followed"))
        return found

    def _unexplained(self, slices: list[Slice]) -> list[tuple[Slice, int]]:
        """The transitions of these slices that lie on no known line."""
        seeds = [(cut, number) for cut in slices for number in range(len(cut.transitions))]
        return [seed for seed in seeds if not self._is_known(*seed)]

    def _is_known(self, cut: Slice, number: int) -> bool:
        return any(line.through(cut, cut.transitions[number]) is not None for line in self.lines)

    def _add(self, wanted: list[tuple[int, float]]) -> None:
        """Make the slices with these axes held at these places, and follow their lines."""
        made = [(cut.held, cut.place) for cut in self.slices]
        before = len(made)
        for held, place in wanted:
            is_new = all(axis != held or abs(place - other) > EDGE / 4 for axis, other in made)
            if is_new and EDGE <= place <= 1 - EDGE:
                made.append((held, place))
        new = self.team.each(f"slices from {before}", made[before:], lambda cut: self._survey(*cut))
        self.slices += new
        self._follow(self.slices[before:])

    def _follow(self, slices: list[Slice]) -> None:
        """As in Network, the outcome is that of one rank that takes the seeds in order."""
        waiting = self._unexplained(slices)
        while waiting:
            batch, waiting = waiting[: self.team.comm.size], waiting[self.team.comm.size :]
            loci = [locus_of(self.solutions, *seed) for seed in batch]
            tasks = [
                (f"line/{cut.held}/{cut.place:.9f}/{i}", partial(line_through, locus, cut, i))
                for locus, (cut, i) in zip(loci, batch, strict=True)
            ]
            for (cut, i), locus, trace in zip(batch, loci, self.team.deal(tasks), strict=True):
                if trace and len(trace.points) > 1 and not self._is_known(cut, i):
                    line = Line(trace, locus, cut.transitions[i].order)
                    for other in self.lines:
                        join(other, line)
                    self.lines.append(line)
            waiting = [seed for seed in waiting if not self._is_known(*seed)]
            self.team.progress(f"{len(self.lines)} lines of transitions")


def _settling(doubt: Doubt, turn: int, reach: float) -> list[tuple[int, float]]:
    """The slices that may settle a doubt, each as an axis and the place at which it is held."""
    if doubt.held is not None:
        return [(doubt.held, float(doubt.place[doubt.held]))]
    return [(1 - turn, float(doubt.place[1 - turn] + side * reach)) for side in (-1, 1)]
