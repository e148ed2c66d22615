"""In 1D: cut from many boxes at once what holds no state (Estimates 8 and 9).

This is not done in balls but in doubles. Section 7 bounds the rounding operation by operation, so
a change to a formula here must be followed there. The letters are that section's.
"""

import numpy as np
from flint import arb

from fpdist.proofs.balls import NotProved, above, greatest, total
from fpdist.proofs.doubles import EXP_ERROR, MOST_SUMMANDS, PAD, UNIT_ROUNDOFF
from fpdist.proofs.integrals import decays, root_of_unity, rule_error
from fpdist.proofs.system import System

_RULE = 1e-13  # the error that the rule is chosen for
_STEEPEST, _DEEPEST = 100.0, -300.0  # of F, and of an exponent: exp stays in the range of doubles
_LEAST_DIVISOR = 1e-100  # so that no quotient overflows
_MOST_ERROR = 1e-3  # of Delta: up to this, products of errors are within the bounds' margin
_NOISE = 0.2  # the weight of the remainder in the choice of rows, found by trial
_RIDGE = 1e-13  # of the largest entry: it keeps the matrix of that choice regular


class Contractor:
    """Narrows boxes of moments without losing a state. A node is a species and a point of the rule.

    Arrays run over the boxes first. Values at the nodes are by box, species and point."""

    def __init__(self, system: System) -> None:
        sizes = system.exponent_bounds
        top = max(k for (k,) in system.waves)
        along = [
            decays([system.waves[t] for t in terms], [sizes[t] for t in terms], 1)
            for terms in system.of_species
        ]
        points = top + max(decay.first_below(_RULE) for [decay] in along)
        nodes = points * system.count
        if nodes > MOST_SUMMANDS:
            raise NotProved("the interaction is too strong for the rule of the splitting")
        self.size = size = 2 * len(system.terms)
        self.species = np.repeat([i for i, _ in system.terms], 2)  # of each coordinate
        self.own = (self.species == np.arange(system.count)[:, None]) * 1.0  # species, coordinate
        waves = np.array(
            [
                [complex(root_of_unity(k * j, points)) for (k,) in system.waves]
                for j in range(points)
            ]
        )
        self.waves = (waves.view(float) * self.own[:, None]).reshape(nodes, size)  # B
        self.products = (self.waves[:, :, None] * self.waves[:, None]).reshape(nodes, size * size)
        self.gains = np.array(system.gains.tolist(), float)
        # d Gamma d is at most h times these times h: a negative diagonal only lessens it.
        self.form_bounds = np.abs(self.gains - np.diag(np.minimum(self.gains.diagonal(), 0)))
        # The exponent at the nodes is slopes m + field.
        self.slopes = self.waves @ self.gains
        self.field = self.waves @ np.array(system.field.entries(), float)

        height = greatest(total(2 * sizes[t] for t in terms) for terms in system.of_species)  # H
        rule = above(4 * greatest(rule_error(decay, [points], [top]) for decay in along))  # 4e
        zeta = above(arb(UNIT_ROUNDOFF) * (2 * size + 16) * (height + 1) + EXP_ERROR)
        self.mean_error = rule + 3 * zeta
        self.chain_error = 16 * (UNIT_ROUNDOFF * (nodes + 3 * size + 32) + EXP_ERROR)  # 16 tau
        largest = 1 + 3 * np.abs(self.gains).sum()  # above the Lambda of any box
        if not self.mean_error + self.chain_error * largest < _MOST_ERROR:
            raise NotProved("the interaction is too strong for doubles")

    def narrowed(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Estimate 8. The parts that may hold a state, empty ones with a low end above the high;
        and for each coordinate, how much a unit of its width adds to the remainder."""
        low, high = boxes[:, 0], boxes[:, 1]
        c, h = (low + high) / 2, (high - low) / 2 + PAD
        count, size = len(c), self.size

        phi = (c @ self.slopes.T + self.field).reshape(count, len(self.own), -1)
        w = np.exp(np.maximum(phi - phi.max(axis=2, keepdims=True), _DEEPEST))
        w /= w.sum(axis=2, keepdims=True)
        mean = w.reshape(count, -1) @ self.waves  # A

        # How the exponent at each node, less its mean, changes with each coordinate.
        slopes = self._centred(self.gains.T, self.slopes.T, mean)
        slopes = np.abs(slopes, out=slopes).reshape(count, size, -1)
        bound = (h[:, None] @ slopes).reshape(w.shape)  # F
        too_steep = ~(bound.max(axis=(1, 2)) < _STEEPEST)
        growth = np.exp(np.minimum(bound, _STEEPEST))
        weighted_p = w * np.maximum(growth - 1 - bound, 0) / 2
        mean_p = weighted_p.sum(axis=2)[:, self.species]  # <P>
        mean_bp = weighted_p.reshape(count, -1) @ self.waves  # <B P>
        rates = slopes @ (w * bound).reshape(count, -1, 1)

        # The equations: matrix d is near `right`.
        matrix = -self._second_moments(w, mean, mean, 1.0) @ self.gains
        matrix[:, range(size), range(size)] += 1 + mean_p
        right = mean - c + mean_bp - mean_p * c
        largest = 1 + 2 * h @ np.abs(self.gains).sum(axis=0)  # Lambda
        delta = self.mean_error + self.chain_error * largest
        own_slack = h * mean_p + delta[:, None] * (w * growth).sum(axis=2)[:, self.species]

        # Their combinations y, and the right side of the estimate for each.
        noise = self._second_moments(weighted_p, c, mean_bp, mean_p) * mean_p[:, None]
        rows = _preconditioner(matrix * h[:, None], right, noise, own_slack)
        at_nodes = self._centred(rows, rows.reshape(-1, size) @ self.waves.T, c)
        np.abs(at_nodes, out=at_nodes)
        slack = at_nodes.reshape(count, size + 1, -1) @ weighted_p.reshape(count, -1, 1)
        slack += np.abs(rows) @ own_slack[..., None]
        slack[too_steep] = np.inf

        narrowed = _solved(boxes, c, h, rows @ matrix, rows @ right[..., None], slack)
        narrowed[self._empty_by_entropy(c, h, phi, mean), 0] = np.inf
        return narrowed, rates[..., 0]

    def _empty_by_entropy(
        self, c: np.ndarray, h: np.ndarray, phi: np.ndarray, mean: np.ndarray
    ) -> np.ndarray:
        """Estimate 9: which boxes it shows to be empty, however wide they are."""
        pull, base = (c - mean) @ self.gains, _log_sums(phi)
        square = (h * (h @ self.form_bounds.T)).sum(axis=1)
        errors = 8 * len(self.own) * (self.mean_error + self.chain_error)
        empty = np.zeros(len(c), bool)
        for y in (-c @ self.gains.T, (c - mean) @ np.abs(self.gains)):
            tilted = _log_sums(phi + (y @ self.waves.T).reshape(phi.shape)) - base
            most = tilted + (np.abs(pull - y) * h - y * c).sum(axis=1) + square
            empty |= most < -errors * (1 + np.abs(y).sum(axis=1) + np.abs(self.gains).sum())
        return empty

    def _centred(self, rows: np.ndarray, at_nodes: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """rows (B - centre), by box, row, species and point; `at_nodes` is rows B."""
        offsets = (rows * centre[:, None]) @ self.own.T
        points = len(self.waves) // len(self.own)
        return at_nodes.reshape(-1, *offsets.shape[1:], points) - offsets[..., None]

    def _second_moments(
        self, w: np.ndarray, c: np.ndarray, first: np.ndarray, mass: np.ndarray | float
    ) -> np.ndarray:
        """The sum of w (B - c) (B - c)^T over each species, given those of w B and of w."""
        second = (w.reshape(len(w), -1) @ self.products).reshape(-1, self.size, self.size)
        cross = c[:, :, None] * (first - mass * c / 2)[:, None]
        return second - (cross + cross.transpose(0, 2, 1)) * (self.own.T @ self.own)


def _log_sums(phi: np.ndarray) -> np.ndarray:
    """The sum over the species of log Z, but for a constant."""
    top = phi.max(axis=2)
    sums = np.exp(phi - top[..., None]).sum(axis=2)
    return (top + np.log(sums)).sum(axis=1)


def _preconditioner(
    moves: np.ndarray, right: np.ndarray, noise: np.ndarray, own_slack: np.ndarray
) -> np.ndarray:
    """Combinations of the equations, by least squares: one that isolates each coordinate, and one
    that sets the residual off from what the box can change. Any other choice would be as true.

    The largest entry of each is 1 in size, unless all are 0."""
    normal = moves @ moves.transpose(0, 2, 1) + _NOISE * noise
    diagonal = np.arange(own_slack.shape[1])
    ridge = _RIDGE * np.abs(normal).max(axis=(1, 2))
    normal[:, diagonal, diagonal] += own_slack**2 + ridge[:, None]
    rows = np.linalg.solve(normal, np.concatenate([moves, right[..., None]], axis=2))
    rows = rows.transpose(0, 2, 1)
    return np.nan_to_num(rows / np.abs(rows).max(axis=2, keepdims=True))


def _solved(
    boxes: np.ndarray, c: np.ndarray, h: np.ndarray, a: np.ndarray, t: np.ndarray, slack: np.ndarray
) -> np.ndarray:
    """The part of each box in which every row of a (m - c) can be within `slack` of t."""
    terms = np.abs(a) * h[:, None]
    room = slack + terms.sum(axis=2, keepdims=True)
    middle, half = t / a, (room - terms) / np.abs(a)
    known = np.abs(a) > _LEAST_DIVISOR
    low = np.where(known, middle - half, -np.inf).max(axis=1)
    high = np.where(known, middle + half, np.inf).min(axis=1)
    low[(np.abs(t) > room).any(axis=(1, 2))] = np.inf
    return np.stack([np.fmax(boxes[:, 0], c + low - PAD), np.fmin(boxes[:, 1], c + high + PAD)], 1)
