"""One run of a study: its settings, solver, warnings and folder, and tasks dealt to the ranks."""

from __future__ import annotations

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fpdist.errors import ConvergenceError, FpdistWarning, InputError
from fpdist.jobs import provenance
from fpdist.jobs.settings import Settings
from fpdist.models.problem import Model
from fpdist.parallel import meter
from fpdist.parallel.team import WORLD, on_root
from fpdist.results import journal
from fpdist.results.folder import CHECKPOINT, Folder
from fpdist.results.records import Record, Result, plain
from fpdist.results.store import load, read_summary
from fpdist.solvers import petsc
from fpdist.solvers.equation import Differencing
from fpdist.solvers.solver import Solver
from fpdist.space import memory
from fpdist.space.layout import Grid, Shape
from fpdist.states.identity import Symmetry

T = TypeVar("T")
Parts = dict[str, Any]

# Finished tasks reach the disk this often, in seconds.
_FLUSH = 1.0
_SAME_WARNING = 3


class Run:
    def __init__(
        self, command: str, model: Model, own: dict[str, Any], given: dict[str, Any]
    ) -> None:
        """`own` holds the study's options, and `given` those that every study takes."""
        self._started = time.perf_counter()
        if not isinstance(model, Model):
            raise InputError(
                f"the first argument must be a model such as McKeanVlasov, not {model!r}."
            )
        self.command, self.model = command, model.at({})
        self.settings = settings = Settings.of(given, model.dim)
        self.comm = WORLD if settings.comm is None else settings.comm
        if settings.n:
            per_point = memory.TO_VERIFY if settings.coarse else memory.TO_SOLVE
            memory.require(Grid(settings.n, model.lengths, model.periodic, self.comm), per_point)
        problem = provenance.as_options({**model.options(), **own, **settings.options()})
        self.options = Record(problem | {k: v or 1 for k, v in petsc.solver_options().items()})
        self.view = Record(
            problem=list(problem),
            inputs=provenance.digests(problem),
            ordinate=model.ordinate,
            unknown=model.unknown,
            periodic=model.periodic,
            gradient_flow=model.gradient_flow,
        )
        self.warnings = list(model.notes)
        self.incomplete = False
        self.snapshot: Callable[[], Parts] = dict  # what an interrupted result holds
        self._kinds: Counter[str] = Counter()
        self._done: dict[str, Any] = {}
        self._unsaved: dict[str, Any] = {}
        self._finished = False
        self._start_clock()
        self.folder = None
        if settings.out is not None:
            self.folder = Folder(settings.out, self.comm, settings.overwrite, settings.resume)
            if self.folder.resumes:
                self._finished, self._done = on_root(self.comm, lambda: self._reopen(problem))
        with np.errstate(all="ignore"):
            self.symmetry = Symmetry(self.model)
        how = Differencing(settings.jacobian == "central", settings.jacobian_step)
        self.solver = Solver(settings.tol, how, self.symmetry.shifts)

    def _reopen(self, problem: Record) -> tuple[bool, dict[str, Any]]:
        assert self.folder is not None
        saved = read_summary(self.folder.path)
        provenance.require_same(saved, self.command, problem, self.view.inputs, self.folder.path)
        return saved.status in ("ok", "incomplete"), journal.read(self.folder.path / CHECKPOINT)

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
        if self.settings.progress and self.comm.rank == 0:
            self.settings.progress(text)

    # ---- the course of a run

    def perform(self, work: Callable[[], Parts]) -> Result:
        """Do the work, which gives the parts of the result, and save that."""
        folder = self.folder
        if folder and self._finished:
            result = load(folder.path)
            result.comm = self.comm
            return result
        # An earlier result stays until there is something to put in its place.
        if folder and folder.is_new:
            folder.claim(self._result("interrupted", {}))
        if self.model.dim > 1:
            import mpi4py_fft  # noqa: F401  (imports are no part of seconds.solve)
        self._start_clock()
        try:
            with np.errstate(all="ignore"):  # trial points overflow; the solvers check for it
                parts = work()
        except ConvergenceError as error:
            self.warnings.append(str(error))
            error.result = self._save(self._result("failed", self.snapshot()))
            raise
        except InputError:
            if folder and self.comm.rank == 0:
                folder.abandon()
            raise
        finally:
            self.solver.close()
        result = self._save(self._result("incomplete" if self.incomplete else "ok", parts))
        for text in self.warnings if self.comm.rank == 0 else ():
            warnings.warn(text, FpdistWarning, stacklevel=3)
        return result

    def _start_clock(self) -> None:
        self._clock = self._flushed = time.perf_counter()
        self._counted = meter.counts.copy()
        self._stopped: tuple[Record, float] | None = None

    def stop_clock(self, shape: Shape | None = None) -> None:
        """End the span of seconds.solve and of the counts; `shape` is the grid asked for."""
        self._stopped = self._tally(shape)

    def _tally(self, shape: Shape | None) -> tuple[Record, float]:
        spent = meter.counts - self._counted
        shape = shape or self.settings.n
        convolutions = sum(count for key, count in spent.items() if isinstance(key, tuple))
        counts = Record(newton=spent["newton"], krylov=spent["krylov"], convolutions=convolutions)
        counts["fine_convolutions"] = spent[shape] if shape else convolutions
        return counts, time.perf_counter() - self._clock

    def _result(self, status: str, parts: Parts) -> Result:
        counts, solve = self._stopped or self._tally(None)
        seconds = Record(solve=solve, total=time.perf_counter() - self._started)
        entries = {k: v if k == "states" else plain(v) for k, v in parts.items()}
        return Result(
            self.command,
            status,
            self.options,
            provenance.versions(),
            self.comm.size,
            list(self.warnings),
            seconds,
            counts,
            plain(self.view),
            comm=self.comm,
            **entries,
        )

    def _save(self, result: Result) -> Result:
        if self.folder:
            self.folder.write(result, self.settings.save)
        return result

    # ---- tasks

    def deal(self, tasks: Sequence[tuple[str, Callable[[], T]]]) -> list[T]:
        """The values of named tasks, which the ranks share out. Saved values are reused."""
        waiting = [(key, work) for key, work in tasks if key not in self._done]
        mine, before = {}, meter.counts.copy()
        for key, work in waiting[self.comm.rank :: self.comm.size]:
            mine[key] = work()
        for rank, (values, spent) in enumerate(self.comm.allgather((mine, meter.counts - before))):
            self._done |= values
            self._unsaved |= values if self.folder else {}
            if rank != self.comm.rank:
                meter.counts.update(spent)
        if waiting and self.due(_FLUSH):
            self.checkpoint()
        return [self._done.pop(key) for key, _ in tasks]

    def each(
        self, name: str, items: Sequence[Any], work: Callable[[Any], T], at_once: int = 1
    ) -> Iterator[T]:
        """work(item) for all items in order, with `at_once` of them dealt to a rank at a time."""
        batch = at_once * self.comm.size
        for start in range(0, len(items), batch):
            numbered = enumerate(items[start : start + batch], start)
            yield from self.deal([(f"{name}/{i}", partial(work, item)) for i, item in numbered])
            self.progress(f"{name}: {min(len(items), start + batch)} of {len(items)}")

    def due(self, seconds: float) -> bool:
        """Whether the last checkpoint is that old, by the root's clock."""
        return bool(self.folder) and self.comm.bcast(time.perf_counter() - self._flushed > seconds)

    def checkpoint(self) -> None:
        folder = self.folder
        assert folder is not None
        result = self._result("interrupted", self.snapshot())
        folder.claim(result)
        on_root(self.comm, lambda: journal.append(folder.path / CHECKPOINT, self._unsaved))
        folder.write(result, self.settings.save)
        self._unsaved, self._flushed = {}, time.perf_counter()
