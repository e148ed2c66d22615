"""Whether a list of states can be whole: the signs of its indices must have a known sum."""

from dataclasses import dataclass, field, replace
from typing import Any

from fpdist.models.problem import Problem
from fpdist.results.records import StateRecord
from fpdist.states import counting
from fpdist.states.counting import Class
from fpdist.states.describe import rough_spectrum
from fpdist.states.identity import CoarseState
from fpdist.states.isotropy import rearrangements

_ROUNDING = 1e-9  # of a sum of fractions


@dataclass
class Verdict:
    verdict: str
    imbalance: float | None = None
    reason: str | None = None
    lacking: list[Any] = field(default_factory=list)  # classes, the smallest first; None for all

    @property
    def unbalanced(self) -> bool:
        return self.verdict == "unbalanced"

    def entry(self, parameter: float | None) -> dict[str, Any]:
        entries = {name: getattr(self, name) for name in ("verdict", "imbalance", "reason")}
        return {"parameter": parameter, **entries}


def undecided(reason: str) -> Verdict:
    return Verdict("undecided", reason=reason)


NO_STABILITY = undecided("-stability 0 leaves the indices out")
_UNBOUNDED = undecided("the states may be unbounded")


def audit(problem: Problem, samples: list[CoarseState], refused: bool = False) -> Verdict:
    """`refused`: some guess has led to collapse or condensation."""
    if refused or not problem.bounded(thoroughly=False):
        return _obstacle(problem, samples) or _UNBOUNDED
    verdict = _compared(problem, samples, None)
    return _UNBOUNDED if verdict.unbalanced and not problem.bounded(thoroughly=True) else verdict


def junction(problem: Problem, below: list[CoarseState], above: list[CoarseState]) -> Verdict:
    """The branches on the two sides of a branch point must have equal sums."""
    return _compared(problem, above, below)


def as_listed(verdict: Verdict, samples: list[CoarseState], states: list[StateRecord]) -> Verdict:
    """The verdict stands only if the finished states have the indices that it rests on."""
    pairs = zip(samples, states, strict=True)
    if verdict.imbalance is None or all(
        (a.morse_index, 0) == (b.morse_index, b.neutral) for a, b in pairs
    ):
        return verdict
    return undecided("an eigenvalue is too close to 1 for the grid to tell its side")


def _obstacle(problem: Problem, samples: list[CoarseState]) -> Verdict | None:
    if not problem.gradient_flow or any(s.measures["free_energy"] is None for s in samples):
        return undecided("the model has no free energy, or is no gradient flow")
    if problem.symmetry.shifts and problem.dim > 2:
        return undecided("no count is known for the 3D torus")
    if problem.symmetry.exchanges is None:
        return undecided("the species can be exchanged in too many ways to count")
    if problem.apart and len(problem.symmetry.flows):
        return undecided("groups of species shift apart from one another")
    if any(sample.slides for sample in samples):
        return undecided("a state is free to slide or rotate")
    return None


def _compared(
    problem: Problem, samples: list[CoarseState], others: list[CoarseState] | None
) -> Verdict:
    """With `others`, or else with what is due."""
    for sample in (*samples, *(others or ())):
        if sample.unstable is None:
            sample.take(rough_spectrum(problem.on(sample.shape), sample.u))
    if obstacle := _obstacle(problem, [*samples, *(others or ())]):
        return obstacle
    verdict = _counted(problem, samples, others)
    if any(sample.neutral for sample in (*samples, *(others or ()))):
        # A faint eigenvalue's side is only a guess, but good enough to direct a search.
        return replace(undecided("a state has a neutral mode"), lacking=verdict.lacking)
    return verdict


def _counted(
    problem: Problem, samples: list[CoarseState], others: list[CoarseState] | None
) -> Verdict:
    gaps: dict[Class | None, float]
    if problem.symmetry.shifts:
        mine, theirs = (
            [copy for sample in some for copy in counting.copies(problem, sample)]
            for some in (samples, others or ())
        )
        within = counting.classes(mine + theirs, problem)
        found, wanted = counting.sums(mine, within), counting.sums(theirs, within)
        gaps = {k: found[k] - (counting.due(k) if others is None else wanted[k]) for k in found}
    else:
        signs = [
            sum((-1) ** s.morse_index * rearrangements(problem, s) for s in some)
            for some in (samples, others or ())
        ]
        gaps = {None: signs[0] - (1 if others is None else signs[1])}
    if not (off := [kind for kind, gap in gaps.items() if abs(gap) > _ROUNDING]):
        return Verdict("balanced", 0.0)
    name = counting.name(off[0], problem.dim) if off[0] else "the states"
    reason = f"the signs of the indices of {name} are off by {gaps[off[0]]:.4g}"
    return Verdict("unbalanced", round(gaps[off[0]], 9), reason, off[::-1])
