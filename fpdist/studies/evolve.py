"""The time-dependent PDE in 1D, from a guess or a perturbed state."""

import math
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from fpdist.errors import ConvergenceError, InputError
from fpdist.jobs.guess_file import guess_options
from fpdist.jobs.result import Result
from fpdist.jobs.run import Parts, Run, study
from fpdist.jobs.settings import positive
from fpdist.models.model import Model, bind
from fpdist.reading.formula import number
from fpdist.solvers.timestep import Past, Stepper
from fpdist.states import grids
from fpdist.states.describe import record_of_field
from fpdist.states.guess import Guess, Sampled

# The scheme is of second order, so the default grid is finer than a stationary solve would need.
_POINTS = 512
_STEPS_A_TASK, _MOST_STEPS, _MOST_HALVINGS = 50, 10**7, 16
_NOISE, _NOISE_MODES = 0.01, 24
# The picture shows the density at this many times, on at most this many points.
_FRAMES, _FRAME_POINTS = 60, 256
_HISTORY = ("time", "mass", "min", "free_energy", "deviation")
_SLIP = 1e-9  # rounding and a solver's error may pass a bound by this
_KINKED = 5e-2  # the tail at the edge of a support is large on any grid
_Now = tuple[np.ndarray, Past | None]


@study
def evolve(
    model: Model,
    guess: Any = None,
    *,
    guess_file: Any = None,
    state: Any = None,
    columns: Any = None,
    stationary: bool = False,
    noise: Any = None,
    dt: Any = 0.01,
    time: Any = 10.0,
    **settings: Any,
) -> Result:
    """Steps of `dt` up to `time`, from the guess (or the uniform density) plus `noise`.

    With `stationary`, the start is the state that `solve` finds from the guess.
    `noise` is the relative L2 size of a seeded perturbation without mass. It is 0 by default,
    or 0.01 if there is no guess. The result has a `history`, and the last density as its state.
    """
    if not (setup := bind(model)).definition.has_dynamics or setup.dim > 1:
        raise InputError("evolve needs McKean-Vlasov, a mixture or Cucker-Smale, in 1D.")
    dt, time = positive(dt, "dt"), positive(time, "time")
    noise = _NOISE * (guess is guess_file is None) if noise is None else number(noise, "noise")
    if noise < 0:
        raise InputError(f"noise must not be negative, but is {noise:g}.")
    if time / dt > _MOST_STEPS:
        raise InputError(f"time / dt is {time / dt:.3g} steps, and the limit is {_MOST_STEPS:.0e}.")
    own = guess_options(guess, guess_file, state, columns) | {"stationary": bool(stationary)}
    run = Run("evolve", setup, own | {"noise": noise, "dt": dt, "time": time}, settings)
    if run.settings.modes:
        raise InputError("-modes is for stationary states, and evolve lists none. Leave it out.")
    start = run.guess(guess, guess_file, state, columns)

    def work() -> Parts:
        begin = start
        if stationary:
            solution = grids.as_asked(run.context, run.find_state(start))
            begin = Sampled(
                solution.equation.map.fields(solution.u)["u"], setup, run.comm, is_state=True
            )
        return _Evolution(run, begin, noise, dt, time).complete()

    return run.perform(work)


