"""The numbers of a model as they were typed: formulas, which may use one another.

Setting one replaces its formula by a number, and recomputes all that depend on it. So with
`-define beta=3 -sigma 1/beta`, a diagram in beta varies sigma.
"""

import graphlib
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.reading.formula import CONSTANTS, RESERVED, Formula, number, split_list
from fpdist.space.axes import AXES

# The entries that hold the sides of the domain. Only the first is a parameter that can be set.
SIDES = ("length", "_length_y", "_length_z")
_NAME = re.compile(r"[A-Za-zα-ορ-ωΑ-Ω_][A-Za-z0-9_]*")


def defined_pairs(define: Any) -> list[tuple[str, Any]]:
    """Names and values, from a mapping or from text such as 'beta=2,R=pi/12'."""
    if isinstance(define, str):
        define = [part.partition("=")[::2] for part in split_list(define) if part]
    else:
        define = dict(define).items()
    return [(name.strip(), value) for name, value in define]


def _definitions(define: Any, taken: Collection[str]) -> dict[str, Any]:
    """The pairs of -define, with their names checked."""
    found: dict[str, Any] = {}
    for name, value in defined_pairs(define):
        if not _NAME.fullmatch(name) or (isinstance(value, str) and not value):
            raise InputError(f"define takes name=value pairs such as beta=2,R=0.3, not {name!r}.")
        if name in RESERVED or name in taken or name in found:
            raise InputError(f"define: the name {name!r} is taken. Choose another.")
        found[name] = value
    return found


def _sides(length: Any, dim: int) -> dict[str, Any]:
    """The entries of the sides, and of the names L, Lx, Ly and Lz that stand for them."""
    if isinstance(length, str):
        length = split_list(length)
    typed = list(length) if np.iterable(length) else [length]
    if len(typed) not in (1, dim):
        raise InputError(f"length must be one positive number, or {dim}: one per axis.")
    sides = dict(zip(SIDES, typed + ["length"] * (dim - len(typed)), strict=False))
    return sides | {"L": "length"} | {f"L{a}": side for a, side in zip(AXES, sides, strict=False)}


class _Graph:
    """The entries as typed, and the formulas of those that use others, in an order that works."""

    def __init__(self, typed: dict[str, Any], formulas: dict[str, Formula]) -> None:
        uses = {name: sorted(formulas[name].names) if name in formulas else () for name in typed}
        try:
            self.order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = " needs ".join(n for n in error.args[1][::-1] if n not in SIDES[1:])
            raise InputError(
                f"these numbers depend on one another in a circle: {circle}."
            ) from None
        self.typed = typed
        self.formulas = {name: formulas[name] for name in self.order if name in formulas}
        self._after: dict[tuple[str, ...], tuple[_Graph, list[str]]] = {}

    def after_setting(self, names: tuple[str, ...]) -> tuple["_Graph", list[str]]:
        """The graph in which `names` are numbers, and the entries that depend on them, in order."""
        if names not in self._after:
            typed: dict[str, Any] = self.typed | dict.fromkeys(names)
            formulas = {name: f for name, f in self.formulas.items() if name not in names}
            for side in self._unlinked_sides() if "length" in names else ():
                typed[side] = f"length*(({self.typed[side]})/({self.typed['length']}))"
                formulas[side] = Formula(typed[side], self.needed_by([side, "length"]), "length")
            graph = _Graph(typed, formulas)
            changed = set(names)
            for name, formula in graph.formulas.items():
                if formula.names & changed:
                    changed.add(name)
            self._after[names] = graph, [name for name in graph.formulas if name in changed]
        return self._after[names]

    def _unlinked_sides(self) -> list[str]:
        """The further sides that do not follow the first yet. They must keep their proportions."""
        sides = (side for side in SIDES[1:] if side in self.typed)
        return [side for side in sides if "length" not in self.needed_by([side])]

    def needed_by(self, names: Iterable[str]) -> set[str]:
        """These names, and all that their formulas lead to."""
        needed = set(names)
        for name, formula in reversed(self.formulas.items()):
            if name in needed:
                needed |= formula.names
        return needed


