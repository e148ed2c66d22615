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
    """A part of the plane in which one phase has the least free energy."""

    name: str
    colour: str
    centre: tuple[float, float]  # the deepest point inside it: the second parameter, and the first
    label: tuple[float, float]  # where its name goes: there, or to one side if it has no room


@dataclass
class Regions:
    """All regions, and the pixels that each covers."""

    x: np.ndarray  # the second parameter at each column
    y: np.ndarray
    numbers: np.ndarray  # of the region at each pixel, or -1 where nothing is known
    regions: list[Region]


def _values(ends: list[float], logarithmic: bool) -> np.ndarray:
    """A parameter's value at each pixel along its axis."""
    spaced = np.geomspace if logarithmic else np.linspace
    return spaced(ends[0], ends[1], _PIXELS)


def regions(result: ResultRecord) -> Regions:
    """The regions of a phase diagram, named by the probes that lie in them."""
    view = result.view
    x, y = _values(view.range2, view.logarithmic2), _values(view.range, view.logarithmic)

    def pixels(points: list[Record]) -> np.ndarray:
        """The rows and the columns of points, not rounded."""
        rows = np.interp([point.parameter for point in points], y, range(_PIXELS))
        columns = np.interp([point.parameter2 for point in points], x, range(_PIXELS))
        return np.array([rows, columns])

    walls = np.zeros((_PIXELS, _PIXELS), bool)
    for curve in result.loci:
        if curve.kind == "transition":
            walls[tuple(_rastered(pixels(curve.points), curve.ends))] = True
    parts = ndimage.label(~walls)[0]  # numbered from 1 on, and 0 on the walls
    parts[np.bincount(parts.ravel())[parts] < _SLIVER] = 0
    where = np.rint(pixels(result.phases)).astype(int)
    inside = parts * ~_without_stable_state(where, result.phases)
    grown = _filled(parts)
    found = Regions(x, y, np.full(parts.shape, -1), [])
    colours = {"uniform": _UNIFORM}
    for part, name in _names(parts[tuple(where)], result.phases).items():
        colour = colours.setdefault(name, _TINTS[(len(colours) - 1) % len(_TINTS)])
        found.numbers[(grown == part) & ((inside == part) | (parts == 0))] = len(found.regions)
        places = _centre_and_label(inside == part, name)
        centre, label = ((float(x[column]), float(y[row])) for row, column in places)
        found.regions.append(Region(name, colour, centre, label))
    return found


def _names(parts: np.ndarray, probes: list[Record]) -> dict[int, str]:
    """The name of each part that holds a probe, given the part of each probe."""
    counts: dict[int, Counter[str]] = {}
    for part, probe in zip(parts, probes, strict=True):
        if part and probe.name:
            counts.setdefault(part, Counter())[probe.name] += 1
    # A shape may change smoothly within a region.
    return {
        part: " or\n".join(name for name, _ in counts[part].most_common(3))
        for part in sorted(counts)
    }


def _centre_and_label(region: np.ndarray, name: str) -> tuple[tuple[int, int], tuple[int, int]]:
    """The row and column of the region's deepest pixel, and of the place for its name."""
    depth = ndimage.distance_transform_edt(np.pad(region, 1), (2.0, 1.0))[1:-1, 1:-1]
    deepest = np.argwhere(depth >= 0.999 * depth.max())
    row, column = deepest[len(deepest) // 2]
    if depth.max() >= _LETTER * max(map(len, name.split("\n"))):
        return (row, column), (row, column)
    across = _ASIDE if column < _PIXELS / 2 else -_ASIDE
    up = _ASIDE // 3 if row < _PIXELS / 6 else -_ASIDE // 3
    return (row, column), (row + up, column + across)


def _filled(numbers: np.ndarray) -> np.ndarray:
    """The pixels with each 0 replaced by the nearest number that is not."""
    _, nearest = ndimage.distance_transform_edt(numbers == 0, return_indices=True)
    return numbers[tuple(nearest)]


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


def _without_stable_state(where: np.ndarray, probes: list[Record]) -> np.ndarray:
    """The pixels whose nearest probe found no stable state."""
    kinds = np.zeros((_PIXELS, _PIXELS), int)
    kinds[tuple(where)] = [1 if probe.name else 2 for probe in probes]
    return _filled(kinds) == 2
