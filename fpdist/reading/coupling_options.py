"""The coupling of a mixture, from its options: text, a file, or an object of Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.reading.cells import Row
from fpdist.reading.coupling import checked, read_matrix
from fpdist.reading.edges import MAX_SPECIES, EdgeColumns, edge_matrix
from fpdist.reading.labels import Warn, column_order
from fpdist.reading.matrix import square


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
