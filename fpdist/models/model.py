"""What a user writes: a map T on fields, whose fixed points are the states."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fpdist.errors import InputError
from fpdist.models.problem import SPACE_OPTIONS, Problem
from fpdist.parallel.host import one_at_a_time
from fpdist.space.grid import Grid


class Model:
    """Subclass this for a model of your own: set `parameters` and write `map`.

    `derivative`, `guess`, `free_energy` and `report` are optional. Inside these methods every
    parameter is an attribute, `grid` is the grid, and `convolve` gives W*u.
    """

    parameters: ClassVar[Mapping[str, float]] = {}  # names and defaults; diagrams vary the first
    positive: ClassVar[tuple[str, ...]] = ()  # the parameters that must be above 0
    default_kernel: ClassVar[str] = "-w(1)"
    # Whether eigenvalues of DT above 1 mean instability, as they do for a gradient flow.
    gradient_flow: ClassVar[bool] = False
    ordinate: ClassVar[str] = "distance"  # what a diagram draws: this, or a key of `report`
    field_components: ClassVar[int | None] = None  # if set, fields have these as their first axis
    grid: Grid

    _kind: ClassVar[type[Problem]] = Problem
    _title: ClassVar[str]  # what -model calls it, if not by the name of its class

    @one_at_a_time
    def __init__(self, kernel: Any = None, **options: Any) -> None:
        title = vars(type(self)).get("_title", type(self).__name__)
        for name in self.parameters:  # they become attributes
            if name in {*SPACE_OPTIONS, "grid"} - {"wrap", "columns"} or hasattr(Model, name):
                raise InputError(f"{title}: the name {name!r} is taken. Rename that parameter.")
        given = {k: v for k, v in {"kernel": kernel, **options}.items() if v is not None}
        self._problem: Any = self._kind(self, title, given)
        vars(self).update(self._problem.attributes, dim=self._problem.dim)

    def map(self, u: np.ndarray) -> np.ndarray:
        """T(u), on this rank's share of the grid."""
        raise InputError(f"the model {self._problem.title} needs a method map(self, u).")

    def derivative(self, u: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """DT[u] phi. Without it, central differences are used."""
        raise NotImplementedError

    def guess(self) -> Any:
        """A rough state, as a number or a field: where searches start."""
        return 1 / self.grid.volume

    def free_energy(self, u: np.ndarray) -> float | None:
        return None

    def report(self, u: np.ndarray) -> dict[str, float]:
        """More numbers to record of each state."""
        return {}

    def convolve(self, u: np.ndarray) -> np.ndarray:
        """W*u."""
        return self._problem.convolve(u)


def bind(model: Model) -> Problem:
    """The problem that a model poses, with the values that its attributes have now."""
    if not isinstance(model, Model):
        raise InputError(f"the first argument must be a model such as McKeanVlasov, not {model!r}.")
    own = [n for n in ("derivative", "guess") if getattr(type(model), n) is not getattr(Model, n)]
    return model._problem.posed_by(model, own)
