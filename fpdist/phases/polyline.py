"""A curve in the plane as many short chords, to find what it passes and crosses.

A position s on it is the number of a point, plus a share of the way to the next.
"""

import numpy as np

from fpdist.continuation import tolerances as tol

_CHORDS = 16  # between two points


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Polyline:
    """The chords of cubics through some places, which have the given directions there."""

    def __init__(self, places: np.ndarray, directions: np.ndarray) -> None:
        self.s = np.arange((len(places) - 1) * _CHORDS + 1) / _CHORDS
        share = (np.arange(_CHORDS) / _CHORDS)[:, None, None]
        chords = np.diff(places, axis=0)
        lengths = np.linalg.norm(chords, axis=1, keepdims=True)
        units = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        leaving, arriving = lengths * units[:-1] - chords, lengths * units[1:] - chords
        bend = (1 - share) * leaving - share * arriving
        points = places[:-1] + share * chords + share * (1 - share) * bend
        self.points = np.r_[points.transpose(1, 0, 2).reshape(-1, 2), places[-1:]]

    def at(self, s: float) -> np.ndarray:
        """The place at a position."""
        return np.array([np.interp(s, self.s, column) for column in self.points.T])

    def nearest(self, point: np.ndarray) -> tuple[float, float]:
        """The position that is nearest to a point, and how far off it is."""
        starts, chords = self.points[:-1], np.diff(self.points, axis=0)
        squares = np.maximum((chords**2).sum(axis=1), tol.ROUNDING**2)
        shares = np.clip(((point - starts) * chords).sum(axis=1) / squares, 0, 1)
        gaps = np.linalg.norm(starts + shares[:, None] * chords - point, axis=1)
        i = gaps.argmin()
        return float(self.s[i] + shares[i] / _CHORDS), float(gaps[i])

    def passes(self, axis: int, place: float) -> list[float]:
        """The positions at which it crosses a coordinate. To run along it is not to cross it."""
        offset = self.points[:, axis] - place
        off = np.flatnonzero(np.abs(offset) > tol.SAME_VALUE)
        pairs = zip(off, off[1:], strict=False)
        return [
            float(self.s[i] + (self.s[j] - self.s[i]) * offset[i] / (offset[i] - offset[j]))
            for i, j in pairs
            if offset[i] * offset[j] < 0
        ]

    def crossings(self, other: "Polyline") -> list[tuple[float, float]]:
        """The positions, on both, at which it crosses another."""
        mine, theirs = np.diff(self.points, axis=0)[:, None], np.diff(other.points, axis=0)[None]
        between, turn = other.points[None, :-1] - self.points[:-1, None], _cross(mine, theirs)
        sizes = np.linalg.norm(mine, axis=-1) * np.linalg.norm(theirs, axis=-1)
        turn = np.where(np.abs(turn) > tol.MINOR * sizes, turn, np.nan)
        a, b = _cross(between, theirs) / turn, _cross(between, mine) / turn
        hits = np.argwhere((a >= 0) & (a < 1) & (b >= 0) & (b < 1))
        return [(self.s[i] + a[i, j] / _CHORDS, other.s[j] + b[i, j] / _CHORDS) for i, j in hits]


def meeting(a: np.ndarray, along_a: np.ndarray, b: np.ndarray, along_b: np.ndarray) -> np.ndarray:
    """The point where two straight lines meet."""
    return a + _cross(b - a, along_b) / _cross(along_a, along_b) * along_a
