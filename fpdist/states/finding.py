"""The distinct states that many guesses lead to."""

from dataclasses import replace
from functools import partial

import numpy as np

from fpdist.errors import ConvergenceError, SingularError
from fpdist.models.problem import Problem
from fpdist.models.sliding import centred
from fpdist.solvers.newton import STALLED, Effort
from fpdist.solvers.relaxation import relax
from fpdist.space.resolution import next_size
from fpdist.states import grids
from fpdist.states.context import Context
from fpdist.states.describe import rough_spectrum
from fpdist.states.identity import Sample, same
from fpdist.states.starts import Starts

TRIES = {1: 240, 2: 120, 3: 40}
# Where the number of guesses is left open, it grows with the highest mode that matters.
_FEWEST, _EACH_MODE = 16, 8
# States are deflated once they are known from an earlier wave of this many guesses. It is no
# function of the number of ranks, so that the result is none either.
_WAVE = 40
_BRIEF = Effort(steps=30, krylov=60, patience=5)
_DEFLATED = Effort(steps=15, krylov=60, patience=2)
# Every so many guesses relax first, which leads to the stable states.
_RELAX_EVERY = 10
_ROUGH = 1e-3  # a guess's tail, residual or distance from a state: Newton's method does the rest


def distinct_states(
    context: Context, problem: Problem, tries: int | None, name: str, known: list[Sample]
) -> str:
    """Add to `known` the states of `model` that it does not hold yet.

    Returns why the model refused what some guess led to, if it did.
    """
    refusal = ""
    problem = grids.for_exploring(problem)
    shape = context.fixed or _search_shape(problem)
    bound = problem.on(shape)
    modes = bound.active_modes(bound.start())
    starts = Starts(bound, modes, context.seed)
    tries = tries or min(_FEWEST + _EACH_MODE * sum(modes), 2 * TRIES[problem.dim] // 3)
    for first in range(0, tries, _WAVE):
        # With shifts, a state is a whole family of fields; deflating one of them achieves nothing.
        single = [s for s in known if s.flat or not (problem.symmetry.shifts or s.slides)]
        avoid = [problem.domain.regridded(sample.u, shape) for sample in single]
        numbers = range(first, min(tries, first + _WAVE))
        attempt = partial(_attempt, context, bound, starts, avoid=avoid)
        for sample in context.team.deal([(f"{name}/{i}", partial(attempt, i)) for i in numbers]):
            if isinstance(sample, str):
                refusal = refusal or sample
            elif sample is not None:
                admit(problem, sample, known)
        context.team.progress(f"{name}: {numbers.stop} of {tries} tried, {len(known)} states")
    if refusal:  # a condensate may be a state that is left out; a spike is none
        collapse = refusal.startswith("collapse")
        context.team.warn(f"some guesses lead to no state: {refusal}", "no state", not collapse)
    return refusal


def admit(problem: Problem, sample: Sample, known: list[Sample]) -> int:
    """The place of a state in `known`, where it is appended if it is new."""
    for place, other in enumerate(known):
        if same(problem, sample, other):
            return place
    found = rough_spectrum(problem.on(sample.shape), sample.u)
    sample.morse_index, sample.neutral = found.morse_index, found.neutral
    for place, other in enumerate(known if sample.neutral else ()):
        if same(problem, sample, other):
            return place
    known.append(sample)
    return len(known) - 1


def _search_shape(problem: Problem) -> tuple[int, ...]:
    shape = grids.first_shape(problem)
    if problem.dim > 1:
        return shape
    # A grid that cannot hold T of a guess has states of its own, which cost time to rule out.
    bound = problem.on((max(64, shape[0]),))
    policy = grids.Policy(_ROUGH, {1: 1024}, {1: 256}, False)
    while True:
        image = bound.image(Starts(bound, (2,), 0)(1))
        finer = grids.finer(bound, image, bound.tail(image), policy)
        if finer == bound.grid.shape:
            return (next_size(finer[0]),)
        bound = problem.on(finer)


def _attempt(
    context: Context, problem: Problem, starts: Starts, number: int, avoid: list[np.ndarray]
) -> Sample | str | None:
    solver, guess = context.solver, starts(number)
    if number % _RELAX_EVERY == 2:
        relax(problem, guess, 100, _ROUGH)
    u, outcome = solver.iterate(problem, guess, _BRIEF)
    old = any(problem.rms(u - v) < _ROUGH * problem.magnitude(v) for v in avoid)
    if avoid and (old or not outcome.error < STALLED):
        u, outcome = solver.iterate(problem, guess, _DEFLATED, avoid=avoid)
    if not outcome.error < STALLED:
        return None
    u, outcome = solver.state(problem, u, _BRIEF, near=not outcome.converged, final=False)
    if not outcome.converged:
        return None
    try:
        solved = grids.Solved(problem, u, outcome.error)
        solved = grids.resolved(context, solved, replace(grids.ROUGHLY, effort=_BRIEF))
    except ConvergenceError:
        return None
    except SingularError as error:
        return str(error)
    # In the middle of a box a state has the most room to grow along its branch.
    return Sample.of(solved.problem, centred(solved.problem, solved.u, smooth=False))
