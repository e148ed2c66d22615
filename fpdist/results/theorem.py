"""What `prove` has shown, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from fpdist.results.records import Record

_DATA = (
    *("kernel", "potential", "coupling", "coupling_file", "shares", "diffusivities", "define"),
    *("kappa", "sigma", "mass", "length"),
)


def statement(
    options: Mapping[str, Any],
    proofs: Sequence[Record],
    count: int | None,
    shifts: bool,
    species: int,
) -> str:
    """`proofs` are those of the states, and `count` is their number if there is no other."""
    proved = [str(number) for number, proof in enumerate(proofs) if proof.exists]
    if not proved:
        return "Nothing is proved."
    data = [f"{name} {str(options[name]).removesuffix('.0')}" for name in _DATA if name in options]
    start = f"On the torus in {options['dim']}D, with {', '.join(data[:-1])} and {data[-1]},"
    apart = " up to shifts" * bool(shifts)
    if count is None:
        some = f"each of the states {', '.join(proved)}" if proved[1:] else f"state {proved[0]}"
        which = "each listed state" if len(proved) == len(proofs) else some
        claim = f"{which} has exactly one stationary state{apart} within its radius"
    elif count == 1:
        claim = "there is exactly one stationary state, the one listed"
    else:
        claim = f"there are exactly {count} stationary states{apart}"
        kinds = "reflection" + " or exchange of species" * (species > 1)
        images = f": the {len(proofs)} listed, and their images under {kinds}"
        claim += images if count > len(proofs) else ", those listed"
    return f"{start} {claim}. The enclosures and Morse indices are those given."


def about_the_rest(proof: Record) -> str:
    if proof.exhaustive:
        return f"All else is excluded, in {proof.boxes} box{'es' * (proof.boxes != 1)}."
    return f"It is not proved that there is no other state: {proof.reason}."


def enclosures(proof: Record) -> dict[str, Any]:
    """Of one state, as text in which no digit of an end is cut."""
    if not proof.exists:
        return {"not proved": proof.reason}
    return {
        "proved index": proof.morse_index,
        "distance in": str(proof.distance),
        "free energy in": str(proof.free_energy),
        "radius": f"{1.06 * proof.radius:.1e}",  # so it is rounded up
    }
