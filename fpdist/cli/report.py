"""What the terminal shows. Only the root prints."""

import sys
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fpdist.jobs.result import Result
from fpdist.parallel import mpi
from fpdist.results.tables import audit_in_words, kind_in_words
from fpdist.results.theorem import about_the_rest, enclosures

# What every state has. Anything else is its model's own, and is shown.
_COMMON = (
    *("id", "parameters", "n", "residual", "tail", "mass", "min", "max", "flatness", "distance"),
    *("free_energy", "morse_index", "neutral", "stable", "eigenvalues", "branch", "proof"),
)
# Relative to its range, a located parameter this small is 0; and a fitted one.
_ZERO, _FITTED = 1e-12, 1e-5
_LONGEST = 4  # of the numbers of species that a table shows


def _extras(result: Result) -> list[str]:
    return [key for state in result.states[:1] for key in state if key not in _COMMON]


def _say(text: str = "") -> None:
    if mpi.rank() == 0:
        with suppress(BrokenPipeError):
            print(text, flush=True)


def warnings(texts: Iterable[str]) -> None:
    for text in texts if mpi.rank() == 0 else ():
        print(f"fpdist: warning: {text}", file=sys.stderr)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        shown = [f"{v:.6g}" if isinstance(v, float) else _cell(v) for v in value]
        cut = len(value) > _LONGEST and isinstance(value[0], float)
        return ", ".join(shown[:_LONGEST] + ["..."] if cut else shown)
    return f"{value + 0.0:.10g}" if isinstance(value, float) else str(value)


def _small(value: float | None) -> str:
    return "-" if value is None else f"{value:.1e}"


def _table(heading: str, rows: Sequence[dict[str, Any]]) -> None:
    """Columns that are empty throughout are left out."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = [name for name in names if any(row.get(name) is not None for row in rows)]
    cells = [columns, *([_cell(row.get(c)) for c in columns] for row in rows)]
    widths = [max(len(line[i]) for line in cells) for i in range(len(columns))]
    if rows:
        _say(heading)
        for line in cells:
            _say("  " + "  ".join(map(str.ljust, line, widths)).rstrip())


def _one_state(result: Result) -> None:
    state = result.states[0]
    name = "Last density" if result.command == "evolve" else "State"
    _say(f"{name} on {' x '.join(map(str, state.n))} points")
    rows = {key: _cell(state[key]) for key in ("distance", "free_energy", "max", *_extras(result))}
    rows |= {key: _small(state[key]) for key in ("residual", "tail")}
    if state.morse_index is not None:
        word = {True: "stable", False: "unstable", None: "not settled by DT"}[state.stable]
        rows["stability"] = f"{word} (Morse index {state.morse_index}, {state.neutral} neutral)"
        rows["eigenvalues"] = ", ".join(f"{round(v, 9) + 0.0:.6g}" for v in state.eigenvalues[:8])
    for key, text in rows.items():
        if text != "-":
            _say(f"  {key.replace('_', ' '):13} {text}")


def _states(result: Result) -> None:
    param = result.view.get("param")
    keys = ["branch", "distance", "free_energy", *_extras(result)]
    keys += ["morse_index", "neutral", "stable"]
    rows = [
        {
            "id": state.id,
            **({param: state.parameters[param]} if param else {}),
            **{key.replace("morse_", "").replace("_", " "): state.get(key) for key in keys},
            "n": "x".join(map(str, state.n)),
        }
        for state in result.states
    ]
    _table("States", rows)


def _diagram(result: Result) -> None:
    param, param2 = result.view.param, result.view.get("param2")
    low, high = result.view.range
    rows = [
        {
            "kind": kind_in_words(point),
            param: point.parameter * (abs(point.parameter) > _ZERO * (high - low)),
            "distance": f"{point.distance:.6g}",
            "frequency": point.get("frequency"),
            "branches": point.branches,
        }
        for point in result.special_points
    ]
    count = len(result.branches)
    _say(f"{count} branch{'es' * (count != 1)}" + ("" if rows else ", and no special point"))
    _table("Special points", rows)
    rows = []
    for number, curve in enumerate(result.loci):
        ends = curve.points[0], curve.points[-1]
        first, last = (f"({p.parameter2:.7g}, {p.parameter:.9g})" for p in ends)
        law = None
        if fit := curve.fit:
            size = max(abs(point.parameter2) for point in curve.points)
            origin = fit.origin if abs(fit.origin) > _FITTED * size else 0
            power = f"|{param2} - {origin:.5g}|^{fit.exponent:.3f}"
            law = f"{fit.limit:.6g} {fit.coefficient:+.4g} {power}"
        kind = kind_in_words(curve)
        rows += [{"locus": number, "kind": kind, "from": first, "to": last, "near its limit": law}]
    _table(f"Loci in ({param2}, {param})", rows)
    rows = [
        {"kind": kind_in_words(j), param2: f"{j.parameter2:.6g}", param: f"{j.parameter:.6g}"}
        for j in result.extras.get("junctions", ())
    ]
    _table("Junctions", rows)
    if names := dict.fromkeys(p.name for p in result.extras.get("phases", ()) if p.name):
        _say("Least free energy: " + "; ".join(names))


def _convergence(study: Any) -> None:
    errors = zip(study.sizes, study.error_max, study.error_l2, strict=True)
    rows = [{"n": n, "max norm": _small(a), "L2 norm": _small(b)} for n, a, b in errors]
    _table(f"Error against the {study.reference}, by {study.interpolation} interpolation", rows)
    if study.order is None:
        _say("Too few errors are above rounding to fit an order.")
    else:
        _say(f"Fitted order {study.order:.2f}" + ", and growing: spectral" * study.spectral)


def _theorem(result: Result) -> None:
    proof, proved = result.extras.proof, [s for s in result.states if s.proof.exists]
    several = any((state.proof.copies or 0) > 1 for state in proved)
    rows = [
        {"id": s.id, **enclosures(s.proof), "copies": s.proof.copies if several else None}
        for s in proved
    ]
    _table("Proofs", rows)
    _say(textwrap.fill(proof.statement, 100, break_long_words=False, break_on_hyphens=False))
    _say(about_the_rest(proof))


def result(result: Result) -> None:
    if result.branches:
        _diagram(result)
    if "convergence" in result.extras:
        _convergence(result.extras.convergence)
    elif result.command in ("solve", "evolve"):
        _one_state(result)
    else:
        _states(result)
    if entries := result.extras.get("audit"):
        _say(audit_in_words(entries, result.view.get("param")))
    if "proof" in result.extras:
        _theorem(result)
    if history := result.extras.get("history"):
        _say(f"  {'deviation':14}{history.deviation[-1]:.6g} at time {history.time[-1]:g}")
    warnings(result.warnings)


def folder(result: Result) -> None:
    ranks = f" on {result.ranks} ranks" if result.ranks > 1 else ""
    status = "Done" if result.status == "ok" else result.status.upper()
    _say(f"{status} in {result.seconds.total:.2f} s{ranks}. Saved in {result.folder}")


def files(paths: Iterable[Path]) -> None:
    for path in paths:
        _say(str(path))
