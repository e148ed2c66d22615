"""A model bound to parameter values and to a grid: what the solvers and studies are handed."""

import math
import re
import traceback
import weakref
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from fpdist.cache import Cache
from fpdist.errors import FpdistError, InputError, nearest
from fpdist.kernels.kernel import Kernel, make_kernel
from fpdist.kernels.symbol import Symbol
from fpdist.models import collapse, refinement, sliding
from fpdist.models.derivative import Derivative, Plain
from fpdist.models.equation import Equation
from fpdist.models.sizing import natural_size, pattern
from fpdist.models.symmetry import TRIAL_POINTS, Symmetry
from fpdist.models.twins import LastValues, twin_of
from fpdist.models.typed import Typed
from fpdist.parallel.agreement import together
from fpdist.parallel.mpi import SELF, Comm
from fpdist.reading.columns import pair
from fpdist.reading.formula import definitions, flag, number, numbers, whole
from fpdist.space.convolution import Convolution
from fpdist.space.domains import DOMAINS
from fpdist.space.field import Field
from fpdist.space.grid import Domain, Grid
from fpdist.space.layout import Shape
from fpdist.space.resolution import Tail

P = TypeVar("P", bound="Problem")
T = TypeVar("T")

KERNEL_OPTIONS = ("kernel", "kernel_symbol", "kernel_file")
SPACE_OPTIONS = (*KERNEL_OPTIONS, "wrap", "columns", "define", "domain", "dim", "length")
# The modes searched for those that matter, along each axis, by dimension.
PROBE = {1: 2048, 2: 256, 3: 48}
# A distance or a mean this small, in its own unit, is rounding, and is recorded as 0.
UNRESOLVED = 1e-13
# A wall's force on a state that is this small there, relative to its peak, is about the tolerance.
_CLEAR = 1e-9
_HUGE = 1e6  # times the usual size of a field
# A guess sets the size of fields unless the map's own is this far off: the default, or a user's.
_TRUSTED = {False: 8.0, True: 100.0}


