"""One run of a study: its settings, solver, warnings and folder, and tasks dealt to the ranks."""

import functools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import numpy as np

from fpdist.errors import ConvergenceError, FpdistWarning, InputError
from fpdist.jobs import provenance
from fpdist.jobs.guess_file import chosen_guess
from fpdist.jobs.iterate import read_iterate, write_iterate
from fpdist.jobs.result import Result, load
from fpdist.jobs.settings import Settings
from fpdist.models.grid_equation import GridEquation
from fpdist.models.setup import Setup
from fpdist.parallel import agreement, meter, mpi
from fpdist.parallel.host import one_at_a_time
from fpdist.parallel.pool import Task
from fpdist.parallel.team import Team, on_root
from fpdist.results import journal
from fpdist.results.arrays import is_shared
from fpdist.results.folder import CHECKPOINT, Folder
from fpdist.results.records import Record, StateRecord, plain
from fpdist.results.store import SUMMARY, read_result, read_summary
from fpdist.solvers import petsc
from fpdist.solvers.solver import Solver
from fpdist.solvers.systems import Differencing
from fpdist.space import memory
from fpdist.space.field import Field
from fpdist.space.layout import Shape
from fpdist.space.subgroup import Subgroup
from fpdist.states.audit import Verdict
from fpdist.states.coarse import CoarseState
from fpdist.states.context import Context
from fpdist.states.grids import Solution, points
from fpdist.states.guess import Guess, Sampled, make_guess
from fpdist.states.single import find_state

P = ParamSpec("P")
T = TypeVar("T")
Parts = dict[str, Any]

# Finished tasks reach the disk this often, in seconds.
_FLUSH = 1.0
# The result so far is written as often if that takes this many seconds, and else more seldom.
_QUICK = 0.005
# A long solve saves its iterate this often, and larger fields less often, by this much a point.
_SAVE_EVERY, _A_POINT = 5.0, 1e-6
_WORTH_KEEPING = 2**16  # points: a smaller state is found again in no time


def study(function: Callable[P, T]) -> Callable[P, T]:
    """For a public function that makes a Run: threads take turns, and ranks fail together."""

    @one_at_a_time
    @functools.wraps(function)
    def call(*args: P.args, **keywords: P.kwargs) -> T:
        with agreement.together(mpi.private(keywords.get("comm"))):
            return function(*args, **keywords)

    return call


