"""Interaction kernels from a formula, a symbol, a Python function, an array or a table."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.kernels.cubature import general_term, spectrum_of_samples
from fpdist.kernels.symbol import Given, Modes, Separable, Symbol, Tabulated, all_modes
from fpdist.kernels.terms import symbol_of_formula
from fpdist.reading.formula import AXES, Formula, Scope, length_scope, space_names
from fpdist.reading.profile import Profile
from fpdist.reading.table import Table, read_numbers
from fpdist.space.layout import finite, place

# The odd part of a kernel may be this large, relative to the kernel: rounding in a formula,
_EVEN = 1e-10
# and the six digits of a typical printed table.
_EVEN_DATA = 2e-5
_WHY_EVEN = "Without W(-x) = W(x) there is no free energy, and states travel instead of resting."
_KEPT_SYMBOLS = 8


class Kernel:
    """Gives the symbol of W for a domain and for values of the `names` that W depends on."""

    names: frozenset[str] = frozenset()

    def __init__(self) -> None:
        self._symbols: dict[Any, Symbol] = {}

    def symbol(self, lengths: tuple[float, ...], periodic: bool, values: Scope) -> Symbol:
        """In a box, differences of points fill twice its length, and that is the period."""
        used = {name: value for name, value in values.items() if name in self.names}
        key = (lengths, periodic, *used.values())
        if key not in self._symbols:
            if len(self._symbols) >= _KEPT_SYMBOLS:
                del self._symbols[next(iter(self._symbols))]
            periods = lengths if periodic else tuple(2 * length for length in lengths)
            self._symbols[key] = self._build({**used, **length_scope(lengths)}, periods, periodic)
        return self._symbols[key]

    def _build(self, scope: Scope, periods: Sequence[float], periodic: bool) -> Symbol:
        raise NotImplementedError


def call_user(f: Callable[..., Any], points: Sequence[Any], label: str) -> np.ndarray:
    """A user's function of x, y, z, at full arrays of points."""
    try:
        with np.errstate(all="ignore"):
            values = f(*(x.astype(float) for x in np.broadcast_arrays(*points)))
    except Exception as error:
        raise InputError(
            f"{label} raised {type(error).__name__}: {error}. "
            f"It is called with {len(points)} NumPy array(s) of coordinates."
        ) from error
    return finite(values, points, label)


def _require_even(f: Callable[[Sequence[Any]], Any], periods: Sequence[float]) -> None:
    # Irregular points miss the jumps, where rounding would decide the side; the centre and
    # the corners are where singularities usually are.
    fractions = np.random.default_rng(0).uniform(-0.5, 0.5, (len(periods), 4096))
    fractions[:, 2048:] *= np.geomspace(1e-3, 1, 2048)
    fractions[:, :2] = 0, 0.5
    points = [t * period for t, period in zip(fractions, periods, strict=True)]
    mirrored = [-x for x in points]
    here, there = (finite(f(x), x, "the kernel") for x in (points, mirrored))
    worst = np.abs(here - there).argmax()
    if abs(here[worst] - there[worst]) > _EVEN * np.abs(here).max():
        raise InputError(
            f"the kernel is not even: it is {here[worst]:.6g} at {place(points, (worst,))} "
            f"and {there[worst]:.6g} at the opposite point. {_WHY_EVEN}"
        )


def _symbol_of_function(
    f: Callable[[Sequence[Any]], np.ndarray], periods: Sequence[float], radial: bool = False
) -> Symbol:
    if len(periods) == 1:
        return Symbol([Separable(1.0, [lambda x: f([x])], periods, "the kernel")], periods)
    term, notes = general_term(f, periods, radial, "the kernel")
    return Symbol([term], periods, notes)


class FormulaKernel(Kernel):
    def __init__(self, text: str, dim: int, parameters: Collection[str]) -> None:
        super().__init__()
        self.formula = Formula(text, [*space_names(dim), *parameters], "the kernel")
        self.names = self.formula.names

    def _build(self, scope: Scope, periods: Sequence[float], periodic: bool) -> Symbol:
        _require_even(lambda points: self.formula.at(points, scope), periods)
        return symbol_of_formula(self.formula, scope, periods, wraps=periodic)


class FunctionKernel(Kernel):
    def __init__(self, f: Callable[..., Any]) -> None:
        super().__init__()
        self.f = lambda points: call_user(f, points, "the kernel")

    def _build(self, scope: Scope, periods: Sequence[float], periodic: bool) -> Symbol:
        _require_even(self.f, periods)
        return _symbol_of_function(self.f, periods, len(periods) > 1 and self._radial(periods))

    def _radial(self, periods: Sequence[float]) -> bool:
        fractions = np.random.default_rng(0).uniform(-0.5, 0.5, (len(periods), 4096))
        points = fractions * np.geomspace(1e-2, 1, 4096) * np.array(periods)[:, None]
        turned = np.zeros_like(points)
        turned[0] = np.linalg.norm(points, axis=0)
        values = self.f(list(points))
        return np.abs(values - self.f(list(turned))).max() <= 1e-13 * np.abs(values).max()


