"""What the work on states takes from a run."""

from dataclasses import dataclass

from fpdist.parallel.team import Team
from fpdist.solvers.solver import Solver
from fpdist.space.layout import Shape


@dataclass(frozen=True)
class Context:
    solver: Solver
    team: Team
    n: Shape | None = None  # the grid that was asked for
    coarse: bool = True  # Newton's steps may be taken on other grids
    stability: bool = True
    seed: int = 0

    @property
    def fixed(self) -> Shape | None:
        """The grid of every Newton step, under -coarse 0."""
        return None if self.coarse else self.n
