"""Implicit finite-volume steps in 1D, of second order where that keeps every guarantee.

The safe step, after Bailo, Carrillo and Hu, is

    u+ - u + dt D(c u+_upwind v) = 0,    v = -D xi,    xi = H'(u+) + kappa W*(u+ + u) / 2 + V

Fluxes telescope, so the mass is kept; upwinding keeps u+ >= 0; and with the interaction at the
midpoint the free energy cannot rise, for any dt at which the step can be solved. A fixed point
of T has xi constant on its support, and so does not move. None of this depends on the known factor
c >= 0, which turns the upwind density into the mean of the two cells: second order in space.

The two-step backward difference (BDF2) is the same system from an extrapolated u, with a shorter dt
and W*u+. It is taken unless the free energy would rise.
"""

import numpy as np

from fpdist.models.dynamics import Dynamics, Flux
from fpdist.models.grid_equation import GridEquation
from fpdist.parallel import mpi
from fpdist.parallel.mpi import SELF
from fpdist.solvers.newton import Effort, Newton
from fpdist.solvers.petsc import PETSc, Product
from fpdist.space.faces import following, preceding

# A residual, over the Jacobian's diagonal, that is rounding; and one that is good enough.
_EFFORT, _TOLERANCE = Effort(steps=40, krylov=100, forcing=1e-4, aim=2e-3, verifies=False), 1e-12
_EMPTY, _FULL = 1e-250, 1e-15  # the least distances from 0 and 1 at which H'(u) is of use
_FILL = 0.01  # of the mean density, put into voids
_UNDERFLOW = 1e-290
_ROOM = 0.9  # an extrapolation uses at most this share of the way to 0 or to the ceiling
_CLIPPED = 1e-4  # if that changes the mass by more, the density moves too fast to extrapolate
_SAME_ENERGY = 4e-15  # the rounding of a free energy

Past = tuple[np.ndarray, float]  # the density one step ago, and that step's length


class Stepper:
    """Takes steps of one equation's PDE. Close it when done."""

    def __init__(self, equation: GridEquation, dynamics: Dynamics) -> None:
        self.equation, self.dynamics, self.law = equation, dynamics, dynamics.law
        self.grid, self.shape = equation.grid, equation.local_shape
        self.density = float(self.grid.mean(equation.start()).sum())
        self.thermal = equation.map.energy_unit / (self.density * self.grid.volume)
        self.local = _Tridiagonal(self.shape)
        # Diffusion makes the system stiff: its tridiagonal part is the preconditioner.
        self._newton = Newton(np.empty(equation.size), SELF, preconditioner=self.local.matrix)

    def close(self) -> None:
        self._newton.close()
        self.local.matrix.destroy()

    def step(self, u: np.ndarray, dt: float, past: Past | None) -> np.ndarray | None:
        """u after dt, or None if Newton's method fails."""
        with np.errstate(all="ignore"):
            if past and (new := self._two_step(u, dt, *past)) is not None:
                return new
            # Linear diffusion fills voids at once, so a start without them is tried too.
            inside = self._inside(u)
            starts = [inside, inside + _FILL * (self.grid.mean(u) - inside)]
            return self._solved(_Implicit(self, u, dt, 0.5, u), starts)

    def _two_step(
        self, u: np.ndarray, dt: float, before: np.ndarray, last: float
    ) -> np.ndarray | None:
        """The step of second order, or None if it would break a guarantee."""

        def extrapolated(share: float) -> np.ndarray:
            return u + np.clip(share * (u - before), -_ROOM * u, _ROOM * (self.law.ceiling - u))

        ratio = dt / last
        old, likely = extrapolated(ratio**2 / (1 + 2 * ratio)), extrapolated(ratio)
        kept = self.grid.mean(old) / self.grid.mean(u)
        if ratio > 2 or np.abs(kept - 1).max() > _CLIPPED:
            return None
        system = _Implicit(self, old / kept, dt * (1 + ratio) / (1 + 2 * ratio), 1, likely)
        new = self._solved(system, [self._inside(likely)])
        if new is None or new.max() > self.law.ceiling:
            return None
        now, then = map(self.equation.free_energy, (new, u))
        if now is None or then is None:
            return new
        slack = _SAME_ENERGY * (abs(then) + self.equation.map.energy_unit)
        return None if now > then + slack else new

    def _solved(self, system: "_Implicit", starts: list[np.ndarray]) -> np.ndarray | None:
        """u+, from the first start that leads to it."""
        newton = self._newton
        for start in starts:
            newton.x[...] = (start if self.law.compact else self.law.potential(start)).ravel()
            system.diagonal = 1.0
            if newton.solve(system, _TOLERANCE, _EFFORT).converged:
                new = np.maximum(system.unknowns(newton.x)[0], 0)
                # The tolerance leaves a trace of error in the mass.
                return new * (self.grid.mean(system.old) / self.grid.mean(new))
        return None

    def _inside(self, u: np.ndarray) -> np.ndarray:
        """u, kept off the bounds at which H' is infinite."""
        return np.clip(u, max(_EMPTY * self.density, _UNDERFLOW), self.law.ceiling - _FULL)


