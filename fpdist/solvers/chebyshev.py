"""A polynomial of a symmetric operator that spreads out its eigenvalues near 1.

A large crystal has a dense cluster of them just below 1, at the top of a wide spectrum. A Krylov
method then needs thousands of steps, and spends most of each on its basis. With the polynomial
it needs as many products, but only one step for every _DEGREE of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from fpdist.solvers.petsc import Product
from fpdist.space.layout import pieces

_DEGREE = 15  # odd, so that an eigenvalue below the damped interval is sent further down


@dataclass(frozen=True)
class Filter:
    """Chebyshev's polynomial, which lies between -1 and 1 from `low` to `high`, and then rises."""

    low: float
    high: float

    def at(self, value: float) -> float:
        """The polynomial at a value above `high`."""
        return math.cosh(_DEGREE * math.acosh((value - self._centre) / self._radius))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """The eigenvalues at which the polynomial has these values, which are above 1."""
        return self._centre + self._radius * np.cosh(np.arccosh(values) / _DEGREE)

    @property
    def _centre(self) -> float:
        return (self.high + self.low) / 2

    @property
    def _radius(self) -> float:
        return (self.high - self.low) / 2

    def of(self, apply: Product, size: int) -> Product:
        """The polynomial of an operator on flat arrays of that size."""
        work, centre, radius = np.empty((3, size)), self._centre, self._radius

        def product(v: np.ndarray, out: np.ndarray) -> None:
            before, now, ahead = work
            before[...], now[...] = 0, v
            for degree in range(_DEGREE):
                apply(now, ahead)
                for earlier, present, following in pieces(before, now, ahead):
                    following -= centre * present
                    following *= (2 if degree else 1) / radius
                    following -= earlier
                before, now, ahead = now, ahead, before
            out[...] = now

        return product
