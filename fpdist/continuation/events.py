"""What happens within one step along a branch: folds, branch points, and the end of a side branch.

Eigenvalues are followed by their eigenvectors. A count or a determinant would miss two that
cross in opposite directions, and would mistake one that fades towards 1 for a crossing.
"""

from dataclasses import dataclass

import numpy as np

from fpdist.continuation import tolerances as tol
from fpdist.continuation.path import Lost, Node, Path, Point, Segment, across
from fpdist.solvers.stability import NEUTRAL, Stability

# A singular point of the branch itself is located by interpolation, over a step this long.
FINE = 0.01


@dataclass
class Crossing:
    vector: np.ndarray
    direction: np.ndarray  # the eigenvector of DT, with unit length
    estimate: float  # where in the step, from 0 to 1
    along: bool  # the branch itself runs along the eigenvector


def followed(found: Stability, vector: np.ndarray) -> int:
    """The place in a spectrum of the eigenvalue that continues `vector`."""
    overlap = (found.vectors @ vector) ** 2
    return int(overlap.argmax()) if overlap.sum() > 0.1 else len(overlap) - 1


def _span(found: Stability, which: np.ndarray) -> np.ndarray:
    rows = found.vectors[which]
    if np.abs(rows @ rows.T - np.eye(len(rows))).max(initial=0) < tol.FAINT:
        return rows
    return np.linalg.qr(rows.T)[0].T


