"""When a nonlinear solve is done or has stalled, and how tight its next linear solve must be.

The error is the system's own measure of the residual, and the norm is PETSc's 2-norm of it.
"""

import math
from dataclasses import dataclass

# Below this error Newton's method converges fast or not at all, so it gets only a few more steps.
STALLED, _LAST_STEPS = 1e-4, 3
# A step that leaves more than this share of the error has ceased to gain.
_SETTLED = 0.3
# The residual's rounding error is about this. On a singular Jacobian, as shifts make it, no
# linear solve can get below it.
_ROUNDING = 2e-16
_LOOSEST = 0.1  # of a linear solve: even the last step gains a digit
_MARGIN = 0.3  # the last linear solve aims this far below what Newton's method aims at


@dataclass(frozen=True)
class Effort:
    """How hard one solve tries. PETSc's options, where given, take over."""

    steps: int = 100
    krylov: int = 400
    forcing: float = 1e-2  # the loosest relative tolerance of a linear solve
    # Newton goes on to this share of the tolerance while it still gains, so that the state does
    # not depend on where the last step happens to land.
    aim: float = 0.02
    patience: int | None = None  # give up after this many steps that gain less than `gain`
    gain: float = 0.1
    verifies: bool = True  # a start within the tolerance is taken as it is


class Stopping:
    """The course of one solve whose error must fall below `tol`."""

    def __init__(self, tol: float, effort: Effort) -> None:
        self.tol, self.effort = tol, effort
        self.step, self.error, self.norm = 0, math.inf, math.inf
        self._previous_error = self._first_norm = math.inf
        self._gained_at, self._gained_norm = 0, math.inf  # the last step that gained

    def record(self, step: int, error: float, norm: float) -> None:
        """Take note of an iterate."""
        self._previous_error = self.error
        self.step, self.error, self.norm = step, error, norm
        if step == 0:
            self._first_norm = norm
        if norm < (1 - self.effort.gain) * self._gained_norm:
            self._gained_at, self._gained_norm = step, norm

    def aim(self) -> float:
        """The error at which the solve is done, however fast it still gains."""
        return self.tol * self.effort.aim

    def is_done(self) -> bool:
        if self.error <= self.aim():
            return True
        if self.step == 0:
            return self.error <= self.tol and self.effort.verifies
        return _SETTLED * self._previous_error < self.error <= self.tol

    def has_stalled(self) -> bool:
        patience = _LAST_STEPS if self.error < STALLED else self.effort.patience or math.inf
        return self.step - self._gained_at >= patience

    def accepts(self, error: float) -> bool:
        """Whether a solve that PETSc has ended early counts as converged, with this error."""
        return error <= self.tol

    def forcing(self, tightest: float) -> float:
        """The next linear solve's relative tolerance, and no less than `tightest`.

        It gives quadratic convergence, and is no tighter than the last step needs.
        """
        quadratic = min(self.effort.forcing, self.error)
        return min(_LOOSEST, max(self.sufficient(), tightest, quadratic))

    def sufficient(self) -> float:
        """The relative tolerance that would make the next step the last, or reach rounding."""
        return min(_LOOSEST, max(_MARGIN * self.aim(), _ROUNDING) / self.error)


class StoppingByNorm(Stopping):
    """The same under -snes_atol or -snes_rtol, which bound the norm and replace `tol`.

    `inherited` is the error that the solve which this one continues has reached under rtol.
    """

    def __init__(self, effort: Effort, rtol: float, atol: float, inherited: float) -> None:
        super().__init__(0.0, effort)
        self.rtol, self.atol, self.inherited = rtol, atol, inherited

    def _goal(self) -> float:
        """The norm at which the solve is done."""
        return max(self.atol, self.rtol * self._first_norm)

    def aim(self) -> float:
        return self.error * self._goal() / self.norm

    def is_done(self) -> bool:
        return self.norm <= self._goal() or (self.rtol > 0 and self.error <= self.inherited)

    def has_stalled(self) -> bool:
        return False

    def accepts(self, error: float) -> bool:
        return False
