"""Square matrices, and lists with an entry for each species, as text or as objects of Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.reading.cells import Row
from fpdist.reading.coupling import checked, read_matrix
from fpdist.reading.edges import MAX_SPECIES, EdgeColumns, edge_matrix
from fpdist.reading.formula import Formula, number, split_list
from fpdist.reading.labels import Warn, column_order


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
        """The numbers, where the parameters have these values."""
        found = self.fixed.copy() if self.formulas else self.fixed
        for place, formula in self.formulas.items():
            found[place] = number(formula.evaluate(values), self.label)
        return found


def is_matrix(given: Any) -> bool:
    """Whether a kernel is a matrix of kernels. A plain array of numbers is the samples of one."""
    if isinstance(given, str):
        return len(split_list(given, ";")) > 1 or len(split_list(given)) > 1
    if not (isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple)):
        return False
    return any(isinstance(entry, str) or callable(entry) for row in given for entry in row)


def square(given: Any, label: str) -> list[list[Any]]:
    """The rows of a square matrix, from nested lists or from text with ; and commas."""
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


def one_each(given: Any, count: int, label: str, mark: str, or_else: str = "") -> list[Any]:
    """One entry for each species. `or_else` ends the message if there are more or fewer."""
    if len(entries := _entries(given, mark)) != count:
        raise InputError(
            f"{label} has {len(entries)} entries, and there are {count} species. Give one for "
            f"each, split by '{mark}'{or_else}."
        )
    return entries


def for_each(given: Any, count: int, label: str, mark: str) -> list[Any]:
    """The same, where one entry alone serves all."""
    if len(entries := _entries(given, mark)) == 1:
        return entries * count
    return one_each(entries, count, label, mark, ", or one for all")


def _entries(given: Any, mark: str) -> list[Any]:
    if isinstance(given, str):
        return split_list(given, mark)
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def read_coupling(given: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """The matrix of -coupling or -coupling_file, or None; and what its user must be told.

    The matrix is an array of floats, or else a list of rows, which may hold formulas.
    """
    if "coupling" in given and "coupling_file" in given:
        raise InputError("give only one of -coupling and -coupling_file.")
    notes: list[str] = []
    if "coupling_file" in given:
        return read_matrix(given["coupling_file"], notes.append), notes
    if "coupling" not in given:
        return None, notes
    label = "the coupling"
    matrix = as_array(given["coupling"], label, notes.append)
    if isinstance(matrix, np.ndarray) and matrix.dtype.kind in "biufc":
        return checked(matrix, label), notes
    return square(matrix, label), notes


def as_array(given: Any, label: str, warn: Warn) -> Any:
    """A plain array for a sparse matrix, a data frame or any kind of array. Else `given` itself."""
    if hasattr(given, "toarray"):
        if max(given.shape) > MAX_SPECIES:
            raise InputError(f"{label} has {max(given.shape)} species; the limit is {MAX_SPECIES}.")
        return given.toarray()
    if hasattr(given, "columns"):
        return _of_data_frame(given, label, warn)
    if np.ma.is_masked(given):
        raise InputError(f"{label} has masked entries. Fill them.")
    return np.asarray(given) if hasattr(given, "__array__") and not np.isscalar(given) else given


def _of_data_frame(frame: Any, label: str, warn: Warn) -> np.ndarray:
    """Its matrix, with the columns in the order of the rows; or that of the edges that it lists."""
    entries, titles = np.asarray(frame), [str(title) for title in frame.columns]
    if columns := EdgeColumns.titled(titles, label):
        lines = [[str(entry).removesuffix(".0") for entry in row] for row in entries]
        rows = [Row(i, line, ",".join(line), "") for i, line in enumerate(lines, 1)]
        return edge_matrix(rows, columns, label, warn)
    if len(entries) != len(titles):
        return entries
    names = [str(name) for name in getattr(frame, "index", ())]
    return entries[:, column_order(names, titles, label, warn)]
