"""The fixed-point interface: a model is a map T on fields, and its states are T's fixed points."""

from __future__ import annotations

import math
import re
import traceback
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from fpdist.errors import FpdistError, InputError, nearest
from fpdist.kernels.kernel import make_kernel
from fpdist.kernels.symbol import Symbol
from fpdist.models.derivative import Derivative, Plain
from fpdist.parallel.team import SELF, Comm
from fpdist.reading.formula import RESERVED, Formula, number, numbers, split_list, whole
from fpdist.space.convolution import Convolution
from fpdist.space.field import Field
from fpdist.space.layout import SMALL, Grid, Shape
from fpdist.space.transform import resample

M = TypeVar("M", bound="Model")
T = TypeVar("T")

SPACE_OPTIONS = ("kernel", "kernel_symbol", "kernel_file", "define", "domain", "dim", "length")
# The modes searched for those that matter, along each axis, by dimension.
PROBE = {1: 2048, 2: 256, 3: 48}
_KEPT = 64
# Parameters become attributes, so they cannot have the name of one that every model gets.
_ATTRIBUTES = (*SPACE_OPTIONS, "grid", "given", "defined", "periodic", "notes")


class Model:
    """Subclass this for a model of your own: set `parameters` and write `map`.

    `derivative`, `guess`, `free_energy` and `report` are optional. Inside these methods every
    parameter is an attribute, `grid` is the grid, and `convolve` gives W*u.
    """

    parameters: ClassVar[Mapping[str, float]] = {}  # names and defaults; diagrams vary the first
    positive: ClassVar[tuple[str, ...]] = ()  # the parameters that must be above 0
    default_kernel: ClassVar[str] = "-w(1)"
    # Whether eigenvalues of DT above 1 mean instability, as they do for a gradient flow.
    gradient_flow: ClassVar[bool] = False
    ordinate: ClassVar[str] = "distance"  # what a diagram draws: this, or a key of `report`

    # What follows, to the end of the class attributes, is for fpdist's own models.
    name: ClassVar[str | None] = None
    accepts: ClassVar[tuple[str, ...]] = SPACE_OPTIONS
    signed: ClassVar[bool] = True  # states may be negative, or 0
    unknown: ClassVar[str] = "u"  # the saved field that T acts on

    grid: Grid

    def __init__(self, kernel: Any = None, **options: Any) -> None:
        given = {k: v for k, v in {"kernel": kernel, **options}.items() if v is not None}
        known = [*self.parameters, *self.accepts]
        for option in given:
            if option not in known:
                raise InputError(
                    f"the model {self.title()} has no option -{option}."
                    f"{nearest(option, known, '-')} It has: -{', -'.join(known)}."
                )
        for name in self.parameters:
            if name in _ATTRIBUTES or hasattr(Model, name):
                raise InputError(
                    f"{self.title()}: the name {name!r} is taken. Rename that parameter."
                )
        self.given = given
        self.dim = whole(given.get("dim", 1), "dim", 1)
        if self.dim > 3:
            raise InputError(f"dim must be 1, 2 or 3, not {self.dim}.")
        domain = given.get("domain", "torus")
        if domain not in ("torus", "box"):
            raise InputError(f"domain must be torus or box, not {domain!r}.")
        self.periodic = domain == "torus"
        lengths = numbers(given.get("length", math.pi), "length")
        if len(lengths) not in (1, self.dim) or min(lengths) <= 0:
            raise InputError(f"length must be one positive number, or {self.dim}: one per axis.")
        self.length = lengths[0]
        self._proportions = [length / lengths[0] for length in lengths] * (self.dim // len(lengths))
        self.defined = _definitions(given.get("define", {}), {*self.parameters, "length"})
        for name, default in self.parameters.items():
            setattr(self, name, number(given.get(name, default), name, self.defined))
        sources = [given.get(key) for key in SPACE_OPTIONS[:3]]
        if all(source is None for source in sources):
            sources[0] = self.default_kernel
        self.kernel = make_kernel(sources[0], sources[1], sources[2], self.dim, self.values)
        self._kept: dict[Any, Any] = {}
        self._found_floor: list[float] = []  # shared with the twins
        Model.validate(self)  # what configure may rely on
        self.configure(given)
        self.validate()
        self.notes = self.symbol.notes

    # ---- for a model to write

    def map(self, u: np.ndarray) -> np.ndarray:
        """T(u), on this rank's share of the grid."""
        raise InputError(f"the model {self.title()} needs a method map(self, u).")

    def derivative(self, u: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """DT[u] phi. Without it, central differences are used."""
        raise NotImplementedError

    def guess(self) -> Any:
        """A rough state, as a number or a field: where searches start."""
        return 1 / self.grid.volume

    def free_energy(self, u: np.ndarray) -> float | None:
        return None

    def report(self, u: np.ndarray) -> dict[str, float]:
        """More numbers to record of each state."""
        return {}

    # ---- for a model to use

    def convolve(self, u: np.ndarray) -> np.ndarray:
        return self.convolution(u).copy()

    # ---- parameters and grids

    @classmethod
    def title(cls) -> str:
        return vars(cls).get("name") or cls.__name__

    def configure(self, given: Mapping[str, Any]) -> None:
        """Read the options that are no parameters."""

    def validate(self) -> None:
        for name in (*self.positive, "length"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name} must be positive, not {getattr(self, name):g}.")

    @property
    def values(self) -> dict[str, float]:
        """Every number that a diagram can vary."""
        values = {name: getattr(self, name) for name in self.parameters}
        return {
            **values,
            **({"length": self.length} if "length" in self.accepts else {}),
        } | self.defined

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(self.length * share for share in self._proportions)

    def options(self) -> dict[str, Any]:
        """The options that make this model again."""
        options = {"model": self.title(), **self.given}
        options |= {name: getattr(self, name) for name in self.parameters}
        if "kernel" in self.accepts:
            if not any(key in options for key in SPACE_OPTIONS[:3]):
                options["kernel"] = self.default_kernel
            options["dim"], options["domain"] = self.dim, "torus" if self.periodic else "box"
            options["length"] = self.lengths if len(set(self.lengths)) > 1 else self.length
        if self.defined:
            options["define"] = ",".join(f"{k}={v!r}" for k, v in self.defined.items())
        return options

    def _twin(self: M) -> M:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        for name in _cached_names(type(self)):
            twin.__dict__.pop(name, None)
        return twin

    def at(self: M, changes: Mapping[str, float]) -> M:
        """This model with other parameter values, on as many points as before."""
        twin = self._twin()
        for name, value in changes.items():
            if name in self.defined:
                twin.defined = {**twin.defined, name: float(value)}
            else:
                setattr(twin, name, float(value))
        twin.validate()
        if not hasattr(self, "grid"):
            return twin
        if (lengths := twin.lengths) != self.grid.lengths:
            twin.grid = Grid(
                self.grid.shape, lengths, self.periodic, self.grid.comm, self.grid.floor
            )
        elif self.kernel.names.isdisjoint(changes):
            twin.convolution = self.convolution
        return twin

    def on(self: M, shape: Shape, comm: Comm = SELF) -> M:
        """This model on a grid."""
        twin = self._twin()
        twin.grid = Grid(shape, self.lengths, self.periodic, comm, self._floor())
        return twin

    def _floor(self) -> float:
        """Half the size of the guess, for a model whose states may pass through 0."""
        if not self.signed:
            return 0.0
        if not self._found_floor:
            twin = self._twin()
            twin.grid = Grid((32,) * self.dim, self.lengths, self.periodic)
            self._found_floor.append(float(np.sqrt(np.mean(twin.start() ** 2))) / 2 or 0.5)
        return self._found_floor[0]

    def kept(self, key: Any, make: Callable[[], T]) -> T:
        """`make()`, shared among this model's twins on small grids of one shape."""
        if self.grid.size > SMALL or self.grid.split:
            return make()
        key = (self.grid.shape, key)
        if key not in self._kept:
            if len(self._kept) >= _KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = make()
        return self._kept[key]

    @property
    def symbol(self) -> Symbol:
        return self.kernel.symbol(self.lengths, self.periodic, self.values)

    @cached_property
    def convolution(self) -> Convolution:
        symbol = self.symbol
        return self.kept(symbol, lambda: Convolution(self.grid, symbol))

    # ---- what the solvers and studies call

    def evaluate(self, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        """T(u), written into `out`."""
        out[...] = self._guarded("map", u)
        return out

    def linearize(self, u: np.ndarray, image: np.ndarray) -> Derivative | None:
        """DT at u, or None for differences. `image` is T(u), and may be kept and changed."""
        if type(self).derivative is Model.derivative:
            return None
        u = u.copy()
        return Plain(lambda phi: self._guarded("derivative", u, phi))

    def _guarded(self, method: str, *fields: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                result = getattr(self, method)(*(field.copy() for field in fields))
                if result is None or np.iscomplexobj(result):
                    raise TypeError("it must return a real array")
                return np.broadcast_to(np.asarray(result, dtype=float), self.grid.local_shape)
        except (FpdistError, MemoryError):
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            inside = frames and frames[0].name == method  # else what it returned is at fault
            where = f" ({frames[0].filename}, line {frames[0].lineno})" if inside else ""
            raise InputError(
                f"{self.title()}.{method} failed{where}: {type(error).__name__}: {error}"
            ) from error

    def start(self) -> np.ndarray:
        return self.grid.full(self._guarded("guess"))

    def lift(self, coarse: Model, u: np.ndarray) -> np.ndarray:
        """T of a state of the same model on another grid: a start that is nearly a state."""
        u = resample(u, coarse.grid, self.grid)
        return self.evaluate(u, u)

    def scaled(self, guess: np.ndarray) -> np.ndarray:
        """A guess, made to fit the model's constraint."""
        return guess

    def softened(self: M, points: int) -> M:
        """This model with any corner of its map rounded off, as far as `points` an axis resolve."""
        return self

    def tidy(self, image: np.ndarray) -> None:
        """Undo rounding that took a value of T out of its range."""

    def shift_invariant(self) -> bool | None:
        """Whether T commutes with shifts; None if that must be found out by trial."""
        return None if self.periodic else False

    def active_modes(self, u: np.ndarray) -> Shape:
        """The highest mode along each axis that might give DT an eigenvalue near 1 at u."""
        limit = (PROBE[self.dim],) * self.dim
        size = max(self.symbol.greatest(sign, limit) for sign in (1, -1))
        tops = [self.symbol.modes_above(0.1 * size, sign, limit) for sign in (1, -1)]
        return tuple(map(max, *tops, (8 // self.dim,) * self.dim))

    def leading_modes(self, u: np.ndarray) -> Shape:
        """The same for the leading eigenvalues, however far below 1 they are."""
        return self.active_modes(u)

    def distance(self, u: np.ndarray) -> float:
        return self.grid.norm(u, about=self.grid.integral(u) / self.grid.volume)

    def measures(self, u: np.ndarray) -> dict[str, Any]:
        """What a diagram records of each point."""
        found = {"distance": self.distance(u), "free_energy": self.free_energy(u), **self.report(u)}
        if self.ordinate not in found:
            raise InputError(f"{self.title()}.ordinate must be one of: {', '.join(found)}.")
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

    def fields(self, u: np.ndarray) -> dict[str, Field]:
        """The arrays that are saved and drawn."""
        return {"u": Field.on(self.grid, u)}

    def closed_form(self, u: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """The exact state near u as a function of x, where one is known."""
        return None


_CACHED_NAMES: dict[type, list[str]] = {}


def _cached_names(cls: type) -> list[str]:
    if cls not in _CACHED_NAMES:
        names = [n for n in dir(cls) if isinstance(getattr(cls, n, None), cached_property)]
        _CACHED_NAMES[cls] = names
    return _CACHED_NAMES[cls]


def _definitions(define: Any, taken: set[str]) -> dict[str, float]:
    """From a mapping, or from text such as 'beta=2,R=pi/12'."""
    if isinstance(define, str):
        pairs = [part.partition("=")[::2] for part in split_list(define) if part]
    else:
        pairs = list(dict(define).items())
    values: dict[str, float] = {}
    for name, value in pairs:
        name = name.strip()
        if not re.fullmatch(r"[A-Za-zα-ορ-ωΑ-Ω_][A-Za-z0-9_]*", name) or value == "":
            raise InputError(f"define takes name=value pairs such as beta=2,R=0.3, not {name!r}.")
        if name in RESERVED or name in taken or name in values:
            raise InputError(f"define: the name {name!r} is taken. Choose another.")
        values[name] = number(value, f"define {name}", values)
    return values


def used_values(model: Model, formula: Formula) -> tuple[float, ...]:
    """The values that a formula depends on, as a key."""
    return tuple(value for name, value in model.values.items() if name in formula.names)
