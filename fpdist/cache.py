"""A cache of bounded size."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache(dict[Any, Any]):
    """Holds the `most` values that were made last; `drop` is given each that goes."""

    def __init__(self, most: int, drop: Callable[[Any], Any] = id) -> None:
        self.most, self.drop = most, drop

    def fetch(self, key: Any, make: Callable[[], T]) -> T:
        """The value under `key`, which `make` supplies if there is none yet."""
        if key not in self:
            if len(self) >= self.most:
                self.drop(self.pop(next(iter(self))))
            self[key] = make()
        return self[key]

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled cache comes back empty."""
        return Cache, (self.most, self.drop)
