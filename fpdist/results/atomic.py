"""Files that are either whole or absent, whenever the process dies."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fpdist.errors import OutputError

PARTIAL = ".partial"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def failure(path: Path, error: OSError) -> OutputError:
    """The error to raise for a failed write."""
    reason = os.strerror(error.errno) if error.errno else str(error)
    remedy = "Free some space, or choose" if error.errno in _FULL else "Choose"
    return OutputError(f"cannot write {path}: {reason}. {remedy} another -out.")


@contextmanager
def translated(path: Path) -> Iterator[None]:
    """Turns a failed write into an OutputError that names `path`."""
    try:
        yield
    except OSError as error:
        raise failure(path, error) from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary name to write to; it becomes `path` once the data is on the disk."""
    temporary = path.with_name(f".{path.name}{PARTIAL}")
    try:
        with translated(path):
            yield temporary
            with open(temporary, "rb") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def buffered(path: Path) -> Iterator[io.BytesIO]:
    """A file in memory, which is then written to `path` whole.

    HDF5 and zipfile cannot close a file after a failed write, and print tracebacks when they try.
    """
    buffer = io.BytesIO()
    yield buffer
    with atomic(path) as temporary:
        temporary.write_bytes(buffer.getvalue())
