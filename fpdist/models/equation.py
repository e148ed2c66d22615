"""u = T(u) with named parameters: all that Newton's method, spectra and continuation know."""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from fpdist.models.derivative import Derivative
from fpdist.space.layout import Layout, Shape

E = TypeVar("E", bound="Equation")


class Equation:
    """The unknown has the axes `components`, and then those of `layout`."""

    layout: Layout
    components: Shape = ()
    floor = 0.0  # where a state can be 0, what is relative to it counts it as at least this large

    def at(self: E, changes: Mapping[str, float]) -> E:
        """With other parameter values. It raises InputError where they make no sense."""
        raise NotImplementedError

    def evaluate(self, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        """T(u), written into `out`."""
        raise NotImplementedError

    def linearize(self, u: np.ndarray, image: np.ndarray) -> Derivative | None:
        """DT at u, or None for differences. `image` is T(u), and may be kept and changed."""
        return None

    def symmetry_modes(self, u: np.ndarray) -> np.ndarray:
        """Orthonormal rows along which a continuous symmetry moves u."""
        return np.zeros((0, u.size))

    def grid_force(self, u: np.ndarray) -> float:
        """The residual that the discretisation alone may cause along a sliding direction."""
        return 0.0

    @property
    def local_shape(self) -> Shape:
        return self.components + self.layout.local_shape

    @property
    def size(self) -> int:
        return math.prod(self.components) * self.layout.size

    def empty(self) -> np.ndarray:
        return np.empty(self.local_shape)

    def image(self, u: np.ndarray) -> np.ndarray:
        """T(u), as a new array."""
        return self.evaluate(u, self.empty())

    def rms(self, u: np.ndarray) -> float:
        return math.sqrt(self.layout.squares(u) / self.size)

    def magnitude(self, u: np.ndarray) -> float:
        """The root mean square that changes of u are compared with. It is never 0."""
        return max(self.rms(u), self.floor) or 1.0

    def units(self, u: np.ndarray) -> np.ndarray | float:
        """What solvers divide the flat u by: one size for all its values, or one for each."""
        return self.magnitude(u)

    def error(self, u: np.ndarray, f: np.ndarray) -> float:
        """Of the residual f: max |T(u) - u| / max |u|, which -tol bounds."""
        worst, size = self.layout.largest(f), max(self.layout.largest(u), self.floor)
        return worst / size if size and worst < np.inf else worst and np.inf
