"""Each estimate against independent values, and the inputs for which a proof must fail."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from finite import Waves, searched, system_of
from flint import acb, arb
from hypothesis import given, settings
from hypothesis import strategies as st

from fpdist import McKeanVlasov, Mixture
from fpdist.models.model import bind
from fpdist.parallel.team import Team
from fpdist.proofs import sampling
from fpdist.proofs.balls import NotProved, precisely
from fpdist.proofs.charts import charts
from fpdist.proofs.contractor import Contractor
from fpdist.proofs.doubles import EXP_ERROR
from fpdist.proofs.existence import enclose
from fpdist.proofs.inputs import Inputs
from fpdist.proofs.integrals import means
from fpdist.proofs.mean_value import is_empty
from fpdist.proofs.neighbourhood import Neighbourhood
from fpdist.proofs.orbits import Orbits
from fpdist.proofs.splitting import split
from fpdist.reading.formula import Formula

TWO = McKeanVlasov("-w(1) - 1.1*w(3)")


@pytest.fixture(autouse=True)
def precision():
    with precisely():
        yield


@pytest.mark.parametrize(
    "a, b, equal",
    [
        ("1.1", "11/10", True),
        ("0.1 + 0.2", "0.3", True),
        ("sqrt(2/L)^2*L", "2", True),
        ("sqrt(12)/sqrt(3)", "2", True),
        ("8^(-1/3)", "0.5", True),
        ("(1 + pi)/(2 + 2*pi)", "1/2", True),
        ("1/(1 + e) + e/(1 + e)", "1", True),
        ("cos(pi/3) + sin(-1)", "0.5 - sin(1)", True),
        ("pi", "3.141592653589793", False),
        ("1/3", "0.3333333333333333", False),
        ("1", "1 + 1e-300", False),
        ("sqrt(cos(2)^2)", "cos(2)", False),
    ],
)
def test_typed_numbers_are_compared_exactly(a, b, equal):
    inputs = Inputs(bind(TWO))
    assert (not inputs.number(a, "a") - inputs.number(b, "b")) == equal


NUMBERS = st.sampled_from(["1.1", "pi", "sqrt(2)", "-2/3", "exp(0.5)", "(1 + L)^-1", "cos(2)"])
ANGLES = st.sampled_from(["2*x", "2*pi*y/Ly - 1", "pi/3 - 4*x", "2*(x - pi*y)", "-2*x + pi/2"])
FORMULAS = st.recursive(
    NUMBERS
    | st.builds("{}({})".format, st.sampled_from(["sin", "cos"]), ANGLES)
    | st.sampled_from(["w(0)", "w(2)", "w(1,y)", "w(1, x - 0.2)", "sin(x)^2"]),
    lambda inner: (
        st.builds("({}) {} ({})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({})/({})".format, inner, NUMBERS)
    ),
    max_leaves=5,
)


@pytest.mark.slow
@given(FORMULAS)
@settings(max_examples=80)
def test_the_waves_of_a_formula_add_up_to_it(text):
    formula = Formula(text, ["x", "y", "L", "Lx", "Ly"], "V")
    waves = Inputs(bind(McKeanVlasov(dim=2, length="pi,1"))).potential(formula)
    x, y, value = 0.3, -0.17, 0.0
    for (k, q), (cos, sin) in waves.items():
        angle = 2 * k * x + 2 * np.pi * q * y
        value += float(cos.ball) * np.cos(angle) + float(sin.ball) * np.sin(angle)
    expected = formula.at((x, y), {"L": np.pi, "Lx": np.pi, "Ly": 1})
    assert value == pytest.approx(expected, abs=1e-12)


def test_exp_and_log_are_as_exact_as_is_assumed():
    x = np.random.default_rng(0).uniform(-1, 1, (3, 2000)) * [[1e-3], [3], [300]]
    for argument, value in zip(x.ravel(), np.exp(x).ravel(), strict=True):
        assert abs(arb(value) / arb(argument).exp() - 1) < EXP_ERROR / 4
        assert abs(arb(np.log(1 + value)) - arb(1 + value).log()) <= EXP_ERROR / 4 * np.log(
            1 + value
        )


@pytest.mark.parametrize("points", [None, 3, 8, 14, 22])
def test_a_rule_with_any_number_of_points_encloses_bessel_functions(points):
    """In 2D, exp(a cos x + b cos(x + y)) has the moments of two independent angles."""
    a, b, shape = arb(3), arb(1.5), points and (points, points + 1)
    log_mean, found = means([(1, 0), (1, 1)], [acb(a), acb(b)], [(3, 1)], 2, 1e-26, shape)
    mean = a.bessel_i(0) * b.bessel_i(0)
    assert log_mean.overlaps(mean.log())
    assert found[3, 1].overlaps(acb(a.bessel_i(2) * b.bessel_i(1) / mean))
    assert (log_mean.rad() < 1e-24) == (points is None)


def test_the_change_of_the_covariance_is_within_its_bound():
    system, rng = system_of(TWO), np.random.default_rng(0)
    for radius in np.geomspace(1e-6, 0.1, 12):
        centre, corner = rng.uniform(-0.7, 0.7, 4), radius * rng.choice([-1, 1], 4)
        here, there = (
            Neighbourhood(system, [acb(complex(m)) for m in x.view(complex)])
            for x in (centre, centre + corner)
        )
        assert here.covariance_within(arb(radius)).contains(there.covariance)
        assert here.log_means_within(arb(radius))[0].contains(there.log_means[0])


def test_a_centre_that_is_off_its_state_proves_nothing_about_that_place():
    system, states = searched(TWO)
    for m in states:
        for steps in (0, 8):
            with pytest.raises(NotProved):
                enclose(system, m + 0.02, steps)
    # A small move leaves the state inside the box, and the enclosures widen to hold it.
    true, moved = enclose(system, states[0]), enclose(system, states[0] * (1 + 1e-6), steps=0)
    assert moved.distance[0] < true.distance[0] < true.distance[1] < moved.distance[1]
    assert moved.free_energy[0] < true.free_energy[0] < true.free_energy[1] < moved.free_energy[1]
    assert 1e-7 < np.abs(moved.moments - true.moments).max() < moved.error


def test_a_saved_field_that_is_off_its_state_is_not_proved():
    system, states = searched(TWO)
    state, grid = enclose(system, states[0]), bind(TWO).on((128,)).grid
    u = sampling.field_of(system, state, grid)
    assert sampling.distance_from(system, state, grid, u)[1]
    u[0, 5] += 0.01
    radius, alone = sampling.distance_from(system, state, grid, u)
    assert radius > 0.01 and not alone


@pytest.mark.parametrize("points", [4, 12, 24])
def test_too_few_points_prove_nothing(points):
    system, states = searched(TWO)
    with pytest.raises(NotProved):
        enclose(system, states[0], shape=(points,))


@pytest.mark.slow
def test_a_state_off_the_list_is_found_again_or_left_in_doubt(monkeypatch):
    system, states = searched(TWO)
    proved = [enclose(system, m) for m in states]

    def without(lacking, budget):
        orbits = Orbits(system, reflection=True)
        assert [orbits.add(state) for state in proved if state is not lacking] == [1] * 4
        return split(orbits, budget, Team())

    for state in proved:
        found = without(state, 10**5)
        [(again, copies)] = found.uncovered
        assert (found.waiting, found.unsettled, copies) == (0, 0, 1)
        assert again.distance == pytest.approx(state.distance, abs=1e-14)
        assert without(state, 50).waiting

    def never(*args):
        raise NotProved

    monkeypatch.setattr("fpdist.proofs.splitting.enclose", never)
    assert all(without(state, 10**5).unsettled for state in proved)


@pytest.mark.parametrize("mirrors", [False, True])
def test_some_chart_holds_a_copy_of_any_moments(mirrors):
    waves, rng = np.array([2, 3, 8, 5, 1]), np.random.default_rng(0)
    charges = np.array([[2, 0], [3, 0], [8, 0], [0, 5], [0, 1]], object)
    for _ in range(40):
        m = rng.uniform(0, 1, 5) * np.exp(2j * np.pi * rng.uniform(0, 1, 5))
        pivots = (np.abs(m[:3]).argmax(), 3 + np.abs(m[3:]).argmax())
        [chart] = [chart for chart in charts(charges) if chart.pivots == pivots]
        chart = chart.up_to_reflection() if mirrors else chart
        shifts = [(2 * np.pi * np.arange(waves[t]) - np.angle(m[t])) / waves[t] for t in pivots]
        copies = [m * np.exp(1j * (charges @ t).astype(float)) for t in itertools.product(*shifts)]
        x = np.concatenate([copies, np.conj(copies)][: 1 + mirrors]).view(float)
        low, high = np.maximum(x - 1e-9, chart.whole[0]), np.minimum(x + 1e-9, chart.whole[1])
        assert len(chart.kept(np.stack([low, high], axis=1))) == 1


def test_a_shift_is_the_same_state_and_another_phase_is_not():
    system, states = searched(TWO)
    orbits, state = Orbits(system), enclose(system, states[1])
    assert orbits.add(state) == 1
    assert orbits.add(enclose(system, states[1] * np.exp([2.2j, 6.6j]))) == 0
    assert orbits.add(replace(state, moments=state.moments * [1, 1j])) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        *(Waves.random(seed).model for seed in range(10, 14)),
        McKeanVlasov("-cos(2*x) + 3*cos(4*x) - cos(6*x)", kappa=40),
        Mixture("-cos(2*x)", coupling="1,-0.3;-0.6,1", shares="1,2", potential="0; 0.2*sin(4*x)"),
    ],
)
def test_no_box_that_holds_a_state_loses_it(model):
    (system, states), rng = searched(model), np.random.default_rng(0)
    contractor, shrunk = Contractor(system), 0
    for state in (enclose(system, m) for m in states):
        x = state.moments.view(float)
        sizes = (
            10 ** rng.uniform(-15, 0.3, (1500, 1, 1)) * rng.uniform(0, 1, (1500, 2, len(x))) ** 3
        )
        sizes[::3, 0] = sizes[1::3, 1] = 0  # the state is in a corner
        boxes = np.clip(x + (sizes + 2 * state.error + 2e-16) * [[-1], [1]], -1, 1)
        with np.errstate(all="ignore"):
            narrowed = contractor.narrowed(boxes)[0]
        assert (narrowed[:, 0] <= x).all() and (x <= narrowed[:, 1]).all()
        for box in boxes[:24]:
            assert not is_empty(system, box, np.ones(len(x), bool))
        shrunk += (
            np.ptp(narrowed, axis=1).max(axis=1) < np.ptp(boxes, axis=1).max(axis=1) / 2
        ).sum()
    assert shrunk > 300 * len(states)