class Parameters:
    """`values` are those that a user can set, and `scope` has the lengths' names too."""

    def __init__(
        self, graph: _Graph, scope: dict[str, float], names: list[str], defined: list[str]
    ) -> None:
        self._graph, self.scope, self._names, self.defined = graph, scope, names, defined
        self.values = {name: scope[name] for name in names}

    @classmethod
    def read(
        cls, own: Mapping[str, Any], define: Any = (), length: Any = None, dim: int = 1
    ) -> "Parameters":
        """From a model's own numbers, its -define, and its -length if it takes one."""
        defined = _definitions(define, {*own, "length", *SIDES})
        sides = {} if length is None else _sides(length, dim)
        typed = sides | dict(own) | defined
        names = [*own, *(["length"] if sides else []), *defined]
        # A constant such as e keeps its value, but in the formulas after a -define of that name.
        visible = [name for name in typed if name not in CONSTANTS and name not in SIDES[1:]]
        labels = dict.fromkeys(SIDES, "length") | {name: f"define {name}" for name in defined}
        formulas, scope = {}, {}
        for name, entry in [*defined.items(), *(sides | dict(own)).items()]:
            label = labels.get(name, name)
            if isinstance(entry, str):
                formulas[name] = Formula(entry, [entry] if entry in SIDES[1:] else visible, label)
            if name not in formulas or not formulas[name].names:
                formulas.pop(name, None)
                scope[name] = number(entry, label)
            if name in defined and name in CONSTANTS:
                visible = [*visible, name]
        graph = _Graph(typed, formulas)
        _recompute(graph, graph.formulas, scope)
        return cls(graph, scope, names, list(defined))

    def at(self, changes: Mapping[str, float]) -> "Parameters":
        """With these set to numbers, and whatever depends on them recomputed."""
        graph, dependent = self._graph.after_setting(tuple(changes))
        scope = self.scope.copy()
        for name, value in changes.items():
            scope[name] = float(value)
        _recompute(graph, dependent, scope)
        return Parameters(graph, scope, self._names, self.defined)

    @property
    def sides(self) -> list[str]:
        """The entries that hold the sides of the domain."""
        return [side for side in SIDES if side in self.scope]

    @property
    def lengths(self) -> tuple[float, ...]:
        """Their values."""
        return tuple([self.scope[side] for side in SIDES if side in self.scope])

    @property
    def known(self) -> list[str]:
        """The names that other formulas may use."""
        return [name for name in self.scope if name not in SIDES[1:]]

    @property
    def attributes(self) -> dict[str, float]:
        """The values that are attributes of the model: all but those of -define."""
        return {name: value for name, value in self.values.items() if name not in self.defined}

    def needed_by(self, names: Iterable[str]) -> set[str]:
        """These names, and all that their formulas lead to."""
        return self._graph.needed_by(names)

    def as_typed(self) -> dict[str, Any]:
        """Every entry as it was typed or set, each after those that it uses."""
        typed = self._graph.typed
        return {n: self.scope[n] if typed[n] is None else typed[n] for n in self._graph.order}

    def texts(self) -> dict[str, str]:
        """The same as text: a formula where it uses another entry, and else the number."""
        formulas = self._graph.formulas
        return {
            name: formulas[name].text.strip() if name in formulas else repr(self.scope[name])
            for name in self._graph.order
        }

    def options(self) -> dict[str, Any]:
        """The options that make these parameters again, with the links between them."""
        texts, formulas = self.texts(), self._graph.formulas
        options: dict[str, Any] = self.attributes
        options |= {name: texts[name] for name in options if name in formulas}
        if sides := self.sides:
            if self.needed_by(sides) & (set(self.values) - {"length"}):
                is_cube = all(texts[side] == "length" for side in sides[1:])
                options["length"] = ",".join(texts[side] for side in sides[: 1 if is_cube else 3])
            elif len(set(self.lengths)) > 1:
                options["length"] = self.lengths
        if self.defined:
            options["define"] = ",".join(f"{name}={texts[name]}" for name in self.defined)
        return options


def _recompute(graph: _Graph, names: Iterable[str], scope: dict[str, float]) -> None:
    for name in names:
        formula = graph.formulas[name]
        if formula.root.kind == "name":
            scope[name] = scope[formula.root.text]
        else:
            scope[name] = number(formula.evaluate(scope), formula.label)


def recomputed(texts: Mapping[str, str], changes: Mapping[str, float]) -> dict[str, float]:
    """The values of what `Parameters.texts` gave, with some of them set."""
    scope: dict[str, float] = {}
    for name, text in texts.items():
        scope[name] = changes[name] if name in changes else number(text, name, scope)
    return scope
