"""Copies of a problem or a model, for other parameters or another grid."""

from functools import cache, cached_property
from typing import TypeVar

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