class _Tridiagonal:
    """A PETSc matrix that links each cell with its two neighbours, within each species."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        cells = np.arange(size := int(np.prod(shape))).reshape(shape)
        columns = np.stack([preceding(cells), cells, following(cells)], axis=-1).reshape(size, 3)
        self._order = np.argsort(columns, axis=1)
        pattern = np.arange(0, 3 * size + 1, 3), np.sort(columns, axis=1).ravel()
        self._pattern = [part.astype(PETSc.IntType) for part in pattern]
        self.matrix = PETSc.Mat().createAIJ(
            (size, size), csr=(*self._pattern, np.ones(3 * size)), comm=mpi.real(SELF)
        )

    def set(self, bands: np.ndarray) -> None:
        """The last axis holds the entries before the diagonal, on it and after it."""
        entries = np.take_along_axis(bands.reshape(-1, 3), self._order, 1)
        self.matrix.setValuesCSR(*self._pattern, entries.ravel())
        self.matrix.assemble()


class _Implicit:
    """One step's system. The unknown is H'(u+), which keeps u+ within its bounds; or u+, if that
    may reach 0. `implicit` is the share of u+ in the interaction, and c comes from `likely`."""

    def __init__(
        self, stepper: Stepper, old: np.ndarray, dt: float, implicit: float, likely: np.ndarray
    ) -> None:
        self.stepper, self.law, self.old, self.dt = stepper, stepper.law, old, dt
        dynamics = stepper.dynamics
        self.faces, self.factors = dynamics.faces, dynamics.upwind_factors(likely)
        self.convolution, self.strength = (
            dynamics.drift.convolution,
            implicit * dynamics.drift.kappa,
        )
        self.known = dynamics.drift((1 - implicit) * old)
        self.diagonal = 1.0  # about that of the Jacobian, which magnifies rounding in the residual

    def unknowns(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u+ and H'(u+)."""
        x = x.reshape(self.old.shape)
        if self.law.compact:
            return x, np.sign(x) * self.law.potential(np.abs(x))
        u = self.law.density(x)
        return np.where(u >= 0, u, np.nan), x

    def _flux(self, x: np.ndarray) -> tuple[np.ndarray, Flux]:
        """u+, and its flux."""
        u, potential = self.unknowns(x)
        xi = potential + self.known + self.strength * self.convolution(u)
        return u, Flux(self.faces, self.factors, u, xi)

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        u, flux = self._flux(x)
        out[...] = (u - self.old - self.dt * flux.rate).ravel()

    def linearize(self, x: np.ndarray, f: np.ndarray) -> Product:
        stepper, law, (u, flux) = self.stepper, self.law, self._flux(x)
        du = dxi = np.ones(u.shape)
        if law.compact:
            dxi = law.sigma / law.weight(np.maximum(np.abs(u), _TOLERANCE * stepper.density))
        else:
            least = max(_EMPTY * stepper.density / stepper.thermal, _UNDERFLOW)
            du = np.maximum(law.weight(u) / law.sigma, least)
        bands, change = flux.linearized(du, dxi)
        bands *= -self.dt
        bands[..., 1] += du
        stepper.local.set(bands * np.divide(*self.units(x)))  # PETSc takes a small pivot for 0
        stiffness = min(np.abs(flux.density * dxi / du).max(), 1e3 * stepper.thermal)
        self.diagonal = 1 + self.dt * stiffness / stepper.grid.smallest_cell**2

        def product(v: np.ndarray, out: np.ndarray) -> None:
            v = v.reshape(u.shape)
            field = self.strength * self.convolution(du * v)
            out[...] = (du * v - self.dt * change(v, field)).ravel()

        return product

    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        """Each species counts on its own scale."""
        worst = np.abs(f.reshape(self.old.shape)).max(axis=-1) / self.old.max(axis=-1)
        error = float(worst.max() / self.diagonal)
        return error if error < np.inf else np.inf

    def units(self, x: np.ndarray) -> tuple[float, float]:
        stepper = self.stepper
        return stepper.density if self.law.compact else stepper.thermal, stepper.density