class _Evolution:
    """One run in time. `start` is the density before the noise, and `first` that after it."""

    def __init__(self, run: Run, guess: Guess | None, noise: float, dt: float, time: float) -> None:
        self.run = run
        self.equation = run.setup.on(run.settings.n or self._shape(guess))
        dynamics = self.equation.map.dynamics
        assert dynamics is not None
        self.dynamics = dynamics
        if self.equation.grid.size < 4:
            raise InputError("n must be at least 4 for evolve.")
        self.start = self._density(guess.on(self.equation) if guess else self.equation.start())
        self.first = self._perturbed(self.start, noise) if noise else self.start
        count = math.ceil(time / dt - _SLIP)
        self.times = np.append(dt * np.arange(count), time)
        self.frame_every = math.ceil(count / _FRAMES)
        self.stride = math.ceil(self.equation.grid.size / _FRAME_POINTS)

    def _shape(self, guess: Guess | None) -> tuple[int, ...]:
        """The grid, unless -n gives it."""
        # A state with a kink is stationary on its own grid only; a smooth one on any finer grid.
        if isinstance(guess, Sampled) and guess.is_state:
            u = np.asarray(guess.field.data)
            if u.shape[-1] >= _POINTS or u.min() <= 0:
                return u.shape[-1:]
        setup = self.run.setup
        needed = guess.shape_needed(setup, self.run.comm, guess.detail)[0] if guess else 0
        return (max(_POINTS, min(needed, 2 * _POINTS), grids.first_shape(setup)[0]),)

    def _density(self, u: np.ndarray) -> np.ndarray:
        """u, cut at 0 and scaled to the mass."""
        equation = self.equation
        if u.min() < -100 * _SLIP * u.max():
            self.run.warn("the start was negative in places; it was cut at 0 and rescaled.")
        u = equation.map.scaled(np.maximum(u, 0))
        if u.max() > self.dynamics.law.ceiling * (1 + _SLIP):
            raise InputError(
                f"the start reaches {u.max():.4g} once scaled to the mass, and a Fermi-Dirac "
                "density is below 1. Flatten the guess, or lower -noise."
            )
        return u

    def _perturbed(self, u: np.ndarray, size: float) -> np.ndarray:
        """u, perturbed by smooth waves in proportion to u, which keeps thin tails positive."""
        grid = self.equation.grid
        random = np.random.default_rng(self.run.settings.seed)
        k = np.arange(1, _NOISE_MODES + 1)[:, None]
        angles = (
            2 * np.pi * (k * grid.axes[0] / grid.volume + random.random((*u.shape[:-1], *k.shape)))
        )
        waves = (np.cos(angles) / k).sum(axis=-2)
        room = u * np.maximum(1 - u / self.dynamics.law.ceiling, 0)
        change = room * (waves - grid.mean(room * waves) / grid.mean(room))
        return self._density(u + size * grid.norm(u) / grid.norm(change) * change)

    def _observe(self, step: int, u: np.ndarray) -> list[float]:
        """One row of the history."""
        grid = self.equation.grid
        energy, deviation = self.equation.free_energy(u), grid.norm(u - self.start)
        return [
            self.times[step],
            grid.integral(u),
            u.min(),
            np.nan if energy is None else energy,
            deviation,
        ]

    def _advanced(self, now: _Now, dt: float, depth: int = 0) -> _Now | None:
        """One step, in halves if Newton's method cannot take it whole."""
        if (new := self.stepper.step(now[0], dt, now[1])) is not None:
            return new, (now[0], dt)
        half = self._advanced(now, dt / 2, depth + 1) if depth < _MOST_HALVINGS else None
        return half and self._advanced(half, dt / 2, depth + 1)

    def _stretch(self, now: _Now, steps: range) -> tuple[_Now, np.ndarray, list[Any]]:
        """Where these steps lead, as far as they succeed, with their rows and frames."""
        rows, frames = [], []
        for step in steps:
            if not (new := self._advanced(now, self.times[step] - self.times[step - 1])):
                break
            now = new
            rows.append(self._observe(step, now[0]))
            if step % self.frame_every == 0 or step == len(self.times) - 1:
                frames.append((self.times[step], now[0][..., :: self.stride].copy()))
        return now, np.array(rows).reshape(-1, len(_HISTORY)), frames

    def complete(self) -> Parts:
        """Take all steps, and return the parts of the result."""
        run, equation, u = self.run, self.equation, self.first
        now: _Now = u, None
        rows, frames = [np.array([self._observe(0, u)])], [(0.0, u[..., :: self.stride])]

        def extras() -> Parts:
            history = dict(zip(_HISTORY, np.concatenate(rows).T, strict=True))
            film = {"x": equation.grid.axes[0][:: self.stride], "time": [t for t, _ in frames]}
            film["u"] = np.char.mod("%.5g", [frame for _, frame in frames]).astype(float)
            return {"extras": {"history": history, "frames": film}}

        run.snapshot = extras
        self.stepper = Stepper(equation, self.dynamics)
        with closing(self.stepper):
            for first in range(1, len(self.times), _STEPS_A_TASK):
                steps = range(first, min(first + _STEPS_A_TASK, len(self.times)))
                task = (f"steps/{first}", partial(self._stretch, now, steps))
                [(now, observed, seen)] = run.deal([task])
                rows.append(observed)
                frames += seen
                if len(observed) < len(steps):
                    reached = self.times[first + len(observed) - 1]
                    raise ConvergenceError(
                        f"no convergence in the step after time {reached:g}, even in parts. "
                        "Try a smaller -dt, a smoother -guess or another -n."
                    )
                run.progress(f"time {self.times[steps[-1]]:.4g} of {self.times[-1]:g}")
        u = now[0]
        if (size := equation.tail(u).size) > (
            _KINKED if self.dynamics.law.compact else grids.COARSE
        ):
            run.warn(f"the grid is too coarse for the last density (tail {size:.1e}). Raise -n.")
        last = grids.Solution(equation, u, equation.error(u, u - equation.image(u)))
        return extras() | {"states": [record_of_field(run.context, last)]}