class Run(Team):
    def __init__(
        self, command: str, setup: Setup, own: dict[str, Any], given: dict[str, Any], *stored: type
    ) -> None:
        """`own` holds the study's options, and `given` those that every study takes.

        `stored` are the classes, besides CoarseState, that the value of a task may hold."""
        self._started = time.perf_counter()
        self.command, self.setup, self._stored = (
            command,
            setup,
            (CoarseState, Verdict, Subgroup, *stored),
        )
        self.settings = settings = Settings.of(given, setup.dim)
        super().__init__(settings.comm, settings.progress)
        how = Differencing(settings.jacobian == "central", settings.jacobian_step)
        self.solver = Solver(settings.tol, how)
        agreement.meet(self.comm)
        chosen = settings.n, settings.coarse, settings.stability, settings.seed
        self.context = Context(self.solver, self, *chosen, memory.room(self.comm), self.keep)
        if settings.n:
            per_point = memory.TO_VERIFY if settings.coarse else memory.TO_SOLVE
            self.context.require(setup.on(settings.n, self.comm).grid, per_point)
        options = provenance.as_options({**setup.options(), **own, **settings.options()})
        self.options = Record(options | {k: v or 1 for k, v in petsc.solver_options().items()})
        self.view = Record(problem=list(options), inputs=provenance.digests(options))
        self.view.update(setup.view())
        self.warnings += setup.notes_over_range()
        self.snapshot: Callable[[], Parts] = dict  # what an interrupted result holds
        self._done: dict[str, Any] = {}
        self._unsaved: dict[str, Any] = {}
        self._finished = False
        self._start_clock()
        self.folder = None
        if settings.out is not None:
            self.folder = Folder(settings.out, self.comm, settings.overwrite, settings.resume)
            if self.folder.resumes:
                self._finished, self._done = on_root(self.comm, lambda: self._reopen(options))

    def _reopen(self, options: Record) -> tuple[bool, dict[str, Any]]:
        assert self.folder is not None
        saved = read_summary(self.folder.path)
        provenance.require_same(saved, self.command, options, self.view.inputs, self.folder.path)
        done = journal.read(self.folder.path / CHECKPOINT, self._stored)
        return saved.status in ("ok", "incomplete"), done

    def forget_finished(self) -> None:
        """Do the work again, even if -resume has found it finished."""
        self._finished = False

    def guess(self, guess: Any, guess_file: Any, state: Any, columns: Any) -> Guess | None:
        chosen = chosen_guess(guess, guess_file, state, columns, self.setup)
        self.warnings += getattr(chosen, "notes", ()) if guess_file else ()
        return make_guess(self.setup, chosen, self.comm)

    # ---- the course of a run

    def perform(self, work: Callable[[], Parts]) -> Result:
        """Do the work, which gives the parts of the result, and save that."""
        with petsc.appending(), agreement.in_step(self.comm):
            result = self._reloaded() if self._finished else self._worked(work)
        for text in self.warnings if self.comm.rank == 0 and not self._finished else ():
            warnings.warn(text, FpdistWarning, stacklevel=5)
        return result

    def _reloaded(self) -> Result:
        """If some rank cannot see the folder, all get its numbers without the arrays."""
        assert self.folder is not None
        path = self.folder.path
        summary = on_root(self.comm, lambda: read_result(path, arrays=False))
        sees = is_shared(path / SUMMARY, self.comm)
        with agreement.together(self.comm):
            result = load(path) if sees else Result(**vars(summary))
        result.comm = self.comm
        return result

    def _worked(self, work: Callable[[], Parts]) -> Result:
        folder = self.folder
        # An earlier result stays until there is something to put in its place.
        if folder and folder.is_new:
            folder.claim(self._result("interrupted", {}))
        if self.setup.dim > 1:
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
        return self._save(self._result("incomplete" if self.incomplete else "ok", parts))

    def _start_clock(self) -> None:
        self._clock = self._flushed = self._next_snapshot = time.perf_counter()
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
        entries = {k: v if k in ("states", "profiles") else plain(v) for k, v in parts.items()}
        entries |= {"view": plain(self.view), "comm": self.comm}
        made = self.options, provenance.versions(), self.comm.size, list(self.warnings), seconds
        return Result(self.command, status, *made, counts, **entries)

    def _save(self, result: Result) -> Result:
        if self.folder:
            self.folder.write(result, self.settings.save)
        return result

    # ---- tasks

    def deal(self, tasks: Sequence[tuple[str, Callable[[], T]]]) -> list[T]:
        """Saved values are reused, and new ones saved."""
        waiting = [(key, work) for key, work in tasks if key not in self._done]
        values = dict(zip((key for key, _ in waiting), super().deal(waiting), strict=True))
        self._done |= values
        self._unsaved |= values if self.folder else {}
        if waiting and self.due(_FLUSH):
            assert self.folder is not None
            self.checkpoint(self.folder.comm.bcast(time.perf_counter() > self._next_snapshot))
        return [self._done.pop(key) for key, _ in tasks]

    def offer(self, tasks: Iterable[Task], spare: bool = False) -> None:
        super().offer([(key, work) for key, work in tasks if key not in self._done], spare)

    @contextmanager
    def pooled(self) -> Iterator[None]:
        """Meanwhile the root saves alone, so the snapshot must hold no state."""
        folder, comm = self.folder, self.folder and self.folder.comm
        if folder:
            self.folder, folder.comm = None if self.comm.rank else folder, mpi.SELF
        try:
            with super().pooled():
                yield
        finally:
            if folder:
                self.folder, folder.comm = folder, comm

    def find_state(self, guess: Guess | None) -> Solution:
        return find_state(self.context, self.setup, guess, self._saved_iterate())

    def _saved_iterate(self) -> Guess | None:
        """Arrange for a long solve to save its iterate, and give that of an earlier run."""
        if self.folder is None:
            return None

        def watch(equation: GridEquation, u: np.ndarray) -> None:
            self.progress(f"Newton's method on {points(equation.grid.shape)} points")
            if self.due(_SAVE_EVERY + _A_POINT * equation.grid.size):
                self._save_iterate(equation, u)

        self.solver.watcher = watch
        field = read_iterate(self.folder, self.setup) if self.folder.resumes else None
        return Sampled(field, self.setup, self.comm, is_state=False) if field else None

    def _save_iterate(self, equation: GridEquation, u: np.ndarray) -> None:
        assert self.folder is not None
        # First, since the checkpoint may drop the state that this run was resumed from.
        self.folder.claim(self._result("interrupted", {}))
        write_iterate(self.folder, Field.on(equation.grid, u))
        self.checkpoint()

    def keep(self, equation: GridEquation, u: np.ndarray) -> None:
        """Save a large state of a solve, whose eigenvalues may outlast a time limit."""
        if self.solver.watcher and equation.grid.size >= _WORTH_KEEPING:
            self._save_iterate(equation, u)

    def publish(self, state: StateRecord, resolving: Solution) -> None:
        """The same for the final state, which then opens with the interrupted result."""
        if self.folder and math.prod(state.n) >= _WORTH_KEEPING:
            self.snapshot = lambda: {"states": [state]}
            if self.settings.save and resolving.shape == tuple(state.n):
                self.checkpoint()
                write_iterate(self.folder, None)
            else:
                self._save_iterate(resolving.equation, resolving.u)

    def due(self, seconds: float) -> bool:
        """Whether the last checkpoint is that old, by the root's clock."""
        age = time.perf_counter() - self._flushed
        return self.folder is not None and self.folder.comm.bcast(age > seconds)

    def checkpoint(self, snapshot: bool = True) -> None:
        folder, start = self.folder, time.perf_counter()
        assert folder is not None
        result = self._result("interrupted", self.snapshot() if snapshot else {})
        folder.claim(result)
        spent = time.perf_counter() - start
        on_root(folder.comm, lambda: journal.append(folder.path / CHECKPOINT, self._unsaved))
        if snapshot:
            start = time.perf_counter()
            folder.write(result, self.settings.save)
            spent += time.perf_counter() - start
            self._next_snapshot = start + _FLUSH * min(60, spent / _QUICK)
        self._unsaved, self._flushed = {}, time.perf_counter()
