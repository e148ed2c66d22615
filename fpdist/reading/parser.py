"""Formula text to a syntax tree, as people type it: ^, 2x, |x|, a Unicode minus, Cos.

Python's own parser is not used: it takes none of those, and a formula must reach nothing of it.
"""

import re
from dataclasses import dataclass
from functools import cached_property

from fpdist.errors import InputError

# Room for a Fourier series of several hundred terms.
MAX_LENGTH = 20_000
# Far above any real formula, and inside Python's recursion limit.
MAX_NESTING = 64

_TOKEN = re.compile(
    r"""(?P<space>[\s\u200b\ufeff]+)
      | (?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
      | (?P<raised>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
      | (?:(?:np|numpy|math)\.)?(?P<name>[π√]|[A-Za-zα-ορ-ωΑ-Ω_][A-Za-z0-9_]*)
      | (?P<operator>\*\*|\.[*/^]|[<>=!]=|[-+*/^(),<>|&−–—×·⋅∗÷≤≥≠])""",
    re.VERBOSE,
)
_SPELLINGS = {
    **dict.fromkeys("−–—", "-"),
    **dict.fromkeys(["×", "·", "⋅", "∗", ".*"], "*"),
    **{"÷": "/", "./": "/", "**": "^", ".^": "^", "≤": "<=", "≥": ">=", "≠": "!="},
    **{"π": "pi", "Pi": "pi", "PI": "pi", "√": "sqrt"},
}
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_MENDS = {
    **dict.fromkeys("[]{}", "Use round brackets."),
    "=": "Give the right-hand side alone, or compare with ==.",
    "\\": "Write it without LaTeX: cos(2*x), pi, 1/2.",
    "%": "Write mod(a, b).",
}


