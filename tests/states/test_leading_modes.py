"""-modes: closed forms, the eigenvalue problem itself, and the saved arrays."""

import h5py
import numpy as np
import pytest
from support import ROOT

import fpdist
from fpdist import McKeanVlasov, Mixture
from fpdist.models.model import bind
from fpdist.solvers.bloch import bloch_spectrum
from fpdist.states import eigenvalues

HEXAGONS = "exp(cos(4*pi*y/(sqrt(3)*1.42)) + 2*cos(2*pi*x/1.42)*cos(2*pi*y/(sqrt(3)*1.42)))"
CRYSTAL = {"dim": 2, "length": "4*1.42,2*sqrt(3)*1.42", "mass": 28}
CHASE = {"kernel": "-cos(2*x)", "coupling": "1,0.5;-0.5,1"}


class Ring(fpdist.Model):
    """Its derivative is not symmetric, and its states can be shifted."""

    parameters = {"gain": 4.0}

    def map(self, u):
        return 1 / (1 + np.exp(self.gain * self.convolve(u)))


def along(model, state, mode, step=1e-6):
    """DT mode, by differences of the model's map."""
    equation = bind(model).on(tuple(state.n))
    u = np.asarray(state.fields[equation.setup.definition.unknown].data)
    return (equation.image(u + step * mode) - equation.image(u - step * mode)) / (2 * step)


def check(model, state, count, error=1e-6):
    modes, cell = state.modes, bind(model).on(tuple(state.n)).grid.cell
    assert len(modes) == count <= len(state.eigenvalues) and state.mode_operator == "DT"
    assert modes.shape[-len(state.n) :] == tuple(state.n)
    for mode, value in zip(modes, state.eigenvalues, strict=False):
        assert cell * np.square(mode).sum() == pytest.approx(1)
        assert mode.max() > 0.999 * -mode.min()
        assert np.sqrt(cell * np.square(along(model, state, mode) - value * mode).sum()) < error
    assert np.linalg.svd(np.sqrt(cell) * modes.reshape(count, -1), compute_uv=False).min() > 0.01


def test_the_modes_of_the_uniform_state_are_waves():
    state = fpdist.solve(McKeanVlasov("-w(1) - 1.1*w(3)", kappa=3), "1", modes=6)
    [x], size = state.axes, np.sqrt(2 / np.pi)
    waves = [size * f(2 * k * x) for k in (3, 1, 2) for f in (np.cos, np.sin)]
    signs = np.sign(np.einsum("mn,mn->m", state.modes, waves))
    np.testing.assert_allclose(state.modes, signs[:, None] * waves, atol=1e-12)
    assert list(signs[::2]) == [1, 1, 1]
    gain = 3 / np.sqrt(2 * np.pi)
    assert state.eigenvalues[:6] == pytest.approx([1.1 * gain] * 2 + [gain] * 2 + [0, 0])
    assert np.array(state.mode_eigenvalues)[:, 0] == pytest.approx(state.eigenvalues[:6])


@pytest.mark.parametrize(
    ("model", "guess", "options"),
    [
        (McKeanVlasov(kappa=4), None, {}),
        (McKeanVlasov("gaussian(0.3)", kappa=9), "exp(3*cos(4*x))", {"modes": 9}),
        (McKeanVlasov("gaussian(0.3)", kappa=9), "exp(3*cos(4*x))", {"n": 1000}),
        (McKeanVlasov("gaussian(0.5)", kappa=3, domain="box", potential="x + 9*x^2"), "1", {}),
        (McKeanVlasov("-w(1) - w(1,y)", dim=2, kappa=10), "exp(2*cos(2*x))", {"n": (48, 40)}),
        (McKeanVlasov("-w(1) - w(1,y) - w(1,z)", dim=3), "1", {"n": 8}),
        (Mixture("-w(1) - w(2)/2", coupling="1,0.5;0.5,2", kappa=3), None, {}),
        (fpdist.CuckerSmale(sigma=0.25), None, {}),
        (fpdist.Neural("-1 + w(1)/3 + w(2)/5"), "1", {}),
        (Ring("-w(1) - 0.3*w(2) - 0.2*w(3)", gain=5), "0.5 + 0.4*cos(2*x)", {"modes": 5}),
    ],
)
def test_dt_of_a_mode_is_its_eigenvalue_times_it(model, guess, options):
    options = {"modes": 3} | options
    check(model, fpdist.solve(model, guess, **options), options["modes"], 1e-5)


