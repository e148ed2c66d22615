"""What a diagram records of each of its points: some numbers, and a profile."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpdist.models.problem import Problem
from fpdist.results.places import require_ordinate
from fpdist.results.profiles import Profile
from fpdist.space.grid import Domain, Grid
from fpdist.states.grids import for_exploring
from fpdist.states.identity import CoarseState

_CENTRED = 1e-9  # relative differences this small are the solver's error


class Points:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.profiles: dict[str, Profile] = {}

    def entries(
        self, name: str, changes: Mapping[str, float], sample: CoarseState
    ) -> dict[str, Any]:
        """Of the point of that name, whose profile is kept."""
        u = _peak_centred(sample) if self.problem.symmetry.shifts else sample.u
        self.profiles[name] = Profile(u, self._domain(changes), sample.eigenvalues)
        indices = {"morse_index": sample.morse_index, "neutral": sample.neutral}
        return sample.measures | indices | self.measures(changes, sample)

    def measures(self, changes: Mapping[str, float], sample: CoarseState) -> dict[str, Any]:
        """The model's own numbers, with the height, and the centre of mass if it has a meaning."""
        found = {"max": _height(sample.u, len(sample.shape))}
        if not self.problem.symmetry.shifts and "mean" not in sample.measures:
            found["mean"] = _centre(Grid(self._domain(changes), sample.shape), sample.u)
        return sample.measures | found | sample.measures

    def _domain(self, changes: Mapping[str, float]) -> Domain:
        moves = "length" in changes or not self.problem.values.get("length")
        return (self.problem.at(dict(changes)) if moves else self.problem).domain

    def ordinate(self, name: Any) -> str:
        """Checked before the work."""
        probe = for_exploring(self.problem).on((16,) * self.problem.dim)
        with np.errstate(all="ignore"):
            sample = CoarseState.of(probe, probe.scaled(np.ones(probe.local_shape)))
            found = self.measures({}, sample)
        return require_ordinate(name, [key for key, value in found.items() if value is not None])


def _peak_centred(sample: CoarseState) -> np.ndarray:
    u, shape = sample.u, sample.shape
    first, middle = u.reshape(-1, *shape)[0], [n // 2 for n in shape]
    if first[tuple(middle)] >= first.max() - _CENTRED * sample.norm:
        return u
    steps = np.subtract(middle, np.unravel_index(first.argmax(), shape))
    return np.roll(u, tuple(steps), tuple(range(sample.leading, u.ndim)))


def _height(u: np.ndarray, dim: int) -> float:
    """The greatest value, with what a parabola adds along each axis if it lies between points."""
    peak = np.unravel_index(u.argmax(), u.shape)
    height = top = float(u[peak])
    for axis in range(u.ndim - dim, u.ndim):
        if 0 < (i := peak[axis]) < u.shape[axis] - 1:
            left, _, right = u[(*peak[:axis], slice(i - 1, i + 2), *peak[axis + 1 :])].tolist()
            if min(left, right) > 0 and (bend := math.log(top / left * top / right)) > 0:
                height *= math.exp(math.log(right / left) ** 2 / (8 * bend))
    return height


def _centre(grid: Grid, u: np.ndarray) -> float:
    """Along the first axis. On a torus the first point lies on both edges."""
    x = grid.points[0].copy()
    x[0] *= not grid.domain.wraps
    mean = float((x * u).sum() / (np.abs(u).sum() or 1))
    return mean if abs(mean) > _CENTRED * grid.lengths[0] else 0.0
