"""How a model was made, so that what its own __init__ computes from a parameter can be found."""

from __future__ import annotations

import functools
import inspect
import pickle
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from fpdist.models.model import Model

Arguments = tuple[tuple[Any, ...], dict[str, Any]]


class Construction:
    """`arguments` are those of a user's own __init__, and None if the model has none.

    `changes` are parameter values that take the place of those that it is given.
    """

    def __init__(self, arguments: Arguments | None, changes: Mapping[str, float] | None = None):
        self.arguments, self.changes = arguments, dict(changes or {})

    def __reduce__(self) -> tuple[Any, ...]:
        """Arguments that cannot be pickled must not keep the model from it."""
        try:
            pickle.dumps(self.arguments)
        except Exception:
            return Construction, (None,)
        return Construction, (self.arguments,)


def recording(init: Callable[..., None]) -> Callable[..., None]:
    """A user's __init__, which now also notes the arguments of the outermost call."""

    @functools.wraps(init)
    def call(self: Model, /, *arguments: Any, **keywords: Any) -> None:
        if "_construction" not in vars(self):
            self._construction = Construction((arguments, keywords))
        init(self, *arguments, **keywords)

    return call


def computed_from(model: Model, changes: Mapping[str, float]) -> dict[str, Any]:
    """The attributes that the model's __init__ would set otherwise with these parameter values,
    and what it would set them to."""
    if model._construction.arguments is None or not changes:
        return {}
    try:
        first, again, changed = (vars(_remade(model, each)) for each in ({}, {}, changes))
    except Exception:  # it cannot be made twice, or not with those values: nothing is known
        return {}
    names = [name for name in first if name not in (*changes, "_construction", "_definition")]
    # What differs even between two alike is random, or cannot be compared.
    steady = [name for name in names if _is_equal(first[name], again.get(name))]
    return {n: changed.get(n) for n in steady if not _is_equal(first[n], changed.get(n))}


def _remade(model: Model, changes: Mapping[str, float]) -> Model:
    """Another model, made as this one was, but for the changes."""
    kind, (arguments, keywords) = type(model), model._construction.arguments or ((), {})
    other = kind.__new__(kind)
    other._construction = Construction(None, changes)
    call = inspect.signature(kind.__init__).bind(other, *arguments, **keywords)
    call.apply_defaults()
    call.arguments |= {name: value for name, value in changes.items() if name in call.arguments}
    keywords = {name: changes.get(name, value) for name, value in call.kwargs.items()}
    kind.__init__(*call.args, **keywords)
    return other


def _is_equal(a: Any, b: Any) -> bool:
    """By value, also within containers, plain objects, and what a function has captured."""
    if a is b:
        return True
    if inspect.isfunction(a) and inspect.isfunction(b):
        return _is_equal(_captured(a), _captured(b))
    try:
        return bool(np.array_equal(a, b)) or pickle.dumps(a) == pickle.dumps(b)
    except Exception:
        return False


def _captured(function: Any) -> list[Any]:
    """The numbers and arrays that a function holds, as defaults or from where it was made."""
    held = [*inspect.getclosurevars(function).nonlocals.values(), *(function.__defaults__ or ())]
    return [value for value in held if isinstance(value, int | float | np.ndarray)]
