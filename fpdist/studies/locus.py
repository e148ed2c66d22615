"""A plane of two parameters: the curves of folds and branch points, and the phase diagram."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from fpdist.continuation import tolerances as tol
from fpdist.continuation.curves import Curve, Follower, Mark
from fpdist.continuation.hopf import HOPF, HopfFollower
from fpdist.continuation.network import MAX_BRANCHES
from fpdist.continuation.phases import SLICES, Phases
from fpdist.continuation.slices import Slice
from fpdist.continuation.trace import BRANCH_POINT, CLOSED, RANGE
from fpdist.continuation.transitions import Transition
from fpdist.errors import InputError
from fpdist.jobs.result import Result
from fpdist.jobs.run import Parts, Run, study
from fpdist.models.model import Model, bind
from fpdist.reading.formula import whole
from fpdist.solvers.arclength import Axis
from fpdist.states import grids
from fpdist.states.family import GridFamily
from fpdist.states.points import Points
from fpdist.studies.diagram import STORED, Diagram
from fpdist.studies.phase_diagram import PhaseDiagram
from fpdist.studies.plan import Plan, make_axis, typical, values_in

# A power law is fitted to this many points next to the limit.
_FITTED = 5
# A curve rests on differences of eigenvalues, so its grids are finer than a branch's.
_POLICY = replace(grids.ROUGHLY, level=1e-8)


@study
def locus(
    model: Model,
    param: str | None = None,
    range: Any = None,
    param2: str | None = None,
    range2: Any = None,
    *,
    at: Any = None,
    at2: Any = (),
    tries: Any = None,
    max_branches: Any = MAX_BRANCHES,
    slices: Any = SLICES,
    ordinate: str | None = None,
    **settings: Any,
) -> Result:
    """The diagram in `param`, and the curves that its special points draw as `param2` varies.

    The diagram is made at the model's own value of `param2`, or the nearest in `range2`. Every
    curve has a point at each of `at2` that it passes. With a free energy, the lines of
    transitions are sought at `slices` values of `param2`; with 0 they are not.
    """
    plan = Plan(setup := bind(model), param, range, at, tries, max_branches)
    if param2 is None or param2 == plan.axis.name:
        others = ", ".join(name for name in setup.values if name != plan.axis.name)
        raise InputError(f"-param2 must name a second parameter, one of {others}.")
    second = make_axis(setup, param2, range2, "2")
    at2 = values_in(second, at2, "at2")
    base = min(max(setup.values[param2], second.low), second.high)
    own = {"param2": param2, "range2": (second.low, second.high), "at2": at2 or None}
    if (slices := whole(slices, "slices", 0)) != SLICES:
        own["slices"] = slices
    stored = *STORED, Mark, Curve, Slice, Transition
    run = Run("locus", typical(setup, plan.axis, second), plan.options | own, settings, *stored)
    run.setup = run.setup.at({param2: base})
    run.view |= {"param2": param2, "base": base, "logarithmic2": second.logarithmic}
    run.view["range2"] = [second.low, second.high]

    def work() -> Parts:
        diagram = Diagram(run, plan, ordinate)
        parts = diagram.complete()
        stations = sorted({second.low, second.high, base, *at2})
        family = GridFamily(run.context, run.setup, _POLICY)
        follower = Follower(diagram.tracer, family, second, stations)
        circler = HopfFollower(diagram.tracer, family, second, stations)
        curves: list[Curve] = []

        def so_far() -> Parts:
            loci = [
                _record(circler if curve.kind == HOPF else follower, diagram.points, i, curve)
                for i, curve in enumerate(curves)
            ]
            return parts | {"loci": loci, "profiles": {}}

        run.snapshot = so_far
        nodes = [s.node for s in diagram.network.specials if diagram.inside(s.node)]
        follow = partial(follower.curves, station=stations.index(base))
        hopfs = [onset for _, onset in diagram.onsets if onset.node.kind == HOPF]
        circle = partial(circler.curve, station=stations.index(base))
        followed = chain(
            run.each("special points", nodes, follow),
            ([curve] if curve else [] for curve in run.each("Hopf points", hopfs, circle)),
        )
        nodes = nodes + [onset.node for onset in hopfs]
        for node, found in zip(nodes, followed, strict=True):
            if not found:
                where = f"{plan.axis.name} = {diagram.tracer.value(node):.8g}"
                run.warn(f"the special point at {where} could not be followed.", incomplete=True)
            for curve in found:
                if not any(_same(family, curve, other) for other in curves):
                    curves.append(curve)
        for number, curve in enumerate(curves):
            for mark, why in zip((curve.marks[0], curve.marks[-1]), curve.ends, strict=True):
                if why not in (RANGE, BRANCH_POINT, CLOSED):
                    where = f"{param2} = {follower.describe(mark)['parameter2']:.8g}"
                    run.warn(f"locus {number}, at {where}, was {why}.", incomplete=True)
        everything = so_far()
        run.snapshot = everything.copy
        energy = parts["branches"][0]["points"][0]["free_energy"] if parts["branches"] else None
        if slices and run.view.gradient_flow and energy is not None:
            phases = Phases(diagram.tracer, family, second, plan.tries, plan.max_branches)
            drawn = PhaseDiagram(run, phases, diagram.points, stations)
            lines, entries = drawn.parts(slices, len(curves))
            everything["loci"] += lines
            everything["extras"] |= entries
        if not nodes and not everything["loci"]:
            run.warn(
                f"there is no fold or branch point in the range at {param2} = {base:g}, and so "
                f"nothing to follow. Widen -range, or start from another {param2}."
            )
        return everything | {"profiles": diagram.points.profiles}

    return run.perform(work)


def _same(family: GridFamily, a: Curve, b: Curve) -> bool:
    """Two special points of a diagram may lie on one curve, as the folds of a cusp do."""
    marks = [mark for mark in a.marks if mark.station >= 0]
    return a.kind == b.kind and all(
        any(
            mark.station == other.station
            and abs(mark.z[-2] - other.z[-2]) < tol.SAME_POINT
            and family.close(mark.sample, other.sample)
            for other in b.marks
        )
        for mark in marks
    )


def _record(follower: Follower, kept: Points, number: int, curve: Curve) -> dict[str, Any]:
    points = []
    for i, mark in enumerate(curve.marks):
        point = follower.describe(mark)
        values = point["parameter"], point["parameter2"]
        changes = {axis.name: value for axis, value in zip(follower.axes, values, strict=True)}
        points.append(point | kept.entries(f"locus{number}:{i}", changes, mark.sample))
    fit = _fit(follower.axes[1], curve, points)
    return {"kind": curve.kind, "points": points, "ends": curve.ends, "fit": fit}


def _fit(second: Axis, curve: Curve, points: list[dict[str, Any]]) -> dict[str, float] | None:
    """parameter = limit + coefficient |parameter2 - origin|^exponent, near the curve's limit.

    That is an end inside the range, or else 0 if the range comes close to it.
    """
    if curve.ends[1] == BRANCH_POINT != curve.ends[0]:
        points = points[::-1]
    if BRANCH_POINT in curve.ends:
        origin, points = points[0]["parameter2"], points[1:]
    elif 0 <= points[0]["parameter2"] < 0.1 * second.high:
        origin = 0.0
    else:
        return None
    near = [p for p in points if p["parameter2"] != origin][:_FITTED]
    x = np.array([abs(p["parameter2"] - origin) for p in near])
    y = np.array([p["parameter"] for p in near])
    if len(near) < 5 or np.ptp(y) < tol.SAME_VALUE * np.abs(y).max():
        return None

    def linear(exponent: float) -> tuple[np.ndarray, float]:
        basis = np.stack([np.ones_like(x), (x / x.max()) ** exponent], axis=1)
        weights = np.linalg.lstsq(basis, y, rcond=None)[0]
        return weights, float(np.linalg.norm(basis @ weights - y))

    exponent = minimize_scalar(lambda e: linear(e)[1], bounds=(0.05, 4), method="bounded").x
    (limit, scaled), misfit = linear(exponent)
    if misfit > tol.NEAR * np.ptp(y) or not 0.06 < exponent < 3.9:
        return None
    coefficient = scaled / x.max() ** exponent
    return {"origin": origin, "limit": limit, "coefficient": coefficient, "exponent": exponent}
