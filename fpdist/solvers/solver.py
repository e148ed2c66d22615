"""Fixed points on one grid, with the SNES objects kept for the next solve of the same size."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace

import numpy as np

from fpdist.models.problem import Model
from fpdist.parallel.team import SELF
from fpdist.solvers import petsc
from fpdist.solvers.equation import Deflated, Differencing, FixedPoint, Pinned
from fpdist.solvers.newton import STALLED, Effort, Newton, Outcome
from fpdist.solvers.spectrum import translations
from fpdist.space.layout import SMALL
from fpdist.space.transform import gradient, shifted

_KEPT = 24
THOROUGH = Effort()


class Solver:
    def __init__(self, tol: float, how: Differencing, shifts: bool) -> None:
        """`shifts`: the model is shift invariant."""
        self.tol, self.how, self.shifts = tol, how, shifts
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
        self,
        model: Model,
        u: np.ndarray,
        effort: Effort = THOROUGH,
        lifted: float | None = None,
        near: bool = False,
        final: bool = True,
    ) -> tuple[np.ndarray, Outcome]:
        """A state fit to hand out: never negative, as a rule a value of T, with its own residual.

        `lifted` says that u is a value of T already, and is the error of the state that it came
        from. `near` says that u is close to a state, and should keep its place. Unless the grid
        is `final`, its pull on the state may stay in the residual. The memory of u may be reused.
        """
        grid = model.grid
        shared = not grid.split and grid.size <= SMALL
        u = np.ascontiguousarray(u)
        newton = self.newton(u.size) if shared else Newton(u, grid.comm)
        if shared:
            newton.x[...] = u.ravel()
        x = newton.x.reshape(u.shape)
        if not shared and (watcher := self.watcher):
            newton.snes.setMonitor(lambda *_: watcher(model, x))
        with nullcontext() if shared else closing(newton):
            outcome = self._solve(newton, model, effort, lifted, near, final)
        return x.copy() if shared else x, outcome

    def _solve(
        self,
        newton: Newton,
        model: Model,
        effort: Effort,
        lifted: float | None,
        near: bool,
        final: bool,
    ) -> Outcome:
        plain, inherited = FixedPoint(model, self.how), max(1e-13, 10 * (lifted or 0))
        # A start that passes needs neither pins nor the half dozen fields of a solve.
        if lifted is not None and newton.own_tolerance and not self._prints:
            error = newton.verify(plain)
            if error <= self.tol * (1 if effort.verifies else effort.aim):
                return Outcome(True, error, 0, "")
        may_pin = self.shifts and newton.own_tolerance
        pinned, magnified = near and may_pin, 0
        for _ in range(4):
            system = self._pinned(newton, model) if pinned else plain
            outcome = newton.solve(system, self.tol, effort, inherited)
            if not outcome.converged:
                if pinned or not may_pin or outcome.error > STALLED:
                    return outcome
                pinned = True
                continue
            if lifted is not None and outcome.steps == 0:
                return outcome
            if pinned and (pull := newton.verify(plain)) > self.tol:
                if not final:
                    return replace(outcome, error=pull)
                if (pull := self._slide(newton, model, effort)) > self.tol:
                    return Outcome(False, pull, outcome.steps, "the grid keeps pulling the state")
            if magnified < 2:  # else even rounding is magnified too much: keep Newton's iterate
                newton.x -= newton.f
            model.tidy(newton.x)
            error = newton.verify(plain)
            if error <= self.tol or not newton.own_tolerance:
                return replace(outcome, error=error)
            # Applying T magnified the error, as a strongly repulsive kernel does.
            magnified += 1
            effort, lifted = replace(effort, aim=1e-3 * effort.aim, verifies=False), None
            outcome = Outcome(False, error, outcome.steps, "rounding is above the tolerance")
        return outcome

    def _pinned(self, newton: Newton, model: Model) -> Pinned:
        rows = translations(model.grid, newton.x.reshape(model.grid.local_shape))
        return Pinned(model, self.how, rows, newton.x)

    def _slide(self, newton: Newton, model: Model, effort: Effort) -> float:
        """Shift a pinned state to where the grid does not pull on it. Returns its error there.

        Along each axis the pull repeats from cell to cell, and changes sign within one.
        """
        from scipy.optimize import brentq

        grid, plain = model.grid, FixedPoint(model, self.how)
        x, error = newton.x.reshape(grid.local_shape), math.inf

        def pull(cells: float, axis: int, start: np.ndarray) -> float:
            nonlocal error
            x[...] = shifted(grid, start, np.eye(grid.dim)[axis] * cells / grid.shape[axis])
            newton.solve(self._pinned(newton, model), self.tol, replace(effort, verifies=False))
            error = newton.verify(plain)
            slope = gradient(grid, x)[axis]
            return 0.0 if error <= self.tol / 4 else grid.inner(slope, newton.f)

        for axis in 3 * list(range(grid.dim)):
            start, places = x.copy(), np.array([0, 0.25, -0.25, 0.5, -0.5])
            first = pull(0, axis, start)
            for place in places[1:] if first else ():
                if first * pull(place, axis, start) <= 0:
                    pull(brentq(pull, 0, place, (axis, start), 1e-9, disp=False), axis, start)
                    break
            if error <= self.tol:
                break
        return error
