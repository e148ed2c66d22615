"""The polynomial through the last points of a branch, which gives the next one and its tangent.

Its variable is the distance from the newest point, which is smooth along the branch whatever the
steps were. The degree is the one at which Newton's series stops falling.
"""

import math
from collections.abc import Callable

import numpy as np

_MOST = 8  # earlier points
_UNIT, _LOWER = np.eye(_MOST + 1), np.tri(_MOST)


class Trend:
    """`offsets` lead from the newest point to the earlier ones, the latest first."""

    def __init__(self, offsets: np.ndarray, metric: np.ndarray) -> None:
        weighted = offsets * metric
        gram = weighted @ weighted.T
        places = [0.0, *(-np.sqrt(gram.diagonal())).tolist()]
        # Where the branch has turned back, the distance no longer tells its points apart.
        count = next((i for i in range(len(gram)) if not places[i + 1] < 1.03 * places[i]), None)
        self.offsets, self._places = offsets[:count], places[: len(offsets[:count]) + 1]
        s = np.array(self._places)
        gaps = s[1:, None] - s + _UNIT[1 : len(s), : len(s)]
        self._differences = _LOWER[: len(gaps), : len(gaps)] / gaps.cumprod(axis=1).T[1:]
        squares = ((self._differences @ gram[:count, :count]) * self._differences).sum(axis=1)
        self._sizes = np.sqrt(np.abs(squares))

    def after(self, step: np.ndarray, metric: np.ndarray) -> "Trend":
        """With one more point, which `step` leads to."""
        offsets = np.empty((min(_MOST, len(self.offsets) + 1), step.size))
        offsets[0] = -step
        np.subtract(self.offsets[: len(offsets) - 1], step, out=offsets[1:])
        return Trend(offsets, metric)

    def regridded(self, regrid: Callable[[np.ndarray], np.ndarray], metric: np.ndarray) -> "Trend":
        return Trend(np.reshape([regrid(row) for row in self.offsets], (-1, metric.size)), metric)

    def ahead(self, h: float) -> tuple[np.ndarray, float]:
        """The step to the point at the distance h, and about its error."""
        return self._series([h - s for s in self._places[:-1]])

    def tangent(self) -> tuple[np.ndarray, float]:
        """At the newest point, and about its error."""
        return self._series([1.0, *(-s for s in self._places[1:-1])])

    def _series(self, gaps: list[float]) -> tuple[np.ndarray, float]:
        if len(self.offsets) < 3:
            return np.zeros(self.offsets.shape[1]), math.inf
        factors = np.array(gaps).cumprod()
        terms = factors * self._sizes
        # One term may be small by chance, or by a symmetry of the branch.
        errors = np.maximum(terms[2:], 0.2 * terms[1:-1])
        count = int(errors.argmin()) + 3
        weights = factors[:count] @ self._differences[:count, :count]
        return weights @ self.offsets[:count], float(errors[count - 3])
