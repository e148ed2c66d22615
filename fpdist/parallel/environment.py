"""What the process was started with: the launcher, thread counts, and missing libraries."""

import os

from fpdist.errors import FpdistError

# Where launchers put the number of ranks, and this process's rank.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "MV2_COMM_WORLD_SIZE": "MV2_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


def _launcher() -> tuple[str, str]:
    return next((pair for pair in _LAUNCHERS.items() if pair[0] in os.environ), ("", ""))


def _count(variable: str, default: int) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdigit() else default


def launched_size() -> int:
    return _count(_launcher()[0], 1)


def launched_rank() -> int:
    return _count(_launcher()[1] or "PMIX_RANK", 0)


def is_launched() -> bool:
    return bool(_launcher()[0]) or any(name in os.environ for name in ("PMIX_RANK", "PMI_RANK"))


def one_thread() -> None:
    """Unless the user has chosen. It takes effect only before NumPy is loaded."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    if not any(name in os.environ for name in names):
        os.environ.update(dict.fromkeys(names, "1"))


def missing_library(error: ImportError) -> FpdistError:
    return FpdistError(
        f"a library is missing or does not load: {error}. fpdist needs PETSc and SLEPc (petsc4py, "
        "slepc4py), mpi4py and mpi4py-fft. In a checkout, run/setup installs them all, and "
        "run/fpdist uses them. Otherwise: pip install petsc4py slepc4py mpi4py mpi4py-fft scipy "
        "h5py matplotlib (with MPI and FFTW present); see docs/install.md."
    )
