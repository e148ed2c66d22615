"""From a solved field to the record of a state: its numbers, its stability, and any warnings."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fpdist.errors import ConvergenceError, InputError, SingularError
from fpdist.jobs.run import Run
from fpdist.models.problem import Model
from fpdist.results.records import State
from fpdist.solvers.spectrum import Spectrum, spectrum
from fpdist.space import memory
from fpdist.space.layout import SMALL, Shape
from fpdist.space.resolution import Tail
from fpdist.space.torus import centred
from fpdist.space.transform import resample
from fpdist.states import grids
from fpdist.states.grids import Solved, points
from fpdist.states.identity import Sample

# The tail that settles eigenvalues, by dimension (their error is about its square),
_FOR_EIGENVALUES = {1: 1e-8, 2: 1e-5, 3: 1e-5}
# and how many below 1 are listed.
_LISTED = 4
# Where that takes a large grid, this tail will do, unless an eigenvalue is then this close to 1.
_IF_LARGE, _IN_DOUBT = 3e-3, 2e-4


def too_coarse(run: Run, found: Tail) -> bool:
    """The last modes measure the error best, but a pattern that repeats may have none there."""
    return found.size > 1e-4 or found.last > max(1e-8, run.settings.tol)


def stability(run: Run, solved: Solved, count_only: bool = False) -> tuple[Spectrum, Model]:
    """The spectrum of a state, and the model on the grid that it was computed on.

    That is the smallest grid that resolves both the state and every mode that might be unstable.
    """
    exact = solved.tail.enough(_FOR_EIGENVALUES[solved.model.dim])
    if math.prod(exact) > SMALL and not solved.tail.algebraic:
        found, model = _spectrum_within(run, solved, solved.tail.enough(_IF_LARGE), count_only)
        if model.grid.size >= math.prod(exact) or (np.abs(found.values - 1) > _IN_DOUBT).all():
            return found, model
    return _spectrum_within(run, solved, exact, count_only)


def _spectrum_within(
    run: Run, solved: Solved, enough: Shape, count_only: bool
) -> tuple[Spectrum, Model]:
    model, u = solved.model, solved.u
    if count_only or not too_coarse(run, solved.tail):
        most = max(model.grid.size, grids.ROUGHLY.most[model.dim])
        for modes in (model.leading_modes, model.active_modes):
            if math.prod(shape := tuple(map(max, enough, grids.carrying(modes(u))))) <= most:
                break
        if math.prod(shape) > most:
            run.warn(
                "the kernel's symbol decays so slowly that modes beyond the grid may be unstable: "
                "the Morse index counts those on the grid."
            )
        elif shape != solved.shape:
            model = grids.on_grid(run, model, shape)
            u = resample(u, solved.model.grid, model.grid)
    try:
        memory.require(model.grid, memory.FOR_EIGENVALUES)
    except InputError as error:  # the state itself did fit, and must not be lost
        raise ConvergenceError(f"the stability is not known. For eigenvalues, {error}") from None
    if solved.tail.algebraic and model.grid.min(u) <= 0:
        model = model.softened(max(model.grid.shape))  # or one grid point at the edge dominates
    return spectrum(
        model, u, run.symmetry.shifts, 1 if count_only else _LISTED, not count_only
    ), model


def _stability_entries(run: Run, solved: Solved | None) -> dict[str, Any]:
    entries: dict[str, Any] = dict.fromkeys(("morse_index", "neutral", "stable", "eigenvalues"))
    if solved is None or not run.settings.stability:
        return entries | {"eigenvalues": []}
    try:
        found = stability(run, solved)[0]
    except ConvergenceError as error:
        run.warn(str(error), incomplete=True)
        return entries | {"eigenvalues": []}
    stable = found.morse_index == 0 if run.model.gradient_flow else None
    # DT is compact: beyond any grid there are eigenvalues as close to 0 as one likes.
    values = (found.morse_index, found.neutral, stable, np.maximum(found.values, 0))
    return dict(zip(entries, values, strict=True))


def _check_resolution(run: Run, solved: Solved, name: str) -> None:
    size, where = solved.tail.size, f"{points(solved.shape)} points"
    automatic = run.settings.n is None
    if automatic and size > grids.exactly(run).level and solved.tail.algebraic:
        run.warn(
            f"{name} has a kink (the edge of its support, a wall, or one in the model's "
            f"functions), so it converges slowly in n. The automatic grid stopped at {where}, "
            f"with an accuracy of about {max(solved.change or 0, size):.0e}; set -n for more.",
            "a kink",
        )
    elif too_coarse(run, solved.tail):
        remedy = "Set a larger -n." if automatic else "Raise -n, or leave it out."
        run.warn(
            f"the grid of {where} is too coarse for {name}: the tail of its spectrum is "
            f"{size:.1e}, so it is under-resolved. {remedy}",
            "too coarse a grid",
        )


def record(
    run: Run, solved: Solved, resolving: Solved | None, number: int = 0, branch: int | None = None
) -> State:
    """`resolving` is the same state on the grid to take its stability from; None if the field is
    not stationary."""
    model, u = solved.model, solved.u
    if resolving is not None:
        _check_resolution(run, solved, "the state" if run.command == "solve" else f"state {number}")
    for remark in model.remarks(u):
        run.warn(remark, "several pieces")
    entries = {
        "id": number,
        "parameters": model.values,
        "n": solved.shape,
        "residual": solved.error,
        "tail": solved.tail.size,
        **model.describe(u),
        **_stability_entries(run, resolving),
        "branch": branch,
    }
    return State(entries, model.fields(u))


def finished(
    run: Run, model: Model, sample: Sample, number: int, branch: int | None = None
) -> State | None:
    """A state of a search or a branch: centred, solved to the full tolerance, and recorded."""
    u = sample.u
    if run.symmetry.shifts and sample.tail <= grids.ROUGHLY.level:
        u = centred(u)
    bound = model.on(u.shape)
    u, outcome = run.solver.state(bound, np.array(u), near=True, final=False)
    try:
        if not outcome.converged:
            raise grids.no_convergence(bound, outcome)
        resolving = grids.resolved(run, Solved(bound, u, outcome.error), grids.exactly(run))
        return record(run, grids.as_asked(run, resolving), resolving, number, branch)
    except (ConvergenceError, SingularError) as error:
        distance = sample.measures["distance"]
        run.warn(f"the state at distance {distance:.6g} is left out: {error}", incomplete=True)
        return None


def by_energy(sample: Sample) -> tuple[float, ...]:
    """The order of a table of states. Mirror images, which tie, go by their other numbers."""
    rest = [v for k, v in sample.measures.items() if k not in ("free_energy", "distance")]
    keys = (sample.measures["free_energy"] or 0, -sample.measures["distance"], *rest)
    return tuple(round(key, 7) for key in keys)
