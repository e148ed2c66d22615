"""One run at a time in a folder.

The lock is flock's on a hidden file, so it ends with its process, however that dies. Some file
systems have no flock, or one that holds on a single node. The file therefore also names its
owner: a run that finds another name there has been displaced, and writes no more.
"""

import fcntl
import os
import socket
from contextlib import suppress
from pathlib import Path

from fpdist.errors import InputError, OutputError

LOCK = ".lock"


class FolderLock:
    """The right to write into a folder, from its making until `release`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder  # to be set anew if the folder is renamed
        self._owner = f"{socket.gethostname()} {os.getpid()} {os.urandom(16).hex()}".encode()
        self._descriptor: int | None = self._locked()
        try:
            os.pwrite(self._descriptor, self._owner, 0)
            os.ftruncate(self._descriptor, len(self._owner))
            os.fsync(self._descriptor)
        except OSError:
            (folder / LOCK).unlink(missing_ok=True)
            self.release()
            raise

    def _locked(self) -> int:
        """A descriptor of the file, locked. NFS needs it to be open for writing."""
        path = self.folder / LOCK
        while True:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            if _is_taken(descriptor):
                os.close(descriptor)
                raise InputError(
                    f"another run of fpdist is writing to {self.folder}. Wait until it ends, or "
                    "choose another -out."
                )
            with suppress(FileNotFoundError):  # its last owner may have deleted it meanwhile
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    return descriptor
            os.close(descriptor)

    def _is_ours(self) -> bool:
        try:
            return (self.folder / LOCK).read_bytes() == self._owner
        except OSError:
            return False

    def require(self) -> None:
        """Raise an OutputError unless the folder is still this run's."""
        if not self._is_ours():
            raise OutputError(
                f"another run of fpdist has taken over {self.folder}, or it was deleted. This "
                "run's result is not saved: give each run its own -out."
            )

    def release(self) -> None:
        """Give the folder up. A second call does nothing."""
        if self._descriptor is not None:
            if self._is_ours():
                with suppress(OSError):
                    (self.folder / LOCK).unlink()
            os.close(self._descriptor)
            self._descriptor = None


def _is_taken(descriptor: int) -> bool:
    """Whether a living run holds the file. If not, it is locked now, where that can be done."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return True
    except OSError:  # no flock here
        return _lives_here(os.pread(descriptor, 1024, 0))
    return False


def _lives_here(owner: bytes) -> bool:
    """Whether that owner is a running process of this node. Of another node there is no telling."""
    try:
        host, process, _ = owner.decode().split()
        os.getpgid(int(process))
    except (ValueError, OverflowError, ProcessLookupError):
        return False
    return host == socket.gethostname()
