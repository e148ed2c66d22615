"""Starting MPI, only once it is needed, and the communicators that fpdist works on."""

import os
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from fpdist.errors import FpdistError, InputError
from fpdist.parallel import environment, failure, host

T = TypeVar("T")
Comm = Any

# Without a launcher, these spare Open MPI a daemon and a scan of the network: 0.4 s.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


class _Alone:
    """A communicator of this process alone, which needs no MPI."""

    size, rank = 1, 0

    def bcast(self, value: T) -> T:
        return value

    def allgather(self, value: T) -> list[T]:
        return [value]

    def __reduce__(self) -> str:
        return "SELF"


SELF: Comm = _Alone()
_starting = threading.Lock()
_library: Any = None
_key = 0  # of the attribute in which a communicator holds what was made for it
_process, _world_rank, _world_size = 0, 0, 1


def library() -> Any:
    """mpi4py's MPI, started."""
    global _library, _key, _process, _world_rank, _world_size
    if _library is None:
        with _starting:
            if _library is None:
                MPI = _started()
                _key, _process = MPI.Comm.Create_keyval(None, _release), os.getpid()
                _world_rank, _world_size = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
                if _world_size > 1:
                    failure.guard_scripts(MPI)
                _library = MPI
    if _world_size > 1 and _process != os.getpid():
        raise FpdistError(
            "this process is a fork of one of several MPI ranks, and MPI does not survive that. "
            'Start the pool with multiprocessing.get_context("spawn").'
        )
    return _library


def _started() -> Any:
    """mpi4py's MPI, imported and initialised with the host's signals and environment kept."""
    changes: dict[str, str | None] = {}
    # A program that has imported mpi4py may mean to spawn ranks, which an isolated MPI cannot.
    if not environment.is_launched() and "mpi4py" not in sys.modules:
        changes = {name: value for name, value in _ALONE.items() if name not in os.environ}
    with host.untouched(environment.stale() | changes):
        try:
            from mpi4py import MPI
        except RuntimeError as error:  # mpi4py 4 found no MPI library
            raise ImportError(error) from error
        if not MPI.Is_initialized():
            MPI.Init_thread()
    return MPI


def version() -> str:
    """The name and version of the MPI library."""
    first_line = library().Get_library_version().partition("\n")[0]
    return first_line.partition(",")[0].strip("\0 ")


def rank() -> int:
    """This process's rank among all; 0 while MPI is not started."""
    return _world_rank


def world() -> Comm:
    """The private communicator of all ranks."""
    everyone = library().COMM_WORLD
    size = environment.launched_size()
    if everyone.size == 1 and size > 1:
        raise InputError(
            f"the launcher started {size} ranks, but each of them is alone: this mpiexec belongs "
            f"to another MPI than the library in use ({version()}). Use the mpiexec of that MPI; "
            "under Slurm, try srun --mpi=pmix."
        )
    return private(everyone)


def private(comm: Any) -> Comm:
    """fpdist's own copy of a user's communicator: without its topology or its messages."""
    if comm is None:
        return world()
    if comm is SELF:
        return SELF
    if hasattr(comm, "tompi4py"):  # PETSc's, which this layer may not import
        comm = comm.tompi4py()
    MPI = library()
    if not isinstance(comm, MPI.Comm) or comm == MPI.COMM_NULL or comm.Is_inter():
        raise InputError(f"comm must be a live intracommunicator of mpi4py or PETSc, not {comm!r}.")
    if comm.size == 1:
        return SELF
    return attached(comm, "private", lambda: comm.Split(0, comm.rank))


def real(comm: Comm) -> Any:
    """The communicator as mpi4py's, which other libraries take."""
    return library().COMM_SELF if comm is SELF else comm


def attached(comm: Comm, name: Any, make: Callable[[], T]) -> T:
    """`make()`, once for each communicator. Its number could not be the key: that is used again."""
    comm = real(comm)
    held = comm.Get_attr(_key)
    if held is None:
        held = {}
        comm.Set_attr(_key, held)
    if name not in held:
        held[name] = make()
    return held[name]


def _release(comm: Any, key: int, held: dict[Any, Any]) -> None:
    """Free what was attached to a communicator. MPI calls this when that is freed."""
    for thing in held.values():
        if free := getattr(thing, "Free", None) or getattr(thing, "destroy", None):
            free()


def node(comm: Comm) -> Comm:
    """Those ranks of `comm` that share this one's memory."""
    if comm.size == 1:
        return SELF
    return attached(comm, "node", lambda: comm.Split_type(library().COMM_TYPE_SHARED))


if environment.launched_size() > 1:  # a rank that fails early must be able to end the others
    library()
