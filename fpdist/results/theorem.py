"""How a result's theorem and enclosures are shown."""

from typing import Any

from fpdist.results.records import Record

_ROUNDED_UP = 1.06  # a number of two digits falls by less than this when it is rounded
_CHECK = "`fpdist prove -resume -out FOLDER` proves it anew."
_AS_SAVED = f"This is the theorem as it was recorded, and it is not checked when shown. {_CHECK}"
_FIRST_RELEASE = (
    "Do not cite it as it is: it was saved by a release that could misread a mixture's kernels, "
    f"and that did not compare its enclosures with the solver's numbers. {_CHECK}"
)


def about_the_rest(proof: Record) -> str:
    """A sentence on whether other states are excluded."""
    if proof.exhaustive:
        return f"All else is excluded, in {proof.boxes} box{'es' * (proof.boxes != 1)}."
    return f"It is not proved that there is no other state: {proof.reason}."


def as_recorded(proof: Record) -> str:
    """The theorem for a page or a notebook, which may have it from a file, with that caveat."""
    caveat = _AS_SAVED if "minimiser" in proof else _FIRST_RELEASE
    return f"{proof.statement} {about_the_rest(proof)} {caveat}"


def enclosures(proof: Record) -> dict[str, Any]:
    """What is proved of one state, as text in which no digit of an end is cut."""
    if not proof.exists:
        return {"not proved": proof.reason}
    return {
        "proved index": proof.morse_index,
        "distance in": str(proof.distance),
        "free energy in": str(proof.free_energy),
        "radius": f"{_ROUNDED_UP * proof.radius:.1e}",
    }
