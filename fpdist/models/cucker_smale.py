"""Flocking on the line: McKean-Vlasov with W = x^2/2, kappa = 1, V = alpha (x^4/4 - x^2/2)."""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fpdist.models.interaction import parameter
from fpdist.models.mckean_vlasov import Gibbs, McKeanVlasov
from fpdist.models.problem import Problem
from fpdist.space.box import Box
from fpdist.space.convolution import Convolution
from fpdist.space.grid import Grid
from fpdist.space.layout import Shape

# The line is cut where every state has fallen to exp(-_DECAY) of its peak.
_DECAY = 40.0
_AT_REST = 1e-7  # a mean this small is the solver's error beside the symmetric state


class _Flock(Gibbs):
    accepts = ()
    typed = Problem.typed  # its kernel and potential are not the user's
    kappa, alpha = 1.0, parameter("alpha")

    def configure(self, given: Mapping[str, Any]) -> None:
        super().configure({"potential": "alpha*(x^4/4 - x^2/2)"})

    def _domain(self) -> Box:
        return Box((2 * _radius(self.sigma, self.alpha, self.mass),))

    @cached_property
    def convolution(self) -> Convolution:
        return _Moments(self.grid)

    def flows(self) -> np.ndarray:
        return np.zeros((0, 1))

    def active_modes(self, u: np.ndarray) -> Shape:
        return (0,)

    def distance(self, u: np.ndarray) -> float:
        """The uniform state of the whole line is 0."""
        return self.grid.norm(u)

    def closed_form(self, u: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A state is the Gibbs density of its own mean, which is the root of one equation."""
        from scipy.optimize import newton

        radius = self.grid.volume / 2
        nodes, weights = np.polynomial.legendre.leggauss(24)
        centres = np.linspace(-radius, radius, 801)[1::2, None]
        x, dx = (centres + radius / 400 * nodes).ravel(), np.tile(radius / 400 * weights, 400)

        def density(y: np.ndarray, mean: float) -> np.ndarray:
            def exponent(y: np.ndarray) -> np.ndarray:
                energy = self.alpha * (y * y - 1) ** 2 / 4 + self.mass * (y - mean) ** 2 / 2
                return -energy / self.sigma

            top = exponent(x).max()
            return np.exp(exponent(y) - top) / (dx @ np.exp(exponent(x) - top))

        mean = self.grid.inner(self.grid.points[0], u) / self.mass
        mean *= abs(mean) > _AT_REST
        if mean:
            mean = newton(lambda m: dx @ (x * density(x, m)) - m, mean, tol=_AT_REST**2, disp=False)
        return lambda y: self.mass * density(y, mean)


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

    def product(self, u: np.ndarray, spare: np.ndarray | None) -> np.ndarray:
        return (self._moments @ u) @ self._profiles
