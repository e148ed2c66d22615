"""The branches that leave a branch point, simple or multiple.

They are the states on a small sphere around the point. From a multiple point there may be more
of them than eigenvectors, in directions that are no eigenvector, so the corrector is started
from many directions in the critical space, and what it finds is merged by symmetry.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fpdist.continuation import tolerances as tol
from fpdist.continuation.directions import directions
from fpdist.continuation.path import Lost, Node, Point, upward
from fpdist.continuation.trace import Seed, Tracer
from fpdist.solvers.arclength import Manifold
from fpdist.states.identity import CoarseState

# A small sphere misses nothing between it and the point. But with m-fold symmetry the force
# that picks a direction is radius^(m - 1), so where that is too faint a larger one is used.
_RADII = (0.004, 0.02, 0.08)
# Another eigenvalue near 1 may cross within a few times its gap, so the sphere stays inside that.
_OF_GAP, _LEAST = 0.2, 4e-4


def branches_from(tracer: Tracer, point: Node) -> list[Seed]:
    seeds: list[Seed] = []
    starts = directions(tracer.family, point)
    spectrum = tracer.spectrum(tracer.manifold(point.shape), point.z)
    gap = np.sort(
        np.r_[np.abs(spectrum.values - 1), np.ones(len(point.critical) + point.sliding + 1)]
    )[len(point.critical) + point.sliding]
    near = Point(point, spectrum, point.critical)
    first = max(_LEAST, _OF_GAP * gap)
    for radius in [first] * bool(first < _RADII[0] and not spectrum.noise) + list(_RADII):
        found = _on_sphere(tracer, near, starts, radius)
        if radius / 4 >= _LEAST and any(map(_has_turned, found)):
            found = _on_sphere(tracer, near, starts, max(_LEAST, radius / 8)) or found
        faint = any(seed.node.sample.neutral > point.sliding + 1 for seed in found)
        faint |= len(found) > 2 * len(point.critical) ** 2 + 2 and radius < _RADII[-1]
        faint |= radius < _RADII[1] and any(map(_is_blurred, found))
        seeds = found or seeds
        if found and not faint:
            break
    # Where a mode slides, an end is too vague to go on from: the search finds that branch.
    return seeds + (_through(tracer, point) if point.side and not point.sliding else [])


def _is_blurred(seed: Seed) -> bool:
    """Whether the parameter moves, but so slowly that rounding may have chosen its way."""
    return (
        seed.node.sample.neutral > 0 and tol.FAINT < abs(seed.node.tangent[-1]) < tol.EXTRAPOLATED
    )


def _has_turned(seed: Seed) -> bool:
    """Whether the parameter is far from a power of the radius, as it is after a fold."""
    assert seed.origin is not None
    moved, predicted = seed.node.t - seed.origin.t, seed.radius * seed.node.tangent[-1]
    exact = seed.node.sample.tail < tol.FAINT and abs(predicted) > tol.FAINT
    return exact and not 0.2 < moved / predicted < 2


def _on_sphere(tracer: Tracer, near: Point, starts: list[Any], radius: float) -> list[Seed]:
    point, shape = near.node, near.node.shape
    while True:
        manifold = tracer.manifold(shape)
        centre, through = (tracer.regrid(v, point.sample, shape) for v in (point.z, point.tangent))
        metric = manifold.metric(centre)
        through = through / np.linalg.norm(through * metric)
        found: list[tuple[np.ndarray, CoarseState]] = []
        for direction, held in starts:
            heading = tracer.regrid(np.r_[direction, 0], point.sample, shape)
            heading = heading / np.linalg.norm(heading * metric)
            heading -= (heading * metric) @ (through * metric) * through
            if np.linalg.norm(heading * metric) < 0.1:
                continue
            heading /= np.linalg.norm(heading * metric)
            held = np.array([tracer.regrid(row, point.sample, shape) for row in held])
            z = _shoot(tracer, manifold, centre, heading, held, radius)
            if z is None:
                continue
            if math.prod(finer := tracer.shape_for(manifold, z)) > math.prod(shape):
                shape = finer
                break
            sample = tracer.sample(manifold, z)
            beside = (other for y, other in found if abs(z[-1] - y[-1]) < tol.ASIDE)
            if not any(tracer.family.close(sample, other, radius / 20) for other in beside):
                found.append((z, sample))
        else:
            seeds = [_seed(tracer, manifold, near, centre, z) for z, _ in found]
            return [seed for seed in seeds if seed is not None]


def _shoot(
    tracer: Tracer,
    manifold: Manifold,
    centre: np.ndarray,
    heading: np.ndarray,
    held: np.ndarray,
    radius: float,
) -> np.ndarray | None:
    """A state whose field is `radius` from the centre's, by a start along `heading`."""
    metric, size = manifold.metric(centre), manifold.size
    z = centre + radius * heading
    for _ in range(2):
        corrected = manifold.correct(z, heading, tracer.pins(manifold, z, held), 25)
        if corrected is None:
            return None
        state = corrected[0]
        offset = state - centre
        reach = np.linalg.norm((offset * metric)[:size])
        if not 0.05 * radius < reach < 8 * radius:
            return None
        if abs(reach / radius - 1) < tol.MINOR:
            break
        z, heading = centre + radius / reach * offset, np.r_[offset[:size], 0]
    return state


def _seed(
    tracer: Tracer, manifold: Manifold, near: Point, centre: np.ndarray, z: np.ndarray
) -> Seed | None:
    metric = manifold.metric(centre)
    chord = (z - centre) / np.linalg.norm((z - centre) * metric)
    try:
        first = tracer.point(manifold, z, chord, near)
    except Lost:
        return None
    point, node = near.node, first.node
    node.sample.modes = first.spectrum.vectors
    leaving = tracer.regrid(2 * chord - node.tangent, node.sample, point.shape)  # by a parabola
    origin = replace(point, tangent=leaving, side=True)
    origin.sample = replace(point.sample, morse_index=node.sample.morse_index)
    return Seed(node, origin, float(np.linalg.norm((z - centre) * metric)))


def _through(tracer: Tracer, point: Node) -> list[Seed]:
    """The branch that a side branch has run into, which keeps moving in the parameter."""
    manifold, along = tracer.manifold(point.shape), upward(point.z)
    pins = tracer.pins(manifold, point.z, point.critical)
    step = tol.ASIDE * manifold.tangent(point.z, along, pins)
    seeds = []
    for sign in (1, -1):
        corrected = manifold.correct(point.z + sign * step, along, pins, 20)
        if corrected is not None:
            try:
                seeds.append(Seed(tracer.point(manifold, corrected[0], along).node))
            except Lost:
                continue
    return seeds
