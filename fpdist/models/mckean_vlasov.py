"""u_t = div(u grad(H'(u) + kappa W*u + V)), with T(u) = g(c - kappa W*u - V) of the given mass."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from fpdist.errors import InputError, SingularError
from fpdist.kernels.images import is_periodic
from fpdist.kernels.quadrature import panel_weights
from fpdist.models import collapse, shapes
from fpdist.models.derivative import Weighted
from fpdist.models.diffusion import Law, Linear, Power, SoftPower, law_named
from fpdist.models.interaction import Builtin, DriftDiffusion
from fpdist.models.problem import SPACE_OPTIONS, UNRESOLVED
from fpdist.models.typed import Typed
from fpdist.parallel.agreement import together
from fpdist.reading.formula import POSITION, Formula, length_scope, number, space_names
from fpdist.reading.values import call_user, finite
from fpdist.space import flows
from fpdist.space.axes import AXES
from fpdist.space.convolution import Circular
from fpdist.space.grid import Grid
from fpdist.space.layout import pieces
from fpdist.space.resolution import sampled_lines

# H'(u) is known well enough for the flatness check this far from 0, relative to max u,
_ABOVE_ROUNDING = 1e-14
# and this far from full occupation.
_BELOW_CEILING = 1e-5
# The rounded edge of a support, as a share of H'(mean density), times the points along an axis:
# it then spans about one cell.
_SOFT_CELLS = 6.0
_JITTER = 10.0  # at such an edge the weight of DT jumps within a cell
# A prime, so that no node sits within rounding of a pole at a round fraction of the domain.
_POLE_PANELS = 251
_JUMP = 1e-4  # of the potential's range: a smaller one is the tail of a well
_SAWTOOTH = (
    "the potential jumps across the edge of the torus along {}, and is repeated as a sawtooth: "
    "that is no constant force, which would drive a current round the torus. Use a periodic "
    "potential, or -domain box."
)
_ORDERED = 1e-6  # a smaller order parameter is the solver's error beside the uniform state


class Gibbs(DriftDiffusion):
    accepts: ClassVar[tuple[str, ...]] = (*SPACE_OPTIONS, "potential", "diffusion", "exponent")
    softness = 0.0

    def configure(self, given: Mapping[str, Any]) -> None:
        self.law_type = law_named(given.get("diffusion", "linear"))
        if ("exponent" in given) != (self.law_type is Power):
            raise InputError("-diffusion power and -exponent go together: give both or neither.")
        self.may_collapse = self.law_type.ceiling == math.inf
        if "exponent" in given:
            self.values["exponent"] = number(given["exponent"], "exponent", self._defined)
        self._read_potential(given.get("potential", "0"))

    def _read_potential(self, potential: Any) -> None:
        self.potential = potential
        if not callable(self.potential):
            variables = [*space_names(self.dim), *self.values]
            self.potential = Formula(str(self.potential), variables, "the potential")
        # Singularities sit at the centre and the corners, which a grid may just miss.
        self._potential_at(np.ix_(*(np.linspace(-a / 2, a / 2, 25) for a in self.domain.lengths)))
        self.shifts = None if callable(self.potential) or self.potential.names & POSITION else True
        if not self.shifts:  # bisection finds a pole elsewhere on an axis
            for axis, length in enumerate(self.domain.lengths):
                along = partial(self._potential_along, axis)
                panel_weights(along, -length / 2, length / 2, _POLE_PANELS, "the potential")

    def notes(self) -> list[str]:
        return super().notes() + self._potential_notes()

    def _potential_notes(self) -> list[str]:
        seam = None if self.shifts or not self.domain.wraps else self._seam()
        return [_SAWTOOTH.format(seam)] * bool(seam)

    def _seam(self) -> str | None:
        """An axis along which V is not periodic, and differs on the two faces of the cell."""
        lengths = self.domain.lengths
        if is_periodic(self._potential_at, lengths):
            return None
        values = self._potential_at(np.ix_(*(np.linspace(-a / 2, a / 2, 25) for a in lengths)))
        least = _JUMP * np.ptp(values) + _ABOVE_ROUNDING * np.abs(values).max()
        jumps = (np.abs(values.take(0, a) - values.take(-1, a)).max() for a in range(self.dim))
        return next((axis for axis, jump in zip(AXES, jumps, strict=False) if jump > least), None)

    def flows(self) -> np.ndarray:
        domain, dim = self.domain, self.dim
        units = np.eye(len(flows.basic(domain)))
        turns = (
            i for i in range(dim, len(units)) if self.kernel.keeps(units[i], domain, self.values)
        )
        allowed = [*range(dim), *turns]
        return units[allowed] if self.shifts else flows.keeping(domain, self._potential_at, allowed)

    def clearance(self, u: np.ndarray) -> float:
        """The grid cannot tell a support that ends within a cell of the wall from a free one."""
        if (power := self.values.get("exponent", 0) - 1) <= 0 or self.law_type is not Power:
            return super().clearance(u)
        lines = (np.maximum(rows, 0) ** power for rows in sampled_lines(self.grid, u))
        return max(np.abs(np.diff(rows)).max() for rows in lines) ** (1 / power)

    def _potential_along(self, axis: int, x: np.ndarray) -> np.ndarray:
        points = tuple(x.ravel() * (other == axis) for other in range(self.dim))
        return self._potential_at(points).reshape(x.shape)

    def validate(self) -> None:
        super().validate()
        if self.law_type is Power and ((exponent := self.values["exponent"]) <= 0 or exponent == 1):
            raise InputError(
                f"exponent must be positive and not 1, but is {exponent:g}. "
                "The limit at 1 is -diffusion linear."
            )
        if self.mass >= (room := self.law_type.ceiling * math.prod(self.domain.lengths)):
            raise InputError(
                f"mass {self.mass:g} does not fit: a Fermi-Dirac density is below 1, so the mass "
                f"must be below the domain's size, {room:g}. Lower -mass or raise -length."
            )

    @cached_property
    def law(self) -> Law:
        law = self.law_type(self.sigma, self.values.get("exponent", 1))
        if not (law.compact and self.softness):
            return law
        level = float(law.potential(np.array(self.mass / math.prod(self.domain.lengths))))
        return SoftPower(self.sigma, law.m, self.softness * level)

    @property
    def energy_unit(self) -> float:
        density = min(self.mass / math.prod(self.domain.lengths), self.law.ceiling / 2)
        return self.mass * self.law.thermal(density)

    def softened(self, points: int) -> "Gibbs":
        if not self.law.compact:
            return self
        twin = self.at({})
        twin.softness, twin.jitter = min(0.25, _SOFT_CELLS / points), _JITTER
        return twin

    def _potential_at(self, points: Sequence[np.ndarray]) -> np.ndarray:
        if callable(self.potential):
            return call_user(self.potential, points, "the potential")
        scope = {**self.values, **length_scope(self.domain.lengths)}
        return finite(self.potential.at(points, scope), points, "the potential")

    @cached_property
    def external(self) -> np.ndarray | None:
        """V on the grid, or None if it is 0."""
        if not callable(self.potential) and self.potential.root.text == "0":
            return None
        names = () if callable(self.potential) else self.potential.names
        used = (value for name, value in self.values.items() if name in names)
        key = (id(self.potential), self.domain, *used)
        with together(self.grid.comm):
            return self.kept(
                key, lambda: np.ascontiguousarray(self._potential_at(self.grid.points))
            )

    def respond(self, field: np.ndarray, out: np.ndarray) -> None:
        if self.external is None:
            self.law.gibbs(self.grid, field, self.kappa, self.mass, out)
        else:
            self.law.gibbs(self.grid, self._total(field), 1.0, self.mass, out)

    def _total(self, field: np.ndarray) -> np.ndarray:
        """kappa W*u + V, in place of W*u."""
        field *= self.kappa
        if self.external is not None:
            field += self.external
        return field

    def drift_potential(self, u: np.ndarray) -> np.ndarray:
        return self._total(self.convolve(u))

    def linearize(self, u: np.ndarray, image: np.ndarray) -> Weighted:
        if self.law.compact:
            self.clear_rounding(image)
        weight = self.law.weight(image)
        return Weighted(self.grid, self.convolution, weight, -self.kappa / self.sigma, True)

    def clear_rounding(self, image: np.ndarray) -> None:
        """Off a compact support it would get a huge weight if m > 2."""
        image[image < _ABOVE_ROUNDING * self.grid.max(image)] = 0

    def scaled(self, guess: np.ndarray) -> np.ndarray:
        total = self.grid.integral(guess)
        if not total > 100 * _ABOVE_ROUNDING * self.grid.norm(guess) * math.sqrt(self.grid.volume):
            raise InputError(
                "the guess has no positive mass, so it cannot be scaled to the mass. "
                "Add a constant, as in 1/pi + cos(2*x)."
            )
        guess *= self.mass / total
        return guess

    def tidy(self, image: np.ndarray) -> None:
        np.clip(image, 0, self.law.ceiling, out=image)

    def energy(self, u: np.ndarray) -> float | None:
        return self.kappa / 2 * self.grid.inner(u, self.convolution(u)) + self._own_energy(u)

    def _own_energy(self, u: np.ndarray) -> float:
        """All but the interaction."""
        internal = sum(float(self.law.energy(part).sum()) for (part,) in pieces(u))
        external = 0.0 if self.external is None else self.grid.inner(u, self.external)
        return self.grid.cell * self.grid.total(internal) + external

    def _flatness(self, u: np.ndarray, field: np.ndarray) -> float:
        """The greatest distance of H'(u) + kappa W*u + V from its mean."""
        grid, floor = self.grid, _ABOVE_ROUNDING * self.grid.max(u)
        low, high, total, count = math.inf, -math.inf, 0.0, 0
        for density, drift in pieces(u, self._total(field)):
            known = (density > floor) & (density < self.law.ceiling - _BELOW_CEILING)
            level = self.law.potential(density[known]) + drift[known]
            low, high = level.min(initial=low), level.max(initial=high)
            total, count = total + float(level.sum()), count + level.size
        mean = grid.total(total) / max(1, grid.total(count))
        return max(0.0, grid.greatest(high) - mean, mean + grid.greatest(-low))

    def describe(self, u: np.ndarray) -> dict[str, Any]:
        return super().describe(u) | {"flatness": self._flatness(u, self.convolution(u))}

    def remarks(self, u: np.ndarray) -> list[str]:
        if self.law.compact and (count := shapes.support_pieces(self.grid, u)) > 1:
            return [
                f"a state's support has {count} pieces, and one constant c serves them all. "
                "States with another constant on each piece exist too, and are not computed."
            ]
        return []

    def refuse(self, u: np.ndarray, finest: bool) -> None:
        share = shapes.condensate(self.grid, u, finest) if self.law.condenses else 0
        if share:
            raise SingularError(
                f"mass {self.mass:g} does not fit: {share:.1%} or more of it condenses on "
                "a point, or in a peak too narrow for any grid (Bose-Einstein condensation, or its "
                "kin in fast diffusion). Lower -mass or -kappa, or raise -sigma."
            )
        if not self.law.condenses:
            super().refuse(u, finest)

    def bounded(self, thoroughly: bool) -> bool:
        # Round a smooth minimum of the field, a condensing density goes like r^(-2 / (1 - m)).
        if self.law.condenses and self.dim * (1 - self.values.get("exponent", 0)) >= 2:
            return False
        return not (thoroughly and self.may_collapse and collapse.sharpens(self, self.mass))

    def hold(self, spike: np.ndarray, cells: tuple[Any, Any]) -> float:
        field = self.kappa * self.convolution(spike)  # T itself would underflow
        return float(field[cells[1]] - field[cells[0]]) / self.law.thermal(spike.max())

    def closed_form(self, u: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        if self.dim > 1 or self.law_type is not Linear or not self.shifts:
            return None
        if not isinstance(self.convolution, Circular):
            return None
        modes, symbol = self.convolution.waves
        modes, symbol = modes[modes[:, 0] > 0, 0], symbol[modes[:, 0] > 0]
        if len(modes) != 1:
            return None
        gain = -2 * self.kappa * self.mass * symbol[0] / (self.sigma * self.grid.volume)
        return _von_mises(self.grid, u, int(modes[0]), gain, self.mass)

    def typed(self) -> Typed:
        if self.law_type is not Linear:
            raise InputError(
                f"prove needs linear diffusion, not {self.given['diffusion']}: its estimates are "
                "for a density that is the exponential of its field."
            )
        return Typed([[self.kernel]], [self.potential])


class McKeanVlasov(Builtin):
    """McKeanVlasov(kernel="-w(1)", kappa=3, sigma=1, mass=1, ...).

    `kernel` and `potential` are formulas or functions of the coordinates; `kernel` may also be
    an array of samples. The other options are `kernel_symbol`, `kernel_file`, `wrap`,
    `diffusion`, `exponent`, `define`, `domain`, `dim` and `length`, as on the command line.
    """

    _title, _kind = "mckean_vlasov", Gibbs
    parameters: ClassVar[Mapping[str, float]] = {"kappa": 3.0, "sigma": 1.0, "mass": 1.0}
    positive: ClassVar[tuple[str, ...]] = ("sigma", "mass")
    gradient_flow = True

    def guess(self) -> float:
        return self._problem.mass / self.grid.volume

    def free_energy(self, u: np.ndarray) -> float | None:
        return self._problem.energy(u)

    def report(self, u: np.ndarray) -> dict[str, float]:
        report, grid = {}, self.grid
        if grid.dim == 1 and not grid.domain.wraps:
            mean = grid.integral(grid.points[0] * u) / grid.integral(u)
            report["mean"] = mean if abs(mean) > UNRESOLVED * grid.volume else 0.0
        if self._problem.law.compact:
            report["support"] = grid.integral(u > 0)
        return report


def _von_mises(
    grid: Grid, u: np.ndarray, mode: int, gain: float, mass: float
) -> Callable[[np.ndarray], np.ndarray]:
    """With one mode in the kernel, u is exp(a cos(k x - phase)), where a = gain I1(a) / I0(a)."""
    from scipy.optimize import brentq
    from scipy.special import i0e, i1e

    k, a = 2 * np.pi * mode / grid.volume, 0.0
    order = grid.cell / mass * (u * np.exp(1j * k * grid.axes[0])).sum()
    if gain > 2 and abs(order) > _ORDERED:
        a = brentq(lambda a: gain * i1e(a) / i0e(a) / a - 1, _ORDERED**2, gain, xtol=math.ulp(0))
    height = mass / (grid.volume * i0e(a))
    return lambda x: height * np.exp(-2 * a * np.sin((k * x - np.angle(order)) / 2) ** 2)
