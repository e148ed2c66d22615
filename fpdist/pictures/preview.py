"""The part of a field that a picture shows. It is small, however large the field."""

from dataclasses import dataclass, replace

import numpy as np

from fpdist.space.field import Field

_MOST = {1: 8192, 2: 768, 3: 384}
_SMOOTH = 384
_MOST_SPECIES = (400, 6)  # as lines, and as planes
_TIE = 1e-4  # of two peaks that are this alike, the more central counts


@dataclass
class Cut:
    """A profile or a plane, and for a plane of a 3D field where it lies."""

    values: np.ndarray
    axes: list[np.ndarray]
    labels: list[str]
    place: str = ""
    periodic: bool = False
    species: int | None = None


def _strided(n: int, most: int) -> slice:
    return slice(0, n, -(-n // most))


def cuts(field: Field, periodic: bool, resolved: bool) -> list[Cut]:
    """The field, thinned; in 3D, three planes through its peak. Collective if it is split.

    Of several species, each has one cut."""
    if field.stacked:
        parts = field.parts()[: _MOST_SPECIES[len(field.space) > 1]]
        found = [(i, cuts(part, periodic, resolved)[0]) for i, part in enumerate(parts)]
        return [replace(cut, species=i) for i, cut in found]
    return _of_one(field, periodic, resolved)


def _of_one(field: Field, periodic: bool, resolved: bool) -> list[Cut]:
    dim = len(field.shape)
    slices = [_strided(n, _MOST[dim]) for n in field.shape]
    if dim < 3:
        axes = [axis[s] for axis, s in zip(field.axes, slices, strict=True)]
        found = [Cut(field.sample(slices), axes, list(field.labels))]
    else:
        coarse = [_strided(n, 64) for n in field.shape]
        peak = np.unravel_index((thin := field.sample(coarse)).argmax(), thin.shape)
        found = []
        for axis in (2, 1, 0):
            i = int(peak[axis]) * coarse[axis].step
            plane = field.sample([*slices[:axis], slice(i, i + 1), *slices[axis + 1 :]])
            kept = [a for a in range(3) if a != axis]
            axes, labels = [field.axes[a][slices[a]] for a in kept], [field.labels[a] for a in kept]
            place = f"{field.labels[axis]} = {field.axes[axis][i] + 0.0:.3g}"
            found.append(Cut(plane.squeeze(axis), axes, labels, place))
    for cut in found:
        cut.periodic = periodic
        if resolved:
            _smooth(cut, periodic)
    return found


def repeated(cut: Cut, lead: Cut) -> Cut:
    """A plane of a torus round the peak of `lead`, with enough of the next cells for a pattern."""
    sizes = np.abs(np.fft.rfft2(lead.values - lead.values.mean()))
    row, column = np.nonzero(sizes >= 0.3 * sizes.max())
    waves = np.hypot(np.minimum(row, len(sizes) - row), column).min()
    beyond = 1.0 if waves < 1.5 else 0.5 if waves < 3 else 0.15  # of a cell, on each side
    top = np.argwhere(lead.values >= lead.values.max() - _TIE * np.abs(lead.values).max())
    peak = top[np.abs(top - np.array(cut.values.shape) / 2).sum(axis=1).argmin()]
    values, axes = cut.values, []
    for axis, (x, middle) in enumerate(zip(cut.axes, peak, strict=True)):
        half = round(len(x) * (0.5 + beyond))
        indices = np.arange(middle - half, middle + half + 1, 1 + half // _MOST[2])
        values = values.take(indices, axis, mode="wrap")
        axes.append(x[0] + (x[1] - x[0]) * indices)
    return Cut(values, axes, cut.labels, cut.place)


def _smooth(cut: Cut, periodic: bool) -> None:
    """A few dozen points resolve many states, but look like a polygon until interpolated."""
    for axis, x in enumerate(cut.axes):
        if (n := len(x)) < _SMOOTH and periodic:
            spectrum = np.fft.rfft(cut.values, axis=axis, norm="forward")
            cut.values = np.fft.irfft(spectrum, _SMOOTH, axis=axis, norm="forward")
            cut.axes[axis] = x[0] + (x[1] - x[0]) * n / _SMOOTH * np.arange(_SMOOTH)
        elif 4 <= n < _SMOOTH:
            from scipy.interpolate import CubicSpline

            cut.axes[axis] = np.linspace(x[0], x[-1], _SMOOTH)
            cut.values = CubicSpline(x, cut.values, axis=axis)(cut.axes[axis])
