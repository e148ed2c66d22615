"""A coupling as a list of edges: a line i, j, weight gives the entry in row i and column j."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpdist.errors import InputError
from fpdist.reading.cells import Row, value
from fpdist.reading.labels import Warn, identity, is_number, listing
from fpdist.reading.table import MAX_ARRAY_VALUES

MAX_SPECIES = math.isqrt(MAX_ARRAY_VALUES)

# The usual titles of an edge's two ends, and of its weight.
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("row", "col"),
    ("row", "column"),
)
_WEIGHTS = ("weight", "weights", "value", "strength", "coupling")
# Gephi's columns that say nothing of the weight.
_DESCRIPTIVE = ("", "id", "label", "type", "timeset")


@dataclass(frozen=True)
class EdgeColumns:
    """The places of an edge's parts among the cells of a line."""

    first: int
    second: int
    weight: int | None  # None: every weight is 1
    width: int  # the number of cells in a line
    kind: int | None = None  # Gephi's column that says Directed or Undirected

    @classmethod
    def untitled(cls, width: int) -> "EdgeColumns":
        """Those of lines that hold the two ends, and perhaps a weight."""
        return cls(0, 1, 2 if width == 3 else None, width)

    @classmethod
    def titled(cls, header: Sequence[str], where: str) -> "EdgeColumns | None":
        """Those that a header names; None if it is not the header of an edge list."""
        titles = [re.sub(r"[\s_]|[(\[].*", "", title.lower()) for title in header]
        ends = next((pair for pair in _ENDS if set(pair) <= set(titles)), None)
        if ends is None:
            return cls.untitled(3) if len(titles) == 3 and titles[2] in _WEIGHTS else None
        others = [i for i, title in enumerate(titles) if title not in (*ends, *_DESCRIPTIVE)]
        weights = [i for i in others if titles[i] in _WEIGHTS] or others
        if len(weights) > 1:
            raise InputError(
                f"{where}: which of {listing([header[i] for i in weights])} holds the edges' "
                "weights is not clear. Call that column, and no other, weight."
            )
        weight = weights[0] if weights else None
        kind = titles.index("type") if "type" in titles else None
        return cls(titles.index(ends[0]), titles.index(ends[1]), weight, len(titles), kind)


def look_like_edges(rows: Sequence[Row]) -> bool:
    """Whether lines without a header would make a sensible list of edges."""
    widths = {len(row.cells) for row in rows}
    if len(rows) < 2 or widths not in ({2}, {3}):
        return False
    pairs = {(row.cells[0], row.cells[1]) for row in rows}
    ends = {end for pair in pairs for end in pair}
    weights = [cell for row in rows for cell in row.cells[2:]]
    if len(pairs) < len(rows) or not all(map(is_number, weights)) or "" in ends:
        return False
    if not any(map(is_number, ends)):
        return len(ends) < 2 * len(rows) or bool(weights)
    if not all(end.isdecimal() for end in ends) or 0 in map(value, weights):
        return False
    numbers = sorted(map(int, ends))
    without_gaps = numbers[0] <= 1 and numbers[-1] - numbers[0] < len(numbers)
    weights_differ_in_form = not all(weight.isdecimal() for weight in weights)
    return without_gaps or weights_differ_in_form or len(ends) < len(rows)


def edge_matrix(rows: Sequence[Row], columns: EdgeColumns, where: str, warn: Warn) -> np.ndarray:
    """The matrix of the edges. It is symmetric unless some pair is given in both directions."""
    if not rows:
        raise InputError(f"{where} holds no edge below its header.")
    edges = [_edge(row, columns, where) for row in rows]
    species = _species([end for first, second, _ in edges for end in (first, second)])
    if len(species) > MAX_SPECIES:
        raise InputError(f"{where} names {len(species)} species; the limit is {MAX_SPECIES}.")
    place_of = {identity(name): place for place, name in enumerate(species)}
    matrix = np.zeros((len(species), len(species)))
    line_of: dict[tuple[int, int], int] = {}
    for row, (first, second, weight) in zip(rows, edges, strict=True):
        entry = place_of[identity(first)], place_of[identity(second)]
        if entry in line_of:
            raise InputError(
                f"{where}, line {row.line}: the edge {first}, {second} is on line "
                f"{line_of[entry]} too. Keep one, with the weight that you mean."
            )
        line_of[entry], matrix[entry] = row.line, weight
    if any(i != j and (j, i) in line_of for i, j in line_of):
        reading = (
            "directed edges, since some are given in both directions: the line i, j is how j "
            "acts on i, and a direction that is not given is 0"
        )
    else:
        _refuse_directed(rows, columns, where)
        matrix += matrix.T - np.diag(matrix.diagonal())
        reading = "undirected edges, since none is given in both directions"
    warn(f"{where} is read as a list of {reading}. The species are {listing(species)}.")
    return matrix


def _edge(row: Row, columns: EdgeColumns, where: str) -> tuple[str, str, float]:
    """The two ends and the weight that a line gives."""
    where = f"{where}, line {row.line}"
    if len(row.cells) > columns.width:
        raise InputError(f"{where}: it has {len(row.cells)} entries, and an edge {columns.width}.")
    first, second = row.cell(columns.first), row.cell(columns.second)
    weight = "1" if columns.weight is None else row.cell(columns.weight)
    if not (first and second and weight):
        raise InputError(f"{where}: a value is missing in {row.text.strip()[:60]!r}.")
    if not is_number(weight):
        raise InputError(f"{where}: the weight {weight[:30]!r} is no finite number.")
    return first, second, value(weight) or 0.0


def _species(ends: list[str]) -> list[str]:
    """Each name once: numbers in rising order, and other names as they first appear."""
    spelling: dict[str | float, str] = {}
    for end in ends:
        spelling.setdefault(identity(end), end)
    names = list(spelling.values())
    return sorted(names, key=identity) if all(map(is_number, names)) else names


def _refuse_directed(rows: Sequence[Row], columns: EdgeColumns, where: str) -> None:
    """Edges that the file calls directed must not be made symmetric."""
    if columns.kind is None:
        return
    for row in rows:
        if row.cell(columns.kind).lower() == "directed":
            raise InputError(
                f"{where}, line {row.line}: the edge is called directed, but none is given in "
                "both directions. Add the reverse of one edge with the weight 0, or delete the "
                "column of types."
            )
