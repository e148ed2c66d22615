"""Newton-Krylov on PETSc's SNES, with a shell Jacobian, for any system of equations."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from fpdist.parallel import meter, mpi
from fpdist.parallel.mpi import Comm
from fpdist.solvers import petsc
from fpdist.solvers.pages import duplicate_on_huge_pages
from fpdist.solvers.petsc import PETSc, Product, Shell, given, prefix, translated, vector
from fpdist.space.layout import SMALL

Reason = PETSc.SNES.ConvergedReason


class System(Protocol):
    """Equations F(x) = 0 in flat arrays, each rank holding its share."""

    def residual(self, x: np.ndarray, out: np.ndarray) -> None: ...

    def linearize(self, x: np.ndarray, f: np.ndarray) -> Product:
        """The Jacobian's action at x, where the residual is f."""

    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        """The size of the residual f that the tolerance bounds."""

    def units(self, x: np.ndarray) -> tuple[Any, Any]:
        """The typical sizes of the unknowns and of the residual's terms: numbers, or arrays."""


class _Scaled:
    """A system in units of its own. PETSc's line searches and differences assume sizes near 1."""

    def __init__(self, system: System, unit: Any, residual_unit: Any) -> None:
        self.system, self.unit, self.residual_unit = system, unit, residual_unit

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        self.system.residual(x * self.unit, out)
        out /= self.residual_unit

    def linearize(self, x: np.ndarray, f: np.ndarray) -> Product:
        plain = self.system.linearize(x * self.unit, f * self.residual_unit)

        def product(v: np.ndarray, out: np.ndarray) -> None:
            plain(v * self.unit, out)
            out /= self.residual_unit

        return product

    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        return self.system.error(x * self.unit, f * self.residual_unit)


def _power_of_two(size: Any) -> Any:
    """1 for an ordinary size. Scaling by the result changes no digit. An array stays as it is."""
    if isinstance(size, np.ndarray):
        return size
    exponent = math.frexp(size)[1]
    return 2.0**exponent if abs(exponent) > _ORDINARY else 1.0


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


@dataclass(frozen=True)
class Outcome:
    converged: bool
    error: float
    steps: int
    reason: str


_NAMES = {code: name for name, code in vars(Reason).items() if name.startswith("DIVERGED")}
_REASONS = {
    "DIVERGED_MAX_IT": "the step limit was reached",
    "DIVERGED_LINE_SEARCH": "the line search found no smaller residual",
    "DIVERGED_LOCAL_MIN": "the residual has stopped falling",
    "DIVERGED_FNORM_NAN": "the residual is not finite",
    "DIVERGED_FUNCTION_NANORINF": "the residual is not finite",
    "DIVERGED_LINEAR_SOLVE": "the linear solver failed",
    "DIVERGED_DTOL": "the residual grew without bound",
}
# Below this error Newton's method converges fast or not at all, so it is not waited for.
STALLED = 1e-4
# The residual's rounding error is about this; no linear solve aims lower.
_FLOOR = 2e-16
_TIGHTEST = {False: 1e-11, True: 1e-6}  # what GMRES can reach: as a rule, and with -snes_mf
# The fields that GMRES first adds to its basis on a large grid: enough for six steps.
_FIRST_BASIS = 4
_CHEAP = 1000  # unknowns: a product costs less than asking whether it is needed
# Sizes within this many powers of two of 1 go to PETSc as they are.
_ORDINARY = 12


