"""The symmetries that one state on the torus has."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fpdist.models.problem import Problem
from fpdist.space import lattice
from fpdist.space.grid import Domain, Motion
from fpdist.space.layout import Layout
from fpdist.space.transform import shifted
from fpdist.states.identity import CLOSE, CoarseState, exchanged, low_sizes, low_top, moves_to

# A wave is there if it is this large, relative to the state, and well above the tail.
_PRESENT, _PER_TAIL = 2e-5, 3.0
_MOST_EXCHANGES = 24
_NO_POWER = 1e-13  # of the strongest mode
_ANY = 0.6180339887  # a shift that only what is constant along it is kept by
_IN_PLACE = 1e-4  # of the tolerance: an image this close needs no shift
_OF_AMPLITUDE = 0.02  # a faint pattern is symmetric only to this share of itself


def waves_of(sample: CoarseState) -> lattice.Lattice:
    """The lattice that its waves span."""
    modes, _, values = lattice.waves(sample.u, dim := len(sample.shape))
    sizes = np.abs(values).reshape(-1, len(modes)).max(axis=0)
    low = (3 * np.abs(modes) <= sample.shape).all(axis=1)  # higher ones may be aliases
    present = low & (sizes > (_PRESENT + _PER_TAIL * sample.tail) * sample.norm)
    return lattice.spanned(modes[present].reshape(-1, dim))


def _moved(problem: Problem, u: np.ndarray, motion: Motion) -> np.ndarray:
    return problem.domain.regridded(problem.domain.moved(u, motion), u.shape[-problem.dim :])


def _within(sample: CoarseState) -> float:
    return min(CLOSE, _OF_AMPLITUDE * sample.amplitude) + 5 * _PER_TAIL * sample.tail


def rearrangements(problem: Problem, sample: CoarseState) -> float:
    """How many states, that no shift or motion relates, the exchanges of species make of one."""
    if (count := len(problem.symmetry.exchanges or ())) < 2 or sample.flat:
        return 1
    copies = exchanged(problem, sample, sample, within := _within(sample))
    return count / max(1, sum(moves_to(problem, sample, copy, within) for copy in copies))


def stabiliser(problem: Problem, sample: CoarseState) -> dict[Motion, np.ndarray]:
    """The motions of the problem that a shift undoes, each with one such shift."""
    u, layout, found = sample.u, Layout(sample.shape), {}
    domain: Any = problem.domain
    within, sizes = _within(sample) * sample.norm, low_sizes(sample, low_top(sample.shape))
    for number, motion in enumerate(problem.symmetry.group):
        if not number or sample.flat:
            found[motion] = np.zeros(problem.dim)
            continue
        if np.linalg.norm(sizes - Domain.moved(domain, sizes, motion)) >= within:
            continue
        if np.abs((image := _moved(problem, u, motion)) - u).max() < _IN_PLACE * within:
            found[motion] = np.zeros(problem.dim)
            continue
        shift = domain.fitting_shifts(u, image)[0]
        if np.sqrt(np.mean((shifted(layout, image, shift) - u) ** 2)) < within:
            found[motion] = shift
    return found


def symmetries(problem: Problem, sample: CoarseState) -> list[Callable[[np.ndarray], np.ndarray]]:
    """Maps of fields that keep the state: each kind of mirror, rotation and repeat."""

    def act(motion: Motion, shift: np.ndarray, v: np.ndarray) -> np.ndarray:
        return shifted(Layout(sample.shape), _moved(problem, v, motion), shift)

    if not problem.symmetry.shifts:
        return _exchanges(problem, sample)
    waves, kept = waves_of(sample), stabiliser(problem, sample)
    pairs = [(m, s + more) for m, s in kept.items() for more in lattice.repeats(waves, problem.dim)]
    free = np.eye(problem.dim)[~lattice.rows(waves, problem.dim).any(axis=0)]
    pairs += [(problem.symmetry.group[0], _ANY * axis) for axis in free]
    return [partial(act, *pair) for pair in pairs] + _exchanges(problem, sample)


def _exchanges(problem: Problem, sample: CoarseState) -> list[Callable[[np.ndarray], np.ndarray]]:
    """Those of species that keep the state, on a torus with a motion and a shift."""
    u, layout, found = sample.u, Layout(sample.shape), []
    domain: Any = problem.domain
    within = (CLOSE if sample.flat else _within(sample)) * sample.norm

    def act(order: tuple[int, ...], motion: Any, shift: Any, v: np.ndarray) -> np.ndarray:
        v = v[list(order)]
        return v if motion is None else shifted(layout, _moved(problem, v, motion), shift)

    for order in (problem.symmetry.exchanges or [])[1:_MOST_EXCHANGES]:
        ways: list[tuple[Any, Any]] = [] if problem.symmetry.shifts else [(None, None)]
        for motion in problem.symmetry.group:
            shift = domain.fitting_shifts(u, _moved(problem, u[list(order)], motion))[0]
            ways += [
                (motion, shift + more) for more in lattice.repeats(waves_of(sample), problem.dim)
            ]
        maps = (partial(act, order, *way) for way in ways)
        found += [move for move in maps if np.sqrt(np.mean((move(u) - u) ** 2)) < within]
    return list(found)


def likeness(problem: Problem, sample: CoarseState, rows: np.ndarray) -> np.ndarray:
    """Numbers that two spaces of perturbations share if a symmetry of the state relates them."""
    fields = rows.reshape(-1, *sample.u.shape)
    modes, counts, values = lattice.waves(fields, problem.dim)
    power = counts * (np.abs(values) ** 2).reshape(-1, len(modes)).sum(axis=0)
    there = power > _NO_POWER * power.max()
    modes, power = modes[there], power[there]
    density, u = (fields**2).sum(axis=0) * sample.u.size, sample.u / sample.norm
    moments = [np.mean(density**a * u**b) for a, b in itertools.product((1, 2, 3), range(3))]
    return np.r_[moments, lattice.tags(modes, problem.symmetry.group) @ power * sample.u.size]
