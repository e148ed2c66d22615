"""A proof, a mixture and a phase diagram that the first release saved open whole."""

import shutil

import numpy as np
import pytest
from reference import kuramoto_distance
from support import ROOT, strict_json

import fpdist
from fpdist import McKeanVlasov, Mixture
from fpdist.results.places import places

FOLDERS = ROOT / "tests/data/format-1-studies"
PICTURES = {
    "proof": {"states"},
    "mixture": {"diagram", "free_energy", "profiles"},
    "phases": {"locus", "diagram", "free_energy", "profiles"},
}


def assert_holds(found, saved):
    """A later format may add entries, but changes none."""
    if isinstance(saved, dict):
        for key in saved:
            assert_holds(found[key], saved[key])
    elif isinstance(saved, list):
        for pair in zip(found, saved, strict=True):
            assert_holds(*pair)
    else:
        assert found == saved


@pytest.mark.parametrize("name", PICTURES)
def test_every_entry_and_array_comes_back(name):
    result, saved = fpdist.load(FOLDERS / name), strict_json(FOLDERS / name / "result.json")
    for key in saved.keys() - {"format"}:
        assert_holds(getattr(result, key), saved[key])
    assert len(result.states) > 1
    for state in result.states:
        assert state.u.max() == pytest.approx(state.max)
    for place, point in places(result):
        ripple = result.profile(place).u
        ripple = ripple - ripple.mean(axis=-1, keepdims=True)
        distance = np.sqrt(np.pi * (ripple**2).mean(axis=-1).sum())
        assert distance == pytest.approx(point.distance, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", PICTURES)
def test_they_are_drawn_again(name, tmp_path):
    folder = shutil.copytree(FOLDERS / name, tmp_path / name)
    assert {path.stem for path in fpdist.plot(folder)} == PICTURES[name]
    [page] = fpdist.plot(folder, "html")
    assert '"state1":{"is":' in page.read_text("utf-8")


def test_the_proof_is_shown_as_unchecked_until_it_is_resumed(tmp_path):
    folder = shutil.copytree(FOLDERS / "proof", tmp_path / "proof")
    old = fpdist.load(folder)
    assert old.states[0].proof.distance == pytest.approx([kuramoto_distance(3)] * 2)
    assert old.proof.statement in old._repr_html_() and "Do not cite" in old._repr_html_()
    fpdist.prove(McKeanVlasov("-w(1)"), out=folder, resume=True)
    new = fpdist.load(folder)
    assert (new.proof.count, new.proof.minimiser) == (2, 0)
    assert "Do not cite" not in new._repr_html_()


def test_the_mixture_is_a_guess_for_its_own_state():
    old = fpdist.load(FOLDERS / "mixture")
    assert old.special_points[0].parameter == pytest.approx(3 - np.sqrt(5))
    model = Mixture("-cos(2*x)", coupling="1,0.5;1,1", shares="1,2", kappa=1)
    state = fpdist.solve(model, guess_file=FOLDERS / "mixture", state=0)
    for key in ("distances", "masses", "free_energy"):
        assert state[key] == pytest.approx(old.states[0][key], abs=1e-9)


def test_a_point_of_the_phase_diagram_is_a_guess_for_its_own_state():
    old = fpdist.load(FOLDERS / "phases")
    assert {phase.name for phase in old.phases} == {"uniform", "one peak"}
    point = old.loci[1].points[-1]
    model = McKeanVlasov("-w(1) - a*w(2)", define={"a": point.parameter2}, kappa=point.parameter)
    name = f"locus1:{len(old.loci[1].points) - 1}"
    state = fpdist.solve(model, guess_file=FOLDERS / "phases", state=name)
    assert state.distance == pytest.approx(point.distance, abs=1e-7) and state.distance > 0.1
    assert state.free_energy == pytest.approx(-1 - np.log(np.pi), abs=1e-8)  # the uniform state's
