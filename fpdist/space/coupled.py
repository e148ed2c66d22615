"""The convolution of several species: the sum over j of G_ij W_ij*u_j."""

from functools import cached_property

import numpy as np

from fpdist.space.convolution import Circular, Convolution

_MOST_VALUES = 2**24


class Coupled(Convolution):
    """Each distinct kernel has its convolution, and the matrix of the pairs that use it.

    A species is transformed once for each kernel that it acts through.
    """

    def __init__(self, terms: list[tuple[Convolution, np.ndarray]]) -> None:
        self.terms, self.grid, self.count = terms, terms[0][0].grid, len(terms[0][1])

    def __call__(
        self, u: np.ndarray, spare: np.ndarray | None = None, rough: bool = False
    ) -> np.ndarray:
        return self.of_rows(u.reshape(1, -1)).reshape(u.shape)

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        fields, total = rows.reshape(len(rows), self.count, -1), None
        for convolution, matrix in self.terms:
            used = np.flatnonzero(matrix.any(axis=0))
            parts = fields if len(used) == self.count else fields[:, used]
            parts = convolution.of_rows(parts.reshape(-1, fields.shape[-1]))
            term = matrix[:, used] @ parts.reshape(len(rows), len(used), fields.shape[-1])
            total = term if total is None else np.add(total, term, out=total)
        assert total is not None
        return total.reshape(rows.shape)

    @cached_property
    def waves(self) -> tuple[np.ndarray, np.ndarray] | None:
        """On a torus: the modes of all kernels, as for one, and the matrix at each."""
        found = [c.waves for c, _ in self.terms if isinstance(c, Circular)]
        if not found:
            return None
        modes, places = np.unique(
            np.concatenate([m for m, _ in found]), axis=0, return_inverse=True
        )
        if len(modes) * self.count**2 > _MOST_VALUES:
            return None
        blocks = np.zeros((len(modes), self.count, self.count))
        parts = np.split(places.ravel(), np.cumsum([len(m) for m, _ in found]))
        for part, (_, values), (_, matrix) in zip(parts, found, self.terms, strict=False):
            blocks[part] += values[:, None, None] * matrix
        return modes, blocks
