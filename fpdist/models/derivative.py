"""The derivative DT of a map at one point, as an operator on fields."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from fpdist.space.grid import Grid
from fpdist.space.layout import pieces


class Derivative(Protocol):
    def jacobian(self, phi: np.ndarray, out: np.ndarray) -> None:
        """Write phi - DT phi into `out`."""


class Plain:
    """DT as a function of phi."""

    def __init__(self, apply: Callable[[np.ndarray], np.ndarray]) -> None:
        self.apply = apply

    def jacobian(self, phi: np.ndarray, out: np.ndarray) -> None:
        np.subtract(phi, self.apply(phi), out=out)


class Weighted:
    """DT phi = scale a (W*phi - integral(a W*phi) / integral(a)), with the weight a.

    The mean is taken out only if the map `keeps_mass`. Where a >= 0, DT is similar to a
    symmetric operator: the same with sqrt(a) on either side.
    """

    symmetric = True
    rough = False  # half the digits will do

    def __init__(
        self, grid: Grid, convolution: Any, weight: np.ndarray, scale: float, keeps_mass: bool
    ) -> None:
        self.grid, self.convolution, self.weight = grid, convolution, weight
        self.scale, self.keeps_mass = scale, keeps_mass
        self._gain: np.ndarray | None = None
        self._flat = weight.ravel()
        self._total = grid.total(float(weight.sum())) if keeps_mass else 0.0

    def jacobian(self, phi: np.ndarray, out: np.ndarray) -> None:
        field = self.convolution(phi, out, self.rough)
        mean = self._total and self.grid.total(self._flat.dot(field.ravel())) / self._total
        if self.grid.small:
            if self._gain is None:
                self._gain = self.scale * self.weight
            field -= mean
            field *= self._gain
            np.subtract(phi, field, out=out)
            return
        for change, weight, start, result in pieces(field, self.weight, phi, out):
            change -= mean
            change *= weight
            change *= self.scale
            np.subtract(start, change, out=result)


class Stacked(Weighted):
    """For several species, each of which keeps its mass. The convolution may not be `symmetric`."""

    def __init__(
        self, grid: Grid, convolution: Any, weight: np.ndarray, scale: float, symmetric: bool
    ) -> None:
        super().__init__(grid, convolution, weight, scale, True)
        self.symmetric, self._means = symmetric, grid.mean(weight)

    def jacobian(self, phi: np.ndarray, out: np.ndarray) -> None:
        field = self.convolution(phi)
        field -= self.grid.mean(self.weight * field) / np.where(self._means, self._means, 1)
        field *= self.weight
        field *= self.scale
        np.subtract(phi, field, out=out)
