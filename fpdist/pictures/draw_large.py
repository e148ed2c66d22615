"""The picture of a large domain: once, where it lies, and beside its structure factor."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from fpdist.pictures import panels
from fpdist.pictures.preview import Cut
from fpdist.pictures.style import Picture, colour

_WAVES_AN_INCH = 11  # a cluster then has some 14 pixels
_INCHES = (5.5, 13.0)  # the least and the most, for the longer side of a plane
_BESIDE = 4.4  # inches for the structure factor
_FAINTEST, _IF_PROJECTED = 1e-5, 1e-3  # of S over its maximum; a projection has a higher floor


def inches(cut: Cut, most: float = _INCHES[1]) -> tuple[float, float]:
    """The width and the height at which a plane of a large domain shows each cluster."""
    sides = np.array([len(x) * (x[1] - x[0]) for x in cut.axes])
    longer = min(most, max(_INCHES[0], cut.waves / _WAVES_AN_INCH))
    width, height = longer * sides / sides.max()
    return width, height


def large_state(name: str, cuts: list[Cut]) -> Picture:
    """A plane or three sections of one species; or a plane of each of several, row by row."""
    if cuts[0].species is None and len(cuts) > 1:
        return _sections(name, cuts)
    width, height = inches(cuts[0], max(_INCHES[0], 2 * _INCHES[1] / max(2, len(cuts))))
    width, height = 1.08 * max(width, 2) + 1.2, max(height, _INCHES[0]) + 0.6
    figure = Picture(width + _BESIDE, height * len(cuts) + 0.4)
    rows = figure.add_gridspec(2 * len(cuts), 2, width_ratios=(width, _BESIDE))
    for i, cut in enumerate(cuts):
        axes = figure.add_subplot(rows[2 * i : 2 * i + 2, 0])
        figure.colorbar(panels.plane(axes, cut), label=name, shrink=4.5 / height, pad=0.02)
        species = "" if cut.species is None else f"species {cut.species + 1}"
        axes.set_title(", ".join(filter(None, (species, cut.place))))
        _structure(cut, *(figure.add_subplot(rows[2 * i + j, 1]) for j in (0, 1)))
    return figure


def _sections(name: str, cuts: list[Cut]) -> Picture:
    """The three sections of a 3D state with one colour bar, above its structure factor."""
    figure = Picture(13, 8.4)
    above, below = figure.subfigures(2, 1, height_ratios=(4.4, 3.6))
    row = above.subplots(1, len(cuts))
    for axes, cut in zip(row, cuts, strict=True):
        image = panels.plane(axes, cut, beside=cuts)
        axes.set_title(cut.place)
    above.colorbar(image, ax=row, label=name, shrink=0.85, pad=0.02)
    _structure(cuts[0], *below.subplots(1, 2, width_ratios=(1, 1.6)))
    return figure


def _structure(cut: Cut, plane: Any, shells: Any) -> None:
    """Draw the map of the structure factor, and its mean over the directions."""
    found = cut.structure
    assert found is not None
    table = Cut(found.values, found.axes, ["$q_x$", "$q_y$"])
    image = panels.image(
        plane, table, LogNorm(_IF_PROJECTED if cut.place else _FAINTEST, 1), cmap="magma"
    )
    plane.set_title("structure factor" + (", greatest along $q_z$" if cut.place else ""))
    bar = plane.inset_axes((1.04, 0, 0.04, 1))
    plane.figure.colorbar(image, cax=bar, label="S / max S")
    floor = _FAINTEST * (found.means.max(initial=0) or 1)
    shells.semilogy(found.radii, np.maximum(found.means, floor), color=colour(1), lw=1.2)
    shells.set(xlabel="|q|", ylabel="mean of S / max S", xlim=(0, None))
    if not cut.place:
        shells.set_box_aspect(0.7)
    if found.values.any():
        shells.set_title(f"peak at |q| = {found.peak:.3g}: wavelength {2 * np.pi / found.peak:.3g}")
