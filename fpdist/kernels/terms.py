"""A kernel's formula as a sum of terms, each of a form whose symbol can be computed exactly."""

from collections.abc import Iterator, Sequence

import numpy as np

from fpdist.kernels.assembly import Assembly
from fpdist.kernels.poles import Function
from fpdist.kernels.symbol import Radial, Symbol, Term
from fpdist.reading.formula import POSITION, Formula, Scope
from fpdist.reading.named import NAMED
from fpdist.reading.parser import Node
from fpdist.reading.values import finite
from fpdist.space.axes import AXES

# A factor of a term, and whether it multiplies (*) or divides (/).
Factor = tuple[str, Node]


def symbol_of_formula(formula: Formula, scope: Scope, assembly: Assembly) -> Symbol:
    """The symbol of the formula, put together in the `assembly`.

    On the torus, a named kernel that is wider than the cell is always summed over its images."""
    groups: dict[int | None, list[Function]] = {}  # by their one axis, or None for several
    radial: list[Function] = []
    periods, dim = assembly.periods, assembly.dim

    def sampler(node: Node) -> Function:
        """A part of the formula as a function of position, which need not be finite."""
        return lambda points: finite(formula.at(points, scope, node), points, formula.label, True)

    def exact(scale: float, sign: str, node: Node) -> Term | None:
        """The known symbol of a named kernel, or None if the node is none or is cut off."""
        if sign != "*" or node.text not in NAMED:
            return None
        kernel, width = NAMED[node.text], formula.width(node, scope)
        if not assembly.torus and kernel.support * width > min(periods) / 2:
            return None
        kernel.symbol(np.ones(1), dim)  # it may import SciPy, which is no part of seconds.solve
        return Radial(lambda q: scale * kernel.symbol(q * width, dim), kernel.band / width, periods)

    for scale, factors in _expanded(formula.root, formula, scope):
        along = [_axes(node, dim) for _, node in factors]
        used = frozenset().union(*along)
        if len(factors) == 1 and (named := exact(scale, *factors[0])):
            assembly.terms.append(named)
        elif len(used) > 1 and all(len(axes) == 1 for axes in along):
            by_axis = {a: [f for f in factors if a in _axes(f[1], dim)] for a in used}
            assembly.add_product(scale, {a: sampler(_product(1, by_axis[a])) for a in used})
        else:
            node = _product(scale, factors)
            part = sampler(node)
            axis = min(used, default=0) if len(used) <= 1 else None
            groups.setdefault(axis, []).append(part)
            if node.names & POSITION == {"r"}:
                radial.append(part)
    for axis, parts in groups.items():
        assembly.add_sum(parts, axis, radial)
    return assembly.symbol()


def _axes(node: Node, dim: int) -> frozenset[int]:
    """The axes along which the node varies."""
    return frozenset(a for a in range(dim) if node.names & {AXES[a], "r"})


def _product(scale: float, factors: Sequence[Factor]) -> Node:
    """The node of a number times the factors."""
    nodes = (Node("number", repr(float(scale))), *(node for _, node in factors))
    return Node("product", "", nodes, "*" + "".join(sign for sign, _ in factors))


def _expanded(node: Node, formula: Formula, scope: Scope) -> Iterator[tuple[float, list[Factor]]]:
    """`node` as a sum of constants times products of functions of position."""
    if not node.names & POSITION:
        yield formula.evaluate(scope, node), []
    elif node.kind == "sum":
        for sign, arg in zip(node.signs, node.args, strict=True):
            for scale, factors in _expanded(arg, formula, scope):
                yield (scale if sign == "+" else -scale), factors
    elif node.kind == "product":
        pairs = list(zip(node.signs, node.args, strict=True))
        varying = [pair for pair in pairs if pair[1].names & POSITION]
        constants = [pair for pair in pairs if not pair[1].names & POSITION]
        constant = formula.evaluate(scope, _product(1, constants))
        if len(varying) == 1 and varying[0][0] == "*":
            for scale, factors in _expanded(varying[0][1], formula, scope):
                yield constant * scale, factors
        else:
            yield constant, varying
    elif node.text == "^" and [arg.text for arg in node.args] == ["r", "2"]:
        for axis in AXES[: formula.dim]:
            yield 1.0, [("*", Node("call", "^", (Node("name", axis), node.args[1])))]
    else:
        yield 1.0, [("*", node)]
