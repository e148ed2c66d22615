"""Pictures of states: profiles, heat maps and slices."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Rectangle

from fpdist.pictures.preview import Cut, repeated
from fpdist.pictures.style import Picture, colour, line_style, symbol, title
from fpdist.results.records import ResultRecord, StateRecord

# The cuts of each field of each state, by the state's id and the field's name.
Previews = Mapping[int | str, Mapping[str, list[Cut]]]
_MOST_PANELS, _MOST_CURVES = 32, 6
# Relative to the largest value: a solver's error, which must not show; and less than a pixel.
_UNSEEN, _FAINT = 1e-7, 1e-4
# A plane whose mean is less than this share of its peak gets a logarithmic scale, down to that.
_SPIKY, _DECADES = 0.12, 1e-6


def verdict(state: StateRecord) -> str:
    if state.morse_index is None:
        return ""
    return "stable" if state.stable else f"index {state.morse_index}"


def heat_map(
    axes: Any, cut: Cut, equal: bool = True, limits: Sequence[float] = (), lead: Cut | None = None
) -> Any:
    """A plane in space if `equal`: then a torus is repeated, with one cell outlined."""
    low, high = limits or (cut.values.min(), cut.values.max())
    if high - low <= _UNSEEN * abs(high):
        low, high = 0, 2 * high or 1
    norm, level = Normalize(low, high), cut.values.mean()
    if equal and low > -_FAINT * high and level < _SPIKY * high:
        norm = LogNorm(max(low, _DECADES * high), high, clip=True)
    if equal and cut.periodic:
        sides = np.array([(x[1] - x[0]) * len(x) for x in cut.axes])
        cut = repeated(cut, lead or cut)
        corner = [(x[0] + x[-1]) / 2 for x in cut.axes] - sides / 2
        axes.add_patch(Rectangle(corner, *sides, fill=False, ec="white", lw=0.8, ls=(0, (4, 3))))
    extent = []
    for x in cut.axes:
        half = (x[1] - x[0]) / 2 if len(x) > 1 else 0.5
        extent += [x[0] - half, x[-1] + half]
    axes.set(xlabel=cut.labels[0], ylabel=cut.labels[1])
    look = {"origin": "lower", "aspect": "equal" if equal else "auto", "norm": norm}
    return axes.imshow(np.maximum(cut.values.T, norm.vmin), extent=extent, **look)


def _profile_axes(axes: Any, name: str, cuts: Sequence[Cut]) -> None:
    axes.set(xlabel="x", ylabel=f"{name}(x)")
    axes.margins(x=0)
    low, high = min(cut.values.min() for cut in cuts), max(cut.values.max() for cut in cuts)
    if low >= -_FAINT * high:
        axes.set_ylim(min(low, 0), 1.06 * high or 1)


def species_lines(axes: Any, name: str, cuts: Sequence[Cut], legend: bool = True) -> None:
    """A line for each species; or if there are many, a row of a heat map."""
    if len(cuts) > _MOST_CURVES:
        rows = np.array([cut.values for cut in cuts]).T
        table = Cut(rows, [cuts[0].axes[0], 1 + np.arange(len(cuts))], ["x", "species"])
        axes.figure.colorbar(heat_map(axes, table, equal=False), label=name)
        return
    for i, cut in enumerate(cuts):  # ever thinner, so that equal ones show
        look = {"color": colour(i + 1), "lw": 2.6 - 1.5 * i / max(1, len(cuts) - 1)}
        axes.plot(*cut.axes, cut.values, label=f"species {i + 1}", **look)
    _profile_axes(axes, name, cuts)
    if legend:
        axes.set_ylim(top=1.22 * axes.get_ylim()[1])
        axes.legend(loc="upper center", ncols=3, columnspacing=0.8, handlelength=1.2)


def _species_planes(
    figure: Picture, panels: Sequence[Any], cuts: Sequence[Cut], caption: str
) -> None:
    lead = max(
        cuts, key=lambda cut: round(np.ptp(cut.values) / np.abs(cut.values).max(initial=1e-300), 3)
    )
    for axes, cut in zip(panels, cuts, strict=False):
        figure.colorbar(heat_map(axes, cut, lead=lead), shrink=0.75)
        words = caption, f"species {(cut.species or 0) + 1}", cut.place
        axes.set_title(", ".join(filter(None, words)), fontsize=9)


def _mixtures(
    result: ResultRecord, states: list[StateRecord], previews: Previews, total: int
) -> Picture:
    """A panel for each state; in 2D and 3D, a row of them."""
    name, param = result.view.unknown, result.view.get("param")
    first = previews[states[0].id][name]
    flat, one = first[0].values.ndim == 1, result.command in ("solve", "convergence")
    states = states[: _MOST_PANELS if flat else _MOST_PANELS // len(first)]
    columns = min(len(states), 3) if flat else len(first)
    rows = math.ceil(len(states) / columns) if flat else len(states)
    width, height = ((6, 4) if one else (3.6, 2.4)) if flat else (4, 3.3)
    figure = Picture(max(6, width * columns), height * rows + 0.5)
    for i, state in enumerate(states):
        cuts = previews[state.id][name]
        place = f"{symbol(param)} = {state.parameters[param]:.6g}, " if param else ""
        caption = verdict(state) if one else place + label(state)
        if flat:
            species_lines(axes := figure.add_subplot(rows, columns, i + 1), name, cuts, not i)
            axes.set_title(caption, fontsize=9)
        else:
            panels = [
                figure.add_subplot(rows, columns, i * columns + j + 1) for j in range(columns)
            ]
            _species_planes(figure, panels, cuts, caption)
    notes = f" (the first {len(states)} of {total})" * (len(states) < total)
    count = states[0].fields[name].shape[0]
    notes += f" (the first {len(first)} of {count} species)" * (len(first) < count)
    figure.suptitle(title(result) + notes, fontsize=10)
    return figure


def one_state(result: ResultRecord, previews: Previews) -> Picture:
    state, name = result.states[0], result.view.unknown
    if (cuts := previews[state.id][name])[0].species is not None:
        return _mixtures(result, [state], previews, 1)
    density = previews[state.id]["u"][0] if name != "u" and cuts[0].values.ndim == 1 else None
    figure = Picture(*{1: (10, 4) if density else (6, 4), 2: (6, 5)}[cuts[0].values.ndim])
    if len(cuts) > 1:
        figure.set_size_inches(11, 3.8)
    panels = figure.subplots(1, 2 if density else len(cuts), squeeze=False)[0]
    if cuts[0].values.ndim == 1:
        panels[0].plot(cuts[0].axes[0], cuts[0].values, color=colour(1))
        _profile_axes(panels[0], name, cuts)
        if density:
            figure.colorbar(heat_map(panels[1], density, equal=False), label="u(x, y)")
            shown = density.axes[1][density.values.max(axis=0) > _FAINT * density.values.max()]
            panels[1].set_ylim(0, shown[-1] or None)
    else:
        limits = (min(c.values.min() for c in cuts), max(c.values.max() for c in cuts))
        for axes, cut in zip(panels, cuts, strict=True):
            image = heat_map(axes, cut, limits=limits)
            axes.set_title(cut.place)
        figure.colorbar(image, ax=panels, label=name, shrink=0.9)
    note = f"  ({verdict(state)})" if verdict(state) else ""
    figure.suptitle(title(result) + note, fontsize=10)
    return figure


def state_colour(state: StateRecord) -> Any:
    """That of its branch. In a table, grey is kept for the uniform state."""
    if state.branch is not None:
        return colour(state.branch)
    size = math.sqrt(abs(state.mass * state.max))
    return colour(0 if state.distance <= _UNSEEN * size else state.id + 1)


def label(state: StateRecord) -> str:
    name = f"state {state.id}" if state.branch is None else f"branch {state.branch}"
    return f"{name}, {verdict(state)}" if verdict(state) else name


def many_states(result: ResultRecord, shown: list[StateRecord], previews: Previews) -> Picture:
    """A few profiles share a panel for each parameter value; else each state has its own."""
    name, param = result.view.unknown, result.view.get("param")
    states = [state for state in shown if state.id in previews]
    if previews[states[0].id][name][0].species is not None:
        return _mixtures(result, states, previews, len(shown))
    flat = previews[states[0].id][name][0].values.ndim == 1

    def place(state: StateRecord) -> str:
        return f"{symbol(param)} = {state.parameters[param]:.6g}" if param else ""

    groups = [list(group) for _, group in groupby(states, place)]
    shared = flat and len(groups) <= 4 and max(map(len, groups)) <= _MOST_CURVES
    groups = groups if shared else [[state] for state in states]
    count = min(len(groups), _MOST_PANELS)
    columns = min(count, 2 if shared else 3 if count in (5, 6, 9) else 4)
    rows = math.ceil(count / columns)
    width, height = (6.8, 4.0) if shared else (2.9, 1.9) if flat else (3.3, 2.8)
    figure = Picture(max(5, width * columns), height * rows + 0.4)
    for i, members in enumerate(groups[:count]):
        axes = figure.add_subplot(rows, columns, i + 1)
        cuts = [previews[state.id][name][0] for state in members]
        if flat:
            for state, cut in zip(members, cuts, strict=True):
                style = line_style(state.morse_index if shared else 0)
                look = {"color": state_colour(state), "label": label(state)}
                axes.plot(*cut.axes, cut.values, ls=style, **look)
            _profile_axes(axes, name, cuts)
        else:
            figure.colorbar(heat_map(axes, cuts[0]), shrink=0.75)
        if shared:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), title=place(members[0]))
        else:
            caption = ", ".join(filter(None, (place(members[0]), label(members[0]))))
            axes.set_title(caption, color=state_colour(members[0]), fontsize=9)
    total = len(groups) if shared else len(shown)
    left_out = f" (the first {count} of {total})" if count < total else ""
    figure.suptitle(title(result) + left_out, fontsize=10)
    return figure
