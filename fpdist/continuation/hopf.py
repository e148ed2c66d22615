"""Where the linearised PDE settles stability: its indices, Hopf points, and their curves."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpdist.continuation import tolerances as tol
from fpdist.continuation.curves import Curve, Follower, Mark
from fpdist.continuation.path import Lost, Node, Path, Segment
from fpdist.continuation.trace import BRANCH_POINT, CLOSED, RANGE
from fpdist.errors import ConvergenceError
from fpdist.solvers.arclength import Manifold
from fpdist.solvers.stability import Stability

# A real eigenvalue of the PDE may cross 0 where DT has none at 1: the state then starts to drift.
HOPF, DRIFT = "hopf", "drift"
_OSCILLATES = 1e-3  # of the unit of rates: a double real eigenvalue splits by less
_FADED = 0.2  # of a curve's greatest frequency: it is then lost because the pair turns real


@dataclass
class Judged:
    """A node with the PDE's indices, if they could be had."""

    node: Node
    settled: bool
    frequency: float | None = None


def _rates(path: Path, manifold: Manifold, z: np.ndarray) -> Stability | None:
    return path.family.growth_rates(manifold.at(z), manifold.field(z))


def _judged(node: Node, found: Stability | None) -> Judged:
    if found is None:
        return Judged(node, False)
    sample = replace(node.sample, morse_index=found.morse_index, neutral=found.neutral)
    turning = np.abs(found.eigenvalues.imag[found.is_neutral]).max(initial=0)
    if turning > _OSCILLATES * found.unit and not node.kind:
        return Judged(replace(node, sample=sample, kind=HOPF), True, float(turning))
    return Judged(replace(node, sample=sample), True)


def judge(path: Path, nodes: list[Node]) -> list[Judged]:
    """The nodes of a branch, and between them the points at which the PDE's index changes."""
    spectra = [_rates(path, path.manifold(node.shape), node.z) for node in nodes]
    judged = [_judged(nodes[0], spectra[0])]
    for a, b, first, last in zip(nodes, nodes[1:], spectra, spectra[1:], strict=False):
        if first and last:
            judged += _between(path, a, b, first, last)
        judged.append(_judged(b, last))
    # Where a pair stays on the axis, no single point is special.
    kinds = [False, *(entry.node.kind == HOPF for entry in judged), False]
    for entry, before, after in zip(judged, kinds, kinds[2:], strict=False):
        if entry.node.kind == HOPF and before and after:
            entry.node, entry.frequency = replace(entry.node, kind=""), None
    return judged


def _between(path: Path, a: Node, b: Node, first: Stability, last: Stability) -> list[Judged]:
    fewer, more = sorted((first, last), key=lambda found: found.morse_index)
    segment, found = Segment(path, a, b), {}

    def at(s: float) -> Stability:
        if (rates := _rates(path, segment.manifold, segment.state(s))) is None:
            raise Lost
        return rates

    k = fewer.morse_index + fewer.neutral
    while k < more.morse_index:
        s = segment.root(lambda s, k=k: at(s).values[k].real / more.unit)  # type: ignore[misc]
        entry = _judged(replace(segment.node(s)[0], station=-1), rates := at(s))
        if entry.node.kind:
            found[s] = entry
        elif not (a.kind or b.kind):
            found[s] = replace(entry, node=replace(entry.node, kind=DRIFT))
        k += max(1, rates.neutral)
    return [found[s] for s in sorted(found)]


class HopfFollower(Follower):
    """A mark's `vector` is its eigenvalue, as two real numbers."""

    def curve(self, entry: Judged, station: int) -> Curve | None:
        node = entry.node
        manifold, z = self.manifold(node.shape), np.r_[node.z, self.places[station]]
        sides = self._unit(z, 1), np.r_[node.tangent, 0]
        with suppress(Lost, ConvergenceError):
            value = np.array([0, entry.frequency])
            start = self._mark(manifold, z, sides, value, self.pins(manifold, z))
            return self._both_ways(HOPF, replace(self._measured(start), station=station))
        return None

    def _follow(self, kind: str, marks: list[Mark]) -> str:
        end = super()._follow(kind, marks)
        faded = marks[-1].vector[1] < _FADED * max(mark.vector[1] for mark in marks)
        return BRANCH_POINT if faded and end not in (RANGE, CLOSED) else end

    def _excess(
        self, manifold: Manifold, z: np.ndarray, vector: np.ndarray
    ) -> tuple[float, np.ndarray]:
        if (found := _rates(self, manifold, z)) is None:
            raise Lost
        value = found.eigenvalues[np.abs(found.eigenvalues - complex(*vector)).argmin()]
        return value.real / found.unit, np.array([value.real, abs(value.imag)])

    def _settle(self, kind: str, a: Mark, *rest: Any) -> Mark | None:
        b = super()._settle(kind, a, *rest)
        return b if b and b.vector[1] > 0.5 * a.vector[1] else None

    def _is_level(self, a: Mark, excess: float, change: float) -> bool:
        return min(abs(excess), abs(change)) < tol.ROOT

    def _held(self, kind: str, manifold: Manifold, a: Mark, z: np.ndarray) -> np.ndarray:
        return self.pins(manifold, z)

    def _moved(self, kind: str, a: Mark, shape: tuple[int, ...]) -> Mark:
        moved = super()._moved(kind, replace(a, vector=a.sample.u.ravel()), shape)
        return replace(moved, vector=a.vector)

    def _measured(self, mark: Mark) -> Mark:
        sample = super()._measured(mark).sample
        if found := _rates(self, self.manifold(mark.shape), mark.z):
            sample.morse_index, sample.neutral = found.morse_index, found.neutral
        return mark

    def describe(self, mark: Mark) -> dict:
        return super().describe(mark) | {"frequency": mark.vector[1]}
