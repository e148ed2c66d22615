"""A group of symmetries of the torus, known by the waves that it keeps.

The search starts within such groups, the audit counts within them, and a pattern's own group splits
its eigenvalues into Bloch blocks and says where branches may leave it.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fpdist.space import lattice
from fpdist.space.domain import Motion


@dataclass(frozen=True)
class Subgroup:
    """The shifts that keep a lattice of waves; if it is `even`, with the reflection in 0."""

    waves: lattice.Lattice
    dim: int
    even: bool = False

    @classmethod
    def keeping(cls, modes: np.ndarray) -> "Subgroup":
        """All shifts that keep the waves whose mode numbers are the rows of `modes`."""
        return cls(lattice.spanned(modes), modes.shape[1])

    @classmethod
    def trivial(cls, dim: int) -> "Subgroup":
        """The identity alone, which keeps every field."""
        return cls.keeping(np.eye(dim))

    @property
    def basis(self) -> np.ndarray:
        """Modes, as rows, whose whole multiples add up to all that it keeps."""
        return np.array(self.waves, dtype=int).reshape(-1, self.dim)

    @property
    def rank(self) -> int:
        """The number of directions in which its fields vary."""
        return len(self.waves)

    @property
    def repeats(self) -> int:
        """How often its fields repeat within the torus, along the axes on which they vary."""
        return math.prod(next(filter(None, row)) for row in self.waves)

    def cosets(self, modes: np.ndarray) -> np.ndarray:
        """A row for each mode, which is the same for two whose difference is a wave of its own."""
        for row in self.basis:
            axis = np.flatnonzero(row)[0]
            modes = modes - np.outer(modes[:, axis] // row[axis], row)
        return modes

    def keeps(self, modes: np.ndarray) -> np.ndarray:
        """For each row of `modes`, whether its shifts keep that wave."""
        return ~self.cosets(modes).any(axis=1)

    def shifts(self) -> np.ndarray:
        """Its shifts, in periods: one of each kind, if any twice counts as none."""
        if not self.rank:
            return np.zeros((1, self.dim))
        choices = np.array(list(itertools.product((0, 1), repeat=self.rank)))
        return choices @ np.linalg.pinv(self.basis).T

    def turned(self, motion: Motion) -> "Subgroup":
        """The group that keeps the images of its fields under a motion."""
        return Subgroup(lattice.spanned(lattice.turned(self.basis, motion)), self.dim, self.even)

    def describe(self) -> str:
        """The states that it keeps, in words."""
        states = "the even states" if self.even else "the states"
        if not self.rank:
            return "the uniform states"
        if self.rank == self.dim and self.repeats == 1:
            return states
        if self.dim == 1:
            return f"{states} that repeat {self.repeats} times"
        return f"{states} made of the mode {' and the mode '.join(map(str, self.waves))}"
