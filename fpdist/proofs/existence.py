"""Krawczyk's test, with the shifts fixed: one state lies near the centre (Sections 3 and 4).

A pivot is a term whose phase is set to 0. There is one for each shift that moves the state.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import acb, arb, arb_mat, fmpz_mat

from fpdist.proofs import measures
from fpdist.proofs.balls import (
    NotProved,
    above,
    absolute,
    below,
    error_as_double,
    greatest,
    identity,
    inflated,
    norm,
    total,
)
from fpdist.proofs.neighbourhood import Neighbourhood
from fpdist.proofs.system import System, column, paired

_NEWTON_STEPS = 8
_FAINT = 1e-7  # a smaller moment is taken for the solver's error, and holds no shift
_FARTHEST = 1e-3  # if Newton's method moves the centre further, it has left the state
_WIDEST, _NARROWEST = 0.125, 1e-18  # of the box
NEARLY_SINGULAR = "it is at or near a threshold or a fold, or has a neutral mode"
_NO_STATE = f"it is no state, or {NEARLY_SINGULAR}"


@dataclass(frozen=True)
class Enclosure:
    """A theorem about one state, in doubles, so that it can pass between ranks."""

    moments: np.ndarray  # each is within `error` of the state's
    error: float
    uniqueness_radius: float  # every state with all moments this near is a shift of the state
    pivots: list[int]
    exponents: np.ndarray  # with `log_means`, they give log(u / mean u) to within `log_error`
    log_means: list[float]
    log_error: float
    morse_index: int | None
    distance: list[float]
    free_energy: list[float]

    @property
    def balls(self) -> list[acb]:
        """Balls that hold the state's moments."""
        return [inflated(acb(complex(m)), arb(self.error)) for m in self.moments]


def turned(moments: Sequence[acb], rates: arb_mat, angles: Sequence[arb]) -> list[acb]:
    """The moments after the shift that turns the pivots by these angles."""
    turns = (rates * arb_mat(len(angles), 1, angles)).entries()
    return [m * acb(0, angle).exp() for m, angle in zip(moments, turns, strict=True)]


def turning_rates(system: System, pivots: Sequence[int]) -> arb_mat:
    """How far each term turns as each pivot turns by 1, and the other pivots rest."""
    if not pivots:
        return arb_mat(len(system.terms), 0)
    charges = fmpz_mat(system.charges.tolist())
    own = fmpz_mat(system.charges[list(pivots)].tolist())
    return arb_mat(charges * own.transpose() * (own * own.transpose()).inv())


def _pivots(system: System, moments: Sequence[acb]) -> list[int]:
    """The strongest terms that turn independently."""
    pairs = zip(system.exponents(moments), moments, strict=True)
    strengths = [abs(float((b.conjugate() * m).real)) for b, m in pairs]
    pivots: list[int] = []
    for t in np.argsort(strengths)[::-1].tolist():
        rank = fmpz_mat(system.charges[[*pivots, t]].tolist()).rank()
        if abs(moments[t]) > _FAINT and rank > len(pivots):
            pivots.append(t)
    return pivots


def enclose(
    system: System,
    start: np.ndarray,
    steps: int = _NEWTON_STEPS,
    shape: Sequence[int] | None = None,
) -> Enclosure:
    """The state at the moments `start`, after up to `steps` of Newton's method; or NotProved."""
    given = [acb(complex(m)) for m in start]
    pivots = _pivots(system, given)
    rates = turning_rates(system, pivots)
    phases = [arb(float(np.angle(start[t]))) for t in pivots]
    first = turned(given, rates, [-phase for phase in phases])
    free = [j for j in range(2 * len(start)) if j % 2 == 0 or j // 2 not in pivots]
    # It keeps the free coordinates and equations, and so drops the sines of the pivots.
    keep = arb_mat([[int(j == k) for k in range(2 * len(start))] for j in free])
    centre = (keep * column(first)).mid()
    for steps_left in range(steps, -1, -1):
        near = Neighbourhood(system, paired(keep.transpose() * centre), shape)
        residual = centre - keep * column(near.image)
        jacobian = identity(len(free)) - keep * near.covariance * system.gains * keep.transpose()
        try:
            inverse = jacobian.mid().solve(identity(len(free)), algorithm="approx").mid()
        except ZeroDivisionError:
            raise NotProved(NEARLY_SINGULAR) from None
        if not steps_left or norm(residual.mid()) < 100 * near.level:
            break
        centre = (centre - inverse * residual).mid()
        if not norm(centre - keep * column(first)) < _FARTHEST:
            raise NotProved(_NO_STATE)
    radius, error = _krawczyk(near, keep, inverse, jacobian, norm(inverse * residual))
    moments = [inflated(m, error) for m in near.centre]
    b = system.exponents(moments)
    if any(moments[t].real.contains(0) or b[t].real.contains(0) for t in pivots):
        raise NotProved("the mode that fixes its shift may vanish")
    unique_within = _uniqueness_radius(moments, pivots, rates, radius - error)
    return _in_doubles(near, error, turned(moments, rates, phases), unique_within, pivots)


def _krawczyk(
    near: Neighbourhood, keep: arb_mat, inverse: arb_mat, jacobian: arb_mat, step: arb
) -> tuple[arb, arb]:
    """Estimate 4: the radius of a box with just one zero, and its distance from the centre."""
    defect = norm(identity(keep.nrows()) - inverse * jacobian)
    left, right = absolute(inverse) * keep, absolute(near.system.gains) * keep.transpose()
    radius = arb(_WIDEST)
    while radius > _NARROWEST:
        rate = defect + norm(left * near.covariance_change(radius) * right)
        if rate < 0.5:
            if 4 * step < radius:
                return radius, 2 * step
            raise NotProved(_NO_STATE)
        radius /= 2
    raise NotProved(NEARLY_SINGULAR)


def _uniqueness_radius(
    moments: Sequence[acb], pivots: Sequence[int], rates: arb_mat, room: arb
) -> float:
    """Estimate 5: how near a state's moments must be to these for it to be a shift of theirs."""
    slopes = arb_mat(len(pivots), 1, [arb.pi() / 2 / abs(moments[t]) for t in pivots])
    turns = (absolute(rates) * slopes).entries()
    growth = 1 + greatest(abs(m) * turn for m, turn in zip(moments, turns, strict=True))
    return min([below(room / growth), *(below(abs(moments[t]) / 2) for t in pivots)])


def _in_doubles(
    near: Neighbourhood, error: arb, moments: list[acb], unique_within: float, pivots: list[int]
) -> Enclosure:
    """All that is proved of the state with these moments, rounded outwards."""
    b, log_means = near.system.exponents(moments), near.log_means_within(error)
    log_error = total(map(error_as_double, b))
    log_error += greatest(abs(x - float(x)) for x in log_means)
    distance, energy = measures.distance(near, error), measures.free_energy(near, error)
    if not (distance.is_finite() and energy.is_finite()):
        raise NotProved("the rule has too few points for its distance")
    return Enclosure(
        moments=np.array(list(map(complex, moments))),
        error=above(greatest(map(error_as_double, moments))),
        uniqueness_radius=unique_within,
        pivots=pivots,
        exponents=np.array(list(map(complex, b))),
        log_means=list(map(float, log_means)),
        log_error=above(log_error),
        morse_index=measures.morse_index(near, error, len(pivots)),
        distance=[max(0.0, below(distance)), above(distance)],
        free_energy=[below(energy), above(energy)],
    )
