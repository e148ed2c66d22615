"""Krawczyk's test, with the shifts fixed: one state lies near the centre (Sections 3 and 4)."""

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
    blurred,
    greatest,
    identity,
    norm,
    rounding,
    total,
)
from fpdist.proofs.local import Local
from fpdist.proofs.system import System, column, paired

_STEPS = 8
_FAINT = 1e-7  # a smaller moment is taken for the solver's error, and holds no shift
_FARTHEST = 1e-3  # if Newton's method moves the centre further, it has left the state
_WIDEST, _NARROWEST = 0.125, 1e-18  # of the box
NEARLY_SINGULAR = "it is at or near a threshold or a fold, or has a neutral mode"
_NO_STATE = f"it is no state, or {NEARLY_SINGULAR}"


@dataclass(frozen=True)
class Proved:
    """A theorem about one state, in doubles, so that it can pass between ranks."""

    moments: np.ndarray  # each is within `error` of the state's
    error: float
    reach: float  # every state with all moments this near to the state's is a shift of it
    pins: list[int]  # one term for each shift that moves it
    exponents: np.ndarray  # with `log_means`, they give log(u / mean u) to within `blur`
    log_means: list[float]
    blur: float
    morse_index: int | None
    distance: list[float]
    free_energy: list[float]

    @property
    def balls(self) -> list[acb]:
        return [blurred(acb(complex(m)), arb(self.error)) for m in self.moments]


def turned(moments: Sequence[acb], shares: arb_mat, angles: Sequence[arb]) -> list[acb]:
    """After the shift that turns the pins by these angles."""
    turns = (shares * arb_mat(len(angles), 1, angles)).entries()
    return [m * acb(0, angle).exp() for m, angle in zip(moments, turns, strict=True)]


def shares_of(system: System, pins: Sequence[int]) -> arb_mat:
    """How far each term turns as each pin turns by 1, and the other pins rest."""
    if not pins:
        return arb_mat(len(system.terms), 0)
    charges = fmpz_mat(system.charges.tolist())
    own = fmpz_mat(system.charges[list(pins)].tolist())
    return arb_mat(charges * own.transpose() * (own * own.transpose()).inv())


def _pins(system: System, moments: Sequence[acb]) -> list[int]:
    """The strongest terms that turn independently."""
    b, pins = system.exponents(moments), list[int]()
    strengths = [abs(float((x.conjugate() * m).real)) for x, m in zip(b, moments, strict=True)]
    for t in np.argsort(strengths)[::-1].tolist():
        rank = fmpz_mat(system.charges[[*pins, t]].tolist()).rank()
        pins += [t] * (abs(moments[t]) > _FAINT and rank > len(pins))
    return pins


def enclose(
    system: System, start: np.ndarray, steps: int = _STEPS, shape: Sequence[int] | None = None
) -> Proved:
    """The state at the moments `start`, after up to `steps` of Newton's method; or NotProved."""
    given = [acb(complex(m)) for m in start]
    shares = shares_of(system, pins := _pins(system, given))
    phases = [arb(float(np.angle(start[t]))) for t in pins]
    first = turned(given, shares, [-phase for phase in phases])
    free = [j for j in range(2 * len(start)) if j % 2 == 0 or j // 2 not in pins]
    # It keeps the free coordinates and equations, and so drops the sines of the pins.
    keep = arb_mat([[int(j == k) for k in range(2 * len(start))] for j in free])
    centre = (keep * column(first)).mid()
    for left in range(steps, -1, -1):
        local = Local(system, paired(keep.transpose() * centre), shape)
        residual = centre - keep * column(local.image)
        jacobian = identity(len(free)) - keep * local.covariance * system.gains * keep.transpose()
        try:
            inverse = jacobian.mid().solve(identity(len(free)), algorithm="approx").mid()
        except ZeroDivisionError:
            raise NotProved(NEARLY_SINGULAR) from None
        if not left or norm(residual.mid()) < 100 * local.level:
            break
        centre = (centre - inverse * residual).mid()
        if not norm(centre - keep * column(first)) < _FARTHEST:
            raise NotProved(_NO_STATE)
    radius, error = _krawczyk(local, keep, inverse, jacobian, norm(inverse * residual))
    moments = [blurred(m, error) for m in local.centre]
    b = system.exponents(moments)
    if any(moments[t].real.contains(0) or b[t].real.contains(0) for t in pins):
        raise NotProved("the mode that fixes its shift may vanish")
    reach = _reach(moments, pins, shares, radius - error)
    return _proved(local, error, turned(moments, shares, phases), reach, pins)


def _krawczyk(
    local: Local, keep: arb_mat, inverse: arb_mat, jacobian: arb_mat, step: arb
) -> tuple[arb, arb]:
    """Estimate 4: the radius of a box with just one zero, and its distance from the centre."""
    defect = norm(identity(keep.nrows()) - inverse * jacobian)
    left, right = absolute(inverse) * keep, absolute(local.system.gains) * keep.transpose()
    radius = arb(_WIDEST)
    while radius > _NARROWEST:
        rate = defect + norm(left * local.change(radius) * right)
        if rate < 0.5:
            if 4 * step < radius:
                return radius, 2 * step
            raise NotProved(_NO_STATE)
        radius /= 2
    raise NotProved(NEARLY_SINGULAR)


def _reach(moments: Sequence[acb], pins: Sequence[int], shares: arb_mat, room: arb) -> float:
    """Estimate 5."""
    slopes = arb_mat(len(pins), 1, [arb.pi() / 2 / abs(moments[t]) for t in pins])
    turns = (absolute(shares) * slopes).entries()
    growth = 1 + greatest(abs(m) * turn for m, turn in zip(moments, turns, strict=True))
    return min([below(room / growth), *(below(abs(moments[t]) / 2) for t in pins)])


def _proved(local: Local, error: arb, moments: list[acb], reach: float, pins: list[int]) -> Proved:
    b, log_means = local.system.exponents(moments), local.log_means_within(error)
    blur = total(map(rounding, b))
    blur += greatest(abs(x - float(x)) for x in log_means)
    distance, energy = measures.distance(local, error), measures.free_energy(local, error)
    if not (distance.is_finite() and energy.is_finite()):
        raise NotProved("the rule has too few points for its distance")
    return Proved(
        moments=np.array(list(map(complex, moments))),
        error=above(greatest(map(rounding, moments))),
        reach=reach,
        pins=pins,
        exponents=np.array(list(map(complex, b))),
        log_means=list(map(float, log_means)),
        blur=above(blur),
        morse_index=measures.morse_index(local, error, len(pins)),
        distance=[max(0.0, below(distance)), above(distance)],
        free_energy=[below(energy), above(energy)],
    )