@dataclass(frozen=True)
class Node:
    """`kind` is number, name, call, sum or product; operators are calls.

    A sum's `signs` are + or -, one for each argument, and a product's are * or /. Long sums
    stay flat, so the depth of a tree follows the brackets alone.
    """

    kind: str
    text: str = ""
    args: tuple["Node", ...] = ()
    signs: str = ""
    at: int = 0
    constant: str = ""  # the name that a number was typed as, such as pi

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables below this node."""
        own = [self.text] if self.kind == "name" else []
        return frozenset(own).union(*(arg.names for arg in self.args))


def mistake(label: str, text: str, at: int, why: str) -> InputError:
    """An error that shows the formula with a caret under the place."""
    start = max(0, at - 50)
    shown = "".join(c if c.isprintable() else " " for c in text[start : at + 30])
    return InputError(f"{label}, character {at + 1}: {why}\n    {shown}\n    {' ' * (at - start)}^")


def parse(text: str, label: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"{label} has {len(text)} characters, and the limit is {MAX_LENGTH}. "
            "Give it as a table or as a Python function."
        )
    if not text.strip():
        raise InputError(f"{label} is empty.")
    return _Parser(text, label).whole()


class _Parser:
    """Recursive descent; each method is one level of precedence."""

    def __init__(self, text: str, label: str) -> None:
        self.text, self.label = text, label
        self.tokens = self._tokens()
        self.position = 0
        self.depth = 0
        self.inside_bars = False

    def _tokens(self) -> list[tuple[str, str, int]]:
        tokens, at = [], 0
        while at < len(self.text):
            match = _TOKEN.match(self.text, at)
            if match is None:
                character = self.text[at]
                why = f"{character!r} has no meaning in a formula. {_MENDS.get(character, '')}"
                raise mistake(self.label, self.text, at, why.strip())
            kind = str(match.lastgroup)
            word = match.group(kind)
            if kind == "raised":
                tokens += [("operator", "^", at), ("number", word.translate(_RAISED), at)]
            elif kind != "space":
                tokens.append((kind, _SPELLINGS.get(word, word.translate(_RAISED)), at))
            at = match.end()
        return [*tokens, ("end", "", at)]

    @property
    def word(self) -> str:
        return self.tokens[self.position][1]

    @property
    def at(self) -> int:
        return self.tokens[self.position][2]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1][1]

    def fail(self, why: str, at: int | None = None) -> InputError:
        return mistake(self.label, self.text, self.at if at is None else at, why)

    def whole(self) -> Node:
        node = self.logic()
        if self.word == ",":
            raise self.fail("a comma belongs between arguments. Write decimals with a point.")
        if self.word:
            raise self.fail(f"this {self.word!r} has no partner. Remove it, or add the other.")
        return node

    def logic(self) -> Node:
        at, options = self.at, [self.conjunction()]
        while self.word == "|" and not self.inside_bars:
            self.take()
            options.append(self.conjunction())
        return options[0] if len(options) == 1 else Node("call", "|", tuple(options), at=at)

    def conjunction(self) -> Node:
        at, parts = self.at, self.comparisons()
        while self.word == "&":
            self.take()
            parts += self.comparisons()
        return parts[0] if len(parts) == 1 else Node("call", "&", tuple(parts), at=at)

    def comparisons(self) -> list[Node]:
        left, links = self.sum(), []
        while self.word in _COMPARISONS:
            at, operator, right = self.at, self.take(), self.sum()
            links.append(Node("call", operator, (left, right), at=at))
            left = right
        return links or [left]

    def sum(self) -> Node:
        at, terms, signs = self.at, [self.product()], "+"
        while self.word in ("+", "-"):
            signs += self.take()
            terms.append(self.product())
        return terms[0] if len(terms) == 1 else Node("sum", "", tuple(terms), signs, at)

    def product(self) -> Node:
        at, factors, signs = self.at, [self.signed()], "*"
        while True:
            if self.word in ("*", "/"):
                signs += self.take()
            elif self._factor_follows(factors[-1]):
                if signs[-1] == "/":
                    raise self.fail("a/bc is ambiguous. Write a/(b*c) or a/b*c.")
                signs += "*"
            else:
                break
            factors.append(self.signed())
        return factors[0] if len(factors) == 1 else Node("product", "", tuple(factors), signs, at)

    def _factor_follows(self, last: Node) -> bool:
        """Whether the next token is multiplied without a sign, as in 2x or 3|x|."""
        kind = self.tokens[self.position][0]
        if kind == "number":
            raise self.fail("an operator is missing before this number. Put * or + here.")
        if self.word == "|":
            return not self.inside_bars and last.text not in (*_COMPARISONS, "&", "|")
        return kind == "name" or self.word == "("

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.fail(f"the nesting is deeper than the limit of {MAX_NESTING}.")
        at = self.at
        if self.word in ("+", "-"):
            sign = self.take()
            node = Node("sum", "", (self.signed(),), sign, at)
        else:
            node = self.atom()
            if self.word == "^":
                at, _ = self.at, self.take()
                node = Node("call", "^", (node, self.signed()), at=at)
        self.depth -= 1
        return node

    def atom(self) -> Node:
        kind, word, at = self.tokens[self.position]
        if kind == "number":
            return Node("number", self.take(), at=at)
        if kind == "name":
            self.take()
            if self.word == "(" and word != "pi":
                return Node("call", word.lower(), self.enclosed(")"), at=at)
            return Node("name", word, at=at)
        if word not in ("(", "|"):
            raise self.fail("a number, a name or a bracket is missing here.")
        inner = self.enclosed(")" if word == "(" else "|")
        if len(inner) > 1:
            raise self.fail("these brackets hold a comma. Write decimals with a point.", at)
        return inner[0] if word == "(" else Node("call", "abs", inner, at=at)

    def enclosed(self, closing: str) -> tuple[Node, ...]:
        at, opening = self.at, self.take()
        outer, self.inside_bars = self.inside_bars, closing == "|"
        parts = [self.logic()]
        while self.word == ",":
            self.take()
            parts.append(self.logic())
        if self.word != closing:
            raise self.fail(f"this {opening!r} is never closed. Add {closing!r}.", at)
        self.take()
        self.inside_bars = outer
        return tuple(parts)
