"""Relaxation along T(u) - u, the direction in which the free energy falls.

It needs no gradient, and so serves any map. Nesterov's momentum, restarted whenever it
points uphill, takes the square root of the steps that a crystal's soft modes would need.
"""

import math

import numpy as np

from fpdist.models.grid_equation import GridEquation


def relax(equation: GridEquation, u: np.ndarray, steps: int, goal: float) -> float:
    """Move u, in place, until its error is below `goal`. Returns the error that is left."""
    grid, step, error, run = equation.grid, 1.0, math.inf, 0
    ahead, direction = u.copy(), equation.empty()
    before: tuple[np.ndarray, np.ndarray] | None = None
    for _ in range(steps):
        equation.evaluate(ahead, direction)
        direction -= ahead
        error = equation.error(ahead, direction)
        if not goal < error < math.inf:
            break
        if before is not None:  # no step is longer than the inverse of the stiffness just seen
            moved, turned = ahead - before[0], direction - before[1]
            stiff = grid.inner(moved, turned) < 0
            limit = grid.norm(moved) / (grid.norm(turned) or 1) if stiff else 1.0
            step = min(1.0, 1.05 * step, max(limit, step / 4))
            if grid.inner(direction, before[1]) < 0:  # overshot; a saturated T hides how far
                step, run = step / 2, 0
        before = ahead, direction.copy()
        change = ahead + step * direction - u
        u += change
        run = run + 1 if grid.inner(change, direction) > 0 else 0
        ahead = u + max(0, run - 1) / (run + 2) * change
    equation.map.tidy(u)
    u[...] = equation.map.scaled(u) if error < math.inf else u
    return error
