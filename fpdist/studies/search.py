"""Every state that can be found at one set of parameters, from many guesses."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from fpdist.continuation.path import rough_spectrum
from fpdist.errors import ConvergenceError, SingularError
from fpdist.jobs.run import Parts, Run
from fpdist.models.problem import Model
from fpdist.reading.formula import whole
from fpdist.results.records import Result, State
from fpdist.solvers.newton import STALLED, Effort
from fpdist.solvers.relaxation import relax
from fpdist.space.resolution import next_size
from fpdist.space.torus import regridded
from fpdist.states import grids
from fpdist.states.describe import by_energy, finished
from fpdist.states.identity import Sample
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


def search(model: Model, *, tries: Any = None, **settings: Any) -> Result:
    """The distinct states that `tries` guesses lead to, by rising free energy."""
    tries = whole(TRIES[getattr(model, "dim", 1)] if tries is None else tries, "tries", 1)
    run = Run("search", model, {"tries": tries}, settings)

    def work() -> Parts:
        samples: list[Sample] = []
        run.snapshot = lambda: {"extras": {"found": [sample.measures for sample in samples]}}
        refusal = distinct_states(run, run.model, tries, "guesses", samples)
        if refusal and not samples:
            raise SingularError(refusal)
        if not samples:
            raise ConvergenceError(
                f"no convergence from any of the {tries} guesses. Try more -tries, a higher -tol, "
                "or solve without a guess."
            )
        return {"states": tabulated(run, samples)[0]}

    return run.perform(work)


def tabulated(run: Run, samples: list[Sample]) -> tuple[list[State], dict[int, int]]:
    """The records of states by rising free energy, and the number that each sample got."""
    states: list[State] = []
    numbers = {}
    for i in sorted(range(len(samples)), key=lambda i: by_energy(samples[i])):
        if state := finished(run, run.model, samples[i], len(states)):
            numbers[i] = state.id
            states.append(state)
    return states, numbers


def distinct_states(
    run: Run, model: Model, tries: int | None, name: str, known: list[Sample]
) -> str:
    """Add to `known` the states of `model` that it does not hold yet.

    Returns why the model refused what some guess led to, if it did.
    """
    refusal = ""
    model = grids.for_exploring(model)
    shape = grids.fixed_shape(run) or _search_shape(model)
    bound = model.on(shape)
    modes = bound.active_modes(bound.start())
    starts = Starts(bound, modes, run.settings.seed)
    tries = tries or min(_FEWEST + _EACH_MODE * sum(modes), 2 * TRIES[model.dim] // 3)
    for first in range(0, tries, _WAVE):
        # With shifts, a state is a whole family of fields; deflating one of them achieves nothing.
        avoid = [
            regridded(sample.u, shape, model.periodic)
            for sample in known
            if sample.flat or not run.symmetry.shifts
        ]
        numbers = range(first, min(tries, first + _WAVE))
        tasks = [(f"{name}/{i}", partial(_attempt, run, bound, starts, i, avoid)) for i in numbers]
        for sample in run.deal(tasks):
            if isinstance(sample, str):
                refusal = refusal or sample
            elif sample is not None:
                admit(run, model, sample, known)
        run.progress(f"{name}: {numbers.stop} of {tries} tried, {len(known)} states")
    if refusal:
        run.warn(f"some guesses lead to no state: {refusal}", "no state", incomplete=True)
    return refusal


def admit(run: Run, model: Model, sample: Sample, known: list[Sample]) -> int:
    """The place of a state in `known`, where it is appended if it is new."""
    for place, other in enumerate(known):
        if run.symmetry.same(sample, other):
            return place
    found = rough_spectrum(model.on(sample.u.shape), sample.u, run.symmetry.shifts)
    sample.morse_index, sample.neutral = found.morse_index, found.neutral
    for place, other in enumerate(known if sample.neutral else ()):
        if run.symmetry.same(sample, other):
            return place
    known.append(sample)
    return len(known) - 1


def _search_shape(model: Model) -> tuple[int, ...]:
    shape = grids.first_shape(model)
    if model.dim > 1:
        return shape
    # A grid that cannot hold T of a guess has states of its own, which cost time to rule out.
    bound = model.on((max(64, shape[0]),))
    policy = grids.Policy(1e-3, {1: 1024}, {1: 256}, False)
    while True:
        image = bound.evaluate(Starts(bound, (2,), 0)(1), bound.grid.empty())
        finer = grids.finer(bound, image, grids.tail(bound.grid, image), policy)
        if finer == bound.grid.shape:
            return (next_size(finer[0]),)
        bound = model.on(finer)


def _attempt(
    run: Run, model: Model, starts: Starts, number: int, avoid: list[np.ndarray]
) -> Sample | str | None:
    solver, guess = run.solver, starts(number)
    if number % _RELAX_EVERY == 2:
        relax(model, guess, 100, 1e-3)
    u, outcome = solver.iterate(model, guess, _BRIEF)
    old = any(model.grid.norm(u - v) < 1e-3 * model.grid.magnitude(v) for v in avoid)
    if avoid and (old or not outcome.error < STALLED):
        u, outcome = solver.iterate(model, guess, _DEFLATED, avoid=avoid)
    if not outcome.error < STALLED:
        return None
    u, outcome = solver.state(model, u, _BRIEF, near=not outcome.converged, final=False)
    if not outcome.converged:
        return None
    try:
        solved = grids.resolved(
            run, grids.Solved(model, u, outcome.error), grids.ROUGHLY, None, _BRIEF
        )
    except ConvergenceError:
        return None
    except SingularError as error:
        return str(error)
    return Sample.of(solved.model, solved.u)
