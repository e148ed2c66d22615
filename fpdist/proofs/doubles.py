"""What Estimates 7 to 9 assume of arithmetic in doubles, and a check of it on this machine."""

from collections.abc import Callable

import numpy as np
from flint import arb

from fpdist.errors import InputError

UNIT_ROUNDOFF = 2.0**-53  # the relative error of one operation
EXP_ERROR = 2.0**-48  # those of NumPy's exp and log are below this
PAD = 2.0**-49  # covers the rounding of a few operations on coordinates, which are at most 1
MOST_SUMMANDS = 2**14  # under a logarithm; each is at most 1, and one is 1

_EXP_RANGE = 700.0  # the error of exp is relative for arguments up to this size
_EXP_FLOOR = 1e-300  # and below that range, its value is at most this
_MARGIN = 4  # a sample shows no bound, so it must be this much better than is assumed
_SAMPLES = 301  # of a kind; odd, so that the end of a vectorised loop is tried too
_FAULTY = (
    "prove cannot vouch for doubles on this machine: {}. Its estimates assume otherwise. "
    "Install another build of NumPy."
)


def require_sound_doubles() -> None:
    """Raise InputError unless sums round to nearest, and exp and log agree with Arb on a sample."""
    sums = np.array([1.0, 1.0, -1.0]) + UNIT_ROUNDOFF * np.array([0.5, 1.5, -0.5])
    if sums.tolist() != [1.0, 1 + 2 * UNIT_ROUNDOFF, -1.0]:
        raise InputError(_FAULTY.format("sums are not rounded to the nearest double"))
    sizes = np.geomspace(UNIT_ROUNDOFF, _EXP_RANGE, _SAMPLES)
    even = np.linspace(-_EXP_RANGE, _EXP_RANGE, _SAMPLES)
    _require_close("exp", np.exp, arb.exp, np.concatenate([sizes, -sizes, even]))
    gaps = np.geomspace(1e-15, 2 * MOST_SUMMANDS, _SAMPLES)
    _require_close("log", np.log, arb.log, np.concatenate([1 + gaps, 1 - gaps[gaps < 0.5]]))
    with np.errstate(under="ignore"):
        tiny = np.exp(-np.geomspace(_EXP_RANGE, 1e12, _SAMPLES))
    if not ((tiny >= 0) & (tiny <= _EXP_FLOOR)).all():
        raise InputError(_FAULTY.format("numpy.exp does not vanish far below 0"))


def _require_close(
    name: str,
    in_doubles: Callable[[np.ndarray], np.ndarray],
    in_balls: Callable[[arb], arb],
    arguments: np.ndarray,
) -> None:
    """Raise InputError if the two forms of a function differ at one of the arguments."""
    for argument, value in zip(arguments.tolist(), in_doubles(arguments).tolist(), strict=True):
        error = abs(arb(value) / in_balls(arb(argument)) - 1)
        if not error < EXP_ERROR / _MARGIN:
            fault = f"numpy.{name}({argument!r}) has the relative error {float(error):.1e}"
            raise InputError(_FAULTY.format(fault))
