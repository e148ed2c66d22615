"""Means under the density exp(phi), phi = sum of Re(conj(b) exp(i k theta)) (Section 2)."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb, fmpq

from fpdist.proofs.balls import NotProved, above, inflated, plus_minus, total
from fpdist.proofs.waves import Wave

_WIDTHS = np.geomspace(1e-4, 80, 300)  # of the strips that are tried; each gives a true bound
_AT_ONCE, _MOST_POINTS = 2**15, 2**25


@dataclass
class Decay:
    """Estimate 1 along one axis. `sizes` bound |b|, and `numbers` are the waves' entries there."""

    numbers: Sequence[int]
    sizes: Sequence[arb]

    def _excess(self) -> np.ndarray:
        """Roughly the E of the estimate, for each width of the strip."""
        sizes = np.array([above(size) for size in self.sizes])
        angles = np.outer(_WIDTHS, np.abs(np.array(self.numbers, float)))
        with np.errstate(all="ignore"):
            return (np.cosh(angles) - 1) @ sizes

    def beyond(self, first: int, step: int) -> arb:
        """A bound on the sum of |c_q| / c_0 over |q| = first, first + step, first + 2 step..."""
        rho = arb(float(_WIDTHS[np.argmin(self._excess() - _WIDTHS * first)]))
        pairs = zip(self.numbers, self.sizes, strict=True)
        excess = total(size * ((rho * k).cosh() - 1) for k, size in pairs)
        return 2 * (excess - rho * first).exp() / -(-rho * step).expm1()

    def first_below(self, level: float) -> int:
        """Roughly where that sum falls below `level`."""
        first = ((self._excess() + np.log(2 / level / -np.expm1(-_WIDTHS))) / _WIDTHS).min()
        return math.ceil(first if first < _MOST_POINTS else _MOST_POINTS)


def decays(waves: Sequence[Wave], sizes: Sequence[arb], dim: int) -> list[Decay]:
    """The decay along each axis, for these waves with those bounds on |b|."""
    return [Decay([k[axis] for k in waves], sizes) for axis in range(dim)]


def rule_error(along: Sequence[Decay], shape: Sequence[int], tops: Sequence[int]) -> arb:
    """Estimate 2, for the waves up to `tops`: the rule's error, over the mean of exp(phi)."""
    errors = (decay.beyond(n - top, n) for decay, n, top in zip(along, shape, tops, strict=True))
    return math.prod((1 + error for error in errors), start=arb(1)) - 1


def root_of_unity(numerator: int, denominator: int) -> acb:
    """exp(2 pi i numerator / denominator)."""
    return acb(*arb.sin_cos_pi_fmpq(fmpq(2 * numerator, denominator))[::-1])


def means(
    waves: Sequence[Wave],
    b: Sequence[acb],
    wanted: Iterable[Wave],
    dim: int,
    level: float,
    shape: Sequence[int] | None = None,
) -> tuple[arb, dict[Wave, acb]]:
    """Balls round the log of the mean of exp(phi), and round <exp(i q theta)> for `wanted` q.

    The rule has `shape` points, or as many as make its error about `level`."""
    flat = (0,) * dim
    wanted = {flat, *wanted}
    tops = [max(abs(q[axis]) for q in wanted) for axis in range(dim)]
    along = decays(waves, [abs(z) for z in b], dim)
    shape = shape or [d.first_below(level) + top for d, top in zip(along, tops, strict=True)]
    if math.prod(shape) >= _MOST_POINTS:
        raise NotProved(f"its integrals would take more than {_MOST_POINTS} points")
    error = rule_error(along, shape, tops)
    sums = _sums({flat: acb(0)} | dict(zip(waves, b, strict=True)), wanted, shape)
    mean = sums[flat].real
    log_mean = (mean / math.prod(shape) / (1 + plus_minus(error))).log()
    return log_mean, {q: inflated(sums[q] / mean, 2 * error) for q in wanted}


def _sums(b: dict[Wave, acb], wanted: set[Wave], shape: Sequence[int]) -> dict[Wave, acb]:
    """The sums of exp(phi + i q theta) over the grid, by axes and a few planes at a time."""
    given, asked = _entries_by_axis(b), _entries_by_axis(wanted)
    roots = [[root_of_unity(j, n) for j in range(n)] for n in shape]

    def table(axis: int, rows: Iterable[int], columns: Sequence[int]) -> acb_mat:
        """exp(i k theta) along an axis: of rows and columns, one is points and one waves."""
        return acb_mat([[roots[axis][r * c % shape[axis]] for c in columns] for r in rows])

    later = range(1, len(shape))
    to_points = [table(a, given[a], range(shape[a])) for a in later]
    to_waves = [table(a, range(shape[a]), asked[a]) for a in later]
    factors = [b.get(k, acb(0)).conjugate() for k in _all(given)]
    sums = [acb(0)] * len(_all(asked))
    planes = max(1, _AT_ONCE // math.prod(shape[1:]))
    for start in range(0, shape[0], planes):
        points = range(shape[0])[start : start + planes]
        phi = _transformed(factors, [table(0, given[0], points), *to_points])
        density = [z.real.exp() for z in phi]
        part = _transformed(density, [table(0, points, asked[0]), *to_waves])
        sums = [x + y for x, y in zip(sums, part, strict=True)]
    return dict(zip(_all(asked), sums, strict=True))


def _entries_by_axis(waves: Iterable[Wave]) -> list[list[int]]:
    return [sorted(set(entries)) for entries in zip(*waves, strict=True)]


def _all(axes: list[list[int]]) -> list[Wave]:
    """The waves with every choice of an entry along each axis."""
    return list(itertools.product(*axes))


def _transformed(values: Sequence[arb | acb], tables: Sequence[acb_mat]) -> list[acb]:
    """An array, flat in C's order, with each axis multiplied by its table."""
    for table in reversed(tables):
        rows = acb_mat(len(values) // table.nrows(), table.nrows(), values)
        values = (rows * table).transpose().entries()  # the axis that is done comes first
    return list(values)
