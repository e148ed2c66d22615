"""Pseudo-arclength equations: u = T(u; p) bordered by one linear constraint for each parameter.

A point is a flat array z = (u, t), with each parameter as a coordinate t from 0 to 1 over its
range. Lengths are |du| / |u| and |dt|, so that steps suit flat and peaked states alike.

Directions in which states slide freely (shifts, and peaks out of each other's reach) are pinned
by phase conditions V'(u - u0) = 0. Adding V V'(u - u0) to the residual imposes them without
more unknowns: no force acts along V, so both parts vanish at a solution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpdist.errors import InputError
from fpdist.models.equation import Equation
from fpdist.solvers.newton import Effort
from fpdist.solvers.petsc import Product
from fpdist.solvers.solver import Solver
from fpdist.solvers.systems import jacobian

# Near a branch point the parameter's error is the residual over the amplitude, so the
# corrector aims well below the tolerance.
_CORRECTOR = Effort(steps=10, krylov=120, forcing=1e-3, aim=2e-3, verifies=False)
_TOLERANCE = 1e-10  # whatever -tol is: special points need it
_DIFFERENCE = 1e-5  # about the cube root of rounding, for a central difference
_ROUGH_TANGENT = 2e-6  # will do for a prediction, and for a curve through its points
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

    def field(self, z: np.ndarray) -> np.ndarray:
        return z[: self.size].reshape(self.equation.local_shape)

    def at(self, t: np.ndarray) -> Equation:
        """`t` may also be a whole point."""
        pairs = zip(self.axes, t[-len(self.axes) :], strict=True)
        return self.equation.at({axis.name: axis.value(s) for axis, s in pairs})

    def metric(self, z: np.ndarray) -> np.ndarray:
        """Weights w such that |w dz| is the length of a step from z."""
        weights = np.ones(z.size)
        weights[: self.size] = 1 / (math.sqrt(self.size) * self.equation.magnitude(z[: self.size]))
        return weights

    def correct(
        self,
        z: np.ndarray,
        normals: np.ndarray,
        pins: np.ndarray,
        steps: int = 10,
        roughly: bool = False,
    ) -> tuple[np.ndarray, int] | None:
        """The state on the plane through z across the rows `normals`, and the Newton steps."""
        effort = replace(_CORRECTOR, steps=steps, aim=0.3 if roughly else _CORRECTOR.aim)
        newton = self.solver.newton(z.size)
        total = 0
        for held in (pins, pins[:0]):
            system = _Bordered(self, z, normals, held)
            newton.x[...] = z * system.scale
            outcome = newton.solve(system, _TOLERANCE, effort)
            if not outcome.converged:
                return None
            z, total = newton.x / system.scale, total + outcome.steps
            force = system.force(newton.x)  # yielding to the grid's own pull would gain nothing
            if force <= _TOLERANCE or force <= self.at(z).pull(self.field(z)):
                break
            # A pin holds against a real force: let go.
        return z, total

    def tangent(
        self, z: np.ndarray, normals: np.ndarray, pins: np.ndarray, roughly: bool = False
    ) -> np.ndarray:
        """The unit tangent that points along the first normal and lies across the others.

        With `roughly` that normal is a guess of it.
        """
        system = _Bordered(self, z, normals, pins)
        x, f = z * system.scale, np.zeros(z.size)
        system.residual(x, f)
        product = system.linearize(x, f, central=not roughly)
        f = np.zeros(z.size)
        f[self.size] = 1
        guess, tolerance = np.zeros(z.size), _TANGENT
        if roughly:
            product(guess := system.normals[0], left := np.empty(z.size))
            f -= left
            tolerance = min(0.5, _ROUGH_TANGENT / (float(np.linalg.norm(f)) or 1))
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
        self.normals /= np.linalg.norm(self.normals, axis=1, keepdims=True)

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
        out[:n] = np.inf if image is None else x[:n] - image + self._pull(moved)
        out[n:] = self.normals @ moved

    def linearize(self, x: np.ndarray, f: np.ndarray, central: bool = False) -> Product:
        manifold, n = self.manifold, self.n
        u, t = manifold.field(x), x[n:] / self.scale[n:]
        equation = manifold.at(t)
        image = x[:n] + self._pull(x - self.start) - f[:n]
        slopes = []
        for i, axis in enumerate(manifold.axes):
            # Newton's method needs no more than a one-sided difference; a tangent does.
            step = np.zeros(len(t))
            sides: list[np.ndarray] = []
            step[i] = axis.difference(t[i])
            for sign in (1, -1):
                if (central or not sides) and (side := self._map(u, t + sign * step)) is not None:
                    sides.append(sign * (image - side))
            slopes.append(sum(sides, 0 * image) / (max(1, len(sides)) * step[i] * self.scale[n]))
        columns = np.array([*slopes, *self.pins])
        rows = np.zeros((len(columns), x.size))
        rows[: len(t), n:], rows[len(t) :, :n] = np.eye(len(t)), self.pins
        plain = jacobian(equation, u, image.reshape(u.shape), manifold.solver.how)

        def product(v: np.ndarray, out: np.ndarray) -> None:
            plain(v[:n], out[:n])
            out[:n] += rows.dot(v).dot(columns)
            out[n:] = self.normals.dot(v)

        return product

    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        # The constraints are sums over the grid: compare them as one value of the field.
        border = np.abs(f[self.n :]).max() / self.scale[self.n]
        return max(self.manifold.equation.error(x[: self.n], f[: self.n]), border)

    def units(self, x: np.ndarray) -> tuple[float, float]:
        return (self.scale[self.n] / math.sqrt(self.n),) * 2
