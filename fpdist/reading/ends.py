"""Doubts about a table's first and last rows, settled by whether they lie in line with the rest.

`numbers` holds x and the value of each row, in the order of the file.
"""

import numpy as np

from fpdist.errors import InputError
from fpdist.reading.cells import Row, numbers_within, value

# A row is out of line if it misses its neighbours' trend by this many times the usual miss.
_OUT_OF_LINE = 4.0
CUT_SHORT = "the file ends in {!r} with no line end, so it may have been cut short"


def _comes_before(x: float, numbers: np.ndarray) -> bool:
    """Whether x lies about a step before the first row."""
    first, second = numbers[:2, 0]
    return bool(first != second and 0 < (first - x) / (second - first) < _OUT_OF_LINE)


def _goes_on(v: float, numbers: np.ndarray) -> bool:
    """Whether the value v is no further from the first row's than rows are from each other."""
    return bool(abs(v - numbers[0, 1]) <= _OUT_OF_LINE * np.abs(np.diff(numbers[:, 1])).max())


def check_start(path: str, row: Row, numbers: np.ndarray) -> tuple[str, ...]:
    """Warnings about the last line above the data. It is refused if it is a point with a word."""
    found = [number for cell in row.cells for number in numbers_within(cell)]
    where, shown = f"{path}, line {row.line}", row.text.strip()[:60]
    for i, x in enumerate(found):
        others = found[:i] + found[i + 1 :]
        if _comes_before(x, numbers) and any(_goes_on(v, numbers) for v in others):
            word = next((cell for cell in row.cells if cell and value(cell) is None), shown)
            raise InputError(
                f"{where}: {word[:30]!r} is not a number, and yet {shown!r} fits the rows after "
                "it. If it is a point, leave only its numbers; if not, put # before it."
            )
    if len(found) > 1 and value(next(filter(None, row.cells[::-1]), "")) is not None:
        return (f"{where}: {shown!r} is passed over as a title, although it holds numbers.",)
    return ()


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


def is_header(path: str, row: Row, numbers: np.ndarray) -> bool:
    """Whether a first row of 0, 1, ... holds the columns' names, or a point."""
    (x, v), rest = numbers[0], numbers[1:]
    steps = np.diff(rest[:, 0])
    if (steps > 0).all() or (steps < 0).all():
        if not _comes_before(x, rest):
            return True
        if _goes_on(v, rest):
            return False
    elif x in rest[:, 0]:
        return True
    raise InputError(
        f"{path}, line {row.line}: {row.text.strip()[:60]!r} may be a header or a point. If it is "
        "a header, delete it; if it is a point, write it with decimals."
    )


def check_end(path: str, body: list[Row], numbers: np.ndarray, used: list[int]) -> tuple[str, ...]:
    """Warnings about an unended last line. A number that is cut is short, and out of line."""
    if len(body[-1].cells) - 1 not in used:
        return ()
    *earlier, last = (row.cells[-1].lstrip("+-") for row in body[-12:])
    lengths = sorted(map(len, earlier))
    slack = 0 if lengths[0] == lengths[-1] else 2  # in a free format, lengths vary a little
    if len(last) >= lengths[len(lengths) // 2] - slack:
        return ()
    miss, usual = _miss(numbers[::-1])
    text = f"{path}, line {body[-1].line}: {CUT_SHORT.format(body[-1].cells[-1])}"
    if miss > _OUT_OF_LINE * usual:
        raise InputError(f"{text}. If it is whole, end the last line.")
    is_round = len(last.strip("0.")) <= 2
    return () if is_round else (f"{text}.",)
