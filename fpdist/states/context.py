"""What the work on states takes from a run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpdist.models.grid_equation import GridEquation
from fpdist.parallel.team import Team
from fpdist.solvers import petsc
from fpdist.solvers.solver import Solver
from fpdist.space import memory
from fpdist.space.grid import Grid
from fpdist.space.layout import Shape


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Context:
    """The solver, the team of ranks, and the settings that concern states."""

    solver: Solver
    team: Team
    n: Shape | None = None  # the grid that was asked for
    coarse: bool = True  # Newton's steps may be taken on other grids
    stability: bool = True
    seed: int = 0
    room: float = math.inf  # the bytes that a rank may take
    keep: Callable[[Any], None] = _ignore  # may save a Solution
    # The same for a field on the way down, with its error.
    keep_unfinished: Callable[[GridEquation, np.ndarray, float], None] = _ignore
    modes: int = 0  # how many leading modes each listed state gets

    def require(self, grid: Grid, bytes_a_point: int) -> None:
        """Refuse a grid that is too large, alike on every rank."""
        memory.require(grid, bytes_a_point, self.room)
        petsc.require_indexable(grid.size)

    @property
    def fixed(self) -> Shape | None:
        """The grid of every Newton step, under -coarse 0."""
        return None if self.coarse else self.n
