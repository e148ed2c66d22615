"""Pictures of large domains, of modes, and of fields that have not converged."""

import json
import re

import numpy as np
import pytest

import fpdist
from fpdist import McKeanVlasov, Mixture
from fpdist.pictures import pictures
from fpdist.pictures.page import page
from fpdist.pictures.preview import cuts
from fpdist.pictures.structure import structure_factor, waves_across
from fpdist.space.field import Field


def field(formula, n, dim=2, length=20.0):
    x = length * (np.arange(n) / n - 0.5)
    u = formula(*np.ix_(*[2 * np.pi * x / length] * dim)) + np.zeros((n,) * dim)
    return Field(u, (x,) * dim, tuple("xyz"[:dim]))


def crystal(count):
    return lambda *angles: np.exp(sum(2 * np.cos(count * angle + 1) for angle in angles))


def holding(u):
    """A state with this field in the place of its own."""
    state = fpdist.solve(McKeanVlasov(kappa=0.1, dim=len(u.shape), length=20), "1", n=8)
    state.fields = {"u": u}
    return state


def images(figure):
    return [image for axes in figure.axes for image in axes.images]


@pytest.mark.parametrize(
    ("formula", "waves"),
    [
        (crystal(3), 0),
        (lambda x, y: np.exp(-200 * (x**2 + y**2)), 0),  # one sharp peak has many strong waves
        (lambda x, y: 1 + 1e-12 * np.cos(20 * x), 0),
        (crystal(14), 14),
        (lambda x, y: np.cos(5 * x + 12 * y), 13),
        (lambda x, y: (1.2 + np.cos(24 * x) * np.cos(24 * y)) * (np.abs(x) < np.pi / 2), 24),
    ],
)
def test_a_domain_is_large_if_its_state_has_many_wavelengths(formula, waves):
    assert waves_across(field(formula, 192).data) == pytest.approx(waves)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_structure_factor_of_two_waves(dim):
    u = field(lambda x, y, *_: 5 + np.cos(6 * x - 8 * y) + np.sin(12 * y) / 2, 64, dim)
    found = structure_factor(u.data, list(u.axes), periodic=True)
    assert found.peak == pytest.approx(2 * np.pi * 10 / 20)
    kx, ky = (np.rint(q * 20 / (2 * np.pi)) for q in found.axes)
    spots = {(kx[i], ky[j]): found.values[i, j] for i, j in np.argwhere(found.values > 1e-9)}
    assert spots == pytest.approx({(6, -8): 1, (-6, 8): 1, (0, 12): 0.25, (0, -12): 0.25})
    assert found.radii[found.means.argmax()] == pytest.approx(found.peak)


@pytest.mark.parametrize(("dim", "n", "planes"), [(2, 400, 1), (3, 48, 3)])
def test_a_large_domain_is_drawn_once_where_it_lies(dim, n, planes):
    u = field(crystal(8), n, dim)
    *drawn, structure = images(holding(u).plot())
    assert len(drawn) == planes and "structure factor" in structure.axes.get_title()
    for image in drawn:
        assert image.get_extent() == pytest.approx([-10, 10] * 2, abs=0.1)
    if dim == 2:
        np.testing.assert_allclose(drawn[0].get_array(), u.data.T)


def test_a_small_cell_is_repeated():
    [image] = images(holding(field(crystal(1), 32)).plot())
    assert np.ptp(image.get_extent()[:2]) == pytest.approx(60, rel=0.01)


@pytest.mark.slow
def test_each_of_ten_thousand_clusters_keeps_its_points_and_its_pixels():
    u = field(crystal(100), 3000)
    [cut] = cuts(u, periodic=True)
    assert cut.waves == 100 and 1000 <= len(cut.values) < 3000
    state = holding(u)
    figure = state.plot()
    figure.draw_without_rendering()
    assert 150 * figure.axes[0].bbox.width / figure.dpi > 1200
    text = page(state.result)
    data = json.loads(re.search('id="data">(.*?)</script>', text, re.DOTALL)[1])
    [packed] = data["items"]["state0"]["cuts"]
    assert packed["large"] and packed["axes"][0][2] >= 700 and len(text) < 12e6


@pytest.mark.parametrize(
    ("model", "guess", "count"),
    [
        (McKeanVlasov(), None, 2),
        (McKeanVlasov("-w(1) - w(1,y)", dim=2), "1", 2),
        (McKeanVlasov("-w(1) - w(1,z)", dim=3), "1", 2),
        (Mixture(coupling="1,0.5;-0.5,1"), "1", 2),
        (Mixture(coupling="1,0.5;0.5,1", dim=2), "1", 4),
    ],
)
def test_each_mode_has_a_panel(model, guess, count):
    state = fpdist.solve(model, guess, n=None if guess is None else 8, modes=2)
    figure = pictures._drawings(state.result)["modes"]()
    drawn = [axes for axes in figure.axes if axes.get_title()]
    assert len(drawn) == count
    assert drawn[-1].get_title().startswith("mode 1: ")
    assert f"{state.mode_eigenvalues[1][0]:.6g}" in drawn[-1].get_title()
    peaks = [np.max(a.images[0].get_array() if a.images else a.lines[0].get_ydata()) for a in drawn]
    assert peaks[0] == pytest.approx(state.modes[0].max(), rel=0.02)


@pytest.mark.slow
def test_the_modes_are_a_picture_of_the_folder_and_of_the_notebook(tmp_path):
    result = fpdist.search(McKeanVlasov(), tries=4, modes=2, out=tmp_path)
    assert [path.name for path in fpdist.plot(tmp_path)] == ["states.png", "modes.png"]
    assert result._repr_html_().count("<img") == 2
    fpdist.search(McKeanVlasov(), tries=4, out=tmp_path, overwrite=True)
    assert not (tmp_path / "modes.png").exists()


@pytest.mark.parametrize("count", [1, 8])
def test_a_field_that_has_not_converged_says_so(count, tmp_path):
    state = holding(field(crystal(count), 64))
    assert "converged" not in state.plot().texts[0].get_text()
    state.update(converged=False, residual=0.003, morse_index=None, stable=None, eigenvalues=[])
    state.result.status = "interrupted"
    state.save(tmp_path)
    result = fpdist.load(tmp_path)
    for text in (result.plot().texts[0].get_text(), page(result)):
        assert "The run was interrupted." in text
        assert "Not converged (residual 3.0e-03): this is no stationary state." in text
