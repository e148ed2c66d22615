"""The states of a search or a diagram, solved to the full tolerance and listed."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fpdist.errors import ConvergenceError, SingularError
from fpdist.models.problem import Problem
from fpdist.models.sliding import centred
from fpdist.parallel.team import Aside, Team, numbered
from fpdist.results.records import StateRecord
from fpdist.states import grids
from fpdist.states.context import Context
from fpdist.states.describe import record
from fpdist.states.grids import Solution
from fpdist.states.identity import CoarseState, by_energy

_FOR_ONE = 2**15  # points: a resolved state with no more is finished faster by one rank

Finish = Callable[[Context, Problem, CoarseState, int], StateRecord | None]


def finished(
    context: Context, problem: Problem, sample: CoarseState, number: int
) -> StateRecord | None:
    """A state of a search or a branch: centred, solved to the full tolerance, and recorded."""
    bound = problem.on(sample.shape)
    u = centred(bound, sample.u, smooth=sample.tail <= grids.ROUGHLY.level)
    u, outcome = context.solver.state(bound, np.array(u), near=True, final=False)
    try:
        if not outcome.converged:
            raise grids.no_convergence(bound, outcome)
        resolving = grids.resolved(
            context, Solution(bound, u, outcome.error), grids.exactly(context)
        )
        return record(context, grids.as_asked(context, resolving), resolving, number)
    except (ConvergenceError, SingularError) as error:
        name = f"the state at distance {sample.measures['distance']:.6g} is left out"
        if (
            isinstance(error, ConvergenceError)
            and sample.neutral
            and sample.tail > grids.ROUGHLY.level
        ):
            why = "its parts all but slide, and only a coarse grid holds them in place."
            context.team.warn(f"{name}: {why}", "held by the grid")
        else:
            context.team.warn(f"{name}: {error}", incomplete=True)
        return None


def listed(
    context: Context,
    problem: Problem,
    samples: list[CoarseState],
    number: int = 0,
    finish: Finish = finished,
) -> Iterator[StateRecord | None]:
    """Numbered from `number` on. Small states go to a rank each; all ranks work on the others."""

    def alone(place: int) -> tuple[int, StateRecord | None, list[Any]]:
        team = Aside(Team())
        state = finished(replace(context, team=team), problem, samples[place], number + place)
        return number + place, state, team.heard

    small = [
        i for i, s in enumerate(samples) if s.u.size <= _FOR_ONE and s.tail <= grids.ROUGHLY.level
    ]
    if context.team.comm.size == 1 or context.n or finish is not finished:
        small = []
    ahead = dict(zip(small, context.team.share(numbered("states", small, alone)), strict=True))
    for place, sample in enumerate(samples):
        assumed, state, warnings = ahead.get(place, (None, None, []))
        if assumed != number:  # a state before it was left out, and warnings name the number
            state, warnings = finish(context, problem, sample, number), []
        for warning in warnings:
            context.team.warn(*warning)
        number += state is not None
        yield state


def tabulated(
    context: Context, problem: Problem, samples: list[CoarseState], finish: Finish = finished
) -> tuple[list[StateRecord], dict[int, int]]:
    """The records of states by rising free energy, and the number that each sample got."""
    order = sorted(range(len(samples)), key=lambda i: by_energy(samples[i]))
    found = listed(context, problem, [samples[i] for i in order], 0, finish)
    states = {i: state for i, state in zip(order, found, strict=True) if state}
    return list(states.values()), {i: state.id for i, state in states.items()}
