"""The ranks as a team: work on the root alone, agreed values, and failures that end all ranks."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from mpi4py import MPI

T = TypeVar("T")
Comm = Any
SELF: Comm = MPI.COMM_SELF
WORLD: Comm = MPI.COMM_WORLD

# How long a failed rank waits to hear whether others failed too, in seconds.
_PATIENCE = 1.5
_FAILURE_TAG = 29_471


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0. Every rank gets its value, or its exception."""
    if comm.size == 1:
        return work()
    outcome: tuple[Any, Exception | None] = (None, None)
    if comm.rank == 0:
        try:
            outcome = (work(), None)
        except Exception as error:
            outcome = (None, error)
    value, failure = comm.bcast(outcome)
    if failure is not None:
        raise outcome[1] or failure
    return value


def fail_together(report: Callable[[], None], status: int) -> None:
    """Report a failure once, however many ranks have it.

    Returns if every rank failed. Otherwise the others may be waiting for this one in a
    collective call, and the job is ended.
    """
    if WORLD.size == 1:
        return report()
    others = [rank for rank in range(WORLD.size) if rank != WORLD.rank]
    notices = [WORLD.isend(None, rank, _FAILURE_TAG) for rank in others]
    failed, probe = {WORLD.rank}, MPI.Status()
    deadline = time.monotonic() + _PATIENCE
    while len(failed) < WORLD.size and time.monotonic() < deadline:
        if WORLD.iprobe(MPI.ANY_SOURCE, _FAILURE_TAG, probe):
            WORLD.recv(source=probe.source, tag=_FAILURE_TAG)
            failed.add(probe.source)
        else:
            time.sleep(0.005)
    speaks = WORLD.rank == min(failed)
    if speaks:
        report()
    if len(failed) == WORLD.size:
        MPI.Request.waitall(notices)
        return None
    if not speaks:
        time.sleep(2 * _PATIENCE)  # until the speaker has ended the job
    _abort(status)


def _abort(status: int) -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    WORLD.Abort(status)
    os._exit(status)


def _guard_scripts() -> None:
    """Without this, an uncaught exception on one rank leaves the others waiting for ever."""
    show = sys.excepthook

    def hook(*exception: Any) -> None:
        if MPI.Is_finalized():
            show(*exception)
        else:
            fail_together(lambda: show(*exception), 1)

    sys.excepthook = hook


if MPI.Is_initialized() and WORLD.size > 1:
    _guard_scripts()
