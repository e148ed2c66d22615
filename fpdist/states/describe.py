"""From a solved field to the record of a state: its numbers, its stability, and any warnings."""

from typing import Any

import numpy as np

from fpdist.errors import ConvergenceError
from fpdist.results.records import StateRecord
from fpdist.solvers.growth import growth_rates
from fpdist.space import extremes
from fpdist.states import grids
from fpdist.states.coarse import measures
from fpdist.states.context import Context
from fpdist.states.eigenvalues import Purpose, stability
from fpdist.states.grids import Solution, points

_UNKNOWN: dict[str, Any] = {"morse_index": None, "neutral": None, "stable": None, "eigenvalues": []}


def record(
    context: Context, solution: Solution, resolving: Solution, number: int | None = None
) -> StateRecord:
    """The whole record. `resolving` is the same state on the grid to take its stability from."""
    return record_with(context, solution, number, stability_entries(context, resolving))


def record_with(
    context: Context, solution: Solution, number: int | None, entries: dict[str, Any]
) -> StateRecord:
    """The record of a state, with these `entries` for its stability. It warns of a coarse grid."""
    name = "the state" if number is None else f"state {number}"
    _check_resolution(context, solution, name)
    if error := solution.equation.map.derivative_error(solution.u):
        context.team.warn(
            f"{solution.setup.definition.title}.derivative is wrong: at {name} it differs from "
            f"differences of map by {error:.1e}. The stability is taken from the differences.",
            "a wrong derivative",
        )
    return record_of_field(context, solution, number or 0, entries)


def record_of_field(
    context: Context, solution: Solution, number: int = 0, known: dict[str, Any] | None = None
) -> StateRecord:
    """The record of any field, stationary or not, with what is `known` of its stability."""
    equation, grid, u = solution.equation, solution.equation.grid, solution.u
    for remark in equation.map.remarks(u):
        context.team.warn(remark, "several pieces")
    entries = {"id": number, "parameters": solution.setup.values, "n": solution.shape}
    entries |= {"residual": solution.error, "tail": solution.tail.size, "mass": grid.integral(u)}
    entries |= {"min": extremes.least(grid, u), "max": extremes.greatest(grid, u), "flatness": None}
    entries |= measures(equation, u) | equation.map.describe(u)
    entries |= _UNKNOWN | (known or {}) | {"branch": None}
    return StateRecord(entries, equation.map.fields(u))


def stability_entries(context: Context, solution: Solution) -> dict[str, Any]:
    """Its index, neutral modes and eigenvalues, and whether it is stable, as far as known."""
    if not context.stability:
        return {}
    try:
        counted = found = stability(context, solution, Purpose.LISTING)[0]
    except ConvergenceError as error:
        context.team.warn(str(error), incomplete=True)
        return {}
    is_settled = solution.setup.traits.gradient_flow
    if solution.setup.needs_growth_rates and (rates := growth_rates(solution.equation, solution.u)):
        counted, is_settled = rates, True
    return {
        "morse_index": counted.morse_index,
        "neutral": counted.neutral,
        "stable": counted.morse_index == 0 if is_settled else None,
        # DT is compact: beyond any grid there are eigenvalues as close to 0 as one likes.
        "eigenvalues": np.maximum(found.values, 0),
    }


def _check_resolution(context: Context, solution: Solution, name: str) -> None:
    tail, where = solution.tail, f"{points(solution.shape)} points"
    automatic = context.n is None
    if automatic and tail.size > grids.exactly(context).level and tail.algebraic:
        context.team.warn(
            f"{name} has a kink (the edge of its support, a wall, or one in the model's "
            f"functions), so it converges slowly in n. The automatic grid stopped at {where}, "
            f"with an accuracy of about {max(solution.change or 0, tail.size):.0e}; "
            "set -n for more.",
            "a kink",
        )
    elif grids.too_coarse(context, tail):
        sign = f"the tail of its spectrum is {tail.size:.1e}"
        if tail.hidden:
            sign = f"a finer one changes the map by {tail.hidden:.1e}"
        remedy = "Set a larger -n." if automatic else "Raise -n, or leave it out."
        context.team.warn(
            f"the grid of {where} is too coarse for {name}: {sign}, so it is under-resolved. "
            + remedy,
            "too coarse a grid",
        )
