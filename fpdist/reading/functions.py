"""The functions that a formula may call, each with its derivative."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

Function = Callable[..., Any]


def _special(name: str) -> Function:
    """The function of scipy.special with that name."""

    def call(x: Any) -> Any:
        import scipy.special  # slow to import, and few formulas need it

        return getattr(scipy.special, name)(x)

    return call


def _flat(x: Any) -> Any:
    """The derivative of a step function."""
    return 0 * x


def _indicator(operator: Function) -> Function:
    """The comparison or logical operator as a function that gives 1 or 0."""
    return lambda *args: 1.0 * reduce(operator, args)


# name: (f, f')
UNARY: dict[str, tuple[Function, Function]] = {
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda x: -np.sin(x)),
    "tan": (np.tan, lambda x: np.cos(x) ** -2),
    "arcsin": (np.arcsin, lambda x: (1 - x * x) ** -0.5),
    "arccos": (np.arccos, lambda x: -((1 - x * x) ** -0.5)),
    "arctan": (np.arctan, lambda x: 1 / (1 + x * x)),
    "sinh": (np.sinh, np.cosh),
    "cosh": (np.cosh, np.sinh),
    "tanh": (np.tanh, lambda x: np.cosh(x) ** -2),
    "sech": (lambda x: 1 / np.cosh(x), lambda x: -np.tanh(x) / np.cosh(x)),
    "arcsinh": (np.arcsinh, lambda x: (x * x + 1) ** -0.5),
    "arccosh": (np.arccosh, lambda x: (x * x - 1) ** -0.5),
    "arctanh": (np.arctanh, lambda x: 1 / (1 - x * x)),
    "exp": (np.exp, np.exp),
    "exp2": (np.exp2, lambda x: np.log(2) * np.exp2(x)),
    "expm1": (np.expm1, np.exp),
    "log": (np.log, lambda x: 1 / x),
    "log2": (np.log2, lambda x: 1 / (x * np.log(2))),
    "log10": (np.log10, lambda x: 1 / (x * np.log(10))),
    "log1p": (np.log1p, lambda x: 1 / (1 + x)),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "cbrt": (np.cbrt, lambda x: np.cbrt(x) ** -2 / 3),
    "square": (np.square, lambda x: 2 * x),
    "abs": (np.abs, np.sign),
    "sign": (np.sign, _flat),
    "floor": (np.floor, _flat),
    "ceil": (np.ceil, _flat),
    "round": (np.rint, _flat),
    "sinc": (np.sinc, lambda x: np.where(x == 0, 0, (np.cos(np.pi * x) - np.sinc(x)) / x)),
    "erf": (_special("erf"), lambda x: 2 / np.sqrt(np.pi) * np.exp(-x * x)),
    "erfc": (_special("erfc"), lambda x: -2 / np.sqrt(np.pi) * np.exp(-x * x)),
    "j0": (_special("j0"), lambda x: -_special("j1")(x)),
    "i0": (_special("i0"), _special("i1")),
}

# name: (least and most arguments, f, the partial derivatives of f)
MULTIARY: dict[str, tuple[tuple[int, int], Function, Function]] = {
    "^": ((2, 2), lambda a, b: a**b, lambda a, b: (b * a ** (b - 1), a**b * np.log(a))),
    "mod": ((2, 2), np.mod, lambda a, b: (1, -np.floor(a / b))),
    "hypot": ((2, 2), np.hypot, lambda a, b: (a / np.hypot(a, b), b / np.hypot(a, b))),
    "arctan2": ((2, 2), np.arctan2, lambda a, b: (b / (a * a + b * b), -a / (a * a + b * b))),
    "heaviside": ((1, 2), lambda a, b=0.5: np.heaviside(a, b), lambda *a: (0, 0)),
    "where": ((3, 3), lambda c, a, b: np.where(c != 0, a, b), lambda c, a, b: (0, c != 0, c == 0)),
    "clip": ((3, 3), np.clip, lambda x, a, b: ((a < x) & (x < b), x <= a, x >= b)),
    "min": ((2, 99), lambda *a: reduce(np.minimum, a), lambda *a: _chosen(np.argmin, a)),
    "max": ((2, 99), lambda *a: reduce(np.maximum, a), lambda *a: _chosen(np.argmax, a)),
}
_TESTS: dict[str, Function] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
MULTIARY |= {
    name: ((2, 9999), _indicator(f), lambda *a: (0,) * len(a)) for name, f in _TESTS.items()
}

ALIASES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    **{"ln": "log", "minimum": "min", "maximum": "max", "absolute": "abs", "fabs": "abs"},
    **{"power": "^", "pow": "^", "ifelse": "where"},
}


def _chosen(choose: Function, args: tuple[Any, ...]) -> list[Any]:
    """For each argument of min or max, where it is the one that is taken."""
    which = choose(np.broadcast_arrays(*args), axis=0)
    return [which == i for i in range(len(args))]
