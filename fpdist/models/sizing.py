"""The size of the fields of a map that comes without one: where it stops being linear."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from fpdist.errors import InputError
from fpdist.space.grid import Grid

# Sizes are tried in steps of this factor, and at most so many each way: 60 decades.
_FACTOR, _STEPS = 4.0, 100
# The gain |T(u)| / |u| changes by this much in a step where the map is not linear,
_BENDS = math.log(1.1)
# and states can lie only where it is within this factor of 1.
_NEAR = math.log(30)


def pattern(grid: Grid) -> np.ndarray:
    """A positive field of mean 1, with the long waves that kernels respond to."""
    values = grid.full(
        np.exp(sum(np.cos(k * (p + k)) / 2 for p in grid.phases for k in range(1, 5)))
    )
    return values / grid.mean(values)


def natural_size(response: Callable[[float], float], near: float) -> float | None:
    """The size at which T stops being linear, if it does. The search spreads out from `near`.

    `response(s)` is the size of T of a field of size s.
    """

    @cache
    def gain(step: int) -> float:
        """The logarithm of |T(u)| / |u| at a size."""
        size = near * _FACTOR**step
        try:
            return math.log(response(size) / size)
        except (InputError, ValueError):  # a map need not make sense at every size
            return math.nan

    def telling(step: int) -> bool:
        """Whether the map bends between this size and the next, with a gain near 1."""
        low, high = gain(step), gain(step + 1)
        return abs(high - low) > _BENDS and min(low, high) < _NEAR and max(low, high) > -_NEAR

    step = next(filter(telling, sorted(range(-_STEPS, _STEPS), key=abs)), None)
    if step is None:
        return None
    for way in (1, -1):  # on towards the gain 1
        while telling(step + min(0, way)) and abs(gain(step + way)) < abs(gain(step)):
            step += way
    return near * _FACTOR**step
