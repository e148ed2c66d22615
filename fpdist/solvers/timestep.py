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
_ROOM = 0.9  # an extrapolation uses at most this share of the way to 0 or to the ceiling
_CLIPPED = 1e-4  # if that changes the mass by more, the density moves too fast to extrapolate
_ROUNDING = 4e-15  # of a free energy

Past = tuple[np.ndarray, float]  # the density one step ago, and that step's length


def _next(u: np.ndarray) -> np.ndarray:
    return np.concatenate([u[..., 1:], u[..., :1]], axis=-1)


def _previous(u: np.ndarray) -> np.ndarray:
    return np.concatenate([u[..., -1:], u[..., :-1]], axis=-1)


def _masses(u: np.ndarray) -> np.ndarray:
    return u.sum(axis=-1, keepdims=True)


class Stepper:
    """The unknown is H'(u+), which keeps u+ within its bounds; or u+, if it may reach 0."""

    def __init__(self, problem: DriftDiffusion) -> None:
        self.problem, self.law, self.shape = problem, problem.law, problem.local_shape
        n, self.density = problem.grid.size, problem.mass / problem.grid.volume
        self.least = max(_EMPTY * self.density * problem.mass / problem.energy_unit, _UNDERFLOW)
        self.thermal = problem.energy_unit / problem.mass
        # Face i lies between cells i and i + 1.
        self.open = problem.mobility * np.isin(range(n), problem.domain.neighbours(n)[0])
        cells = np.arange(size := problem.size).reshape(self.shape)
        columns = np.stack([_previous(cells), cells, _next(cells)], axis=-1).reshape(size, 3)
        self._order = np.argsort(columns, axis=1)
        pattern = np.arange(0, 3 * size + 1, 3), np.sort(columns, axis=1).ravel()
        self._pattern = [part.astype(PETSc.IntType) for part in pattern]
        # Diffusion makes the system stiff: its tridiagonal part is the preconditioner.
        self._local = PETSc.Mat().createAIJ(
            (size, size), csr=(*self._pattern, np.ones(3 * size)), comm=mpi.real(SELF)
        )
        self._newton = Newton(np.empty(size), SELF, preconditioner=self._local)

    def close(self) -> None:
        self._newton.close()
        self._local.destroy()

    def step(self, u: np.ndarray, dt: float, past: Past | None) -> np.ndarray | None:
        """u after dt, or None if Newton's method fails."""
        with np.errstate(all="ignore"):
            if past and (new := self._two_step(u, dt, *past)) is not None:
                return new
            # Linear diffusion fills voids at once, so a start without them is tried too.
            inside = self._inside(u)
            starts = [inside, inside + _FILL * (u.mean(axis=-1, keepdims=True) - inside)]
            return self._solved(u, dt, 0.5, u, starts)

    def _two_step(
        self, u: np.ndarray, dt: float, before: np.ndarray, last: float
    ) -> np.ndarray | None:
        def extrapolated(share: float) -> np.ndarray:
            return u + np.clip(share * (u - before), -_ROOM * u, _ROOM * (self.law.ceiling - u))

        ratio = dt / last
        old, likely = extrapolated(ratio**2 / (1 + 2 * ratio)), extrapolated(ratio)
        if ratio > 2 or np.abs(_masses(old) / _masses(u) - 1).max() > _CLIPPED:
            return None
        old *= _masses(u) / _masses(old)
        new = self._solved(
            old, dt * (1 + ratio) / (1 + 2 * ratio), 1, likely, [self._inside(likely)]
        )
        if new is None or new.max() > self.law.ceiling:
            return None
        energy, then = map(self.problem.model.free_energy, (new, u))
        rises = then is not None and energy > then + _ROUNDING * (
            abs(then) + self.problem.energy_unit
        )
        return None if rises else new

    def _solved(
        self, old: np.ndarray, dt: float, implicit: float, likely: np.ndarray, starts: list
    ) -> np.ndarray | None:
        """`implicit` is the share of u+ in the interaction, and c comes from `likely`."""
        problem, newton = self.problem, self._newton
        self.old, self.ratio, self.strength = (
            old,
            dt / problem.grid.cell**2,
            implicit * problem.kappa,
        )
        self.known = problem.drift_potential((1 - implicit) * old)
        mean = (likely + _next(likely)) / 2
        # fmin takes 0 / 0 for 2, which lets a front move into empty cells.
        self.factors = [np.fmin(mean / side, 2) * self.open for side in (likely, _next(likely))]
        for start in starts:
            newton.x[...] = (start if self.law.compact else self.law.potential(start)).ravel()
            self.diagonal = 1.0
            if newton.solve(self, _TOLERANCE, _EFFORT).converged:
                new = np.maximum(self._unknowns(newton.x)[0], 0)
                return new * (_masses(old) / _masses(new))  # what the tolerance leaves of the mass
        return None

    def _inside(self, u: np.ndarray) -> np.ndarray:
        return np.clip(u, max(_EMPTY * self.density, _UNDERFLOW), self.law.ceiling - _FULL)

    def _unknowns(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u+ and H'(u+)."""
        x = x.reshape(self.shape)
        if self.law.compact:
            return x, np.sign(x) * self.law.potential(np.abs(x))
        u = self.law.density(x)
        return np.where(u >= 0, u, np.nan), x

    def _faces(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """u+, and at each face h v and c times the upwind density."""
        u, potential = self._unknowns(x)
        xi = potential + self.known + self.strength * self.problem.convolution(u)
        speed = xi - _next(xi)
        return u, speed, np.where(speed > 0, self.factors[0] * u, self.factors[1] * _next(u))

    def _net(self, flux: np.ndarray) -> np.ndarray:
        return self.ratio * (flux - _previous(flux))

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        u, speed, upwind = self._faces(x)
        out[...] = (u - self.old + self._net(upwind * speed)).ravel()

    def linearize(self, x: np.ndarray, f: np.ndarray) -> Product:
        law, (u, speed, upwind) = self.law, self._faces(x)
        du = dxi = np.ones(self.shape)
        if law.compact:
            dxi = law.sigma / law.weight(np.maximum(np.abs(u), _TOLERANCE * self.density))
        else:
            du = np.maximum(law.weight(u) / law.sigma, self.least)
        # The flux through face i changes by `behind` times dx[i] and `ahead` times dx[i + 1].
        carried = np.maximum(upwind, 0)
        behind = np.maximum(speed, 0) * self.factors[0] * du + carried * dxi
        ahead = np.minimum(speed, 0) * self.factors[1] * _next(du) - carried * _next(dxi)
        middle = du + self.ratio * (behind - _previous(ahead))
        bands = np.stack([-self.ratio * _previous(behind), middle, self.ratio * ahead], axis=-1)
        bands = bands.reshape(-1, 3) * np.divide(*self.units(x))  # PETSc takes a small pivot for 0
        self._local.setValuesCSR(*self._pattern, np.take_along_axis(bands, self._order, 1).ravel())
        self._local.assemble()
        self.diagonal = 1 + self.ratio * min(np.abs(upwind * dxi / du).max(), 1e3 * self.thermal)

        def product(v: np.ndarray, out: np.ndarray) -> None:
            v = v.reshape(self.shape)
            field = self.strength * self.problem.convolution(du * v)
            flux = behind * v + ahead * _next(v) + upwind * (field - _next(field))
            out[...] = (du * v + self._net(flux)).ravel()

        return product

    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        worst = float(np.abs(f).max() / self.diagonal / self.old.max())
        return worst if worst < np.inf else np.inf

    def units(self, x: np.ndarray) -> tuple[float, float]:
        return self.density if self.law.compact else self.thermal, self.density
