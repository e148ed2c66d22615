"""Starting MPI and PETSc, and checking the options that are theirs."""

import mmap
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fpdist.errors import InputError
from fpdist.parallel import environment

_PETSC_OPTION = re.compile(
    r"(snes|ksp|pc|npc|sub|eps|st|bv|ds|rg|mat|vec|log|malloc|options|memory|draw|on_error)_"
    r"|(info|malloc|fp_trap|start_in_debugger|no_signal_handler|skip_petscrc|citations|nox)$"
)
# Solvers inside solvers take the same options behind a prefix.
_NESTING = re.compile(r"(npc|sub|st|ksp|snes_linesearch)_(?=(snes|ksp|pc)_)")
# Without a launcher, these spare Open MPI a daemon and a scan of the network: 0.4 s.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


def start_mpi() -> Any:
    """The world communicator."""
    environment.one_thread()
    alone = {} if environment.is_launched() else _ALONE
    added = [name for name in alone if name not in os.environ]
    os.environ.update({name: alone[name] for name in added})
    try:
        from mpi4py import MPI
    finally:
        for name in added:  # they would cripple an MPI job that a user's model starts
            del os.environ[name]
    if MPI.COMM_WORLD.size == 1 < (size := environment.launched_size()):
        library = MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0")
        raise InputError(
            f"the launcher started {size} ranks, but each of them is alone: this mpiexec belongs "
            f"to another MPI than the library in use ({library}). Use the mpiexec of that MPI; "
            "under Slurm, try srun --mpi=pmix."
        )
    return MPI.COMM_WORLD


def is_petsc(name: str) -> bool:
    return bool(_PETSC_OPTION.match(name))


def start_petsc(options: Mapping[str, str | None]) -> None:
    import petsc4py

    words = [word for name, value in options.items() for word in (f"-{name}", value) if word]
    # They are among `options` already, and PETSc would choke on our formulas.
    os.environ.pop("PETSC_OPTIONS", None)
    petsc4py.init(["fpdist", "-no_signal_handler", *words])


def _libraries(slepc: bool) -> list[str]:
    if slepc:
        from slepc4py import SLEPc  # noqa: F401  (loads the library)
    with suppress(OSError):
        maps = Path("/proc/self/maps").read_text()
        return sorted(set(re.findall(r"/\S*/lib(?:petsc|slepc)[^/\s]*$", maps, re.MULTILINE)))
    return []


def unknown_to_petsc(names: Iterable[str]) -> tuple[str, list[str]] | None:
    """The first name that PETSc does not have, with those that it has.

    PETSc reports unused options only at exit, and older versions cannot be asked. But the name
    of every option stands as a string in the library, so that is where they are looked up.
    """
    names = list(names)
    slepc = any(name.startswith(("eps_", "st_", "bv_", "ds_", "rg_")) for name in names)
    contents = []
    for path in _libraries(slepc) if names else ():
        with open(path, "rb") as file:
            contents.append(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    for name in names if contents else ():
        forms = {name, _NESTING.sub("", name), name.removeprefix("npc_")}
        if not any(c.find(f"-{form}\0".encode()) >= 0 for c in contents for form in forms):
            pattern = re.compile(rb"-([a-z]+_[a-z0-9_]+)\0")
            return name, [found.decode() for c in contents for found in pattern.findall(c)]
    return None
