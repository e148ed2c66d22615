"""A domain that is defined outside the package, against closed forms.

With W = x^2 / 2 and V = -kappa x^2 / 2 between -1 and 1, a state is in proportion to exp(h x),
where h is kappa times the mean, and the mean is Langevin's function coth(h) - 1 / h.
"""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import fpdist
from fpdist import FpdistWarning, InputError, McKeanVlasov, Mixture
from fpdist.space.domain import DOMAINS

PROBLEM = {"kernel": "x^2/2", "potential": "-kappa*x^2/2", "domain": "interval", "length": 2}


@pytest.fixture(scope="module", autouse=True)
def interval():
    """The domain is known to the tests of this file alone."""
    runpy.run_path(str(Path(__file__).with_name("interval.py")))
    yield
    del DOMAINS["interval"]


def langevin(kappa, **options):
    return McKeanVlasov(kappa=kappa, **PROBLEM | options)


def exact(kappa):
    """The numbers of the state that leans to the right."""
    h = brentq(lambda h: kappa * (1 / np.tanh(h) - 1 / h) - h, 1e-3, kappa, xtol=1e-15)
    height = h / (2 * np.sinh(h))
    return {
        "mass": 1,
        "mean": h / kappa,
        "free_energy": np.log(height) + h * h / (2 * kappa) - 1,
        "distance": np.sqrt((h / np.tanh(h) - 1) / 2),
        "max": height * np.exp(h),
        "min": height * np.exp(-h),
    }


def uniform_rate(kappa):
    """The mode sinh(s x) of the uniform state grows at the rate s^2."""
    return brentq(lambda s: s**3 - kappa * (s - np.tanh(s)), 0.01, kappa) ** 2


def test_solve():
    state, expected = fpdist.solve(langevin(5), "exp(3*x)"), exact(5)
    h = 5 * expected["mean"]
    assert {key: state[key] for key in expected} == pytest.approx(expected, abs=1e-10)
    assert state.u == pytest.approx(expected["max"] * np.exp(h * (state.axes[0] - 1)), abs=1e-10)
    assert state.eigenvalues[0] == pytest.approx(5 * (h**-2 - np.sinh(h) ** -2), abs=1e-10)
    assert (state.morse_index, state.neutral, state.stable) == (0, 0, True)


def test_descent_leaves_the_uniform_state():
    assert fpdist.solve(langevin(5)).distance == pytest.approx(exact(5)["distance"], abs=1e-10)


def test_diagram(tmp_path):
    fpdist.diagram(langevin(5), "kappa", (1, 5), out=tmp_path / "r")
    result = fpdist.load(tmp_path / "r")
    assert sorted(point.kind for point in result.special_points) == ["branch_point", "transition"]
    assert [point.parameter for point in result.special_points] == pytest.approx([3, 3], abs=1e-9)
    assert [state.morse_index for state in result.states] == [0, 0, 1]
    assert {entry.verdict for entry in result.audit} == {"balanced"}
    points = [p for branch in result.branches for p in branch.points if p.distance > 0.1]
    assert len(points) > 10
    for point in points:
        expected = exact(point.parameter)
        assert point.free_energy == pytest.approx(expected["free_energy"], abs=1e-8)
        assert point.distance == pytest.approx(expected["distance"], abs=1e-7)
    profile = result.profile(1, 3)
    assert fpdist.solve(langevin(profile.parameters["kappa"]), profile).distance == pytest.approx(
        profile.distance, abs=1e-7
    )


@pytest.mark.slow
def test_a_diagram_in_the_length():
    result = fpdist.diagram(langevin(5), "length", (1.4, 1.7), tries=2)
    assert result.special_points[0].parameter == pytest.approx(np.sqrt(12 / 5), abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"coupling": "0.25,0.75;0.75,0.25"}])
def test_search_for_one_species_and_for_two(options):
    states = fpdist.search(
        (Mixture if options else McKeanVlasov)(kappa=5, **PROBLEM | options)
    ).states
    mean = exact(5)["mean"]
    assert [state.mean for state in states] == pytest.approx([-mean, mean, 0], abs=1e-10)
    assert [state.morse_index for state in states] == [0, 0, 1]


def test_fermions():
    """Half full, the density is 1 / (1 + exp(-h x))."""
    h = brentq(lambda h: 8 * quad(lambda x: x / (1 + np.exp(-h * x)), -1, 1)[0] - h, 0.1, 8)
    state = fpdist.solve(langevin(8, diffusion="fermi"), "1 + tanh(3*x)")
    assert state.u == pytest.approx(1 / (1 + np.exp(-h * state.axes[0])), abs=1e-9)


def test_a_porous_medium_stops_at_the_finest_grid():
    """The density is a ramp of the slope h / 2, on a width w with h w^2 = 4."""
    width = brentq(lambda w: 8 * (1 - w / 3) * w * w - 4, 0.1, 2)
    with pytest.warns(FpdistWarning, match="stopped at 1024 points"):
        state = fpdist.solve(langevin(8, diffusion="power", exponent=2))
    assert (abs(state.mean), state.max) == pytest.approx((1 - width / 3, 2 / width), abs=1e-5)
    assert state.min == 0


def test_growth_rate():
    state = fpdist.solve(langevin(5), "1", growth_rate=True)
    assert state.growth_rate == pytest.approx(uniform_rate(5), abs=1e-4)


def test_a_ripple_grows_at_that_rate_in_time():
    rate = uniform_rate(5)
    result = fpdist.evolve(langevin(5), f"1 + 1e-4*sinh({rate**0.5}*x)", dt=0.01, time=0.5)
    start = 0.5e-4 * np.sqrt(np.sinh(2 * rate**0.5) / (2 * rate**0.5) - 1)
    assert result.states[0].distance / start == pytest.approx(np.exp(rate / 2), rel=5e-4)
    assert result.history["mass"] == pytest.approx(np.ones(51), abs=1e-13)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: langevin(5, dim=2), "dim must be 1, not 2"),
        (lambda: langevin(5, wrap=True), "no periodic images"),
        (lambda: fpdist.solve(langevin(5), n=2048), "at most 1024 points"),
        (
            lambda: fpdist.solve(langevin(5, kernel=None, kernel_symbol="exp(-q^2)")),
            "function of x",
        ),
        (lambda: fpdist.prove(langevin(5)), "for the torus"),
    ],
)
def test_what_it_cannot_do_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()
