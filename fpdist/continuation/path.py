"""Points on a branch, and the states between two of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from fpdist.continuation import tolerances as tol
from fpdist.continuation.family import Family
from fpdist.continuation.trend import Trend
from fpdist.parallel.team import Team
from fpdist.solvers.arclength import Axis, Manifold
from fpdist.solvers.solver import Solver
from fpdist.solvers.stability import NEUTRAL, Stability
from fpdist.solvers.tracking import ROUGH, SHARP
from fpdist.space.layout import Shape
from fpdist.states.identity import CoarseState

# A guess of a tangent is taken if its error is below this share of the parameter's rate.
_GUESSED = 3e-3
_ROUGH = 2e-5  # the residual of a tangent that will do for a prediction


class Lost(Exception):
    """The corrector found no state where the branch should be."""


@dataclass
class Node:
    """What is kept of a point. `kind` is '', 'fold' or 'branch_point'."""

    sample: CoarseState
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
    spectrum: Stability
    pins: np.ndarray
    curvature: np.ndarray | float = 0.0  # from the step that led here
    trend: Trend | None = None  # of the points that led here
    drift: np.ndarray | float = 0.0  # of its eigenvectors, for each unit of length
    rough: bool = False  # its tangent is good for a prediction only

    def __post_init__(self) -> None:
        excess = self.spectrum.values - 1
        # 1 or -1 for each eigenvalue: its side of 1; 0 if that is within its error.
        self.sides = np.sign(excess) * (np.abs(excess) > max(tol.FAINT, self.spectrum.noise))
        self.clear = np.abs(excess) > NEUTRAL  # or was so at the point before


Near = Point | np.ndarray  # or rows on the grid in hand


class Path:
    """The operations that tracing, switching and loci share. They involve this rank alone."""

    def __init__(self, family: Family, solver: Solver, team: Team, axes: Sequence[Axis]) -> None:
        self.family, self.solver, self.team, self.axes = family, solver, team, tuple(axes)
        self._last: Manifold | None = None

    def manifold(self, shape: Shape) -> Manifold:
        if self._last is None or self._last.shape != shape:
            self._last = Manifold(self.family.on(shape), self.axes, self.solver)
        return self._last

    def regrid(self, z: np.ndarray, old: CoarseState, new: Shape) -> np.ndarray:
        """A point or a direction, from the grid of `old` to another."""
        if old.shape == new:
            return z
        field = self.family.regridded(z[: old.u.size].reshape(old.u.shape), new)
        return np.concatenate([field.ravel(), z[old.u.size :]])

    def shape_for(self, manifold: Manifold, z: np.ndarray) -> Shape:
        return self.family.shape_for(manifold.at(z), manifold.field(z))

    def pins(
        self, manifold: Manifold, z: np.ndarray, sliding: np.ndarray | None = None
    ) -> np.ndarray:
        """The state's own slides, and the rows `sliding`."""
        return _with(manifold, manifold.equation.symmetry_modes(manifold.field(z)), sliding)

    def spectrum(
        self, manifold: Manifold, z: np.ndarray, near: Near | None = None, sharply: bool = False
    ) -> Stability:
        """It starts from the eigenvectors of a point `near` by, if there is one."""
        if near is None:
            return self.family.stability(manifold.at(z), manifold.field(z))
        if isinstance(near, Point):
            old, near = near.node.sample, near.spectrum.vectors
            if old.shape != manifold.shape:
                near = np.array([self.regrid(row, old, manifold.shape) for row in near])
        return self.family.tracked(
            manifold.at(z), manifold.field(z), near, SHARP if sharply else ROUGH
        )

    def sample(self, manifold: Manifold, z: np.ndarray) -> CoarseState:
        return self.family.state(manifold.at(z), manifold.field(z))

    def node(
        self, manifold: Manifold, z: np.ndarray, tangent: np.ndarray, found: Stability
    ) -> Node:
        sample = self.sample(manifold, z)
        sample.take(found)
        return Node(sample, z, tangent)

    def point(
        self,
        manifold: Manifold,
        z: np.ndarray,
        heading: np.ndarray,
        near: Near | None = None,
        error: float | None = None,
    ) -> Point:
        """The point at the state z, with the tangent on the side of `heading`.

        If a rough tangent will do, `heading` is a guess of it with that `error`.
        """
        found = self.spectrum(manifold, z, near)
        metric, sliding = manifold.metric(z), None
        if found.neutral:
            sliding = across(found.modes(found.is_neutral), (heading * metric)[: manifold.size])
        pins = _with(manifold, manifold.at(z).symmetry_modes(manifold.field(z)), sliding)
        allowed = 0.0 if error is None or found.neutral else _GUESSED * abs(heading[-1])
        if error is not None and error <= allowed:
            tangent = heading / np.linalg.norm(heading * metric)
        else:
            tangent = manifold.tangent(z, heading, pins, min(_ROUGH, allowed * found.gap / 3))
        if not np.isfinite(tangent).all():
            raise Lost
        node = self.node(manifold, z, tangent, found)
        return Point(node, found, pins, rough=bool(allowed and error))

    def moved(self, point: Point, shape: Shape) -> Point:
        """The same point on another grid, where it is solved again unless both resolve it."""
        manifold, node, found = self.manifold(shape), point.node, point.spectrum
        regrid = partial(self.regrid, old=node.sample, new=shape)
        z, tangent = regrid(node.z), regrid(node.tangent)
        if node.sample.tail <= self.family.level and found.gap > tol.ASIDE:
            rows = np.array([regrid(row) for row in found.vectors])
            rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(tol.ROUNDING)
            root = regrid(found.root) if isinstance(found.root, np.ndarray) else found.root
            sample = replace(node.sample, u=manifold.field(z), unstable=None)
            node = replace(node, sample=sample, z=z, tangent=tangent)
            found = replace(found, vectors=rows, root=root)
            new = Point(node, found, self.pins(manifold, z), rough=point.rough)
        else:
            corrected = manifold.correct(z, tangent, self.pins(manifold, z), 20)
            if corrected is None:
                raise Lost
            new = self.point(manifold, corrected[0], tangent, point)
            # Its sides stay, even if the new grid moves an eigenvalue just across 1.
            count = min(len(new.sides), len(point.sides))
            new.sides[:count] = point.sides[:count]
        if point.trend is not None:
            new.trend = point.trend.regridded(regrid, manifold.metric(z))
        if isinstance(point.curvature, np.ndarray):
            new.curvature = regrid(point.curvature)
        return new


