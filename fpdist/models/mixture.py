"""Several species: d/dt u_i = div(u_i grad(d_i H'(u_i) + kappa sum_j G_ij W_ij*u_j + V_i)).

If weights w make the interaction symmetric, equation i is held multiplied by w_i, with the mobility
1 / w_i. It is then a gradient flow in the same form as for one species.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial, reduce
from typing import Any, ClassVar

import numpy as np

from fpdist.errors import InputError
from fpdist.kernels.kernel import Kernel
from fpdist.kernels.symbol import Symbol
from fpdist.models import coupling
from fpdist.models.derivative import Stacked
from fpdist.models.diffusion import Law, SoftPower
from fpdist.models.interaction import ACTIVE_GAIN, LEADING_SHARE
from fpdist.models.mckean_vlasov import Gibbs, McKeanVlasov
from fpdist.models.problem import PROBE, Problem
from fpdist.models.twins import twin_of
from fpdist.models.typed import Typed
from fpdist.reading.matrix import Entries, for_each, is_matrix, read_coupling, square
from fpdist.space import flows
from fpdist.space.coupled import Coupled
from fpdist.space.layout import Shape
from fpdist.space.transform import all_modes

_COMPARED = {1: 256, 2: 24, 3: 8}  # two kernels are compared on the modes up to these
_MOST_ALONE = 4  # among more species, the collapse of a single one is not looked for
_OWN = ("coupling", "coupling_file", "shares", "diffusivities")


class _Species(Gibbs):
    """One species in the field of all. It is a view of its mixture, with its own constants."""

    sigma = mass = weight = 1.0

    @cached_property
    def external(self) -> np.ndarray | None:
        values = super().external
        return values if values is None or self.weight == 1 else self.weight * values


class Mixed(Gibbs):
    accepts: ClassVar[tuple[str, ...]] = (*Gibbs.accepts, *_OWN)
    _groups: np.ndarray
    _usual_weights: np.ndarray | None = None  # those that a study's range has at most values

    def _make_kernel(self, options: Mapping[str, Any]) -> Kernel:
        [(option, given), *more] = options.items()
        if more or option == "kernel_file" or not is_matrix(given):
            self.kernels, self._which = [super()._make_kernel(options)], np.zeros((1, 1), int)
            return self.kernels[0]
        rows = square(given, f"a matrix of kernels, as -{option},")
        entries = [entry for row in rows for entry in row]
        marks = ["".join(e.split()) if isinstance(e, str) else id(e) for e in entries]
        distinct = dict(zip(marks, entries, strict=True))
        self.kernels = [Gibbs._make_kernel(self, {option: entry}) for entry in distinct.values()]
        self._which = np.reshape(list(map(list(distinct).index, marks)), (len(rows), -1))
        return self.kernels[0]

    def configure(self, given: Mapping[str, Any]) -> None:
        matrix, self._notes = read_coupling(given)
        if matrix is None and len(self._which) > 1:
            matrix = np.ones(self._which.shape)
        elif matrix is None:
            raise InputError('a mixture needs -coupling, as in "1,0.5;0.5,1", or -coupling_file.')
        self.components = ((count := len(matrix)),)
        if len(self._which) not in (1, count):
            raise InputError(
                f"there are kernels for {len(self._which)} species, and a coupling for {count}."
            )
        names = [*self.values, *["exponent"] * ("exponent" in given)]
        self._matrix = Entries(matrix, names, "the coupling")
        self._shares, self._diffusivities = (
            Entries(for_each(given.get(key, [1] * count), count, key, ",", False), names, key)
            for key in _OWN[2:]
        )
        for kernel in self.kernels:
            kernel.wrap = self.kernel.wrap
        super().configure(given)

    def _read_potential(self, potential: Any) -> None:
        entries = for_each(potential, self.components[0], "the potential", ";", True)
        marks = ["".join(e.split()) if isinstance(e, str) else e for e in entries]
        read = {}
        for mark, entry in dict(zip(marks, entries, strict=True)).items():
            super()._read_potential(entry)
            read[mark] = self.potential, self.shifts
        self._potentials = [read[mark] for mark in marks]
        self.shifts = all(free for _, free in self._potentials) or None

    def validate(self) -> None:
        shares = self._shares.at(self.values)
        for entries, found in ((self._shares, shares), (self._diffusivities, self.diffusivities)):
            if found.min() <= 0:
                raise InputError(f"{entries.label} must be positive, but one is {found.min():g}.")
        Gibbs.validate(self._view(0, self.mass * shares.max(), self.sigma, 1.0))

    def at(self, changes: Mapping[str, float]) -> "Mixed":
        twin = super().at(changes)
        vars(twin).pop("convolution", None)  # the coupling may have changed
        return twin

    def typically(self, values: Mapping[str, float]) -> "Mixed":
        problem, strengths = twin_of(self), self.at(values)._strengths
        problem._usual_weights = coupling.weights(strengths)
        problem.gradient_flow = problem._usual_weights is not None
        problem._groups = coupling.groups(strengths)
        problem.apart = bool(problem._groups.any())
        return Gibbs.typically(problem, values)

    def span(self, ends: Sequence[Mapping[str, float]]) -> None:
        super().span(ends)
        self.gradient_flow &= all(self.at(end)._weights is not None for end in ends)

    # ---- the constants of the species

    @cached_property
    def diffusivities(self) -> np.ndarray:
        return self._diffusivities.at(self.values)

    @cached_property
    def _symbols(self) -> list[Symbol]:
        return [kernel.symbol(self.domain, self.values) for kernel in self.kernels]

    @property
    def symbol(self) -> Symbol:
        return self._symbols[0]

    @cached_property
    def _strengths(self) -> np.ndarray:
        matrix = self._matrix.at(self.values)[..., None]
        if len(self.kernels) == 1:
            return matrix
        limit = (_COMPARED[self.dim],) * self.dim
        modes = all_modes(limit)
        varying = sum(np.abs(k) for k in modes) > 0
        rows = [
            self._kept.fetch(("modes", s), partial(s, modes, s.band(limit))) for s in self._symbols
        ]
        return matrix * np.array([row[varying] for row in rows])[self._which]

    @cached_property
    def _weights(self) -> np.ndarray | None:
        usual = self._usual_weights
        if usual is not None and coupling.symmetrises(self._strengths, usual):
            return usual
        return coupling.weights(self._strengths)

    @property
    def _symmetric(self) -> bool:
        return self.gradient_flow and self._weights is not None

    @cached_property
    def weights(self) -> np.ndarray:
        found = self._weights if self.gradient_flow else None
        return np.ones(self.components) if found is None else found

    def _shaped(self, values: Any) -> np.ndarray:
        return np.reshape(values, self.components + (1,) * self.dim)

    @property
    def mobility(self) -> np.ndarray:
        return self._shaped(1 / self.weights)

    def _view(self, i: int, mass: float, sigma: float, weight: float) -> _Species:
        view = object.__new__(_Species)
        vars(view).update(vars(twin_of(self)), components=(), mass=mass, sigma=sigma, weight=weight)
        view.potential, view.shifts = self._potentials[i]
        return view

    @cached_property
    def species(self) -> list[_Species]:
        masses = self.mass * self._shares.at(self.values)
        sigmas = self.sigma * self.diffusivities * self.weights
        return list(map(self._view, range(len(masses)), masses, sigmas, self.weights))

    @cached_property
    def law(self) -> Law:
        laws: list[Any] = [one.law for one in self.species]
        constants = self._shaped([law.sigma for law in laws]), laws[0].m
        if isinstance(laws[0], SoftPower):
            return SoftPower(*constants, self._shaped([law.edge for law in laws]))
        return self.law_type(*constants)

    @property
    def energy_unit(self) -> float:
        return sum(one.energy_unit for one in self.species)

    @cached_property
    def convolution(self) -> Coupled:
        matrix = self.weights[:, None] * self._matrix.at(self.values)
        terms = []
        for i, symbol in enumerate(self._symbols):
            made = self.kept(symbol, partial(self.domain.convolution, self.grid, symbol))
            terms.append((made, matrix * (self._which == i)))
        return Coupled(terms)

    def convolve(self, u: np.ndarray) -> np.ndarray:
        return self.convolution(u)

    # ---- symmetry

    def notes(self) -> list[str]:
        notes = self._notes + [note for symbol in self._symbols for note in symbol.notes()]
        return notes + [note for one in self._unlike() for note in one._potential_notes()]

    def _unlike(self) -> list[_Species]:
        """One species for each potential."""
        return list({id(one.potential): one for one in self.species}.values())

    def flows(self) -> np.ndarray:
        """Those that keep every kernel and every potential."""
        views = []
        for one, kernel in ((one, kernel) for one in self._unlike() for kernel in self.kernels):
            views.append(twin_of(one))
            views[-1].kernel = kernel
        return reduce(flows.common, (view.flows() for view in views))

    def symmetry_modes(self, u: np.ndarray) -> np.ndarray:
        if not self.apart:
            return super().symmetry_modes(u)
        masks = (self._shaped(self._groups == first) for first in np.unique(self._groups))
        return np.concatenate([Gibbs.symmetry_modes(self, mask * u) for mask in masks])

    def exchanges(self) -> list[tuple[int, ...]] | None:
        masses, potentials = (
            (one.mass for one in self.species),
            (id(p) for p, _ in self._potentials),
        )
        kinds = zip(masses, self.diffusivities, potentials, strict=True)
        return coupling.exchanges(self._strengths, list(kinds))

    # ---- the map

    def respond(self, field: np.ndarray, out: np.ndarray) -> None:
        for one, part, result in zip(self.species, field, out, strict=True):
            one.respond(part, result)

    def _total(self, field: np.ndarray) -> np.ndarray:
        for one, part in zip(self.species, field, strict=True):
            one._total(part)
        return field

    def linearize(self, u: np.ndarray, image: np.ndarray) -> Stacked:
        if self.law.compact:
            for one, part in zip(self.species, image, strict=True):
                one.clear_rounding(part)
        weight = self.law.weight(image) * (self.sigma / self.law.sigma)
        scale = -self.kappa / self.sigma
        return Stacked(self.grid, self.convolution, weight, scale, self._symmetric)

    def start(self) -> np.ndarray:
        densities = self._shaped([one.mass / self.grid.volume for one in self.species])
        return np.full(self.local_shape, densities)

    def scaled(self, guess: np.ndarray) -> np.ndarray:
        for one, part in zip(self.species, guess, strict=True):
            one.scaled(part)
        return guess

    def _gains(self, weights: np.ndarray) -> list[float]:
        """For each kernel, a bound on the gain of a mode over the size of its symbol."""
        roots = np.sqrt(weights)
        sizes = [np.abs(matrix) * np.outer(roots, roots) for _, matrix in self.convolution.terms]
        norms = [math.sqrt(size.sum(axis=0).max() * size.sum(axis=1).max()) for size in sizes]
        return [abs(self.kappa) / self.sigma * len(norms) * norm for norm in norms]

    def _modes(self, level: float, weights: np.ndarray, find: str) -> Shape:
        """Modes of either sign count: a coupling may turn repulsion into attraction."""
        limit = (PROBE[self.dim],) * self.dim
        tops = [
            getattr(symbol, find)(level / gain, sign, limit)
            for symbol, gain in zip(self._symbols, self._gains(weights), strict=True)
            for sign in (1.0, -1.0)
            if gain
        ]
        return tuple(
            -(-int(k) // self.domain.span) for k in np.max([(0,) * self.dim, *tops], axis=0)
        )

    def _mean_weights(self, u: np.ndarray) -> np.ndarray:
        return np.abs(self.grid.mean(self.linearize(u, u.copy()).weight)).ravel()

    def active_modes(self, u: np.ndarray) -> Shape:
        weight, grid = np.abs(self.linearize(u, u.copy()).weight), self.grid
        typical = (grid.mean(weight * np.abs(u)) / grid.mean(np.abs(u))).ravel()
        tops = np.minimum(list(map(grid.max, weight)), 4 * typical)
        return self._modes(ACTIVE_GAIN, tops, "modes_above")

    def leading_modes(self, u: np.ndarray) -> Shape:
        leading = self._modes(LEADING_SHARE, self._mean_weights(u), "modes_above")
        return tuple(map(max, leading, self.active_modes(u)))

    def far_modes(self, u: np.ndarray) -> Shape:
        return self._modes(1.0, self._mean_weights(u), "far_modes_above")

    # ---- what is said of a state

    def energy(self, u: np.ndarray) -> float | None:
        return super().energy(u) if self.gradient_flow else None

    def _own_energy(self, u: np.ndarray) -> float:
        return sum(map(_Species._own_energy, self.species, u))

    def _flatness(self, u: np.ndarray, field: np.ndarray) -> float:
        return max(map(_Species._flatness, self.species, u, field))

    def describe(self, u: np.ndarray) -> dict[str, Any]:
        distances = list(map(_Species.distance, self.species, u))
        return super().describe(u) | {
            "distances": distances,
            "masses": list(map(self.grid.integral, u)),
        }

    def remarks(self, u: np.ndarray) -> list[str]:
        return [text for texts in map(_Species.remarks, self.species, u) for text in texts]

    def refuse(self, u: np.ndarray, finest: bool) -> None:
        if self.law.condenses:
            for one, part in zip(self.species, u, strict=True):
                one.refuse(part, finest)
        else:
            Problem.refuse(self, u, finest)

    def hold(self, spike: np.ndarray, cells: tuple[Any, Any]) -> float:
        """The firmest: of all species in one spike, or of one alone."""
        shares = self.start() / self.start().sum(axis=0)
        trials = [spike * shares]
        if len(spike) <= _MOST_ALONE:
            trials += [trials[0] * self._shaped(row) for row in np.eye(len(spike))]
        holds = []
        for trial in trials:
            field = self.kappa * self.convolution(trial)
            rises = field[cells[1]] - field[cells[0]]
            present = zip(self.species, rises, trial, strict=True)
            holds += [rise / one.law.thermal(u.max()) for one, rise, u in present if u.any()]
        return float(max(holds))

    def closed_form(self, u: np.ndarray) -> None:
        return None

    def typed(self) -> Typed:
        super().typed()
        which = np.broadcast_to(self._which, self.components * 2)
        return Typed(
            [[self.kernels[number] for number in row] for row in which],
            [potential for potential, _ in self._potentials],
            *(each.given.tolist() for each in (self._matrix, self._shares, self._diffusivities)),
        )


class Mixture(McKeanVlasov):
    """Mixture(kernel="-w(1)", coupling="1,0.5;0.5,1", kappa=3, ...).

    `coupling` is such a text, or a matrix of numbers or formulas; or give `coupling_file`.
    `shares` and `diffusivities` have an entry for each species. `kernel` may be a matrix, and
    `potential` a list. The other options are those of McKeanVlasov.
    """

    _title, _kind = "mixture", Mixed

    def guess(self) -> Any:
        return self._problem.start()
