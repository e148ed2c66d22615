"""What commutes with a map, found by trial on a random field."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from fpdist.models.equation import Equation
from fpdist.space.grid import Motion

# Points along each axis of the trial: odd, because an even grid's highest mode has no mirror image.
TRIAL_POINTS = {1: 129, 2: 65, 3: 27}
# A symmetry holds to this share of the variation of T, and to the rounding of its size.
_HOLDS, _ROUNDING = 1e-9, 1e-13


class Symmetry:
    """`shifts`: all shifts of a torus are symmetries. `flows` may hold some where that is false."""

    def __init__(self, trial: Any, shifts: bool | None) -> None:
        """`trial` is the problem on a small grid. `shifts` is None if that must be tried."""
        self._problem, self._domain, dim = trial, trial.domain, trial.dim
        self.flows = np.eye(dim) if shifts and trial.domain.wraps else trial.flows()
        if self.flows is None:
            rolls = [partial(np.roll, shift=3, axis=axis - dim) for axis in range(dim)]
            self.flows = np.eye(dim)[[trial.domain.wraps and self._commutes(r) for r in rolls]]
        self.shifts = trial.domain.wraps and len(self.flows) == dim

    @cached_property
    def _trial(self) -> tuple[Equation, np.ndarray, np.ndarray]:
        equation, rough = self._problem, self._problem.start()
        noise = 0.1 * np.random.default_rng(0).uniform(-1, 1, rough.shape)
        u = rough * (1 + noise) + equation.floor * noise
        return equation, u, equation.image(u)

    def _commutes(self, act: Callable[[np.ndarray], np.ndarray]) -> bool:
        equation, u, image = self._trial
        gap = np.abs(equation.image(act(u)) - act(image)).max()
        return bool(gap <= _HOLDS * np.ptp(image) + _ROUNDING * np.abs(image).max())

    @cached_property
    def group(self) -> list[Motion]:
        """The motions that merge states, with the shifts; none unless shifts are a symmetry."""
        motions = self._domain.motions() if self.shifts else []
        return [m for m in motions if self._commutes(partial(self._domain.moved, motion=m))]

    @cached_property
    def exchanges(self) -> list[tuple[int, ...]] | None:
        return self._problem.exchanges()
