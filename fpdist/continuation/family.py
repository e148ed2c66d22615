"""What continuation asks about the states that it follows."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from fpdist.parallel.team import Team
from fpdist.solvers.stability import Stability
from fpdist.space.layout import Shape
from fpdist.states.audit import Verdict
from fpdist.states.identity import CoarseState

States = list[CoarseState]


class Family(Protocol):
    """A shape names a resolution, and `on` gives the Equation at it, which the methods take.

    If the equation has scalar unknowns, a state's measures hold their values by name, and its
    stability is that with the scalars free, so that an eigenvalue crosses at each fold.
    """

    level: float  # a state with a greater tail is not resolved
    shifts: bool  # a pattern may pass through the uniform state into a shift of itself
    seed: int
    on: Callable[[Shape], Any]
    regridded: Callable[[np.ndarray, Shape], np.ndarray]
    symmetries: Callable[[CoarseState], list[Callable]]  # maps of fields that keep a state
    likeness: Callable[[CoarseState, np.ndarray], np.ndarray]  # equal for spaces that those relate
    junction: Callable[[States, States], Verdict]  # of a branch point's two sides
    stability: Callable[..., Stability]  # of (equation, u): the eigenvalues of DT
    tracked: Callable[..., Stability]  # the same of (equation, u, near, residual)
    growth_rates: Callable[..., Any]  # of (equation, u): the PDE's eigenvalues, if they can be had
    close: Callable[..., bool]  # of (a, b, within): whether a copy of b is that near to a
    gap: Callable[[CoarseState, CoarseState], float]  # the least `within` for which they are close
    same: Callable[[CoarseState, CoarseState], bool]  # one state, or two of a sliding family

    def state(self, equation: Any, u: np.ndarray, /) -> CoarseState:
        """The field with its measures, but without its stability."""

    def shape_for(self, equation: Any, u: np.ndarray, /) -> Shape:
        """A finer one if u needs it, a coarser one if that is ample, else its own."""

    def refuse(self, equation: Any, u: np.ndarray, /) -> None:
        """Raise InputError if an unresolved u shows that there is no state."""

    def alone(self, changes: dict, team: Team, /) -> "Family":
        """The family at other parameter values, with a team of its own."""

    def check(self, changes: dict, /) -> None:
        """Raise InputError if these parameter values make no sense."""

    def prepare(self, changes: dict, tries: int | None, name: str, /) -> None:
        """Offer the ranks what needs no known state of the search of that name."""

    def search(
        self, changes: dict, tries: int | None, name: str, known: States, further: Any = (), /
    ) -> str:
        """Add the states at these values to `known`. Returns why any was refused.

        After an imbalance, `further` holds the round and the classes that lack a state.
        """

    def audit(self, changes: dict, states: States, refused: bool, /) -> Verdict:
        """Whether these can be all the states at these values."""
