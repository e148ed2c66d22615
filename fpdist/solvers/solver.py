"""Fixed points on one grid, with the SNES objects kept for the next solve of the same size."""

import math
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from fpdist.cache import Cache
from fpdist.models.equation import Equation
from fpdist.models.problem import Problem
from fpdist.models.sliding import free_axes
from fpdist.parallel.mpi import SELF
from fpdist.solvers import petsc
from fpdist.solvers.newton import STALLED, Effort, Newton, Outcome
from fpdist.solvers.systems import Deflated, Differencing, FixedPoint, Pinned
from fpdist.space.transform import gradient, shifted

THOROUGH = Effort()
_ROUNDING = 1e-13  # of a residual: -snes_rtol cannot ask for less
_HARDER = 1e-3  # the factor on the aim where T magnifies errors
_PLACE = 1e-9  # in cells: the pull that is left there is below any tolerance


class Solver:
    def __init__(self, tol: float, how: Differencing) -> None:
        self.tol, self.how = tol, how
        # Called with the problem and the iterate at each Newton step on a large grid.
        self.watcher: Callable[[Problem, np.ndarray], None] | None = None
        self._newtons = Cache(24, Newton.close)
        self._prints = petsc.prints()
        petsc.log_events()

    def newton(self, size: int, damped: bool = True) -> Newton:
        """A solver on this rank alone."""
        return self._newtons.fetch((size, damped), lambda: Newton(np.empty(size), SELF, damped))

    def close(self) -> None:
        while self._newtons:
            self._newtons.popitem()[1].close()
        petsc.forget_copies()

    def iterate(
        self, problem: Equation, u: np.ndarray, effort: Effort, damped: bool = True, avoid: Any = ()
    ) -> tuple[np.ndarray, Outcome]:
        """Newton's last iterate on a small grid, as it is; `avoid` holds states to deflate."""
        system = Deflated(problem, self.how, avoid) if avoid else FixedPoint(problem, self.how)
        newton = self.newton(u.size, damped)
        newton.x[...] = u.ravel()
        outcome = newton.solve(system, self.tol, effort)
        return newton.x.reshape(u.shape).copy(), outcome

    def state(
        self,
        problem: Problem,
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
        shared, u = problem.grid.small, np.ascontiguousarray(u)
        newton = self.newton(u.size) if shared else Newton(u, problem.grid.comm)
        if shared:
            newton.x[...] = u.ravel()
        x = newton.x.reshape(u.shape)
        if not shared and (watcher := self.watcher):
            newton.snes.setMonitor(lambda *_: watcher(problem, newton.iterate().reshape(u.shape)))
        with nullcontext() if shared else closing(newton):
            outcome = self._solve(newton, problem, effort, lifted, near, final)
        return x.copy() if shared else x, outcome

    def _solve(
        self,
        newton: Newton,
        problem: Problem,
        effort: Effort,
        lifted: float | None,
        near: bool,
        final: bool,
    ) -> Outcome:
        plain, inherited = FixedPoint(problem, self.how), max(_ROUNDING, 10 * (lifted or 0))
        # A start that passes needs neither pins nor the half dozen fields of a solve.
        if lifted is not None and newton.own_tolerance and not self._prints:
            error = newton.verify(plain)
            if error <= self.tol * (1 if effort.verifies else effort.aim):
                return Outcome(True, error, 0, "")
        may_pin = len(problem.symmetry.flows) > 0 and newton.own_tolerance
        pinned, magnified = near and may_pin, 0
        for _ in range(4):
            system = self._pinned(newton, problem) if pinned else plain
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
                if (pull := self._slide(newton, problem, effort)) > self.tol:
                    return Outcome(False, pull, outcome.steps, "the grid keeps pulling the state")
            if magnified < 2:  # else even rounding is magnified too much: keep Newton's iterate
                newton.x -= newton.f
            problem.tidy(newton.x)
            error = newton.verify(plain)
            if error <= self.tol or not newton.own_tolerance:
                return replace(outcome, error=error)
            # Applying T magnified the error, as a strongly repulsive kernel does.
            magnified += 1
            effort, lifted = replace(effort, aim=_HARDER * effort.aim, verifies=False), None
            outcome = Outcome(False, error, outcome.steps, "rounding is above the tolerance")
        return outcome

    def _pinned(self, newton: Newton, problem: Problem) -> Pinned:
        rows = problem.symmetry_modes(newton.x.reshape(problem.local_shape))
        return Pinned(problem, self.how, rows, newton.x)

    def _slide(self, newton: Newton, problem: Problem, effort: Effort) -> float:
        """Shift a pinned state to where the grid does not pull on it. Returns its error there.

        Along each axis the pull repeats from cell to cell, and changes sign within one.
        """
        from scipy.optimize import brentq

        grid, plain = problem.grid, FixedPoint(problem, self.how)
        x, error = newton.x.reshape(problem.local_shape), math.inf

        size = problem.magnitude(x) ** 2

        def pull(cells: float, axis: int, start: np.ndarray) -> float:
            nonlocal error
            x[...] = shifted(grid, start, np.eye(grid.dim)[axis] * cells / grid.shape[axis])
            newton.solve(self._pinned(newton, problem), self.tol, replace(effort, verifies=False))
            error = newton.verify(plain)
            slope = gradient(grid, x)[axis]
            return 0.0 if error <= self.tol / 4 else grid.total(slope.ravel() @ newton.f) / size

        for axis in 3 * free_axes(problem, x):
            start, places = x.copy(), np.array([0, 0.25, -0.25, 0.5, -0.5])
            first = pull(0, axis, start)
            for place in places[1:] if first else ():
                if np.sign(first) * pull(place, axis, start) <= 0:
                    pull(brentq(pull, 0, place, (axis, start), _PLACE, disp=False), axis, start)
                    break
            if error <= self.tol:
                return error
        return newton.solve(plain, self.tol, effort).error  # a rotation, or a wall's faint force
