"""What another grid changes in T(u): the test of resolution for a map whose inside is unknown.

A steep function under a convolution or an integral leaves u smooth on any grid.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fpdist.space.layout import Shape
from fpdist.space.resolution import Tail, falls_slowly, next_size, tail

# A change below this is rounding in the map, magnified by its gain.
_ROUNDING = 1e-12
# A change is accounted for by a tail of u that is at least this share of it.
_EXPLAINED = 0.1
# Larger grids are compared with a coarser one, to spare memory.
_MOST_POINTS = 2**20
# With a greater tail, u itself is so far from resolved that nothing else matters.
_HOPELESS = 1e-2


def change(problem: Any, u: np.ndarray, image: np.ndarray, shape: Shape) -> float:
    """The relative difference between `image`, which is T(u), and T(u) on the grid `shape`."""
    other = problem.on(shape, problem.grid.comm)
    there = other.grid.resampled(u, problem.grid)
    gap = other.image(there) - other.grid.resampled(image, problem.grid)
    return min(1.0, other.error(there, gap))


def tail_of(problem: Any, u: np.ndarray) -> Tail:
    """With the error that u does not show, if the map is opaque."""
    found = tail(problem.grid, u, problem.floor)
    if not problem.opaque or found.size > _HOPELESS:
        return found
    grid, image = problem.grid, problem.image(u)
    # Sizes without a large common divisor, or the two grids would alias alike.
    ratio = 1.5 if grid.size <= _MOST_POINTS else 0.75
    sizes = tuple(next_size(ratio * n) + 2 for n in grid.shape)
    error = change(problem, u, image, sizes)
    if error < max(_ROUNDING, found.size / _EXPLAINED):
        return found
    on_half = change(problem, u, image, tuple(max(2, n // 2) for n in grid.shape))
    return replace(found, hidden=error, kinked=falls_slowly(on_half, error))


def sufficient(problem: Any, u: np.ndarray, level: float) -> Shape:
    """The first grid, up to its own, that holds u and changes T(u) by less than `level`."""
    image, own = problem.image(u), problem.grid.shape
    shape = tail(problem.grid, u, problem.floor).enough(level)
    while shape != own and change(problem, u, image, shape) > max(_ROUNDING, level):
        shape = tuple(min(next_size(n + 1), most) for n, most in zip(shape, own, strict=True))
    return shape
