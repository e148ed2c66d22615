"""The stationary equation in finitely many moments, m = <exp(i k theta)> (Section 1)."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from flint import acb, arb, arb_mat, fmpz_mat

from fpdist.errors import InputError
from fpdist.proofs.balls import total
from fpdist.proofs.exact import HALF, ONE, ZERO, Exact
from fpdist.proofs.inputs import Inputs
from fpdist.proofs.waves import MOST_WAVES, Wave

Strengths = dict[tuple[int, int, Wave], Exact]  # G_ij times the factor of a cosine in W_ij

_SHARP = 1e-25  # so a gain is known far better than a double holds it
_NO_ENERGY = (
    "prove needs a free energy: positive weights w that make w_i G_ij W_ij exactly symmetric. "
    "With the numbers as typed, there are none for the species {} and {}."
)


class System:
    """A term is a species and a wave. With b = gains m + field, the exponent of a species is the
    sum over its terms of Re(conj(b) exp(i k theta)). Real vectors hold Re and Im of each term."""

    def __init__(self, inputs: Inputs) -> None:
        typed, scope = inputs.typed, inputs.scope
        self.count, self.dim = len(typed.shares), len(inputs.lengths)
        masses = [scope["mass"] * inputs.number(x, "shares") for x in typed.shares]
        heats = [scope["sigma"] * inputs.number(x, "diffusivities") for x in typed.diffusivities]
        strengths: Strengths = {}
        for i, j in itertools.product(range(self.count), repeat=2):
            entry = inputs.number(typed.coupling[i][j], "the coupling")
            waves = inputs.kernel(typed.kernels[i][j])
            strengths |= {(i, j, k): entry * factor for k, factor in waves.items() if entry}
        weights = _weights(strengths, self.count)
        potentials = {
            (i, k): parts
            for i, potential in enumerate(typed.potentials)
            for k, parts in inputs.potential(potential).items()
        }
        self._gains = {
            (i, j, k): -scope["kappa"] * strength * masses[j] / heats[i]
            for (i, j, k), strength in strengths.items()
            if any(k) and scope["kappa"]
        }
        self._field = {
            (i, k): (-cos / heats[i], -sin / heats[i])
            for (i, k), (cos, sin) in potentials.items()
            if any(k)
        }
        self._masses, self._heats = masses, heats
        self._arrange()
        self.volume = math.prod(length.ball for length in inputs.lengths)
        self.masses = [mass.ball for mass in masses]
        self.scales = [(w * d * m).ball for w, d, m in zip(weights, heats, masses, strict=True)]
        if not all(x > 0 for x in (self.volume, *self.masses, *self.scales)):
            raise InputError(
                "prove cannot verify that sigma, the mass and the length are positive."
            )
        # What the constants in the kernels and potentials add to the free energy.
        self.constant = total(
            (HALF * scope["kappa"] * weights[i] * strength * masses[i] * masses[j]).ball
            for (i, j, k), strength in strengths.items()
            if not any(k)
        ) + total(
            (weights[i] * masses[i] * cos).ball
            for (i, k), (cos, _) in potentials.items()
            if not any(k)
        )

    def _arrange(self) -> None:
        # With no wave at all, one that has no gain stands in.
        terms = {(i, k) for i, _, k in self._gains} | set(self._field) or {(0, (1,) * self.dim)}
        self.terms = sorted(terms)
        if len(terms) > MOST_WAVES:
            raise InputError(
                f"prove takes up to {MOST_WAVES} waves over all species, and here are {len(terms)}."
            )
        self.place = {term: t for t, term in enumerate(self.terms)}
        self.of_species = [
            [t for t, term in enumerate(self.terms) if term[0] == i] for i in range(self.count)
        ]
        # Every state repeats this often along each axis, so theta runs over one repeat.
        repeats = [math.gcd(*(k[a] for _, k in terms)) or 1 for a in range(self.dim)]
        self.waves = [tuple(n // r for n, r in zip(k, repeats, strict=True)) for _, k in self.terms]
        self.gains = arb_mat(2 * len(terms), 2 * len(terms))
        for (i, j, k), gain in self._gains.items():
            row, column = 2 * self.place[i, k], 2 * self.place[j, k]
            self.gains[row, column] = self.gains[row + 1, column + 1] = gain.ball
        self.field = arb_mat(
            [[x.ball] for t in self.terms for x in self._field.get(t, (ZERO,) * 2)]
        )
        if not all(
            x.rad() < _SHARP * (1 + abs(x)) for x in self.gains.entries() + self.field.entries()
        ):
            raise InputError("too many digits cancel in a typed number for prove. Simplify it.")

    def exponents(self, moments: Sequence[acb]) -> list[acb]:
        return paired(self.gains * column(moments) + self.field)

    @cached_property
    def row_sums(self) -> list[arb]:
        """For each term, the sum of the sizes of its gains."""
        return [total(map(abs, row)) for row in self.gains.tolist()[::2]]

    @cached_property
    def leverage(self) -> list[arb]:
        """How far the exponent of each species can move, if each coordinate moves by 1."""
        return [total(2 * self.row_sums[t] for t in terms) for terms in self.of_species]

    @cached_property
    def charges(self) -> np.ndarray:
        """Whole numbers: how fast each term turns under each shift of a basis (Section 3)."""

        def turning(t: int) -> np.ndarray:
            row = np.zeros((self.count, self.dim), object)
            row[self.terms[t][0]] = self.waves[t]
            return row.ravel()

        rows = np.array([turning(t) for t in range(len(self.terms))])
        tied = {(self.place[i, k], self.place[j, k]) for i, j, k in self._gains}
        rules = [0 * rows[0], *(rows[s] - rows[t] for s, t in sorted(tied) if s < t)]
        rules += [rows[self.place[term]] for term in self._field]
        basis, size = fmpz_mat(np.array(rules).tolist()).nullspace()
        shifts = np.array([[int(x) for x in row[:size]] for row in basis.tolist()], object)
        shifts //= np.array([math.gcd(*shift) for shift in shifts.T], object)
        return rows @ shifts if size else np.zeros((len(rows), 0), object)

    @property
    def even(self) -> bool:
        """Whether x -> -x keeps the problem."""
        return not any(sin for _, sin in self._field.values())

    def exchanged(self, order: Sequence[int]) -> list[int] | None:
        """The terms in that order of the species, if it keeps the problem exactly."""
        if {(order[i], k) for i, k in self.terms} != set(self.terms):
            return None
        pairs = [(x[i], x[j]) for x in (self._masses, self._heats) for i, j in enumerate(order)]
        for (i, j, k), gain in self._gains.items():
            pairs.append((gain, self._gains.get((order[i], order[j], k), ZERO)))
        for (i, k), parts in self._field.items():
            pairs += zip(parts, self._field.get((order[i], k), (ZERO, ZERO)), strict=True)
        if any(a - b for a, b in pairs):
            return None
        return [self.place[order[i], k] for i, k in self.terms]


def column(values: Sequence[acb]) -> arb_mat:
    return arb_mat([[part] for z in values for part in (z.real, z.imag)])


def paired(vector: arb_mat) -> list[acb]:
    entries = vector.entries()
    return list(map(acb, entries[::2], entries[1::2]))


def _weights(strengths: Strengths, count: int) -> list[Exact]:
    """They make the interaction symmetric, and are 1 for the first species of each group."""
    links = {key: strength for key, strength in strengths.items() if any(key[2])}
    weights: dict[int, Exact] = {}
    for first in range(count):
        waiting = [] if first in weights else [first]
        weights.setdefault(first, ONE)
        for source in waiting:
            for (i, j, k), strength in links.items():
                if i != source or i == j:
                    continue
                back = links.get((j, i, k), ZERO)
                if j not in weights and strength.ball * back.ball > 0:
                    weights[j] = weights[i] * strength / back
                    waiting.append(j)
                if j not in weights or weights[i] * strength - weights[j] * back:
                    raise InputError(_NO_ENERGY.format(i + 1, j + 1))
    return [weights[i] for i in range(count)]
