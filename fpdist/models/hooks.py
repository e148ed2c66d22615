"""The methods that a user may write on a model, called so that they can harm nothing."""

from __future__ import annotations

import copy
import traceback
from collections.abc import Mapping
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fpdist.errors import FpdistError, InputError
from fpdist.parallel.agreement import together

if TYPE_CHECKING:
    from fpdist.models.map import Map
    from fpdist.models.model import Model


def is_written(model: Model, method: str) -> bool:
    """Whether a method is a user's, however it was inherited, and not one of fpdist's own."""
    module = getattr(getattr(model, method), "__module__", None) or ""
    return not module.startswith("fpdist.models.")


def fresh_copy(model: Model) -> Model:
    """A shallow copy, without what the model's cached properties hold."""
    fresh = copy.copy(model)
    for name in _cached_names(type(model)):  # type: ignore[arg-type]
        fresh.__dict__.pop(name, None)
    return fresh


@cache
def _cached_names(kind: type) -> list[str]:
    return [name for name in dir(kind) if isinstance(getattr(kind, name, None), cached_property)]


class Hooks:
    """`model` is a copy with the map's grid and parameter values as its attributes.

    A user's method is given copies of fields, which it may change. Its errors name their line.
    """

    def __init__(self, model: Model, attributes: Mapping[str, float], map: Map) -> None:
        self.model, self._map = fresh_copy(model), map
        for name, value in attributes.items():
            setattr(self.model, name, value)
        self.model.grid, self.model._map = map.grid, map

    def guess(self) -> np.ndarray:
        return self.field("guess")

    def free_energy(self, u: np.ndarray) -> float | None:
        with together(self._map.grid.comm):
            return self.model.free_energy(self._handed("free_energy", u))

    def report(self, u: np.ndarray) -> dict[str, float]:
        with together(self._map.grid.comm):
            return self.model.report(self._handed("report", u))

    def _handed(self, method: str, u: np.ndarray) -> np.ndarray:
        """u as a method gets it. fpdist's own need no copy, which a large grid has no room for."""
        return u.copy() if is_written(self.model, method) else u

    def field(self, method: str, *fields: np.ndarray) -> np.ndarray:
        """The result of a method that must give a real field, as a view that cannot be changed."""
        with together(self._map.grid.comm):
            try:
                with np.errstate(all="ignore"):
                    result: Any = getattr(self.model, method)(*(field.copy() for field in fields))
                    if result is None or np.iscomplexobj(result):
                        raise TypeError("it must return a real array")
                    return np.broadcast_to(np.asarray(result, dtype=float), self._map.shape)
            except (FpdistError, MemoryError):
                raise
            except Exception as error:
                raise InputError(self._blame(method, error)) from error

    def _blame(self, method: str, error: Exception) -> str:
        """The message for an exception in a user's method."""
        frames = traceback.extract_tb(error.__traceback__)[1:]
        inside = frames and frames[0].name == method  # else what it returned is at fault
        where = f" ({frames[0].filename}, line {frames[0].lineno})" if inside else ""
        title = self._map.setup.definition.title
        return f"{title}.{method} failed{where}: {type(error).__name__}: {error}"
