"""Fixed points on one grid, with the SNES objects kept for the next solve of the same size."""

import math
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from fpdist.cache import Cache
from fpdist.errors import ConvergenceError
from fpdist.models.equation import Equation
from fpdist.models.grid_equation import GridEquation
from fpdist.models.symmetry_modes import free_axes
from fpdist.parallel.mpi import SELF
from fpdist.solvers import petsc
from fpdist.solvers.newton import STALLED, Effort, Newton, Outcome, Steps
from fpdist.solvers.spectrum import index_spectrum
from fpdist.solvers.systems import Deflated, Differencing, FixedPoint, Pinned
from fpdist.space.layout import ROUNDING
from fpdist.space.transform import gradient, shifted

THOROUGH = Effort()
_HARDER = 1e-3  # the factor on the aim where T magnifies errors
_FAINT = 1e-7  # a residual, and a tail, below which only neutral modes can stall a solve
_LONGEST_MOVE, _MOST_MOVES = 0.1, 40  # along neutral modes, relative to the state
_PLACE = 1e-9  # in cells: the force that is left there is below any tolerance


class Placement(Enum):
    """Where a state that can be shifted may come to lie. A grid exerts a faint force on it."""

    FREE = "wherever Newton's method goes"
    HELD = "where its start is, with the grid's force left in the residual"
    AT_REST = "within a cell of that, where the grid exerts no force"


