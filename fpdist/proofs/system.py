"""The stationary equation in finitely many moments, m = <exp(i k theta)> (Section 1)."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from flint import acb, arb, arb_mat, fmpz_mat

from fpdist.errors import InputError
from fpdist.proofs.balls import total
from fpdist.proofs.exact import HALF, ZERO
from fpdist.proofs.inputs import Inputs
from fpdist.proofs.problem import ExactProblem
from fpdist.proofs.waves import MOST_WAVES, Wave

_SHARP = 1e-25  # so a gain is known far better than a double holds it


class System:
    """A term is a species and a wave. With b = gains m + field, the exponent of a species is the
    sum over its terms of Re(conj(b) exp(i k theta)). Real vectors hold Re and Im of each term."""

    def __init__(self, inputs: Inputs) -> None:
        self.problem = problem = ExactProblem(inputs)
        self.count, self.dim = problem.count, len(problem.lengths)
        masses, temperatures = problem.masses, problem.temperatures
        self._gains = {
            (i, j, k): -problem.kappa * strength * masses[j] / temperatures[i]
            for (i, j, k), strength in problem.strengths.items()
            if any(k) and problem.kappa
        }
        self._field = {
            (i, k): (-cos / temperatures[i], -sin / temperatures[i])
            for i, potential in enumerate(problem.potentials)
            for k, (cos, sin) in potential.items()
            if any(k)
        }
        self.terms = self._terms()
        self.place = {term: t for t, term in enumerate(self.terms)}
        self.of_species = [
            [t for t, term in enumerate(self.terms) if term[0] == i] for i in range(self.count)
        ]
        self.waves = _over_one_repeat([k for _, k in self.terms])
        self.gains, self.field = self._in_real_coordinates()

        self.volume = math.prod(length.ball for length in problem.lengths)
        self.masses = [mass.ball for mass in masses]
        factors = zip(problem.weights, temperatures, masses, strict=True)
        self.scales = [(w * temperature * mass).ball for w, temperature, mass in factors]
        if not all(x > 0 for x in (self.volume, *self.masses, *self.scales)):
            raise InputError(
                "prove cannot verify that sigma, the mass and the length are positive."
            )

    def _terms(self) -> list[tuple[int, Wave]]:
        """All terms, in order. With no wave at all, one that has no gain stands in."""
        terms = {(i, k) for i, _, k in self._gains} | set(self._field)
        if len(terms) > MOST_WAVES:
            raise InputError(
                f"prove takes up to {MOST_WAVES} waves over all species, and here are {len(terms)}."
            )
        return sorted(terms) or [(0, (1,) * self.dim)]

    def _in_real_coordinates(self) -> tuple[arb_mat, arb_mat]:
        """The matrix of the gains, and the column of the field."""
        gains = arb_mat(2 * len(self.terms), 2 * len(self.terms))
        for (i, j, k), gain in self._gains.items():
            row, column = 2 * self.place[i, k], 2 * self.place[j, k]
            gains[row, column] = gains[row + 1, column + 1] = gain.ball
        parts = (self._field.get(term, (ZERO, ZERO)) for term in self.terms)
        field = arb_mat([[x.ball] for pair in parts for x in pair])
        if not all(x.rad() < _SHARP * (1 + abs(x)) for x in gains.entries() + field.entries()):
            raise InputError("too many digits cancel in a typed number for prove. Simplify it.")
        return gains, field

    def exponents(self, moments: Sequence[acb]) -> list[acb]:
        """The b of each term, at these moments."""
        return paired(self.gains * column(moments) + self.field)

    @cached_property
    def constant_energies(self) -> list[arb]:
        """What each constant in a kernel or a potential adds to the free energy."""
        problem, flat = self.problem, (0,) * self.dim
        weights, masses = problem.weights, problem.masses
        energies = [
            HALF * problem.kappa * weights[i] * strength * masses[i] * masses[j]
            for (i, j, k), strength in problem.strengths.items()
            if k == flat
        ]
        for i, potential in enumerate(problem.potentials):
            if flat in potential:
                energies.append(weights[i] * masses[i] * potential[flat][0])
        return [energy.ball for energy in energies]

    @cached_property
    def row_sums(self) -> list[arb]:
        """For each term, the sum of the sizes of its gains."""
        return [total(map(abs, row)) for row in self.gains.tolist()[::2]]

    @cached_property
    def exponent_bounds(self) -> list[arb]:
        """For each term, a bound on |b| in any state."""
        pairs = zip(self.row_sums, paired(self.field), strict=True)
        return [gains + abs(v) for gains, v in pairs]

    @cached_property
    def lipschitz(self) -> list[arb]:
        """How far the exponent of each species can move, if each coordinate moves by 1."""
        return [total(2 * self.row_sums[t] for t in terms) for terms in self.of_species]

    @cached_property
    def charges(self) -> np.ndarray:
        """Whole numbers: how fast each term turns under each shift of a basis (Section 3)."""
        # A shift has an entry for each species and axis, and turns a term by its row of these.
        rows = np.zeros((len(self.terms), self.count, self.dim), object)
        for t, (species, _) in enumerate(self.terms):
            rows[t, species] = self.waves[t]
        rows = rows.reshape(len(rows), -1)
        tied = {(self.place[i, k], self.place[j, k]) for i, j, k in self._gains}
        rules = [0 * rows[0]]  # so that there is one
        rules += [rows[s] - rows[t] for s, t in sorted(tied) if s < t]
        rules += [rows[self.place[term]] for term in self._field]
        basis, size = fmpz_mat(np.array(rules).tolist()).nullspace()
        if not size:
            return np.zeros((len(rows), 0), object)
        shifts = np.array([[int(x) for x in row[:size]] for row in basis.tolist()], object)
        shifts //= np.array([math.gcd(*shift) for shift in shifts.T], object)
        return rows @ shifts

    @property
    def has_field(self) -> bool:
        """Whether a potential is not constant."""
        return bool(self._field)

    @property
    def even(self) -> bool:
        """Whether x -> -x keeps the problem."""
        return not any(sin for _, sin in self._field.values())

    def exchanged(self, order: Sequence[int]) -> list[int] | None:
        """The terms in that order of the species, if it keeps the equation and its free energy."""
        if sorted(order) != list(range(self.count)):
            return None
        if {(order[i], k) for i, k in self.terms} != set(self.terms):
            return None
        constants = self.problem.masses, self.problem.temperatures, self.problem.weights
        pairs = [(x[i], x[j]) for x in constants for i, j in enumerate(order)]
        for (i, j, k), gain in self._gains.items():
            pairs.append((gain, self._gains.get((order[i], order[j], k), ZERO)))
        for (i, k), parts in self._field.items():
            pairs += zip(parts, self._field.get((order[i], k), (ZERO, ZERO)), strict=True)
        if any(a - b for a, b in pairs):
            return None
        return [self.place[order[i], k] for i, k in self.terms]


def _over_one_repeat(waves: Sequence[Wave]) -> list[Wave]:
    """The waves without their common factor along each axis: every state repeats that often."""
    repeats = [math.gcd(*entries) or 1 for entries in zip(*waves, strict=True)]
    return [tuple(n // r for n, r in zip(k, repeats, strict=True)) for k in waves]


def column(values: Sequence[acb]) -> arb_mat:
    """The real and imaginary part of each value in turn, as a column."""
    return arb_mat([[part] for z in values for part in (z.real, z.imag)])


def paired(vector: arb_mat) -> list[acb]:
    """The complex values of such a column."""
    entries = vector.entries()
    return list(map(acb, entries[::2], entries[1::2]))
