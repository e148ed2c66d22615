"""Relaxation along T(u) - u, the direction in which the free energy falls.

Unlike Newton's method it moves away from saddles. Nesterov's momentum, restarted whenever it
points uphill, takes the square root of the steps that a crystal's soft modes would need.
"""

from __future__ import annotations

import math

import numpy as np

from fpdist.models.problem import Model
from fpdist.solvers.equation import relative_error


def relax(model: Model, u: np.ndarray, steps: int, goal: float) -> float:
    """Move u, in place, until its error is below `goal`. Returns the error that is left."""
    grid, step, error, run = model.grid, 1.0, math.inf, 0
    ahead, direction = u.copy(), grid.empty()
    before: tuple[np.ndarray, np.ndarray] | None = None
    for _ in range(steps):
        model.evaluate(ahead, direction)
        direction -= ahead
        error = relative_error(model, ahead, direction)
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
    model.tidy(u)
    u[...] = model.scaled(u) if error < math.inf else u
    return error
