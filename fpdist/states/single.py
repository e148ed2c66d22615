"""One state, from a guess by Newton's method or else by descent, on a grid that resolves it."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from fpdist.errors import ConvergenceError
from fpdist.models.problem import Problem
from fpdist.space.layout import Shape
from fpdist.states import grids
from fpdist.states.context import Context
from fpdist.states.descent import descend
from fpdist.states.describe import stability
from fpdist.states.grids import Solution
from fpdist.states.guess import Guess

# With a tail above this a coarse state may be the grid's own, so the guess is tried on a finer one.
_UNTRUSTED = 2e-2
_RETRIES = 2
_PATTERNED = 1e-4  # a smaller relative ripple is noise, or Newton's error beside a threshold


def find_state(
    context: Context, problem: Problem, guess: Guess | None, saved: Guess | None = None
) -> Solution:
    """The state on the first grid that resolves it, or on that of -n if that is coarser.

    `saved` is the iterate at which an earlier attempt was interrupted.
    """
    asked = context.n
    if saved is not None and saved.natural:
        bound = grids.on_grid(context, problem, saved.natural)
        if guess is None:
            return descend(context, bound, asked, saved.values(bound))
        return _newton(context, problem, saved.values, bound.grid.shape)
    shape = context.fixed
    if shape is None:
        shape = grids.first_shape(problem)
        if guess is not None:
            shape = tuple(map(max, shape, guess.shape_needed(problem, context.team.comm)))
        shape = tuple(map(min, shape, asked or shape))
    if guess is None:
        return descend(context, grids.on_grid(context, problem, shape), asked)
    solved = _newton(context, problem, guess.on, shape)
    _check_fall(context, solved, guess, shape)
    return solved


def _check_fall(context: Context, solved: Solution, guess: Guess, shape: Shape) -> None:
    """Newton's method takes an unstable state as readily as a stable one."""

    def ripple(problem: Problem, u: np.ndarray) -> float:
        return (
            problem.ripple(u) / math.sqrt(problem.grid.cell * problem.size) / problem.magnitude(u)
        )

    if ripple(solved.equation, solved.u) > _PATTERNED:
        return
    start = grids.on_grid(context, solved.equation, shape)
    if ripple(start, guess.on(start)) > _PATTERNED:
        with suppress(ConvergenceError):
            if stability(context, solved, count_only=True)[0].morse_index:
                context.team.warn(
                    "the guess has a pattern, but Newton's method went from it to the uniform "
                    "state, which is unstable here. To stay on a branch take smaller steps in the "
                    "parameter, or use diagram with -at; without a guess, solve finds a stable "
                    "state."
                )


def _newton(context: Context, problem: Problem, start: Any, shape: Shape) -> Solution:
    asked, policy = context.n, grids.exactly(context)
    best, failures = None, 0
    while True:
        problem = grids.on_grid(context, problem, shape)
        u, outcome = context.solver.state(problem, start(problem), final=False)
        doubled = tuple(2 * n for n in shape)
        doubled = tuple(map(min, doubled, asked or doubled))
        last = doubled == shape or math.prod(doubled) > grids.ROUGHLY.most[problem.dim]
        if outcome.converged:
            best = Solution(problem, u, outcome.error)
            if best.tail.size <= _UNTRUSTED:
                break
            problem.refuse(u, False)
        else:
            failures += 1
        if last or failures > (_RETRIES if best is None else 0):
            break
        shape = doubled
    if best is None:
        raise grids.no_convergence(problem, outcome)
    return grids.resolved(context, best, policy, asked)
