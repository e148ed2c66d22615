"""Counts of the work done in this process, and hooks for PETSc's event log."""

from collections import Counter
from typing import Any

# "newton" and "krylov" count iterations; a grid's shape counts the convolutions on it.
counts: Counter[Any] = Counter()


class Event:
    """A context that PETSc's log times, once the solvers have set `logged` to a PETSc event."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.logged: Any = None

    def __enter__(self) -> None:
        if self.logged is not None:
            self.logged.begin()

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        if self.logged is not None:
            self.logged.end()


CONVOLUTION = Event("FPConvolution")
MAP = Event("FPMap")
DERIVATIVE = Event("FPDerivative")
EVENTS = (CONVOLUTION, MAP, DERIVATIVE)
