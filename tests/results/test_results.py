"""Result folders, their files and their pictures."""

import csv
import json
import shutil

import h5py
import numpy as np
import pytest
from support import ROOT, strict_json

import fpdist
from fpdist import InputError, McKeanVlasov
from fpdist.results.tables import as_text

FIXTURE = ROOT / "tests/data/format-1"


@pytest.fixture(scope="module")
def two_modes():
    return fpdist.diagram(McKeanVlasov("-w(1) - 1.1*w(3)"), "kappa", (2, 3), tries=1)


def test_a_result_comes_back_whole(two_modes, tmp_path):
    two_modes.save(tmp_path / "r")
    loaded = fpdist.load(tmp_path / "r")
    for name in ("states", "branches", "special_points", "options", "counts"):
        assert getattr(loaded, name) == getattr(two_modes, name)
    np.testing.assert_array_equal(loaded.states[1].u, two_modes.states[1].u)
    assert strict_json(tmp_path / "r/result.json")["format"] == 1
    with open(tmp_path / "r/branches.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(r["distance"]) for r in rows] == [
        p.distance for b in loaded.branches for p in b.points
    ]


def test_axes_are_dimension_scales(tmp_path):
    fpdist.solve(McKeanVlasov(dim=2, length=(np.pi, 2)), n=(40, 5), out=tmp_path / "r")
    with h5py.File(tmp_path / "r/states.h5") as file:
        u = file["states/0/u"]
        np.testing.assert_allclose(u.dims[1][0], [-1, -0.6, -0.2, 0.2, 0.6])
        assert u.dims[0][0][u[:, 0].argmax()] == 0


def test_an_earlier_result_is_replaced_only_on_request(two_modes, tmp_path):
    two_modes.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="-overwrite"):
        fpdist.solve(McKeanVlasov(), out=tmp_path)
    with pytest.raises(InputError, match="mass"):
        fpdist.solve(McKeanVlasov(), "sin(2*x)", out=tmp_path, overwrite=True)
    assert len(fpdist.load(tmp_path).states) == 5
    fpdist.solve(McKeanVlasov(), out=tmp_path, overwrite=True, save=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "result.json"]


def test_format_1_opens(tmp_path):
    result = fpdist.load(FIXTURE)
    assert result.special_points[0].parameter == pytest.approx(np.sqrt(2 * np.pi))
    assert result.states[0].u.max() == pytest.approx(0.7937063876219363)
    assert len(result.branches) == 2
    assert fpdist.solve(McKeanVlasov(), guess_file=FIXTURE, state=0).result.counts.newton == 0
    assert len(fpdist.plot(shutil.copytree(FIXTURE, tmp_path / "copy"))) == 3


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "result.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="format 2.*format 1"):
        fpdist.load(tmp_path)


@pytest.mark.parametrize("name", ["result.json", "states.h5"])
def test_a_damaged_file_is_named(tmp_path, name):
    path = shutil.copytree(FIXTURE, tmp_path / "copy") / name
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        fpdist.load(path.parent)


@pytest.mark.parametrize(
    ("format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_plot_draws_a_saved_result_again(two_modes, terminal, format, start):
    two_modes.save(terminal.folder / "r")
    assert terminal.run(f"plot r -format {format}").returncode == 0
    for name in ("diagram", "profiles", "free_energy"):
        assert (terminal.folder / f"r/{name}.{format}").read_bytes().startswith(start)


def test_lines_are_solid_where_stable_and_join(two_modes):
    lines = [line for line in two_modes.plot().axes[0].lines if line.get_marker() == "None"]
    solid, dashed = lines[:2]  # the uniform branch
    assert (solid.get_linestyle(), dashed.get_linestyle()) == ("-", "--")
    assert solid.get_xdata()[-1] == dashed.get_xdata()[0] == pytest.approx(2.278752977)


def test_users_text_stays_text(tmp_path):
    x = np.linspace(0, np.pi, 16, endpoint=False)
    path = tmp_path / r"$\bad{$.txt"
    np.savetxt(path, np.c_[x, -np.cos(2 * x)])
    state = fpdist.solve(McKeanVlasov(kernel_file=path))
    state.result.options["kernel_file"] = path.name
    state.plot(tmp_path / "state.svg")  # as TeX it would not parse
    assert r"\bad{" in (tmp_path / "state.svg").read_text()
    assert [as_text(cell) for cell in ("=cmd()", "-w(1)", -1.5)] == ["'=cmd()", "'-w(1)", -1.5]
