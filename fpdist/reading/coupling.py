"""A mixture's coupling from a file: a table, a list of edges, Matrix Market or a .npy array."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpdist.errors import InputError
from fpdist.reading import cells
from fpdist.reading.cells import Row, value
from fpdist.reading.edges import MAX_SPECIES, EdgeColumns, edge_matrix, look_like_edges
from fpdist.reading.labels import Warn, are_positions, column_order, identity, is_number
from fpdist.reading.table import MAX_BYTES, read_array
from fpdist.reading.text import read_lines

_BANNER = "%%MatrixMarket"
_AS_EDGES = "If it is a list of edges, give it the header source,target or source,target,weight."


def read_matrix(path: str | Path, warn: Warn = warnings.warn) -> np.ndarray:
    """The square matrix in a file. `warn` hears of each choice that was made in reading it."""
    suffix, where = Path(path).suffix.lower(), str(path)
    if suffix == ".npy":
        return checked(read_array(path), where)
    lines = read_lines(path, MAX_BYTES)
    if suffix == ".mtx" or any(_is_banner(line) for line in lines):
        return checked(_matrix_market(lines, where), where)
    return checked(_table(lines, where, warn), where)


def checked(matrix: np.ndarray, where: str) -> np.ndarray:
    """A copy in floats, if the matrix is square, real and finite."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        sizes = " x ".join(map(str, matrix.shape))
        raise InputError(f"{where}: the matrix must be square, and this is {sizes}.")
    if np.iscomplexobj(matrix):
        raise InputError(f"{where}: the matrix is complex. It must be real.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0] + 1
        raise InputError(f"{where}: the entry in row {row} and column {column} is not finite.")
    return np.array(matrix, dtype=float)


# ---- Matrix Market


def _is_banner(line: str) -> bool:
    return line.lstrip()[: len(_BANNER)].lower() == _BANNER.lower()


def _matrix_market(lines: list[str], where: str) -> np.ndarray:
    """The dense matrix in the lines of a Matrix Market file."""
    import scipy.io  # slow to import

    text = _plain_matrix_market(lines, where).encode()
    try:
        if (size := max(scipy.io.mminfo(io.BytesIO(text))[:2])) > MAX_SPECIES:
            raise ValueError(f"it has {size} species, and the limit is {MAX_SPECIES}")
        with warnings.catch_warnings():  # about which class of sparse matrix; any will do
            warnings.simplefilter("ignore", DeprecationWarning)
            matrix = scipy.io.mmread(io.BytesIO(text))
    except (ValueError, IndexError, OverflowError, RuntimeError) as error:
        raise InputError(f"cannot read {where} as Matrix Market: {error}") from None
    if isinstance(matrix, np.ndarray):
        return matrix
    if matrix.tocsr().nnz < matrix.nnz:  # SciPy would add them up
        raise InputError(
            f"{where}: an entry is given twice. A symmetric matrix lists only one triangle."
        )
    return matrix.toarray()


def _plain_matrix_market(lines: list[str], where: str) -> str:
    """The banner and the lines of numbers alone. Some versions of SciPy skip what is neither."""
    banner = next(filter(_is_banner, lines), None)
    if banner is None:
        raise InputError(f"{where} lacks the first line of Matrix Market, {_BANNER} matrix ...")
    kind = banner.lower().split()[1:]
    kept = [" ".join([_BANNER, *kind])]
    width = (2 if "coordinate" in kind else 0) + ("pattern" not in kind) + ("complex" in kind)
    for number, line in enumerate(lines, 1):
        if not (words := line.partition("%")[0].split()):
            continue
        entries = [value(word) for word in words]
        if None in entries or (len(kept) > 1 and len(words) != width):
            raise InputError(f"{where}, line {number}: {line.strip()[:60]!r} is no entry.")
        plain = (w if w.isascii() and w.isdecimal() else repr(value(w)) for w in words)
        kept.append(" ".join(word.removesuffix(".0") for word in plain))
    # Whole numbers are read as real ones, so that no fraction among them is cut off.
    kept[0] = kept[0].replace(" integer ", " real ")
    return "\n".join(kept) + "\n"


# ---- tables


@dataclass(frozen=True)
class _Sheet:
    """A table's lines: those of words at its top, and the rest."""

    headers: list[list[str]]  # the nearest to the numbers first
    comments: list[list[str]]  # those above the numbers, split as the cells are
    body: list[Row]


def _table(lines: list[str], where: str, warn: Warn) -> np.ndarray:
    """The matrix in a table, which holds it either entry by entry or as a list of edges."""
    rows, separator = cells.rows_of(lines)
    rows = _without_empty_columns(rows)
    start = next((i for i, row in enumerate(rows) if any(map(is_number, row.cells))), len(rows))
    body = [row for row in rows[start:] if row.cells]
    for i, row in enumerate(rows[:start]):
        below = [other for other in rows[i + 1 :] if other.cells]
        titles = row.cells or cells.split(row.remark, separator)
        is_prose = not row.cells and any(len(titles) != len(other.cells) for other in below[:1])
        if not is_prose and (columns := EdgeColumns.titled(titles, where)):
            return edge_matrix(below, columns, where, warn)
    if not body:
        raise InputError(f"{where} holds no rows of numbers. {_AS_EDGES}")
    above = rows[:start][::-1]
    headers = [row.cells for row in above if row.cells]
    comments = [cells.split(row.remark, separator) for row in above if not row.cells]
    sheet = _Sheet(headers, comments, body)
    if not look_like_edges(body):
        return _entries(sheet, where, warn)
    return _edges_or_entries(sheet, where, warn)


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """The rows without the empty cells that a spreadsheet leaves round a table."""
    used = sorted({i for row in rows for i, cell in enumerate(row.cells) if cell})
    trimmed = []
    for row in rows:
        kept = [row.cell(i) for i in used]
        while kept and not kept[-1]:
            kept.pop()
        trimmed.append(row._replace(cells=kept))
    return trimmed


def _edges_or_entries(sheet: _Sheet, where: str, warn: Warn) -> np.ndarray:
    """The matrix of a table that may be a list of edges. It is refused if it may well be both."""
    body = sheet.body
    try:
        matrix = _entries(sheet, where, lambda note: None)
    except InputError:
        return edge_matrix(body, EdgeColumns.untitled(len(body[0].cells)), where, warn)
    whole = len(matrix) == len(body[0].cells) == len(body)
    if whole and (len(matrix) == 2 or np.array_equal(matrix, matrix.T)):
        return _entries(sheet, where, warn)
    if whole and any(row.cells[0] == row.cells[1] for row in body):  # few lists have loops
        warn(f"{where} is read as a 3 x 3 matrix. {_AS_EDGES}")
        return _entries(sheet, where, warn)
    raise InputError(
        f"{where} may be a {len(matrix)} x {len(matrix)} matrix or a list of {len(body)} edges. "
        f"{_AS_EDGES} If it is a matrix, write its entries with decimals, as in 1.0."
    )


def _entries(sheet: _Sheet, where: str, warn: Warn) -> np.ndarray:
    """The matrix of a table that holds every entry, with its columns in the order of its rows."""
    sheet = _labels_first(sheet)
    body, headers = sheet.body, sheet.headers
    if _begins_with_labels(body):
        headers, body = [body[0].cells], body[1:]
    size, width = len(body), len(body[0].cells)
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"{where}, line {row.line}: it has {len(row.cells)} entries, and the first row "
                f"has {width}."
            )
    first = [row.cells[0] for row in body]
    header = _best_header([titles for titles in headers if len(titles) in (size, width)], first)
    are_names = not any(map(is_number, first))
    labelled = width == size + 1 and bool(header or are_names or are_positions(first))
    if width != size + labelled or (are_names and not labelled and size > 1):
        raise InputError(
            f"{where}: the matrix must be square, and this is {size} x {width - are_names}. "
            f"{_AS_EDGES}"
        )
    matrix = np.array([_numbers(row, int(labelled), where) for row in body])
    if not labelled:
        return matrix
    columns = header[-size:] or _labels_in_comments(sheet.comments, first)
    has_only_numbers = not are_names and not are_positions(first)
    if has_only_numbers and set(map(identity, first)) != set(map(identity, columns)):
        raise InputError(
            f"{where}: the matrix must be square. If its first row and column are labels, they "
            "must name the same species; if not, an entry or a row is missing."
        )
    return matrix[:, column_order(first, columns, where, warn)]


