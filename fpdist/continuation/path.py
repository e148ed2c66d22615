"""Points on a branch, and the states between two of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq

from fpdist.continuation import tolerances as tol
from fpdist.continuation.family import Family
from fpdist.parallel.team import Team
from fpdist.solvers.arclength import Axis, Manifold
from fpdist.solvers.solver import Solver
from fpdist.solvers.spectrum import Spectrum
from fpdist.space.layout import Shape
from fpdist.states.identity import Sample


class Lost(Exception):
    """The corrector found no state where the branch should be."""


@dataclass
class Node:
    """What is kept of a point. `kind` is '', 'fold' or 'branch_point'."""

    sample: Sample
    z: np.ndarray
    tangent: np.ndarray
    kind: str = ""
    # At a special point, the directions along which the state is degenerate.
    critical: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    sliding: int = 0  # the modes that are neutral beside a special point too
    side: bool = False  # a branch point that was reached along a side branch
    station: int = -1  # the place of its parameter among those to solve at exactly

    @property
    def t(self) -> float:
        return float(self.z[-1])

    @property
    def shape(self) -> Shape:
        return self.sample.shape


@dataclass
class Point:
    """A node with its spectrum, while it is being worked on."""

    node: Node
    spectrum: Spectrum
    pins: np.ndarray
    curvature: np.ndarray | float = 0.0  # from the step that led here

    def __post_init__(self) -> None:
        excess = self.spectrum.values - 1
        # 1 or -1 for each eigenvalue: its side of 1; 0 if that is within its error.
        self.sides = np.sign(excess) * (np.abs(excess) > max(tol.FAINT, self.spectrum.noise))


class Path:
    """The operations that tracing, switching and loci share. They involve this rank alone."""

    def __init__(self, family: Family, solver: Solver, team: Team, axes: Sequence[Axis]) -> None:
        self.family, self.solver, self.team, self.axes = family, solver, team, tuple(axes)
        self._last: Manifold | None = None

    def manifold(self, shape: Shape) -> Manifold:
        if self._last is None or self._last.shape != shape:
            self._last = Manifold(self.family.on(shape), self.axes, self.solver)
        return self._last

    def regrid(self, z: np.ndarray, old: Sample, new: Shape) -> np.ndarray:
        """A point or a direction, from the grid of `old` to another."""
        if old.shape == new:
            return z
        field = self.family.regridded(z[: old.u.size].reshape(old.u.shape), new)
        return np.r_[field.ravel(), z[old.u.size :]]

    def shape_for(self, manifold: Manifold, z: np.ndarray) -> Shape:
        return self.family.shape_for(manifold.at(z), manifold.field(z))

    def pins(
        self, manifold: Manifold, z: np.ndarray, sliding: np.ndarray | None = None
    ) -> np.ndarray:
        """The state's own slides, and the rows `sliding`."""
        rows = manifold.equation.slides(manifold.field(z))
        if sliding is None or not len(sliding):
            return rows
        sliding = sliding / np.linalg.norm(sliding, axis=1, keepdims=True)
        return manifold.equation.layout.orthonormal(np.r_[rows, sliding], tol.MINOR)

    def spectrum(
        self, manifold: Manifold, z: np.ndarray, near: "Point | None" = None, sharply: bool = False
    ) -> Spectrum:
        """It starts from that of a point `near` by, if there is one."""
        if near is None:
            return self.family.spectrum(manifold.at(z), manifold.field(z))
        rows = [self.regrid(v, near.node.sample, manifold.shape) for v in near.spectrum.vectors]
        return self.family.spectrum(manifold.at(z), manifold.field(z), np.array(rows), sharply)

    def sample(self, manifold: Manifold, z: np.ndarray) -> Sample:
        return self.family.sample(manifold.at(z), manifold.field(z))

    def node(self, manifold: Manifold, z: np.ndarray, tangent: np.ndarray, found: Spectrum) -> Node:
        sample = self.sample(manifold, z)
        sample.take(found)
        return Node(sample, z, tangent)

    def point(
        self,
        manifold: Manifold,
        z: np.ndarray,
        heading: np.ndarray,
        near: Point | None = None,
        roughly: bool = False,
    ) -> Point:
        """The point at the state z, with the tangent on the side of `heading`."""
        found = self.spectrum(manifold, z, near)
        neutral = found.directions(found.near_one)
        moving = (heading * manifold.metric(z))[: manifold.size]
        pins = self.pins(manifold, z, across(neutral, moving))
        tangent = manifold.tangent(z, heading, pins, roughly and is_regular(found))
        if not np.isfinite(tangent).all():
            raise Lost
        return Point(self.node(manifold, z, tangent, found), found, pins)

    def moved(self, point: Point, shape: Shape) -> Point:
        """The same point, solved on another grid."""
        manifold, node = self.manifold(shape), point.node
        z, tangent = (self.regrid(v, node.sample, shape) for v in (node.z, node.tangent))
        corrected = manifold.correct(z, tangent, self.pins(manifold, z), 20)
        if corrected is None:
            raise Lost
        new = self.point(manifold, corrected[0], tangent, point)
        # Its sides stay, even if the new grid moves an eigenvalue just across 1.
        count = min(len(new.sides), len(point.sides))
        new.sides[:count] = point.sides[:count]
        return new


