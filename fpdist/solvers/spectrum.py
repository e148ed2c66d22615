"""The largest eigenvalues of DT, without those of its continuous symmetries.

For a gradient flow the linearised PDE is -A S with A positive and I - DT = a S, so by
Sylvester's law of inertia the eigenvalues of DT above 1 count the unstable modes. Where
DT = a C with a weight a >= 0, the symmetric sqrt(a) C sqrt(a) is used in its place.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from fpdist.errors import ConvergenceError, InputError
from fpdist.models.derivative import Weighted
from fpdist.models.equation import Equation
from fpdist.solvers import petsc
from fpdist.solvers.forms import StackedForm, SymmetricForm, dense
from fpdist.solvers.krylov_schur import Operator, largest
from fpdist.solvers.stability import NEUTRAL, Stability
from fpdist.solvers.systems import Differencing, jacobian
from fpdist.solvers.tracking import ROUGH, tracked

# A dense solve beats Krylov-Schur up to this many points (symmetric, general).
_DENSE = {True: 256, False: 96}
_AGREE = 1e-3  # two solvers' eigenvalues differ by less, even in a cluster


def spectrum(
    equation: Equation, u: np.ndarray, below: int = 4, exact_below: bool = True
) -> Stability:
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


def continued(equation: Equation, u: np.ndarray, near: np.ndarray, residual: float) -> Stability:
    """From the eigenvectors `near` of a state close by. Eigenvalues are good to a small share of
    their distance from 1, and eigenvectors to that `residual`."""
    return _spectrum(equation, u, 3, False, False, near, residual)


def _spectrum(
    equation: Equation,
    u: np.ndarray,
    below: int,
    exact_below: bool,
    as_told: bool,
    near: np.ndarray | None = None,
    residual: float = ROUGH,
) -> Stability:
    grid, image = equation.layout, equation.image(u)
    derivative = equation.linearize(u, image.copy())
    small = not as_told and not grid.split
    symmetric = isinstance(derivative, Weighted) and grid.min(derivative.weight) >= 0
    root: np.ndarray | float = 1.0
    removed = equation.symmetry_modes(u)
    found = None
    if isinstance(derivative, Weighted) and symmetric:
        form = (StackedForm if equation.components else SymmetricForm)(derivative)
        symmetric = derivative.symmetric
        root, apply = form.root, form.apply
        for row in removed:  # a slide is its own image under DT, which spares a division by a
            row[...] = derivative.convolution(row.reshape(u.shape)).ravel() * root
        removed = grid.orthonormal(removed)
        if small:
            found = form.on_modes(removed, below)
        if found is None and symmetric and near is not None and u.size > _DENSE[False]:
            seed = int(1e6 * form.root[0] / form.root.max()) % 997
            probe = form.apply_rows(_noise(u.size + 997)[None, seed : seed + u.size])[0]
            known = grid.orthonormal(np.concatenate([removed, form.masses]))
            found = tracked(form.apply_rows, near, known, probe, residual)
            below = below if found is None else len(found[0])
        if small and found is None and u.size <= _DENSE[True]:
            found = dense(form.matrix(), removed, symmetric)
    else:
        product = jacobian(equation, u, image, Differencing())

        def apply(v: np.ndarray, out: np.ndarray) -> None:
            product(v, out)
            np.subtract(v, out, out=out)

        if small and u.size <= _DENSE[False]:
            found = dense(_columns(apply, u.size), removed, False)
    if found is None:
        operator = Operator(equation, apply, symmetric, as_told)
        found = largest(operator, removed, 1 - NEUTRAL, below, exact_below)
    values, vectors = found
    order = np.argsort(-values.real, kind="stable")
    order = order[: np.count_nonzero(values.real >= 1 - NEUTRAL) + below]
    values, vectors = values[order], vectors[order]
    if np.iscomplexobj(vectors):  # a conjugate pair spans its real and imaginary parts
        vectors = np.where(values.imag[:, None] < 0, vectors.imag, vectors.real)
        vectors /= np.sqrt(grid.total((vectors * vectors).sum(axis=1)))[:, None]
    return Stability(values, vectors, root)


@lru_cache(maxsize=8)
def _noise(size: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, size)


def _columns(apply: Callable[[np.ndarray, np.ndarray], None], size: int) -> np.ndarray:
    rows = np.empty((size, size))
    for unit, row in zip(np.eye(size), rows, strict=True):
        apply(unit, row)
    return rows.T
