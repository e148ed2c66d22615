"""In 1D: split the space of moments until each box holds no state, or only known ones."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fpdist.parallel.team import Team, on_root
from fpdist.proofs.balls import NotProved
from fpdist.proofs.charts import Chart, charts, halves
from fpdist.proofs.contractor import Contractor
from fpdist.proofs.doubles import PAD
from fpdist.proofs.existence import Enclosure, enclose
from fpdist.proofs.mean_value import cleared
from fpdist.proofs.orbits import Orbits
from fpdist.proofs.system import System

_TINY = 2e-9  # a box that is no wider, and still there, is taken for a new state
_SHRUNK = 0.8  # a box whose costliest side fell below this share is tried again, not split
_ENTRIES = 2**19  # of the largest array of one batch
_DEALT, _BATCHES = 4, 24  # batches that a task starts with, and that it may work through
_BOXES = 10_000_000  # by default, for up to three waves
_MOST_TINY = 200_000  # so many lie round a singular state only, and the chart is given up
_IN_BALLS = 10_000  # boxes of one chart, each as dear as a hundred in doubles
_TRIED = 32  # tiny boxes of one chart that may fail to be a state


def _branch_and_prune(
    contractor: Contractor, chart: Chart, boxes: np.ndarray, batch: int, budget: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The boxes that are left, those that have become tiny, and the number that were tried."""
    spent, tiny = 0, [boxes[:0]]
    while len(boxes) and spent < budget:
        count = min(batch, len(boxes), budget - spent)
        boxes, tried = boxes[:-count], boxes[-count:]
        spent += count
        with np.errstate(all="ignore"):
            narrowed, rates = contractor.narrowed(tried)
        alive = (narrowed[:, 0] <= narrowed[:, 1]).all(axis=1)
        tried, narrowed, rates = tried[alive], narrowed[alive], rates[alive]
        before, cost = _costs(tried, rates), _costs(narrowed, rates)
        wide = cost.max(axis=1) > 0
        stalled = wide & (cost.max(axis=1) > _SHRUNK * before.max(axis=1))
        tiny.append(chart.kept(narrowed[~wide]))
        new = halves(narrowed[stalled], cost[stalled].argmax(axis=1))
        new = np.concatenate([new, narrowed[wide & ~stalled]])
        boxes = np.concatenate([boxes, chart.kept(new)])
    return boxes, np.concatenate(tiny), spent


def _costs(boxes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """What each side of each box adds to the remainder of Estimate 8; 0 if the side is tiny."""
    widths = boxes[:, 1] - boxes[:, 0]
    return np.where(widths > _TINY, widths * (rates + PAD), 0)


def _round(
    contractor: Contractor, chart: Chart, boxes: np.ndarray, budget: int, team: Team
) -> tuple[np.ndarray, np.ndarray, int]:
    """The same as `_branch_and_prune`, after each rank has done one task on the last boxes."""
    batch = max(16, _ENTRIES // contractor.waves.size)
    ranks = min(team.comm.size, len(boxes), budget)
    allowed = min(_BATCHES * batch, budget // ranks)
    if len(boxes) < team.comm.size * batch:  # too few yet to keep all ranks at work
        allowed = min(allowed, batch)
    count = ranks * _DEALT * batch
    waiting, dealt = boxes[:-count], boxes[-count:]
    work = partial(_branch_and_prune, contractor, chart, batch=batch, budget=allowed)
    done = team.deal([(str(rank), partial(work, dealt[rank::ranks])) for rank in range(ranks)])
    left, tiny, spent = zip(*done, strict=True)
    return np.concatenate([waiting, *left]), np.concatenate(tiny), sum(spent)


@dataclass
class Outcome:
    """How far the splitting got. No other state exists if no box is waiting or unsettled."""

    boxes: int = 0  # that were tried
    waiting: int = 0  # when the budget was spent
    unsettled: int = 0  # tiny, and with no state that could be proved
    left: float = 0.0  # the share of the volume that these two kinds have
    uncovered: list[tuple[Enclosure, int]] = field(default_factory=list)  # with what each adds


def usual_budget(system: System) -> int:
    """The default -boxes: fewer for more waves, which make a box dearer and the end less likely."""
    waves = sum(not gains.is_zero() for gains in system.row_sums)
    return max(1, _BOXES * 3**3 // max(3, waves) ** 3)


def split(orbits: Orbits, budget: int, team: Team) -> Outcome:
    """What `budget` boxes show, on every rank. States that they uncover are added to `orbits`."""
    contractor, found = Contractor(orbits.system), Outcome()
    atlas = charts(orbits.system.charges)
    if orbits.reflection:
        atlas = [chart.up_to_reflection() for chart in atlas]
    for number, chart in enumerate(atlas, 1):
        chart.discs = orbits.discs(chart.pivots)
        boxes = chart.whole[None]
        tiny = [boxes[:0]]
        while len(boxes) and found.boxes < budget:
            boxes, small, spent = _round(contractor, chart, boxes, budget - found.boxes, team)
            tiny.append(small)
            found.boxes += spent
            left = found.left + (chart.share(boxes) + len(atlas) - number) / len(atlas)
            if sum(map(len, tiny)) > _MOST_TINY:
                tiny.append(boxes)
                boxes = boxes[:0]
            team.progress(f"{found.boxes} of {budget} boxes: {left:.1%} of the volume is left")
        unsettled = _uncover(orbits, chart, np.concatenate(tiny), team, found)
        most = min(_IN_BALLS, budget - found.boxes)
        in_balls = partial(cleared, orbits.system, chart, unsettled, most)
        unsettled, spent = on_root(team.comm, in_balls)
        unsettled = _uncover(orbits, chart, unsettled, team, found)
        found.boxes += spent
        found.waiting += len(boxes)
        found.unsettled += len(unsettled)
        found.left += (chart.share(boxes) + chart.share(unsettled)) / len(atlas)
    return found


def _uncover(
    orbits: Orbits, chart: Chart, tiny: np.ndarray, team: Team, found: Outcome
) -> np.ndarray:
    """Prove the states in tiny boxes, and give back the boxes that are still in doubt."""

    def tried(box: np.ndarray) -> Enclosure | None:
        """The state that is proved from the middle of the box, if any."""
        with suppress(NotProved):
            return enclose(orbits.system, box.mean(axis=0).view(complex))
        return None

    failures = 0
    while len(tiny) and failures < min(_TRIED, len(tiny)):
        box = tiny[failures * len(tiny) // min(_TRIED, len(tiny))]
        state = on_root(team.comm, partial(tried, box))
        if state and (copies := orbits.add(state)):
            found.uncovered.append((state, copies))
            chart.discs = orbits.discs(chart.pivots)
            tiny, failures = chart.kept(tiny), 0
        else:
            failures += 1
    return tiny