def test_a_mode_does_not_depend_on_how_many_are_asked_for():
    model = McKeanVlasov("-w(1) - w(1,y)", dim=2)
    one, five = (fpdist.solve(model, "1", n=16, modes=count) for count in (1, 5))
    x, y = np.ix_(*one.axes)
    np.testing.assert_allclose(one.modes[0], (np.cos(2 * x) + np.cos(2 * y)) / np.pi, atol=1e-12)
    np.testing.assert_allclose(five.modes[0], one.modes[0], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("by_blocks", [True, False])
def test_the_modes_of_a_crystal_come_from_blocks_or_a_coarser_grid(monkeypatch, by_blocks):
    used = []

    def blocks(*arguments):
        used.append(bloch_spectrum(*arguments) if by_blocks else None)
        return used[-1]

    monkeypatch.setattr(eigenvalues, "bloch_spectrum", blocks)
    monkeypatch.setattr(eigenvalues, "_FOR_BLOCKS", (0, 2**22))
    monkeypatch.setattr(eigenvalues, "_FOR_FINE_MODES", 0)
    model = McKeanVlasov("exp(-r^4)", kappa=6.5, **CRYSTAL)
    count = 30 if by_blocks else 2
    check(model, fpdist.solve(model, HEXAGONS, n=192, modes=count), count, 1e-5)
    assert used and all(used) == by_blocks


def test_a_complex_pair_is_saved_as_the_plane_that_it_spans():
    class Turning(fpdist.Model):
        field_components = 2

        def map(self, u):
            a, b = self.convolve(u)
            return 1 + np.array([0.5 * a - 0.6 * b, 0.15 * a + 0.5 * b])

    state = fpdist.solve(model := Turning("2/pi*cos(2*x)"), "1", modes=4)
    assert np.abs(state.mode_eigenvalues) == pytest.approx(np.tile([0.5, 0.3], (4, 1)))
    rows = state.modes.reshape(4, -1) * np.sqrt(np.pi / state.n[0])
    np.testing.assert_allclose(rows @ rows.T, np.eye(4), atol=1e-9)
    images = np.array([along(model, state, mode).ravel() for mode in state.modes])
    values = np.linalg.eigvals(images @ rows.T * np.sqrt(np.pi / state.n[0]))
    assert np.sort(values.imag) == pytest.approx([-0.3, -0.3, 0.3, 0.3], abs=1e-6)


def test_the_modes_are_those_of_the_pde_where_its_rates_give_the_index():
    state = fpdist.solve(Mixture(**CHASE, kappa=2.6), "1", modes=6)
    assert (state.mode_operator, state.morse_index) == ("PDE", 4)
    expected = [[4 * (1.3 - 1), 4 * 0.65]] * 4 + [[16, 0]] * 2
    assert np.abs(state.mode_eigenvalues) == pytest.approx(np.array(expected))
    sizes = np.abs(np.fft.rfft(state.modes)).sum(axis=1)
    assert [list(np.flatnonzero(row > 1e-9)) for row in sizes] == [[1]] * 4 + [[2]] * 2


def test_a_mode_of_the_pde_at_a_pattern_grows_at_its_rate():
    model = Mixture("-cos(2*x)", coupling="1,0.2;-0.1,1.3", kappa=2.6, potential="cos(2*x)")
    state = fpdist.solve(model, "exp(-2*cos(2*x))", n=96, modes=3)
    assert state.mode_operator == "PDE"

    def slope(f):
        return np.fft.irfft(2j * np.arange(49) * np.fft.rfft(f))

    def rate(u):
        return slope(u * slope(np.log(u / model.map(u))))

    for mode, (real, imaginary) in zip(state.modes, state.mode_eigenvalues, strict=True):
        change = (rate(state.u + 1e-6 * mode) - rate(state.u - 1e-6 * mode)) / 2e-6
        assert imaginary == 0
        np.testing.assert_allclose(change, real * mode, atol=1e-3)


@pytest.mark.parametrize(
    ("study", "options"),
    [
        ("search", {"tries": 4}),
        ("diagram", {"range": (2, 3), "tries": 4}),
        ("basins", {"k": (1, 1, 1), "b": (0, 0.3, 2)}),
        ("convergence", {"sizes": (16, 24), "steps": 1e-5}),
        ("prove", {"tries": 4}),
    ],
)
def test_every_listed_state_has_its_modes_in_the_folder(study, options, tmp_path):
    made = getattr(fpdist, study)(McKeanVlasov(), modes=2, out=tmp_path, **options)
    again = getattr(fpdist, study)(McKeanVlasov(), modes=2, out=tmp_path, resume=True, **options)
    assert made.states
    with h5py.File(tmp_path / "states.h5") as file:
        for state, loaded in zip(made.states, again.states, strict=True):
            check(McKeanVlasov(), loaded, 2)
            np.testing.assert_allclose(file[f"states/{state.id}/modes"], state.modes, atol=1e-12)


def test_modes_join_a_state_that_was_saved_before_its_stability(tmp_path, monkeypatch):
    monkeypatch.setattr("fpdist.jobs.run._WORTH_KEEPING", 0)
    fpdist.solve(McKeanVlasov(), modes=1, out=tmp_path)
    check(McKeanVlasov(), fpdist.load(tmp_path).states[0], 1)


def test_without_the_option_there_are_none():
    state = fpdist.solve(McKeanVlasov(), modes=0)
    assert state.modes is None and "modes" not in state.result.options
    assert fpdist.load(ROOT / "tests/data/format-1").states[0].modes is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": -1}, "whole number"),
        ({"modes": 1.5}, "whole number"),
        ({"modes": 1000}, "at most 200"),
        ({"modes": 2, "stability": False}, "-stability 0"),
    ],
)
def test_a_bad_request_is_refused(options, message):
    with pytest.raises(fpdist.InputError, match=message):
        fpdist.solve(McKeanVlasov(), **options)


