"""Which two columns of a table are x and the value."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpdist.errors import InputError

_POSITION = ("x", "r")
# The usual names of the value, the surest first.
OF_KERNEL = (("w", "kernel"), ("u", "v", "e", "energy", "potential", "phi"))
OF_GUESS = (("u", "m"), ("density", "rho", "guess"))
_INDEX = ("", "i", "n", "no", "id", "index", "row", "unnamed")


def _bare(title: str) -> str:
    """A title without its unit or argument: W(x) [kT] is w."""
    return re.split(r"[\s(\[/:]", title.lower())[0]


def names_position(title: str) -> bool:
    """Whether a title is that of the column of x."""
    return _bare(title) in _POSITION


@dataclass
class Column:
    """A column of numbers in a table."""

    place: int  # among all cells of a row, from 0
    title: str | None  # None if the table has no header
    values: np.ndarray  # of some rows; NaN where there is no number

    @property
    def name(self) -> str | None:
        """Its bare title."""
        return None if self.title is None else _bare(self.title)

    @property
    def is_position(self) -> bool:
        return self.name in _POSITION

    @property
    def steps(self) -> np.ndarray:
        """The differences between its finite values."""
        return np.diff(self.values[np.isfinite(self.values)])

    def __str__(self) -> str:
        shown = ", ".join(f"{v:.4g}" for v in self.values[:2])
        title = f" {self.title[:20]!r}" if self.title else ""
        return f"{self.place + 1}{title} ({shown}, ...)"


def pair(given: Any) -> tuple[str, ...]:
    """The two names or numbers that -columns gives."""
    items = given if isinstance(given, list | tuple) else str(given).split(",")
    names = tuple(str(item).strip() for item in items)
    if len(names) != 2 or not all(names) or names[0] == names[1]:
        raise InputError(
            f"columns must name two columns, as in -columns r,E or -columns 2,3, not {given!r}."
        )
    return names


def named(path: str, columns: list[Column], names: tuple[str, ...]) -> list[Column]:
    """The columns of x and the value, by their titles or their numbers from 1."""
    # The header that pandas writes starts at 0, which is no column's number.
    by_number = "0" not in names

    def find(name: str) -> Column:
        ways = [
            [c for c in columns if by_number and name == str(c.place + 1)],
            [c for c in columns if name == c.title],
            [c for c in columns if name.lower() in (c.name, (c.title or "").lower())],
        ]
        found = next(filter(None, ways), [])
        if len(found) != 1:
            fault = "several columns" if found else "no column of numbers"
            raise InputError(f"{path} has {fault} {name!r}. {_listed(columns)}")
        return found[0]

    x, values = map(find, names)
    if x is values:
        raise InputError(f"{path}: -columns names the column {x.place + 1} twice.")
    return [x, values]


def evident(columns: list[Column], usual: tuple[tuple[str, ...], ...]) -> list[Column] | None:
    """x and the value, if the header or the numbers leave no doubt."""
    if len(columns) > 2 and _is_index(*columns[:2]):
        columns = columns[1:]
    positions = [c for c in columns if c.is_position]
    if len(columns) == 2:
        return columns[::-1] if len(positions) == 1 and positions[0] is columns[1] else columns
    if len(positions) == 1:
        for names in usual:
            if found := [c for c in columns if c.name in names]:
                return [positions[0], found[0]] if len(found) == 1 else None
    return None


def _is_index(first: Column, second: Column) -> bool:
    """Whether the first column holds row numbers, of all rows or of some."""
    if (first.values % 1 > 0).any() or not first.steps.all():
        return False
    if first.name is not None:
        return first.name in _INDEX
    return all((c.steps > 0).all() or (c.steps < 0).all() for c in (first, second))


def ambiguous(path: str, columns: list[Column], separator: str | None) -> InputError:
    """The error to raise if nothing says which columns are meant."""
    commas = " With decimal commas, separate the columns by semicolons." if separator == "," else ""
    return InputError(
        f"{path}: the table has {len(columns)} columns of numbers, and which are x and the value "
        f"is not clear. {_listed(columns)}{commas}"
    )


def _listed(columns: list[Column]) -> str:
    """Two sentences that show the columns, and how to choose among them."""
    shown = "; ".join(map(str, columns[:12]))
    if len(columns) > 12:
        shown += "; ..."
    return f"They are: {shown}. Name two with -columns X,W, by header or by number from 1."
