"""Pictures of basins, of convergence and of time evolution."""

import numpy as np
from matplotlib.colors import LogNorm, to_rgb
from matplotlib.patches import Patch

from fpdist.pictures.draw_states import label, state_colour
from fpdist.pictures.style import Picture, colour, title
from fpdist.results.records import ResultRecord

_MOST_FILMS = 3
_ROUNDING = 1e-17


def _edges(values: list[float]) -> list[float]:
    half = (values[-1] - values[0]) / (2 * len(values) - 2) if len(values) > 1 else 0
    return [values[0] - (half or 0.5), values[-1] + (half or 0.5)]


def basins(result: ResultRecord) -> Picture:
    table = result.extras.basins
    colours = {state.id: to_rgb(state_colour(state)) for state in result.states}
    image = [
        [(1.0, 1.0, 1.0) if i is None else colours.get(i, to_rgb(colour(i))) for i in row]
        for row in table.state
    ]
    figure = Picture(8, 4.4)
    axes = figure.subplots()
    look = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    axes.imshow(np.swapaxes(image, 0, 1), extent=_edges(table.k) + _edges(table.b), **look)
    axes.set(xlabel="wavenumber k of the guess", ylabel="amplitude b of the guess")
    axes.set_title(title(result))
    names = {s.id: f"{label(s)}, distance {s.distance:.3f}" for s in result.states[:20]}
    handles = [Patch(color=colours[i], label=name) for i, name in names.items()]
    handles.append(Patch(facecolor="white", edgecolor="black", label="no convergence"))
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def convergence(result: ResultRecord) -> Picture:
    study = result.extras.convergence
    figure = Picture(10.5, 4.2)
    left, right = figure.subplots(1, 2)
    for i, (key, name) in enumerate({"error_max": "max norm", "error_l2": "L² norm"}.items()):
        errors = np.maximum(np.array(study[key], dtype=float), _ROUNDING)
        left.loglog(study.sizes, errors, marker="os"[i], ms=4, color=colour(i + 1), label=name)
    fitted = "" if study.order is None else f", fitted order {study.order:.2f}"
    left.set_title(f"analytic derivative{', spectral convergence' if study.spectral else fitted}")
    left.set(xlabel="points n", ylabel=f"error against the {study.reference}")
    left.legend(title=f"{study.interpolation} interpolation")
    cells = {(run.n, run.step): run.error_max for run in study.runs}
    table = np.array([[cells[n, h] for n in study.sizes] for h in study.steps], dtype=float)
    table = np.maximum(table, _ROUNDING)
    known = table[np.isfinite(table)]
    limits = known.min(initial=1), 1.01 * known.max(initial=_ROUNDING)
    norm = LogNorm(*limits) if known.size else None
    image = right.imshow(table, origin="lower", aspect="auto", norm=norm, interpolation="nearest")
    rows, columns = np.nonzero(np.isnan(table))
    right.plot(columns, rows, "x", color="red", markersize=5)
    for axis, values in ((right.xaxis, study.sizes), (right.yaxis, study.steps)):
        shown = range(0, len(values), 1 + len(values) // 13)
        axis.set_ticks(shown, [f"{values[i]:g}" for i in shown], fontsize=8)
    right.set(xlabel="points n", ylabel="step h", title="central differences (× no convergence)")
    figure.colorbar(image, label="error, max norm")
    figure.suptitle(title(result, 110), fontsize=10)
    return figure


def evolution(result: ResultRecord) -> Picture:
    history, frames = result.extras.history, result.extras.frames
    films = np.reshape(frames.u, (len(frames.time), -1, len(frames.x))).swapaxes(0, 1)
    shown = films[:_MOST_FILMS]
    figure = Picture(max(10, 4 * (len(shown) + 1)), 6.4)
    top, bottom = figure.subfigures(2)
    *panels, profiles = top.subplots(1, len(shown) + 1)
    for i, (axes, film) in enumerate(zip(panels, shown, strict=True)):
        if len(frames.time) > 1:
            image = axes.pcolormesh(frames.x, frames.time, film, shading="gouraud", rasterized=True)
            top.colorbar(image, label="u")
        axes.set(
            xlabel="x", ylabel="time", title=f"species {i + 1} of {len(films)}" * (len(films) > 1)
        )
        name = f"species {i + 1}, " * (len(films) > 1)
        first = {"color": colour(i + 1), "lw": 0.8, "ls": ":"} if name else {"color": colour(0)}
        for j, look in ((0, first), (-1, {"color": colour(i + 1)})):
            profiles.plot(frames.x, film[j], label=f"{name}time {frames.time[j]:g}", **look)
    profiles.set(xlabel="x", ylabel="u(x)")
    profiles.margins(y=0.05 + 0.2 * (len(films) > 1))
    profiles.legend(ncols=len(shown), fontsize=8.5 if len(films) == 1 else 7, columnspacing=0.8)
    *energy, deviation = bottom.subplots(
        1, 1 + (history.free_energy[0] is not None), squeeze=False
    )[0]
    for axes in energy:
        axes.plot(history.time, history.free_energy, color=colour(1))
        axes.set(xlabel="time", ylabel="free energy")
    away = np.array(history.deviation)
    away = np.where(away > 0, away, np.nan) if away.any() else away + _ROUNDING
    deviation.semilogy(history.time, away, color=colour(2))
    deviation.set(xlabel="time", ylabel="L² distance from the unperturbed start")
    figure.suptitle(title(result, 110), fontsize=10)
    return figure
