"""Small helpers for Arb's balls. A comparison of balls is true only if it holds for all members."""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import reduce
from typing import Any

from flint import acb, arb, arb_mat, ctx

BITS = 128
UNIT = 2.0**-53  # the relative error of one operation on doubles
EXP_ERROR = 2.0**-48  # those of NumPy's exp and log are trusted to be below this


class NotProved(Exception):
    """An inequality could not be verified. That says nothing about the state."""


def precisely() -> AbstractContextManager[Any]:
    return ctx.workprec(BITS)


def spread(bound: arb) -> arb:
    """The ball of all numbers up to that size."""
    return arb(0, bound.abs_upper()) if bound.is_finite() else arb.nan()


def blurred(z: acb, bound: arb) -> acb:
    return z + acb(spread(bound), spread(bound))


def rounding(z: acb) -> arb:
    """How far a member of the ball may be from the double that stands for it."""
    return abs(z - acb(complex(z)))


def total(values: Iterable[Any]) -> arb:
    return sum(values, arb(0))


def greatest(values: Iterable[arb]) -> arb:
    """Or 0, if that is greater."""
    return reduce(arb.max, values, arb(0))


def absolute(matrix: arb_mat) -> arb_mat:
    return arb_mat(matrix.nrows(), matrix.ncols(), [x.abs_upper() for x in matrix.entries()])


def norm(matrix: arb_mat) -> arb:
    """A bound on the greatest sum of the sizes in a row."""
    return greatest(map(total, absolute(matrix).tolist()))


def identity(size: int) -> arb_mat:
    return arb_mat(size, size, [int(i == j) for i in range(size) for j in range(size)])


def above(x: arb) -> float:
    """A double that is no less than the ball, and whose shortest decimal is no less either."""
    if not x.is_finite():
        return math.inf
    bound = float(x.upper())
    while bound < math.inf and not (arb(bound) >= x and arb(repr(bound)) >= x):
        bound = math.nextafter(bound, math.inf)
    return bound


def below(x: arb) -> float:
    return -above(-x)
