"""An exception on one rank is raised on all, so that a program that catches it can go on.

Within `together`, ranks may fail alone. Every collective call there must first `meet` the others:
a rank that has failed is waiting at just such a meeting, with its exception.
"""

import pickle
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from fpdist.errors import FpdistError
from fpdist.parallel.mpi import Comm

_watched: list[Comm | None] = [None]


def together(comm: Comm) -> AbstractContextManager[None]:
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
    if _watched[-1] is not None and comm.size > 1:
        _agree(comm, None)


@contextmanager
def in_step(comm: Comm) -> Iterator[None]:
    """For code with collective calls that do not meet. What it raises, it raises on all ranks."""
    meet(comm)
    _watched.append(None)
    try:
        yield
    except Exception as error:
        if comm.size > 1:
            vars(error).setdefault("_rank", 0)
        raise
    finally:
        _watched.pop()


def origin(error: BaseException) -> int:
    """The first of the ranks on which an exception arose."""
    return vars(error).get("_rank", 0)


def _is_agreed(error: BaseException | None) -> bool:
    """Also if a user's code has wrapped it in another."""
    return error is not None and ("_rank" in vars(error) or _is_agreed(error.__cause__))


def _agree(comm: Comm, error: Exception | None) -> None:
    first = comm.allreduce(comm.size if error is None else comm.rank, min)
    if first == comm.size:
        return
    copy = comm.bcast(_portable(error) if error and comm.rank == first else None, first)
    failure = error if error is not None and comm.rank == first else copy
    vars(failure)["_rank"] = first
    if failure is not error:
        raise failure from None


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return FpdistError(f"{type(error).__name__}: {error}")