class Solver:
    """`tol` bounds the residual, and `how` says whether products are differences."""

    def __init__(self, tol: float, how: Differencing) -> None:
        self.tol, self.how = tol, how
        # Called with the equation and the iterate at each Newton step on a large grid.
        self.watcher: Callable[[GridEquation, np.ndarray], None] | None = None
        self._newtons = Cache(24, Newton.close)
        self._prints = petsc.prints()
        petsc.log_events()

    def newton(self, size: int, steps: Steps = Steps.DAMPED) -> Newton:
        """A solver on this rank alone."""
        return self._newtons.fetch((size, steps), lambda: Newton(np.empty(size), SELF, steps))

    def close(self) -> None:
        while self._newtons:
            self._newtons.popitem()[1].close()
        petsc.forget_copies()

    def iterate(
        self,
        equation: Equation,
        u: np.ndarray,
        effort: Effort,
        steps: Steps = Steps.DAMPED,
        avoid: Any = (),
    ) -> tuple[np.ndarray, Outcome]:
        """Newton's last iterate on a small grid, as it is; `avoid` holds states to deflate."""
        system = Deflated(equation, self.how, avoid) if avoid else FixedPoint(equation, self.how)
        newton = self.newton(u.size, steps)
        newton.x[...] = u.ravel()
        outcome = newton.solve(system, self.tol, effort)
        return newton.x.reshape(u.shape).copy(), outcome

    def state(
        self,
        equation: GridEquation,
        u: np.ndarray,
        placement: Placement,
        effort: Effort = THOROUGH,
        lifted: float | None = None,
    ) -> tuple[np.ndarray, Outcome]:
        """A state fit to hand out: never negative, as a rule a value of T, with its own residual.

        `lifted` says that u is a value of T already, and is the error of the state that it came
        from. The memory of u may be reused.
        """
        shared, u = equation.grid.small, np.ascontiguousarray(u)
        newton = self.newton(u.size) if shared else Newton(u, equation.grid.comm)
        if shared:
            newton.x[...] = u.ravel()
        x = newton.x.reshape(u.shape)
        if not shared and (watcher := self.watcher):
            newton.snes.setMonitor(lambda *_: watcher(equation, newton.iterate().reshape(u.shape)))
        with nullcontext() if shared else closing(newton):
            outcome = self._solve(newton, equation, placement, effort, lifted)
            is_patient = shared and effort.patience is None
            if is_patient and self._yields_to_faint_force(newton, equation, outcome):
                outcome = self._solve(newton, equation, placement, effort, None)
        return x.copy() if shared else x, outcome

    def _solve(
        self,
        newton: Newton,
        equation: GridEquation,
        placement: Placement,
        effort: Effort,
        lifted: float | None,
    ) -> Outcome:
        """Leave the state in `newton.x`, as `state` describes it.

        A round solves, applies T once more, and checks that. Another follows if the solve stalled
        on a shift, which is then held, or if applying T took the error above the tolerance.
        """
        plain, inherited = FixedPoint(equation, self.how), max(ROUNDING, 10 * (lifted or 0))
        # A start that passes needs neither phase conditions nor the half dozen fields of a solve.
        if lifted is not None and newton.own_tolerance and not self._prints:
            error = newton.verify(plain)
            if error <= self.tol * (1 if effort.verifies else effort.aim):
                return Outcome(True, error, 0, "")
        may_hold = len(equation.setup.symmetry.flows) > 0 and newton.own_tolerance
        held, magnified = may_hold and placement is not Placement.FREE, 0
        for _ in range(4):
            system = self._held(newton, equation) if held else plain
            outcome = newton.solve(system, self.tol, effort, inherited)
            if not outcome.converged:
                if held or not may_hold or outcome.error > STALLED:
                    return outcome
                held = True
                continue
            if lifted is not None and outcome.steps == 0:
                return outcome
            if held and (left := newton.verify(plain)) > self.tol:
                if placement is not Placement.AT_REST:
                    return replace(outcome, error=left)
                if (left := self._bring_to_rest(newton, equation, effort)) > self.tol:
                    return Outcome(False, left, outcome.steps, "the grid keeps pulling the state")
            if magnified < 2:  # else even rounding is magnified too much: keep Newton's iterate
                newton.x -= newton.f
            equation.map.tidy(newton.x)
            error = newton.verify(plain)
            if error <= self.tol or not newton.own_tolerance:
                return replace(outcome, error=error)
            # Applying T magnified the error, as a strongly repulsive kernel does.
            magnified += 1
            effort, lifted = replace(effort, aim=_HARDER * effort.aim, verifies=False), None
            outcome = Outcome(False, error, outcome.steps, "rounding is above the tolerance")
        return outcome

    def _yields_to_faint_force(
        self, newton: Newton, equation: GridEquation, outcome: Outcome
    ) -> bool:
        """Whether the solve stalled on a force along neutral modes, to which x has now yielded.

        Such a force, as between distant peaks, needs a long step on a curved path, which no line
        search accepts. So those modes are held while the rest is solved, and then moved alone.
        """
        x = newton.x.reshape(equation.local_shape)
        if outcome.converged or not (newton.own_tolerance and outcome.error < _FAINT):
            return False
        if equation.tail(x).size > _FAINT or not (found := _neutral_modes(equation, x)):
            return False
        plain, effort = FixedPoint(equation, self.how), Effort(steps=10, verifies=False)
        for _ in range(_MOST_MOVES):
            rows = equation.grid.orthonormal(np.r_[equation.symmetry_modes(x), found[1]])
            if not newton.solve(
                Pinned(equation, self.how, rows, newton.x), self.tol, effort
            ).converged:
                break
            if newton.verify(plain) <= THOROUGH.aim * self.tol:
                return True
            if not (found := _neutral_modes(equation, x)):
                break
            excess, modes = found
            step = (np.linalg.lstsq(modes.T, newton.f, rcond=None)[0] / excess) @ modes
            newton.x += step * min(1, _LONGEST_MOVE * equation.magnitude(x) / equation.rms(step))
        return False

    def _held(self, newton: Newton, equation: GridEquation) -> Pinned:
        """The equation with phase conditions that keep `newton.x` in its place."""
        rows = equation.symmetry_modes(newton.x.reshape(equation.local_shape))
        return Pinned(equation, self.how, rows, newton.x)

    def _bring_to_rest(self, newton: Newton, equation: GridEquation, effort: Effort) -> float:
        """Shift a held state to where the grid exerts no force. Returns its error there.

        Along each axis the force repeats from cell to cell, and changes sign within one.
        """
        from scipy.optimize import brentq

        grid, plain = equation.grid, FixedPoint(equation, self.how)
        x, error = newton.x.reshape(equation.local_shape), math.inf

        size = equation.magnitude(x) ** 2

        def force(cells: float, axis: int, start: np.ndarray) -> float:
            nonlocal error
            x[...] = shifted(grid, start, np.eye(grid.dim)[axis] * cells / grid.shape[axis])
            newton.solve(self._held(newton, equation), self.tol, replace(effort, verifies=False))
            error = newton.verify(plain)
            slope = gradient(grid, x)[axis]
            return 0.0 if error <= self.tol / 4 else grid.total(slope.ravel() @ newton.f) / size

        for axis in 3 * free_axes(equation, x):
            start, places = x.copy(), np.array([0, 0.25, -0.25, 0.5, -0.5])
            first = force(0, axis, start)
            for place in places[1:] if first else ():
                if np.sign(first) * force(place, axis, start) <= 0:
                    force(brentq(force, 0, place, (axis, start), _PLACE, disp=False), axis, start)
                    break
            if error <= self.tol:
                return error
        return newton.solve(plain, self.tol, effort).error  # a rotation, or a wall's faint force


def _neutral_modes(equation: Equation, u: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """How far above 1 the neutral eigenvalues are, and their modes; None if there is none."""
    try:
        found = index_spectrum(equation, u)
    except ConvergenceError:
        return None
    neutral = found.is_neutral & (found.excess != 0)
    return (found.excess[neutral], found.modes(neutral)) if neutral.any() else None
