"""Lattices of mode numbers: the waves that a pattern is made of, and the shifts that keep it."""

from functools import lru_cache

import numpy as np

from fpdist.space.domain import Motion
from fpdist.space.layout import Layout
from fpdist.space.transform import transform

# The rows of a basis in Hermite's normal form, so that equal lattices are equal.
Lattice = tuple[tuple[int, ...], ...]


def spanned(modes: np.ndarray) -> Lattice:
    """The lattice that the rows of `modes` span."""
    rest = np.array(modes, dtype=int)
    find = _hermite if len(rest) <= 4 else _hermite.__wrapped__  # audits meet a few again and again
    return find(rest.tobytes(), rest.shape[1])


@lru_cache(maxsize=1024)
def _hermite(modes: bytes, dim: int) -> Lattice:
    """The normal form of an array of modes, which is given as bytes to serve as a key."""
    rest = np.frombuffer(modes, int).reshape(-1, dim).copy()
    basis: list[np.ndarray] = []
    for axis in range(rest.shape[1]):
        while len(live := np.flatnonzero(rest[:, axis])):  # Euclid's algorithm on one column
            pivot = rest[live[np.abs(rest[live, axis]).argmin()]].copy()
            pivot *= np.sign(pivot[axis])
            rest -= np.outer(rest[:, axis] // pivot[axis], pivot)
            if rest[:, axis].any():
                rest = np.r_[rest[rest.any(axis=1)], [pivot]]
            else:
                basis = [*(row - row[axis] // pivot[axis] * pivot for row in basis), pivot]
    return tuple(tuple(map(int, row)) for row in basis)


def turned(modes: np.ndarray, motion: Motion) -> np.ndarray:
    """The modes of a field after a motion."""
    order, flips = motion
    return modes[:, list(order)] * [-1 if axis in flips else 1 for axis in range(len(order))]


def waves(fields: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Half the modes as rows, how many each stands for, and the coefficients of each field."""
    shape = fields.shape[-dim:]
    fft = transform(Layout(shape))
    modes = np.stack(np.broadcast_arrays(*fft.modes), axis=-1).reshape(-1, dim)
    spectra = [fft.forward(field).ravel() / fft.size for field in fields.reshape(-1, *shape)]
    counts = 1 + ((modes[:, -1] > 0) & (2 * modes[:, -1] < shape[-1]))
    return modes, counts, np.reshape(spectra, (*fields.shape[:-dim], len(modes)))


def tags(modes: np.ndarray, motions: list[Motion]) -> np.ndarray:
    """Two numbers for each mode that look random, but are the same for its images."""
    slopes = np.array([[1.6180, 2.7183, 4.6692], [3.3599, 0.5772, 2.5029]])[:, : modes.shape[1]]
    return 2 + np.mean([np.cos(slopes @ turned(modes, m).T) for m in motions], axis=0)
