"""An exception on one rank is raised on all, so that a program that catches it can go on.

Within `together`, ranks may fail alone. Every collective call there must first `meet` the others:
a rank that has failed is waiting at just such a meeting, with its exception.
"""

import pickle
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from fpdist.errors import FpdistError
from fpdist.parallel.mpi import Comm

_ORIGIN = "_rank"  # the attribute that marks an exception as raised on all ranks
# The communicators of the open contexts; None for one within which ranks do not meet.
_watched: list[Comm | None] = [None]


def together(comm: Comm) -> AbstractContextManager[None]:
    """A context in which an exception on any rank is raised on all. Collective."""
    return nullcontext() if comm.size == 1 else _together(comm)


@contextmanager
def _together(comm: Comm) -> Iterator[None]:
    _watched.append(comm)
    try:
        yield
    except Exception as error:
        if not _is_agreed(error):
            _agree(comm, error)
        raise
    else:
        _agree(comm, None)
    finally:
        _watched.pop()


def meet(comm: Comm) -> None:
    """Within `together`, wait for all ranks, and raise the exception of one that has failed."""
    if _watched[-1] is not None and comm.size > 1:
        _agree(comm, None)


@contextmanager
def in_step(comm: Comm) -> Iterator[None]:
    """A context for collective calls that do not meet. What it raises, it raises on all ranks."""
    meet(comm)
    _watched.append(None)
    try:
        yield
    except Exception as error:
        if comm.size > 1:
            vars(error).setdefault(_ORIGIN, 0)
        raise
    finally:
        _watched.pop()


def origin(error: BaseException) -> int:
    """The first of the ranks on which an exception arose."""
    return vars(error).get(_ORIGIN, 0)


def _is_agreed(error: BaseException | None) -> bool:
    """Whether all ranks have this exception, also if a user's code has wrapped it in another."""
    return error is not None and (_ORIGIN in vars(error) or _is_agreed(error.__cause__))


def _agree(comm: Comm, error: Exception | None) -> None:
    """Meet the other ranks. The exception of the first that has one is raised on the others."""
    first = comm.allreduce(comm.size if error is None else comm.rank, min)
    if first == comm.size:
        return
    if error is not None and comm.rank == first:
        comm.bcast(_portable(error), first)
        vars(error)[_ORIGIN] = first
        return
    copy = comm.bcast(None, first)
    vars(copy)[_ORIGIN] = first
    raise copy from None


def _portable(error: Exception) -> Exception:
    """A copy of the exception that can be sent to other ranks, or else one with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return FpdistError(f"{type(error).__name__}: {error}")
