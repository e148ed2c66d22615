"""The regions of a phase diagram, as pixels: the parts of the plane between its lines."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fpdist.results.records import Record, ResultRecord

_PIXELS = 600
_SLIVER = 40  # pixels: a smaller part is an accident of two lines that touch
_LETTER, _ASIDE = 5, 110  # pixels: half the width of a letter, and the way to a label outside
_TINTS = ["#BFDDF2", "#FAD7B5", "#C3E8D5", "#EDD0E4", "#F7EDB2", "#D3CDEE", "#D9C8B4", "#B5E3E6"]
_UNIFORM = "#EDEDED"


@dataclass
class Region:
    name: str
    colour: str
    centre: tuple[float, float]  # the deepest point inside it: the second parameter, and the first
    label: tuple[float, float]  # where its name goes: there, or to one side if it has no room


@dataclass
class Regions:
    x: np.ndarray  # the second parameter at each column
    y: np.ndarray
    numbers: np.ndarray  # of the region at each pixel, or -1 where nothing is known
    regions: list[Region]


def _values(ends: list[float], logarithmic: bool) -> np.ndarray:
    return (np.geomspace if logarithmic else np.linspace)(ends[0], ends[1], _PIXELS)


def regions(result: ResultRecord) -> Regions:
    view = result.view
    x, y = _values(view.range2, view.logarithmic2), _values(view.range, view.logarithmic)

    def pixels(points: list[Record]) -> np.ndarray:
        axes = (("parameter", y), ("parameter2", x))
        return np.array([np.interp([p[k] for p in points], v, range(_PIXELS)) for k, v in axes])

    walls = np.zeros((_PIXELS, _PIXELS), bool)
    for curve in (curve for curve in result.loci if curve.kind == "transition"):
        walls[tuple(_rastered(pixels(curve.points), curve.ends))] = True
    parts = ndimage.label(~walls)[0]
    parts[np.bincount(parts.ravel())[parts] < _SLIVER] = 0
    names: dict[int, Counter] = {}
    where = np.rint(pixels(result.phases)).astype(int)
    for part, probe in zip(parts[tuple(where)], result.phases, strict=True):
        if part and probe.name:
            names.setdefault(part, Counter())[probe.name] += 1
    inside = parts * ~_barren(where, result.phases)
    grown = parts[tuple(ndimage.distance_transform_edt(parts == 0, return_indices=True)[1])]
    found = Regions(x, y, np.full(parts.shape, -1), [])
    colours = {"uniform": _UNIFORM}
    for part, counts in sorted(names.items()):
        depth = ndimage.distance_transform_edt(np.pad(inside == part, 1), (2.0, 1.0))[1:-1, 1:-1]
        deepest = np.argwhere(depth >= 0.999 * depth.max())
        row, column = deepest[len(deepest) // 2]
        # A shape may change smoothly within a region.
        name = " or\n".join(name for name, _ in counts.most_common(3))
        colour = colours.setdefault(name, _TINTS[(len(colours) - 1) % len(_TINTS)])
        found.numbers[(grown == part) & ((inside == part) | (parts == 0))] = len(found.regions)
        centre = label = float(x[column]), float(y[row])
        if depth.max() < _LETTER * max(map(len, name.split("\n"))):
            across = _ASIDE if column < _PIXELS / 2 else -_ASIDE
            up = _ASIDE // 3 if row < _PIXELS / 6 else -_ASIDE // 3
            label = float(x[column + across]), float(y[row + up])
        found.regions.append(Region(name, colour, centre, label))
    return found


def _rastered(corners: np.ndarray, ends: list[str]) -> np.ndarray:
    """The pixels of a line, which goes right up to the edge if that is where it ends."""
    corners = np.c_[corners[:, 0], corners, corners[:, -1]]
    for column, why in zip((0, -1), ends, strict=True):
        axis = np.abs(corners[:, column] - _PIXELS / 2).argmax()
        if why == "range":
            corners[axis, column] = (_PIXELS - 1) * (corners[axis, column] > _PIXELS / 2)
    along = np.r_[0, np.cumsum(np.abs(np.diff(corners)).max(axis=0))]
    steps = np.linspace(0, along[-1], 2 * int(along[-1]) + 2)
    return np.rint([np.interp(steps, along, row) for row in corners]).astype(int)


def _barren(where: np.ndarray, probes: list[Record]) -> np.ndarray:
    """The pixels whose nearest probe found no stable state."""
    kinds = np.zeros((_PIXELS, _PIXELS), int)
    kinds[tuple(where)] = [1 if probe.name else 2 for probe in probes]
    return kinds[tuple(ndimage.distance_transform_edt(kinds == 0, return_indices=True)[1])] == 2
