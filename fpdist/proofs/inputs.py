"""The real numbers that the user typed, and the waves of the kernels and potentials."""

import math
import numbers
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.kernels.kernel import FormulaKernel
from fpdist.models.problem import Problem
from fpdist.proofs.exact import Exact
from fpdist.proofs.waves import Reader, Wave
from fpdist.reading.formula import Formula, defined_pairs, number, split_list
from fpdist.space.axes import AXES

_FORMULA = "prove reads the waves from a formula, and {} is given as none. Type it with -{}."
_PI_PARTS = 12  # a length in Python may stand for a multiple of pi over up to this


def _text(value: Any) -> str:
    """The number as a formula. A double stands for its shortest decimal."""
    typed = isinstance(value, str | numbers.Rational | Decimal) and not isinstance(value, bool)
    return str(value) if typed else repr(float(value))


def _length_text(value: Any) -> str:
    """The same for a length, where 2 * np.pi stands for 2 pi."""
    if isinstance(value, float):
        part = Fraction(value / math.pi).limit_denominator(_PI_PARTS)
        if 0 < part < 1e6 and abs(value - float(part) * math.pi) <= 2 * math.ulp(value):
            return "pi" if part == 1 else f"{part}*pi"
    return _text(value)


class Inputs:
    """Raises InputError, with the reason, for a problem that has no finite form."""

    def __init__(self, problem: Problem) -> None:
        self.typed = problem.typed()
        if not problem.domain.wraps:
            raise InputError(
                f"prove is for the torus: on a {problem.domain.name}, waves are no modes."
            )
        self.scope: dict[str, Exact] = {}
        self._doubles: dict[str, float] = {}
        # The typed text of what a double does not hold, so that the run can be repeated.
        self.options: dict[str, str] = {}
        self.read = cache(self._read)
        self._read_parameters(problem.given, problem.values)
        self._read_lengths(problem.given.get("length", "pi"), problem.domain.lengths)

    def _read_parameters(self, given: Mapping[str, Any], values: Mapping[str, float]) -> None:
        defined = {name: _text(value) for name, value in defined_pairs(given.get("define", {}))}
        for name in [*defined, *(name for name in values if name not in (*defined, "length"))]:
            text = defined.get(name) or _text(given.get(name, values[name]))
            if number(text, name, self._doubles) != values[name]:  # it was set after the start
                text = _text(values[name])
            self.scope[name], self._doubles[name] = self.number(text, name), values[name]
            if name not in defined and self.scope[name] - self.number(values[name], name):
                self.options[name] = text
        if defined:
            self.options["define"] = ",".join(map("=".join, defined.items()))

    def _read_lengths(self, given: Any, doubles: Sequence[float]) -> None:
        first, dim = doubles[0], len(doubles)
        listed = split_list(given) if isinstance(given, str) else np.ravel(np.array(given, object))
        texts = [_length_text(length) for length in listed]
        if abs(number(texts[0], "length") - first) > 4 * math.ulp(first):  # set after the start
            texts = [f"({_length_text(first)})*({text})/({texts[0]})" for text in texts]
        self.lengths = [self.number(text, "length") for text in texts] * (dim // len(texts))
        if any(x - self.number(y, "length") for x, y in zip(self.lengths, doubles, strict=True)):
            self.options["length"] = ",".join(texts)
        self.scope |= dict.fromkeys(("length", "L"), self.lengths[0])
        self.scope |= {f"L{axis}": x for axis, x in zip(AXES, self.lengths, strict=False)}

    def number(self, value: Any, label: str) -> Exact:
        """The exact value of a number, or of a formula in the parameters."""
        return Reader(Formula(_text(value), list(self.scope), label), self.scope).number()

    def _read(self, formula: Formula) -> dict[Wave, tuple[Exact, Exact]]:
        return Reader(formula, self.scope, self.lengths).waves()

    def kernel(self, kernel: Any) -> dict[Wave, Exact]:
        """The factor of each of the kernel's cosines."""
        if not isinstance(kernel, FormulaKernel):
            raise InputError(_FORMULA.format("the kernel", "kernel"))
        waves = self.read(kernel.formula)
        if any(sin for _, sin in waves.values()):
            raise InputError(
                "prove needs a kernel that is exactly even, and this one holds a sine."
            )
        return {wave: cos for wave, (cos, _) in waves.items()}

    def potential(self, potential: Any) -> dict[Wave, tuple[Exact, Exact]]:
        """The factors of the cosine and the sine of each of the potential's waves."""
        if not isinstance(potential, Formula):
            raise InputError(_FORMULA.format("the potential", "potential"))
        return self.read(potential)
