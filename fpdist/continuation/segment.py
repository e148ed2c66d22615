"""The states of a branch between two of its points."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from fpdist.continuation import tolerances as tol
from fpdist.continuation.points import Lost, Point, Tip
from fpdist.continuation.solutions import Solutions
from fpdist.solvers.stability import Stability
from fpdist.solvers.tracking import ROUGH, SHARP
from fpdist.states.coarse import CoarseState

_BESIDE = 0.1  # of the way to the nearer end


class Segment:
    """The branch from a to b, as a function of s from 0 to 1."""

    def __init__(
        self,
        solutions: Solutions,
        a: Point,
        b: Point,
        held: np.ndarray | None = None,
        near: Tip | None = None,
    ) -> None:
        """Solves do not move along the rows `held`. Spectra start from that of the point `near`."""
        shape = tuple(map(max, a.shape, b.shape))
        self.solutions, self.manifold, self._held = solutions, solutions.manifold(shape), held
        self._near = None if near is None else solutions.eigenvectors(near, shape)
        self.start, self.end = (solutions.regrid(end.z, end.state, shape) for end in (a, b))
        self.metric = self.manifold.metric(self.start)
        self.length = float(np.linalg.norm((self.end - self.start) * self.metric))
        self._slopes = [self.length * solutions.regrid(p.tangent, p.state, shape) for p in (a, b)]
        self._solved = {0.0: self.start, 1.0: self.end}

    def interpolated(self, s: float) -> np.ndarray:
        """The z on the cubic through the ends and their tangents."""
        return _cubic(s, self.start, self.end, *self._slopes)

    def solved(self, s: float) -> np.ndarray:
        """The z on the branch itself, across the cubic."""
        if s not in self._solved:
            guess, normal = self.interpolated(s), self.tangent(s)
            known = min(self._solved, key=lambda other: abs(other - s))
            if abs(known - s) < _BESIDE * min(s, 1 - s):  # the cubic errs by as much there
                guess += self._solved[known] - self.interpolated(known)
            self._solved[s] = self.solutions.solve(self.manifold, guess, normal, self._held)
        return self._solved[s]

    def tangent(self, s: float) -> np.ndarray:
        """The unit tangent of the cubic."""
        slope = 6 * s * (1 - s) * (self.end - self.start)
        slope += (1 - s) * (1 - 3 * s) * self._slopes[0] + s * (3 * s - 2) * self._slopes[1]
        return slope / (np.linalg.norm(slope * self.metric) or 1)

    def state(self, z: np.ndarray) -> CoarseState:
        """The state at z, without its stability."""
        return self.solutions.state(self.manifold, z)

    def spectrum(self, z: np.ndarray, residual: float = ROUGH) -> Stability:
        """The spectrum at z, which starts from the last."""
        found = self.solutions.spectrum(self.manifold, z, self._near, residual)
        if self._near is not None:
            self._near = found.vectors
        return found

    def point(self, s: float, z: np.ndarray) -> tuple[Point, Stability]:
        """The point at s, which has been solved or interpolated as z, and its spectrum."""
        found = self.spectrum(z, SHARP)
        return self.solutions.point(self.manifold, z, self.tangent(s), found), found

    def roughly_where(self, t: float) -> float:
        """The s at which the cubic has the parameter's coordinate t."""
        ends = [part[-1] for part in (self.start, self.end, *self._slopes)]
        return root(lambda s: float(_cubic(s, *ends)) - t)

    def where(self, t: float) -> float:
        """The s at which the branch has the parameter's coordinate t."""
        inside = (self.start[-1] - t) * (self.end[-1] - t) < 0
        if inside and abs(self.tangent(s := self.roughly_where(t))[-1]) > tol.STEADY / 5:
            z = self.interpolated(s)
            z[-1] = t
            with suppress(Lost):  # away from folds the parameter can simply be held
                normal = self.solutions.unit(z)
                self._solved[s] = self.solutions.solve(self.manifold, z, normal, self._held, 10)
                return s
        close_enough = tol.CORRECTED * self.solutions.axes[0].fineness(t)

        def beyond(s: float) -> float:
            difference = self.solved(s)[-1] - t
            return difference if abs(difference) > close_enough else 0.0  # which ends the search

        return root(beyond, 10 * tol.CORRECTED)

    def where_amplitude(self, amplitude: float) -> float:
        """The s at which the state has this amplitude."""
        return root(lambda s: self.state(self.solved(s)).amplitude - amplitude, tol.SAME_POINT)


def root(f: Callable[[float], float], precision: float = tol.CORRECTED) -> float:
    """Where f changes sign between 0 and 1; the end at which it is smaller, if it does not."""
    first, last = f(0.0), f(1.0)
    if np.sign(first) * last >= 0:
        return float(abs(last) < abs(first))
    known = {0.0: first, 1.0: last}
    size = abs(first - last)
    return brentq(lambda s: (known.get(s) or f(s)) / size, 0, 1, xtol=precision, disp=False)


def _cubic(
    s: float, start: np.ndarray, end: np.ndarray, first: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Hermite's cubic from `start` to `end`, with the slopes `first` and `last`."""
    bend = s * (1 - s) * ((1 - s) * first - s * last)
    return start + s * s * (3 - 2 * s) * (end - start) + bend
