"""The fixed-point equation on the few modes that matter, solved from many starts at once.

T sees u only through W*u. With eigenfunctions B of the convolution and their gains g at the
uniform density, the exponent y . B of a state solves y = g <B>, whose Jacobian is I - g Cov(B).
Its roots are guesses: SNES confirms each on the grid.
"""

from functools import cached_property

import numpy as np

from fpdist.models.interaction import DriftDiffusion
from fpdist.space import lattice
from fpdist.space.convolution import Circular
from fpdist.space.layout import Shape
from fpdist.space.resolution import tail
from fpdist.states import grids
from fpdist.states.counting import Class

# The most modes kept, and the points along an axis that they are first looked for on, by dimension.
_MOST_MODES, _POINTS = {1: 48, 2: 48, 3: 40}, {1: 512, 2: 48, 3: 20}
_SLIGHT = 0.02  # a mode with less gain moves a root by less than Newton's method can mend
_ACTIVE = 0.5  # and one with more may make roots of its own
# The tail of the sharpest density on the grid. Aliases of the low modes are far smaller.
_TAIL = {1: 3e-3, 2: 5e-2, 3: 0.1}
_STEPS, _CONVERGED = 30, 1e-8
_CYCLE = 0.1  # two steps that cancel but for this share of the longest will go on doing so
_REGULAR = 1e-9  # added to the Jacobian, which sliding peaks make singular
_CACHED = 2**15  # entries of the Jacobians that are made at once
_TIE = 1e-6  # gains this close belong to one shell of modes
_NONE = 1e-12  # of the largest gain: rounding


