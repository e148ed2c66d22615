"""Fixed points on one grid, with the SNES objects kept for the next solve of the same size."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fpdist.models.base import Model
from fpdist.solvers import petsc
from fpdist.solvers.equation import Deflated, Differencing, FixedPoint, relative_error
from fpdist.solvers.newton import Effort, Newton, Outcome
from fpdist.space.grid import SMALL
from fpdist.space.team import SELF

_KEPT = 24
THOROUGH = Effort()


class Solver:
    def __init__(self, tol: float, how: Differencing) -> None:
        self.tol, self.how = tol, how
        # Called with the model and the iterate at each Newton step on a large grid.
        self.watcher: Callable[[Model, np.ndarray], None] | None = None
        self._newtons: dict[tuple[int, bool], Newton] = {}
        self._prints = petsc.prints()

    def newton(self, size: int, damped: bool = True) -> Newton:
        """A solver on this rank alone."""
        if (size, damped) not in self._newtons:
            if len(self._newtons) >= _KEPT:
                self._newtons.pop(next(iter(self._newtons))).close()
            self._newtons[size, damped] = Newton(np.empty(size), SELF, damped)
        return self._newtons[size, damped]

    def close(self) -> None:
        while self._newtons:
            self._newtons.popitem()[1].close()
        petsc.forget_copies()

    def iterate(
        self,
        model: Model,
        u: np.ndarray,
        effort: Effort = THOROUGH,
        damped: bool = True,
        avoid: Sequence[np.ndarray] = (),
    ) -> tuple[np.ndarray, Outcome]:
        """Newton's last iterate on a small grid, as it is; `avoid` holds states to deflate."""
        system = Deflated(model, self.how, avoid) if avoid else FixedPoint(model, self.how)
        newton = self.newton(u.size, damped)
        newton.x[...] = u.ravel()
        outcome = newton.solve(system, self.tol, effort)
        return newton.x.reshape(u.shape).copy(), outcome

    def state(
        self, model: Model, u: np.ndarray, effort: Effort = THOROUGH, lifted: float | None = None
    ) -> tuple[np.ndarray, Outcome]:
        """A state fit to hand out: a value of T, and so never negative, with its own residual.

        `lifted` says that u is a value of T already, and is the error of the state that it came
        from. The memory of u may be reused.
        """
        grid, system = model.grid, FixedPoint(model, self.how)
        shared = not grid.split and grid.size <= SMALL
        u = np.ascontiguousarray(u)
        newton = self.newton(u.size) if shared else Newton(u, grid.comm)
        if shared:
            newton.x[...] = u.ravel()
        x = newton.x.reshape(u.shape)
        if not shared and (watcher := self.watcher):
            newton.snes.setMonitor(lambda *_: watcher(model, x))
        outcome = None
        # Setting up a solve allocates half a dozen fields, which a start that passes never needs.
        if lifted is not None and not (shared or self._prints or not newton.own_tolerance):
            error = newton.verify(system)
            outcome = Outcome(True, error, 0, "") if error <= self.tol else None
        if outcome is None:
            outcome = self._solve(newton, system, effort, lifted)
        if shared:
            return x.copy(), outcome
        newton.close()
        return x, outcome

    def _solve(
        self, newton: Newton, system: FixedPoint, effort: Effort, lifted: float | None
    ) -> Outcome:
        tol = self.tol
        for _ in range(3):
            outcome = newton.solve(system, tol, effort, max(1e-13, 10 * (lifted or 0)))
            if not outcome.converged or (lifted is not None and outcome.steps == 0):
                return outcome
            newton.x -= newton.f
            system.model.tidy(newton.x)
            error = newton.verify(system)
            if error <= self.tol or not newton.own_tolerance:
                return replace(outcome, error=error)
            # Applying T magnified the error, as a strongly repulsive kernel does.
            effort, lifted = replace(effort, aim=1e-3 * effort.aim, verifies=False), None
        return Outcome(False, error, outcome.steps, "rounding errors are above the tolerance")

    def relax(self, model: Model, u: np.ndarray, steps: int, goal: float) -> float:
        """Move u along du/dt = T(u) - u, which lowers the free energy. Returns the error left.

        The step is halved whenever the direction turns back, which is what a step too long does.
        """
        grid, step, error = model.grid, 1.0, math.inf
        direction, last = grid.empty(), grid.full(0)
        for _ in range(steps):
            model.evaluate(u, direction)
            direction -= u
            error = relative_error(model, u, direction)
            if not goal < error < math.inf:
                break
            step = step / 2 if grid.inner(direction, last) < 0 else min(1.0, 1.2 * step)
            u += step * direction
            direction, last = last, direction
        return error