class Step:
    """The step from a to b on one grid, examined."""

    def __init__(self, path: Path, a: Point, b: Point) -> None:
        self.path, self.a, self.b = path, a, b
        self.size = a.node.sample.u.size
        self.noise = max(a.spectrum.noise, b.spectrum.noise)
        # An eigenvalue too close to 1 to have a side keeps the one that it came from.
        for i in np.flatnonzero((b.sides == 0) | ~b.clear):
            j = followed(a.spectrum, b.spectrum.vectors[i])
            b.clear[i] |= b.sides[i] * (a.spectrum.values[j] - 1) > NEUTRAL
            b.sides[i] = b.sides[i] or a.sides[j]
        self.unclear = False
        self.crossings = [*self._leaving(a, b, False), *self._leaving(b, a, True)]
        before, after = a.node.tangent[-1], b.node.tangent[-1]
        vertical = min(abs(before), abs(after)) <= max(tol.FAINT, self.noise)
        if a.node.sample.neutral and b.node.sample.neutral:  # so faint a force is mostly the grid's
            vertical |= max(abs(before), abs(after)) <= tol.SAME_POINT
        self.turns = before * after < 0 and not vertical
        along = [c for c in self.crossings if c.along]
        u, v = a.node.sample.ripple, b.node.sample.ripple
        flips = path.family.shifts and np.vdot(u, v) < 0
        self.passes_uniform = flips and not (a.node.sample.flat or b.node.sample.flat)
        # The place where the branch meets a more symmetric one, whose states it mirrors beyond.
        self.ends = self.passes_uniform or (self.turns and not along)
        self.singular: float | None = None
        if self.passes_uniform:
            self.singular = float(np.vdot(u, u) / np.vdot(u, u - v))
        elif self.ends:
            self.singular = before / (before - after)
        elif along and not self.turns:
            self.singular = along[0].estimate

    def _leaving(self, here: Point, there: Point, backwards: bool) -> list[Crossing]:
        """The eigenvalues that are above 1 `here` and below it `there`."""
        mine, theirs = here.spectrum, there.spectrum
        above = np.flatnonzero(here.sides > 0)
        if not len(above):
            return []
        still = there.sides >= 0
        stays = (mine.vectors[above].dot(_span(theirs, still).T) ** 2).sum(axis=1)
        self.unclear |= bool(((stays > 0.25) & (stays < 0.75)).any())
        # Counting sets a least number; for a map that is not symmetric, overlaps can miss it.
        count = max(int((stays < 0.5).sum()), len(above) - int(still.sum()))
        crossings = []
        for i in above[np.argsort(stays, kind="stable")[:count]]:
            j = followed(theirs, mine.vectors[i])
            high, low = mine.values[i] - 1, theirs.values[j] - 1
            if there.sides[j] >= 0:
                self.unclear = True
            elif (here.clear[i] or there.clear[j]) and (mine.is_real[i] or theirs.is_real[j]):
                direction = mine.modes(slice(i, i + 1))[0]
                direction = direction / np.linalg.norm(direction)
                tangent = here.node.tangent[: self.size]
                moving = np.sqrt(np.mean(tangent**2)) > tol.MINOR * here.node.sample.norm
                along = moving and abs(direction @ tangent) > 0.3 * np.linalg.norm(tangent)
                share = float(np.clip(high / (high - low), 0, 1))
                estimate = 1 - share if backwards else share
                crossings.append(Crossing(mine.vectors[i], direction, estimate, bool(along)))
        return crossings

    def nodes(self) -> list[Node]:
        """The special points in order, with plain nodes between them."""
        if not (self.crossings or self.turns or self.ends):
            return []
        others = [c.direction for c in self.crossings if not c.along]
        pinned = np.array([*self.a.pins, *others]).reshape(-1, self.size)
        segment = Segment(self.path, self.a.node, self.b.node, near=self.a)
        segment.pinned = across(pinned, self.a.node.tangent[: self.size] / self.a.node.sample.norm)
        found: list[tuple[float, Node]] = []
        waiting = list(self.crossings)
        if self.ends:
            found.append(self._end(segment))
        while waiting:
            crossing = max(waiting, key=lambda c: c.along)
            exact = self.singular is None

            def excess(s: float, crossing: Crossing = crossing, exact: bool = exact) -> float:
                ends = {0.0: self.a.spectrum, 1.0: self.b.spectrum}
                z = segment.state(s) if exact else segment.curve(s)
                spectrum = ends.get(s) or segment.spectrum(z)
                value = spectrum.values[followed(spectrum, crossing.vector)] - 1
                return value if abs(value) > tol.ROUNDING else 0.0

            s = segment.root(excess, max(tol.ROOT, self.noise))
            node, spectrum = segment.node(s, exact)
            within = max(NEUTRAL if exact else 30 * NEUTRAL, 2 * self.noise)
            null = np.abs(spectrum.values - 1) <= within
            here = [c for c in waiting if c is crossing or null[followed(spectrum, c.vector)]]
            waiting = [c for c in waiting if all(c is not other for other in here)]
            if self.ends and s > found[0][0] - 0.1:
                continue  # the end itself, or the mirror image beyond it
            if not null.any() or not spectrum.is_real[null].any():
                continue  # a jump from one eigenvalue to another, or a complex pair
            basis = _span(spectrum, null)
            node.critical = np.array([c.vector for c in here]) @ basis.T @ basis * spectrum.root
            node.kind = "fold" if crossing.along and self.turns else "branch_point"
            node.side = crossing.along and not self.turns
            node.sliding = self.a.node.sample.neutral
            found.append((s, node))
        if (
            self.turns
            and not (self.ends or self.noise)
            and segment.length > tol.ASIDE
            and all(node.kind != "fold" for _, node in found)
        ):
            raise Lost  # the eigenvalue that seemed to explain the turn does not
        found.sort(key=lambda pair: pair[0])
        nodes = [node for _, node in found[:1]]
        for (before, _), (s, node) in zip(found, found[1:], strict=False):
            nodes += [segment.node((before + s) / 2, self.singular is None)[0], node]
        return nodes

    def _end(self, segment: Segment) -> tuple[float, Node]:
        if self.passes_uniform:
            u = self.a.node.sample.ripple.ravel()
            s = segment.root(lambda s: u @ segment.curve(s)[: self.size])
        else:
            s = segment.root(lambda s: segment.heading(s)[-1])
        z = segment.curve(s)
        if self.passes_uniform:
            field = segment.manifold.field(z)
            field[...] = segment.manifold.equation.layout.mean(field)
        spectrum = self.path.spectrum(segment.manifold, z)
        node = self.path.node(segment.manifold, z, segment.heading(s), spectrum)
        gaps = np.abs(spectrum.values - 1)
        node.critical = spectrum.modes(gaps <= max(30 * NEUTRAL, self.noise, 2 * gaps.min()))
        node.kind, node.side, node.sliding = "branch_point", True, self.a.node.sample.neutral
        node.sample.morse_index = min(node.sample.morse_index, self.a.node.sample.morse_index)
        return s, node