def is_regular(found: Spectrum) -> bool:
    """Whether no special point is so near that it would need the last digits."""
    return bool(np.abs(found.values - 1).min() > 2 * tol.NEAR)


def upward(z: np.ndarray) -> np.ndarray:
    """The direction of the last parameter."""
    return np.eye(1, z.size, z.size - 1)[0]


def across(rows: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The span of the rows, without `direction` if the span holds much of it."""
    if not len(rows) or np.linalg.norm(direction) < tol.SAME_VALUE:
        return rows
    basis = np.linalg.qr(rows.T)[0].T
    overlap = basis @ direction / np.linalg.norm(direction)
    if np.linalg.norm(overlap) < 0.1:
        return basis
    return np.linalg.svd(overlap[None])[2][1:] @ basis


class Segment:
    """The branch between two nodes, as a function of s from 0 to 1."""

    def __init__(
        self,
        path: Path,
        a: Node,
        b: Node,
        pinned: np.ndarray | None = None,
        near: Point | None = None,
    ) -> None:
        self.near = near
        shape = tuple(map(max, a.shape, b.shape))
        self.path, self.manifold, self.pinned = path, path.manifold(shape), pinned
        self.start, self.end = (path.regrid(node.z, node.sample, shape) for node in (a, b))
        self.metric = self.manifold.metric(self.start)
        self.length = float(np.linalg.norm((self.end - self.start) * self.metric))
        self.slopes = [self.length * path.regrid(n.tangent, n.sample, shape) for n in (a, b)]
        self._states = {0.0: self.start, 1.0: self.end}

    def curve(self, s: float, part: Any = slice(None)) -> Any:
        """The cubic through the ends and their tangents."""
        start, end, first, last = (v[part] for v in (self.start, self.end, *self.slopes))
        bend = s * (1 - s) * ((1 - s) * first - s * last)
        return start + s * s * (3 - 2 * s) * (end - start) + bend

    def heading(self, s: float) -> np.ndarray:
        slope = 6 * s * (1 - s) * (self.end - self.start)
        slope += (1 - s) * (1 - 3 * s) * self.slopes[0] + s * (3 * s - 2) * self.slopes[1]
        return slope / (np.linalg.norm(slope * self.metric) or 1)

    def state(self, s: float) -> np.ndarray:
        if s not in self._states:
            z = self.curve(s)
            pins = self.path.pins(self.manifold, z, self.pinned)
            corrected = self.manifold.correct(z, self.heading(s), pins, 20)
            if corrected is None:
                raise Lost
            self._states[s] = corrected[0]
        return self._states[s]

    def root(self, f: Callable[[float], float], precision: float = tol.CORRECTED) -> float:
        """Where f changes sign; the nearer end if it does not."""
        first, last = f(0.0), f(1.0)
        if np.sign(first) * last >= 0:
            return float(abs(last) < abs(first))
        known = {0.0: first, 1.0: last}
        size = abs(first - last)
        return brentq(lambda s: (known.get(s) or f(s)) / size, 0, 1, xtol=precision, disp=False)

    def _near(self, t: float) -> float:
        return self.root(lambda s: self.curve(s, -1) - t)

    def where(self, t: float) -> float:
        """The s at which the parameter's coordinate is t."""
        inside = (self.start[-1] - t) * (self.end[-1] - t) < 0
        if inside and min(abs(slope[-1]) for slope in self.slopes) > 0.1 * self.length:
            # Away from folds the parameter can simply be held.
            s = self._near(t)
            z, held = self.curve(s), upward(self.start)
            z[-1] = t
            pins = self.path.pins(self.manifold, z, self.pinned)
            corrected = self.manifold.correct(z, held, pins)
            if corrected is not None:
                self._states[s] = corrected[0]
                return s
        return self.root(lambda s: _snapped(self.state(s)[-1] - t), 10 * tol.CORRECTED)

    def where_amplitude(self, amplitude: float) -> float:
        return self.root(lambda s: self.sample(s).amplitude - amplitude, tol.SAME_POINT)

    def roughly_at(self, t: float) -> Sample:
        """By interpolation alone."""
        return self.path.sample(self.manifold, self.curve(self._near(t)))

    def sample(self, s: float) -> Sample:
        return self.path.sample(self.manifold, self.state(s))

    def node(self, s: float, exact: bool = True) -> tuple[Node, Spectrum]:
        z = self.state(s) if exact else self.curve(s)
        found = self.path.spectrum(self.manifold, z, self.near, sharply=True)
        return self.path.node(self.manifold, z, self.heading(s), found), found


def _snapped(difference: float) -> float:
    """0 once the corrector's own error is reached, which ends a root search."""
    return difference if abs(difference) > tol.CORRECTED else 0.0