def _with(manifold: Manifold, rows: np.ndarray, more: np.ndarray | None) -> np.ndarray:
    if more is None or not len(more):
        return rows
    more = more / np.linalg.norm(more, axis=1, keepdims=True)
    return manifold.equation.layout.orthonormal(np.r_[rows, more], tol.MINOR)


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
        near: Near | None = None,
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
            z, known = self.curve(s), min(self._states, key=lambda other: abs(other - s))
            if 0 < known < 1 and abs(known - s) < 0.1 * min(s, 1 - s):
                z += self._states[known] - self.curve(known)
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

    def roughly_at(self, t: float) -> CoarseState:
        """By interpolation alone."""
        return self.path.sample(self.manifold, self.curve(self._near(t)))

    def sample(self, s: float) -> CoarseState:
        return self.path.sample(self.manifold, self.state(s))

    def spectrum(self, z: np.ndarray, sharply: bool = False) -> Stability:
        """Each starts from the last."""
        found = self.path.spectrum(self.manifold, z, self.near, sharply)
        self.near = None if self.near is None else found.vectors
        return found

    def node(self, s: float, exact: bool = True) -> tuple[Node, Stability]:
        z = self.state(s) if exact else self.curve(s)
        found = self.spectrum(z, sharply=True)
        return self.path.node(self.manifold, z, self.heading(s), found), found


def _snapped(difference: float) -> float:
    """0 once the corrector's own error is reached, which ends a root search."""
    return difference if abs(difference) > tol.CORRECTED else 0.0