def test_evolve_has_no_modes():
    with pytest.raises(fpdist.InputError, match="stationary states"):
        fpdist.evolve(McKeanVlasov(), modes=1)


def test_modes_that_the_grid_cannot_hold_are_left_out_with_a_warning():
    with pytest.warns(fpdist.FpdistWarning, match="only 2 of the 4 modes"):
        state = fpdist.solve(McKeanVlasov("-w(1) - 0.9*w(9)", kappa=2), "1", n=8, modes=4)
    assert state.modes.shape == (2, 8)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "coarse"), [(520, 1), (48, 0)])  # split: the modes, the eigensolver
def test_two_ranks_save_the_modes_of_one(terminal, n, coarse):
    model = Mixture("-w(1) - w(1,y)", coupling="1,0.5;0.5,1", kappa=8, dim=2)
    line = 'solve -model mixture -kernel "-w(1) - w(1,y)" -coupling "1,0.5;0.5,1" -kappa 8 -dim 2'
    terminal.result(f'{line} -guess "exp(2*cos(2*x))" -n {n} -coarse {coarse} -modes 5', ranks=2)
    alone = fpdist.solve(model, "exp(2*cos(2*x))", n=n, modes=5)
    np.testing.assert_allclose(fpdist.load(terminal.out).states[0].modes, alone.modes, atol=1e-5)