def _labels_first(sheet: _Sheet) -> _Sheet:
    """The sheet with its one column of names, if it has such, as its first."""
    width = len(sheet.body[-1].cells)
    words = [i for i in range(width) if not any(is_number(row.cell(i)) for row in sheet.body)]
    if len(words) != 1 or any(len(row.cells) != width for row in sheet.body):
        return sheet
    order = [*words, *(i for i in range(width) if i not in words)]

    def moved(line: list[str]) -> list[str]:
        padded = line + [""] if len(line) == words[0] == width - 1 else line
        return [padded[i] for i in order] if len(padded) == width else line

    body = [row._replace(cells=moved(row.cells)) for row in sheet.body]
    return _Sheet([moved(titles) for titles in sheet.headers], sheet.comments, body)


def _best_header(headers: list[list[str]], rows: list[str]) -> list[str]:
    """The header that has most of the rows' labels, and so not a line of units; or none."""
    labels = set(map(identity, rows))
    return max(headers, key=lambda titles: len(labels & set(map(identity, titles))), default=[])


def _begins_with_labels(body: list[Row]) -> bool:
    """Whether the first row that holds numbers is a header all the same."""
    if len(body) < 2:
        return False
    top, size, width = body[0].cells, len(body) - 1, len(body[1].cells)
    if width == size + 1:  # the rows have labels, and the corner is no number or is left out
        return len(top) == size or (len(top) == width and _is_corner(top[0], body[1:]))
    return width == size == len(top) and (are_positions(top) or None in map(value, top))


def _is_corner(cell: str, rows: list[Row]) -> bool:
    """Whether a first cell is neither an entry nor the name of a row like the others."""
    return value(cell) is None and (not cell or all(is_number(row.cells[0]) for row in rows))


def _labels_in_comments(comments: list[list[str]], rows: list[str]) -> list[str]:
    """The labels of the columns, if a comment ends in those of the rows, as NumPy's header may."""
    wanted = set(map(identity, rows))
    endings = (words[-len(rows) :] for words in comments)
    return next((words for words in endings if set(map(identity, words)) == wanted), [])


def _numbers(row: Row, start: int, where: str) -> list[float]:
    """The entries of a row, from the cell `start` on."""
    numbers = []
    for cell in row.cells[start:]:
        number = value(cell)
        if number is None or not np.isfinite(number):
            fault = f"{cell[:30]!r} is no finite number" if cell else "an entry is missing"
            raise InputError(f"{where}, line {row.line}: {fault}.")
        numbers.append(number)
    return numbers
