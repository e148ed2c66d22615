"""A line of transitions, followed for as long as its states are stable and differ.

A continuous transition is a locus of branch points, and a discontinuous one of coexistence.
"""

import numpy as np

from fpdist.continuation.conditions import BranchPoint
from fpdist.continuation.follower import Event
from fpdist.continuation.loci import starts
from fpdist.continuation.locus import Locus
from fpdist.continuation.points import CLOSED, RANGE, LocusPoint, Lost, Trace
from fpdist.continuation.solutions import Solutions
from fpdist.errors import ConvergenceError
from fpdist.phases.coexistence import ChangesLead, Coexistence
from fpdist.phases.ends import (
    ABSORBED,
    CUSP,
    LINE,
    LOST,
    SOFT,
    Closes,
    LeavesPlane,
    LosesStability,
    Merges,
)
from fpdist.phases.slices import Slice

EDGE = 0.004  # a line that is lost this near an edge has reached it


def locus_of(solutions: Solutions, cut: Slice, number: int) -> Locus:
    """The locus that a transition of a slice lies on."""
    condition = BranchPoint if cut.branch_points[number] else Coexistence
    return Locus(condition(solutions))


def line_through(locus: Locus, cut: Slice, number: int) -> Trace[LocusPoint] | None:
    """The line through a transition of a slice, if it can be started."""

    def events() -> list[Event]:
        if cut.branch_points[number]:
            return [LeavesPlane(), LosesStability(locus), Closes(locus)]
        return [LeavesPlane(), Merges(locus), ChangesLead(locus), Closes(locus)]

    try:
        start = _start(locus, cut, number)
    except (Lost, ConvergenceError):
        return None
    if start is None:
        return None
    trace = locus.trace(start, LINE, events)
    for side in (0, -1):
        if trace.ends[side] not in (RANGE, CLOSED, SOFT, CUSP, ABSORBED):
            at_edge = np.abs(trace.points[side].place - 0.5).max() > 0.5 - EDGE
            trace.ends[side] = RANGE if at_edge else LOST
    return trace


def _start(locus: Locus, cut: Slice, number: int) -> LocusPoint | None:
    """The point of the plane at a transition of a slice."""
    solutions, transition = locus.solutions, cut.transitions[number]
    if point := cut.branch_points[number]:
        return next(iter(starts(locus, point, cut.held, cut.place)), None)
    if transition.order != 1:
        return None
    pair = sorted((transition.before, transition.after), key=lambda state: -state.amplitude)
    shape, place = tuple(map(max, *(state.shape for state in pair))), cut.point(transition.t)
    z, other = (solutions.regrid(solutions.join(state, place), state, shape) for state in pair)
    manifold = solutions.manifold(shape)
    z = solutions.solve_in_place(manifold, z)
    sides = [solutions.unit(z, cut.held), solutions.unit(z, 1 - cut.held)]
    rough = locus.start(manifold, z, sides, other[:-2], solutions.phase_conditions(manifold, z))
    return locus.near(rough, z, None)


def between(
    locus: Locus, a: LocusPoint, b: LocusPoint, place: np.ndarray, axis: int | None
) -> LocusPoint | None:
    """The point of a line at a place between two others, exactly so on that axis."""
    if np.linalg.norm(place - b.place) < np.linalg.norm(place - a.place):
        a, b = b, a
    if a.is_end:
        a, b = b, a
    heading = a.tangent[-2:]
    z = a.z + (place - a.place) @ heading / (heading @ heading) * a.tangent
    if axis is not None:
        z[axis - 2] = place[axis]
    return locus.near(a, z, axis, [b])
