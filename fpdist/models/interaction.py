"""Maps that see u only through W*u, as all of fpdist's own do."""

from functools import cached_property
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.models.derivative import Weighted
from fpdist.models.diffusion import Law
from fpdist.models.model import Model
from fpdist.models.problem import PROBE, Problem
from fpdist.parallel import meter
from fpdist.space.convolution import Circular
from fpdist.space.layout import Shape

# A mode whose local gain, a times the symbol, is below this cannot give an eigenvalue near 1.
ACTIVE_GAIN = 0.5
# Nor can one whose mean gain is below this share of the greatest give a leading eigenvalue.
LEADING_SHARE = 0.1
_NO_GAIN = 1e-6  # eigenvalues below this print as 0, on any grid


class Builtin(Model):
    """A model whose map is that of an Interaction."""

    def __init_subclass__(cls) -> None:
        # The solvers call `respond` and `linearize`, and would pass over these in silence.
        if {"map", "derivative"} & set(vars(cls)):
            raise InputError(f"{cls.__name__}: to write map or derivative, subclass fpdist.Model.")

    def map(self, u: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._problem.image(u)

    def derivative(self, u: np.ndarray, phi: np.ndarray) -> np.ndarray:
        self._problem.linearize(u, self.map(u)).jacobian(phi, out := np.empty(u.shape))
        return phi - out


def parameter(name: str) -> Any:
    return property(lambda problem: problem.values[name])


class Interaction(Problem):
    """T(u) = respond(W*u), with a weighted convolution as its derivative."""

    signed, opaque = False, False

    def respond(self, field: np.ndarray, out: np.ndarray) -> None:
        """Write T into `out`, given `field` = W*u, which may be overwritten, or be `out`."""
        raise NotImplementedError

    def linearize(self, u: np.ndarray, image: np.ndarray) -> Weighted:
        raise NotImplementedError

    def evaluate(self, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        with meter.MAP:
            self.respond(self.convolution(u, out), out)
        return out

    def lift(self, coarse: Problem, u: np.ndarray) -> np.ndarray:
        if coarse.grid.split or not isinstance(self.convolution, Circular):
            return super().lift(coarse, u)
        out = self.grid.empty()
        with meter.MAP:
            self.respond(self.convolution.of_coarse(u, out), out)
        return out

    def tidy(self, image: np.ndarray) -> None:
        np.maximum(image, 0, out=image)

    def active_modes(self, u: np.ndarray) -> Shape:
        return self._once(Interaction._active_modes, u)

    def _active_modes(self, u: np.ndarray) -> Shape:
        derivative = self.linearize(u, u.copy())
        weight = np.abs(derivative.weight)
        # At the edge of a compact support the weight is unbounded, on too few points to matter.
        typical = self.grid.inner(weight, np.abs(u)) / self.grid.integral(np.abs(u))
        gain = derivative.scale * min(self.grid.max(weight), 4 * typical)
        return self._modes_above(ACTIVE_GAIN, gain)

    def leading_modes(self, u: np.ndarray) -> Shape:
        gain = self._mean_gain(u)
        top = abs(gain) * self.symbol.greatest(float(np.sign(gain)), (PROBE[self.dim],) * self.dim)
        leading = self._modes_above(LEADING_SHARE * min(1, top), gain if top > _NO_GAIN else 0)
        return tuple(map(max, leading, self.active_modes(u)))

    def far_modes(self, u: np.ndarray) -> Shape:
        if not (gain := self._mean_gain(u)):
            return super().far_modes(u)
        limit = (PROBE[self.dim],) * self.dim
        tops = self.symbol.far_modes_above(1 / abs(gain), float(np.sign(gain)), limit)
        return tuple(-(-k // self.domain.span) for k in tops)

    def _mean_gain(self, u: np.ndarray) -> float:
        derivative = self.linearize(u, u.copy())
        return derivative.scale * self.grid.integral(derivative.weight) / self.grid.volume

    def _modes_above(self, level: float, gain: float) -> Shape:
        """The highest modes where `gain` times the symbol exceeds `level`."""
        if not gain:
            return (0,) * self.dim
        limit = (PROBE[self.dim],) * self.dim
        tops = self.symbol.modes_above(level / abs(gain), float(np.sign(gain)), limit)
        return tuple(-(-k // self.domain.span) for k in tops)


class DriftDiffusion(Interaction):
    """A problem whose PDE is known too: u_t = div(u grad(H'(u) + kappa W*u + V))."""

    kappa, sigma, mass = parameter("kappa"), parameter("sigma"), parameter("mass")

    mobility: Any = 1.0  # of each species: the factor of its whole flux

    @cached_property
    def law(self) -> Law:
        raise NotImplementedError

    def drift_potential(self, u: np.ndarray) -> np.ndarray:
        """kappa W*u + V, as a new array."""
        raise NotImplementedError
