"""The polynomial through the last points of a branch, which gives the next one and its tangent.

Its variable is the distance from the newest point, which is smooth along the branch whatever the
steps were. The degree is the one at which Newton's series stops falling.
"""

import math
from collections.abc import Callable

import numpy as np

_MOST = 8  # earlier points
_FEWEST = 3  # with fewer, the series says nothing of its error
_RECEDING = 1.03  # each point must be this much further back than the last
_UNIT, _LOWER = np.eye(_MOST + 1), np.tri(_MOST)


class Predictor:
    """`offsets` lead from the newest point to the earlier ones, the latest first."""

    def __init__(self, offsets: np.ndarray, metric: np.ndarray) -> None:
        weighted = offsets * metric
        gram = weighted @ weighted.T
        places = [0.0, *(-np.sqrt(gram.diagonal())).tolist()]
        # Where the branch has turned back, the distance no longer tells its points apart.
        count = 0
        while count < len(offsets) and places[count + 1] < _RECEDING * places[count]:
            count += 1
        self.offsets, self._places = offsets[:count], places[: count + 1]
        nodes = np.array(self._places)
        gaps = nodes[1:, None] - nodes + _UNIT[1 : count + 1, : count + 1]
        # Row k holds the weights of the offsets in the divided difference of order k + 1.
        self._differences = _LOWER[:count, :count] / gaps.cumprod(axis=1).T[1:]
        squares = ((self._differences @ gram[:count, :count]) * self._differences).sum(axis=1)
        self._sizes = np.sqrt(np.abs(squares))

    @classmethod
    def empty(cls, metric: np.ndarray) -> "Predictor":
        """The predictor of a branch that has one point."""
        return cls(np.zeros((0, metric.size)), metric)

    def after(self, step: np.ndarray, metric: np.ndarray) -> "Predictor":
        """With one more point, which `step` leads to."""
        offsets = np.empty((min(_MOST, len(self.offsets) + 1), step.size))
        offsets[0] = -step
        np.subtract(self.offsets[: len(offsets) - 1], step, out=offsets[1:])
        return Predictor(offsets, metric)

    def regridded(
        self, regrid: Callable[[np.ndarray], np.ndarray], metric: np.ndarray
    ) -> "Predictor":
        """With its points on the grid that `regrid` leads to."""
        rows = [regrid(row) for row in self.offsets]
        return Predictor(np.reshape(rows, (-1, metric.size)), metric)

    def ahead(self, h: float) -> tuple[np.ndarray, float]:
        """The step to the point at the distance h, and about its error."""
        return self._series([h - s for s in self._places[:-1]])

    def tangent(self) -> tuple[np.ndarray, float]:
        """The tangent at the newest point, and about its error."""
        return self._series([1.0, *(-s for s in self._places[1:-1])])

    def _series(self, gaps: list[float]) -> tuple[np.ndarray, float]:
        """Newton's series with these factors up to its least term, and the size of that."""
        if len(self.offsets) < _FEWEST:
            return np.zeros(self.offsets.shape[1]), math.inf
        factors = np.array(gaps).cumprod()
        terms = factors * self._sizes
        # One term may be small by chance, or by a symmetry of the branch.
        errors = np.maximum(terms[2:], 0.2 * terms[1:-1])
        count = int(errors.argmin()) + _FEWEST
        weights = factors[:count] @ self._differences[:count, :count]
        return weights @ self.offsets[:count], float(errors[count - _FEWEST])
