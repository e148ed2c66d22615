"""The states that the page can show, each with its numbers and as much of its profile as fits."""

import base64
from typing import Any

import numpy as np

from fpdist.pictures.preview import Cut, cuts, strided
from fpdist.pictures.stability import verdict_on
from fpdist.results import commands
from fpdist.results.places import is_settled, places, profiles_of
from fpdist.results.records import Record, ResultRecord
from fpdist.results.theorem import enclosures

# The bytes of all profiles, by the dimension. Above that, those with the most points are thinned.
_ROOM = {1: 2.4e6, 2: 12e6, 3: 12e6}
_MOST = {1: 4096, 2: 256, 3: 128}  # points along an axis
# A large domain may have this many times as many, and needs no more than so many to a wavelength.
_IF_LARGE, _POINTS_A_WAVE = 5, 20
_UNSHOWN = {"kind", "branches", "order", "before", "other", "id", "parameters", "n", "stable"}
_UNSHOWN |= {"eigenvalues", "residual", "tail", "flatness", "mass", "min"}
_UNSHOWN |= {"mode_operator", "mode_eigenvalues"}
_SLOT = "@{}@"  # where the page puts a parameter's value into a command


def items(result: ResultRecord) -> dict[str, Any]:
    """The data of all states, and the command that solves for one. Collective.

    A listed state is named "state" and its id; the others as -state names them."""
    view, profiles, settled = result.view, profiles_of(result), is_settled(result)
    entries: dict[str, dict[str, Any]] = {}
    shown: dict[str, list[Cut]] = {}
    varied = [view[key] for key in ("param", "param2") if key in view]
    for name, point in places(result):
        entries[name] = _item(point, settled)
        if profile := profiles.get(name):
            entries[name]["eigenvalues"] = _rounded(profile.eigenvalues)
            shown[name] = cuts(profile.compact().field(), view.periodic)
            if "length" in varied:
                entries[name]["length"] = ",".join(map(repr, profile.domain.lengths))
    for state in result.states:
        keys = zip(("parameter", "parameter2"), varied, strict=False)
        where = {key: state.parameters[param] for key, param in keys}
        proof = enclosures(state.proof) | {"proof": None} if result.command == "prove" else {}
        name = f"state{state.id}"
        entries[name] = _item(Record(where | state | proof), settled)
        entries[name]["eigenvalues"] = _rounded(state.eigenvalues)
        if view.unknown in state.fields:
            shown[name] = cuts(state.fields[view.unknown], view.periodic)
    most = _most_points(list(shown.values()), result.options.get("dim", 1))
    for name, planes in shown.items():
        entries[name]["cuts"] = [_packed(cut, most) for cut in planes]
    solve = commands.reaching(result, {name: _SLOT.format(i) for i, name in enumerate(varied)})
    return {"items": entries, "solve": solve}


def _item(point: Record, settled: bool) -> dict[str, Any]:
    """The verdict on a point, and under "is" its numbers, whose names may be a model's own."""
    numbers = {k: v for k, v in point.items() if k not in _UNSHOWN and v is not None}
    exact = {key: numbers[key] for key in ("parameter", "parameter2") if key in numbers}
    rounded = {k: float(f"{v:.10g}") if isinstance(v, float) else v for k, v in numbers.items()}
    return {"is": rounded | exact, "verdict": verdict_on(point, settled).rank}


def _rounded(values: Any) -> list[float]:
    """The leading eigenvalues, to the digits that the page shows."""
    return [round(value, 6) for value in values[:6]]


def _thinned(cut: Cut, most: int) -> tuple[slice, ...]:
    """The slices that leave at most `most` points along each axis, or more in a large domain."""
    most = max(most, min(_IF_LARGE * most, round(_POINTS_A_WAVE * cut.waves)))
    return tuple(strided(n, most) for n in cut.values.shape)


def _most_points(shown: list[list[Cut]], dim: int) -> int:
    """The points along an axis with which all cuts fit into the page."""

    def size(most: int) -> int:
        return 4 * sum(cut.values[_thinned(cut, most)].size for planes in shown for cut in planes)

    most = _MOST[dim]
    while most > 16 and size(most) > _ROOM[dim]:
        most //= 2
    return most


def _packed(cut: Cut, most: int) -> dict[str, Any]:
    """The cut as the page reads it. The values are single precision, in units of `scale`."""
    parts = _thinned(cut, most)
    values = cut.values[parts]
    axes = [x[part] for x, part in zip(cut.axes, parts, strict=True)]
    scale = float(np.abs(values).max()) or 1.0
    packed: dict[str, Any] = {
        "axes": [[x[0], x[1] - x[0], len(x)] for x in axes],
        "scale": scale,
        "values": base64.b64encode((values / scale).astype("<f4").tobytes()).decode(),
    }
    if values.ndim > 1:
        packed |= {"labels": cut.labels, "place": cut.place}
    if cut.waves:
        packed["large"] = True
    if cut.species is not None:
        packed["species"] = cut.species + 1
    if values.size < cut.values.size:
        packed["thinned"] = True
    return packed
