"""Finite volumes in 1D: the gradient across faces, and the divergence of a flux through them."""

import numpy as np

from fpdist.space.grid import Grid


def following(u: np.ndarray) -> np.ndarray:
    """At each point, the value of the next one."""
    return np.concatenate([u[..., 1:], u[..., :1]], axis=-1)


def preceding(u: np.ndarray) -> np.ndarray:
    """At each point, the value of the one before."""
    return np.concatenate([u[..., -1:], u[..., :-1]], axis=-1)


class Faces:
    """Face i lies between the points i and i + 1. The last joins the ends, or is a closed wall."""

    def __init__(self, grid: Grid) -> None:
        self.conductances = grid.domain.conductances(grid.axes[0])
        self.volumes = grid.cell * grid.weighted(np.ones(grid.size))

    def gradient(self, f: np.ndarray) -> np.ndarray:
        """The slope of f across each face, times its area."""
        return self.conductances * (following(f) - f)

    def divergence(self, flux: np.ndarray) -> np.ndarray:
        """What leaves each cell, over its volume."""
        return (flux - preceding(flux)) / self.volumes
