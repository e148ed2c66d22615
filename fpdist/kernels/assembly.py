"""A symbol put together from functions of position, each cut at the cell or wrapped round it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial, reduce

import numpy as np

from fpdist.errors import InputError
from fpdist.kernels.cubature import cell_term, support, whole_term
from fpdist.kernels.images import Decay, is_periodic
from fpdist.kernels.poles import Core, Function, has_pole
from fpdist.kernels.symbol import Radial, Separable, Symbol, Term
from fpdist.reading.values import finite
from fpdist.space.grid import Domain

LABEL = "the kernel"
# Within this share of the cell from the origin, a pole may make a formula overflow or cancel.
_CORE = 1e-6
_CUT = (
    "the kernel is cut off at the edge of the cell, where it is not yet small, and the result is "
    "that of the cut kernel. Set -wrap 1 to add up its periodic images, or raise -length."
)


def checked(f: Function, periods: Sequence[float]) -> Function:
    """f, which raises where it is not finite, but for the origin."""

    def values(points: Sequence[np.ndarray]) -> np.ndarray:
        if np.isfinite(found := f(points)).all():
            return found
        core = reduce(np.maximum, map(np.abs, points)) < _CORE * max(periods)
        return finite(found, points, LABEL, core)

    return values


def _total(parts: Iterable[Function]) -> Function:
    parts = list(parts)

    def values(points: Sequence[np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return reduce(np.add, (part(points) for part in parts))

    return values


class Assembly:
    """The functions may give values that are not finite."""

    def __init__(self, domain: Domain, wrap: bool) -> None:
        self.periods, self.dim, self.torus, self.wrap = (
            domain.periods,
            domain.dim,
            domain.wraps,
            wrap,
        )
        self.terms: list[Term] = []
        self.notes: list[str] = []
        self._sums: list[tuple[Sequence[Function], int | None]] = []

    def symbol(self) -> Symbol:
        return Symbol(self.terms, self.periods, lambda: self.notes + [_CUT] * self._is_cut())

    def _is_cut(self) -> bool:
        if self.wrap or not self.torus:
            return False
        decays = (self._split(*pair)[2] for pair in self._sums)
        return any(decay is not None and decay.cut for decay in decays)

    def _along(self, f: Function, axis: int | None) -> tuple[Function, Sequence[float]]:
        if axis is None:
            return f, self.periods
        line = lambda p: f([p[0] if a == axis else np.zeros(()) for a in range(self.dim)])  # noqa: E731
        return line, self.periods[axis : axis + 1]

    def _split(
        self, parts: Sequence[Function], axis: int | None
    ) -> tuple[list[Function], list[Function], Decay | None]:
        """The periodic parts, the others, and how their sum decays."""
        periodic = [part for part in parts if is_periodic(*self._along(part, axis))]
        others = [part for part in parts if part not in periodic]
        if not others or is_periodic(*self._along(_total(others), axis)):
            return list(parts), [], None
        return periodic, others, Decay.of(*self._along(_total(others), axis))

    def _wrapped(
        self, parts: Sequence[Function], axis: int | None
    ) -> tuple[Sequence[Function], Decay | None]:
        """The parts to take as they are, and the rest, whose images are added up."""
        self._sums.append((parts, axis))
        if not self.wrap:
            return parts, None
        periodic, others, decay = self._split(parts, axis)
        if others and decay is None:
            raise InputError(
                "-wrap adds up the kernel's periodic images, and they have no sum: each of its "
                "terms must be periodic, or decay in every direction. Leave -wrap out."
            )
        return periodic, decay

    def _line(self, f: Function, axis: int) -> Callable[[np.ndarray], np.ndarray]:
        line, periods = self._along(checked(f, self.periods), axis)
        if has_pole(line, periods):
            Core(line, [periods[0] / 2], LABEL)  # raises now, not in the first solve
        return lambda x: line([x])

    def _separable(self, scale: float, factors: dict[int, Function]) -> Term:
        lines = [self._line(factors[a], a) if a in factors else None for a in range(self.dim)]
        return Separable(scale, lines, self.periods, LABEL)

    def add_product(self, scale: float, factors: dict[int, Function]) -> None:
        """Of functions of one axis each."""
        for axis, factor in factors.items():
            if decay := self._wrapped([factor], axis)[1]:
                if (lost := decay.lost()) is None:
                    raise InputError("-wrap: a factor of the kernel decays too slowly for a sum.")
                factors[axis] = partial(_summed, decay, axis, decay.level + lost / (2 * decay.half))
        self.terms.append(self._separable(scale, factors))

    def add_sum(
        self, parts: Sequence[Function], axis: int | None, radial: Sequence[Function] = ()
    ) -> None:
        """Of functions of one `axis`, or of several. `radial` are those among them of r alone."""
        plain, decay = self._wrapped(parts, axis)
        if plain and axis is not None:
            self.terms.append(self._separable(1.0, {axis: _total(plain)}))
        elif plain:
            self._add_cut(plain, radial)
        if decay is None:
            return
        if axis is not None:
            term = self._separable(1.0, {axis: partial(_summed, decay, axis, 0.0)})
        else:
            round = not decay.faded and all(p in radial for p in parts if p not in plain)
            f = checked(decay.kept, self.periods)
            term = self._noted(*whole_term(f, decay.side, self.periods, round, LABEL))
        volume = np.prod(self.periods)
        if (lost := decay.lost()) is None:
            constant = -term.values(np.ix_(*[[0]] * self.dim), (0,) * self.dim).item()
            self.notes.append(
                "the kernel has no integral over the whole space, so the mean of its periodic "
                "images is taken as 0."
            )
        else:
            constant = volume * (decay.level + lost / (volume if axis is None else 2 * decay.half))
        self.terms += [term, Radial(lambda q: constant * (q == 0), 0, self.periods)]

    def _add_cut(self, parts: Sequence[Function], radial: Sequence[Function]) -> None:
        def term(some: Sequence[Function]) -> tuple[Term, float]:
            f = checked(_total(some), self.periods)
            return cell_term(f, self.periods, all(part in radial for part in some), LABEL)

        # Apart from the rest, a ball's edge costs no accuracy. But poles may cancel in the sum.
        balls = [p for p in parts if p in radial and len(parts) > 1 and support(p, self.periods)]
        found = []
        if 0 < len(balls) < len(parts):
            with suppress(InputError):
                found = [term(balls), term([part for part in parts if part not in balls])]
        self.terms += [self._noted(*pair) for pair in found or [term(parts)]]

    def _noted(self, term: Term, error: float) -> Term:
        if error:
            self.notes.append(
                f"the kernel is not smooth on the domain, and its symbol is good to about "
                f"{error:.0e} only. Named kernels, sums of products f(x)*g(y), functions of r that "
                "vanish within half the domain, and -kernel_symbol are exact."
            )
        return term


def _summed(decay: Decay, axis: int, constant: float, points: Sequence[np.ndarray]) -> np.ndarray:
    return decay.summed(points[axis]) + constant
