"""DT between the square roots of its weight, where it is as symmetric as the convolution."""

import math
from functools import lru_cache

import numpy as np

from fpdist.models.derivative import Weighted
from fpdist.solvers.stability import NEUTRAL
from fpdist.space.convolution import Circular
from fpdist.space.grid import Grid
from fpdist.space.layout import PIECE, Shape

# The kernel's own modes beat Krylov-Schur up to this many of them, and this many values in all.
_FEW_MODES, _FEW_VALUES = 96, 2**23
_DEPENDENT = 1e-14  # of the greatest square: a weaker direction adds no more to an eigenvalue
_UNIFORM = 1e-9  # a weight that varies less moves no eigenvalue by more


def dense(
    matrix: np.ndarray, removed: np.ndarray, symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and, as rows, eigenvectors on the complement of the rows `removed`."""
    if len(removed):
        matrix = matrix - removed.T.dot(removed.dot(matrix))
        matrix -= matrix.dot(removed.T).dot(removed)
    values, vectors = np.linalg.eigh(matrix) if symmetric else np.linalg.eig(matrix)
    return values, vectors.T


class SymmetricForm:
    """scale P sqrt(a) C sqrt(a) P, where P takes out sqrt(a) if the map keeps the mass."""

    def __init__(self, derivative: Weighted) -> None:
        self.grid, self.scale = derivative.grid, derivative.scale
        self.convolution, self.keeps_mass = derivative.convolution, derivative.keeps_mass
        self.root = np.sqrt(derivative.weight).ravel()
        size = math.sqrt(self.grid.total(self.root.dot(self.root)))
        self.unit = self.root / size if self.keeps_mass and size else 0 * self.root

    def apply(self, v: np.ndarray, out: np.ndarray) -> None:
        grid = self.grid
        np.multiply(self.unit, -grid.total(self.unit.dot(v)), out=out)
        out += v
        out *= self.root
        np.multiply(self.convolution(out.reshape(grid.local_shape)).ravel(), self.root, out=out)
        out -= grid.total(self.unit.dot(out)) * self.unit
        out *= self.scale

    @property
    def masses(self) -> np.ndarray:
        """The rows that `apply_rows` leaves to its caller to take out."""
        return self.unit[None][: int(self.unit.any())]

    def apply_rows(self, rows: np.ndarray) -> np.ndarray:
        """On a whole grid."""
        rows = self.convolution.of_rows(rows * self.root)
        rows *= self.scale * self.root
        return rows

    def matrix(self) -> np.ndarray:
        matrix = self.scale * self.root[:, None] * self.convolution.matrix * self.root
        matrix -= np.outer(self.unit, self.unit @ matrix)
        return matrix - np.outer(matrix @ self.unit, self.unit)

    def on_modes(self, removed: np.ndarray, below: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The spectrum from a few plane waves: all of the kernel's, or at a uniform state the
        leading ones, which are then the eigenvectors. None if there are too many."""
        grid = self.grid
        if not isinstance(self.convolution, Circular):
            return None
        uniform = self.root.min() >= (1 - _UNIFORM) * self.root.max()
        band = self.convolution.band
        aliased = any(2 * k >= n for k, n in zip(band, grid.shape, strict=True))
        if not uniform and (aliased or math.prod(2 * k + 1 for k in band) > _FEW_MODES**2):
            return None
        modes, symbol = self.convolution.waves
        keep = modes.any(axis=1) | (not self.keeps_mass)
        if uniform:
            gains = np.where(keep, self.scale * self.root.mean() ** 2 * symbol, -np.inf)
            order = np.argsort(-gains, kind="stable")[: (gains >= 1 - NEUTRAL).sum() + below]
            keep = order[gains[order] > -np.inf]
        elif 2 * keep.sum() > min(_FEW_MODES, _FEW_VALUES / grid.size):
            return None
        waves, gains = _plane_waves(grid, modes[keep], self.scale * symbol[keep])
        if uniform:
            values, vectors = gains * self.root.mean() ** 2, waves
        else:
            waves = waves * self.root
            waves -= waves.dot(self.unit)[:, None] * self.unit
            sizes, turn = np.linalg.eigh(waves.dot(waves.T))
            there = sizes > _DEPENDENT * sizes.max(initial=0)
            turn, roots = turn[:, there], np.sqrt(sizes[there])
            small = roots[:, None] * (turn.T * gains).dot(turn) * roots
            turn = turn / roots
            values, vectors = dense(small, removed.dot(waves.T).dot(turn), True)
            vectors = vectors.dot(turn.T).dot(waves)
        if uniform and len(keep) < len(modes) - 1:
            return values, vectors
        return _with_zeros(values, vectors, below)


class StackedForm(SymmetricForm):
    """For several species, each with its own sqrt(a) taken out."""

    def __init__(self, derivative: Weighted) -> None:
        super().__init__(derivative)
        self.symmetric = derivative.symmetric
        self.roots = self.root.reshape(len(derivative.weight), -1)
        self.units = self.roots / np.sqrt(self.grid.total((self.roots**2).sum(axis=1)))[:, None]

    @property
    def masses(self) -> np.ndarray:
        return self.unit[None][:0]

    def _massless(self, rows: np.ndarray) -> np.ndarray:
        parts = rows.reshape(len(rows), *self.units.shape)
        masses = self.grid.total(np.einsum("rsn,sn->rs", parts, self.units))
        return (parts - masses[..., None] * self.units).reshape(rows.shape)

    def apply(self, v: np.ndarray, out: np.ndarray) -> None:
        out[...] = self.apply_rows(v[None])[0]

    def apply_rows(self, rows: np.ndarray) -> np.ndarray:
        fields = self.convolution.of_rows(self._massless(rows) * self.root)
        return self._massless(fields * (self.scale * self.root))

    def matrix(self) -> np.ndarray:
        return self.apply_rows(np.eye(self.root.size)).T

    def on_modes(self, removed: np.ndarray, below: int) -> tuple[np.ndarray, np.ndarray] | None:
        grid, count = self.grid, len(self.roots)
        if self.convolution.waves is None:
            return None
        modes, blocks = (
            part[self.convolution.waves[0].any(axis=1)] for part in self.convolution.waves
        )
        if (np.ptp(self.roots, axis=1) <= _UNIFORM * self.roots.max(axis=1)).all():
            values, vectors = self._uniform(modes, self.scale * blocks, below)
        else:
            bands = [convolution.band for convolution, _ in self.convolution.terms]
            few = 2 * len(modes) * count <= min(_FEW_MODES, _FEW_VALUES / self.root.size)
            if not few or (2 * np.array(bands) >= grid.shape).any():
                return None
            waves = _plane_waves(grid, modes, np.zeros(len(modes)))[0]
            rows = np.kron(np.eye(count)[None], waves[:, None]).reshape(-1, self.root.size)
            basis, triangle = np.linalg.qr(self._massless(rows * self.root).T)
            gains = np.einsum("ab,aij->aibj", np.eye(len(waves)), blocks.repeat(2, axis=0))
            small = self.scale * triangle @ gains.reshape(len(rows), len(rows)) @ triangle.T
            values, vectors = dense(small, removed @ basis, self.symmetric)
            vectors = vectors @ basis.T
        return _with_zeros(values, vectors, below)

    def _uniform(
        self, modes: np.ndarray, blocks: np.ndarray, below: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The leading eigenvalues: each mode has a small matrix of its own."""
        roots = self.roots.mean(axis=1)
        solve = np.linalg.eigh if self.symmetric else np.linalg.eig
        values, shares = solve(blocks * np.outer(roots, roots))
        order = np.argsort(-values.real.ravel(), kind="stable")
        order = order[: (values.real >= 1 - NEUTRAL).sum() + below]
        mode, which = np.unravel_index(order, values.shape)
        waves, chosen = _plane_waves(self.grid, modes[mode], values[mode, which])
        vectors = shares[mode, :, which].repeat(2, axis=0)[:, :, None] * waves[:, None]
        return chosen, vectors.reshape(len(chosen), self.root.size)


def _with_zeros(values: np.ndarray, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """All other directions have the eigenvalue 0."""
    zeros = np.zeros((count, rows.shape[1]))
    return np.concatenate([values, zeros[:, 0]]), np.concatenate([rows, zeros])


def _plane_waves(grid: Grid, modes: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cosine and the sine of each mode as rows of unit length, each with its mode's gain."""
    make = _kept_waves if len(modes) * grid.size <= 8 * PIECE else _waves
    rows = make(grid.shape, tuple(map(tuple, modes.tolist())))
    return rows, gains.repeat(1 + modes.any(axis=1))


def _waves(shape: Shape, modes: tuple[Shape, ...]) -> np.ndarray:
    places, rows = np.ix_(*(np.arange(n) / n - 0.5 for n in shape)), []
    for mode in modes:
        wave: np.ndarray = np.array(np.sqrt((1 + any(mode)) / math.prod(shape)))
        for k, x in zip(mode, places, strict=True):
            wave = wave * np.exp(2j * np.pi * k * x)
        rows += [wave.real, wave.imag][: 1 + any(mode)]
    found = np.reshape(rows, (len(rows), math.prod(shape)))
    found.flags.writeable = False
    return found


_kept_waves = lru_cache(maxsize=16)(_waves)
