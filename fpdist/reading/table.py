"""Tables of x and a value, as NumPy, MATLAB, Julia, Fortran and spreadsheets write them."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.reading import cells, columns, ends
from fpdist.reading.cells import Row, value
from fpdist.reading.columns import OF_KERNEL, Column
from fpdist.reading.text import read_lines

# A million rows at full precision take about 50 MB.
MAX_BYTES = 128 << 20
MAX_ROWS = 2_000_000
MAX_ARRAY_VALUES = 2**27
MIN_ROWS = 4

_LAMMPS = re.compile(r"\s*N\s+(\d+)(\s+(R|RSQ|BITMAP|FPRIME|FP|EQ)\s.*)?\s*")
_LAMMPS_HEADER = ["index", "r", "E", "F"]


@dataclass(frozen=True)
class Table:
    """Points x with a value at each, and what the user must be told of their file."""

    path: str
    x: np.ndarray
    values: np.ndarray
    lines: np.ndarray  # the line of the file that each row came from
    notes: tuple[str, ...] = ()

    def fail(self, row: int, why: str) -> InputError:
        """The error to raise for a fault in a row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {why}")


@dataclass(frozen=True)
class Wanted:
    """Which columns to read: those `given`, or else those with the `usual` names."""

    given: Any = None
    usual: tuple[tuple[str, ...], ...] = OF_KERNEL
    otherwise: Any = None  # if neither settles it

    def among(self, path: str, found: list[Column], separator: str | None) -> list[Column]:
        """The columns of x and of the value."""
        if self.given is not None:
            return columns.named(path, found, columns.pair(self.given))
        if chosen := columns.evident(found, self.usual):
            return chosen
        if self.otherwise is not None:
            return columns.named(path, found, columns.pair(self.otherwise))
        raise columns.ambiguous(path, found, separator)


_EVIDENT = Wanted()


