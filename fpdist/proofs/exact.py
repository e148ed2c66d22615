"""Typed real numbers, held so that equalities such as sqrt(2/L)^2 * L = 2 are decided exactly.

A number is a quotient of two sums of rational multiples of products of powers of atoms. An atom is
pi, a prime, or a function of other numbers. Two numbers are called equal only if these forms
cancel: an equality may be overlooked, and is never invented.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from flint import arb, fmpq, fmpz

Atom = int | str | tuple[Any, ...]  # a prime, "pi", or a function's name and its arguments
Product = frozenset[tuple[Atom, Fraction]]  # of atoms, each with its power
Sum = frozenset[tuple[Product, Fraction]]  # of products, each with its factor

_ONE: Sum = frozenset({(frozenset(), Fraction(1))})
_FACTORED = 2**100  # a root of a larger integer stays an atom
_EXPANDED = 64  # and so does a higher power
_LARGEST = 4096  # terms of a product of two sums
FUNCTIONS = {
    **{name: getattr(arb, name) for name in ("exp", "expm1", "log", "log1p", "erf", "erfc")},
    **{name: getattr(arb, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "sech")},
    **{f"arc{name}": getattr(arb, f"a{name}") for name in ("sin", "cos", "tan")},
    "^": arb.__pow__,
}


def _collected(pairs: Iterable[tuple[Any, Fraction]]) -> frozenset[tuple[Any, Fraction]]:
    """The sum of the amounts of each key, without those that are 0."""
    sums: dict[Any, Fraction] = {}
    for key, amount in pairs:
        sums[key] = sums.get(key, 0) + amount
    return frozenset(pair for pair in sums.items() if pair[1])


def _term(powers: Iterable[tuple[Any, Fraction]], factor: Fraction) -> tuple[Product, Fraction]:
    """The product of the powers, and its factor. Whole powers of primes go into the factor."""
    kept = []
    for atom, power in _collected(powers):
        if isinstance(atom, int):
            factor, power = factor * Fraction(atom) ** (power // 1), power % 1
        kept.append((atom, power))
    return _collected(kept), factor


def _times(a: Sum, b: Sum) -> Sum:
    """The expanded product; OverflowError if it is too long."""
    if len(a) * len(b) > _LARGEST:
        raise OverflowError
    return _collected(_term([*p, *q], x * y) for p, x in a for q, y in b)


def _fmpq(q: Fraction) -> fmpq:
    return fmpq(q.numerator, q.denominator)


def _atom_ball(atom: Atom) -> arb:
    if isinstance(atom, tuple):
        return FUNCTIONS[atom[0]](*(argument.ball for argument in atom[1:]))
    return arb.pi() if atom == "pi" else arb(atom)


def _ball(terms: Sum) -> arb:
    value = arb(0)
    for product, factor in terms:
        powers = (_atom_ball(atom) ** arb(_fmpq(power)) for atom, power in product)
        value += math.prod(powers, start=arb(_fmpq(factor)))
    return value


@dataclass(frozen=True)
class Exact:
    """The real number top / bottom."""

    top: Sum
    bottom: Sum = _ONE

    @staticmethod
    def of(value: Fraction | int) -> Exact:
        """The rational number."""
        return Exact(_collected([(frozenset(), Fraction(value))]))

    @staticmethod
    def atom(atom: Atom) -> Exact:
        """The number that is one atom."""
        return Exact(frozenset({(frozenset({(atom, Fraction(1))}), Fraction(1))}))

    @cached_property
    def ball(self) -> arb:
        """A ball that holds the number."""
        return _ball(self.top) / _ball(self.bottom)

    def __bool__(self) -> bool:
        """False only for a number that is surely 0."""
        return bool(self.top)

    def __add__(self, other: Exact) -> Exact:
        if self.bottom == other.bottom:
            return Exact(_collected([*self.top, *other.top]), self.bottom)
        top = _collected([*_times(self.top, other.bottom), *_times(other.top, self.bottom)])
        return Exact(top, _times(self.bottom, other.bottom))

    def __neg__(self) -> Exact:
        return self * Exact.of(-1)

    def __sub__(self, other: Exact) -> Exact:
        return self + -other

    def __mul__(self, other: Exact) -> Exact:
        return Exact(_times(self.top, other.top), _times(self.bottom, other.bottom))

    def __truediv__(self, other: Exact) -> Exact:
        if other.ball.contains(0):
            raise ZeroDivisionError
        if len(other.top) > 1:
            return self * Exact(other.bottom, other.top)
        [(product, factor)] = other.top
        inverse = _term(((atom, -power) for atom, power in product), 1 / factor)
        return self * Exact(_times(other.bottom, frozenset({inverse})))

    def __pow__(self, exponent: Exact) -> Exact:
        power = exponent.rational()
        if power is not None and abs(power) <= _EXPANDED:
            if power.denominator == 1:
                whole = math.prod([self] * abs(int(power)), start=ONE)
                return whole if power >= 0 else ONE / whole
            if not self and power > 0:
                return ZERO
            if root := self._root(power):
                return root
        return Exact.atom(("^", self, exponent))

    def _root(self, power: Fraction) -> Exact | None:
        """The power of a single product whose parts are all positive; None for any other number."""
        if len(self.top) != 1 or self.bottom != _ONE:
            return None
        [(product, factor)] = self.top
        sides = (factor.numerator, 1), (factor.denominator, -1)
        if not all(0 < n < _FACTORED for n, _ in sides):
            return None
        if not all(_atom_ball(atom) > 0 for atom, _ in product):
            return None
        primes = []
        for n, sign in sides:
            primes += [(int(prime), Fraction(sign * int(m))) for prime, m in fmpz(n).factor()]
        powers = ((atom, times * power) for atom, times in [*product, *primes])
        return Exact(frozenset({_term(powers, Fraction(1))}))

    def rational(self) -> Fraction | None:
        """The number as a fraction, if it is surely one."""
        product, factor = next(iter(self.bottom))
        guess = dict(self.top).get(product, Fraction(0)) / factor
        return None if self - Exact.of(guess) else guess

    def cos_sin(self) -> tuple[Exact, Exact]:
        """The cosine and the sine, as fractions where they are such."""
        if self.ball < 0:
            cos, sin = (-self).cos_sin()
            return cos, -sin
        values = [Exact.atom((name, self)) for name in ("cos", "sin")]
        if (turns := (self / PI).rational()) is not None:
            sine, cosine = arb.sin_cos_pi_fmpq(_fmpq(turns))
            for i, value in enumerate((cosine, sine)):
                if value.is_exact():  # 0, 1/2 or 1 in size
                    values[i] = Exact.of(Fraction(float(value)))
        return values[0], values[1]


ZERO, HALF, ONE, TWO = (Exact.of(Fraction(n, 2)) for n in (0, 1, 2, 4))
PI = Exact.atom("pi")
