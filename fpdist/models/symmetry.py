"""What commutes with a map, found by trial on a random field."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fpdist.models.equation import Equation
from fpdist.space.grid import Domain, Motion

# Points along each axis of the trial: odd, because an even grid's highest mode has no mirror image.
TRIAL_POINTS = {1: 129, 2: 65, 3: 27}
# A symmetry holds to this share of the variation of T, and to the rounding of its size.
_HOLDS, _ROUNDING = 1e-9, 1e-13


class Symmetry:
    def __init__(
        self, domain: Domain, trial: Callable[[], tuple[Equation, np.ndarray]], shifts: bool | None
    ) -> None:
        """`trial` gives the equation and a rough state. `shifts` is None if it must be tried."""
        self._domain, self._make_trial = domain, trial
        roll = partial(np.roll, shift=(3, 5, 2)[: domain.dim], axis=tuple(range(-domain.dim, 0)))
        self.shifts = domain.wraps and (self._commutes(roll) if shifts is None else shifts)

    @cached_property
    def _trial(self) -> tuple[Equation, np.ndarray, np.ndarray]:
        equation, rough = self._make_trial()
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
