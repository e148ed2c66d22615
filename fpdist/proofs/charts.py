"""In 1D: the boxes that hold a shift of every state (Section 7).

A box is an array of two rows, its low corner and its high one.
"""

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from fpdist.proofs.doubles import PAD
from fpdist.proofs.integrals import root_of_unity


@dataclass
class Chart:
    """In each group of species that can shift, one pivot is the largest moment, and is real."""

    pivots: tuple[int, ...]
    groups: list[list[int]]  # the terms of each pivot's group
    whole: np.ndarray  # the box that holds the chart
    # A term of each group, whose |phase| is at most that of cos + i sin.
    sectors: list[tuple[int, float, float]]
    # The centres and radii within which the only states are known ones.
    discs: list[tuple[np.ndarray, float]] = field(default_factory=list)

    def share(self, boxes: np.ndarray) -> float:
        """The share of the chart's volume that the boxes have."""
        sides, full = boxes[:, 1] - boxes[:, 0], self.whole[1] - self.whole[0]
        return float((sides[:, full > 0] / full[full > 0]).prod(axis=1).sum())

    def kept(self, boxes: np.ndarray) -> np.ndarray:
        """The parts that may hold a state of this chart that is not known."""
        boxes = boxes[(boxes[:, 0] <= boxes[:, 1]).all(axis=1)]
        return self._beyond_discs(self._below_pivots(self._in_sectors(boxes)))

    def _in_sectors(self, boxes: np.ndarray) -> np.ndarray:
        """The boxes that meet every sector."""
        for t, cos, sin in self.sectors:
            least = _least_sizes(boxes[..., 2 * t + 1])
            boxes = boxes[least * cos <= boxes[:, 1, 2 * t] * sin + PAD]
        return boxes

    def _below_pivots(self, boxes: np.ndarray) -> np.ndarray:
        """The parts in which no moment need be larger than its pivot, or than 1."""
        limits = np.ones((len(boxes), boxes.shape[2] // 2))
        for pivot, terms in zip(self.pivots, self.groups, strict=True):
            limits[:, terms] = boxes[:, 1, 2 * pivot, None]
        nearest = _moduli(_least_sizes(boxes))
        sides = np.repeat(limits, 2, axis=1)[:, None]
        return np.clip(boxes, -sides, sides)[(nearest <= limits + PAD).all(axis=1)]

    def _beyond_discs(self, boxes: np.ndarray) -> np.ndarray:
        """The boxes that lie within no disc."""
        widths = (boxes[:, 1] - boxes[:, 0]).max(axis=1)
        keep = np.ones(len(boxes), bool)
        for centre, radius in self.discs:
            small = np.flatnonzero(widths < 2 * radius)
            farthest = _moduli(np.abs(boxes[small] - centre.view(float)).max(axis=1))
            keep[small[(farthest + PAD < radius).all(axis=1)]] = False
        return boxes[keep]

    def up_to_reflection(self) -> "Chart":
        """The part of the chart that holds one of any two mirror images."""
        whole = self.whole.copy()
        if self.sectors:
            term = self.sectors[0][0]
            whole[0, 2 * term + 1] = 0
        return replace(self, whole=whole)


def _least_sizes(boxes: np.ndarray) -> np.ndarray:
    """The least size that each coordinate has in each box."""
    return np.maximum(0, np.maximum(boxes[:, 0], -boxes[:, 1]))


def _moduli(x: np.ndarray) -> np.ndarray:
    """The sizes of the complex numbers whose real and imaginary parts alternate in each row."""
    return np.sqrt(x[:, ::2] ** 2 + x[:, 1::2] ** 2)


def charts(charges: np.ndarray) -> list[Chart]:
    """One chart for each choice of a pivot in every group."""
    assert (np.count_nonzero(charges, axis=1) <= 1).all()  # in 1D, a group has one shift
    groups = [np.flatnonzero(shift).tolist() for shift in charges.T if shift.any()]
    waves = np.abs(charges).sum(axis=1)
    return [_chart(pivots, groups, waves) for pivots in itertools.product(*groups)]


def _chart(pivots: tuple[int, ...], groups: list[list[int]], waves: np.ndarray) -> Chart:
    whole = np.outer([-1.0, 1.0], np.ones(2 * len(waves)))
    sectors = []
    for pivot, terms in zip(pivots, groups, strict=True):
        whole[:, 2 * pivot : 2 * pivot + 2] = [[0, 0], [1, 0]]
        # The shifts that keep the pivot turn another term through this many equal steps.
        steps = {t: waves[pivot] // math.gcd(waves[pivot], waves[t]) for t in terms if t != pivot}
        if steps:
            term = max(steps, key=steps.__getitem__)
            edge = complex(root_of_unity(1, 2 * steps[term]))
            sectors.append((term, edge.real, edge.imag))
    return Chart(pivots, groups, whole, sectors)


def halves(boxes: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The two halves of each box, cut across its coordinate in `sides`."""
    first, second, each = boxes.copy(), boxes.copy(), np.arange(len(boxes))
    first[each, 1, sides] = second[each, 0, sides] = boxes[each, :, sides].mean(axis=1)
    return np.stack([first, second], axis=1).reshape(-1, *boxes.shape[1:])
