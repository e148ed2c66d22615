"""The last resort: an uncaught failure on some ranks ends them all."""

import os
import sys
import time
from collections.abc import Callable
from typing import Any

# How long a failed rank waits to hear whether others failed too, in seconds.
_PATIENCE = 1.5
_FAILURE_TAG = 29_471  # one that a user's messages are unlikely to have


def fail_together(MPI: Any, report: Callable[[], None], status: int) -> None:
    """Report a failure once, however many ranks have it.

    Returns if every rank failed. Otherwise the others may be waiting for this one in a
    collective call, and the job is ended.
    """
    world = MPI.COMM_WORLD
    if world.size == 1:
        report()
        return
    others = [rank for rank in range(world.size) if rank != world.rank]
    notices = [world.isend(None, rank, _FAILURE_TAG) for rank in others]
    failed, probe = {world.rank}, MPI.Status()
    deadline = time.monotonic() + _PATIENCE
    while len(failed) < world.size and time.monotonic() < deadline:
        if world.iprobe(MPI.ANY_SOURCE, _FAILURE_TAG, probe):
            world.recv(source=probe.source, tag=_FAILURE_TAG)
            failed.add(probe.source)
        else:
            time.sleep(0.005)
    speaks = world.rank == min(failed)
    if speaks:
        report()
    if len(failed) == world.size:
        MPI.Request.waitall(notices)
        return
    if not speaks:
        time.sleep(2 * _PATIENCE)  # until the speaker has ended the job
    sys.stdout.flush()
    sys.stderr.flush()
    world.Abort(status)
    os._exit(status)


def guard_scripts(MPI: Any) -> None:
    """Make an uncaught exception on one rank end the others, which would wait for ever."""
    show = sys.excepthook

    def hook(*exception: Any) -> None:
        if MPI.Is_finalized():
            show(*exception)
        else:
            fail_together(MPI, lambda: show(*exception), 1)

    sys.excepthook = hook
