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
from typing import Any

from fpdist.errors import FpdistError
from fpdist.parallel import agreement, meter, mpi
from fpdist.parallel.mpi import Comm

Task = tuple[str, Callable[[], Any]]

_NOTICE, _VALUE = 1, 2  # tags
_PART = 2**30  # bytes in one message, whose count is a 32-bit number
_NAP = 1e-4  # seconds between looks, for a rank with nothing to do


class _Needless(BaseException):
    """Ends a task whose value is not wanted from this rank."""


class _Ended(BaseException):
    """Another rank has failed."""


@dataclass
class _Outcome:
    value: Any
    spent: Counter[Any]
    error: Exception | None = None


@contextmanager
def pool(comm: Comm) -> Iterator["Pool"]:
    """What one rank raises within it, all raise at its end."""
    with agreement.together(comm):
        agreement.meet(comm)
        opened = Pool(comm.Dup())
        try:
            with suppress(_Ended):
                yield opened
        except Exception:
            opened.close(failed=True)
            raise
        opened.close(failed=False)


class Pool:
    def __init__(self, comm: Comm) -> None:
        self.comm, self._mpi = comm, mpi.library()
        self._others = [rank for rank in range(comm.size) if rank != comm.rank]
        self._offered: list[dict[str, Callable[[], Any]]] = [{}, {}]  # the spare ones last
        self._owners: dict[str, int] = {}
        self._needless: set[str] = set()
        self._mine: dict[str, _Outcome] = {}
        self._theirs: dict[str, tuple[bytearray, list[Any]]] = {}
        self._requests: list[Any] = []
        self._ended: dict[int, bool] = {}  # by rank: whether it has failed
        self._running: str | None = None

    def offer(self, tasks: Iterable[Task], spare: bool = False) -> None:
        self._offered[spare].update(tasks)

    def withdraw(self, keys: Iterable[str]) -> None:
        for key in keys:
            if self._forget(key):
                self._tell("needless", key)

    def take(self, tasks: Sequence[Task]) -> list[Any]:
        """Their values. A rank starts on its own share, and then helps from the far end."""
        self.offer(tasks)
        ahead = iter([*tasks[self.comm.rank :: self.comm.size], *tasks[::-1]])
        values = []
        for key, _ in tasks:
            while (outcome := self._outcome(key)) is None:
                offers = (offered.items() for offered in self._offered)
                free = (t for t in itertools.chain(ahead, *offers) if t[0] not in self._owners)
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
        """For a long task to call now and then. It may end there."""
        self._listen()
        if (key := self._running) is not None and (
            key in self._needless or self._owners[key] != self.comm.rank or self._has_failed()
        ):
            raise _Needless

    def close(self, failed: bool) -> None:
        self._tell("end", "", failed)
        while len(self._ended) < len(self._others) or self._requests:
            self._nap()
            self._listen()
        self.comm.Free()

    def _has_failed(self) -> bool:
        return any(self._ended.values())

    def _forget(self, key: str) -> bool:
        """Whether it was on offer."""
        self._needless.add(key)
        self._mine.pop(key, None)
        self._theirs.pop(key, None)
        return {offered.pop(key, None) for offered in self._offered} != {None}

    def _outcome(self, key: str) -> _Outcome | None:
        self._listen()
        if self._has_failed():
            raise _Ended
        if key in self._theirs and not any(self._theirs[key][1]):
            return pickle.loads(self._theirs[key][0])
        return self._mine.get(key)

    def _run(self, key: str, work: Callable[[], Any]) -> None:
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
        self._requests += [self.comm.isend((kind, key, number), r, _NOTICE) for r in self._others]

    def _listen(self) -> None:
        status = self._mpi.Status()
        # A first look may only fetch a message, for the next one to find.
        while any(self.comm.iprobe(self._mpi.ANY_SOURCE, _NOTICE, status) for _ in range(2)):
            kind, key, number = self.comm.recv(source=(rank := status.source), tag=_NOTICE)
            if kind == "end":
                self._ended[rank] = number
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
        time.sleep(0 if self._requests else _NAP)


def _parts(data: bytes | bytearray) -> list[memoryview]:
    return [memoryview(data)[start : start + _PART] for start in range(0, len(data), _PART)]
