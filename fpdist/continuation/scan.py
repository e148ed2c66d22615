"""Windows of instability that the steps along a branch have passed over.

An eigenvalue that crosses the threshold and returns within one step leaves no trace at its ends.
The uniform state's eigenvalues cost little, so they are looked at far more often than that.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.optimize import minimize_scalar

from fpdist.continuation import tolerances as tol
from fpdist.continuation.points import Lost, Point
from fpdist.continuation.segment import Segment
from fpdist.continuation.solutions import Solutions
from fpdist.errors import ConvergenceError, InputError
from fpdist.solvers.arclength import Manifold
from fpdist.solvers.stability import NEUTRAL, Stability

SAMPLES = 100  # to the whole range
_UNEVEN = 0.382  # keeps the samples off round values, which are often special

Spectrum = Callable[[Manifold, np.ndarray], Stability | None]


def beside_odd_targets(points: list[Point]) -> list[float]:
    """Coordinates beside each point at a target whose index neither neighbour accounts for."""
    stops = []
    for before, point, after in zip(points, points[1:], points[2:], strict=False):
        least = min(before.state.morse_index, after.state.morse_index)
        most = max(each.state.morse_index + each.state.neutral for each in (before, after))
        index, neutral = point.state.morse_index, point.state.neutral
        if point.target >= 0 and not point.kind and not least - neutral <= index <= most:
            stops.append(point.t + tol.FAINT)
    return stops


def in_uniform_windows(
    solutions: Solutions, points: list[Point], spectrum: Spectrum
) -> list[float]:
    """A coordinate in each stretch of uniform states that has an index of its own, but no point."""
    stops = []
    for flat, run in groupby(points, lambda point: point.state.flat):
        if flat:
            for stretch in _monotone(list(run)):
                stops += _Scan(solutions, stretch, spectrum).stops()
    return stops


def _monotone(points: list[Point]) -> Iterator[list[Point]]:
    """The stretches between the folds."""
    steps = [(a, b) for a, b in zip(points, points[1:], strict=False) if a.t != b.t]
    for _, run in groupby(steps, lambda step: step[1].t > step[0].t):
        starts, ends = zip(*run, strict=True)
        yield [starts[0], *ends]


@dataclass
class _Sample:
    t: float
    excess: np.ndarray  # of the leading eigenvalues over the threshold

    @property
    def index(self) -> int:
        """The number of unstable modes, or -1 if it is unknown."""
        return int(np.count_nonzero(self.excess > NEUTRAL)) if len(self.excess) else -1


class _Scan:
    """The eigenvalues along uniform states whose parameter keeps its direction."""

    def __init__(self, solutions: Solutions, points: list[Point], spectrum: Spectrum) -> None:
        self.solutions, self.spectrum, self.points = solutions, spectrum, points
        pairs = zip(points, points[1:], strict=False)
        self._segments = [Segment(solutions, a, b) for a, b in pairs]

    def stops(self) -> list[float]:
        """The coordinates at which a step must end."""
        low, high = sorted((self.points[0].t, self.points[-1].t))
        lattice = [(k + _UNEVEN) / SAMPLES for k in range(SAMPLES)]
        places = [low, *(t for t in lattice if low < t < high), high]
        samples = [_Sample(t, self._excess(t)) for t in places]
        return [*self._unvisited(samples), *self._between(samples)]

    def _excess(self, t: float) -> np.ndarray:
        """That of the eigenvalues at t. It is empty if they cannot be had: a step will say why."""
        segment = next(s for s in self._segments if (s.start[-1] - t) * (s.end[-1] - t) <= 0)
        with suppress(Lost, ConvergenceError, InputError):
            if found := self._spectrum(segment, segment.solved(segment.where(t))):
                return found.excess
        return np.zeros(0)

    def _spectrum(self, segment: Segment, z: np.ndarray) -> Stability | None:
        """That at z, on a grid that has the modes which may grow there."""
        manifold = segment.manifold
        shape = tuple(map(max, manifold.shape, self.solutions.shape_for(manifold, z)))
        if shape != manifold.shape:
            z = self.solutions.regrid(z, segment.state(z), shape)
            manifold = self.solutions.manifold(shape)
        return self.spectrum(manifold, z)

    def _unvisited(self, samples: list[_Sample]) -> Iterator[float]:
        """The middle of each inner run of samples with one index, unless a step ends in it."""
        ends = [point.t for point in self.points if not point.kind and point.target < 0]
        runs = [[each.t for each in run] for _, run in groupby(samples, lambda each: each.index)]
        for run in runs[1:-1]:
            if not any(run[0] <= t <= run[-1] for t in ends):
                yield run[len(run) // 2]

    def _between(self, samples: list[_Sample]) -> Iterator[float]:
        """Where an eigenvalue that nears the threshold and turns away has crossed it in between."""
        for three in zip(samples, samples[1:], samples[2:], strict=False):
            index = three[1].index
            if any(each.index != index for each in three):
                continue
            for number, side in ((index, -1), (index - 1, 1)):  # the nearest on each side
                if not all(0 <= number < len(each.excess) for each in three):
                    continue
                before, here, after = (side * each.excess[number] for each in three)
                if here <= min(before, after) and here < max(before, after) - tol.SAME_VALUE:
                    t, gap = self._nearest(number, side, three[0].t, three[2].t)
                    if gap < -NEUTRAL:
                        yield t

    def _nearest(self, number: int, side: int, low: float, high: float) -> tuple[float, float]:
        """Where an eigenvalue is least far on that side of the threshold, and how far."""

        def gap(t: float) -> float:
            excess = self._excess(t)
            return side * excess[number] if number < len(excess) else 1.0

        options = {"xatol": tol.SAME_POINT}
        found = minimize_scalar(gap, bounds=(low, high), method="bounded", options=options)
        return float(found.x), float(found.fun)
