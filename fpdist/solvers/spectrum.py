"""The largest eigenvalues of DT, without those of its continuous symmetries.

For a gradient flow the linearised PDE is -A S with A positive and I - DT = a S, so by
Sylvester's law of inertia the eigenvalues of DT above 1 count the unstable modes. Where
DT = a C with a weight a >= 0, the symmetric sqrt(a) C sqrt(a) is used in its place.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpdist.errors import ConvergenceError, InputError
from fpdist.models.derivative import Weighted
from fpdist.models.equation import Equation
from fpdist.solvers import petsc
from fpdist.solvers.krylov_schur import Operator, largest, scattered
from fpdist.solvers.systems import Differencing, jacobian
from fpdist.solvers.tracking import tracked
from fpdist.space.convolution import Circular
from fpdist.space.grid import Grid

# An eigenvalue this close to 1 is neutral.
NEUTRAL = 1e-6
# A dense solve beats Krylov-Schur up to this many points (symmetric, general),
_DENSE = {True: 256, False: 96}
# and on the kernel's own modes up to this many of them, and this many values in all.
_FEW_MODES, _FEW_VALUES = 96, 2**23
_UNIFORM = 1e-9  # a weight that varies less moves no eigenvalue by more
_SHARP = 1e-3  # of a residual: then a count of modes in the unstable space is near a whole number
_AGREE = 1e-3  # two solvers' eigenvalues differ by less, even in a cluster


@dataclass
class Spectrum:
    """Every eigenvalue from 1 - NEUTRAL up and a few below, by falling real part.

    The rows of `vectors` have unit length; times `root` they are eigenvectors of DT.
    """

    values: np.ndarray
    vectors: np.ndarray
    root: np.ndarray | float
    real: np.ndarray  # which eigenvalues are real
    noise: Any = 0.0  # the grid's error in all or in each, if it widens the neutral band

    @property
    def near_one(self) -> np.ndarray:
        return np.abs(self.values - 1) <= np.maximum(NEUTRAL, self.noise)

    @property
    def morse_index(self) -> int:
        return int((self.values > 1 + np.maximum(NEUTRAL, self.noise)).sum())

    @property
    def neutral(self) -> int:
        return int(self.near_one.sum())

    def directions(self, which: np.ndarray | slice) -> np.ndarray:
        return self.vectors[which] * self.root


def spectrum(
    equation: Equation, u: np.ndarray, below: int = 4, exact_below: bool = True
) -> Spectrum:
    """`below` eigenvalues under 1 are wanted; with `exact_below` no copy of them may be missed."""
    found = _spectrum(equation, u, below, exact_below, as_told=False)
    if not (exact_below and (options := petsc.eigensolver_options())):
        return found
    # The user's solver runs for the states that are listed. It may seek other eigenvalues.
    with suppress(ConvergenceError):
        told = _spectrum(equation, u, below, exact_below, as_told=True)
        count = min(len(found.values), len(told.values))
        gaps = np.maximum(found.values[:count], 0) - np.maximum(told.values[:count], 0)
        counts = [(s.morse_index, s.neutral) for s in (found, told)]
        if counts[0] == counts[1] and np.abs(gaps).max(initial=0) < _AGREE:
            return told
    raise InputError(
        f"with the options {options}, SLEPc does not find the largest eigenvalues of DT, which the "
        "Morse index counts. Leave them out."
    )


def continued(equation: Equation, u: np.ndarray, near: np.ndarray, sharply: bool) -> Spectrum:
    """From the eigenvectors `near` of a state close by. Eigenvalues are good to a small share of
    their distance from 1, and with `sharply` the eigenvectors are good too."""
    return _spectrum(equation, u, 3, False, False, near, sharply)


def _spectrum(
    equation: Equation,
    u: np.ndarray,
    below: int,
    exact_below: bool,
    as_told: bool,
    near: np.ndarray | None = None,
    sharply: bool = False,
) -> Spectrum:
    grid, image = equation.layout, equation.image(u)
    derivative = equation.linearize(u, image.copy())
    small = not as_told and not grid.split
    symmetric = isinstance(derivative, Weighted) and grid.min(derivative.weight) >= 0
    root: np.ndarray | float = 1.0
    removed = equation.slides(u)
    found = None
    if isinstance(derivative, Weighted) and symmetric:
        form = _SymmetricForm(derivative)
        root, apply = form.root, form.apply
        for row in removed:  # a slide is its own image under DT, which spares a division by a
            row[...] = derivative.convolution(row.reshape(u.shape)).ravel() * root
        removed = grid.orthonormal(removed)
        if small:
            found = form.on_modes(removed, below)
        if found is None and near is not None and grid.size > _DENSE[False]:
            probe = form.apply_rows(
                scattered(equation, int(1e6 * form.root[0] / form.root.max()) % 997).reshape(1, -1)
            )[0]
            found = tracked(form.apply_rows, near, removed, probe, *[_SHARP] * sharply)
            below = below if found is None else len(found[0])
        if small and found is None and grid.size <= _DENSE[True]:
            found = _dense(form.matrix(), removed, True)
    else:
        product = jacobian(equation, u, image, Differencing())

        def apply(v: np.ndarray, out: np.ndarray) -> None:
            product(v, out)
            np.subtract(v, out, out=out)

        if small and u.size <= _DENSE[False]:
            found = _dense(_columns(apply, u.size), removed, False)
    if found is None:
        operator = Operator(equation, apply, symmetric, as_told)
        found = largest(operator, removed, 1 - NEUTRAL, below, exact_below)
    values, vectors = found
    order = np.argsort(-values.real, kind="stable")
    order = order[: int((values.real >= 1 - NEUTRAL).sum()) + below]
    values, vectors = values[order], vectors[order]
    if np.iscomplexobj(vectors):  # a conjugate pair spans its real and imaginary parts
        vectors = np.where(values.imag[:, None] < 0, vectors.imag, vectors.real)
        vectors /= np.sqrt(grid.total((vectors * vectors).sum(axis=1)))[:, None]
    return Spectrum(values.real, vectors, root, np.abs(values.imag) <= NEUTRAL)


def _columns(apply: Callable[[np.ndarray, np.ndarray], None], size: int) -> np.ndarray:
    rows = np.empty((size, size))
    for unit, row in zip(np.eye(size), rows, strict=True):
        apply(unit, row)
    return rows.T


def _dense(
    matrix: np.ndarray, removed: np.ndarray, symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and, as rows, eigenvectors on the complement of the rows `removed`."""
    matrix = matrix - removed.T @ (removed @ matrix)
    matrix -= (matrix @ removed.T) @ removed
    values, vectors = np.linalg.eigh(matrix) if symmetric else np.linalg.eig(matrix)
    return values, vectors.T


