"""Pictures of branches."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from fpdist.pictures.style import COLOURS, Picture, colour, line_style, literal, symbol, title
from fpdist.results.places import is_settled
from fpdist.results.records import Record, ResultRecord

MARKS = {
    "branch_point": {"marker": "o", "markerfacecolor": "white", "markersize": 5.5},
    "fold": {"marker": "s", "markerfacecolor": "black", "markersize": 4.5},
    "transition": {"marker": "D", "markerfacecolor": "none", "markersize": 8},
    "hopf": {"marker": "*", "markerfacecolor": "gold", "markersize": 11},
    "drift": {"marker": ">", "markerfacecolor": "gold", "markersize": 6},
}
_LABELS = {
    "distance": "L² distance from the uniform state",
    "relative_energy": "free energy − that of the uniform state",
    "free_energy": "free energy",
    "max": "greatest value",
    "mean": "mean (the centre of mass)",
}
_ROWS = 22  # of the legend


def ordinate_label(key: str) -> str:
    return _LABELS.get(key, key)


def frame(result: ResultRecord, ordinate: str) -> tuple[Picture, Any]:
    figure = Picture(7, 4.4)
    axes = figure.subplots()
    note = "" if result.status == "ok" else f"  [{result.status}]"
    axes.set(xlabel=symbol(result.view.param), ylabel=ordinate, title=title(result) + note)
    return figure, axes


def column(points: list[Record], key: str) -> np.ndarray:
    return np.array([point.get(key) for point in points], dtype=float)


def branches(result: ResultRecord, key: str) -> Picture:
    """The quantity `key` along every branch."""
    figure, axes = frame(result, literal(ordinate_label(key)))
    axes.set_xscale("log" if result.view.logarithmic else "linear")
    axes.margins(x=0.015)
    handles = []
    for branch in result.branches:
        x, y = column(branch.points, "parameter"), column(branch.points, key)
        index = column(branch.points, "morse_index")
        # A stretch is stable if both its ends are; stretches share their ends, so lines join.
        start = 0
        for unstable, run in groupby(np.maximum(index[:-1], index[1:]) > 0):
            part = slice(start, (start := start + len(list(run))) + 1)
            axes.plot(x[part], y[part], color=colour(branch.id), linestyle=line_style(unstable))
        for end, why in zip((0, -1), branch.ends, strict=True):
            if why.startswith("given up"):
                axes.plot(x[end], y[end], "x", color="red", markersize=8)
        handles.append(Line2D([], [], color=colour(branch.id), label=f"branch {branch.id}"))
    words = ("stable", "unstable") if is_settled(result) else ("index 0", "index > 0")
    keys = [Line2D([], [], c="k", lw=1.2, ls=line_style(i), label=w) for i, w in enumerate(words)]
    for kind, mark in MARKS.items():
        points = [point for point in result.special_points if point.kind == kind]
        if points:
            x, y = column(points, "parameter"), column(points, key)
            style = {"linestyle": "none", "color": "black", "markeredgewidth": 0.9, **mark}
            keys += axes.plot(x, y, label=kind.replace("_", " "), zorder=3, **style)
    for point in result.special_points:
        if point.get("order") == 1 and key in point and key in point.before:
            jump = point.before[key], point[key]
            axes.plot([point.parameter] * 2, jump, ":", color="k", lw=0.9)
    columns = -(-len(keys + handles) // _ROWS)
    if len(handles) > COLOURS:
        _number(axes, result, key)
        figure.set_size_inches(8 + 1.1 * columns, 5.5)
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "columnspacing": 1}
    axes.legend(handles=keys + handles, ncols=columns, **place)
    return figure


def _number(axes: Any, result: ResultRecord, key: str) -> None:
    """Where colours repeat, each branch carries its number, as far from the others as may be."""
    axes.autoscale_view()
    to_frame = (axes.transScale + axes.transLimits).transform
    taken = np.array([[-1.0, -1.0]])
    for branch in result.branches:
        points = np.c_[column(branch.points, "parameter"), column(branch.points, key)]
        points = points[np.isfinite(points).all(axis=1)][len(points) // 4 :]
        if len(points):
            room = np.linalg.norm(to_frame(points)[:, None] - taken, axis=2).min(axis=1)
            chosen = points[np.flatnonzero(room >= min(0.06, room.max()))[-1]]
            taken = np.r_[taken, to_frame(chosen[None])]
            box = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": colour(branch.id), "lw": 0.6}
            axes.text(*chosen, str(branch.id), size=6.5, ha="center", va="center", bbox=box)


def energy_key(result: ResultRecord) -> str | None:
    points = [point for branch in result.branches for point in branch.points]
    keys = ("relative_energy", "free_energy")
    return next((key for key in keys if any(p.get(key) is not None for p in points)), None)
