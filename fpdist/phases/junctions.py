"""The states at a junction, which all the lines that end there agree on."""

from contextlib import suppress

import numpy as np

from fpdist.continuation.locus import Locus
from fpdist.continuation.points import LocusPoint, Lost
from fpdist.errors import ConvergenceError
from fpdist.states.coarse import CoarseState

_SOFT = 0.05  # with an eigenvalue this near to 1, a state may be singular at the junction
_SAME = 0.3  # on its last stretch a singular state moves like a square root, but no further


def states_at(
    place: np.ndarray, origin: LocusPoint | None, locus: Locus, near: LocusPoint
) -> list[CoarseState]:
    """The states of a line at a junction, from its point `near` that.

    A regular state is solved for there. A singular one cannot be, and is taken from the `origin`:
    the end of a line at which the junction was located, if there is one.
    """
    solutions, states = locus.solutions, []
    manifold = solutions.manifold(near.shape)
    for state in near.states:
        gaps = [solutions.family.gap(state, known) for known in origin.states] if origin else []
        is_soft = any(abs(value - 1) < _SOFT for value in state.eigenvalues)
        if origin and is_soft and min(gaps) < _SAME:
            state = origin.states[int(np.argmin(gaps))]
        else:
            with suppress(Lost, ConvergenceError):
                z = solutions.solve_in_place(manifold, solutions.join(state, place))
                state = locus.measured(manifold, z)
        states.append(state)
    return states
