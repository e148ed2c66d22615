"""When two states count as one: by the model's symmetries, and within a sliding family."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fpdist.models.problem import Model
from fpdist.results.journal import storable
from fpdist.space.resolution import tail
from fpdist.space.torus import Motion, motions, moved, separation

# Fields this close, relative to their size, are one state; an unresolved tail adds to it.
_CLOSE, _PER_TAIL = 2e-4, 20.0
# At a singular point Newton's error is the cube root of the residual.
_CLOSE_IF_NEUTRAL = 5e-3
# The members of a sliding family agree in their norm and energy to this.
_FAMILY = 1e-6


@storable
@dataclass
class Sample:
    """A whole field on a small grid, with what tells it from others at a glance."""

    u: np.ndarray
    norm: float  # the root mean square, or the grid's floor
    tail: float
    measures: dict[str, Any]
    morse_index: int = 0
    neutral: int = 0

    @classmethod
    def of(cls, model: Model, u: np.ndarray) -> Sample:
        grid = model.grid
        return cls(u, grid.magnitude(u) / grid.volume**0.5, tail(grid, u).size, model.measures(u))

    @property
    def amplitude(self) -> float:
        """The distance from a constant, relative to the norm."""
        return float(self.u.std() / self.norm)

    @property
    def flat(self) -> bool:
        return self.amplitude < 1e-7


class Symmetry:
    """What commutes with the model's map, found by trial on a random field."""

    def __init__(self, model: Model) -> None:
        self.model = model
        known = model.shift_invariant()
        self.shifts = self._commutes(self._shift) if known is None else known

    @staticmethod
    def _shift(u: np.ndarray) -> np.ndarray:
        return np.roll(u, (3, 5, 2)[: u.ndim], tuple(range(u.ndim)))

    @cached_property
    def _trial(self) -> tuple[Model, np.ndarray, np.ndarray]:
        # Odd, because an even grid has a highest mode without a mirror image.
        model = self.model.on(((129, 65, 27)[self.model.dim - 1],) * self.model.dim)
        noise = 0.1 * np.random.default_rng(0).uniform(-1, 1, model.grid.shape)
        u = model.start() * (1 + noise) + model.grid.floor * noise
        return model, u, model.evaluate(u, model.grid.empty())

    def _commutes(self, act: Any) -> bool:
        model, u, image = self._trial
        gap = model.evaluate(act(u), model.grid.empty()) - act(image)
        return bool(np.abs(gap).max() <= 1e-9 * np.ptp(image) + 1e-13 * np.abs(image).max())

    @cached_property
    def group(self) -> list[Motion]:
        """The motions that merge states, with the shifts; none unless shifts are a symmetry."""
        if not self.shifts:
            return []
        lengths = np.array(self.model.lengths)
        fitting = [m for m in motions(self.model.dim) if (lengths[list(m[0])] == lengths).all()]
        return [m for m in fitting if self._commutes(lambda u, m=m: moved(u, m))]

    def close(self, a: Sample, b: Sample, within: float = _CLOSE) -> bool:
        within += min(0.02, _PER_TAIL * max(a.tail, b.tail))
        if abs(a.norm - b.norm) > within * a.norm or abs(a.amplitude - b.amplitude) > 2 * within:
            return False
        gap = within * a.norm
        return separation(a.u, b.u, self.group, self.model.periodic, gap) < gap

    def same(self, a: Sample, b: Sample) -> bool:
        """Of two states at the same parameters."""
        if not (a.neutral or b.neutral):
            return self.close(a, b)
        return self._one_family(a, b) or self.close(a, b, _CLOSE_IF_NEUTRAL)

    def _one_family(self, a: Sample, b: Sample) -> bool:
        within = _FAMILY + _PER_TAIL * max(a.tail, b.tail)
        energies = [s.measures["free_energy"] or 0.0 for s in (a, b)]
        return (
            self.shifts
            and abs(a.norm - b.norm) <= within * a.norm
            and abs(energies[0] - energies[1]) <= within * max(1, abs(energies[0]))
        )
