"""A result's numbers as tables: CSV for spreadsheets, and columns for data frames."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fpdist.errors import InputError
from fpdist.results.atomic import atomic
from fpdist.results.records import Record, ResultRecord

NAMES = ("branches.csv", "loci.csv", "basins.csv", "convergence.csv", "history.csv")


def write_tables(result: ResultRecord, folder: Path) -> None:
    for name, rows in zip(NAMES, _tables(result), strict=True):
        if rows:
            columns = list({key: None for row in rows for key in row})
            with atomic(folder / name) as path, path.open("w", -1, "utf-8", newline="") as file:
                writer = csv.writer(file)
                writer.writerow(map(as_text, columns))
                writer.writerows([as_text(row.get(key)) for key in columns] for row in rows)


def columns_of(result: ResultRecord, name: str) -> dict[str, list[Any]]:
    tables = {"states": [{"id": s.id, **s.parameters, **s} for s in result.states]}
    tables["special_points"] = list(result.special_points)
    tables |= {key: list(result.extras.get(key, ())) for key in ("junctions", "phases")}
    tables |= {
        file.removesuffix(".csv"): rows for file, rows in zip(NAMES, _tables(result), strict=True)
    }
    if name not in tables:
        raise InputError(f"there is no table {name!r}. There are: {', '.join(tables)}.")
    keys = {key: None for row in tables[name] for key in row if key != "parameters"}
    return {key: [row.get(key) for row in tables[name]] for key in keys}


def kind_in_words(entry: Record) -> str:
    """Of a special point, a locus or a junction."""
    orders = {None: "", 1: ", discontinuous", 2: ", continuous"}
    return entry.kind.replace("_", " ") + orders[entry.get("order")]


def audit_in_words(entries: list[Any], param: str | None) -> str:
    by_text: dict[str, list[str]] = {}
    for entry in entries:
        text = entry.verdict + "{}" + (f" ({entry.reason})" if entry.reason else "")
        by_text.setdefault(text, []).append(f"{entry.parameter or 0:.6g}")
    places = (f" at {param} = {', '.join(values)}" if param else "" for values in by_text.values())
    return "Audit of the indices: " + "; ".join(map(str.format, by_text, places))


def as_text(cell: Any) -> Any:
    """A spreadsheet would run a text that starts like a formula; a leading quote stops that."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def _flat(point: Record) -> dict[str, Any]:
    other = {f"other_{key}": value for key, value in point.get("other", {}).items()}
    return {key: value for key, value in point.items() if key != "other"} | other


def _tables(result: ResultRecord) -> Iterator[list[dict[str, Any]]]:
    yield [{"branch": b.id, **point} for b in result.branches for point in b.points]
    yield [
        {"locus": i, "kind": curve.kind, **_flat(point), "order": curve.get("order")}
        for i, curve in enumerate(result.loci)
        for point in curve.points
    ]
    basins = result.extras.get("basins", Record(k=[]))
    yield [
        {"k": k, "b": b, "state": basins.state[i][j], "distance": basins.distance[i][j]}
        for i, k in enumerate(basins.k)
        for j, b in enumerate(basins.b)
    ]
    yield result.extras.get("convergence", {}).get("runs", [])
    history = result.extras.get("history", {})
    yield [dict(zip(history, row, strict=True)) for row in zip(*history.values(), strict=True)]
