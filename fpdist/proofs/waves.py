"""From the tree of a formula to its exact value: a number, or a finite sum of waves."""

import operator
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import reduce

from fpdist.errors import InputError
from fpdist.proofs.exact import FUNCTIONS, HALF, ONE, PI, TWO, ZERO, Exact
from fpdist.reading.formula import POSITION, Formula
from fpdist.reading.parser import Node
from fpdist.space.axes import AXES

Wave = tuple[int, ...]
# By wave and kind. Of k and -k, only the one whose first entry other than 0 is positive occurs.
# On the way, waves may be fractions, as in cos(x)^2 on a length of pi.
Series = dict[tuple[tuple[Fraction, ...], str], Exact]

MOST_WAVES = 256
_LEAST = -400  # the decimal exponent of a typed number
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_CONSTANTS = {"pi": PI, "e": Exact.atom(("exp", ONE))}
_NO_FIT = (
    "prove needs waves with exactly a whole number of periods on the torus, and {} has not. Give "
    "the length as a formula, such as 2*pi, or write w(k)."
)
_NO_WAVES = (
    "prove needs a finite sum of waves, and {} is none. Write sums, products and whole powers of "
    "w(k), cos and sin."
)


class Reader:
    """Gives a formula's exact value. `scope` has those of its names, and `lengths` the torus's."""

    def __init__(
        self, formula: Formula, scope: Mapping[str, Exact], lengths: Sequence[Exact] = ()
    ) -> None:
        self.formula, self.scope, self.lengths = formula, scope, lengths
        self.flat = (Fraction(0),) * len(lengths)

    def _refusal(self, node: Node, what: str) -> InputError:
        """The error for a part of the formula that is no sum of waves."""
        return self.formula.fail(node, _NO_WAVES.format(what))

    def waves(self) -> dict[Wave, tuple[Exact, Exact]]:
        """The factors of the cosine and the sine of each wave."""
        root = self.formula.root
        series = self._series(root)
        if any(k.denominator > 1 for wave, _ in series for k in wave):
            raise self.formula.fail(root, _NO_FIT.format("one of these"))
        return {
            tuple(map(int, k)): (series.get((k, "cos"), ZERO), series.get((k, "sin"), ZERO))
            for k in sorted({wave for wave, _ in series})
        }

    def number(self, node: Node | None = None) -> Exact:
        """The value of the formula, or of one node of it, which must not depend on the position."""
        node = node or self.formula.root
        try:
            if (value := self._number(node)).ball.is_finite():
                return value
        except (ZeroDivisionError, OverflowError):
            pass
        raise self.formula.fail(node, "prove cannot take this number exactly. Simplify it.")

    def _number(self, node: Node) -> Exact:
        if node.kind == "number":
            typed = Decimal(node.text)
            if typed.adjusted() < _LEAST:
                raise OverflowError
            return _CONSTANTS.get(node.constant) or Exact.of(Fraction(typed))
        if node.kind == "name":
            return self.scope[node.text]
        args = [self.number(arg) for arg in node.args]
        if node.kind != "call":
            value = ONE if node.kind == "product" else ZERO
            for sign, arg in zip(node.signs, args, strict=True):
                value = _OPERATORS[sign](value, arg)
            return value
        if node.text in ("cos", "sin"):
            cos, sin = args[0].cos_sin()
            return cos if node.text == "cos" else sin
        if node.text in ("^", "sqrt", "square"):
            return args[0] ** {"sqrt": HALF, "square": TWO}.get(node.text, args[-1])
        if node.text in FUNCTIONS:
            return Exact.atom((node.text, *args))
        raise self.formula.fail(node, f"prove cannot take {node.text} exactly. Type its value.")

    def _line(self, node: Node) -> list[Exact]:
        """The slope along each axis, and last the value at the origin."""
        if not node.names & POSITION:
            return [ZERO] * len(self.lengths) + [self.number(node)]
        if node.kind == "name" and node.text in AXES:
            return [Exact.of(axis == node.text) for axis in AXES[: len(self.lengths)]] + [ZERO]
        parts = list(zip(node.signs, node.args, strict=False))
        if node.kind == "sum":
            lines = [[_OPERATORS[sign](ZERO, x) for x in self._line(arg)] for sign, arg in parts]
            return [reduce(operator.add, column) for column in zip(*lines, strict=True)]
        varying = [(sign, arg) for sign, arg in parts if arg.names & POSITION]
        if [sign for sign, _ in varying] != ["*"]:
            raise self._refusal(node, "a wave whose argument is not linear in x, y and z")
        return [self._constant_factor(node) * x for x in self._line(varying[0][1])]

    def _constant_factor(self, node: Node) -> Exact:
        """The product of those factors of a product that do not depend on the position."""
        parts = [
            (s, a) for s, a in zip(node.signs, node.args, strict=True) if not a.names & POSITION
        ]
        args, signs = tuple(arg for _, arg in parts), "".join(sign for sign, _ in parts)
        return self.number(Node("product", "", args, signs, node.at))

    def _series(self, node: Node) -> Series:
        """The waves that a node adds up to."""
        if not node.names & POSITION:
            return _gathered([(self.flat, "cos", self.number(node))])
        parts = list(zip(node.signs, node.args, strict=False))
        if node.kind == "sum":
            terms = []
            for sign, arg in parts:
                for (wave, kind), x in self._series(arg).items():
                    terms.append((wave, kind, _OPERATORS[sign](ZERO, x)))
            return _gathered(terms)
        if node.kind == "product":
            if any(sign == "/" and arg.names & POSITION for sign, arg in parts):
                raise self._refusal(node, "this quotient")
            factors = [self._series(arg) for arg in node.args if arg.names & POSITION]
            return self._product(node, self._constant_factor(node), factors)
        if node.text == "^":
            base, exponent = node.args
            power = None if exponent.names & POSITION else self.number(exponent).rational()
            if power is None or power not in range(MOST_WAVES):
                raise self._refusal(node, "this power")
            return self._product(node, ONE, [self._series(base)] * int(power))
        if node.text in ("cos", "sin"):
            return self._wave(node, node.text, ONE, self._line(node.args[0]))
        if node.text == "w":
            k, length = self.number(node.args[0]), self.number(node.args[2])
            if k and k.ball.contains(0):
                raise self.formula.fail(node, "prove cannot tell whether this k is 0. Simplify it.")
            line = [TWO * PI * k / length * x for x in self._line(node.args[1])]
            return self._wave(node, "cos", ((TWO if k else ONE) / length) ** HALF, line)
        raise self._refusal(node, f"{node.text}()" if node.kind == "call" else node.text)

    def _wave(self, node: Node, kind: str, height: Exact, line: list[Exact]) -> Series:
        """The series of height times the cosine or the sine of a line."""
        turns = [x * length / (TWO * PI) for x, length in zip(line, self.lengths, strict=False)]
        wave = tuple(k for x in turns if (k := x.rational()) is not None)
        if len(wave) < len(turns):
            count = ", ".join(x.ball.str(20, radius=False) for x in turns)
            raise self.formula.fail(node, _NO_FIT.format(f"this one, with {count},"))
        cos, sin = (height * x for x in line[-1].cos_sin())
        first, second = (cos, -sin) if kind == "cos" else (sin, cos)
        return _gathered([(wave, "cos", first), (wave, "sin", second)])

    def _product(self, node: Node, factor: Exact, factors: list[Series]) -> Series:
        """The series of a number times a product of series."""
        series = _gathered([(self.flat, "cos", factor)])
        for other in factors:
            terms = []
            for (k, kind), x in series.items():
                for (q, other_kind), y in other.items():
                    new, of_sum, of_difference = _PRODUCTS[kind, other_kind]
                    terms.append((tuple(map(operator.add, k, q)), new, of_sum * x * y))
                    terms.append((tuple(map(operator.sub, k, q)), new, of_difference * x * y))
            series = _gathered(terms)
            if len(series) > 2 * MOST_WAVES:
                raise self.formula.fail(node, f"prove takes up to {MOST_WAVES} waves.")
        return series


# f(a) g(b) is a wave of this kind in a + b and one in a - b, with these factors.
_PRODUCTS = {
    ("cos", "cos"): ("cos", HALF, HALF),
    ("sin", "sin"): ("cos", -HALF, HALF),
    ("sin", "cos"): ("sin", HALF, HALF),
    ("cos", "sin"): ("sin", HALF, -HALF),
}


def _gathered(terms: list[tuple[tuple[Fraction, ...], str, Exact]]) -> Series:
    """The sum of the terms, with k and -k as one wave and without what cancels."""
    series: Series = {}
    for wave, kind, factor in terms:
        opposite = tuple(-k for k in wave)
        if opposite > wave:
            wave = opposite
            factor = -factor if kind == "sin" else factor
        if kind == "cos" or any(wave):
            series[wave, kind] = series.get((wave, kind), ZERO) + factor
    return {key: factor for key, factor in series.items() if factor}
