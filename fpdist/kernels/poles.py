"""The integral of a function round a pole at the origin, from shells of halving size.

With powers and logarithms times smooth factors, the shells' integrals are a sum of geometric
sequences, whose limit Wynn's epsilon algorithm finds exactly.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from numpy.polynomial import legendre

from fpdist.errors import InputError

Function = Callable[[Sequence[np.ndarray]], np.ndarray]

ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, ORDER - 1))
_SHELLS, _LAST = 56, 24  # in all, and those that the limit is taken from
# On a shell a power is this close to a polynomial. Rounding, as in 1 - cos(x), spoils _RUN or more.
_SMOOTH, _RUN = 1e-7, 4
_SHRINKS = 1 - 1e-5  # shells that shrink less have no sum
_SETTLED = 1e-8  # of the integral of |f|: a worse limit is refused
_NEGLIGIBLE = 1e-17  # of the integral of |f|: so small a shell changes no digit of it
_NEAR, _NEARER, _GROWS = 1e-30, 1e-60, 1e-6  # of a side; and what a bounded f gains between them


def has_pole(f: Function, sides: Sequence[float]) -> bool:
    """Whether f is unbounded at the origin, or has no value there."""
    shares = np.array([0, _NEARER, _NEAR, 0.3])
    at, nearer, near, far = np.abs(f([side * shares for side in sides]))
    return not np.isfinite(at + nearer + near) or nearer - near > _GROWS * (near + far)


def series_remainder(terms: np.ndarray) -> tuple[float, float]:
    """What a series adds beyond the `terms` given, and the error of that."""
    # The columns of Wynn's table, which starts from the partial sums less the last of them.
    older = np.zeros(len(terms) + 1)
    column = -np.r_[np.cumsum(terms[:0:-1])[::-1], 0]
    remainder, error = 0.0, abs(terms[-1]) + abs(terms[-2])
    with np.errstate(all="ignore"):
        while len(column) >= 5:
            for _ in range(2):
                older, column = column, older[1 : len(column)] + 1 / np.diff(column)
            steps = np.abs(np.diff(column))
            errors = np.nan_to_num(steps[1:] + steps[:-1], nan=np.inf)
            if errors.min() < error:
                remainder, error = column[errors.argmin() + 1], errors.min()
    return float(remainder), float(error)


def finite_rows(values: np.ndarray) -> int:
    """The number of rows before the first that holds a value that is not finite."""
    finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)
    return int(np.r_[finite, False].argmin())


class Shells:
    """f on the box from 0 to `sides`, and on those of half the size, a quarter, and so on.

    `weighted[m]` is f times Gauss's weights on shell m, at `nodes` times the sides of box m.
    `sizes[m]` is the integral of |f| over that shell, and `rough[m]` says that f is no polynomial
    there. `inside[m]` is the integral over box m, and `depth` shells are free of rounding.
    Raises InputError if the integral does not exist, or cannot be found.
    """

    nodes = np.r_[1 + NODES, 3 + NODES] / 4

    def __init__(self, f: Function, sides: Sequence[float], label: str) -> None:
        dim = len(sides)
        scales, *lines = np.ix_(0.5 ** np.arange(_SHELLS), *[self.nodes] * dim)
        samples = np.array(f([a * scales * t for a, t in zip(sides, lines, strict=True)]))
        samples[(slice(None), *[slice(ORDER)] * dim)] = 0  # a shell is a box without the next
        count = finite_rows(samples)
        samples, axes = samples[:count], tuple(range(1, dim + 1))
        weights = reduce(np.multiply, np.ix_(*[np.tile(WEIGHTS, 2) / 4] * dim))
        self.weighted = samples * weights * (scales[:count] ** dim * abs(np.prod(sides)))
        sums, self.sizes = self.weighted.sum(axes), np.abs(self.weighted).sum(axes)
        last = []  # the size of the last Legendre coefficients along each axis, by shell
        for axis in axes:
            rows = np.moveaxis(samples, axis, -1).reshape(count, -1, ORDER)
            last.append(np.abs(rows @ TO_LEGENDRE[-2:].T).max(axis=(1, 2)))
        self.rough = np.max(last, axis=0) > _SMOOTH * np.abs(samples).max(axes)
        self.depth, rest = self._beyond(sums, label)
        shells = np.r_[sums[: self.depth], rest]
        trusted = np.cumsum(shells[::-1])[::-1]
        self.inside = np.r_[trusted, rest - np.cumsum(sums[self.depth :])]

    def _beyond(self, sums: np.ndarray, label: str) -> tuple[int, float]:
        """How many shells to trust, and the integral within the last of them."""
        sizes = self.sizes
        end = depth = int(np.flatnonzero(sizes).max(initial=0)) + 1
        noisy = self.rough[max(0, end - _RUN) : end].sum() >= _RUN - 1
        if sizes[end - 1] <= _NEGLIGIBLE * sizes.sum() or (end < len(sizes) and not noisy):
            return len(sizes), 0.0
        while noisy and depth > 2 * _RUN and self.rough[depth - 2 : depth].any():
            depth -= 1
        explodes = sizes[end - 1] > 4 * sizes[max(0, end - 2 * _RUN)]
        if explodes or sizes[depth - 1] >= _SHRINKS * sizes[depth - 2]:
            raise InputError(
                f"{label} is too singular at the origin: its integral does not converge there, "
                "so every density would have an infinite energy. It may grow like log(r), or "
                "like r^-s with s below the dimension."
            )
        rest, error = series_remainder(sums[:depth][-_LAST:])
        if not error <= _SETTLED * (sizes[:depth].sum() + abs(rest)):
            raise InputError(
                f"{label} cannot be integrated at the origin, where it is not r^-s or log(r) times "
                "a smooth function, or is lost to rounding: write 2*sin(x/2)^2 for 1 - cos(x)."
            )
        return depth, rest
