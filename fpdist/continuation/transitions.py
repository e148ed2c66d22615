"""Where the least free energy passes from one branch to another, and whether the state jumps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from fpdist.continuation import tolerances as tol
from fpdist.continuation.path import Lost, Node, Segment
from fpdist.continuation.trace import Tracer
from fpdist.states.identity import CoarseState

# Energies closer than this tie, as those of mirror images do; parameters closer than this meet.
_TIE, _MEET = 1e-10, 1e-7


@dataclass
class Transition:
    t: float
    order: int
    before: CoarseState
    after: CoarseState
    branches: list[int]


@dataclass
class _Arc:
    """A stable stretch of a branch, by rising parameter. Only such can hold the minimum."""

    tracer: Tracer
    branch: int
    nodes: list[Node]

    @property
    def span(self) -> tuple[float, float]:
        return self.nodes[0].t, self.nodes[-1].t

    def at(self, t: float, exact: bool = True) -> CoarseState:
        nearest = min(self.nodes, key=lambda node: abs(node.t - t))
        if abs(nearest.t - t) < tol.ROUNDING or not self.span[0] < t < self.span[1]:
            return nearest.sample
        i = next(i for i, node in enumerate(self.nodes) if node.t > t)
        a, b = self.nodes[i - 1 : i + 1]
        segment = Segment(self.tracer, *((a, b) if a.tangent[-1] + b.tangent[-1] > 0 else (b, a)))
        return segment.sample(segment.where(t)) if exact else segment.roughly_at(t)

    def measured(self, t: float) -> CoarseState:
        sample = replace(self.at(t))
        equation = self.tracer.manifold(sample.shape).at(np.array([t]))
        sample.take(self.tracer.family.stability(equation, sample.u))
        return replace(sample, unstable=None)

    def energy(self, t: float, exact: bool = False) -> float:
        """The energy is stationary at a state, so interpolation errs by its square only."""
        return self.at(t, exact).measures["free_energy"]


def _arcs(tracer: Tracer, branches: list[list[Node]]) -> list[_Arc]:
    arcs: list[_Arc] = []
    for number, nodes in enumerate(branches):
        heading = 0
        for a, b in zip(nodes, nodes[1:], strict=False):
            stable = a.sample.morse_index == b.sample.morse_index == 0
            now = (b.t > a.t + tol.CORRECTED) - (b.t < a.t - tol.CORRECTED) if stable else 0
            if now and now != heading:
                arcs.append(_Arc(tracer, number, [a]))
            if now:
                arcs[-1].nodes.append(b)
            heading = now
    for arc in arcs:
        arc.nodes.sort(key=lambda node: node.t)
    return [arc for arc in arcs if arc.span[1] - arc.span[0] > _MEET]


def least(
    tracer: Tracer, branches: list[list[Node]], places: list[float]
) -> list[CoarseState | None]:
    """The stable state of least free energy at each place."""
    arcs = _arcs(tracer, branches)
    lowest = [_lowest([a for a in arcs if a.span[0] < t < a.span[1]], t, False) for t in places]
    return [best[0].measured(t) if best else None for best, t in zip(lowest, places, strict=True)]


def transitions(tracer: Tracer, branches: list[list[Node]]) -> list[Transition]:
    if branches[0][0].sample.measures["free_energy"] is None:
        return []
    arcs = _arcs(tracer, branches)
    marks = sorted({t for arc in arcs for t in arc.span} | {i / 12 for i in range(13)})
    probes = []
    for low, high in zip(marks, marks[1:], strict=False):
        if high - low > 10 * _MEET:
            probes += [low + (high - low) * share for share in (tol.NEAR, 0.5, 1 - tol.NEAR)]
    found, leader, since = [], None, 0.0
    for t in probes:
        present = [arc for arc in arcs if arc.span[0] < t < arc.span[1]]
        try:
            best = _lowest(present, t, False)
            if leader is not None and all(arc is not leader for arc in best):
                best = _lowest(present, t, True)  # interpolation alone may part two mirror images
            if not best:
                leader = None
            elif leader is None or all(arc is not leader for arc in best):
                if leader is not None:
                    found.append(_between(tracer, leader, best, since, t))
                leader = best[0]
        except Lost:
            where = f"{tracer.axis.name} = {tracer.axis.value(t):.6g}"
            tracer.team.warn(f"free energies could not be compared near {where}.", "energies", True)
        since = t
    return found


def _lowest(arcs: list[_Arc], t: float, exact: bool) -> list[_Arc]:
    energies = [arc.energy(t, exact) if len(arcs) > 1 else 0.0 for arc in arcs]
    pairs = zip(arcs, energies, strict=True)
    return [arc for arc, energy in pairs if energy <= min(energies) + _tie(arc)]


def _tie(arc: _Arc) -> float:
    sample = arc.nodes[len(arc.nodes) // 2].sample
    return (_TIE + sample.tail * (sample.tail > arc.tracer.family.level)) * sample.energy_scale


def _between(tracer: Tracer, old: _Arc, best: list[_Arc], low: float, high: float) -> Transition:
    new = best[0]
    low, high = max(low, new.span[0]), min(high, old.span[1])

    def gain(t: float) -> float:
        return (old.energy(t) - new.energy(t)) / old.nodes[0].sample.energy_scale

    t = high if high == old.span[1] else low
    if high - low > _MEET and gain(low) < 0 < gain(high):
        t = brentq(gain, low, high, xtol=tol.CORRECTED)
    before, after = old.at(t), new.measured(t)
    order = 2 if tracer.family.close(before, after, 2 * tol.ASIDE) else 1
    branches = list(dict.fromkeys([old.branch, *(arc.branch for arc in best)]))
    return Transition(t, order, before, after, branches)
