"""A guess that repeats is solved on one cell, and gives the state of the whole grid."""

import numpy as np
import pytest

from fpdist import McKeanVlasov, Mixture, solve
from fpdist.models.model import bind
from fpdist.space.layout import Layout
from fpdist.space.transform import repeated
from fpdist.states.guess import make_guess
from fpdist.states.restricted import Restricted

WAVES = "cos(4*pi*y/(sqrt(3)*1.42)) + 2*cos(2*pi*x/1.42)*cos(2*pi*y/(sqrt(3)*1.42))"
SPACE = {"kernel": "exp(-r^4)", "dim": 2, "length": "14*1.42,9*sqrt(3)*1.42", "mass": 441}
MODELS = {
    "linear": McKeanVlasov(kappa=6.5, **SPACE),
    "mixture": Mixture(kappa=3.3, coupling="1,0.9;0.9,1.2", **SPACE),
    "fermi": McKeanVlasov(kappa=135, diffusion="fermi", **SPACE | {"mass": 22}),
}


def restricted(guess, model=MODELS["linear"]):
    setup = bind(model)
    return Restricted.of(setup, make_guess(setup, guess, None), (128, 128))


def test_a_repeated_field_is_its_interpolant():
    def wave(x, y):
        return np.cos(2 * np.pi * (x - 2 * y) + 1) + np.sin(6 * np.pi * x)

    cell = wave(*np.ix_(np.arange(8) / 8, np.arange(7) / 7))
    expected = wave(*np.ix_(3 * np.arange(50) / 50, 5 * np.arange(41) / 41))
    assert repeated(cell, (3, 5), Layout((50, 41))) == pytest.approx(expected, abs=1e-13)


def test_only_exact_periods_count():
    assert restricted(f"exp(({WAVES})/2)").repeats == (14, 9)
    assert restricted(f"exp(({WAVES})/2) + 1e-6*exp(-r^2)") is None
    assert restricted("1") is None
    held = McKeanVlasov(potential="cos(2*pi*x/Lx)", **SPACE)
    assert restricted(f"exp(({WAVES})/2)", held) is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the grid of:fpdist.FpdistWarning")
@pytest.mark.parametrize("name", MODELS)
def test_one_cell_gives_the_state_of_the_whole(name, monkeypatch):
    options = {"guess": f"exp({WAVES})", "n": 512, "stability": False}
    state = solve(MODELS[name], **options)
    assert state.result.counts.fine_convolutions == state.u.size / 512**2 and state.distance > 1
    monkeypatch.setattr(Restricted, "of", lambda *_: None)
    assert np.abs(state.u - solve(MODELS[name], **options).u).max() < 1e-8 * state.max


def test_two_ranks_spread_one_cell(terminal):
    space = '-dim 2 -kernel "exp(-r^4)" -length "14*1.42,9*sqrt(3)*1.42" -mass 441 -kappa 6.5'
    one, two = (terminal.result(f'solve {space} -guess "exp({WAVES})"', ranks=p) for p in (1, 2))
    assert two["counts"]["newton"] == one["counts"]["newton"] and two["states"][0]["stable"]
    for key in ("distance", "max", "eigenvalues"):
        assert two["states"][0][key] == pytest.approx(one["states"][0][key], abs=1e-9)
