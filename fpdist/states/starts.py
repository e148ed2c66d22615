"""The guesses of a search: the paper's cosines, and seeded random fields of several symmetries."""

import itertools
from typing import Any

import numpy as np

from fpdist.models.problem import Problem
from fpdist.space.layout import Shape

# The paper's guesses are 1/pi + 0.5 cos(2 k x): this amplitude, relative to the uniform state.
_PAPER = np.pi / 2
_MOST_WAVES = 12
_SPREAD = 12.0  # a signed field's size is known only to within about this factor
_BACKGROUND = 1e-3  # between peaks, so that a density is nowhere 0


class Starts:
    """Guess number i depends on i and the seed alone, whoever asks and in whatever order."""

    def __init__(self, problem: Problem, modes: Shape, seed: int) -> None:
        self.problem, self.seed = problem, seed
        self.modes = np.maximum(modes, 2)
        self.base = problem.start()
        grid = problem.grid
        self.size = problem.magnitude(self.base)
        self.phases = [2 * np.pi * x / a for x, a in zip(grid.points, grid.lengths, strict=True)]
        whole = range(1, min(int(self.modes.max()), _MOST_WAVES) + 1)
        between = np.arange(0.5, 5, 0.3)
        self.cosines = [
            *itertools.product([_PAPER], whole, range(problem.dim, 0, -1)),
            *itertools.product([4 * _PAPER, _PAPER / 3], whole, [problem.dim]),
            *itertools.product([_PAPER], between, [problem.dim]),
        ]

    def __call__(self, i: int) -> np.ndarray:
        if i == 0:
            return self.base.copy()
        if i == 4 and self.problem.signed:
            return 0 * self.base
        if i % 2 and i // 2 < len(self.cosines):
            amplitude, k, axes = self.cosines[i // 2]
            return self.base * (1 + amplitude * sum(np.cos(k * p) for p in self.phases[:axes]))
        random = np.random.default_rng([self.seed, i])
        if self.problem.signed and random.random() < 0.6:  # about any level, of either sign
            sizes = (2, *self.problem.components, *(1,) * self.problem.dim)
            level, height = (
                random.normal(size=sizes) * self.size * _SPREAD ** random.uniform(-0.4, 1)
            )
            if random.random() < 0.4:  # the longest waves alone, which no state is too sharp for
                return 0 * self.base + height * sum(
                    map(np.cos, self.phases[: random.integers(self.problem.dim) + 1])
                )
            return level * (random.random() < 0.7) + height * (random.random() < 0.8) * self._waves(
                random
            )
        if self.problem.components and random.random() < 0.85:
            return self.base * self._unlike(random)
        shape = np.exp(self._waves(random)) if random.random() < 0.7 else self._peaks(random)
        shape = self.problem.grid.full(shape)
        return self.base * shape / shape.mean()

    def _unlike(self, random: np.random.Generator) -> np.ndarray:
        """A shape for each component. They share a symmetry, and some are flat or equal."""
        kind, waves = self._symmetry(random), [0 * self.base[0]]
        for _ in self.base:
            old = random.choice([-1, 1]) * waves[random.integers(len(waves))]
            waves.append(old if random.random() < 0.25 else self._waves(random, kind))
        shapes = np.exp(random.permutation(waves[1:]))
        return shapes / self.problem.grid.mean(shapes)

    def _symmetry(self, random: np.random.Generator) -> tuple[bool, Any]:
        """Whether a guess is even, and how often it repeats."""
        even = random.random() < 0.6
        return even, random.integers(
            1, min(4, self.modes.max()) + 1
        ) if random.random() < 0.25 else 1

    def _waves(self, random: np.random.Generator, kind: Any = None) -> np.ndarray:
        dim, (even, repeat) = self.problem.dim, kind or self._symmetry(random)
        top = np.maximum(1, np.rint((self.modes / repeat) ** random.uniform(0.4, 1))).astype(int)
        total = np.zeros(self.problem.grid.shape)
        for _ in range(random.integers(2, 6) + dim - 1):
            mode = random.integers(-top, top + 1)
            if not mode.any():
                mode[random.integers(dim)] = 1
            angle = sum(repeat * k * p for k, p in zip(mode, self.phases, strict=True))
            total += random.normal() * np.cos(angle + (0 if even else random.uniform(0, 2 * np.pi)))
        return total * 0.4 * 8 ** random.random() / (total.std() or 1)

    def _peaks(self, random: np.random.Generator) -> np.ndarray:
        """A few peaks of random mass, in mirror pairs or not."""
        even, sharpness = random.random() < 0.5, self.modes.max() ** random.uniform(1, 2) + 2
        total = np.full(self.problem.grid.shape, _BACKGROUND)
        for count in range(random.integers(1, 4)):
            centre = random.uniform(-np.pi, np.pi, self.problem.dim)
            if even and count == 0 and random.random() < 0.5:
                centre *= 0
            height = random.uniform(0.3, 1)
            for sign in (1, -1) if even else (1,):
                offsets = zip(self.phases, sign * centre, strict=True)
                total += height * np.exp(sharpness * sum(np.cos(p - c) - 1 for p, c in offsets))
        return total
