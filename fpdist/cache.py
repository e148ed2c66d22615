"""Small caches. No cache may change a number."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_MISSING = object()


class Cache(dict[Any, Any]):
    """Holds the `most` values that were made last; `drop` is given each that goes."""

    def __init__(self, most: int, drop: Callable[[Any], Any] = id) -> None:
        self.most, self.drop = most, drop

    def fetch(self, key: Any, make: Callable[[], T]) -> T:
        """The value under `key`, which `make` supplies if there is none yet."""
        if (value := self.get(key, _MISSING)) is _MISSING:
            if len(self) >= self.most:
                self.drop(self.pop(next(iter(self))))
            value = self[key] = make()
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled cache comes back empty."""
        return Cache, (self.most, self.drop)


class LastField:
    """What functions gave for the last field that they were asked about, if that is small."""

    _MOST_BYTES = 2**22

    def __init__(self) -> None:
        self._field, self._values = b"", dict[Any, Any]()

    def value(self, function: Callable[[Any, Any], T], equation: Any, u: Any) -> T:
        """function(equation, u), computed only if it is not known."""
        if u.nbytes > self._MOST_BYTES or equation.grid.split:
            return function(equation, u)
        if (field := u.tobytes()) != self._field:
            self._field, self._values = field, {}
        if function not in (values := self._values):
            values[function] = function(equation, u)
        return values[function]
