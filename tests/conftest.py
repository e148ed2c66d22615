import os

import pytest
from hypothesis import HealthCheck, settings
from support import ENVIRONMENT, Terminal

from fpdist.parallel import environment

os.environ.pop("PETSC_OPTIONS", None)
ENVIRONMENT.update(os.environ)
os.environ.update(environment.one_thread())

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def terminal(tmp_path):
    return Terminal(tmp_path)


@pytest.fixture
def petsc_options():
    """Sets PETSc options in this process, for one test."""
    from fpdist.solvers.petsc import PETSc

    database, added = PETSc.Options(), []

    def put(**options):
        for name, value in options.items():
            database.setValue(name, value)
            added.append(name)

    yield put
    for name in added:
        database.delValue(name)
