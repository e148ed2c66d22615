"""Tables of x and a value, as NumPy, MATLAB, Julia, Fortran and spreadsheets write them."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpdist.errors import InputError
from fpdist.reading.text import read_lines

# A million rows at full precision take about 50 MB.
MAX_BYTES = 128 << 20
MAX_ROWS = 2_000_000
MAX_ARRAY_VALUES = 2**27
MIN_ROWS = 4

_COMMENT = re.compile(r"[#%!]|//")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity|na|n/a|missing|null)", re.IGNORECASE)
_PLAIN = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e"})
# None splits at white space.
_SEPARATORS = (";", "\t", "|", ",", None)


@dataclass(frozen=True)
class Table:
    path: str
    x: np.ndarray
    values: np.ndarray
    lines: np.ndarray  # the line of the file that each row came from

    def fail(self, row: int, why: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {why}")


def read_numbers(path: str | Path, dim: int) -> Table | np.ndarray:
    """A text table; or a .npy file, which in 1D is a table if it has two columns or rows."""
    if Path(path).suffix.lower() != ".npy":
        return read_table(path)
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read {path} as a NumPy array of numbers: {error}") from None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiub":
        raise InputError(f"{path} must hold one array of real numbers.")
    if array.size > MAX_ARRAY_VALUES:
        raise InputError(f"{path} has {array.size} values; the limit is {MAX_ARRAY_VALUES}.")
    if dim > 1 or array.ndim != 2 or 2 not in array.shape:
        return array
    rows = np.array(array if array.shape[1] == 2 else array.T, dtype=float)
    return _table(str(path), rows, np.arange(1, len(rows) + 1))


def read_table(path: str | Path) -> Table:
    lines = read_lines(path, MAX_BYTES)
    if len(lines) > MAX_ROWS + 1000:
        raise InputError(f"{path} has {len(lines)} lines; the limit is {MAX_ROWS} rows.")
    numbered = [(i, _COMMENT.split(line, 1)[0], line) for i, line in enumerate(lines, 1)]
    numbered = [entry for entry in numbered if entry[1].strip(" \t\xa0,;|\"'")]
    sample = [text for _, text, _ in numbered[:: len(numbered) // 200 + 1]]
    separator = max(_SEPARATORS, key=lambda s: _score(sample, s))
    layouts = Counter(_filled(text, separator) for text in sample if _is_data(text, separator))
    if not layouts:
        raise InputError(
            f"{path} holds no rows of numbers alone. It needs two columns, x and the value, "
            "and no column of text."
        )
    columns = layouts.most_common(1)[0][0]
    rows: list[list[float]] = []
    places, header = [], []
    for place, text, line in numbered:
        cells = _cells(text, separator)
        if not rows and _is_heading(cells, columns):
            header = [cell.lower() for cell in cells if cell]
            continue
        rows.append(_row(cells, columns, f"{path}, line {place}", line))
        places.append(place)
    array = np.array(rows).reshape(len(rows), len(columns))
    if len(columns) == 3 and (np.diff(array[:, 0]) == 1).all():  # a data frame's row numbers
        array = array[:, 1:]
    if array.shape[1] != 2:
        raise InputError(
            f"{path}, line {(places or [1])[0]}: the table has {array.shape[1]} column(s), and "
            "needs two: x and the value. With decimal commas, separate them by semicolons."
        )
    x_second = len(header) == 2 and header[1] in ("x", "r") and header[0] not in ("x", "r")
    return _table(str(path), array[:, ::-1] if x_second else array, np.array(places))


def _table(path: str, rows: np.ndarray, lines: np.ndarray) -> Table:
    table = Table(path, rows[:, 0], rows[:, 1], lines)
    if len(rows) < MIN_ROWS:
        raise InputError(f"{path} has {len(rows)} row(s), and needs at least {MIN_ROWS}.")
    if not np.isfinite(rows).all():
        row = int(np.isfinite(rows).all(axis=1).argmin())
        raise table.fail(
            row, f"the row {rows[row, 0]:g}, {rows[row, 1]:g} is not finite (NaN or Inf)."
        )
    return table


def _cells(text: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = text.split()
    elif '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _value(cell: str) -> float | None:
    if _NOT_FINITE.fullmatch(cell):
        return math.nan
    plain = cell.translate(_PLAIN).replace(",", ".")
    return float(plain) if _NUMBER.fullmatch(plain) else None


def _filled(text: str, separator: str | None) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(_cells(text, separator)) if cell)


def _is_data(text: str, separator: str | None) -> bool:
    return all(_value(cell) is not None for cell in _cells(text, separator) if cell)


def _score(sample: list[str], separator: str | None) -> tuple[int, int]:
    """Rows that come out as several numbers, and then rows that come out as one."""
    widths = [len(_filled(text, separator)) for text in sample if _is_data(text, separator)]
    return sum(width > 1 for width in widths), len(widths)


def _is_heading(cells: list[str], columns: tuple[int, ...]) -> bool:
    """A title or a header; not a first row with a fault, which must be reported."""
    values = [_value(cell) for cell in cells if cell]
    if not values or values[0] is None:
        return True
    return len(values) > len(columns) and values[1] is None


def _row(cells: list[str], columns: tuple[int, ...], where: str, line: str) -> list[float]:
    shown = line.strip()[:60]
    extra = [cell for i, cell in enumerate(cells) if cell and i not in columns]
    filled = [cell for cell in cells if cell]
    if len(filled) < len(columns):
        raise InputError(f"{where}: a value is missing in {shown!r}. Fill the gap.")
    if len(filled) > len(columns):
        raise InputError(f"{where}: {extra[0][:30]!r} is one column too many in {shown!r}.")
    values = []
    for cell in filled:
        value = _value(cell)
        if value is None:
            raise InputError(f"{where}: {cell[:30]!r} is not a number.")
        if not math.isfinite(value):
            raise InputError(f"{where}: {cell!r} is not finite. Give a number, not NaN or Inf.")
        values.append(value)
    return values