class Problem(Equation):
    """`on` and `at` give twins, which share the kernel, the symmetry and the caches."""

    accepts: ClassVar[tuple[str, ...]] = SPACE_OPTIONS  # the options that are no parameters
    signed: ClassVar[bool] = True  # states may be negative, or 0
    opaque: ClassVar[bool] = True  # T may hold something steeper than u shows
    unknown: ClassVar[str] = "u"  # the saved field that T acts on
    may_collapse = True
    apart = False  # some components do not act on one another, and shift on their own
    kink_points = 0  # in 1D, a grid on which a kink of the map no longer pulls on a state
    jitter = 1.0  # the grid's effect on a sliding state, over its effect on one with a mere kink
    shifts: bool | None = None  # whether T commutes with shifts; None if that must be tried

    _written: Collection[str] = ()
    _level: float | None = None
    _energy_unit = 0.0
    grid: Grid
    symmetry: Symmetry

    def __init__(self, source: Any, title: str, given: Mapping[str, Any]) -> None:
        """`source` is the model, and `given` holds its options."""
        self.source, self.title, self.given = source, title, given
        self.gradient_flow: bool = source.gradient_flow
        if (count := source.field_components) is not None:
            self.components = (whole(count, f"{title}.field_components", 1),)
        known = [*(defaults := source.parameters), *self.accepts]
        for option in given:
            if option not in known:
                raise InputError(
                    f"the model {title} has no option -{option}."
                    f"{nearest(option, known, '-')} It has: -{', -'.join(known)}."
                )
        self.dim = whole(given.get("dim", 1), "dim", 1)
        if self.dim > 3:
            raise InputError(f"dim must be 1, 2 or 3, not {self.dim}.")
        if (domain := given.get("domain", "torus")) not in list(DOMAINS):
            raise InputError(f"domain must be {' or '.join(DOMAINS)}, not {domain!r}.")
        lengths = numbers(given.get("length", math.pi), "length")
        if len(lengths) not in (1, self.dim) or min(lengths) <= 0:
            raise InputError(f"length must be one positive number, or {self.dim}: one per axis.")
        self._proportions = [length / lengths[0] for length in lengths] * (self.dim // len(lengths))
        self._defined = definitions(given.get("define", {}), {*defaults, "length"})
        # Every number that a diagram can vary.
        self.values = {k: number(given.get(k, v), k, self._defined) for k, v in defaults.items()}
        self.values |= ({"length": lengths[0]} if "length" in self.accepts else {}) | self._defined
        self._kernels = {key: given[key] for key in KERNEL_OPTIONS if key in given}
        self._kernels = self._kernels or {"kernel": source.default_kernel}
        self.columns = None if "columns" in defaults else given.get("columns")
        self.kernel = self._make_kernel(self._kernels)
        self.kernel.wrap = "wrap" not in defaults and flag(given.get("wrap", 0), "wrap")
        if self.kernel.wrap and not DOMAINS[domain].wraps:
            raise InputError(f"-wrap is for the torus: a {domain} has no periodic images.")
        self._kept = Cache(64)
        Problem.validate(self)  # what configure may rely on
        self.domain: Domain = self._domain()
        self.configure(given)
        self.validate()
        self.symbol  # noqa: B018  (a bad kernel is refused at once)
        self.ends: Sequence[Mapping[str, float]] = [{}]  # the extreme values that a study takes

    def _make_kernel(self, options: Mapping[str, Any]) -> Kernel:
        return make_kernel(self.dim, list(self.values), self.columns, **options)

    def configure(self, given: Mapping[str, Any]) -> None:
        """Read the options that are no parameters."""

    def validate(self) -> None:
        for name in (*self.source.positive, "length"):
            if not self.values.get(name, 1) > 0:
                raise InputError(f"{name} must be positive, not {self.values[name]:g}.")

    @property
    def needs_growth_rates(self) -> bool:
        """Whether the PDE is known, and DT does not settle its stability."""
        return hasattr(self, "mobility") and not self.gradient_flow

    def view(self) -> dict[str, Any]:
        """What pictures need to know of the problem."""
        view = {"ordinate": self.source.ordinate, "unknown": self.unknown}
        return view | {"periodic": self.domain.wraps, "gradient_flow": self.gradient_flow}

    def notes_over_range(self) -> list[str]:
        notes = (note for end in self.ends for note in self.at(end).notes())
        return list({re.sub(r"\de-\d+", "", note): note for note in notes}.values())

    def notes(self) -> list[str]:
        """Warnings about the problem as it is posed."""
        return self.symbol.notes()

    def _domain(self) -> Domain:
        kind = DOMAINS[self.given.get("domain", "torus")]
        return kind(tuple(self.values["length"] * share for share in self._proportions))

    @property
    def attributes(self) -> dict[str, float]:
        """The values that are attributes of the model."""
        return {name: value for name, value in self.values.items() if name not in self._defined}

    def options(self) -> dict[str, Any]:
        """The options that make this problem again."""
        options = {"model": self.title, **self.given, **self.attributes}
        if "kernel" in self.accepts:
            lengths = self.domain.lengths
            options |= {**self._kernels, "dim": self.dim, "domain": self.domain.name}
            options["length"] = lengths if len(set(lengths)) > 1 else lengths[0]
        if self.columns is not None:
            options["columns"] = ",".join(pair(self.columns))
        if self._defined:
            options["define"] = ",".join(f"{k}={self.values[k]!r}" for k in self._defined)
        return options

    def __getstate__(self) -> dict[str, Any]:
        return vars(twin_of(self)) | {"_kept": Cache(self._kept.most)}

    # ---- twins

    def posed_by(self: P, model: Any, written: Collection[str]) -> P:
        """`written` names the optional methods that the model has."""
        problem = self.at({name: getattr(model, name) for name in self.attributes})
        problem.source, problem._written = twin_of(model), written
        return problem.typically({})

    def typically(self: P, values: Mapping[str, float]) -> P:
        """With the sizes and symmetries that it has at these values, which stand for a range."""
        problem, typical = twin_of(self), self.at(values)
        with np.errstate(all="ignore"):
            if self.signed:
                sizes = typical.on((32 if self.dim < 3 else 16,) * self.dim)._sizes()
                for twin in (problem, typical):
                    twin.floor, twin._level, twin._energy_unit = sizes
            trial = typical.on((TRIAL_POINTS[self.dim],) * self.dim)
            problem.symmetry = Symmetry(trial, self.shifts)
        return problem

    def span(self, ends: Sequence[Mapping[str, float]]) -> None:
        self.ends = ends

    def with_own_symmetry(self: P) -> P:
        """With the symmetries of its own values, which those of a range may lack."""
        twin = twin_of(self)
        twin.symmetry = self.typically({}).symmetry
        return twin

    def _sizes(self) -> tuple[float, float | None, float]:
        """The floor, a level to start from if the default is far off, and a unit of energy."""
        own, shape = (
            self.rms(self._guarded("guess").copy()),
            np.full(self.local_shape, pattern(self.grid)),
        )
        found = natural_size(lambda size: self.rms(self.image(size * shape)), own or 1.0)
        trusted = _TRUSTED["guess" in self._written]
        size = own if own and (not found or 1 / trusted < found / own < trusted) else found or 1.0
        energies = [self.model.free_energy(size * u) or 0.0 for u in (shape, np.ones(shape.shape))]
        unit = abs(energies[0] - energies[1])
        level = None if "guess" in self._written or size == own else size
        return size / 2, level, unit if unit < math.inf else 0.0

    @property
    def energy_unit(self) -> float:
        """What differences of free energy are compared with."""
        return self._energy_unit

    def at(self: P, changes: Mapping[str, float]) -> P:
        twin = twin_of(self)
        twin.values = self.values | {name: float(value) for name, value in changes.items()}
        Problem.validate(twin)
        twin.domain = twin._domain()
        twin.validate()
        if hasattr(self, "grid"):  # on as many points as before
            if twin.domain.lengths != self.domain.lengths:
                twin.grid = twin.layout = Grid(twin.domain, self.grid.shape, self.grid.comm)
            elif self.kernel.names.isdisjoint(changes):
                twin.convolution = self.convolution
        return twin

    def on(self: P, shape: Shape, comm: Comm = SELF) -> P:
        twin = twin_of(self)
        twin.grid = twin.layout = Grid(self.domain, shape, comm)
        return twin

    def kept(self, key: Any, make: Callable[[], T]) -> T:
        """`make()`, shared among the twins on small grids of one shape."""
        return self._kept.fetch((self.grid.shape, key), make) if self.grid.small else make()

    @cached_property
    def model(self) -> Any:
        """The model as its own methods see it. A cycle would keep large fields from being freed."""
        model = twin_of(self.source)
        vars(model).update(self.attributes, grid=self.grid, _problem=weakref.proxy(self))
        return model

    @property
    def symbol(self) -> Symbol:
        return self.kernel.symbol(self.domain, self.values)

    @cached_property
    def convolution(self) -> Convolution:
        symbol = self.symbol
        return self.kept(symbol, lambda: self.domain.convolution(self.grid, symbol))

    def convolve(self, u: np.ndarray) -> np.ndarray:
        if u.ndim > self.dim:
            return self.convolution.of_rows(u.reshape(len(u), -1)).reshape(u.shape)
        return self.convolution(u).copy()

    # ---- what the solvers and studies call

    def evaluate(self, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        out[...] = self._guarded("map", u)
        return out

    def linearize(self, u: np.ndarray, image: np.ndarray) -> Derivative | None:
        if "derivative" not in self._written:
            return None
        u = u.copy()
        return Plain(lambda phi: self._guarded("derivative", u, phi))

    @cached_property
    def _once(self) -> LastValues:
        return LastValues(weakref.proxy(self), self.grid.small)

    def symmetry_modes(self, u: np.ndarray) -> np.ndarray:
        return self._once(sliding.slides, u).copy()

    def clearance(self, u: np.ndarray) -> float:
        """A state feels no wall at which it is below this."""
        return _CLEAR * self.grid.largest(u)

    def flows(self) -> np.ndarray | None:
        """The flows that keep the problem in the whole space; None if that must be tried."""
        return None

    def exchanges(self) -> list[tuple[int, ...]] | None:
        """The orders of the components that keep the problem; None if there are too many."""
        return []

    def tail(self, u: np.ndarray) -> Tail:
        return self._once(refinement.tail_of, u)

    def enough(self, u: np.ndarray, level: float) -> Shape:
        """The least grid, up to this one, on which u would have a tail below `level`."""
        if self.opaque:
            return refinement.sufficient(self, u, level)
        return (found := self.tail(u)).enough(level, found.snug)

    def grid_force(self, u: np.ndarray) -> float:
        found = self.tail(u)
        return self.jitter * found.size if found.algebraic or self.jitter > 1 else 0.0

    def _guarded(self, method: str, *fields: np.ndarray) -> np.ndarray:
        with together(self.grid.comm):
            return self._called(method, *fields)

    def _called(self, method: str, *fields: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                result = getattr(self.model, method)(*(field.copy() for field in fields))
                if result is None or np.iscomplexobj(result):
                    raise TypeError("it must return a real array")
                return np.broadcast_to(np.asarray(result, dtype=float), self.local_shape)
        except (FpdistError, MemoryError):
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            inside = frames and frames[0].name == method  # else what it returned is at fault
            where = f" ({frames[0].filename}, line {frames[0].lineno})" if inside else ""
            raise InputError(
                f"{self.title}.{method} failed{where}: {type(error).__name__}: {error}"
            ) from error

    def start(self) -> np.ndarray:
        return np.full(self.local_shape, self._level or self._guarded("guess"))

    def lift(self, coarse: "Problem", u: np.ndarray) -> np.ndarray:
        """T of a state of the same problem on another grid: a start that is nearly a state."""
        u = self.grid.resampled(u, coarse.grid)
        return self.evaluate(u, u)

    def scaled(self, guess: np.ndarray) -> np.ndarray:
        """A guess, made to fit the model's constraint."""
        return guess

    def softened(self: P, points: int) -> P:
        """With any corner of its map rounded off, as far as `points` an axis resolve."""
        return self

    def tidy(self, image: np.ndarray) -> None:
        """Undo rounding that took a value of T out of its range."""

    def active_modes(self, u: np.ndarray) -> Shape:
        """The highest mode along each axis that might give DT an eigenvalue near 1 at u."""
        limit = (PROBE[self.dim],) * self.dim
        size = max(self.symbol.greatest(sign, limit) for sign in (1, -1))
        tops = [self.symbol.modes_above(0.1 * size, sign, limit) for sign in (1, -1)]
        return tuple(map(max, *tops, (8 // self.dim,) * self.dim))

    def leading_modes(self, u: np.ndarray) -> Shape:
        """The same for the leading eigenvalues, however far below 1 they are."""
        return self.active_modes(u)

    def far_modes(self, u: np.ndarray) -> Shape:
        """The highest modes that are unstable though beyond those that `active_modes` looks at."""
        return (0,) * self.dim

    def ripple(self, u: np.ndarray) -> float:
        """The L2 norm of u less the mean of each component."""
        grid, parts = self.grid, u.reshape(-1, *self.grid.local_shape)
        return math.hypot(*(grid.norm(part, about=grid.mean(part).item()) for part in parts))

    def distance(self, u: np.ndarray) -> float:
        size = self.ripple(u)
        return size * (size > UNRESOLVED * self.magnitude(u) * math.sqrt(self.grid.volume))

    def measures(self, u: np.ndarray) -> dict[str, Any]:
        """What a diagram records of each point."""
        found: dict[str, Any] = {"distance": self.distance(u)}
        with together(self.grid.comm):
            found |= {"free_energy": self.model.free_energy(u), **self.model.report(u)}
        if self.model.ordinate not in found:
            raise InputError(f"{self.title}.ordinate must be one of: {', '.join(found)}.")
        return found

    def describe(self, u: np.ndarray) -> dict[str, Any]:
        """What is recorded of each state."""
        grid = self.grid
        sizes = {"mass": grid.integral(u), "min": grid.min(u), "max": grid.max(u)}
        return {**sizes, "flatness": None, **self.measures(u)}

    def remarks(self, u: np.ndarray) -> list[str]:
        """Warnings about a state."""
        return []

    def refuse(self, u: np.ndarray, finest: bool) -> None:
        """Raise if an unresolved fixed point shows that there is no state to resolve."""
        collapse.check(self, u, finest)

    def bounded(self, thoroughly: bool) -> bool:
        """Whether no state can run off to infinity: here, whether T shrinks very large fields."""
        bound = self.on((16,) * self.dim)
        shape = np.full(bound.local_shape, pattern(bound.grid))
        huge = [size * self.floor * u for size in (_HUGE, -_HUGE) for u in (shape, shape - 1)]
        with suppress(InputError):
            return all(bound.rms(bound.image(u)) < 0.01 * bound.rms(u) for u in huge)
        return False

    def hold(self, spike: np.ndarray, cells: tuple[Any, Any]) -> float:
        """How firmly a spike holds: the log of T's ratio between its cell and the next."""
        image = self.image(spike)
        return float(np.log(image[cells[0]] / image[cells[1]]).max())

    def fields(self, u: np.ndarray) -> dict[str, Field]:
        """The arrays that are saved and drawn."""
        return {"u": Field.on(self.grid, u)}

    def closed_form(self, u: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """The exact state near u as a function of x, where one is known."""
        return None

    def typed(self) -> Typed:
        """The equation for a proof, or the reason why there is none."""
        raise InputError(f"prove is for mckean_vlasov and mixture, not for the model {self.title}.")
