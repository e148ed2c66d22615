"""The ranks as a team: tasks dealt out, work on the root alone, and failures that end all ranks."""

import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NoReturn, TypeVar

from mpi4py import MPI

from fpdist.parallel import meter

T = TypeVar("T")
Comm = Any
SELF: Comm = MPI.COMM_SELF
WORLD: Comm = MPI.COMM_WORLD

# How long a failed rank waits to hear whether others failed too, in seconds.
_PATIENCE = 1.5
_FAILURE_TAG = 29_471
_SAME_WARNING = 3


class Team:
    """What a long computation takes from its surroundings: ranks, and an ear for warnings."""

    def __init__(self, comm: Comm = SELF, listener: Callable[[str], None] | None = None) -> None:
        self.comm, self._listener = comm, listener
        self.warnings: list[str] = []
        self.incomplete = False
        self._kinds: Counter[str] = Counter()

    def warn(self, text: str, kind: str = "", incomplete: bool = False) -> None:
        """Of one `kind`, only the first few are kept."""
        self.incomplete |= incomplete
        if text not in self.warnings:
            self._kinds[kind] += 1
            if not kind or self._kinds[kind] <= _SAME_WARNING:
                self.warnings.append(text)
            elif self._kinds[kind] == _SAME_WARNING + 1:
                self.warnings.append(f"the same ({kind}) holds for further states.")

    def progress(self, text: str) -> None:
        if self._listener and self.comm.rank == 0:
            self._listener(text)

    def deal(self, tasks: Sequence[tuple[str, Callable[[], T]]]) -> list[T]:
        """The values of named tasks, which the ranks share out."""
        values: dict[str, T] = {}
        before = meter.counts.copy()
        mine = {key: work() for key, work in tasks[self.comm.rank :: self.comm.size]}
        for rank, (theirs, spent) in enumerate(self.comm.allgather((mine, meter.counts - before))):
            values |= theirs
            if rank != self.comm.rank:
                meter.counts.update(spent)
        return [values[key] for key, _ in tasks]

    def each(
        self, name: str, items: Sequence[Any], work: Callable[[Any], T], at_once: int = 1
    ) -> Iterator[T]:
        """work(item) for all items in order, with `at_once` of them dealt to a rank at a time."""
        batch = at_once * self.comm.size
        for start in range(0, len(items), batch):
            numbered = enumerate(items[start : start + batch], start)
            yield from self.deal([(f"{name}/{i}", partial(work, item)) for i, item in numbered])
            self.progress(f"{name}: {min(len(items), start + batch)} of {len(items)}")


class Aside(Team):
    """The same ranks, for a side computation whose warnings are not the result's."""

    def __init__(self, team: Team) -> None:
        super().__init__(team.comm, team.progress)
        self._team = team

    def deal(self, tasks: Sequence[tuple[str, Callable[[], T]]]) -> list[T]:
        return self._team.deal(tasks)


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
