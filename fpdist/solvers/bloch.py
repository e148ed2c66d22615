"""The eigenvalues of a pattern that repeats, in small blocks of Bloch waves.

DT = scale a W couples two modes only if their difference is a mode of the weight a. On one such
class of modes it is A G, with the coefficients A of a and the symbol G, and has the eigenvalues of
the Hermitian L' G L, where A = L L'. Every block is solved on its strongest modes, and those that
may matter again on all.
"""

import numpy as np

from fpdist.models.derivative import Weighted
from fpdist.models.problem import Problem
from fpdist.solvers.stability import NEUTRAL, Stability
from fpdist.space import lattice
from fpdist.space.convolution import Circular
from fpdist.space.transform import coefficients

# Relative to the mean of a: the waves that span its lattice, and the most that may lie outside.
_PRESENT, _STRAY = 1e-4, 1e-7
_STRONG, _FELT = 3e-3, 1e-8  # gains at the peak of a: in the first pass, and in the second
_LARGEST = 600  # modes in a block
_FEWEST = 4  # blocks
_MARGIN = 3.0  # times the largest change between the passes


def bloch_spectrum(problem: Problem, u: np.ndarray, below: int) -> Stability | None:
    """On a whole grid, and without eigenvectors. None unless u repeats often enough."""
    derivative, dim = problem.linearize(u, problem.image(u)), problem.dim
    if not (isinstance(derivative, Weighted) and isinstance(derivative.convolution, Circular)):
        return None
    if not problem.symmetry.shifts or not derivative.weight.min() >= 0 < derivative.weight.max():
        return None
    modes, _, values = lattice.waves(derivative.weight, dim)
    sizes = np.abs(values / values[0])
    waves = lattice.spanned(modes[sizes > _PRESENT])
    if not waves or sizes[~lattice.holds(waves, modes)].max(initial=0) > _STRAY:
        return None
    if len(waves) == dim and np.prod(np.diag(waves)) < _FEWEST:
        return None
    blocks = _Blocks(derivative, waves)
    if len(blocks.members) < _FEWEST or max(map(len, blocks.members)) > _LARGEST:
        return None
    rough = [blocks.values(i, _STRONG) for i in range(len(blocks.members))]
    found, change = np.zeros(below), _FELT
    for i in sorted(range(len(rough)), key=lambda i: -rough[i][0]):
        if rough[i][0] + _MARGIN * change + _STRONG**2 < found[found < 1 - NEUTRAL][below - 1]:
            break
        exact = blocks.values(i, _FELT)
        change = max(change, abs(exact[0] - rough[i][0]))
        found = -np.sort(-np.r_[found, exact])
    found = found[: (found >= 1 - NEUTRAL).sum() + below]
    return Stability(found)


class _Blocks:
    """One of each pair of classes k and -k, which have the same eigenvalues."""

    def __init__(self, derivative: Weighted, waves: lattice.Lattice) -> None:
        self.waves, self.keeps_mass = waves, derivative.keeps_mass
        self.shape, self.half = derivative.weight.shape, coefficients(derivative.weight)
        modes, symbol = derivative.convolution.waves
        paired = modes.any(axis=1)
        modes, gains = (
            np.r_[modes, -modes[paired]],
            derivative.scale * np.r_[symbol, symbol[paired]],
        )
        strength = (
            np.abs(gains) * derivative.weight.max() * (modes.any(axis=1) | (not self.keeps_mass))
        )
        felt = strength > _FELT
        self.modes, self.gains, self.strength = modes[felt], gains[felt], strength[felt]
        classes = lattice.remainders(waves, np.r_[self.modes, -self.modes])
        low = classes.min(axis=0, initial=0)
        labels = np.ravel_multi_index(
            tuple((classes - low).T), classes.max(axis=0, initial=0) - low + 1
        )
        own, opposite = np.split(labels, 2)
        order = np.flatnonzero(own <= opposite)
        order = order[np.argsort(own[order], kind="stable")]
        self.members = np.split(order, 1 + np.flatnonzero(np.diff(own[order])))
        self._paired, self._central = own != opposite, ~classes[: len(own)].any(axis=1)

    def _coefficients(self, modes: np.ndarray) -> np.ndarray:
        flipped = modes[..., -1:] < 0
        modes = np.where(flipped, -modes, modes)
        known = (2 * np.abs(modes) < self.shape).all(axis=-1, keepdims=True)
        values = self.half[tuple(np.moveaxis(modes * known, -1, 0))] * known[..., 0]
        return np.where(flipped[..., 0], values.conj(), values)

    def values(self, block: int, least: float) -> np.ndarray:
        """Falling, on the modes at least that strong. Those of the shifts are left out."""
        members = self.members[block]
        kept = members[self.strength[members] > least]
        modes, mean = self.modes[kept], self.half.flat[0].real
        matrix = self._coefficients(modes[:, None] - modes)
        if (central := self._central[members].any()) and self.keeps_mass:
            column = self._coefficients(modes)
            matrix -= np.outer(column, column.conj()) / mean
        sizes, turn = np.linalg.eigh(matrix)
        root = turn * np.sqrt(np.maximum(sizes, 0))
        values = np.linalg.eigvalsh(root.conj().T * self.gains[kept] @ root)
        if central:
            values = values[np.argsort(np.abs(values - 1))[len(self.waves) :]]
        return -np.sort(-np.r_[np.repeat(values, 1 + self._paired[members].any()), 0])
