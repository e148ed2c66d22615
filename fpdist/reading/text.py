"""Text files as editors and spreadsheets save them: any usual encoding, any line end."""

import codecs
import re
from pathlib import Path

from fpdist.errors import InputError

_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]


def read_lines(path: str | Path, most_bytes: int) -> list[str]:
    """The lines of a file. The last is empty if the file ends with a line end."""
    try:
        too_large = Path(path).stat().st_size > most_bytes
        with open(path, "rb") as file:
            data = b"" if too_large else file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if too_large or len(data) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes >> 20} MB.")
    text = _decoded(data, path).replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    return re.split(r"\r*\n|[\r\x85\u2028]", text)


def _decoded(data: bytes, path: str | Path) -> str:
    """The text, in the encoding that its first bytes show."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 3:  # UTF-16 without a mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} is cut short or is not valid {encoding.upper()}.") from None
        # Numbers and option names are ASCII in every code page; the rest is headers and comments.
        return data.decode("cp1252", errors="replace")