class SymbolKernel(Kernel):
    """The symbol itself, as a formula in k = |(kx, ky, kz)| or a function of kx, ky, kz."""

    def __init__(self, source: Any, dim: int, parameters: Collection[str]) -> None:
        super().__init__()
        self.axes = [f"k{axis}" for axis in AXES[:dim]]
        self.source = source
        if not callable(source):
            variables = ["k", *self.axes, *length_scope([0] * dim), *parameters]
            self.source = Formula(str(source), variables, "the kernel's symbol")
            self.names = self.source.names

    def _build(self, scope: Scope, periods: Sequence[float], periodic: bool) -> Symbol:
        def raw(modes: Sequence[Any]) -> np.ndarray:
            k = [(1.0 if periodic else 0.5) * np.asarray(m) for m in modes]
            with np.errstate(all="ignore"):
                if callable(self.source):
                    values = self.source(*np.broadcast_arrays(*(k if len(k) > 1 else np.abs(k))))
                else:
                    named = dict(zip(self.axes, k, strict=True), k=np.sqrt(sum(m * m for m in k)))
                    values = self.source.evaluate({**scope, **named})
            return values + np.zeros(np.broadcast_shapes(*(m.shape for m in k)))

        notes = []
        zero, near, nearer = (raw([k] * len(periods)) for k in (0, 1e-8, 1e-9))
        if not np.isfinite(zero):
            zero = nearer
            if not abs(near - nearer) <= 1e-6 * abs(nearer):
                zero = np.zeros(())
                notes.append("the kernel's symbol is not finite at k = 0, and is taken as 0 there.")

        def values(modes: Modes) -> np.ndarray:
            result = np.where(sum(np.abs(k) for k in modes) == 0, zero, raw(modes))
            if not np.isfinite(result).all():
                index = np.unravel_index(np.argmin(np.isfinite(result)), result.shape)
                where = ", ".join(str(k[index]) for k in np.broadcast_arrays(*modes))
                raise InputError(f"the kernel's symbol is not finite at the mode k = {where}.")
            return result

        low = all_modes((16,) * len(periods))
        here, there = values(low), values(tuple(-k for k in low))
        if np.abs(here - there).max() > _EVEN * np.abs(here).max():
            raise InputError(f"the kernel's symbol is not even in the mode numbers. {_WHY_EVEN}")
        return Symbol([Given(values)], periods, notes)


class ArrayKernel(Kernel):
    """Samples from -period / 2 on, with or without the far end; their trigonometric interpolant."""

    def __init__(self, samples: Any, dim: int) -> None:
        super().__init__()
        samples = np.asarray(samples)
        if samples.dtype.kind not in "fiub" or samples.ndim != dim or min(samples.shape) < 2:
            raise InputError(
                f"the kernel must be a formula, a function or a real array with {dim} axis or "
                f"axes, not {samples.dtype} values of shape {samples.shape}."
            )
        if not np.isfinite(samples).all():
            index = ", ".join(map(str, np.argwhere(~np.isfinite(samples))[0]))
            raise InputError(f"the kernel is not finite at index {index} of its array.")
        samples = samples.astype(float)
        flipped = np.flip(samples)
        odd_open = np.abs(samples - np.roll(flipped, 1, tuple(range(dim)))).max()
        odd_closed = np.abs(samples - flipped).max()
        if min(odd_open, odd_closed) > _EVEN_DATA * np.abs(samples).max():
            raise InputError(
                f"the kernel is not even, if its samples run from -L/2 to L/2. {_WHY_EVEN}"
            )
        self.samples = samples if odd_open <= odd_closed else samples[(slice(-1),) * dim]

    def _build(self, scope: Scope, periods: Sequence[float], periodic: bool) -> Symbol:
        top = tuple(n // 2 for n in self.samples.shape)
        size = float(np.abs(self.samples).mean() * np.prod(periods))
        return Symbol([Tabulated(spectrum_of_samples(self.samples, periods), top, size)], periods)


class TableKernel(Kernel):
    """Rows of x and W; in 2D and 3D, of r and W."""

    def __init__(self, table: Table) -> None:
        super().__init__()
        self.table = table

    def _build(self, scope: Scope, periods: Sequence[float], periodic: bool) -> Symbol:
        if len(periods) > 1:
            radial = Profile.radial(self.table, float(np.linalg.norm(periods)) / 2)
            return _symbol_of_function(
                lambda points: radial(np.sqrt(sum(x * x for x in points))), periods, radial=True
            )
        profile = Profile.covering(self.table, periods[0], periodic, even=True)
        x, values = profile.x, profile.values
        odd = np.abs(profile(-x) - values)
        if odd.max() > _EVEN_DATA * np.abs(values).max() + profile.uncertainty():
            worst = odd.argmax()
            raise InputError(
                f"{self.table.path}: the kernel is not even: it is {values[worst]:.6g} at "
                f"x = {x[worst]:.6g} and {profile(-x)[worst]:.6g} at -x. {_WHY_EVEN}"
            )
        if profile.series is None:
            return _symbol_of_function(lambda points: profile(points[0]), periods)
        size = float(np.abs(values).mean() * periods[0])
        return Symbol([Tabulated(periods[0] * profile.series, (len(x) // 2,), size)], periods)


def make_kernel(
    kernel: Any, symbol: Any, path: Any, dim: int, parameters: Collection[str]
) -> Kernel:
    if sum(source is not None for source in (kernel, symbol, path)) > 1:
        raise InputError("give only one of -kernel, -kernel_symbol and -kernel_file.")
    if symbol is not None:
        return SymbolKernel(symbol, dim, parameters)
    if path is not None:
        data = read_numbers(path, dim)
        return TableKernel(data) if isinstance(data, Table) else ArrayKernel(data, dim)
    if isinstance(kernel, str | int | float):
        return FormulaKernel(str(kernel), dim, parameters)
    return FunctionKernel(kernel) if callable(kernel) else ArrayKernel(kernel, dim)
