"""Each enclosure against the solver's number, which comes from other code.

No claim rests on this. It keeps a fault on either side from being printed as a theorem.
"""

import math

from fpdist.proofs.balls import total
from fpdist.proofs.existence import Enclosure
from fpdist.proofs.system import System
from fpdist.results.records import Record

_SOLVER_ERROR = 1e-10  # relative to the parts of a number; as a rule it is 1e-14
_PER_RADIUS = 10.0  # the relative error of a number, over that of the field that it comes from
_FAULT = "That is a fault of fpdist, unless the model redefines it: please report it"


def disagreement(system: System, proved: Enclosure, state: Record, radius: float) -> str | None:
    """How the solver's record of a field within `radius` contradicts the enclosure, if at all."""
    if state.free_energy is None:
        return "the solver finds no free energy to compare with its enclosure"
    distance_error, energy_error = _allowed_errors(system, proved, radius)
    for name, value, ends, error in (
        ("distance", state.distance, proved.distance, distance_error),
        ("free energy", state.free_energy, proved.free_energy, energy_error),
    ):
        if not ends[0] - error <= value <= ends[1] + error:
            gap = abs(value - ends[0])
            return f"the solver's {name} {value:.10g} is {gap:.1e} off its enclosure. {_FAULT}"
    index = state.morse_index
    if index is None or proved.morse_index is None:
        return None
    if not index <= proved.morse_index <= index + state.neutral:
        return f"the solver's Morse index {index} is not the proof's. {_FAULT}"
    return None


def _allowed_errors(system: System, proved: Enclosure, radius: float) -> tuple[float, float]:
    """How far the solver's distance and free energy may be from the true ones."""
    volume = float(system.volume)
    means = [float(mass) / volume for mass in system.masses]
    norm = math.hypot(*means) * math.sqrt(volume) + proved.distance[1]
    distance = _SOLVER_ERROR * norm + _PER_RADIUS * radius * math.sqrt(system.count * volume)
    energy = _SOLVER_ERROR * float(total(map(abs, system.constant_energies)))
    for terms, scale, mean in zip(system.of_species, system.scales, means, strict=True):
        exponent = float(total(system.exponent_bounds[t] for t in terms))
        size = float(scale) * (1 + abs(math.log(mean)) + exponent)
        energy += size * (_SOLVER_ERROR + _PER_RADIUS * radius / mean)
    return distance, energy
