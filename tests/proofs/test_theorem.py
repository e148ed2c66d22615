"""What the theorem says, and the checks that stand between a fault and a false one."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from finite import system_of
from hypothesis import given, settings
from hypothesis import strategies as st

import fpdist
from fpdist import FpdistWarning, InputError, McKeanVlasov, Mixture
from fpdist.models.model import bind
from fpdist.proofs.balls import precisely
from fpdist.proofs.existence import enclose
from fpdist.proofs.inputs import Inputs
from fpdist.proofs.notation import number_text, waves_text
from fpdist.proofs.orbits import Orbits
from fpdist.reading.formula import Formula

COS = "-cos(2*x)"
HALF_STEP = "-cos(2*x),-0.2*cos(4*x);-0.2*cos(4*x),-0.9*cos(2*x)"


@pytest.fixture(autouse=True)
def precision():
    with precisely():
        yield


# ---- the free energy


@pytest.mark.parametrize(
    "coupling, shares, weights",
    [
        ([[1, 2], [1, 1]], [1, 1], [1, 2]),
        ([[1, -1], [-4, 0]], [2, 0.5], [1, 1 / 4]),
        ([[0, 3, 0], [1, 0, 1], [0, 2, 0]], [1, 1, 3], [1, 3, 3 / 2]),
    ],
)
def test_a_constant_kernel_sets_the_weights(coupling, shares, weights):
    result = fpdist.prove(Mixture("1", coupling=coupling, shares=shares), tries=1)
    masses, weighted = np.array(shares), np.multiply(weights, shares)
    exact = weighted @ (np.log(masses / np.pi) - 1) + 3 / 2 * weighted @ np.array(coupling) @ masses
    [state] = result.states
    assert [state.free_energy, *state.proof.free_energy] == pytest.approx([exact] * 3, rel=1e-14)


def test_constants_that_no_weights_make_symmetric_are_passed_over():
    model = Mixture("cos(2*x), 1 + 2*cos(2*x); 5 + cos(2*x), cos(2*x)", kappa=1)
    result = fpdist.prove(model, tries=1)
    exact = -3 * (math.log(math.pi) + 1) + (1 + 2 * 5) / 2
    assert result.states[0].proof.free_energy == pytest.approx([exact] * 2, rel=1e-14)
    assert "w = (1, 2)" in result.proof.statement


@pytest.mark.parametrize(
    "entry, words",
    [("distance", "distance"), ("free_energy", "free energy"), ("morse_index", "Morse index")],
)
def test_an_enclosure_that_the_solver_contradicts_is_withheld(entry, words, monkeypatch):
    def faulty(system, start):
        proved = enclose(system, start)
        value = getattr(proved, entry)
        wrong = value + 1 if entry == "morse_index" else [end + 1e-8 for end in value]
        return replace(proved, **{entry: wrong})

    monkeypatch.setattr("fpdist.studies.prove.enclose", faulty)
    with pytest.warns(FpdistWarning, match=f"not proved: the solver's {words}"):
        result = fpdist.prove(McKeanVlasov(COS))
    assert (result.status, result.proof.statement) == ("incomplete", "Nothing is proved.")
    assert not result.proof.exhaustive and result.proof.minimiser is None
    assert all(state.proof[entry] is None for state in result.states)


# ---- the symmetries


@pytest.mark.slow
def test_a_finite_step_of_one_species_is_no_shift():
    result = fpdist.prove(Mixture(HALF_STEP), tries=20)
    assert result.proof.count == 7
    assert "moves all species along the torus by one and the same" in result.proof.statement
    # The two lowest states differ by that step, so their enclosures cannot be apart.
    first, second = (np.fft.rfft(state.u)[:, 1] for state in result.states[:2])
    assert first[1] / first[0] == pytest.approx(-second[1] / second[0])
    assert result.proof.minimiser is None and "minimiser" not in result.proof.statement
    assert "least at one or more of the states 0 and 1" in result.proof.statement


@pytest.mark.parametrize(
    "options, words",
    [
        ({"coupling": "1,0,0; 0,1,0.1; 0,0.1,1"}, "each of the sets of species {1} and {2, 3}"),
        ({"coupling": "0.2,0; 0,1", "potential": "cos(2*x); 0"}, "moves species 2 by one distance"),
        ({"coupling": "1,1; 1,1", "dim": 2}, "q.t_i = q.t_j for each wave vector"),
    ],
)
def test_the_statement_says_what_a_shift_is(options, words):
    result = fpdist.prove(Mixture(COS, **options), tries=4, boxes=0, stability=False)
    assert words in result.proof.statement


@pytest.mark.parametrize(
    "options, order, keeps",
    [
        ({"coupling": "1,0.5; 1/2,1", "potential": "cos(2*x); 2*cos(x)^2"}, (1, 0), True),
        ({"coupling": "1,0.5; 0.5,1"}, (0, 0), False),
        ({"coupling": "1,0.5; 0.5,1 + 1e-30"}, (1, 0), False),
        ({"coupling": "1,0; 0,1", "shares": "1, 1 + 1e-30"}, (1, 0), False),
        ({"coupling": "1,0; 0,1", "potential": "sin(2*x); -sin(2*x)"}, (1, 0), False),
        # This one keeps the equation, but gives the two pairs each other's weights.
        ({"coupling": "1,2,0,0; 1,1,0,0; 0,0,1,1; 0,0,2,1"}, (3, 2, 1, 0), False),
    ],
)
def test_an_exchange_that_is_offered_is_checked(options, order, keeps):
    orbits = Orbits(system_of(Mixture(COS, **options)), [order])
    assert len(orbits.exchanges) == 1 + keeps


def test_a_reflection_that_is_offered_is_checked():
    for potential, keeps in (("cos(2*x)", True), ("cos(2*x) + 1e-30*sin(2*x)", False)):
        system = system_of(McKeanVlasov(COS, potential=potential))
        assert Orbits(system, reflection=True).reflection == keeps


# ---- the words


def test_the_statement_stands_alone():
    options = {"define": "a=1.1", "kappa": "7/2", "sigma": 1.25, "mass": "1/3"}
    model = McKeanVlasov("-w(1) - a*w(3)", potential="sin(x)^2", **options)
    result = fpdist.prove(model, tries=2)
    for words in (
        "du/dt = div(sigma grad u + u grad(kappa W*u + V)) on the 1D torus with the period pi",
        "of mass 1/3, where kappa = 7/2, sigma = 5/4,",
        "W = -sqrt(2/pi)*cos(2*x) - 11/10*sqrt(2/pi)*cos(6*x) and V = 1/2 - 1/2*cos(2*x).",
        "a = 11/10",
    ):
        assert words in result.proof.statement


def test_the_statement_of_a_mixture_has_every_entry():
    options = {"coupling": "1,0.3;0.6,1", "shares": "1,2", "diffusivities": "1,0.5", "kappa": 0.1}
    model = Mixture(HALF_STEP, potential="0; sin(2*x)", **options)
    statement = fpdist.prove(model, tries=1).proof.statement
    for words in (
        "the masses (1, 2), where kappa = 1/10, sigma = 1, d = (1, 1/2), G = ((1, 3/10), (3/5, 1))",
        "W_11 = -cos(2*x), W_12 = W_21 = -1/5*cos(4*x), W_22 = -9/10*cos(2*x)",
        "V_1 = 0 and V_2 = sin(2*x).",
        "w = (1, 1/2)",
    ):
        assert words in statement


NUMBERS = st.sampled_from(
    ["1.1", "pi", "sqrt(2/L)", "-2/3", "e^-2", "1 + L", "cos(2)", "3e-21", "2^(1/3)", "pi^-1.5"]
    + ["(1 + pi)^0.5", "arctan(0.5)", "(-1 - e)^70"]
)
SUMS = st.recursive(
    NUMBERS | st.sampled_from(["w(2)", "sin(2*x - 1)", "w(1,y)", "cos(2*x - 4*pi*y/sqrt(3))"]),
    lambda inner: (
        st.builds("({}) {} ({})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({})/({})".format, inner, NUMBERS)
    ),
    max_leaves=4,
)


@pytest.mark.slow
@given(SUMS)
@settings(max_examples=40)
def test_the_written_waves_read_back_as_the_same(text):
    inputs = Inputs(bind(McKeanVlasov(dim=2, length="pi,sqrt(3)")))

    def waves(text):
        return inputs.potential(Formula(text, ["x", "y", "L", "Lx", "Ly"], "V"))

    typed = waves(text)
    again = waves(waves_text(typed, inputs.lengths))
    assert list(again) == list(typed)
    assert not any(a - b for k in typed for a, b in zip(typed[k], again[k], strict=True))


@pytest.mark.parametrize(
    "typed, written",
    [("0.125", "1/8"), ("3e-23", "3e-23"), ("1e-15/3", "1/3000000000000000"), ("1 - 1", "0")],
)
def test_numbers_are_written_whole(typed, written):
    assert number_text(Inputs(bind(McKeanVlasov())).number(typed, "a")) == written


@pytest.mark.parametrize("kappa, three_equal_peaks", [(2.466, True), (2.47, False)])
def test_the_minimiser_on_both_sides_of_its_jump(kappa, three_equal_peaks):
    result = fpdist.prove(McKeanVlasov("-w(1) - 1.1*w(3)", kappa=kappa))
    lowest = result.states[result.proof.minimiser]
    assert (abs(np.fft.rfft(lowest.u)[1]) < 1e-9) == three_equal_peaks
    claim = f"State {lowest.id} is the only global minimiser of the free energy up to shifts"
    assert claim in result.proof.statement
    assert str(lowest.proof.free_energy) in result.proof.statement


@pytest.mark.slow
def test_mirror_images_minimise_together():
    model = Mixture(COS, coupling="1,-0.4,-0.4; -0.4,1,-0.4; -0.4,-0.4,1", kappa=4)
    statement = fpdist.prove(model, tries=20).proof.statement
    assert "has 2 global minimisers up to shifts, namely state 0 and its images" in statement


def test_no_minimiser_without_an_exhaustive_list():
    proof = fpdist.prove(McKeanVlasov(COS), boxes=0).proof
    assert proof.minimiser is None and not re.search("minimi|least", proof.statement)


# ---- files and machines


@pytest.mark.slow
def test_resuming_proves_again(tmp_path):
    first = fpdist.prove(McKeanVlasov(COS), out=tmp_path)
    saved = json.loads((tmp_path / "result.json").read_text())
    saved["proof"] |= {"statement": "There is no state.", "count": 0}
    saved["states"][0]["proof"]["distance"] = [7, 8]
    (tmp_path / "result.json").write_text(json.dumps(saved))
    assert "not checked when shown" in fpdist.load(tmp_path)._repr_html_()
    for again in (
        fpdist.prove(McKeanVlasov(COS), out=tmp_path, resume=True),
        fpdist.load(tmp_path),
    ):
        assert again.proof == first.proof
        assert again.states[0].proof == first.states[0].proof
        np.testing.assert_array_equal(again.states[0].u, first.states[0].u)


@pytest.mark.parametrize(
    "name, fault",
    [
        ("exp", lambda x, y: y * (1 + 2e-15)),
        ("exp", lambda x, y: np.where(x < -710, np.nan, y)),
        ("log", lambda x, y: y + 1e-17),
    ],
)
def test_an_inexact_exp_or_log_is_refused(name, fault, monkeypatch):
    model, true = McKeanVlasov(COS), getattr(np, name)
    monkeypatch.setattr(np, name, lambda x: fault(x, true(x)))
    with pytest.raises(InputError, match=f"on this machine: numpy.{name}"):
        fpdist.prove(model)
