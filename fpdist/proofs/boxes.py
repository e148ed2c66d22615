"""In 1D: cut from many boxes at once what holds no state. This alone is not done in balls: it is
in doubles, with the bound on rounding of Section 7."""

from typing import Any

import numpy as np
from flint import arb

from fpdist.proofs.balls import EXP_ERROR, UNIT, NotProved, above, greatest, total
from fpdist.proofs.integrals import decays, rule_error, turn
from fpdist.proofs.system import System, paired

PAD = 2.0**-49  # covers the rounding of a few operations on coordinates, which are at most 1
_RULE = 1e-13  # the error that the rule is chosen for
_STEEPEST, _DEEPEST = 100.0, -300.0  # of F, and of an exponent: nothing overflows or underflows
_MOST_NODES = 2**14
_NOISE = 0.2  # the weight of the remainder in the choice of rows, found by trial


class Sieve:
    """A node is a species and a point of its rule."""

    def __init__(self, system: System) -> None:
        pairs = zip(system.row_sums, paired(system.field), strict=True)
        sizes = [gains + abs(v) for gains, v in pairs]  # of any b
        top = max(k for (k,) in system.waves)
        along = [
            decays([system.waves[t] for t in terms], [sizes[t] for t in terms], 1)
            for terms in system.of_species
        ]
        n = top + max(decay.first_below(_RULE) for [decay] in along)
        if n * system.count > _MOST_NODES:
            raise NotProved("the interaction is too strong for the rule of the splitting")
        self.size = size = 2 * len(system.terms)
        self.species = np.repeat([i for i, _ in system.terms], 2)
        self.own = (self.species == np.arange(system.count)[:, None]) * 1.0  # species, coordinate
        waves = np.array([[complex(turn(k * j, n)) for (k,) in system.waves] for j in range(n)])
        self.waves = (waves.view(float) * self.own[:, None]).reshape(-1, size)  # node, coordinate
        self.products = (self.waves[:, :, None] * self.waves[:, None]).reshape(-1, size * size)
        self.gains = np.array(system.gains.tolist(), float)
        self.bends = np.abs(self.gains - np.diag(np.minimum(self.gains.diagonal(), 0)))
        self.felt = self.waves @ self.gains
        self.field = self.waves @ np.array(system.field.entries(), float)
        height = greatest(total(2 * sizes[t] for t in terms) for terms in system.of_species)
        self.rule = above(4 * greatest(rule_error(decay, [n], [top]) for decay in along))
        self.weights_error = above(arb(UNIT) * (2 * size + 16) * (height + 1) + EXP_ERROR)
        self.rounding = 16 * (UNIT * (n * system.count + 3 * size + 32) + EXP_ERROR)
        if not self.weights_error < 1e-6:
            raise NotProved("the interaction is too strong for doubles")

    def narrowed(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Estimate 8. The parts that may hold a state, empty ones with a low end above the high;
        and for each coordinate, how much a unit of its width adds to the remainder."""
        low, high = boxes[:, 0], boxes[:, 1]
        c, h = (low + high) / 2, (high - low) / 2 + PAD
        count, species = len(c), len(self.own)

        phi = (c @ self.felt.T + self.field).reshape(count, species, -1)
        w = np.exp(np.maximum(phi - phi.max(axis=2, keepdims=True), _DEEPEST))
        w /= w.sum(axis=2, keepdims=True)
        mean = w.reshape(count, -1) @ self.waves
        # How the exponent at each node, less its mean, changes with each coordinate.
        slopes = self._centred(self.gains.T, self.felt.T, mean)
        np.abs(slopes, out=slopes)
        bound = (h[:, None] @ slopes.reshape(count, self.size, -1)).reshape(w.shape)  # F
        usable = bound.max(axis=(1, 2)) < _STEEPEST
        growth = np.exp(np.minimum(bound, _STEEPEST))
        half = w * np.maximum(growth - 1 - bound, 0) / 2  # of the range of the remainder
        p = half.sum(axis=2)[:, self.species]
        rates = slopes.reshape(count, self.size, -1) @ (w * bound).reshape(count, -1, 1)

        matrix = -self._second(w, mean, mean, 1.0) @ self.gains
        matrix[:, range(self.size), range(self.size)] += 1 + p
        pulled = half.reshape(count, -1) @ self.waves
        right = mean - c + pulled - p * c
        leverage = 1 + 2 * h @ np.abs(self.gains).sum(axis=0)
        errors = self.rule + 3 * self.weights_error + self.rounding * leverage
        loose = h * p + errors[:, None] * (w * growth).sum(axis=2)[:, self.species]

        rows = _rows(
            matrix * h[:, None], right, self._second(half, c, pulled, p) * p[:, None], loose
        )
        seen = self._centred(rows, (rows.reshape(-1, self.size) @ self.waves.T), c)
        np.abs(seen, out=seen)
        slack = seen.reshape(count, self.size + 1, -1) @ half.reshape(count, -1, 1)
        slack += np.abs(rows) @ loose[..., None]
        slack[~usable] = np.inf
        narrowed = _solved(boxes, c, h, rows @ matrix, rows @ right[..., None], slack)
        narrowed[self._far_off(c, h, phi, mean), 0] = np.inf
        return narrowed, rates[..., 0]

    def _far_off(self, c: np.ndarray, h: np.ndarray, phi: np.ndarray, mean: np.ndarray) -> Any:
        """Estimate 9, which excludes wide boxes however strong the interaction is."""
        pull, base = (c - mean) @ self.gains, _log_sums(phi)
        square = (h * (h @ self.bends.T)).sum(axis=1)
        errors = 8 * len(self.own) * (self.rule + 3 * self.weights_error + self.rounding)
        off = np.zeros(len(c), bool)
        for y in (-c @ self.gains.T, (c - mean) @ np.abs(self.gains)):
            tilted = _log_sums(phi + (y @ self.waves.T).reshape(phi.shape)) - base
            most = tilted + (np.abs(pull - y) * h - y * c).sum(axis=1) + square
            off |= most < -errors * (1 + np.abs(y).sum(axis=1) + np.abs(self.gains).sum())
        return off

    def _centred(self, rows: np.ndarray, at_nodes: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """rows (B - centre), by box, row, species and point; `at_nodes` is rows B."""
        offsets = (rows * centre[:, None]) @ self.own.T
        return (
            at_nodes.reshape(-1, *offsets.shape[1:], len(self.waves) // len(self.own))
            - offsets[..., None]
        )

    def _second(self, w: np.ndarray, c: np.ndarray, first: np.ndarray, mass: Any) -> np.ndarray:
        """The sum of w (B - c) (B - c)^T over each species, given those of w B and of w."""
        second = (w.reshape(len(w), -1) @ self.products).reshape(-1, self.size, self.size)
        cross = c[:, :, None] * (first - mass * c / 2)[:, None]
        return second - (cross + cross.transpose(0, 2, 1)) * (self.own.T @ self.own)


def _log_sums(phi: np.ndarray) -> np.ndarray:
    """The sum over the species of log Z, but for a constant."""
    top = phi.max(axis=2)
    return (top + np.log(np.exp(phi - top[..., None]).sum(axis=2))).sum(axis=1)


def _rows(moves: np.ndarray, right: np.ndarray, noise: np.ndarray, loose: np.ndarray) -> np.ndarray:
    """Combinations of the equations, by least squares: one that isolates each coordinate, and one
    that sets the residual off from what the box can change. Any other choice would be as true."""
    spread = moves @ moves.transpose(0, 2, 1) + _NOISE * noise
    size = np.arange(len(loose.T))
    spread[:, size, size] += loose**2 + 1e-13 * np.abs(spread).max(axis=(1, 2))[:, None]
    rows = np.linalg.solve(spread, np.concatenate([moves, right[..., None]], axis=2))
    rows = rows.transpose(0, 2, 1)
    return np.nan_to_num(rows / np.abs(rows).max(axis=2, keepdims=True))


def _solved(
    boxes: np.ndarray, c: np.ndarray, h: np.ndarray, a: np.ndarray, t: np.ndarray, slack: np.ndarray
) -> np.ndarray:
    """Each row says that a (m - c) is within `slack` of t. Solve it for each coordinate."""
    terms = np.abs(a) * h[:, None]
    room = slack + terms.sum(axis=2, keepdims=True)
    middle, half = t / a, (room - terms) / np.abs(a)
    known = np.abs(a) > 1e-100
    low = np.where(known, middle - half, -np.inf).max(axis=1)
    high = np.where(known, middle + half, np.inf).min(axis=1)
    low[(np.abs(t) > room).any(axis=(1, 2))] = np.inf
    return np.stack([np.fmax(boxes[:, 0], c + low - PAD), np.fmin(boxes[:, 1], c + high + PAD)], 1)