class Reduced:
    """`left_out` is the largest gain among the modes that are not kept."""

    gains: np.ndarray
    rows: np.ndarray  # the eigenfunctions, with a mean square of 1
    modes: np.ndarray  # on the torus, their mode numbers
    reach: np.ndarray
    left_out: float

    def __init__(self, problem: DriftDiffusion, shape: Shape) -> None:
        """`shape` holds the modes that matter."""
        self.periodic, dim = problem.domain.wraps, problem.dim
        most = tuple(max(n, _POINTS[dim]) for n in shape)
        self._bind(problem.on(most if self.periodic else shape))
        if len(self.gains):
            centre = np.ravel_multi_index([n // 2 for n in self.grid.shape], self.grid.shape)
            signs = np.sign(self.gains * self.rows[:, centre].round(9))
            sharpest = self.fields((signs * self.reach)[None])
            found = tail(self.grid, sharpest[0].reshape(self.grid.shape))
            wanted = found.enough(_TAIL[dim])
            if self.periodic:
                wanted = tuple(map(max, wanted, grids.carrying(np.abs(self.modes).max(axis=0) + 1)))
            if self.periodic and not problem.symmetry.shifts:
                wanted = tuple(map(max, wanted, shape))
            left_out = self.left_out
            self._bind(problem.on(wanted if self.periodic else most), len(self.gains))
            self.left_out = max(left_out, self.left_out)
        self._tables: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self.active = int((self.gains > _ACTIVE).sum())

    def _bind(self, problem: DriftDiffusion, count: int | None = None) -> None:
        self.problem, self.grid = problem, (grid := problem.grid)
        self.density = problem.mass / grid.volume
        self.thermal = problem.law.thermal(self.density)
        self.offset = problem.drift_potential(grid.full(self.density)).ravel()
        scale, convolution = -problem.kappa * self.density / self.thermal, problem.convolution
        if isinstance(convolution, Circular):
            modes, values = (np.repeat(a, 2, axis=0) for a in convolution.waves)
            values = values * modes.any(axis=1)
        else:
            rows, values = problem.kept((convolution, "modes"), lambda: _eigenfunctions(problem))
        gains = scale * values
        worth = np.maximum(gains, -gains / 2)
        order = np.argsort(-worth, kind="stable")
        edge = np.r_[worth[order], 0][min(len(order), count or _MOST_MODES[grid.dim])]
        kept = order[worth[order] > max(_SLIGHT, edge * (1 + _TIE))]
        rest = np.abs(gains[order[len(kept) :]]).max(initial=0)
        self.gains, self.left_out = gains[kept], rest * (rest > _NONE * worth.max(initial=0))
        if isinstance(convolution, Circular):  # a cosine and then a sine for each mode
            self.modes, self.sines = modes[kept], kept % 2 == 1
            self.rows = np.sqrt(2) * self._waves(self.modes, self.sines)
        else:
            self.rows = rows[kept]
        # No root lies beyond this. Repulsion keeps its own modes small.
        self.reach = np.abs(self.rows).max(axis=1, initial=0) * np.abs(np.maximum(self.gains, -3))

    def _waves(self, modes: np.ndarray, sines: np.ndarray) -> np.ndarray:
        grid = self.grid
        places = np.stack(np.broadcast_arrays(*grid.points)).reshape(grid.dim, -1)
        return np.cos(2 * np.pi * modes / grid.lengths @ places - np.pi / 2 * sines[:, None])

    def _table(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fields, then their negatives, and which of those add up to each product of two rows."""
        size = int(free.sum())
        if not self.periodic:
            rows, upper = self.rows[free].astype(np.float32), np.triu_indices(size)
            places = np.zeros((size, size), int)
            places[upper] = places.T[upper] = np.arange(len(upper[0]))
            return rows[upper[0]] * rows[upper[1]], places[None]
        # A product of two waves is the sum of two, and these are far fewer than the products.
        own = np.c_[self.modes, self.sines][free]
        pairs = np.array([own[:, None] + own, own[:, None] - own]).reshape(-1, own.shape[1])
        leading = pairs[np.arange(len(pairs)), (pairs != 0).argmax(axis=1)]
        pairs[leading < 0] *= -1
        negative, pairs[:, -1] = np.divmod(pairs[:, -1] % 4, 2)
        bound = np.abs(pairs).max(initial=0)
        codes = (pairs + bound) @ (2 * bound + 1) ** np.arange(own.shape[1])
        _, first, places = np.unique(codes, return_index=True, return_inverse=True)
        table = self._waves(pairs[first, :-1], pairs[first, -1]).astype(np.float32)
        return table, (places + len(table) * negative).reshape(2, size, size)

    def fields(self, y: np.ndarray) -> np.ndarray:
        """The density of each row of y, flat."""
        return self._densities(y, self.rows)

    def _densities(self, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
        drift = (-self.thermal * y) @ rows
        drift += self.offset
        return self.problem.law.gibbs_rows(drift, self.density)

    def exponents(self, u: np.ndarray) -> np.ndarray:
        """The y that flat densities give."""
        return u @ self.rows.T * (self.gains / (self.density * self.grid.size))

    def within(self, kind: Class | None) -> np.ndarray:
        """Which modes a class of states has."""
        if kind is None or not self.problem.symmetry.shifts:
            return np.ones(len(self.gains), bool)
        return lattice.holds(kind[0], self.modes) & ~(self.sines & kind[1])

    def starts(self, random: np.random.Generator, count: int, free: np.ndarray) -> np.ndarray:
        """Of any size, and with some modes 0, so that repeating and faint states are met."""
        y = random.uniform(-1, 1, (count, len(free))) * self.reach * random.random((count, 1))
        kept = random.random(y.shape) < random.uniform(0.15, 1.2, (count, 1))
        if self.periodic:
            kept[:, 1::2] = kept[:, ::2]
        y *= kept & free
        # No density has all its coefficients large, as one with many modes would need.
        tame = np.arange(count) % 2 == 0 if free.sum() <= 12 else np.arange(count) % 8 > 0
        y[tame] = self.exponents(self.fields(y[tame])) * free
        return y

    def roots(self, starts: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Those that Newton's method reaches in the modes `free`, in the order of their starts."""
        rows, gains = self.rows[free], self.gains[free]
        if (key := free.tobytes()) not in self._tables:
            self._tables[key] = self._table(free)
        table, terms = self._tables[key]
        law, unit = self.problem.law, self.density * self.grid.size
        per_weight = self.thermal / (self.problem.sigma * unit)
        sliding = self.problem.symmetry.shifts and self.sines[free].any()
        longest = max(1, 0.1 * gains.max(initial=0))
        y, alive = starts[:, free], np.arange(len(starts))
        last = np.zeros(y.shape)
        found, modes = np.full(y.shape, np.nan), self.modes[free] if sliding else np.zeros((0, 0))
        for _ in range(_STEPS):
            u = self._densities(y, rows)
            residual = y - gains / unit * (moments := u.dot(rows.T))
            shifts = _translations(y, modes)
            for t in shifts:  # the grid pulls faintly along these
                residual -= t * _dots(t, residual)
            error = np.abs(residual).max(axis=1, initial=0)
            if not (going := (error > _CONVERGED * longest) & (error < np.inf)).all():
                done = error <= _CONVERGED * longest
                found[alive[done]] = y[done]
                y, u, alive, residual, moments = (
                    a[going] for a in (y, u, alive, residual, moments)
                )
                last, shifts = last[going], [t[going] for t in shifts]
            if not len(y):
                break
            weight = law.weight(u)
            sides = np.empty((2, len(y), 1 + len(shifts), len(gains)))
            means = (moments if weight is u else weight.dot(rows.T)) * np.sqrt(per_weight)
            sides[:, :, 0] = means / np.sqrt(weight.dot(np.ones(self.grid.size)))[:, None]
            for i, t in enumerate(shifts, 1):
                sides[0, :, i], sides[1, :, i] = t / gains, t
            # Only steps rest on these, so single precision will do, short of its underflow.
            single = np.multiply(weight, per_weight, out=np.empty(u.shape, np.float32))
            single += _NONE
            sums = single.dot(table.T)
            sums = np.concatenate([-sums, sums], axis=1, dtype=float)
            step = _steps(sums, terms, sides[0].swapaxes(1, 2), sides[1], gains, residual)
            step /= np.maximum(1, excess := np.abs(step).max(axis=1) / longest)[:, None]
            cycles = (excess > 1) & (np.abs(step + last).max(axis=1) < _CYCLE * longest)
            y, last = y - step, step
            if cycles.any():
                y, last, alive = y[~cycles], last[~cycles], alive[~cycles]
        found = found[~np.isnan(found).any(axis=1)]
        roots = np.zeros((len(found), len(free)))
        roots[:, free] = found
        return roots

    def marks(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each root: numbers that its sliding family shares, and ones that only copies do."""
        u = self.fields(y) / self.density
        square = (u - 1) ** 2
        family = [square.mean(axis=1), (square * u).mean(axis=1), y * y @ (1 / np.abs(self.gains))]
        own = np.sqrt(y * y @ self._tags.T) if self.problem.symmetry.shifts else y
        return np.sqrt(family).T, own

    @cached_property
    def _tags(self) -> np.ndarray:
        return lattice.tags(self.modes, self.problem.symmetry.group)


def _steps(
    sums: np.ndarray,
    terms: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    gains: np.ndarray,
    residuals: np.ndarray,
) -> np.ndarray:
    """Each Jacobian is I + gains (left @ right + the `terms` of its `sums`)."""
    steps, size = residuals / gains, len(gains)
    for first in range(0, len(steps), count := 1 + _CACHED // size**2):
        some = slice(first, first + count)
        matrix = left[some] @ right[some] if left.shape[2] > 1 else left[some] * right[some]
        for term in terms:
            matrix += sums[some].take(term, axis=1)
        matrix.reshape(len(matrix), -1)[:, :: size + 1] += (1 + _REGULAR) / gains
        steps[some] = np.linalg.solve(matrix, steps[some, :, None])[:, :, 0]
    return steps


def _translations(y: np.ndarray, modes: np.ndarray) -> list[np.ndarray]:
    """For each axis, rows along which shifts move y: orthonormal, or 0."""
    found: list[np.ndarray] = []
    for k in modes.T:
        t = np.empty(y.shape)
        t[:, ::2], t[:, 1::2] = y[:, 1::2] * k[::2], y[:, ::2] * -k[1::2]
        for other in found:
            t -= other * _dots(other, t)
        size = np.sqrt(_dots(t, t))
        found.append(t * ((size > 1e3 * _CONVERGED) / np.maximum(size, _CONVERGED)))
    return found


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of each row with its partner, as a column."""
    return (a * b).dot(np.ones((a.shape[1], 1)))


def _eigenfunctions(problem: DriftDiffusion) -> tuple[np.ndarray, np.ndarray]:
    """The leading ones of the convolution on fields without mass, by subspace iteration."""
    grid = problem.grid

    def applied(rows: np.ndarray) -> np.ndarray:
        images = problem.convolution.of_rows(rows)
        return images - images.mean(axis=1, keepdims=True)

    count = min(grid.size - 1, _MOST_MODES[grid.dim] + 16)
    images = np.random.default_rng(0).normal(size=(count, grid.size))
    for _ in range(3):
        rows = np.linalg.qr(np.r_[np.ones((1, grid.size)), images].T)[0].T[1:]
        images = applied(rows)
    values, turn = np.linalg.eigh(rows @ images.T)
    return turn.T @ rows * np.sqrt(grid.size), values
