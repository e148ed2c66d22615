"""Pseudo-arclength equations: u = T(u; p) bordered by one linear constraint for each parameter.

A point is a flat array z = (u, t), with each parameter as a coordinate t from 0 to 1 over its
range. Lengths are |du| / |u| and |dt|, so that steps suit flat and peaked states alike.

Directions in which states slide freely (shifts, and peaks out of each other's reach) are pinned
by phase conditions V'(u - u0) = 0. Adding V V'(u - u0) to the residual imposes them without
more unknowns: no force acts along V, so both parts vanish at a solution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpdist.cache import Cache
from fpdist.errors import InputError
from fpdist.models.equation import Equation
from fpdist.solvers.newton import Effort
from fpdist.solvers.petsc import Product
from fpdist.solvers.solver import Solver
from fpdist.solvers.systems import jacobian

# Near a branch point the parameter's error is the residual over the amplitude, so the
# corrector aims at this share of the tolerance.
_AIM = 2e-3
_TOLERANCE = 1e-10  # whatever -tol is: special points need it
_DIFFERENCE = 1e-5  # about the cube root of rounding, for a central difference
_ONE_SIDED = 1e-6  # for a tangent with a greater residual, a one-sided difference will do
_SAME_SLOPES = 2e-4  # after a shorter Newton step, the slopes along the parameters stand
_TANGENT = 1e-9  # of its linear solve: about the error of that difference


@dataclass(frozen=True)
class Axis:
    """A parameter and its range. A range over more than a decade or so is logarithmic."""

    name: str
    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return 0 < 20 * self.low < self.high

    def value(self, t: float) -> float:
        if self.logarithmic:
            return self.low * math.exp(min(t * math.log(self.high / self.low), 700))
        return self.low + t * (self.high - self.low)

    def coordinate(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def difference(self, t: float) -> float:
        """A step in t for differences, which stays above rounding on a very short range."""
        if self.logarithmic:
            return _DIFFERENCE / math.log(self.high / self.low)
        return _DIFFERENCE * max(0.1, abs(self.value(t)) / (self.high - self.low))


class Manifold:
    """The solutions of a small equation, as its parameters `axes` vary."""

    def __init__(self, equation: Equation, axes: Sequence[Axis], solver: Solver) -> None:
        self.equation, self.axes, self.solver = equation, tuple(axes), solver
        self.shape, self.size = equation.layout.shape, equation.size
        self._equations = Cache(3)

    def field(self, z: np.ndarray) -> np.ndarray:
        return z[: self.size].reshape(self.equation.local_shape)

    def at(self, t: np.ndarray) -> Equation:
        """`t` may also be a whole point."""
        place = tuple(t[-len(self.axes) :].tolist())
        return self._equations.fetch(place, lambda: self._made(place))

    def _made(self, place: tuple[float, ...]) -> Equation:
        pairs = zip(self.axes, place, strict=True)
        return self.equation.at({axis.name: axis.value(s) for axis, s in pairs})

    def metric(self, z: np.ndarray) -> np.ndarray:
        """Weights w such that |w dz| is the length of a step from z."""
        weights = np.empty(z.size)
        weights[: self.size] = 1 / (math.sqrt(self.size) * self.equation.magnitude(z[: self.size]))
        weights[self.size :] = 1
        return weights

    def correct(
        self,
        z: np.ndarray,
        normals: np.ndarray,
        pins: np.ndarray,
        steps: int = 10,
        aim: float = 0.0,
    ) -> tuple[np.ndarray, int] | None:
        """The state on the plane through z across the rows `normals`, and the Newton steps.

        Away from special points a greater share of the tolerance will do as the `aim`, and from
        a good prediction the steps then need no line search.
        """
        effort = Effort(steps, krylov=120, forcing=1e-3, aim=max(_AIM, min(1, aim)), verifies=False)
        newton = self.solver.newton(z.size, damped=aim < 1)
        total = 0
        for held in (pins, pins[:0]):
            system = _Bordered(self, z, normals, held)
            newton.x[...] = system.start
            outcome = newton.solve(system, _TOLERANCE, effort)
            if not outcome.converged:
                return None
            z, total = newton.x / system.scale, total + outcome.steps
            force = system.force(newton.x) if len(held) else 0
            # Yielding to the grid's own pull would gain nothing.
            if force <= _TOLERANCE or force <= self.at(z).grid_force(self.field(z)):
                break
            # A pin holds against a real force: let go.
        return z, total

    def tangent(
        self, z: np.ndarray, normals: np.ndarray, pins: np.ndarray, within: float = 0.0
    ) -> np.ndarray:
        """The unit tangent that points along the first normal and lies across the others.

        If a residual `within` will do, that normal is a guess of it.
        """
        system = _Bordered(self, z, normals, pins)
        x, f = z * system.scale, np.zeros(z.size)
        system.residual(x, f)
        product = system.linearize(x, f, central=within < _ONE_SIDED)
        f = np.zeros(z.size)
        f[self.size] = 1
        guess, tolerance = np.zeros(z.size), _TANGENT
        if within:
            product(guess := system.normals[0], left := np.empty(z.size))
            f -= left
            tolerance = min(0.5, max(within, _TANGENT) / (float(np.linalg.norm(f)) or 1))
        direction = (
            guess + self.solver.newton(z.size).linear_solve(product, f, tolerance)
        ) / system.scale
        return direction / np.linalg.norm(direction * self.metric(z))


class _Bordered:
    """In the unknowns x = (u, |u| t), whose plain length is the arclength times |u|."""

    def __init__(
        self, manifold: Manifold, z: np.ndarray, normals: np.ndarray, pins: np.ndarray
    ) -> None:
        self.manifold, self.n, self.pins = manifold, manifold.size, pins
        metric = manifold.metric(z)
        self.scale = metric / metric[0]
        self.start = z * self.scale
        self.normals = np.atleast_2d(normals) * self.scale
        for normal in self.normals:
            normal /= math.sqrt(normal.dot(normal))
        self._linear: tuple[np.ndarray, np.ndarray] | None = None  # a place, and its slopes

    def _map(self, u: np.ndarray, t: np.ndarray) -> np.ndarray | None:
        try:
            equation = self.manifold.at(t)
        except InputError:  # a trial value at which the model makes no sense
            return None
        return equation.image(u).ravel()

    def _pull(self, change: np.ndarray) -> np.ndarray:
        return self.pins.dot(change[: self.n]).dot(self.pins)

    def force(self, x: np.ndarray) -> float:
        return self.manifold.equation.error(x[: self.n], self._pull(x - self.start))

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        n, moved = self.n, x - self.start
        image = self._map(self.manifold.field(x), x[n:] / self.scale[n:])
        if image is None:
            out[:n] = np.inf
        else:
            np.subtract(x[:n], image, out=out[:n])
        if len(self.pins):
            out[:n] += self._pull(moved)
        out[n:] = self.normals.dot(moved)

    def _slopes(self, x: np.ndarray, image: np.ndarray, central: bool) -> np.ndarray:
        """Of the residual along each parameter. Newton's method needs no central difference."""
        manifold, n = self.manifold, self.n
        if self._linear is not None:
            moved = x - self._linear[0]
            if moved.dot(moved) < (_SAME_SLOPES * self.scale[n]) ** 2:
                return self._linear[1]
        u, t = manifold.field(x), x[n:] / self.scale[n:]
        slopes = np.zeros((len(t), n))
        for i, axis in enumerate(manifold.axes):
            step, sides = np.zeros(len(t)), 0
            step[i] = axis.difference(t[i])
            for sign in (1, -1):
                if (central or not sides) and (side := self._map(u, t + sign * step)) is not None:
                    slopes[i] += image - side if sign > 0 else side - image
                    sides += 1
            slopes[i] /= max(1, sides) * step[i] * self.scale[n]
        self._linear = x.copy(), slopes
        return slopes

    def linearize(self, x: np.ndarray, f: np.ndarray, central: bool = False) -> Product:
        manifold, n, pins = self.manifold, self.n, self.pins
        u, count = manifold.field(x), x.size - n
        equation, image = manifold.at(x[n:] / self.scale[n:]), x[:n] - f[:n]
        if len(pins):
            image += self._pull(x - self.start)
        slopes = self._slopes(x, image, central)
        plain = jacobian(equation, u, image.reshape(u.shape), manifold.solver.how)
        columns = np.concatenate([slopes, pins.reshape(-1, n)])
        rows = np.zeros((len(columns), x.size))
        rows[:count], rows[count:, :n] = self.normals, columns[count:]

        def product(v: np.ndarray, out: np.ndarray) -> None:
            plain(v[:n], result := out[:n])
            shares = rows.dot(v)
            out[n:], shares[:count] = shares[:count], v[n:]
            result += shares.dot(columns)

        return product

    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        # The constraints are sums over the grid: compare them as one value of the field.
        border = max(map(abs, f[self.n :].tolist())) / self.scale[self.n]
        return max(self.manifold.equation.error(x[: self.n], f[: self.n]), border)

    def units(self, x: np.ndarray) -> tuple[Any, Any]:
        size = self.scale[self.n] / math.sqrt(self.n)
        each = self.manifold.equation.units(x[: self.n])
        if isinstance(each, np.ndarray):
            return (np.r_[each, np.full(x.size - self.n, size)],) * 2
        return size, size
