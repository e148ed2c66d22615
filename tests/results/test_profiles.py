"""The profiles along branches, the choice of ordinate, and what the still pictures show."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from reference import kuramoto_distance
from support import ROOT

import fpdist
from fpdist import InputError, McKeanVlasov
from fpdist.cli.options import COMMANDS
from fpdist.pictures import pictures
from fpdist.results import commands


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("profiles") / "r"
    fpdist.diagram(McKeanVlasov("-w(1) - 1.1*w(3)"), "kappa", (2, 3), out=folder)
    return fpdist.load(folder)


def test_a_profile_leads_back_to_its_point(saved):
    for branch in saved.branches:
        point = branch.points[number := len(branch.points) - 3]
        profile = saved.profile(branch.id, number)
        assert profile.u.max() == pytest.approx(point.max, rel=1e-2)
        state = fpdist.solve(McKeanVlasov("-w(1) - 1.1*w(3)", kappa=point.parameter), profile)
        assert state.distance == pytest.approx(point.distance, abs=1e-7)
        assert state.morse_index == profile.morse_index
        assert state.eigenvalues[0] == pytest.approx(profile.eigenvalues[0], abs=1e-4)


def test_profiles_move_with_a_result_and_their_absence_is_explained(saved, tmp_path):
    fpdist.load(saved.folder).save(tmp_path / "copy")
    assert np.array_equal(fpdist.load(tmp_path / "copy").profile(1, 4).u, saved.profile("1:4").u)
    with pytest.raises(InputError, match="no point 1:999. Its branches have 0:0 to"):
        fpdist.solve(McKeanVlasov(), guess_file=saved.folder, state="1:999")
    with pytest.raises(InputError, match="keeps no profile at 0:0"):
        fpdist.load(ROOT / "tests/data/format-1").profile(0, 0)
    (tmp_path / "copy/profiles.h5").write_text("cut")
    with pytest.raises(InputError, match="profiles.h5 is damaged"):
        fpdist.load(tmp_path / "copy").profile(0, 0)


def test_the_mean_shows_a_pitchfork():
    model = McKeanVlasov("x^2/2", potential="x^4/4 - x^2/2", domain="box", length=8, kappa=1)
    result = fpdist.diagram(model, "sigma", (0.3, 0.6), ordinate="mean", tries=4)
    heights = np.concatenate([line.get_ydata() for line in result.plot().axes[0].lines])
    assert heights.max() == pytest.approx(-heights.min()) and heights.max() > 0.6
    assert "greatest" in result.plot(ordinate="max").axes[0].get_ylabel()


def test_an_ordinate_that_does_not_exist_is_refused_before_the_work(saved):
    with pytest.raises(InputError, match="no centre of mass"):
        fpdist.diagram(McKeanVlasov(), "kappa", (2, 3), ordinate="mean", progress=pytest.fail)
    with pytest.raises(InputError, match="distance, free_energy"):
        fpdist.plot(saved.folder, ordinate="height")


def test_profiles_are_drawn_at_the_end_with_more_states():
    result = fpdist.diagram(McKeanVlasov(), "sigma", (0.75, 1.5), tries=4)
    assert [state.distance for state in result.states] == [0]
    shown = pictures._shown(result)
    assert [state.parameters["sigma"] for state in shown] == [0.75, 0.75]
    assert shown[0].distance == pytest.approx(kuramoto_distance(4), abs=1e-7)
    assert len(pictures._drawings(result)["profiles"]().axes[0].lines) == 2


def test_a_plane_is_centred_repeated_and_scaled_to_be_seen():
    model = McKeanVlasov("-w(1,x) - w(1,y)", dim=2, kappa=10)
    [image] = fpdist.solve(model, "exp(-3*cos(2*x) - 3*cos(2*y))").plot().axes[0].images
    values, (left, right, *_) = image.get_array(), image.get_extent()
    assert values[values.shape[0] // 2, values.shape[1] // 2] == pytest.approx(values.max())
    assert right - left > 2 * np.pi and isinstance(image.norm, LogNorm)


def test_the_legend_has_every_branch(saved):
    result = fpdist.load(saved.folder)
    result.branches = [type(b)(b, id=i) for i, b in enumerate(saved.branches * 8)]
    axes = result.plot().axes[0]
    assert {f"branch {i}" for i in range(40)} <= {t.get_text() for t in axes.get_legend().texts}
    assert len(axes.texts) == 40


def test_commands_know_the_options_of_each_study():
    for command, own in commands.OWN.items():
        assert {option.name for option in COMMANDS[command].own} - {"ordinate"} == set(own)
    assert set(COMMANDS) - set(commands.OWN) == {"plot"}
