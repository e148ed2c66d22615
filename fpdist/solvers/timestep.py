"""One implicit upwind finite-volume step in 1D, after Bailo, Carrillo and Hu.

    u+ - u + dt D(u+_upwind v) = 0,    v = -D xi,    xi = H'(u+) + kappa W*(u+ + u) / 2 + V

Fluxes telescope, so the mass is kept; upwinding keeps u+ >= 0; and with the interaction at the
midpoint the free energy cannot rise, for any dt at which the step can be solved. A fixed point
of T has xi constant on its support, and so does not move.
"""

import numpy as np

from fpdist.models.interaction import DriftDiffusion
from fpdist.parallel import mpi
from fpdist.parallel.mpi import SELF
from fpdist.solvers.newton import Effort, Newton
from fpdist.solvers.petsc import PETSc, Product

# A residual, over the Jacobian's diagonal, that is rounding; and one that is good enough.
_EFFORT, _TOLERANCE = Effort(steps=40, krylov=100, forcing=1e-4, aim=2e-3, verifies=False), 1e-12
_EMPTY, _FULL = 1e-250, 1e-15  # the least distances from 0 and 1 at which H'(u) is of use
_FILL = 0.01  # of the mean density, put into voids
_UNDERFLOW = 1e-290


class Stepper:
    """The unknown is H'(u+), which keeps u+ within its bounds; or u+, if it may reach 0."""

    def __init__(self, problem: DriftDiffusion) -> None:
        self.problem, self.law, self.n = problem, problem.law, problem.grid.size
        n, self.density = self.n, problem.mass / problem.grid.volume
        self.least = max(_EMPTY * self.density * problem.mass / problem.energy_unit, _UNDERFLOW)
        self.thermal = problem.energy_unit / problem.mass
        # Face i lies between cells i and i + 1.
        self.open = 1.0 * np.isin(range(n), problem.domain.neighbours(n)[0])
        self.next, self.previous = np.roll(np.arange(n), -1), np.roll(np.arange(n), 1)
        columns = np.stack([self.previous, np.arange(n), self.next], axis=1)
        self._order = np.argsort(columns, axis=1)
        pattern = np.arange(0, 3 * n + 1, 3), np.sort(columns, axis=1).ravel()
        self._pattern = [part.astype(PETSc.IntType) for part in pattern]
        # Diffusion makes the system stiff: its tridiagonal part is the preconditioner.
        self._local = PETSc.Mat().createAIJ(
            (n, n), csr=(*self._pattern, np.ones(3 * n)), comm=mpi.real(SELF)
        )
        self._newton = Newton(np.empty(n), SELF, preconditioner=self._local)

    def close(self) -> None:
        self._newton.close()
        self._local.destroy()

    def step(self, u: np.ndarray, dt: float) -> np.ndarray | None:
        """u after dt, or None if Newton's method fails."""
        problem, newton = self.problem, self._newton
        self.old, self.ratio = u, dt / problem.grid.cell**2
        self.known = problem.drift_potential(u / 2)
        with np.errstate(all="ignore"):
            for start in self._starts(u):
                newton.x[...] = start if self.law.compact else self.law.potential(start)
                self.diagonal = np.ones(self.n)
                if newton.solve(self, _TOLERANCE, _EFFORT).converged:
                    new = np.maximum(self._unknowns(newton.x)[0], 0)
                    return new * (u.sum() / new.sum())  # what the tolerance leaves of the mass
        return None

    def _starts(self, u: np.ndarray) -> list[np.ndarray]:
        """The old density; and one without voids, which linear diffusion fills at once."""
        inside = np.clip(u, max(_EMPTY * self.density, _UNDERFLOW), self.law.ceiling - _FULL)
        return [inside, inside + _FILL * (u.mean() - inside)]

    def _unknowns(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u+ and H'(u+)."""
        if self.law.compact:
            return x, np.sign(x) * self.law.potential(np.abs(x))
        u = self.law.density(x)
        return np.where(u >= 0, u, np.nan), x

    def _faces(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """u+, and at each face h v and the upwind density."""
        u, potential = self._unknowns(x)
        xi = potential + self.known + self.problem.kappa / 2 * self.problem.convolution(u)
        speed = (xi - xi[self.next]) * self.open
        return u, speed, np.where(speed > 0, u, u[self.next]) * self.open

    def _net(self, flux: np.ndarray) -> np.ndarray:
        return self.ratio * (flux - flux[self.previous])

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        u, speed, upwind = self._faces(x)
        out[...] = u - self.old + self._net(upwind * speed)

    def linearize(self, x: np.ndarray, f: np.ndarray) -> Product:
        problem, law = self.problem, self.law
        u, speed, upwind = self._faces(x)
        if law.compact:
            du, dxi = (
                np.ones(self.n),
                problem.sigma / law.weight(np.maximum(np.abs(u), _TOLERANCE * self.density)),
            )
        else:
            du, dxi = np.maximum(law.weight(u) / problem.sigma, self.least), np.ones(self.n)
        # The flux through face i changes by `behind` times dx[i] and `ahead` times dx[i + 1].
        behind = np.maximum(speed, 0) * du + np.maximum(upwind, 0) * dxi
        ahead = np.minimum(speed, 0) * du[self.next] - np.maximum(upwind, 0) * dxi[self.next]
        middle = du + self.ratio * (behind - ahead[self.previous])
        bands = np.stack([-self.ratio * behind[self.previous], middle, self.ratio * ahead], axis=1)
        bands *= np.divide(*self.units(x))  # PETSc takes a small pivot for 0
        self._local.setValuesCSR(*self._pattern, np.take_along_axis(bands, self._order, 1).ravel())
        self._local.assemble()
        self.diagonal = 1 + self.ratio * (np.abs(upwind * dxi / du)).clip(max=1e3 * self.thermal)

        def product(v: np.ndarray, out: np.ndarray) -> None:
            field = problem.kappa / 2 * problem.convolution(du * v)
            flux = behind * v + ahead * v[self.next] + upwind * (field - field[self.next])
            out[...] = du * v + self._net(flux)

        return product

    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        worst = float(np.abs(f / self.diagonal.max()).max() / self.old.max())
        return worst if worst < np.inf else np.inf

    def units(self, x: np.ndarray) -> tuple[float, float]:
        return self.density if self.law.compact else self.thermal, self.density
