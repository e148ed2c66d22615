"""PETSc itself: its options, shell matrices, errors and log events."""

import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fpdist.errors import FpdistError, InputError
from fpdist.parallel import meter, mpi
from fpdist.parallel.mpi import Comm
from fpdist.solvers import start

Product = Callable[[np.ndarray, np.ndarray], None]

PETSc = start.petsc()

_SOLVER_OPTION = re.compile(r"(npc|snes|ksp|pc|eps|st|bv|ds|rg|mat_mffd)_")
_PRINTS = re.compile(r"monitor|view|converged_reason|test_jacobian")
_QUIET = "fpdist_quiet_"
_TO_FILE = re.compile(r"(?:ascii)?:(?!std(?:out|err)\b)([^:]+):?(\w*)")
_stale: set[str] = set()
_begun: set[str] = set()  # the files of viewers
MOST_ENTRIES = int(np.iinfo(PETSc.IntType).max)  # of a vector


def log_events() -> None:
    """From now on, if PETSc keeps a log: on small grids they would cost a few percent."""
    if PETSc.Log.isActive() or any(key.startswith("log_") for key in PETSc.Options().getAll()):
        for event in meter.EVENTS:
            event.logged = event.logged or PETSc.Log.Event(event.name)


def require_indexable(size: int) -> None:
    if size > MOST_ENTRIES:
        raise InputError(
            f"a grid of {size:,} points is beyond this PETSc, whose indices end at "
            f"{MOST_ENTRIES:,}. Lower -n, or build PETSc --with-64-bit-indices."
        )


def given(*names: str) -> bool:
    options = PETSc.Options()
    return any(options.hasName(name) for name in names)


def solver_options() -> dict[str, str]:
    """The options in PETSc's database that act on solvers."""
    return {k: v or "" for k, v in PETSc.Options().getAll().items() if _SOLVER_OPTION.match(k)}


def eigensolver_options() -> str:
    """Those of SLEPc, as they were typed."""
    found = solver_options().items()
    return " ".join(f"-{k} {v}".strip() for k, v in found if re.match("(eps|st|bv|ds|rg)_", k))


def whole_option(name: str) -> int:
    """0 if it is not given."""
    with translated():
        return PETSc.Options().getInt(name, 0)


def prints() -> bool:
    return any(map(_PRINTS.search, solver_options()))


@contextmanager
def appending() -> Iterator[None]:
    """PETSc empties the file of a monitor for each new solver. Here only the first does."""
    options = PETSc.Options()
    asked = {k: options.getString(k, "") for k in solver_options() if _PRINTS.search(k)}
    files = {key: found for key, value in asked.items() if (found := _TO_FILE.fullmatch(value))}
    for key, found in files.items():
        if found[1] not in _begun and mpi.rank() == 0:
            try:
                Path(found[1]).write_bytes(b"")
            except OSError as error:
                raise InputError(f"-{key}: cannot write {found[1]}: {error.strerror}.") from None
        _begun.add(found[1])
    for key, found in files.items():
        options.setValue(key, f"ascii:{found[1]}:{found[2]}:append")
    try:
        yield
    finally:
        for key in files:
            options.setValue(key, asked[key])


@contextmanager
def prefix(comm: Comm) -> Iterator[str | None]:
    """The options prefix of a solver on `comm`, while it reads its options.

    Where each rank has a solver of its own, only the root's may print. The others read a copy
    of the options without monitors and viewers.
    """
    if mpi.rank() == 0 or comm.size > 1:
        yield None
        return
    options = PETSc.Options(_QUIET)
    copied = {k: v for k, v in solver_options().items() if not _PRINTS.search(k)}
    for key, value in copied.items():
        options.setValue(key, value or None)
    try:
        yield _QUIET
    finally:
        _stale.update(copied)


@contextmanager
def defaults(name: str | None, values: dict[str, str]) -> Iterator[None]:
    """Options that the user has not set, for settings that older petsc4py has no method for."""
    options = PETSc.Options(name)
    added = [key for key in values if not options.hasName(key)]
    for key in added:
        options.setValue(key, values[key])
    try:
        yield
    finally:
        for key in added:
            options.delValue(key)


def forget_copies() -> None:
    """Drop the copied options, once the solvers that read them are gone."""
    while _stale:
        PETSc.Options(_QUIET).delValue(_stale.pop())


@contextmanager
def translated() -> Iterator[None]:
    """Turns PETSc's errors into ours, and unwraps an exception of one of our callbacks."""
    try:
        yield
    except BaseException as raised:
        cause: BaseException | None = raised
        while cause is not None:  # what the frames of a failed callback hold could not be destroyed
            traceback.clear_frames(cause.__traceback__)
            cause = cause.__cause__ if isinstance(cause, PETSc.Error) else None
        # Some methods of slepc4py let the error escape as the cause of a SystemError.
        error: Any = raised.__cause__ if isinstance(raised, SystemError) else raised
        if not isinstance(error, PETSc.Error):
            raise
        cause = error
        while isinstance(cause, PETSc.Error):
            cause = cause.__cause__
        if cause is not None:
            raise cause from cause.__cause__
        if error.ierr == 55:
            raise MemoryError from None
        lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
        reason = " ".join(line for line in lines if "() at " not in line).replace(_QUIET, "")
        if "MultTranspose" in str(error):
            reason = "they need the Jacobian's transpose, and the shell matrix has none."
        elif "PCSetUp" in str(error) or "PCApply" in str(error):
            reason = (
                "that preconditioner needs the Jacobian's entries, and it is matrix-free. "
                "Leave -pc_type out: GMRES takes only a few steps on these equations."
            )
        options = " ".join(f"-{k} {v}".strip() for k, v in solver_options().items())
        if options:
            raise InputError(f"PETSc cannot work with the options {options}: {reason}") from None
        raise FpdistError(f"PETSc failed: {reason}") from error


@contextmanager
def destroying(*groups: list[Any]) -> Iterator[None]:
    """Destroys PETSc objects on the way out, also after an error.

    One that is left to the garbage collector may outlive Python, and then crashes PETSc's exit.
    """
    try:
        yield
    finally:
        for group in groups:
            for thing in group:
                thing.destroy()


def vector(array: np.ndarray, comm: Comm) -> Any:
    """A PETSc vector in the memory of a contiguous array."""
    return PETSc.Vec().createWithArray(array.reshape(-1), (array.size, None), comm=mpi.real(comm))


class Shell:
    """The context of a shell matrix, whose action `product(x, out)` can be replaced."""

    product: Product

    def matrix(self, local_size: int, comm: Comm) -> Any:
        sizes = (local_size, None)
        matrix = PETSc.Mat().createPython((sizes, sizes), self, comm=mpi.real(comm))
        matrix.setUp()
        matrix.assemble()
        return matrix

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        if meter.DERIVATIVE.logged is None:
            return self.product(x.array_r, y.array)
        with meter.DERIVATIVE:
            self.product(x.array_r, y.array)
