"""In 1D: split the space of moments until each box holds no state, or only known ones."""

import itertools
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fpdist.parallel.team import Team, on_root
from fpdist.proofs.balls import NotProved
from fpdist.proofs.boxes import PAD, Sieve
from fpdist.proofs.existence import Proved, enclose
from fpdist.proofs.orbits import Orbits
from fpdist.proofs.system import System

_TINY = 2e-9  # a box that is no wider, and still there, is taken for a new state
_SHRUNK = 0.8  # a box whose costliest side fell below this share is tried again, not split
_ENTRIES = 2**19  # of the largest array of one batch
_BATCHES = 24  # in a task
_BOXES = 4_000_000  # by default, for up to three waves
_TRIED = 32  # tiny boxes of one chart that may fail to be a state


@dataclass
class Chart:
    """In each group of species that can shift, one pin is the largest moment, and is real."""

    pins: tuple[int, ...]
    rivals: list[list[int]]  # the terms of each pin's group
    whole: np.ndarray
    discs: list[tuple[np.ndarray, float]] = field(default_factory=list)

    def share(self, boxes: np.ndarray) -> float:
        sides, full = boxes[:, 1] - boxes[:, 0], self.whole[1] - self.whole[0]
        return float((sides[:, full > 0] / full[full > 0]).prod(axis=1).sum())

    def kept(self, boxes: np.ndarray) -> np.ndarray:
        """The parts that may hold a state of this chart that is not known."""
        boxes = boxes[(boxes[:, 0] <= boxes[:, 1]).all(axis=1)]
        limits = np.ones((len(boxes), boxes.shape[2] // 2))
        for pin, terms in zip(self.pins, self.rivals, strict=True):
            limits[:, terms] = boxes[:, 1, 2 * pin, None]
        nearest = _moduli(np.maximum(0, np.maximum(boxes[:, 0], -boxes[:, 1])))
        sides = np.repeat(limits, 2, axis=1)[:, None]
        boxes = np.clip(boxes, -sides, sides)[(nearest <= limits + PAD).all(axis=1)]
        widths = (boxes[:, 1] - boxes[:, 0]).max(axis=1)
        keep = np.ones(len(boxes), bool)
        for centre, radius in self.discs:
            small = np.flatnonzero(widths < 2 * radius)
            farthest = _moduli(np.abs(boxes[small] - centre.view(float)).max(axis=1))
            keep[small[(farthest + PAD < radius).all(axis=1)]] = False
        return boxes[keep]


def _moduli(x: np.ndarray) -> np.ndarray:
    return np.sqrt(x[:, ::2] ** 2 + x[:, 1::2] ** 2)


def charts(charges: np.ndarray) -> list[Chart]:
    groups = [np.flatnonzero(shift).tolist() for shift in charges.T if shift.any()]
    assert (np.count_nonzero(charges, axis=1) <= 1).all()  # in 1D, a group has one shift
    found = []
    for pins in itertools.product(*groups):
        whole = np.outer([-1.0, 1.0], np.ones(2 * len(charges)))
        for pin in pins:
            whole[:, 2 * pin : 2 * pin + 2] = [[0, 0], [1, 0]]
        found.append(Chart(pins, groups, whole))
    return found


def _worked(
    sieve: Sieve, chart: Chart, boxes: np.ndarray, batch: int, budget: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The boxes that are left, those of them that are tiny, and the number that were tried."""
    spent, tiny = 0, [boxes[:0]]
    while len(boxes) and spent < budget:
        count = min(batch, len(boxes), budget - spent)
        boxes, tried, spent = boxes[:-count], boxes[-count:], spent + count
        with np.errstate(all="ignore"):
            narrowed, rates = sieve.narrowed(tried)
        alive = (narrowed[:, 0] <= narrowed[:, 1]).all(axis=1)
        narrowed = narrowed[alive]
        before, cost = (_costs(some, rates[alive]) for some in (tried[alive], narrowed))
        wide = cost.max(axis=1) > 0
        split = wide & (cost.max(axis=1) > _SHRUNK * before.max(axis=1))
        tiny.append(chart.kept(narrowed[~wide]))
        halves = _halves(narrowed[split], cost[split].argmax(axis=1))
        new = np.concatenate([halves, narrowed[wide & ~split]])
        boxes = np.concatenate([boxes, chart.kept(new)])
    return boxes, np.concatenate(tiny), spent


def _costs(boxes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    widths = boxes[:, 1] - boxes[:, 0]
    return np.where(widths > _TINY, widths * (rates + PAD), 0)


def _halves(boxes: np.ndarray, sides: np.ndarray) -> np.ndarray:
    first, second, each = boxes.copy(), boxes.copy(), np.arange(len(boxes))
    first[each, 1, sides] = second[each, 0, sides] = boxes[each, :, sides].mean(axis=1)
    return np.stack([first, second], axis=1).reshape(-1, *boxes.shape[1:])


@dataclass
class Outcome:
    boxes: int = 0  # that were tried
    waiting: int = 0  # when the budget was spent
    unsettled: int = 0  # tiny, and with no state that could be proved
    left: float = 0.0  # the share of the volume that these two kinds have
    uncovered: list[tuple[Proved, int]] = field(default_factory=list)  # with what each adds


def usual_budget(system: System) -> int:
    """Fewer boxes for more waves, which make each box dearer and the end less likely."""
    waves = sum(not all(x.is_zero() for x in row) for row in system.gains.tolist()) // 2
    return _BOXES * 3**3 // max(3, waves) ** 3 or 1


def split(orbits: Orbits, budget: int, team: Team) -> Outcome:
    """States that are uncovered are added to `orbits`. Every rank gets the same outcome."""
    sieve, found = Sieve(orbits.system), Outcome()
    batch = max(16, _ENTRIES // sieve.waves.size)
    parts = charts(orbits.system.charges)
    for number, chart in enumerate(parts):
        chart.discs = orbits.discs(chart.pins)
        boxes, tiny = chart.whole[None], [np.empty((0, *chart.whole.shape))]
        while len(boxes) and found.boxes < budget:
            ranks = min(team.comm.size, len(boxes), budget - found.boxes)
            allowed = min(_BATCHES * batch, (budget - found.boxes) // ranks)
            if len(boxes) < team.comm.size * batch:  # too few yet to keep all ranks at work
                allowed = min(allowed, batch)
            boxes, dealt = boxes[: -ranks * 4 * batch], boxes[-ranks * 4 * batch :]
            work = partial(_worked, sieve, chart, batch=batch, budget=allowed)
            done = team.deal([(str(r), partial(work, dealt[r::ranks])) for r in range(ranks)])
            boxes = np.concatenate([boxes, *(left for left, _, _ in done)])
            tiny += [small for _, small, _ in done]
            found.boxes += sum(spent for _, _, spent in done)
            left = found.left + (chart.share(boxes) + len(parts) - number - 1) / len(parts)
            team.progress(f"{found.boxes} of {budget} boxes: {left:.1%} of the volume is left")
        unsettled = _settled(orbits, chart, np.concatenate(tiny), team, found)
        found.waiting, found.unsettled = (
            found.waiting + len(boxes),
            found.unsettled + len(unsettled),
        )
        found.left += (chart.share(boxes) + chart.share(unsettled)) / len(parts)
    return found


def _settled(
    orbits: Orbits, chart: Chart, tiny: np.ndarray, team: Team, found: Outcome
) -> np.ndarray:
    """Prove the states in tiny boxes, and give back the boxes that are still in doubt."""

    def tried(box: np.ndarray) -> Proved | None:
        with suppress(NotProved):
            return enclose(orbits.system, box.mean(axis=0).view(complex))
        return None

    failures = 0
    while len(tiny) and failures < min(_TRIED, len(tiny)):
        box = tiny[failures * len(tiny) // min(_TRIED, len(tiny))]
        state = on_root(team.comm, partial(tried, box))
        if state and (copies := orbits.add(state)):
            found.uncovered.append((state, copies))
            chart.discs = orbits.discs(chart.pins)
            tiny, failures = chart.kept(tiny), 0
        else:
            failures += 1
    return tiny
