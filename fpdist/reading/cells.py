"""Lines of text as rows of cells, and cells as numbers, however a program spells them."""

import csv
import math
import re
import unicodedata
from typing import NamedTuple

_SPREADSHEET_ERROR = r"#(?:DIV/0!|N/A|NUM!|VALUE!|REF!|NULL!|NAME\?)"
_NOT_FINITE = re.compile(
    rf"[-+]?(nan|inf|infinity|na|n/a|missing|null|indeterminate|\*+|{_SPREADSHEET_ERROR})", re.I
)
# A comment, a command to Grace, or the fence of a pasted block. A spreadsheet's error is none.
_REMARK = re.compile(rf"{_SPREADSHEET_ERROR}|(?P<mark>[#%!]|//|^\s*(@|```))")
# Fortran drops the letter of an exponent with three digits, and Mathematica writes *^.
_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))(?:(?:[eEdDqQ]|\*\^)([-+]?\d+)|(?<=\d)([-+]\d{3}))?", re.ASCII
)
_NEGATIVE = re.compile(r"\(([\d.][^()]*)\)|([\d.][\d.]*)-")  # as accountants write it
_PLAIN = str.maketrans("−–,", "--.")
# None splits at white space.
_SEPARATORS = (";", "\t", "|", ",", None)
_SAMPLE = 200


class Row(NamedTuple):
    """A line of a file, by its number from 1, and its cells."""

    line: int
    cells: list[str]
    text: str
    remark: str  # the comment that follows the cells

    def cell(self, place: int) -> str:
        """The cell at a place from 0; empty if the row is shorter."""
        return self.cells[place] if place < len(self.cells) else ""


def value(cell: str) -> float | None:
    """The number in a cell. NaN for what stands for a missing or infinite one; None for text."""
    plain = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).translate(_PLAIN)
    if negative := _NEGATIVE.fullmatch(plain):
        plain = f"-{negative[1] or negative[2]}"
    if (found := _NUMBER.fullmatch(plain)) and (found[3] is None or "." in found[1]):
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return math.nan if _NOT_FINITE.fullmatch(cell) else None


def numbers_within(text: str) -> list[float]:
    """All numbers in a text, also those among words. A comma is taken for a decimal point."""
    found = (value(match[0]) for match in _NUMBER.finditer(text.translate(_PLAIN)))
    return [number for number in found if number is not None]


def split(text: str, separator: str | None) -> list[str]:
    """The cells of a line, without their quotes."""
    if separator is None:
        cells = text.split()
    elif '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def sampled(items: list) -> list:
    """A few hundred of the items, evenly spread."""
    return items[:: len(items) // _SAMPLE + 1]


def rows_of(lines: list[str]) -> tuple[list[Row], str | None]:
    """The lines that are not empty, split at the separator that gives most rows of numbers."""
    parts = [(i, *_without_remark(line)) for i, line in enumerate(lines, 1)]
    sample = sampled([text for _, text, _ in parts if text])
    occurring = [s for s in _SEPARATORS if s is None or any(s in text for text in sample)]
    separator = max(occurring, key=lambda s: _score(sample, s))
    rows = [
        Row(i, split(text, separator) if text else [], text, remark)
        for i, text, remark in parts
        if text or remark
    ]
    return rows, separator


def _without_remark(line: str) -> tuple[str, str]:
    """The text before a comment, or nothing if that is only separators; and the comment."""
    found = next((m for m in _REMARK.finditer(line) if m["mark"]), None)
    text, remark = (line[: found.start()], line[found.end() :]) if found else (line, "")
    is_blank = not text.strip(" \t\xa0,;|\"'")
    return "" if is_blank else text, remark.strip()


def _score(sample: list[str], separator: str | None) -> tuple[int, int]:
    """Rows that come out with several numbers, and then as little text as possible beside them."""
    several = letters = 0
    for text in sample:
        cells = [cell for cell in split(text, separator) if cell]
        words = [cell for cell in cells if value(cell) is None]
        if len(cells) - len(words) > 1:
            several += 1
        letters += len(text) if words == cells else sum(map(len, words))
    return several, -letters
