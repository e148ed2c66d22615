"""The guesses of a search: the paper's cosines, and seeded random fields of several symmetries."""

import itertools
from typing import Any

import numpy as np

from fpdist.models.grid_equation import GridEquation
from fpdist.space.layout import Shape

# The paper's guesses are 1/pi + 0.5 cos(2 k x): this amplitude, relative to the uniform state.
_PAPER = np.pi / 2
_MOST_WAVES = 12
_SPREAD = 12.0  # a signed field's size is known only to within about this factor
_BACKGROUND = 1e-3  # between peaks, so that a density is nowhere 0


class Starts:
    """Guess number i depends on i and the seed alone, whoever asks and in whatever order."""

    def __init__(self, equation: GridEquation, modes: Shape, seed: int) -> None:
        self.equation, self.seed = equation, seed
        self.modes = np.maximum(modes, 2)
        self.base = equation.start()
        grid = equation.grid
        self.size = equation.magnitude(self.base)
        self.phases = grid.phases
        whole = range(1, min(int(self.modes.max()), _MOST_WAVES) + 1)
        between = np.arange(0.5, 5, 0.3)
        self.cosines = [
            *itertools.product([_PAPER], whole, range(equation.grid.dim, 0, -1)),
            *itertools.product([4 * _PAPER, _PAPER / 3], whole, [equation.grid.dim]),
            *itertools.product([_PAPER], between, [equation.grid.dim]),
        ]

    def __call__(self, i: int) -> np.ndarray:
        if i == 0:
            return self.base.copy()
        if i == 4 and self.equation.floor:
            return 0 * self.base
        if i % 2 and i // 2 < len(self.cosines):
            amplitude, k, axes = self.cosines[i // 2]
            return self.base * (1 + amplitude * sum(np.cos(k * p) for p in self.phases[:axes]))
        random = np.random.default_rng([self.seed, i])
        if self.equation.floor and random.random() < 0.6:
            return self._signed(random)
        if self.equation.components and random.random() < 0.85:
            return self.base * self._unlike(random)
        shape = np.exp(self._waves(random)) if random.random() < 0.7 else self._peaks(random)
        shape = self.equation.grid.full(shape)
        return self.base * shape / self.equation.grid.mean(shape)

    def _signed(self, random: np.random.Generator) -> np.ndarray:
        """A field about any level, of either sign."""
        dim = self.equation.grid.dim
        sizes = (2, *self.equation.components, *(1,) * dim)
        level, height = random.normal(size=sizes) * self.size * _SPREAD ** random.uniform(-0.4, 1)
        if random.random() < 0.4:  # the longest waves alone, which no state is too sharp for
            longest = sum(map(np.cos, self.phases[: random.integers(dim) + 1]))
            return 0 * self.base + height * longest
        has_level, has_waves = random.random() < 0.7, random.random() < 0.8
        return has_level * level + has_waves * height * self._waves(random)

    def _unlike(self, random: np.random.Generator) -> np.ndarray:
        """A shape for each component. They share a symmetry, and some are flat or equal."""
        kind, waves = self._symmetry(random), [0 * self.base[0]]
        for _ in self.base:
            old = random.choice([-1, 1]) * waves[random.integers(len(waves))]
            waves.append(old if random.random() < 0.25 else self._waves(random, kind))
        shapes = np.exp(random.permutation(waves[1:]))
        return shapes / self.equation.grid.mean(shapes)

    def _symmetry(self, random: np.random.Generator) -> tuple[bool, Any]:
        """Whether a guess is even, and how often it repeats."""
        even = random.random() < 0.6
        if random.random() < 0.25:
            return even, random.integers(1, min(4, self.modes.max()) + 1)
        return even, 1

    def _waves(self, random: np.random.Generator, kind: Any = None) -> np.ndarray:
        """A sum of a few random waves, of that `kind` of symmetry or of a random one."""
        dim, (even, repeat) = self.equation.grid.dim, kind or self._symmetry(random)
        top = np.maximum(1, np.rint((self.modes / repeat) ** random.uniform(0.4, 1))).astype(int)
        total = np.zeros(self.equation.grid.shape)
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
        total = np.full(self.equation.grid.shape, _BACKGROUND)
        for count in range(random.integers(1, 4)):
            centre = random.uniform(-np.pi, np.pi, self.equation.grid.dim)
            if even and count == 0 and random.random() < 0.5:
                centre *= 0
            height = random.uniform(0.3, 1)
            for sign in (1, -1) if even else (1,):
                offsets = zip(self.phases, sign * centre, strict=True)
                total += height * np.exp(sharpness * sum(np.cos(p - c) - 1 for p, c in offsets))
        return total
