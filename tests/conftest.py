import os

import pytest
from hypothesis import HealthCheck, settings
from support import ENVIRONMENT, Terminal

from fpdist.cli.launch import start_mpi

os.environ.pop("PETSC_OPTIONS", None)
ENVIRONMENT.update(os.environ)  # before MPI adds variables that would confuse a child's MPI

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    if not config.getoption("numprocesses", None):  # workers must not inherit a started MPI
        start_mpi()


@pytest.fixture
def terminal(tmp_path):
    return Terminal(tmp_path)


@pytest.fixture
def petsc_options():
    """Sets PETSc options in this process, for one test."""
    from petsc4py import PETSc

    database, added = PETSc.Options(), []

    def put(**options):
        for name, value in options.items():
            database.setValue(name, value)
            added.append(name)

    yield put
    for name in added:
        database.delValue(name)
