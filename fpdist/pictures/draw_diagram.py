"""Pictures of branches and of loci."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from fpdist.pictures.style import Picture, colour, line_style, symbol, title
from fpdist.results.records import Record, ResultRecord

_MARKS = {
    "branch_point": {"marker": "o", "markerfacecolor": "white", "markersize": 5.5},
    "fold": {"marker": "s", "markerfacecolor": "black", "markersize": 4.5},
    "transition": {"marker": "D", "markerfacecolor": "none", "markersize": 8},
}
_LABELS = {
    "distance": "L² distance from the uniform state",
    "relative_energy": "free energy − that of the uniform state",
    "free_energy": "free energy",
}


def _frame(result: ResultRecord, ordinate: str) -> tuple[Picture, Any]:
    figure = Picture(7, 4.4)
    axes = figure.subplots()
    note = "" if result.status == "ok" else f"  [{result.status}]"
    axes.set(xlabel=symbol(result.view.param), ylabel=ordinate, title=title(result) + note)
    return figure, axes


def _column(points: list[Record], key: str) -> np.ndarray:
    return np.array([point.get(key) for point in points], dtype=float)


def branches(result: ResultRecord, key: str) -> Picture:
    """The quantity `key` along every branch."""
    figure, axes = _frame(result, _LABELS.get(key, key))
    axes.set_xscale("log" if result.view.logarithmic else "linear")
    axes.margins(x=0.015)
    handles = []
    for branch in result.branches:
        x, y = _column(branch.points, "parameter"), _column(branch.points, key)
        index = _column(branch.points, "morse_index")
        # A stretch is stable if both its ends are; stretches share their ends, so lines join.
        start = 0
        for unstable, run in groupby(np.maximum(index[:-1], index[1:]) > 0):
            part = slice(start, (start := start + len(list(run))) + 1)
            axes.plot(x[part], y[part], color=colour(branch.id), linestyle=line_style(unstable))
        for end, why in zip((0, -1), branch.ends, strict=True):
            if why.startswith("given up"):
                axes.plot(x[end], y[end], "x", color="red", markersize=8)
        handles.append(Line2D([], [], color=colour(branch.id), label=f"branch {branch.id}"))
    words = ("stable", "unstable") if result.view.gradient_flow else ("index 0", "index > 0")
    keys = [Line2D([], [], c="k", lw=1.2, ls=line_style(i), label=w) for i, w in enumerate(words)]
    for kind, mark in _MARKS.items():
        points = [point for point in result.special_points if point.kind == kind]
        if points:
            x, y = _column(points, "parameter"), _column(points, key)
            style = {"linestyle": "none", "color": "black", "markeredgewidth": 0.9, **mark}
            keys += axes.plot(x, y, label=kind.replace("_", " "), zorder=3, **style)
    for point in result.special_points:
        if point.get("order") == 1 and key in point and key in point.before:
            jump = point.before[key], point[key]
            axes.plot([point.parameter] * 2, jump, ":", color="k", lw=0.9)
    axes.legend(handles=keys + handles[:16], loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def energy_key(result: ResultRecord) -> str | None:
    points = [point for branch in result.branches for point in branch.points]
    keys = ("relative_energy", "free_energy")
    return next((key for key in keys if any(p.get(key) is not None for p in points)), None)


def loci(result: ResultRecord) -> Picture:
    first, second = symbol(result.view.param), symbol(result.view.param2)
    figure, axes = _frame(result, first)
    axes.set(xlabel=second, xscale="log" if result.view.logarithmic2 else "linear")
    for number, curve in enumerate(result.loci):
        x, y = _column(curve.points, "parameter2"), _column(curve.points, "parameter")
        name = f"{number}: {curve.kind.replace('_', ' ')}"
        axes.plot(x, y, "-." if curve.kind == "fold" else "-", color=colour(number + 1), label=name)
        for end, why in zip((0, -1), curve.ends, strict=True):
            if why == "branch_point":
                axes.plot(x[end], y[end], color="black", zorder=3, **_MARKS["branch_point"])
        if fit := curve.fit:
            near = np.argsort(np.abs(x - fit.origin))[: max(8, len(x) // 2)]
            gap = np.abs(x[np.sort(near)] - fit.origin)
            base = f"|{second} − {fit.origin:.4g}|" if fit.origin else second
            text = f"{fit.limit:.5g} {fit.coefficient:+.3g} {base}^{fit.exponent:.3g}"
            fitted = fit.limit + fit.coefficient * gap**fit.exponent
            axes.plot(x[np.sort(near)], fitted, ":", color="k", lw=1.2, label=text, scaley=False)
    if result.loci:
        axes.legend()
    return figure
