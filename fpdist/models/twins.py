"""Copies of a problem or a model, for other parameters or another grid."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def twin_of(thing: T) -> T:
    """A shallow copy, without what was cached for the old parameters and grid."""
    twin = object.__new__(kind := type(thing))
    vars(twin).update(vars(thing))
    for name in _cached_names(kind):  # type: ignore[arg-type]
        vars(twin).pop(name, None)
    return twin


@cache
def _cached_names(cls: type) -> list[str]:
    return [name for name in dir(cls) if isinstance(getattr(cls, name, None), cached_property)]


class LastValues:
    """What functions of (problem, field) last gave, since each point of a branch asks often."""

    def __init__(self, problem: Any, keeps: bool) -> None:
        self.problem, self.keeps = problem, keeps
        self._field, self._values = b"", dict[Any, Any]()

    def __call__(self, function: Callable[[Any, np.ndarray], T], u: np.ndarray) -> T:
        if not self.keeps:
            return function(self.problem, u)
        if (field := u.tobytes()) != self._field:
            self._field, self._values = field, {}
        if function not in (values := self._values):
            values[function] = function(self.problem, u)
        return values[function]
