"""A problem's states on whatever grids resolve them, as continuation sees them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fpdist.models import collapse
from fpdist.models.problem import Problem
from fpdist.parallel.team import Team
from fpdist.solvers.rates import rates
from fpdist.space.layout import Shape
from fpdist.states import audit, grids, identity, isotropy
from fpdist.states.audit import Verdict
from fpdist.states.context import Context
from fpdist.states.describe import rough_spectrum
from fpdist.states.finding import Search
from fpdist.states.grids import ROUGHLY, Policy
from fpdist.states.identity import CoarseState

# A grid is left for a coarser one only if that has a tail this far below the level.
_AMPLE = 3e-2
_SUSPECT = 1e-3  # with such a tail on the finest grid, a state may be none


class GridFamily:
    def __init__(self, context: Context, problem: Problem, policy: Policy = ROUGHLY) -> None:
        self.context, self.problem, self.policy = context, problem, policy
        self.level, self.seed, self.shifts = policy.level, context.seed, problem.symmetry.shifts
        self.on: Callable = grids.for_exploring(problem).on
        self.regridded: Callable = problem.domain.regridded
        self.symmetries: Callable = partial(isotropy.symmetries, problem)
        self.likeness: Callable = partial(isotropy.likeness, problem)
        self.stability: Callable = rough_spectrum
        self.tracked: Callable = rough_spectrum
        self.growth_rates: Callable = rates
        self.junction: Callable = partial(audit.junction, problem)
        self.close: Callable = partial(identity.close, problem)
        self.gap: Callable = partial(identity.gap, problem)
        self.same: Callable = partial(identity.same, problem)
        self._prepared: dict[str, Search] = {}

    def alone(self, changes: dict, team: Team) -> "GridFamily":
        context = replace(self.context, team=team, stability=True)
        return GridFamily(context, self.problem.at(changes), self.policy)

    def check(self, changes: dict) -> None:
        self.problem.at(changes).symbol  # noqa: B018

    def prepare(self, changes: dict, tries: int | None, name: str) -> None:
        search = self._prepared[name] = Search(self.context, self.problem.at(changes), tries)
        search.offer(name)

    def search(
        self,
        changes: dict,
        tries: int | None,
        name: str,
        known: list[CoarseState],
        further: Any = (),
    ) -> str:
        search = self._prepared.pop(name, None)
        search = search or Search(self.context, self.problem.at(changes), tries)
        if further:
            search.further(name, further[0], further[1], known)
        else:
            search.first(name, known)
        return search.refusal

    def audit(self, changes: dict, samples: list[CoarseState], refused: bool) -> Verdict:
        if not self.context.stability:
            return audit.NO_STABILITY
        return audit.audit(grids.for_exploring(self.problem.at(changes)), samples, refused)

    def shape_for(self, problem: Problem, u: np.ndarray) -> Shape:
        if self.context.fixed:
            return self.context.fixed
        shape = grids.finer(problem, u, found := problem.tail(u), self.policy)
        if shape != problem.grid.shape:
            return shape
        enough = problem.enough(u, (_AMPLE * self.level) ** (1 / found.lenience))
        if enough == shape:
            return shape
        return tuple(map(min, shape, map(max, enough, grids.carrying(problem.active_modes(u)))))

    def state(self, problem: Problem, u: np.ndarray) -> CoarseState:
        sample = CoarseState.of(problem, u)
        if self.shifts and (energy := sample.measures["free_energy"]) is not None:
            uniform = np.full(u.shape, problem.grid.mean(u))
            sample.measures["relative_energy"] = energy - problem.model.free_energy(uniform)
        return sample

    def refuse(self, problem: Problem, u: np.ndarray) -> None:
        found = problem.tail(u)
        if found.size > _SUSPECT:
            problem.refuse(u, False)
        if not found.algebraic and not self.context.fixed:
            collapse.check(problem, u, finest=True)
