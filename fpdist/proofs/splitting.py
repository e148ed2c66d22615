"""In 1D: split the space of moments until each box holds no state, or only known ones."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fpdist.parallel.team import Team, on_root
from fpdist.proofs.balls import NotProved
from fpdist.proofs.boxes import PAD, Sieve
from fpdist.proofs.charts import Chart, charts, halves
from fpdist.proofs.existence import Proved, enclose
from fpdist.proofs.orbits import Orbits
from fpdist.proofs.remnants import cleared
from fpdist.proofs.system import System

_TINY = 2e-9  # a box that is no wider, and still there, is taken for a new state
_SHRUNK = 0.8  # a box whose costliest side fell below this share is tried again, not split
_ENTRIES = 2**19  # of the largest array of one batch
_BATCHES = 24  # in a task
_BOXES = 10_000_000  # by default, for up to three waves
_MOST_TINY = 200_000  # so many lie round a singular state only, and the chart is given up
_IN_BALLS = 10_000  # boxes of one chart, each as dear as a hundred in doubles
_TRIED = 32  # tiny boxes of one chart that may fail to be a state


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
        new = halves(narrowed[split], cost[split].argmax(axis=1))
        new = np.concatenate([new, narrowed[wide & ~split]])
        boxes = np.concatenate([boxes, chart.kept(new)])
    return boxes, np.concatenate(tiny), spent


def _costs(boxes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    widths = boxes[:, 1] - boxes[:, 0]
    return np.where(widths > _TINY, widths * (rates + PAD), 0)


@dataclass
class Outcome:
    boxes: int = 0  # that were tried
    waiting: int = 0  # when the budget was spent
    unsettled: int = 0  # tiny, and with no state that could be proved
    left: float = 0.0  # the share of the volume that these two kinds have
    uncovered: list[tuple[Proved, int]] = field(default_factory=list)  # with what each adds


def usual_budget(system: System) -> int:
    """Fewer boxes for more waves, which make each box dearer and the end less likely."""
    waves = sum(not gains.is_zero() for gains in system.row_sums)
    return _BOXES * 3**3 // max(3, waves) ** 3 or 1


def split(orbits: Orbits, budget: int, team: Team) -> Outcome:
    """States that are uncovered are added to `orbits`. Every rank gets the same outcome."""
    sieve, found = Sieve(orbits.system), Outcome()
    batch = max(16, _ENTRIES // sieve.waves.size)
    parts = charts(orbits.system.charges, orbits.mirrors)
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
            if sum(map(len, tiny)) > _MOST_TINY:
                boxes, tiny = boxes[:0], [*tiny, boxes]
            team.progress(f"{found.boxes} of {budget} boxes: {left:.1%} of the volume is left")
        unsettled = _uncover(orbits, chart, np.concatenate(tiny), team, found)
        most = min(_IN_BALLS, budget - found.boxes)
        unsettled, spent = on_root(
            team.comm, partial(cleared, orbits.system, chart, unsettled, most)
        )
        unsettled = _uncover(orbits, chart, unsettled, team, found)
        found.boxes += spent
        found.waiting += len(boxes)
        found.unsettled += len(unsettled)
        found.left += (chart.share(boxes) + chart.share(unsettled)) / len(parts)
    return found


def _uncover(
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
