"""What another grid changes in T(u): the test of resolution for a map whose inside is unknown.

A steep function under a convolution or an integral leaves u smooth on any grid.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fpdist.space.layout import Shape
from fpdist.space.resolution import Tail, falls_slowly, next_size, tail

if TYPE_CHECKING:
    from fpdist.models.grid_equation import GridEquation

# A change below this is rounding in the map, magnified by its gain.
_MAGNIFIED = 1e-12
# A change is accounted for by a tail of u that is at least this share of it.
_EXPLAINED = 0.1
# Larger grids are compared with a coarser one, to spare memory.
_MOST_POINTS = 2**20
# With a greater tail, u itself is so far from resolved that nothing else matters.
_HOPELESS = 1e-2


def change(equation: GridEquation, u: np.ndarray, image: np.ndarray, shape: Shape) -> float:
    """The relative difference between `image`, which is T(u), and T(u) on the grid `shape`."""
    other = equation.setup.on(shape, equation.grid.comm)
    there = other.grid.resampled(u, equation.grid)
    gap = other.image(there) - other.grid.resampled(image, equation.grid)
    return min(1.0, other.error(there, gap))


def tail_of(equation: GridEquation, u: np.ndarray) -> Tail:
    """The tail of u, with the error that u does not show, if the map is opaque."""
    found = tail(equation.grid, u, equation.floor)
    if not equation.setup.definition.is_opaque or found.size > _HOPELESS:
        return found
    grid, image = equation.grid, equation.image(u)
    # Sizes without a large common divisor, or the two grids would alias alike.
    sizes = tuple(next_size(1.5 * n) + 2 for n in grid.shape)
    if grid.size > _MOST_POINTS or sizes != grid.domain.capped(sizes):
        sizes = grid.domain.capped(tuple(next_size(0.75 * n) + 2 for n in grid.shape))
    error = change(equation, u, image, sizes)
    if error < max(_MAGNIFIED, found.size / _EXPLAINED):
        return found
    on_half = change(equation, u, image, tuple(max(2, n // 2) for n in grid.shape))
    return replace(found, hidden=error, kinked=falls_slowly(on_half, error))


def _sufficient(equation: GridEquation, u: np.ndarray, level: float) -> Shape:
    """The first grid, up to its own, that holds u and changes T(u) by less than `level`."""
    image, own = equation.image(u), equation.grid.shape
    shape = tail(equation.grid, u, equation.floor).enough(level)
    while shape != own and change(equation, u, image, shape) > max(_MAGNIFIED, level):
        shape = tuple(min(next_size(n + 1), most) for n, most in zip(shape, own, strict=True))
    return shape


def enough(equation: GridEquation, u: np.ndarray, tail: Tail, level: float) -> Shape:
    """The least grid, up to its own, on which u, whose `tail` is known, has one below `level`."""
    if equation.setup.definition.is_opaque:
        return _sufficient(equation, u, level)
    return tail.enough(level, tail.sizes_an_octave)