def read_array(path: str | Path) -> np.ndarray:
    """The real numbers in a .npy file, mapped into memory."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read {path} as a NumPy array of numbers: {error}") from None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub":
        raise InputError(f"{path} must hold one array of real numbers.")
    if array.size > MAX_ARRAY_VALUES:
        raise InputError(f"{path} has {array.size} values; the limit is {MAX_ARRAY_VALUES}.")
    return array


def read_numbers(path: str | Path, dim: int, wanted: Wanted = _EVIDENT) -> Table | np.ndarray:
    """A text table; or a .npy file, which in 1D is a table if it has two columns or rows."""
    if Path(path).suffix.lower() != ".npy":
        return read_table(path, wanted)
    array = read_array(path)
    if wanted.given is None and (dim > 1 or array.ndim != 2 or 2 not in array.shape):
        return array
    if array.ndim != 2:
        raise InputError(f"-columns needs a table, and {path} has {array.ndim} axis or axes.")
    rows = np.array(array if array.shape[1] <= array.shape[0] else array.T, dtype=float)
    found = [Column(i, None, values) for i, values in enumerate(rows.T)]
    places = [column.place for column in wanted.among(str(path), found, None)]
    return _table(str(path), rows[:, places], np.arange(1, len(rows) + 1))


def read_table(path: str | Path, wanted: Wanted = _EVIDENT) -> Table:
    """The two wanted columns of a text file."""
    lines, path = read_lines(path, MAX_BYTES), str(path)
    if len(lines) > MAX_ROWS + 1000:
        raise InputError(f"{path} has {len(lines)} lines; the limit is {MAX_ROWS} rows.")
    rows, separator = cells.rows_of(lines)
    places = _numeric_places(path, rows)
    above, body = _head_and_body(path, rows, places)
    header = _header(above, body[-1], places, separator)
    # A first row 0, 1, ... may be the header that pandas writes.
    numbered = len(body) > MIN_ROWS and _counts_up(body[0])
    titles = header
    if numbered and not header and (wanted.given is not None or not body[0].cells[0]):
        titles = body[0].cells
    found = _columns(body[1:] if numbered else body, places, titles)
    used = [column.place for column in wanted.among(path, found, separator)]
    titled = range(len(header)) if header or wanted.given is None else None
    layout = _Layout(path, places, used, titled)

    unfinished = bool(lines[-1]) and lines[-1] == body[-1].text and not lines[-1][-1].isspace()
    cut_short = f" And {ends.CUT_SHORT.format(lines[-1].strip()[-20:])}." if unfinished else ""
    pairs = [layout.numbers(row) for row in body[:-1]]
    numbers = np.array([*pairs, layout.numbers(body[-1], cut_short)])
    if numbered and not header and ends.is_header(path, body[0], numbers):
        body, numbers = body[1:], numbers[1:]
    words = [row for row in above if row.cells and not _LAMMPS.fullmatch(row.text)]
    notes: tuple[str, ...] = ()
    if words and not _counts_up(words[-1]) and len(body) >= MIN_ROWS:
        notes += ends.check_start(path, words[-1], numbers)
    if unfinished and len(body) >= MIN_ROWS:
        notes += ends.check_end(path, body, numbers, used)
    return _table(path, numbers, np.array([row.line for row in body]), notes)


def _table(path: str, rows: np.ndarray, lines: np.ndarray, notes: tuple[str, ...] = ()) -> Table:
    """The table of rows of x and the value, if they are enough and finite."""
    table = Table(path, rows[:, 0], rows[:, 1], lines, notes)
    if len(rows) < MIN_ROWS:
        raise InputError(f"{path} has {len(rows)} row(s), and needs at least {MIN_ROWS}.")
    if not np.isfinite(rows).all():
        row = int(np.isfinite(rows).all(axis=1).argmin())
        raise table.fail(
            row, f"the row {rows[row, 0]:g}, {rows[row, 1]:g} is not finite (NaN or Inf)."
        )
    return table


def _places(row: Row) -> tuple[int, ...]:
    """Where a row has numbers."""
    return tuple(i for i, cell in enumerate(row.cells) if cell and value(cell) is not None)


def _columns(body: list[Row], places: tuple[int, ...], titles: list[str]) -> list[Column]:
    """The columns of numbers, each with its title and a sample of its values."""
    sample, found = cells.sampled(body), []
    for place in places:
        title = titles[place] if place < len(titles) else ""
        values = np.array([value(row.cell(place)) for row in sample], dtype=float)
        found.append(Column(place, title if titles else None, values))
    return found


def _numeric_places(path: str, rows: list[Row]) -> tuple[int, ...]:
    """Where most rows have their numbers."""
    layouts = Counter(filter(None, map(_places, cells.sampled([r for r in rows if r.cells]))))
    if not layouts:
        raise InputError(f"{path} holds no rows of numbers. It needs two columns, x and the value.")
    places = max(layouts, key=lambda layout: (layouts[layout], len(layout)))
    if len(places) < 2:
        line = next(row.line for row in rows if _places(row) == places)
        raise InputError(
            f"{path}, line {line}: the table has 1 column of numbers, and needs x and the value."
        )
    return places


def _head_and_body(
    path: str, rows: list[Row], places: tuple[int, ...]
) -> tuple[list[Row], list[Row]]:
    """What stands above the data, and the data, whose first rows may be faulty."""
    start = next(i for i, row in enumerate(rows) if set(_places(row)) >= set(places))
    body = [row for row in rows[start:] if row.cells]
    if len(body) > 1 and body[-1].text.strip() == "&":  # Grace's end of a set
        body.pop()
    for row in body:
        if row.text.strip() == "&" or _LAMMPS.fullmatch(row.text):
            raise InputError(
                f"{path}, line {row.line}: a second set of data begins. Keep only one in the file."
            )
    count = len(body)
    while start and _is_faulty(rows[start - 1], places, count):
        start -= 1
        body.insert(0, rows[start])
    for row in rows[:start]:
        if (found := _LAMMPS.fullmatch(row.text)) and int(found[1]) != len(body):
            raise InputError(
                f"{path}, line {row.line}: {found[1]} rows are announced, and {len(body)} follow. "
                "Was the file cut short?"
            )
    return rows[:start], body


def _is_faulty(row: Row, places: tuple[int, ...], count: int) -> bool:
    """A first row with a fault, which must be reported; not a title, a header or a count."""
    filled = [cell for cell in row.cells if cell]
    if not set(_places(row)) & set(places) or filled == [str(count)] or _counts_up(row):
        return False
    if len(filled) > places[-1] + 1 and None in map(value, filled[:2]):
        return False
    return value(filled[0]) is not None or bool(re.search(r"\d[.,]\d", filled[0]))


def _counts_up(row: Row) -> bool:
    """0, 1, ...: what pandas calls columns that have no names."""
    filled = [cell for cell in row.cells if cell]
    return len(filled) > 1 and filled == list(map(str, range(len(filled))))


def _header(
    above: list[Row], row: Row, places: tuple[int, ...], separator: str | None
) -> list[str]:
    """The titles of the columns: the nearest line above that names x, or else has the width."""
    if any(_LAMMPS.fullmatch(line.text) for line in above) and len(places) == len(_LAMMPS_HEADER):
        return _LAMMPS_HEADER
    fitting = []
    for line in reversed(above):
        titles = line.cells or cells.split(line.remark, separator)
        if separator is None:  # a unit is no column
            titles = [title for title in titles if not title.startswith(("(", "["))]
        if line.cells and len(titles) == len(row.cells) - 1 == places[-1] and separator is None:
            titles = ["", *titles]  # R and pandas leave the row numbers without a title
        if places[-1] < len(titles) and (separator or len(titles) == len(row.cells)):
            fitting.append(titles)
    for titles in fitting:
        if any(map(columns.names_position, titles)):
            return titles
    return fitting[0] if fitting else []


@dataclass(frozen=True)
class _Layout:
    """Where the rows of one table have their numbers."""

    path: str
    places: tuple[int, ...]  # of all columns of numbers
    used: list[int]  # of x and the value
    titled: range | None  # where else a number may stand; None: anywhere

    def numbers(self, row: Row, hint: str = "") -> list[float]:
        """x and the value. The `hint` is added to the message if one of them is faulty."""
        where, shown = f"{self.path}, line {row.line}", row.text.strip()[:60]
        values = [value(cell) for cell in row.cells]
        found = [i for i, number in enumerate(values) if number is not None]
        used = self.used
        if len(found) == len(self.places) == sum(map(bool, row.cells)):  # aligned by tabs, perhaps
            used = [found[self.places.index(i)] for i in used]
        elif extra := self._misplaced(found):
            raise InputError(
                f"{where}: {row.cells[extra[0]][:30]!r} is one column too many in {shown!r}."
            )
        elif len(row.cells) <= self.places[-1] and row.text.split() == row.cells:
            used = [self.places[-1]]  # between spaces, there is no telling which cell is missing
        numbers = []
        for place in used:
            if not (cell := row.cell(place)):
                raise InputError(f"{where}: a value is missing in {shown!r}. Fill the gap.{hint}")
            if (number := values[place]) is None:
                raise InputError(f"{where}: {cell[:30]!r} is not a number.{hint}")
            if not math.isfinite(number):
                raise InputError(f"{where}: {cell!r} is not finite. Give a number, not NaN or Inf.")
            numbers.append(number)
        return numbers

    def _misplaced(self, found: list[int]) -> list[int]:
        """Those places that belong to no column of numbers, and to no title."""
        if self.titled is None:
            return []
        return [i for i in found if i not in self.places and i not in self.titled]
