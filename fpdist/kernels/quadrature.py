"""Integrals of a function with kinks and jumps against many waves at once.

The interval is cut into equal panels, so short that every wave is a polynomial on each. The
function enters through weights: its integrals against the Lagrange polynomials of each panel's
Gauss-Lobatto nodes. Where it is not smooth those integrals come from bisection, so the place of
a kink need not be known. Equal panels then make the sum over them an FFT.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from fpdist.errors import InputError

ORDER = 16
# The last Legendre coefficients of a smooth piece, relative to the function's size.
_SMOOTH = 1e-13
# After this many bisections a piece is as narrow as rounding allows.
_DEPTH = 42
# More unsmooth pieces than this are rounding noise, which bisection does not cure.
_MOST_PIECES = 20_000
# A function that grows by this factor under bisection has a pole.
_POLE = 1e5


@cache
def _rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on [-1, 1], and the matrix from values to Legendre coefficients."""
    last = legendre.Legendre.basis(ORDER - 1)
    slope = last.deriv()
    inner = slope.roots().real
    inner -= slope(inner) / slope.deriv()(inner)
    nodes = np.concatenate([[-1.0], inner, [1.0]])
    weights = 2 / (ORDER * (ORDER - 1) * last(nodes) ** 2)
    return nodes, weights, np.linalg.inv(legendre.legvander(nodes, ORDER - 1))


def panel_weights(
    f: Callable[[np.ndarray], np.ndarray], start: float, stop: float, panels: int, label: str
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes x and weights w, one row a panel: sum(w g(x)) is the integral of f g for smooth g."""
    nodes, weights, to_legendre = _rule()
    half = (stop - start) / (2 * panels)
    centres = (start + stop) / 2 + half * (2 * np.arange(panels) + 1 - panels)
    x = centres[:, None] + half * nodes
    values = f(x)
    size = np.abs(values).max()

    def rough(samples: np.ndarray, width: float) -> np.ndarray:
        return width * np.abs(samples @ to_legendre[-3:].T).max(axis=1) > _SMOOTH * size

    result = half * weights * values
    owner = np.flatnonzero(rough(values, 1))
    result[owner] = 0
    middle, width = np.zeros(len(owner)), 1.0
    for depth in range(_DEPTH + 1):
        if not len(owner):
            break
        width /= 2
        owner, middle = np.tile(owner, 2), np.concatenate([middle - width, middle + width])
        local = middle[:, None] + width * nodes
        where = centres[owner, None] + half * local
        samples = f(where)
        if np.abs(samples).max() > _POLE * size:
            pole = where.flat[np.abs(samples).argmax()]
            raise InputError(f"{label} is not finite near {pole:.6g}. Soften the singularity.")
        again = rough(samples, width**0.25) & (depth < _DEPTH) & (len(owner) < _MOST_PIECES)
        done = ~again
        if done.any():
            basis = legendre.legvander(local[done], ORDER - 1)
            moments = np.einsum("pn,pnj->pj", half * width * weights * samples[done], basis)
            np.add.at(result, owner[done], moments @ to_legendre)
        owner, middle = owner[again], middle[again]
    return x, result


def fourier_integrals(
    f: Callable[[np.ndarray], np.ndarray], period: float, top: int, label: str
) -> tuple[np.ndarray, float]:
    """The integrals of f(x) exp(-2 pi i k x / period) over the centred period for k = 0 .. top,
    and the integral of |f|."""
    panels = 2 * top
    _, weights = panel_weights(f, -period / 2, period / 2, panels, label)
    k = np.arange(top + 1)
    integrals = np.zeros(top + 1, complex)
    for node, column in zip(_rule()[0], weights.T, strict=True):
        integrals += np.fft.rfft(column) * np.exp(-1j * np.pi * (1 + node) / panels * k)
    integrals[1::2] *= -1
    return integrals, float(np.abs(weights).sum())
