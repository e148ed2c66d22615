"""The theorem in words that stand alone. Its numbers are those that the proof has read."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fpdist.proofs.exact import Exact
from fpdist.proofs.notation import kernel_text, number_text, waves_text
from fpdist.proofs.orbits import Orbits
from fpdist.proofs.problem import ExactProblem
from fpdist.proofs.system import System
from fpdist.results.records import Record
from fpdist.space.axes import AXES

_ONE_SPECIES = (
    "Consider du/dt = div(sigma grad u + u grad(kappa W*u + V)) on {torus}, for densities u of "
    "mass {mass}, where {data}.{defined} Its free energy is the integral of "
    "u (sigma (log u - 1) + kappa W*u / 2 + V)."
)
_SEVERAL_SPECIES = (
    "Consider du_i/dt = div(sigma d_i grad u_i + u_i grad(kappa sum_j G_ij W_ij*u_j + V_i)) on "
    "{torus}, for the densities u_i of {count} species with the masses {mass}, where {data}."
    "{defined} Its free energy is the integral of sum_i w_i u_i (sigma d_i (log u_i - 1) "
    "+ kappa sum_j G_ij W_ij*u_j / 2 + V_i), with w = {weights}."
)
_SHIFTS_BY_WAVES = (
    "A shift moves each u_i by a vector t_i, such that q.t_i = q.t_j for each wave vector q of "
    "kappa G_ij W_ij, and q.t_i = 0 for each of V_i."
)
_MEASURES = (
    "The enclosures of the free energy and of the L2 distance from the constant density, and the "
    "Morse indices, are those given."
)


def statement(orbits: Orbits, proofs: Sequence[Record], count: int | None) -> str:
    """The theorem, from the proofs of the listed states and the `count` of all, if it is known."""
    if not any(proof.exists for proof in proofs):
        return "Nothing is proved."
    shifts = _shifts(orbits.system) if count != 1 else ""
    apart = " up to shifts" if shifts else ""
    sentences = [_equation(orbits.system.problem), shifts]
    if count is None:
        sentences.append(_existence(proofs, apart))
    else:
        sentences += [_count(orbits, len(proofs), count, apart), _least_energy(proofs, apart)]
    return " ".join(filter(None, [*sentences, _MEASURES]))


def lowest(proofs: Sequence[Record]) -> list[int]:
    """The numbers of the states that may have the least free energy, by their enclosures."""
    ceiling = min(proof.free_energy[1] for proof in proofs)
    return [number for number, proof in enumerate(proofs) if proof.free_energy[0] <= ceiling]


# ---- the problem


def _equation(problem: ExactProblem) -> str:
    """The equation with all its numbers, and its free energy."""
    lengths, count = problem.lengths, problem.count
    data = [f"kappa = {number_text(problem.kappa)}", f"sigma = {number_text(problem.sigma)}"]
    kernels = [[kernel_text(kernel, lengths) for kernel in row] for row in problem.kernels]
    potentials = [waves_text(potential, lengths) for potential in problem.potentials]
    names = [f"{name} = {number_text(value)}" for name, value in problem.defined.items()]
    defined = f" These numbers follow from {_listed(names)}." if names else ""
    parts = {"torus": _torus(lengths), "defined": defined}
    if problem.is_mckean_vlasov:
        data += [f"W = {kernels[0][0]}", f"V = {potentials[0]}"]
        return _ONE_SPECIES.format(mass=number_text(problem.masses[0]), data=_listed(data), **parts)
    data.append(f"d = {_vector(problem.diffusivities)}")
    data.append(f"G = ({', '.join(map(_vector, problem.coupling))})")
    mark = "," if count > 9 else ""
    pairs = {f"{i + 1}{mark}{j + 1}": text for (i, j), text in np.ndenumerate(np.array(kernels))}
    data += _entries("W", "ij", pairs)
    data += _entries("V", "i", {str(i): text for i, text in enumerate(potentials, 1)})
    parts |= {"mass": _vector(problem.masses), "weights": _vector(problem.weights)}
    return _SEVERAL_SPECIES.format(count=count, data=_listed(data), **parts)


def _torus(lengths: Sequence[Exact]) -> str:
    periods = [f"{number_text(x)} in {axis}" for x, axis in zip(lengths, AXES, strict=False)]
    return f"the {len(lengths)}D torus with the period {_listed(periods)}"


def _entries(symbol: str, any_index: str, texts: Mapping[str, str]) -> list[str]:
    """Equations such as "W_12 = W_21 = cos(x)", from the text at each index."""
    names = defaultdict(list)
    for index, text in texts.items():
        names[text].append(f"{symbol}_{index}")
    if len(names) == 1:
        return [f"every {symbol}_{any_index} = {text}" for text in names]
    return [" = ".join([*alike, text]) for text, alike in names.items()]


def _shifts(system: System) -> str:
    """What a shift is, or "" if none moves any state."""
    groups = [np.flatnonzero(shift) for shift in system.charges.T if shift.any()]
    if not groups:
        return ""
    if system.count == 1:
        across = " perpendicular to every wave vector of V" if system.has_field else ""
        return f"A shift moves u along the torus by any vector{across}."
    if system.dim > 1:
        return _SHIFTS_BY_WAVES
    species = sorted(sorted({system.terms[t][0] + 1 for t in terms}) for terms in groups)
    if len(species[0]) == system.count:
        return "A shift moves all species along the torus by one and the same distance."
    if len(species) == 1:
        return f"A shift moves species {_listed(species[0])} by one distance, and no other species."
    sets = _listed(["{" + ", ".join(map(str, group)) + "}" for group in species])
    return f"A shift moves each of the sets of species {sets} as a whole, by a distance of its own."


# ---- the claims


def _existence(proofs: Sequence[Record], apart: str) -> str:
    """The claim about each state alone."""
    proved = [number for number, proof in enumerate(proofs) if proof.exists]
    if len(proved) == len(proofs):
        which = "Each listed state"
    elif len(proved) > 1:
        which = f"Each of the listed states {_listed(proved)}"
    else:
        which = f"The listed state {proved[0]}"
    return f"{which} has exactly one stationary state{apart} within its radius, in the max norm."


def _count(orbits: Orbits, listed: int, count: int, apart: str) -> str:
    """The claim that there is no other state."""
    if count == 1:
        return "There is exactly one stationary state, the one listed."
    start = f"There are exactly {count} stationary states{apart}"
    if count == listed:
        return f"{start}, those listed."
    symmetries = []
    if orbits.reflection:
        symmetries.append("the reflection x -> -x")
    if len(orbits.exchanges) > 1:
        symmetries.append("an exchange of species that keeps the problem")
    if len(symmetries) > 1:
        symmetries.append("both")
    return f"{start}: the {listed} listed, and their images under {', or '.join(symmetries)}."


def _least_energy(proofs: Sequence[Record], apart: str) -> str:
    """The claim about the minimum of the free energy, where the list is exhaustive."""
    numbers = lowest(proofs)
    if len(numbers) > 1:
        return (
            f"The free energy is least at one or more of the states {_listed(numbers)}, whose "
            "enclosures overlap."
        )
    proof = proofs[numbers[0]]
    if proof.copies == 1:
        claim = f"State {numbers[0]} is the only global minimiser of the free energy{apart}"
    else:
        claim = (
            f"The free energy has {proof.copies} global minimisers{apart}, namely state "
            f"{numbers[0]} and its images"
        )
    return f"{claim}, and the minimum lies in {proof.free_energy}."


def _vector(values: Iterable[Exact]) -> str:
    return f"({', '.join(map(number_text, values))})"


def _listed(items: Sequence[object]) -> str:
    """Such as "a, b and c"."""
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last
