"""Systems of equations, and the same in units of their own.

PETSc's line searches and differences assume that unknowns and residuals are of a size near 1.
"""

import math
from typing import Protocol

import numpy as np

from fpdist.solvers.petsc import Product

Unit = float | np.ndarray  # one for all entries, or one for each

# Sizes within this many powers of two of 1 go to PETSc as they are.
_ORDINARY = 12


class System(Protocol):
    """Equations F(x) = 0 in flat arrays, each rank holding its share."""

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        """Write F(x) into `out`."""

    def linearize(self, x: np.ndarray, f: np.ndarray) -> Product:
        """The Jacobian's action at x, where the residual is f."""

    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        """The size of the residual f that the tolerance bounds."""

    def units(self, x: np.ndarray) -> tuple[Unit, Unit]:
        """The typical sizes of the unknowns and of the residual's terms."""


class Scaled:
    """The system F(unit y) / residual_unit = 0 for y."""

    def __init__(self, system: System, unit: Unit, residual_unit: Unit) -> None:
        self.system, self.unit, self.residual_unit = system, unit, residual_unit

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        self.system.residual(x * self.unit, out)
        out /= self.residual_unit

    def linearize(self, x: np.ndarray, f: np.ndarray) -> Product:
        plain = self.system.linearize(x * self.unit, f * self.residual_unit)

        def product(v: np.ndarray, out: np.ndarray) -> None:
            plain(v * self.unit, out)
            out /= self.residual_unit

        return product

    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        return self.system.error(x * self.unit, f * self.residual_unit)

    def units(self, x: np.ndarray) -> tuple[Unit, Unit]:
        return 1.0, 1.0


def scaled(system: System, x: np.ndarray) -> Scaled | None:
    """The system in the units that it has at x; None if those are ordinary."""
    unit, residual_unit = map(_rounded, system.units(x))
    if all(isinstance(each, float) and each == 1 for each in (unit, residual_unit)):
        return None
    return Scaled(system, unit, residual_unit)


def _rounded(size: Unit) -> Unit:
    """A power of two, which scales without rounding; 1 for an ordinary size. An array stays."""
    if isinstance(size, np.ndarray):
        return size
    exponent = math.frexp(size)[1]
    return 2.0**exponent if abs(exponent) > _ORDINARY else 1.0
