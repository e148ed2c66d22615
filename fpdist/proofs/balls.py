"""Small helpers for Arb's balls. A comparison of balls is true only if it holds for all members."""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import reduce
from typing import Any

from flint import acb, arb, arb_mat, ctx

BITS = 128


class NotProved(Exception):
    """An inequality could not be verified. That says nothing about the state."""


def precisely() -> AbstractContextManager[Any]:
    """A context in which balls have `BITS` bits."""
    return ctx.workprec(BITS)


def plus_minus(bound: arb) -> arb:
    """The ball of all numbers up to that size."""
    return arb(0, bound.abs_upper()) if bound.is_finite() else arb.nan()


def inflated(z: acb, bound: arb) -> acb:
    """The ball with `bound` added to the radii of its real and imaginary parts."""
    return z + acb(plus_minus(bound), plus_minus(bound))


def error_as_double(z: acb) -> arb:
    """How far a member of the ball may be from the double that stands for it."""
    return abs(z - acb(complex(z)))


def total(values: Iterable[Any]) -> arb:
    """The sum, which is a ball even if there are no values."""
    return sum(values, arb(0))


def greatest(values: Iterable[arb]) -> arb:
    """The greatest of the values and 0."""
    return reduce(arb.max, values, arb(0))


def absolute(matrix: arb_mat) -> arb_mat:
    """A matrix of bounds on the sizes of the entries."""
    return arb_mat(matrix.nrows(), matrix.ncols(), [x.abs_upper() for x in matrix.entries()])


def norm(matrix: arb_mat) -> arb:
    """A bound on the greatest sum of the sizes in a row."""
    return greatest(map(total, absolute(matrix).tolist()))


def identity(size: int) -> arb_mat:
    """The identity matrix."""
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
    """A double that is no more than the ball, and whose shortest decimal is no more either."""
    return -above(-x)
