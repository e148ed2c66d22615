"""The names of species that stand beside a matrix: the columns are matched to the rows by them."""

import math
from collections.abc import Callable, Sequence

from fpdist.errors import InputError
from fpdist.reading.cells import value

Warn = Callable[[str], None]

_SHOWN = 8  # labels in a message


def is_number(cell: str) -> bool:
    """Whether a cell holds a finite number. So Na is a name here, and no missing value."""
    number = value(cell)
    return number is not None and math.isfinite(number)


def identity(label: str) -> str | float:
    """What two spellings of one label share, such as A and a, or 1 and 1.0."""
    number = value(label)
    return label.casefold() if number is None or math.isnan(number) else number


def are_positions(labels: Sequence[str]) -> bool:
    """Whether the labels only count, from 0 or from 1."""
    found = [identity(label) for label in labels]
    return any(found == list(range(start, start + len(found))) for start in (0, 1))


def listing(labels: Sequence[str]) -> str:
    """The first few labels, for a message."""
    shown = ", ".join(label[:20] for label in labels[:_SHOWN])
    return f"{shown}, ..." if len(labels) > _SHOWN else shown


def column_order(rows: Sequence[str], columns: Sequence[str], where: str, warn: Warn) -> list[int]:
    """For the species of each row, the place of its column. A side without labels has none."""
    places = list(range(max(len(rows), len(columns))))
    of_rows, of_columns = [identity(x) for x in rows], [identity(x) for x in columns]
    if not rows or not columns or of_rows == of_columns:
        return places
    shared = set(of_rows) & set(of_columns)
    if len(shared) == len(rows):
        warn(
            f"{where}: the columns are in another order than the rows, and were matched to them "
            f"by their labels. The species are {listing(rows)}."
        )
        place_of = dict(zip(of_columns, places, strict=True))
        return [place_of[label] for label in of_rows]
    counting = [are_positions(rows), are_positions(columns)]
    both = f"the rows are labelled {listing(rows)}, and the columns {listing(columns)}"
    if shared and not all(counting):
        raise InputError(f"{where}: {both}. Give each species one row and one column, of one name.")
    if not any(counting):
        warn(f"{where}: {both}. No label matches, so both are taken to be in one order.")
    return places
