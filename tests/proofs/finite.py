"""Small problems in 1D, and their states by quadrature that shares nothing with the proofs."""

from dataclasses import dataclass

import numpy as np
from flint import acb, arb

import fpdist
from fpdist.models.model import bind
from fpdist.proofs.inputs import Inputs
from fpdist.proofs.sampling import moments_of
from fpdist.proofs.system import System


def system_of(model):
    return System(Inputs(bind(model)))


def moments(model, system, state):
    return moments_of(system, bind(model).on(tuple(state.n)).grid, state.u)


def searched(model):
    """The system, and the moments of each state that a search finds."""
    system = system_of(model)
    return system, [moments(model, system, state) for state in fpdist.search(model).states]


def integral(f):
    """Over (-pi/2, pi/2), by Arb's adaptive Gauss rule."""
    return acb.integral(lambda x, _: f(x), -acb.pi() / 2, acb.pi() / 2).real


@dataclass
class Waves:
    """W = sum of kernel[k] cos(2 k x), and V = well sin(2 x) + 1/2, in hundredths."""

    kernel: dict
    well: int
    kappa: int

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng(seed)
        modes = rng.choice([1, 2, 3, 4], 2, replace=False).tolist()
        kernel = dict(
            zip(modes, (-int(rng.integers(80, 120)), int(rng.integers(-120, 90))), strict=True)
        )
        return cls(kernel, int(rng.integers(5, 60)) * (seed % 2), int(rng.integers(270, 450)))

    @property
    def model(self):
        kernel = " + ".join(f"{a}/100*cos({2 * k}*x)" for k, a in self.kernel.items())
        potential = f"{self.well}/100*sin(2*x) + 1/2" if self.well else "1/2"
        return fpdist.McKeanVlasov(kernel, kappa=f"{self.kappa}/100", potential=potential)

    def _potential(self, x):
        return arb(self.well) / 100 * (2 * x).sin() + 0.5

    def _basis(self, x):
        return [f(2 * k * x) for k in self.kernel for f in (acb.cos, acb.sin)]

    def _field(self, m, x):
        """kappa W*u, for u with the moments m."""
        heights = np.repeat(list(self.kernel.values()), 2).tolist()
        terms = zip(heights, m, self._basis(x), strict=True)
        return sum(a * y * wave for a, y, wave in terms) * self.kappa / 10000

    def _density(self, m):
        def gibbs(x):
            return (-self._field(m, x) - self._potential(x)).exp()

        mass = integral(gibbs)
        return lambda x: gibbs(x) / mass

    def solved(self, x, u):
        """The density, distance and free energy of the state near the samples u, to 25 digits."""
        basis = np.array([f(2 * k * x) for k in self.kernel for f in (np.cos, np.sin)])
        start, gains = basis @ u / u.sum(), np.repeat(list(self.kernel.values()), 2) * self.kappa
        jacobian = np.eye(len(basis)) + np.cov(basis, aweights=u, bias=True) * gains / 1e4
        inverse, m = np.linalg.pinv(jacobian, 1e-9), list(map(arb, start))
        for _ in range(2):
            density = self._density(m)
            image = [
                integral(lambda x, j=j, u=density: u(x) * self._basis(x)[j]) for j in range(len(m))
            ]
            step = inverse @ [float(a - b) for a, b in zip(m, image, strict=True)]
            m = [(a - b).mid() for a, b in zip(m, step, strict=True)]
        assert np.abs(step).max() < 1e-22
        density = self._density(m)
        square = integral(lambda x: (density(x) - 1 / arb.pi()) ** 2)
        # log u = log u(0) + (field + V)(0) - (field + V)(x), which keeps the integrand entire.
        level = density(acb(0)).log() + self._field(m, acb(0)) + self._potential(acb(0))
        energy = integral(lambda x: density(x) * (level - 1 - self._field(m, x) / 2))
        return density, square.nonnegative_part().sqrt(), energy
