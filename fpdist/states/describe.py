"""From a solved field to the record of a state: its numbers, its stability, and any warnings."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from fpdist.errors import ConvergenceError, InputError
from fpdist.models.problem import Problem
from fpdist.results.records import StateRecord
from fpdist.solvers import petsc
from fpdist.solvers.bloch import bloch_spectrum
from fpdist.solvers.rates import rates
from fpdist.solvers.spectrum import continued, spectrum
from fpdist.solvers.stability import NEUTRAL, Stability
from fpdist.space import memory
from fpdist.space.layout import SMALL, Shape
from fpdist.space.resolution import Tail
from fpdist.states import grids
from fpdist.states.context import Context
from fpdist.states.grids import Solution, points

# The tail that settles eigenvalues, by dimension (their error is about its square),
_FOR_EIGENVALUES = {1: 1e-8, 2: 1e-5, 3: 1e-5}
# and how many below 1 are listed.
_LISTED = 4
# Where that takes a large grid, this tail will do, unless an eigenvalue is then this close to 1.
_IF_LARGE, _IN_DOUBT = 3e-3, 2e-4
# The error of an eigenvalue of a state with a kink, over its tail; and at most.
_NOISE_PER_TAIL, _MOST_NOISE = 20.0, 0.02
_FOR_BLOCKS = (2**14, 2**22)  # points: where blocks gain, and what every rank can hold
_PER_CHANGE = 3.0  # a first-order error is three times its change on 1.5 times the points


def too_coarse(context: Context, found: Tail) -> bool:
    """The last modes measure the error best, but a pattern that repeats may have none there."""
    return found.size > grids.COARSE or found.last > max(grids.ACCURATE, context.solver.tol)


def stability(
    context: Context, solved: Solution, count_only: bool = False
) -> tuple[Stability, Problem]:
    """The spectrum of a state, and the problem on the grid that it was computed on.

    That is the smallest grid that resolves both the state and every mode that might be unstable.
    """
    exact = solved.enough(_FOR_EIGENVALUES[solved.equation.dim])
    if (by_blocks := _by_blocks(context, solved)) and not (count_only and by_blocks.morse_index):
        return by_blocks, solved.equation  # a descent needs eigenvectors only to leave a saddle
    within = partial(_spectrum_within, context, solved, count_only=count_only)
    if math.prod(exact) > SMALL and not solved.tail.algebraic:
        found, problem = within(solved.enough(_IF_LARGE))
        if problem.grid.size >= math.prod(exact) or (np.abs(found.values - 1) > _IN_DOUBT).all():
            return found, problem
    found, problem = within(exact)
    found.noise = _grid_errors(context, solved, found, count_only)
    return found, problem


def _by_blocks(context: Context, solved: Solution) -> Stability | None:
    problem, u = solved.equation, solved.u
    if problem.dim == 1 or problem.opaque or not problem.symmetry.shifts:
        return None
    if solved.tail.size > _FOR_EIGENVALUES[1] or petsc.eigensolver_options():
        return None
    shape = solved.enough(_FOR_EIGENVALUES[1])
    if not _FOR_BLOCKS[0] < math.prod(shape) <= _FOR_BLOCKS[1] or any(problem.far_modes(u)):
        return None
    shape = tuple(map(max, shape, grids.carrying(problem.leading_modes(u))))
    whole = problem.on(shape)
    return bloch_spectrum(whole, whole.grid.resampled(u, problem.grid), _LISTED)


def _grid_errors(context: Context, solved: Solution, found: Stability, count_only: bool) -> Any:
    """What other grids change in each eigenvalue, if that might take one across 1."""
    kinked = solved.tail.algebraic and solved.tail.size > _FOR_EIGENVALUES[1]
    gaps, errors = np.abs(found.values - 1), np.zeros(len(found.values))
    doubt = _MOST_NOISE if kinked else min(_MOST_NOISE, _NOISE_PER_TAIL * solved.tail.size)
    if not ((gaps > NEUTRAL) & (gaps < doubt)).any():
        return 0.0
    for ratio in (
        (1.25, 1.5) if 1.5**solved.equation.dim * solved.equation.grid.size <= SMALL else (0.6, 0.8)
    ):
        shape = tuple(2 * round(ratio * n / 2) for n in solved.shape)
        target = grids.on_grid(context, solved.equation, shape)
        other = Solution(target, target.lift(solved.equation, solved.u), math.inf)
        with suppress(ConvergenceError):  # parts that slide have no place of rest there
            other = grids.carried(context, solved, target)
        with suppress(ConvergenceError):
            values = _spectrum_within(context, other, shape, count_only)[0].values[: len(errors)]
            change = np.abs(values - found.values[: len(values)])
            errors[: len(values)] = np.maximum(errors[: len(values)], change)
    return np.minimum(doubt, _PER_CHANGE * errors)


def _spectrum_within(
    context: Context, solved: Solution, enough: Shape, count_only: bool
) -> tuple[Stability, Problem]:
    problem, u = solved.equation, solved.u
    if count_only or not too_coarse(context, solved.tail):
        most = max(problem.grid.size, grids.ROUGHLY.most[problem.dim])
        if any(far := problem.far_modes(u)):
            enough = tuple(map(max, enough, grids.carrying(far)))
            if math.prod(enough) > (most := max(most, SMALL)):
                raise ConvergenceError(
                    f"waves as short as the mode {max(far)} are unstable, and no grid that holds "
                    "them is within reach, so the Morse index is not known. Lower -length."
                )
        for modes in (problem.leading_modes, problem.active_modes):
            if math.prod(shape := tuple(map(max, enough, grids.carrying(modes(u))))) <= most:
                break
        if math.prod(shape) > most:
            context.team.warn(
                "the kernel's symbol decays so slowly that modes beyond the grid may be unstable: "
                "the Morse index counts those on the grid."
            )
        elif shape != solved.shape:
            problem = grids.on_grid(context, problem, shape)
            u = problem.grid.resampled(u, solved.equation.grid)
    try:
        context.require(problem.grid, memory.FOR_EIGENVALUES)
    except InputError as error:  # the state itself did fit, and must not be lost
        raise ConvergenceError(f"the stability is not known. For eigenvalues, {error}") from None
    if solved.tail.algebraic and problem.grid.min(u) <= 0:
        problem = problem.softened(max(problem.grid.shape))  # or one point at the edge dominates
    return spectrum(problem, u, 1 if count_only else _LISTED, not count_only), problem


def rough_spectrum(
    problem: Problem, u: np.ndarray, near: np.ndarray | None = None, residual: float = 0.0
) -> Stability:
    """The eigenvalues near and above 1. With a kink in the state they jitter as it moves."""
    found = (
        spectrum(problem, u, 3, False) if near is None else continued(problem, u, near, residual)
    )
    size = problem.tail(u).rough
    if size > grids.ROUGHLY.level:
        found.noise = min(_MOST_NOISE, _NOISE_PER_TAIL * size * problem.jitter)
    return found


def stability_entries(context: Context, solved: Solution | None) -> dict[str, Any]:
    entries: dict[str, Any] = dict.fromkeys(("morse_index", "neutral", "stable", "eigenvalues"))
    if solved is None or not context.stability:
        return entries | {"eigenvalues": []}
    try:
        found = stability(context, solved)[0]
    except ConvergenceError as error:
        context.team.warn(str(error), incomplete=True)
        return entries | {"eigenvalues": []}
    stable = found.morse_index == 0 if solved.equation.gradient_flow else None
    # DT is compact: beyond any grid there are eigenvalues as close to 0 as one likes.
    counted = found
    if solved.equation.needs_growth_rates and (growth := rates(solved.equation, solved.u)):
        counted, stable = growth, growth.morse_index == 0
    values = (counted.morse_index, counted.neutral, stable, np.maximum(found.values, 0))
    return dict(zip(entries, values, strict=True))


def _check_resolution(context: Context, solved: Solution, name: str) -> None:
    size, where = solved.tail.size, f"{points(solved.shape)} points"
    automatic = context.n is None
    if automatic and size > grids.exactly(context).level and solved.tail.algebraic:
        context.team.warn(
            f"{name} has a kink (the edge of its support, a wall, or one in the model's "
            f"functions), so it converges slowly in n. The automatic grid stopped at {where}, "
            f"with an accuracy of about {max(solved.change or 0, size):.0e}; set -n for more.",
            "a kink",
        )
    elif too_coarse(context, solved.tail):
        sign = f"the tail of its spectrum is {size:.1e}"
        if solved.tail.hidden:
            sign = f"a finer one changes the map by {solved.tail.hidden:.1e}"
        remedy = "Set a larger -n." if automatic else "Raise -n, or leave it out."
        context.team.warn(
            f"the grid of {where} is too coarse for {name}: {sign}, so it is under-resolved. "
            + remedy,
            "too coarse a grid",
        )


def record(
    context: Context,
    solved: Solution,
    resolving: Solution | None,
    number: int | None = None,
    later: bool = False,
) -> StateRecord:
    """`resolving` is the same state on the grid to take its stability from; None if the field is
    not stationary. With `later`, the stability is left open."""
    problem, u = solved.equation, solved.u
    if resolving is not None:
        _check_resolution(context, solved, "the state" if number is None else f"state {number}")
    for remark in problem.remarks(u):
        context.team.warn(remark, "several pieces")
    entries = {"id": number or 0, "parameters": problem.values, "n": solved.shape}
    entries |= {"residual": solved.error, "tail": solved.tail.size, **problem.describe(u)}
    entries |= {**stability_entries(context, None if later else resolving), "branch": None}
    return StateRecord(entries, problem.fields(u))
