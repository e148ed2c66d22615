"""Tasks that go to whichever rank is free, while all ranks run the same program.

The program offers tasks as soon as it knows of them, and takes their values in its own order. A
rank that lacks a value claims a task by a notice to the others, and sends them what it finds. No
rank answers requests, so none waits for one that is busy. If two claim a task at once, the lower
keeps it. Within a pool there are no collective calls, since the ranks are not in step.
"""

import itertools
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal

from fpdist.errors import FpdistError
from fpdist.parallel import agreement, meter, mpi
from fpdist.parallel.mpi import Comm

Task = tuple[str, Callable[[], Any]]
Ending = Literal["done", "failed"]

_NOTICE, _VALUE = 1, 2  # tags
_PART = 2**30  # bytes in one message, whose count is a 32-bit number
_NAP = 1e-4  # seconds between looks, for a rank with nothing to do


class _Needless(BaseException):
    """Ends a task whose value is not wanted from this rank."""


class _Ended(BaseException):
    """Another rank has failed."""


@dataclass
class _Outcome:
    """What a task gave or raised, and the counts of its work."""

    value: Any
    spent: Counter[Any]
    error: Exception | None = None


@contextmanager
def pool(comm: Comm) -> Iterator["Pool"]:
    """A context with an open pool. What one rank raises within it, all raise at its end."""
    with agreement.together(comm):
        agreement.meet(comm)
        opened = Pool(comm.Dup())
        try:
            with suppress(_Ended):
                yield opened
        except Exception:
            opened.close("failed")
            raise
        opened.close("done")


class Pool:
    """This rank's view of the tasks: which are on offer, who has claimed each, and their values."""

    def __init__(self, comm: Comm) -> None:
        self.comm, self._mpi = comm, mpi.library()
        self._others = [rank for rank in range(comm.size) if rank != comm.rank]
        self._offered: dict[str, Callable[[], Any]] = {}
        self._spare: dict[str, Callable[[], Any]] = {}  # begun only if nothing else is free
        self._owners: dict[str, int] = {}
        self._needless: set[str] = set()
        self._mine: dict[str, _Outcome] = {}
        self._theirs: dict[str, tuple[bytearray, list[Any]]] = {}  # a pickle, and its receives
        self._requests: list[Any] = []
        self._ended: dict[int, Ending] = {}  # by rank
        self._running: str | None = None

    def offer(self, tasks: Iterable[Task]) -> None:
        """Let free ranks start on tasks whose values will be taken."""
        self._offered.update(tasks)

    def offer_spare(self, tasks: Iterable[Task]) -> None:
        """The same for tasks that may prove needless, and so come last."""
        self._spare.update(tasks)

    def withdraw(self, keys: Iterable[str]) -> None:
        """Take tasks off the offer, and tell a rank that works on one to stop."""
        for key in keys:
            if self._forget(key):
                self._tell("needless", key)

    def take(self, tasks: Sequence[Task]) -> list[Any]:
        """The tasks' values. A rank starts on its own share, and then helps from the far end."""
        self.offer(tasks)
        ahead = iter([*tasks[self.comm.rank :: self.comm.size], *tasks[::-1]])
        values = []
        for key, _ in tasks:
            while (outcome := self._outcome(key)) is None:
                known = itertools.chain(ahead, self._offered.items(), self._spare.items())
                free = ((name, work) for name, work in known if name not in self._owners)
                if task := next(free, None):
                    self._run(*task)
                elif self._owners[key] in self._ended and key not in self._theirs:
                    raise FpdistError(
                        "the ranks disagree on the work to do. Were all given the same?"
                    )
                else:
                    self._nap()
            self._forget(key)
            # Only work that is used counts, so that the counts are those of one rank.
            meter.counts.update(outcome.spent)
            if outcome.error:
                raise outcome.error
            values.append(outcome.value)
        return values

    def attend(self) -> None:
        """Read the notices, and end the running task if it is needless. Call it now and then."""
        self._listen()
        key = self._running
        if key is None:
            return
        if key in self._needless or self._owners[key] != self.comm.rank or self._has_failed():
            raise _Needless

    def close(self, ending: Ending) -> None:
        """Tell the others how this rank has ended, and wait until all have."""
        self._tell(ending, "")
        while len(self._ended) < len(self._others) or self._requests:
            self._nap()
            self._listen()
        self.comm.Free()

    def _has_failed(self) -> bool:
        """Whether another rank has failed."""
        return "failed" in self._ended.values()

    def _forget(self, key: str) -> bool:
        """Drop all that is held of a task, and say whether it was on offer."""
        self._needless.add(key)
        self._mine.pop(key, None)
        self._theirs.pop(key, None)
        was_offered = key in self._offered or key in self._spare
        self._offered.pop(key, None)
        self._spare.pop(key, None)
        return was_offered

    def _outcome(self, key: str) -> _Outcome | None:
        """The outcome of a task if it has arrived, or else None."""
        self._listen()
        if self._has_failed():
            raise _Ended
        if key in self._theirs:
            data, receives = self._theirs[key]
            if not any(receives):  # a request that is complete is false
                return pickle.loads(data)
        return self._mine.get(key)

    def _run(self, key: str, work: Callable[[], Any]) -> None:
        """Claim a task, do it, and send its value to the others."""
        self._owners[key], self._running = self.comm.rank, key
        self._tell("claim", key)
        before, outcome = meter.counts.copy(), _Outcome(None, Counter())
        try:
            self.attend()
            outcome.value = work()
            self.attend()
        except _Needless:
            return
        except Exception as error:  # raised only if the program asks for this value
            outcome.error = error
        finally:
            self._running, outcome.spent = None, meter.counts - before
            meter.counts.subtract(outcome.spent)
        self._mine[key] = outcome
        if not outcome.error:
            data = pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)
            self._tell("value", key, len(data))
            for rank, part in itertools.product(self._others, _parts(data)):
                self._requests.append(self.comm.Isend(part, rank, _VALUE))

    def _tell(self, kind: str, key: str, number: int = 0) -> None:
        """Send a notice to all other ranks."""
        self._requests += [self.comm.isend((kind, key, number), r, _NOTICE) for r in self._others]

    def _listen(self) -> None:
        """Take in all notices that have come, and move the transfers on."""
        status = self._mpi.Status()
        # A first look may only fetch a message, for the next one to find.
        while any(self.comm.iprobe(self._mpi.ANY_SOURCE, _NOTICE, status) for _ in range(2)):
            rank = status.source
            kind, key, number = self.comm.recv(source=rank, tag=_NOTICE)
            if kind in ("done", "failed"):
                self._ended[rank] = kind
            elif kind == "value":
                data = bytearray(number)
                requests = [self.comm.Irecv(part, rank, _VALUE) for part in _parts(data)]
                self._requests += requests
                if key not in self._needless:
                    self._theirs[key] = data, requests
            else:
                self._owners[key] = min(rank, self._owners.get(key, rank))
                if kind == "needless":
                    self._needless.add(key)
        self._requests = [request for request in self._requests if not request.Test()]

    def _nap(self) -> None:
        """Sleep a moment, or only yield while messages are under way."""
        time.sleep(0 if self._requests else _NAP)


def _parts(data: bytes | bytearray) -> list[memoryview]:
    """The data in pieces that fit into one message each."""
    return [memoryview(data)[start : start + _PART] for start in range(0, len(data), _PART)]
