"""What continuation asks about the states that it follows."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from fpdist.solvers.spectrum import Spectrum
from fpdist.space.layout import Shape
from fpdist.states.identity import Sample


class Family(Protocol):
    """A shape names a resolution, and `on` gives the Equation at it, which the methods take."""

    level: float  # a sample with a greater tail is not resolved
    shifts: bool  # a pattern may pass through the uniform state into a shift of itself
    seed: int

    def on(self, shape: Shape, /) -> Any: ...

    def regridded(self, u: np.ndarray, shape: Shape, /) -> np.ndarray: ...

    def opposite(self, u: np.ndarray, /) -> np.ndarray: ...

    def spectrum(self, equation: Any, u: np.ndarray, /) -> Spectrum: ...

    def sample(self, equation: Any, u: np.ndarray, /) -> Sample: ...

    def shape_for(self, equation: Any, u: np.ndarray, /) -> Shape:
        """A finer one if u needs it, a coarser one if that is ample, else its own."""

    def refuse(self, equation: Any, u: np.ndarray, /) -> None:
        """Raise InputError if an unresolved u shows that there is no state."""

    def check(self, changes: Mapping[str, float], /) -> None:
        """Raise InputError if these parameter values make no sense."""

    def close(self, a: Sample, b: Sample, within: float = ..., /) -> bool:
        """Whether a copy of b is that near to a."""

    def same(self, a: Sample, b: Sample, /) -> bool:
        """Whether they count as one state, which two of a sliding family do."""

    def search(
        self, changes: Mapping[str, float], tries: int | None, name: str, known: list[Sample], /
    ) -> str:
        """Add the states at these values to `known`. Returns why any was refused."""