class _SymmetricForm:
    """scale P sqrt(a) C sqrt(a) P, where P takes out sqrt(a) if the map keeps the mass."""

    def __init__(self, derivative: Weighted) -> None:
        self.grid, self.scale = derivative.grid, derivative.scale
        self.convolution, self.keeps_mass = derivative.convolution, derivative.keeps_mass
        self.root = np.sqrt(derivative.weight).ravel()
        size = np.sqrt(self.grid.total(self.root @ self.root))
        self.unit = self.root / size if self.keeps_mass and size else 0 * self.root

    def apply(self, v: np.ndarray, out: np.ndarray) -> None:
        grid = self.grid
        np.multiply(self.unit, -grid.total(self.unit @ v), out=out)
        out += v
        out *= self.root
        np.multiply(self.convolution(out.reshape(grid.local_shape)).ravel(), self.root, out=out)
        out -= grid.total(self.unit @ out) * self.unit
        out *= self.scale

    def apply_rows(self, rows: np.ndarray) -> np.ndarray:
        """On a whole grid."""
        rows = (rows - np.outer(rows @ self.unit, self.unit)) * self.root
        rows = self.convolution.of_rows(rows) * (self.scale * self.root)
        return rows - np.outer(rows @ self.unit, self.unit)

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
        uniform = np.ptp(self.root) <= _UNIFORM * self.root.max()
        band = 2 * np.array(self.convolution.band)
        if not uniform and ((band >= grid.shape).any() or np.prod(band + 1) > _FEW_MODES**2):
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
            waves *= self.root
            waves -= np.outer(waves @ self.unit, self.unit)
            basis, triangle = np.linalg.qr(waves.T)
            values, vectors = _dense(triangle * gains @ triangle.T, removed @ basis, True)
            vectors = vectors @ basis.T
        if uniform and len(keep) < len(modes) - 1:
            return values, vectors
        # All other directions have the eigenvalue 0.
        return np.r_[values, np.zeros(below)], np.r_[vectors, np.zeros((below, grid.size))]


def _plane_waves(grid: Grid, modes: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cosine and the sine of each mode as rows of unit length, each with its mode's gain."""
    rows, repeated = [], []
    for mode, gain in zip(modes, gains, strict=True):
        wave: np.ndarray = np.array(np.sqrt((2 if mode.any() else 1) / grid.size))
        for k, x, length in zip(mode, grid.points, grid.lengths, strict=True):
            wave = wave * np.exp(2j * np.pi * k / length * x)
        parts = [wave.real, wave.imag] if mode.any() else [wave.real]
        rows += [part.ravel() for part in parts]
        repeated += [gain] * len(parts)
    return np.array(rows).reshape(len(rows), grid.size), np.array(repeated)