class Newton:
    """One SNES, for any number of systems of one size. The unknowns are `x`, solved in place."""

    def __init__(
        self, x: np.ndarray, comm: Comm, damped: bool = True, preconditioner: Any = None
    ) -> None:
        self.x, self.f, self.comm = x.reshape(-1), np.empty(x.size), comm
        self.system: Any = None
        self._x, self._f = vector(self.x, comm), vector(self.f, comm)
        if self._x.getSize() > SMALL:
            self._duplicate = duplicate_on_huge_pages(self._x, self._f)
        self._shell = Shell()
        self._matrix = self._shell.matrix(x.size, comm)
        self._preconditioner = preconditioner
        self._ksp: Any = None
        self._error, self.unit, self._residual_unit = math.inf, 1.0, 1.0
        self._own_forcing = not given("ksp_rtol", "snes_ksp_ew")
        self.own_tolerance = not given("snes_atol", "snes_rtol")
        self._own_steps, self._own_krylov = not given("snes_max_it"), not given("ksp_max_it")
        self._differences = given("snes_mf", "snes_mf_operator")
        self.snes = PETSc.SNES().create(mpi.real(comm))
        try:
            self._configure(damped)
        except Exception:
            self.close()
            raise

    def _configure(self, damped: bool) -> None:
        snes = self.snes
        full_steps = {} if damped else {"snes_linesearch_type": "basic"}
        with translated(), prefix(self.comm) as name, petsc.defaults(name, full_steps):
            snes.setOptionsPrefix(name)
            snes.setFunction(self._residual, self._f)
            snes.setJacobian(self._jacobian, self._matrix, self._preconditioner or self._matrix)
            snes.setTolerances(rtol=0.0, atol=0.0, stol=0.0)
            snes.setMaxFunctionEvaluations(2**30)
            # A linear solve that stops short still gives a useful step.
            snes.setMaxKSPFailures(2**30)
            self._defaults(snes.getKSP())
            snes.setFromOptions()
            snes.setConvergenceTest(self._test)
        self._is_newton = snes.getType().startswith("newton")
        # The default solver is spared a product a step, and on a large grid some fields.
        chosen = any(key.startswith(("ksp_", "pc_")) for key in petsc.solver_options())
        default = snes.getType() == "newtonls" and not (chosen or self._preconditioner)
        self._thrifty = default and damped and self._x.getSize() > _CHEAP
        if default and self._x.getSize() > SMALL:
            snes.getKSP().setMonitor(self._widen)

    def _widen(self, ksp: Any, step: int, norm: float) -> None:
        """GMRES adds ten fields to its basis at a time, or its step limit if that is less.

        Most solves need only a few, so the limit is low during the step that adds the first.
        """
        adding = step == 2 and not ksp.getConvergedReason()
        ksp.setTolerances(max_it=_FIRST_BASIS if adding else self._effort.krylov)

    def _defaults(self, ksp: Any) -> None:
        ksp.setType("gmres")
        ksp.getPC().setType("lu" if self._preconditioner else "none")
        # Restarts lose the soft modes, but every direction kept is one more field in memory.
        ksp.setGMRESRestart(120 if self._x.getSize() <= 4 * SMALL else 30)

    def _residual(self, snes: Any, x: Any, f: Any) -> None:
        self.system.residual(x.array_r, f.array)

    def _jacobian(self, snes: Any, x: Any, operator: Any, shell: Any) -> None:
        self._shell.product = self.system.linearize(x.array_r, snes.getFunction()[0].array_r)
        operator.assemble()  # under -snes_mf_operator this moves PETSc's differences to x
        shell.assemble()
        if self._thrifty:
            self._shell.product = partial(self._product, self._shell.product, snes.getKSP())
            snes.getKSP().setConvergedReason(0)

    def _product(self, product: Product, ksp: Any, v: np.ndarray, out: np.ndarray) -> None:
        """After GMRES, the line search asks for J y only to form f . J y.

        The residual r = f - J y is orthogonal to J y, so that is |f|^2 - |r|^2 without a product.
        """
        if ksp.getConvergedReason() > 0:
            f = self.snes.getFunction()[0]
            np.multiply(f.array_r, 1 - (ksp.getResidualNorm() / f.norm()) ** 2, out=out)
        else:
            product(v, out)

    def _test(self, snes: Any, step: int, norms: tuple[float, float, float]) -> int:
        if not math.isfinite(norms[2]):
            return Reason.DIVERGED_DTOL
        error = self.system.error(snes.getSolution().array_r, snes.getFunction()[0].array_r)
        previous, self._error = self._error, error
        aim = self._tol * self._effort.aim
        if step == 0:
            self._first_norm, self._gain = norms[2], (0, math.inf)
        if norms[2] < (1 - self._effort.gain) * self._gain[1]:
            self._gain = (step, norms[2])
        if self.own_tolerance:
            settled = error > 0.3 * previous if step else self._effort.verifies
            done = error <= aim or (error <= self._tol and settled)
        else:
            rtol, atol, _, _ = snes.getTolerances()
            goal = max(atol / np.max(self._residual_unit), rtol * self._first_norm)
            done = norms[2] <= goal or (rtol > 0 and error <= self._inherited)
            aim = error * goal / (norms[2] or 1)
        if done:
            self._done = True
            return Reason.CONVERGED_FNORM_ABS
        patience = 3 if error < STALLED else self._effort.patience or math.inf
        if self._is_newton and self.own_tolerance and step - self._gain[0] >= patience:
            return Reason.DIVERGED_LOCAL_MIN
        if self._own_forcing and self._is_newton:
            # Tight enough for quadratic convergence, and no tighter than the last step needs.
            least = max(max(0.3 * aim, _FLOOR) / error, _TIGHTEST[self._differences])
            snes.getKSP().setTolerances(rtol=min(0.1, max(least, min(self._effort.forcing, error))))
        return 0

    def solve(self, system: System, tol: float, effort: Effort, inherited: float = 0.0) -> Outcome:
        """`inherited`: under -snes_rtol, the error that the solve which this continues reached."""
        self.system, self._tol, self._effort, self._inherited = system, tol, effort, inherited
        self._error, self._done = math.inf, False
        snes = self.snes
        self.unit, self._residual_unit = units = tuple(map(_power_of_two, system.units(self.x)))
        if scaled := any(isinstance(unit, np.ndarray) or unit != 1 for unit in units):
            self.system = _Scaled(system, *units)
            self.x /= self.unit
        with translated():
            if self._is_newton:
                snes.setTolerances(max_it=effort.steps if self._own_steps else None)
                snes.getKSP().setTolerances(max_it=effort.krylov if self._own_krylov else None)
            self._x.stateIncrease()  # PETSc caches norms, and x was written behind its back
            snes.solve(None, self._x)
            if scaled:
                self.x *= self.unit
                self.f *= self._residual_unit
            meter.counts["newton"] += snes.getIterationNumber()
            meter.counts["krylov"] += snes.getLinearSolveIterations()
            if not self._done:  # the last trial point of a line search is not the solution
                self.verify(system)
        self.system = None
        vars(self._shell).clear()
        name = _NAMES.get(snes.getConvergedReason(), "")
        reason = f"{_REASONS.get(name, 'the solver stopped')} ({name})"
        converged = self._done or (self.own_tolerance and self._error <= tol)
        return Outcome(converged, self._error, snes.getIterationNumber(), reason)

    def iterate(self) -> np.ndarray:
        """The current x during a solve, in the system's own units."""
        return self.x * self.unit if isinstance(self.system, _Scaled) else self.x

    def verify(self, system: System) -> float:
        """The error at x, without setting up the work vectors of a solve."""
        self.system = system
        with translated():
            self.snes.computeFunction(self._x, self._f)
            self._error = system.error(self.x, self.f)
        return self._error

    def linear_solve(self, product: Product, rhs: np.ndarray, rtol: float) -> np.ndarray:
        """The solution of a linear system of this size, by a KSP like the SNES's."""
        with translated():
            if self._ksp is None:
                self._ksp = PETSc.KSP().create(mpi.real(self.comm))
                with prefix(self.comm) as name:
                    self._ksp.setOptionsPrefix(name)
                    self._ksp.setOperators(self._matrix)
                    self._defaults(self._ksp)
                    self._ksp.setFromOptions()
            self._ksp.setTolerances(rtol=rtol, max_it=Effort.krylov)
            self._shell.product, self.f[...] = product, rhs
            self._f.stateIncrease()
            self._ksp.solve(self._f, self._x)
        meter.counts["krylov"] += self._ksp.getIterationNumber()
        return self.x.copy()

    def close(self) -> None:
        """Collective, and so never left to the garbage collector, even after an error."""
        for thing in (self.snes, self._ksp, self._matrix, self._x, self._f):
            if thing is not None:
                with suppress(PETSc.Error):  # a preconditioner that failed may be half made
                    thing.destroy()
