"""Flocking on the line: McKean-Vlasov with W = x^2/2, kappa = 1, V = alpha (x^4/4 - x^2/2)."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fpdist.cache import Cache
from fpdist.models.bandwidth import Bandwidth
from fpdist.models.drift_diffusion import DriftDiffusion
from fpdist.models.gibbs import GibbsMap
from fpdist.models.mckean_vlasov import McKeanVlasov
from fpdist.models.setup import Setup
from fpdist.reading.parameters import Parameters
from fpdist.space.box import Box
from fpdist.space.convolution import Convolution
from fpdist.space.grid import Grid

# The line is cut where every state has fallen to exp(-_DECAY) of its peak.
_DECAY = 40.0
_AT_REST = 1e-7  # a mean this small is the solver's error beside the symmetric state


class _Flock(DriftDiffusion):
    """The kernel, the potential and the domain are fixed, and no options."""

    accepts = ("define",)

    def _typed_potentials(self) -> list[Any]:
        return ["alpha*(x^4/4 - x^2/2)"]

    def _domain(self, parameters: Parameters) -> Box:
        return Box(
            (2 * _radius(*(parameters.values[name] for name in ("sigma", "alpha", "mass"))),)
        )

    def map_on(self, setup: Setup, grid: Grid, cache: Cache) -> GibbsMap:
        return _FlockMap(self, setup, grid, cache)

    def kappa(self, setup: Setup) -> float:
        return 1.0

    def flows(self, setup: Setup) -> np.ndarray:
        return np.zeros((0, 1))


class _FlockMap(GibbsMap):
    """Its convolution needs no transform."""

    @cached_property
    def convolution(self) -> Convolution:
        return _Moments(self.grid)

    def bandwidth(self, u: np.ndarray) -> Bandwidth:
        return Bandwidth(self.grid.domain, [], [])

    def distance(self, u: np.ndarray) -> float:
        """The uniform state of the whole line is 0."""
        return self.grid.norm(u)

    def closed_form(self, u: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A state is the Gibbs density of its own mean, which is the root of one equation."""
        from scipy.optimize import newton

        sigma, alpha, mass = (self.setup.values[name] for name in ("sigma", "alpha", "mass"))
        radius = self.grid.volume / 2
        nodes, weights = np.polynomial.legendre.leggauss(24)
        centres = np.linspace(-radius, radius, 801)[1::2, None]
        x, dx = (centres + radius / 400 * nodes).ravel(), np.tile(radius / 400 * weights, 400)

        def density(y: np.ndarray, mean: float) -> np.ndarray:
            def exponent(y: np.ndarray) -> np.ndarray:
                energy = alpha * (y * y - 1) ** 2 / 4 + mass * (y - mean) ** 2 / 2
                return -energy / sigma

            top = exponent(x).max()
            return np.exp(exponent(y) - top) / (dx @ np.exp(exponent(x) - top))

        mean = self.grid.inner(self.grid.points[0], u) / mass
        mean *= abs(mean) > _AT_REST
        if mean:
            mean = newton(lambda m: dx @ (x * density(x, m)) - m, mean, tol=_AT_REST**2, disp=False)
        return lambda y: mass * density(y, mean)


class CuckerSmale(McKeanVlasov):
    """CuckerSmale(sigma=1, alpha=1, mass=1)."""

    _title, _kind = "cucker_smale", _Flock
    parameters = {"sigma": 1.0, "alpha": 1.0, "mass": 1.0}
    positive = ("sigma", "alpha", "mass")
    default_kernel = "0"  # unused: the convolution comes from moments
    ordinate = "mean"


@lru_cache(maxsize=64)
def _radius(sigma: float, alpha: float, mass: float) -> float:
    """Where the exponent of a state with mean 1, the farthest there is, has fallen by _DECAY."""
    # alpha (R^2 - 1)^2 / 4 + mass (R - 1)^2 / 2 = _DECAY sigma, in powers of R - 1
    roots = np.roots([alpha / 4, alpha, alpha + mass / 2, 0, -_DECAY * sigma])
    return 1 + float(roots[roots.imag == 0].real.max())


class _Moments(Convolution):
    """(x^2 / 2) * u from the mass and two moments of u."""

    def __init__(self, grid: Grid) -> None:
        self.grid, x = grid, grid.axes[0]
        self._moments = grid.cell * np.stack([np.ones_like(x), x, x * x])
        self._profiles = np.stack([x * x / 2, -x, np.full_like(x, 0.5)])

    def product(self, u: np.ndarray, spare: np.ndarray | None, error: float) -> np.ndarray:
        return (self._moments @ u) @ self._profiles
