"""Newton-Krylov on PETSc's SNES, with a shell Jacobian, for any system of equations."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any

import numpy as np

from fpdist.parallel import meter, mpi
from fpdist.parallel.mpi import Comm
from fpdist.solvers import petsc
from fpdist.solvers.petsc import PETSc, Product, Shell, given, prefix, translated, vector
from fpdist.solvers.scaling import Scaled, System, scaled
from fpdist.solvers.stopping import STALLED, Effort, Stopping, StoppingByNorm
from fpdist.space.layout import SMALL

__all__ = ["STALLED", "Effort", "Newton", "Outcome", "Steps", "System"]

Reason = PETSc.SNES.ConvergedReason

_NAMES = {code: name for name, code in vars(Reason).items() if name.startswith("DIVERGED")}
_REASONS = {
    "DIVERGED_MAX_IT": "the step limit was reached",
    "DIVERGED_LINE_SEARCH": "the line search found no smaller residual",
    "DIVERGED_LOCAL_MIN": "the residual has stopped falling",
    "DIVERGED_FNORM_NAN": "the residual is not finite",
    "DIVERGED_FUNCTION_NANORINF": "the residual is not finite",
    "DIVERGED_LINEAR_SOLVE": "the linear solver failed",
    "DIVERGED_INNER": "the nonlinear preconditioner failed",
    "DIVERGED_DTOL": "the residual grew without bound",
}
# The relative residual that GMRES can reach: as a rule, and with the differences of -snes_mf.
_TIGHTEST, _TIGHTEST_BY_DIFFERENCES = 1e-11, 1e-6
# Restarts lose the soft modes, but every direction kept is one more field in memory.
_RESTART, _RESTART_IF_LARGE, _LARGE = 120, 30, 4 * SMALL
# The fields that GMRES first adds to its basis on a large grid: enough for six steps.
_FIRST_BASIS = 4
_CHEAP = 1000  # unknowns: a product costs less than asking whether it is needed
_UNLIMITED = 2**30
_FULL_STEPS = {"snes_linesearch_type": "basic"}


class Steps(Enum):
    """How far Newton's method goes along each direction."""

    DAMPED = "as far as a line search finds the residual smaller"
    FULL = "all the way"


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `reason` says why it stopped, if it did not converge."""

    converged: bool
    error: float
    steps: int
    reason: str


class _LinearSolver:
    """The KSP of Newton's steps. It follows `Stopping` wherever the user's options are silent."""

    def __init__(self, ksp: Any, level: str) -> None:
        """`level` is the prefix of its options: none, or npc_ in a nonlinear preconditioner."""
        self.ksp = ksp
        self._sets_rtol = not given(f"{level}ksp_rtol", f"{level}snes_ksp_ew")
        self._sets_atol = not self._sets_rtol and not given(f"{level}ksp_atol")
        self._sets_limit = not given(f"{level}ksp_max_it")
        differences = given(f"{level}snes_mf", f"{level}snes_mf_operator")
        self._tightest = _TIGHTEST_BY_DIFFERENCES if differences else _TIGHTEST

    def prepare(self, stopping: Stopping) -> None:
        """Set the tolerances of the next step.

        Under the user's own rtol it still ends where more digits would be of no use. Beyond
        those lies rounding, against which GMRES would struggle for hundreds of steps.
        """
        self.ksp.setTolerances(
            rtol=stopping.forcing(self._tightest) if self._sets_rtol else None,
            atol=stopping.sufficient() * stopping.norm if self._sets_atol else None,
            max_it=stopping.effort.krylov if self._sets_limit else None,
        )


class Newton:
    """One SNES, for any number of systems of one size.

    The unknowns are `x`, solved in place, and `f` holds their residual. A `preconditioner` is a
    matrix near the Jacobian, which is factorised.
    """

    def __init__(
        self, x: np.ndarray, comm: Comm, steps: Steps = Steps.DAMPED, preconditioner: Any = None
    ) -> None:
        damped = steps is Steps.DAMPED
        self.x, self.f, self.comm = x.reshape(-1), np.empty(x.size), comm
        self.own_tolerance = not given("snes_atol", "snes_rtol")  # else those replace `tol`
        self._sets_limit = not given("snes_max_it")
        self._x, self._f = vector(self.x, comm), vector(self.f, comm)
        self._shell = Shell()
        self._matrix = self._shell.matrix(x.size, comm)
        self._preconditioner = preconditioner
        self._system: System | None = None  # what the SNES sees, while it is at work
        self._stopping = Stopping(0.0, Effort())  # each solve has its own
        self._plain_ksp: Any = None  # made by the first `linear_solve`
        self._linear_solvers: list[_LinearSolver] = []
        self.snes = PETSc.SNES().create(mpi.real(comm))
        try:
            self._configure({} if damped else _FULL_STEPS)
        except Exception:
            self.close()
            raise
        self._is_preconditioned = self.snes.hasNPC()
        # Two savings that rest on how PETSc's default solver works inside.
        chosen = any(key.startswith(("ksp_", "pc_", "npc_")) for key in petsc.solver_options())
        is_default = self.snes.getType() == "newtonls" and not (chosen or preconditioner)
        self._spares_product = is_default and damped and self._x.getSize() > _CHEAP
        if is_default and self._x.getSize() > SMALL:
            self.snes.getKSP().setMonitor(self._keep_basis_short)

    # ---- setting up

    def _configure(self, defaults: dict[str, str]) -> None:
        """Set up the SNES, and note the linear solver of each level that takes Newton's steps."""
        snes = self.snes
        with translated(), prefix(self.comm) as name, petsc.defaults(name, defaults):
            snes.setOptionsPrefix(name)
            snes.setFunction(self._residual, self._f)
            snes.setJacobian(self._jacobian, self._matrix, self._preconditioner or self._matrix)
            snes.setTolerances(rtol=0.0, atol=0.0, stol=0.0)
            levels = dict(_levels(snes))
            for solver in levels.values():
                solver.setMaxFunctionEvaluations(_UNLIMITED)
                solver.setMaxKSPFailures(_UNLIMITED)  # a solve that stops short is a useful step
                self._set_defaults(solver.getKSP())
            snes.setFromOptions()
            snes.setConvergenceTest(self._test)
        types = petsc.solver_options()
        self._linear_solvers += [
            _LinearSolver(solver.getKSP(), level)
            for level, solver in levels.items()
            if types.get(f"{level}snes_type", "newtonls").startswith("newton")
        ]

    def _set_defaults(self, ksp: Any) -> None:
        """Make a KSP plain GMRES, unless options then say otherwise."""
        ksp.setType("gmres")
        ksp.getPC().setType("lu" if self._preconditioner else "none")
        ksp.setGMRESRestart(_RESTART if self._x.getSize() <= _LARGE else _RESTART_IF_LARGE)

    # ---- what PETSc calls

    def _residual(self, snes: Any, x: Any, f: Any) -> None:
        assert self._system is not None
        self._system.residual(x.array_r, f.array)

    def _residual_at(self, snes: Any, x: np.ndarray) -> np.ndarray:
        """F at the iterate x. The SNES holds it, unless a preconditioner has put its own there."""
        if not self._is_preconditioned:
            return snes.getFunction()[0].array_r
        assert self._system is not None
        f = np.empty(x.size)
        self._system.residual(x, f)
        return f

    def _jacobian(self, snes: Any, x: Any, operator: Any, shell: Any) -> None:
        """Point the shell matrix at the Jacobian at x."""
        assert self._system is not None
        product = self._system.linearize(x.array_r, self._residual_at(snes, x.array_r))
        if self._spares_product:
            product = partial(self._product_or_slope, product, snes.getKSP())
            snes.getKSP().setConvergedReason(0)
        self._shell.product = product
        operator.assemble()  # under -snes_mf_operator this moves PETSc's differences to x
        if shell != operator:
            shell.assemble()

    def _product_or_slope(self, product: Product, ksp: Any, v: np.ndarray, out: np.ndarray) -> None:
        """J v; but once GMRES is done, a multiple of f that gives the line search its slope.

        That asks for J y only to form f . J y. GMRES's residual r = f - J y is orthogonal to
        J y, so the slope is |f|^2 - |r|^2, and each of Newton's steps is spared a product.
        """
        if ksp.getConvergedReason() > 0:
            f = self.snes.getFunction()[0]
            np.multiply(f.array_r, 1 - (ksp.getResidualNorm() / f.norm()) ** 2, out=out)
        else:
            product(v, out)

    def _keep_basis_short(self, ksp: Any, step: int, norm: float) -> None:
        """GMRES adds ten fields to its basis at a time, or its step limit if that is less.

        Most solves need only a few, so the limit is low during the step that adds the first.
        """
        adding = step == 2 and not ksp.getConvergedReason()
        ksp.setTolerances(max_it=_FIRST_BASIS if adding else self._stopping.effort.krylov)

    def _test(self, snes: Any, step: int, norms: tuple[float, float, float]) -> int:
        """PETSc's reason to stop at this iterate, or 0 to go on."""
        assert self._system is not None
        stopping, norm = self._stopping, norms[2]
        if not math.isfinite(norm):
            return Reason.DIVERGED_DTOL
        x = snes.getSolution().array_r
        stopping.record(step, self._system.error(x, self._residual_at(snes, x)), norm)
        if stopping.is_done():
            return Reason.CONVERGED_FNORM_ABS
        if self._linear_solvers and stopping.has_stalled():
            return Reason.DIVERGED_LOCAL_MIN
        for solver in self._linear_solvers:
            solver.prepare(stopping)
        return 0

    # ---- solving

    def solve(self, system: System, tol: float, effort: Effort, inherited: float = 0.0) -> Outcome:
        """Solve from the x that is there, and say how that ended.

        `inherited`: under -snes_rtol, the error that the solve which this continues reached.
        """
        snes, in_units = self.snes, scaled(system, self.x)
        if self.own_tolerance:
            stopping = Stopping(tol, effort)
        else:
            rtol, atol, _, _ = snes.getTolerances()
            unit = np.max(in_units.residual_unit) if in_units else 1.0
            stopping = StoppingByNorm(effort, rtol, atol / unit, inherited)
        self._stopping = stopping
        if self._linear_solvers and self._sets_limit:
            snes.setTolerances(max_it=effort.steps)
        inner_steps = self._inner_krylov_steps()
        self._run(in_units or system)
        inner_steps = self._inner_krylov_steps() - inner_steps
        steps = snes.getIterationNumber()
        meter.counts["newton"] += steps
        meter.counts["krylov"] += snes.getLinearSolveIterations() + inner_steps
        is_done = snes.getConvergedReason() > 0 and stopping.is_done()
        error = stopping.error
        if not is_done or self._is_preconditioned:  # f may be that of a trial point
            error = self.verify(system)
        name = _NAMES.get(snes.getConvergedReason(), "")
        reason = f"{_REASONS.get(name, 'the solver stopped')} ({name})"
        return Outcome(is_done or stopping.accepts(error), error, steps, reason)

    def _inner_krylov_steps(self) -> int:
        """Those of the nonlinear preconditioner since it was made: PETSc never resets them."""
        return self.snes.getNPC().getLinearSolveIterations() if self._is_preconditioned else 0

    def _run(self, system: System) -> None:
        """Run the SNES. Afterwards x and f are in the caller's units again, come what may."""
        self._system = system
        if isinstance(system, Scaled):
            self.x /= system.unit
        try:
            with translated():
                self._x.stateIncrease()  # PETSc caches norms, and x was written behind its back
                self.snes.solve(None, self._x)
        finally:
            self._system = None
            self._shell.forget()
            if isinstance(system, Scaled):
                self.x *= system.unit
                self.f *= system.residual_unit

    def iterate(self) -> np.ndarray:
        """The current x during a solve, in the caller's units."""
        return self.x * self._system.unit if isinstance(self._system, Scaled) else self.x

    def verify(self, system: System) -> float:
        """The error at x, without setting up the work vectors of a solve."""
        self._system = system
        try:
            with translated():
                self.snes.computeFunction(self._x, self._f)
        finally:
            self._system = None
        return system.error(self.x, self.f)

    def linear_solve(self, product: Product, rhs: np.ndarray, rtol: float) -> np.ndarray:
        """The solution of a linear system of this size, by a KSP like the SNES's."""
        with translated():
            if self._plain_ksp is None:
                self._plain_ksp = PETSc.KSP().create(mpi.real(self.comm))
                with prefix(self.comm) as name:
                    self._plain_ksp.setOptionsPrefix(name)
                    self._plain_ksp.setOperators(self._matrix)
                    self._set_defaults(self._plain_ksp)
                    self._plain_ksp.setFromOptions()
            self._plain_ksp.setTolerances(rtol=rtol, max_it=Effort.krylov)
            self._shell.product = product
            self.f[...] = rhs
            self._f.stateIncrease()
            self._plain_ksp.solve(self._f, self._x)
        meter.counts["krylov"] += self._plain_ksp.getIterationNumber()
        return self.x.copy()

    def close(self) -> None:
        """Destroy PETSc's objects. It is collective, so the garbage collector must not do it."""
        borrowed = [solver.ksp for solver in self._linear_solvers]
        for thing in (*borrowed, self.snes, self._plain_ksp, self._matrix, self._x, self._f):
            if thing is not None:
                with suppress(PETSc.Error):  # a preconditioner that failed may be half made
                    thing.destroy()


def _levels(snes: Any) -> Iterator[tuple[str, Any]]:
    """The SNES and its nonlinear preconditioners, each with the prefix of its options."""
    level = ""
    yield level, snes
    while given(f"{level}npc_snes_type"):
        level, snes = f"{level}npc_", snes.getNPC()
        yield level, snes
