"""u_t = -d/dy((F(W*ubar + B) - y) u) + sigma u_yy for y > 0, reduced to the mean activity m(x).

At each x a state is a Gaussian in y cut at 0, whose mean has a closed form:

    m = f + sqrt(2 sigma / pi) / erfcx(-f / sqrt(2 sigma)),    f = F(W*m / |torus| + B).
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.models.derivative import Weighted
from fpdist.models.interaction import Builtin, Interaction, parameter
from fpdist.models.problem import SPACE_OPTIONS
from fpdist.parallel.agreement import together
from fpdist.parallel.mpi import SELF
from fpdist.reading.formula import Formula, number, whole
from fpdist.reading.values import call_user
from fpdist.space.field import Field

SMOOTH_RELU = "max(s,0)**2 / sqrt(s**2 + 0.1)"
# The density is below rounding this many standard deviations above its centre.
_WIDTHS = 9.0
# Unless -ny is given, the density has this many levels y, or fewer to stay within _MOST_VALUES.
_LEVELS, _MOST_VALUES = 1001, 2**23
_DIFFERENCE = 1e-5  # about the cube root of rounding, for a central difference


class _Activity(Interaction):
    accepts = (*(o for o in SPACE_OPTIONS if o != "domain"), "activation", "ny", "ymax")
    # A kink's pull falls like n^-3 and its effect on eigenvalues like n^-2: here both are below
    # the force on a defect of the pattern.
    kink_points = 8192
    unknown, shifts = "m", True
    sigma, input = parameter("sigma"), parameter("input")

    def configure(self, given: Mapping[str, Any]) -> None:
        self.activation = given.get("activation", SMOOTH_RELU)
        if not callable(self.activation):
            self.activation = Formula(str(self.activation), ["s", *self.values], "the activation")
        if not np.isfinite(self._rate(np.array([self.input]))).all():
            raise InputError(f"the activation is not finite at s = {self.input:g}, the input.")
        self.ny = whole(given["ny"], "ny", 2) if "ny" in given else None
        self.ymax = number(given["ymax"], "ymax") if "ymax" in given else None
        if self.ymax is not None and self.ymax <= 0:
            raise InputError(f"ymax must be positive, not {self.ymax:g}.")
        if self.dim > 1 and (self.ny or self.ymax):
            raise InputError("-ny and -ymax are for 1D: in more dimensions only m is saved.")

    def options(self) -> dict[str, Any]:
        options = {"activation": SMOOTH_RELU} | super().options()
        del options["domain"]
        return options

    def _stimulus(self, field: np.ndarray) -> np.ndarray:
        return field / self.grid.volume + self.input

    def _rate(self, s: np.ndarray) -> np.ndarray:
        if callable(self.activation):
            with together(self.grid.comm if hasattr(self, "grid") else SELF):
                return call_user(self.activation, [s], "the activation")
        return np.broadcast_to(self.activation.evaluate({**self.values, "s": s}), s.shape)

    def _rate_slope(self, s: np.ndarray) -> np.ndarray:
        if callable(self.activation):
            h = _DIFFERENCE * (np.abs(s) + (self.grid.largest(s) or math.sqrt(self.sigma)))
            return (self._rate(s + h) - self._rate(s - h)) / (2 * h)
        return self.activation.slope({**self.values, "s": s}, "s")

    def _edge(self, f: np.ndarray) -> np.ndarray:
        """sigma times the normalised Gaussian at y = 0, which is m - f."""
        from scipy.special import erfcx

        return math.sqrt(2 * self.sigma / math.pi) / erfcx(-f / math.sqrt(2 * self.sigma))

    def respond(self, field: np.ndarray, out: np.ndarray) -> None:
        f = self._rate(self._stimulus(field))
        np.add(f, self._edge(f), out=out)

    def linearize(self, u: np.ndarray, image: np.ndarray) -> Weighted:
        s = self._stimulus(self.convolution(u))
        f = self._rate(s)
        edge = self._edge(f)
        variance = np.maximum(1 - edge * (f + edge) / self.sigma, 0)  # over sigma: dm/df
        weight = variance * self._rate_slope(s)
        return Weighted(self.grid, self.convolution, weight, 1 / self.grid.volume, False)

    def uniform_state(self) -> float:
        """A uniform state, if one can be bracketed."""
        from scipy.optimize import brentq

        zero = (0,) * self.dim
        coupling = self.symbol(np.ix_(*[[0]] * self.dim), zero).item() / self.grid.volume

        def excess(m: float) -> float:
            f = self._rate(np.array([coupling * m + self.input]))
            return float((f + self._edge(f))[0]) - m

        for high in math.sqrt(self.sigma) * 2.0 ** np.arange(-8, 200):
            if excess(high) < 0 < excess(0):
                return brentq(excess, 0, high, xtol=math.ulp(0))
        return math.sqrt(self.sigma)

    def _density(self, f: np.ndarray, y: Any) -> np.ndarray:
        from scipy.special import log_ndtr

        exponent = -((y - f) ** 2) / (2 * self.sigma) - log_ndtr(f / math.sqrt(self.sigma))
        return np.exp(exponent) / (self.grid.volume * math.sqrt(2 * math.pi * self.sigma))

    def describe(self, u: np.ndarray) -> dict[str, Any]:
        """Mass, min and max are the density's, which has the mass 1 / |torus| at each x."""
        f = self._rate(self._stimulus(self.convolution(u)))
        peak = self.grid.max(self._density(f, np.maximum(f, 0)))
        return super().describe(u) | {"mass": 1.0, "min": 0.0, "max": peak}

    def fields(self, u: np.ndarray) -> dict[str, Field]:
        activity = Field.on(self.grid, u)
        if self.dim > 1:
            return {"u": activity, "m": activity}
        f = self._rate(self._stimulus(self.convolution(u)))
        top = self.ymax or max(0.0, f.max()) + _WIDTHS * math.sqrt(self.sigma)
        y = np.linspace(0, top, self.ny or min(_LEVELS, max(101, _MOST_VALUES // u.size | 1)))
        density = Field(self._density(f[:, None], y), (self.grid.axes[0], y), ("x", "y"))
        return {"u": density, "m": activity}


class Neural(Builtin):
    """Neural(kernel="-w(1)", sigma=1, input=3, activation=..., ...).

    `activation` is a formula in s or a function. In 1D the density u(x, y) is rebuilt on `ny`
    levels from 0 to `ymax`.
    """

    _title, _kind = "neural", _Activity
    parameters = {"sigma": 1.0, "input": 3.0}
    positive = ("sigma",)

    def guess(self) -> float:
        return self._problem.uniform_state()

    def report(self, u: np.ndarray) -> dict[str, float]:
        return {"activity_min": self.grid.min(u), "activity_max": self.grid.max(u)}
