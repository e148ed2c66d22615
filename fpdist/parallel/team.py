"""The ranks as a team: tasks dealt out, warnings, and work on the root alone."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from fpdist.parallel import agreement, meter
from fpdist.parallel.mpi import SELF, Comm

T = TypeVar("T")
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
        with agreement.together(self.comm):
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
    with agreement.together(comm):
        agreement.meet(comm)
        value = work() if comm.rank == 0 else None
    return comm.bcast(value)
