"""Square matrices and lists with an entry for each species: typed, or from a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.reading.cells import rows_of, value
from fpdist.reading.formula import Formula, number, split_list
from fpdist.reading.table import read_numbers
from fpdist.reading.text import read_lines

_MOST_BYTES = 2**27


class Entries:
    """An array of numbers, some of them formulas in the parameters."""

    def __init__(self, entries: Any, names: list[str], label: str) -> None:
        self.label, self.formulas = label, {}
        if isinstance(entries, np.ndarray):
            self.given = self.fixed = entries
            return
        self.given = entries = np.array(entries, dtype=object)
        self.fixed = np.zeros(entries.shape)
        for place, entry in np.ndenumerate(entries):
            if isinstance(entry, str):
                self.formulas[place] = Formula(entry, names, label)
            else:
                self.fixed[place] = number(entry, label)

    def at(self, values: Mapping[str, float]) -> np.ndarray:
        found = self.fixed.copy() if self.formulas else self.fixed
        for place, formula in self.formulas.items():
            found[place] = number(formula.evaluate(values), self.label)
        return found


def is_matrix(given: Any) -> bool:
    """Of kernels. A plain array of numbers is the samples of one."""
    if isinstance(given, str):
        return len(split_list(given, ";")) > 1 or len(split_list(given)) > 1
    nested = isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple)
    return bool(nested) and any(isinstance(e, str) or callable(e) for row in given for e in row)


def square(given: Any, label: str) -> list[list[Any]]:
    """Rows split by ; and entries by commas; or nested lists, or an array."""
    rows: list[list[Any]]
    if isinstance(given, str):
        rows = [split_list(row) for row in split_list(given.strip().rstrip(";"), ";")]
    elif np.isscalar(given):
        rows = [[given]]
    else:
        try:
            rows = [list(row) for row in given]
        except TypeError:
            raise InputError(f"{label} must be a matrix: a list of rows.") from None
    for place, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise InputError(
                f"{label} must be square, but has {len(rows)} row(s), and {len(row)} entries in "
                f'row {place}. Split rows by ; and entries by commas, as in "1,0.5;0.5,1".'
            )
    if not rows:
        raise InputError(f"{label} is empty.")
    return rows


def for_each(given: Any, count: int, label: str, mark: str, shared: bool) -> list[Any]:
    """One entry for each species. With `shared`, one alone serves all."""
    if isinstance(given, str):
        entries = split_list(given, mark)
    else:
        entries = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if len(entries) != count and not (shared and len(entries) == 1):
        raise InputError(
            f"{label} has {len(entries)} entries, and there are {count} species. Give one for "
            f"each, split by '{mark}'" + ", or one for all" * shared + "."
        )
    return entries * (count // len(entries))


def read_coupling(given: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """The matrix of -coupling or -coupling_file, or None; and what its user must be told."""
    if "coupling" in given and "coupling_file" in given:
        raise InputError("give only one of -coupling and -coupling_file.")
    if "coupling_file" in given:
        return read_matrix(given["coupling_file"]), []
    return square(given["coupling"], "the coupling") if "coupling" in given else None, []


def read_matrix(path: str | Path) -> np.ndarray:
    """A .npy array, or a table. A row and a column of labels are passed over."""
    if Path(path).suffix.lower() == ".npy":
        matrix = np.array(read_numbers(path, 2), dtype=float)
    else:
        matrix = _table(path)
    if matrix.ndim != 2 or len(set(matrix.shape)) > 1 or not matrix.size:
        sizes = " x ".join(map(str, matrix.shape))
        raise InputError(f"{path}: the coupling must be square, and this is {sizes}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0] + 1
        raise InputError(f"{path}: the entry in row {row} and column {column} is no finite number.")
    return matrix


def _table(path: str | Path) -> np.ndarray:
    rows = [row for row in rows_of(read_lines(path, _MOST_BYTES))[0] if any(row.cells)]
    numbers = [[value(cell) if cell else None for cell in row.cells] for row in rows]
    while numbers and not any(v is not None for v in numbers[0]):
        del numbers[0], rows[0]
    if not numbers:
        raise InputError(f"{path} holds no rows of numbers.")
    for row, found in zip(rows, numbers, strict=True):
        while found and found[-1] is None and not row.cells[len(found) - 1]:
            found.pop()
        if len(found) != len(numbers[0]):
            raise InputError(
                f"{path}, line {row.line}: it has {len(found)} entries, and the first row has "
                f"{len(numbers[0])}."
            )
    matrix = np.array(numbers, dtype=float)
    # pandas numbers the rows and columns, and leaves the corner empty.
    if len(matrix) > 1 and _counts(matrix[0, int(np.isnan(matrix[0, 0])) :]):
        labelled = len(matrix) == matrix.shape[1] + (not np.isnan(matrix[0, 0]))
        matrix = matrix[int(labelled) :]
    if matrix.shape[1] == len(matrix) + 1 and (
        np.isnan(matrix[:, 0]).all() or _counts(matrix[:, 0])
    ):
        matrix = matrix[:, 1:]
    return matrix


def _counts(values: np.ndarray) -> bool:
    return any(np.array_equal(values, start + np.arange(len(values))) for start in (0, 1))
