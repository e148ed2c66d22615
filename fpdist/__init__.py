"""Stationary states and bifurcation diagrams of nonlocal Fokker-Planck equations.

Names are imported on first use: the command line must read its options before PETSc starts.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fpdist.errors import ConvergenceError, FpdistError, FpdistWarning, InputError, OutputError
from fpdist.parallel import environment, host
from fpdist.version import VERSION

if TYPE_CHECKING:
    from fpdist.jobs.result import Result, State, load
    from fpdist.models.cucker_smale import CuckerSmale
    from fpdist.models.mckean_vlasov import McKeanVlasov
    from fpdist.models.mixture import Mixture
    from fpdist.models.model import Model
    from fpdist.models.neural import Neural
    from fpdist.pictures.pictures import plot
    from fpdist.studies.basins import basins
    from fpdist.studies.convergence import convergence
    from fpdist.studies.diagram import diagram
    from fpdist.studies.evolve import evolve
    from fpdist.studies.locus import locus
    from fpdist.studies.prove import prove
    from fpdist.studies.search import search
    from fpdist.studies.solve import solve

__version__ = VERSION
_HOMES = {
    "Model": "models.model",
    "McKeanVlasov": "models.mckean_vlasov",
    "Mixture": "models.mixture",
    "CuckerSmale": "models.cucker_smale",
    "Neural": "models.neural",
    "plot": "pictures.pictures",
    **dict.fromkeys(("Result", "State", "load"), "jobs.result"),
}
__all__ = ["ConvergenceError", "FpdistError", "FpdistWarning", "InputError", "OutputError"]
__all__ += ["CuckerSmale", "McKeanVlasov", "Model", "Neural", "Result", "State", "load", "plot"]
__all__ += ["Mixture", "basins", "convergence", "diagram", "evolve", "locus", "search", "solve"]
__all__ += ["prove"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fpdist' has no attribute {name!r}")
    home = _HOMES.get(name, f"studies.{name}")
    try:
        module = importlib.import_module(f"fpdist.{home}")
    except ImportError as error:
        raise environment.missing_library(error) from error
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__


# Ranks that each start a thread for every core slow one another many times over.
if environment.launched_size() > 1:
    with host.untouched(environment.one_thread()):
        importlib.import_module("numpy")
