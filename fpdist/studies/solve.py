"""One state: by Newton's method from a guess, or by descent to a stable one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.jobs.run import Parts, Run
from fpdist.models.mckean_vlasov import McKeanVlasov
from fpdist.models.problem import Model
from fpdist.results.arrays import read_fields, write_fields
from fpdist.results.folder import CHECKPOINT
from fpdist.results.records import State
from fpdist.solvers.growth import growth_rate as rate_on_grid
from fpdist.space.field import Field
from fpdist.space.layout import Shape
from fpdist.space.resolution import next_size
from fpdist.states import grids
from fpdist.states.descent import descend
from fpdist.states.describe import record
from fpdist.states.grids import Solved
from fpdist.states.guess import Guess, Sampled, make_guess

# With a tail above this a coarse state may be the grid's own, so the guess is tried on a finer one.
_UNTRUSTED = 2e-2
_RETRIES = 2
# A long solve saves its iterate this often, in seconds; and writing may take this share of it.
_SAVE_EVERY = 5.0
_ITERATE = "iterate.h5"
# The growth rate is extrapolated from two grids, the coarser within these bounds.
_GROWTH_POINTS = (512, 2048)


def solve(
    model: Model,
    guess: Any = None,
    *,
    guess_file: Any = None,
    state: Any = None,
    growth_rate: bool = False,
    **settings: Any,
) -> State:
    """The state that Newton's method reaches from `guess`; with none, a stable state.

    `guess` is a formula, a function of the coordinates, an array or a state. `guess_file` is a
    table, or a result folder of which `state` picks one.
    """
    own = {"guess": guess, "guess_file": guess_file, "state": state}
    run = Run("solve", model, own | {"growth_rate": bool(growth_rate)}, settings)
    start = make_guess(run.model, guess, guess_file, state, run.comm)
    if growth_rate and (model.dim > 1 or not isinstance(model, McKeanVlasov)):
        raise InputError("-growth_rate needs a gradient flow in 1D: McKean-Vlasov or Cucker-Smale.")

    def work() -> Parts:
        resolving = reach(run, start)
        solved = grids.as_asked(run, resolving)
        run.stop_clock(solved.shape)
        found = record(run, solved, resolving)
        if growth_rate:
            found["growth_rate"] = _growth_rate(run, resolving)
        return {"states": [found]}

    return run.perform(work).states[0]


def reach(run: Run, guess: Guess | None) -> Solved:
    """The state on the first grid that resolves it, or on that of -n if that is coarser."""
    asked, model = run.settings.n, run.model
    saved = _saved_iterate(run)
    if saved is not None and saved.natural:
        bound = grids.on_grid(run, model, saved.natural)
        if guess is None:
            return descend(run, bound, asked, saved.values(bound))
        return _newton(run, saved.values, bound.grid.shape)
    shape = grids.fixed_shape(run)
    if shape is None:
        shape = grids.first_shape(model)
        if guess is not None:
            shape = tuple(map(max, shape, guess.shape_needed(model, run.comm)))
        shape = tuple(map(min, shape, asked or shape))
    if guess is None:
        return descend(run, grids.on_grid(run, model, shape), asked)
    return _newton(run, guess.on, shape)


def _newton(run: Run, start: Any, shape: Shape) -> Solved:
    asked, policy = run.settings.n, grids.exactly(run)
    best, failures = None, 0
    while True:
        model = grids.on_grid(run, run.model, shape)
        u, outcome = run.solver.state(model, start(model), final=False)
        doubled = tuple(2 * n for n in shape)
        doubled = tuple(map(min, doubled, asked or doubled))
        last = doubled == shape or math.prod(doubled) > grids.ROUGHLY.most[model.dim]
        if outcome.converged:
            best = Solved(model, u, outcome.error)
            if best.tail.size <= _UNTRUSTED:
                break
            model.refuse(u, False)
        else:
            failures += 1
        if last or failures > (_RETRIES if best is None else 0):
            break
        shape = doubled
    if best is None:
        raise grids.no_convergence(model, outcome)
    return grids.resolved(run, best, policy, asked)


def _saved_iterate(run: Run) -> Sampled | None:
    """Arrange for a long solve to save its iterate, and give the one that an earlier run left."""
    folder = run.folder
    if folder is None:
        return None

    def watch(model: Model, u: np.ndarray) -> None:
        run.progress(f"Newton's method on {grids.points(model.grid.shape)} points")
        # Larger fields are saved less often, so that saving stays a small share of the time.
        if run.due(_SAVE_EVERY + model.grid.size / 1e6):
            run.checkpoint()
            fields = {"iterate": {"u": Field.on(model.grid, u)}}
            write_fields(folder.path / CHECKPOINT / _ITERATE, fields, run.comm)

    run.solver.watcher = watch
    path = folder.path / CHECKPOINT / _ITERATE
    if not (folder.resumes and run.comm.bcast(path.exists())):
        return None
    return Sampled(read_fields(path, ["iterate"])["iterate"]["u"], run.model, run.comm, False)


def _growth_rate(run: Run, solved: Solved) -> float:
    least, most = _GROWTH_POINTS
    wanted = next_size(solved.tail.enough(1e-7)[0] * 1.5)
    if wanted > most:
        run.warn(f"the growth rate is from {2 * most} points, which barely resolve the state.")
    rates = []
    for n in (size := min(most, max(least, wanted)), 2 * size):
        state = grids.carried(run, solved, solved.model.on((n,)))
        assert isinstance(state.model, McKeanVlasov)
        rates.append(rate_on_grid(state.model, state.u, run.symmetry.shifts))
    return (
        rates[1] if solved.tail.algebraic and solved.u.min() == 0 else (4 * rates[1] - rates[0]) / 3
    )
