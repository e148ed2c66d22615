"""In 1D: the boxes that hold a shift of every state (Section 7).

A box is an array of two rows, its low corner and its high one.
"""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from fpdist.proofs.boxes import PAD
from fpdist.proofs.integrals import turn


@dataclass
class Chart:
    """In each group of species that can shift, one pin is the largest moment, and is real."""

    pins: tuple[int, ...]
    rivals: list[list[int]]  # the terms of each pin's group
    whole: np.ndarray
    sectors: list[tuple[int, float, float]]  # terms whose |phase| is at most that of cos + i sin
    discs: list[tuple[np.ndarray, float]] = field(default_factory=list)

    def share(self, boxes: np.ndarray) -> float:
        sides, full = boxes[:, 1] - boxes[:, 0], self.whole[1] - self.whole[0]
        return float((sides[:, full > 0] / full[full > 0]).prod(axis=1).sum())

    def kept(self, boxes: np.ndarray) -> np.ndarray:
        """The parts that may hold a state of this chart that is not known."""
        boxes = boxes[(boxes[:, 0] <= boxes[:, 1]).all(axis=1)]
        for t, cos, sin in self.sectors:
            least = _least_sizes(boxes[..., 2 * t + 1])
            boxes = boxes[least * cos <= boxes[:, 1, 2 * t] * sin + PAD]
        limits = np.ones((len(boxes), boxes.shape[2] // 2))
        for pin, terms in zip(self.pins, self.rivals, strict=True):
            limits[:, terms] = boxes[:, 1, 2 * pin, None]
        nearest = _moduli(_least_sizes(boxes))
        sides = np.repeat(limits, 2, axis=1)[:, None]
        boxes = np.clip(boxes, -sides, sides)[(nearest <= limits + PAD).all(axis=1)]
        widths = (boxes[:, 1] - boxes[:, 0]).max(axis=1)
        keep = np.ones(len(boxes), bool)
        for centre, radius in self.discs:
            small = np.flatnonzero(widths < 2 * radius)
            farthest = _moduli(np.abs(boxes[small] - centre.view(float)).max(axis=1))
            keep[small[(farthest + PAD < radius).all(axis=1)]] = False
        return boxes[keep]


def _least_sizes(boxes: np.ndarray) -> np.ndarray:
    return np.maximum(0, np.maximum(boxes[:, 0], -boxes[:, 1]))


def _moduli(x: np.ndarray) -> np.ndarray:
    return np.sqrt(x[:, ::2] ** 2 + x[:, 1::2] ** 2)


def charts(charges: np.ndarray, mirrors: bool) -> list[Chart]:
    """With `mirrors`, a chart need hold only one of two mirror images."""
    groups = [np.flatnonzero(shift).tolist() for shift in charges.T if shift.any()]
    assert (np.count_nonzero(charges, axis=1) <= 1).all()  # in 1D, a group has one shift
    waves, found = np.abs(charges).sum(axis=1), []
    for pins in itertools.product(*groups):
        whole, sectors, halved = np.outer([-1.0, 1.0], np.ones(2 * len(charges))), [], not mirrors
        for pin, terms in zip(pins, groups, strict=True):
            whole[:, 2 * pin : 2 * pin + 2] = [[0, 0], [1, 0]]
            # The shifts that keep the pin turn another term through this many equal steps.
            steps = {t: waves[pin] // math.gcd(waves[pin], waves[t]) for t in terms if t != pin}
            if not steps:
                continue
            if steps[t := max(steps, key=steps.__getitem__)] > 1:
                edge = complex(turn(1, 2 * steps[t]))
                sectors.append((t, edge.real, edge.imag))
            if not halved:
                whole[0, 2 * t + 1], halved = 0, True
        found.append(Chart(pins, groups, whole, sectors))
    return found


def halves(boxes: np.ndarray, sides: np.ndarray) -> np.ndarray:
    first, second, each = boxes.copy(), boxes.copy(), np.arange(len(boxes))
    first[each, 1, sides] = second[each, 0, sides] = boxes[each, :, sides].mean(axis=1)
    return np.stack([first, second], axis=1).reshape(-1, *boxes.shape[1:])
