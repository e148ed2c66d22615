"""Tables of x and a value, as NumPy, MATLAB, Julia, Fortran and spreadsheets write them."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.reading import cells, columns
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
# A row is out of line if it misses its neighbours' trend by this many times the usual miss.
_OUT_OF_LINE = 4.0
_CUT_SHORT = "the file ends in {!r} with no line end, so it may have been cut short"


@dataclass(frozen=True)
class Table:
    path: str
    x: np.ndarray
    values: np.ndarray
    lines: np.ndarray  # the line of the file that each row came from
    notes: tuple[str, ...] = ()

    def fail(self, row: int, why: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {why}")


@dataclass(frozen=True)
class Wanted:
    """Which columns to read: those `given`, or else those with the `usual` names."""

    given: Any = None
    usual: tuple[tuple[str, ...], ...] = OF_KERNEL
    otherwise: Any = None  # if neither settles it

    def among(self, path: str, found: list[Column], separator: str | None) -> list[Column]:
        chosen = columns.evident(found, self.usual) if self.given is None else None
        if (
            chosen is None
            and (names := self.otherwise if self.given is None else self.given) is not None
        ):
            chosen = columns.named(path, found, columns.pair(names))
        if chosen is None:
            raise columns.ambiguous(path, found, separator)
        return chosen


_EVIDENT = Wanted()


def read_numbers(path: str | Path, dim: int, wanted: Wanted = _EVIDENT) -> Table | np.ndarray:
    """A text table; or a .npy file, which in 1D is a table if it has two columns or rows."""
    if Path(path).suffix.lower() != ".npy":
        return read_table(path, wanted)
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read {path} as a NumPy array of numbers: {error}") from None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub":
        raise InputError(f"{path} must hold one array of real numbers.")
    if array.size > MAX_ARRAY_VALUES:
        raise InputError(f"{path} has {array.size} values; the limit is {MAX_ARRAY_VALUES}.")
    if wanted.given is None and (dim > 1 or array.ndim != 2 or 2 not in array.shape):
        return array
    if array.ndim != 2:
        raise InputError(f"-columns needs a table, and {path} has {array.ndim} axis or axes.")
    rows = np.array(array if array.shape[1] <= array.shape[0] else array.T, dtype=float)
    found = [Column(i, None, values) for i, values in enumerate(rows.T)]
    places = [column.place for column in wanted.among(str(path), found, None)]
    return _table(str(path), rows[:, places], np.arange(1, len(rows) + 1))


def read_table(path: str | Path, wanted: Wanted = _EVIDENT) -> Table:
    lines, path = read_lines(path, MAX_BYTES), str(path)
    if len(lines) > MAX_ROWS + 1000:
        raise InputError(f"{path} has {len(lines)} lines; the limit is {MAX_ROWS} rows.")
    rows, separator = cells.rows_of(lines)
    places = _numeric_places(path, rows)
    above, body = _parted(path, rows, places)
    numbered = len(body) > MIN_ROWS and _counts_up(body[0])
    header = _header(above, body[-1], places, separator)
    sample = cells.sampled(body[numbered:])
    titles = header or (body[0].cells if numbered and not body[0].cells[0] else None)
    found = [Column(i, _cell(titles, i) if titles else None, _column(sample, i)) for i in places]
    if numbered and not titles and wanted.given is not None:
        for column in found:
            column.title = _cell(body[0].cells, column.place)
    used = [column.place for column in wanted.among(path, found, separator)]
    unfinished = bool(lines[-1]) and lines[-1] == body[-1].text and not lines[-1][-1].isspace()
    known = range(len(header)) if header or wanted.given is None else None
    numbers = np.array(
        [_numbers(path, row, places, used, known, unfinished and row is body[-1]) for row in body]
    )
    if numbered and not header and _is_header(path, body[0], numbers):
        body, numbers = body[1:], numbers[1:]
    notes = _check_end(path, body, numbers, used) if unfinished else ()
    return _table(path, numbers, np.array([row.line for row in body]), notes)


def _table(path: str, rows: np.ndarray, lines: np.ndarray, notes: tuple[str, ...] = ()) -> Table:
    table = Table(path, rows[:, 0], rows[:, 1], lines, notes)
    if len(rows) < MIN_ROWS:
        raise InputError(f"{path} has {len(rows)} row(s), and needs at least {MIN_ROWS}.")
    if not np.isfinite(rows).all():
        row = int(np.isfinite(rows).all(axis=1).argmin())
        raise table.fail(
            row, f"the row {rows[row, 0]:g}, {rows[row, 1]:g} is not finite (NaN or Inf)."
        )
    return table


def _cell(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _places(row: Row) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(row.cells) if cell and value(cell) is not None)


def _column(rows: list[Row], place: int) -> np.ndarray:
    return np.array([value(_cell(row.cells, place)) for row in rows], dtype=float)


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


def _parted(path: str, rows: list[Row], places: tuple[int, ...]) -> tuple[list[Row], list[Row]]:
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
    naming = (t for t in fitting if any(Column(0, title, np.zeros(0)).is_position for title in t))
    return next(naming, fitting[0] if fitting else [])


def _numbers(
    path: str, row: Row, places: tuple[int, ...], used: list[int], titled: range | None, cut: bool
) -> list[float]:
    """x and the value. A number in a column that is neither usual nor `titled` is a fault."""
    where, shown = f"{path}, line {row.line}", row.text.strip()[:60]
    values = [value(cell) for cell in row.cells]
    found = [i for i, number in enumerate(values) if number is not None]
    if len(found) == len(places) == sum(map(bool, row.cells)):  # aligned by tabs, perhaps
        used = [found[places.index(i)] for i in used]
    elif titled is not None and (extra := [i for i in found if i not in (*places, *titled)]):
        raise InputError(
            f"{where}: {row.cells[extra[0]][:30]!r} is one column too many in {shown!r}."
        )
    elif len(row.cells) <= places[-1] and row.text.split() == row.cells:
        used = [places[-1]]  # with spaces between the cells, there is no telling which is missing
    numbers = []
    for place in used:
        cell, end = _cell(row.cells, place), f" And {_CUT_SHORT.format(shown[-20:])}." * cut
        if not cell:
            raise InputError(f"{where}: a value is missing in {shown!r}. Fill the gap.{end}")
        if (number := values[place]) is None:
            raise InputError(f"{where}: {cell[:30]!r} is not a number.{end}")
        if not math.isfinite(number):
            raise InputError(f"{where}: {cell!r} is not finite. Give a number, not NaN or Inf.")
        numbers.append(number)
    return numbers


def _miss(numbers: np.ndarray) -> tuple[float, float]:
    """How far the first value is from the parabola through the next three, and the usual miss."""
    x, v = numbers[:12].T
    if len(x) < 6 or len(set(x)) < len(x):
        return 0.0, 0.0
    misses = []
    for i in range(len(x) - 3):
        near = (x[i + 1 : i + 4] - x[i]) / np.ptp(x)
        weights = [np.prod([b / (b - a) for b in near if b != a]) for a in near]
        misses.append(abs(v[i] - weights @ v[i + 1 : i + 4]))
    return misses[0], max(*misses[1:], 1e-12 * np.abs(v).max())


def _is_header(path: str, row: Row, numbers: np.ndarray) -> bool:
    """Whether a first row of 0, 1, ... holds the columns' names, or a point."""
    (x, v), rest = numbers[0], numbers[1:]
    steps = np.diff(rest[:, 0])
    if (steps > 0).all() or (steps < 0).all():
        if not 0 < (rest[0, 0] - x) / steps[0] < _OUT_OF_LINE:
            return True
        jump, usual = abs(v - rest[0, 1]), np.abs(np.diff(rest[:, 1])).max()
        if jump <= _OUT_OF_LINE * usual:
            return False
    elif x in rest[:, 0]:
        return True
    raise InputError(
        f"{path}, line {row.line}: {row.text.strip()[:60]!r} may be a header or a point. If it is "
        "a header, delete it; if it is a point, write it with decimals."
    )


def _check_end(path: str, body: list[Row], numbers: np.ndarray, used: list[int]) -> tuple[str, ...]:
    """A number that is cut short is still a number: but shorter than the rest, and out of line."""
    if len(body[-1].cells) - 1 not in used or len(body) < MIN_ROWS:
        return ()
    *earlier, last = (row.cells[-1].lstrip("+-") for row in body[-12:])
    lengths = sorted(map(len, earlier))
    if len(last) >= lengths[len(lengths) // 2] - 2 * (lengths[0] != lengths[-1]):
        return ()
    miss, usual = _miss(numbers[::-1])
    text = f"{path}, line {body[-1].line}: {_CUT_SHORT.format(body[-1].cells[-1])}"
    if miss > _OUT_OF_LINE * usual:
        raise InputError(f"{text}. If it is whole, end the last line.")
    return (f"{text}.",) * (len(last.strip("0.")) > 2)
