"""The command as it is used: its theorems against closed forms, counts and the solvers."""

from fractions import Fraction

import numpy as np
import pytest
from finite import Waves
from flint import acb, arb, ctx

import fpdist
from fpdist import FpdistWarning, InputError, McKeanVlasov, Mixture
from fpdist.results.commands import repeating

TWO = "-w(1) - 1.1*w(3)"
THREE = "-0.86*cos(2*x) - 0.77*cos(4*x) - 0.62*cos(6*x)"
COS = "-cos(2*x)"
RIVALS = "1,-0.4,-0.4; -0.4,1,-0.4; -0.4,-0.4,1"


def assert_all_proved(result):
    assert result.status == "ok"
    for state in result.states:
        proof = state.proof
        assert proof.exists and proof.morse_index == state.morse_index
        assert proof.radius < 1e-11 * state.max
        for key in ("distance", "free_energy"):
            low, high = proof[key]
            assert 0 < high - low < 1e-12
            assert low == pytest.approx(state[key], rel=1e-11, abs=1e-11)


@pytest.mark.parametrize(
    "kernel, kappa, distance",
    [
        ("-w(1)", 3, "0.4525437174329612468142827675942346"),
        (COS, 5, "0.8967713531559602834121991587584438"),
    ],
)
def test_closed_forms_lie_in_their_enclosures(kernel, kappa, distance):
    low, high = fpdist.prove(McKeanVlasov(kernel, kappa=kappa)).states[0].proof.distance
    for read in (Fraction, lambda end: Fraction(repr(end))):  # the double, and its text
        assert read(low) <= Fraction(distance) <= read(high)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel, kappa, count",
    [
        ("-w(1)", 3, 2),
        (TWO, 3, 5),
        (TWO, 2.46, 2),  # a fold lies between this and the next
        (TWO, 2.47, 4),
        ("-w(1) - w(2)", 3, 4),
        (THREE, 4, 8),
        (TWO, 2.46426186, 4),
        (COS, 1.999999, 1),
        (COS, 2.000001, 2),
        (COS, 200, 2),
        ("-w(1) + 5*w(2) + 5*w(3)", 20, 2),
        ("w(1) + 2*w(2) + w(5)", 10, 1),  # repulsion makes the free energy convex
        (TWO, 0, 1),
    ],
)
def test_counts(kernel, kappa, count):
    result = fpdist.prove(McKeanVlasov(kernel, kappa=kappa))
    assert_all_proved(result)
    assert result.proof.exhaustive and (result.proof.reason, result.proof.left) == (None, 0)
    assert len(result.states) == result.proof.count == count
    assert result.audit[0].verdict != "unbalanced"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_enclosures_hold_the_values_of_another_quadrature(seed):
    problem = Waves.random(seed)
    result = fpdist.prove(problem.model)
    assert result.proof.exhaustive and len(result.states) > 1
    with ctx.workprec(110):
        for state in result.states:
            density, distance, energy = problem.solved(state.axes[0], state.u)
            assert state.proof.distance[0] - 1e-14 * (state.distance == 0) <= distance.mid()
            assert distance.lower() <= state.proof.distance[1]
            assert state.proof.free_energy[0] < energy < state.proof.free_energy[1]
            n = len(state.u)
            for j, saved in enumerate(state.u):
                x = acb(arb.pi() * (2 * j - n) / (2 * n))
                assert abs(density(x) - saved) < state.proof.radius


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, count",
    [
        ({"kernel": "-cos(2*x) - cos(2*y)"}, 3),
        ({"kernel": "-cos(2*x + 2*y) + cos(4*y)", "potential": "0.3*sin(2*x - 2*y)"}, 2),
        (
            {
                "kernel": "-cos(4*pi*y/sqrt(3)) - 2*cos(2*pi*x)*cos(2*pi*y/sqrt(3))",
                "length": "1,sqrt(3)",
                "kappa": 1.9,
            },
            3,
        ),
        ({"kernel": "-cos(2*x) - cos(2*y) - cos(2*z)", "dim": 3, "kappa": 2.3}, 4),
    ],
)
def test_in_2d_and_3d(options, count):
    result = fpdist.prove(McKeanVlasov(**{"dim": 2} | options), tries=12)
    assert_all_proved(result)
    assert len(result.states) == count
    assert (result.proof.exhaustive, result.proof.boxes, result.proof.count) == (False, 0, None)


def test_a_product_of_states_has_the_product_of_their_norms():
    line = fpdist.prove(McKeanVlasov(COS, kappa=5)).states[0].proof.distance[0] ** 2 + 1 / np.pi
    square = fpdist.prove(McKeanVlasov(f"{COS} - cos(2*y)", kappa=5, dim=2), tries=4).states[0]
    assert square.proof.distance[0] ** 2 + np.pi**-2 == pytest.approx(line**2, rel=1e-14)


@pytest.mark.slow
def test_a_dozen_modes_of_both_signs():
    kernel = "".join(f"{0.9 * (-1) ** (k % 4 > 0) / k**0.7:+.2f}*w({k})" for k in range(1, 13))
    result = fpdist.prove(McKeanVlasov(kernel, kappa=5), boxes=0)
    assert_all_proved(result)
    assert len(result.states) > 3 and "-boxes 0" in result.proof.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, copies",
    [
        ({"coupling": RIVALS}, [2, 3, 3, 1]),  # thirds of the cell, in either order, come first
        ({"coupling": "1,0;0,1"}, [1, 2, 1]),  # each species shifts on its own
        ({"coupling": "1,1;1,1", "kappa": 2}, [1, 1]),  # a singular matrix
        ({"coupling": "1,0.3;0.6,1", "shares": "1,1/3", "diffusivities": "1,0.5"}, [1, 1]),
        ({"coupling": "1,0;0,0.2", "potential": "1; cos(4*x)"}, [1, 1]),
    ],
)
def test_mixtures(options, copies):
    result = fpdist.prove(Mixture(COS, **{"kappa": 4} | options), tries=20)
    assert_all_proved(result)
    assert [state.proof.copies for state in result.states] == copies
    assert result.proof.exhaustive and result.proof.count == sum(copies)


def test_the_theorem_names_exchanges_for_a_subclass_too():
    class Twins(Mixture):
        pass

    statement = fpdist.prove(Twins(COS, coupling="1,0;0,1"), tries=20).proof.statement
    assert "exactly 4" in statement and "exchange of species" in statement


def test_species_that_are_almost_alike_are_not_exchanged():
    result = fpdist.prove(Mixture(COS, coupling="1,0;0,1.00000000000000000001"), tries=20)
    assert [state.proof.copies for state in result.states] == [1, 1, 1, 1]


def test_with_a_potential_mirror_images_are_listed_apart():
    result = fpdist.prove(McKeanVlasov("-cos(x)^2", kappa=6, potential="0.2*cos(4*x)"), tries=1)
    assert_all_proved(result)
    assert len(result.states) == result.proof.count == 5
    assert "shifts" not in result.proof.statement


def test_in_any_units():
    options = {"kappa": 3e-23, "mass": 1e23, "sigma": 1e-21, "length": 1e-9}
    scaled = fpdist.prove(McKeanVlasov("-1e-21*cos(2*pi*x/L)", **options))
    plain = fpdist.prove(McKeanVlasov("-cos(2*pi*x)", length=1))
    assert scaled.proof.count == plain.proof.count == 2
    expected = np.array(plain.states[0].proof.distance) * 1e23 / 1e-9**0.5
    assert scaled.states[0].proof.distance == pytest.approx(expected, rel=1e-14)


def test_states_that_the_search_lacks_join_the_list():
    model = McKeanVlasov(THREE, kappa=4)
    with pytest.warns(FpdistWarning, match="a state is missing"):
        assert len(fpdist.prove(model, tries=1, boxes=0).states) < 8
    assert_all_proved(result := fpdist.prove(model, tries=1))
    assert len(result.states) == result.proof.count == 8
    energies = [state.free_energy for state in result.states]
    assert energies == sorted(energies)


def test_out_of_boxes():
    with pytest.warns(FpdistWarning, match="other states may exist.*% of the volume"):
        result = fpdist.prove(McKeanVlasov(TWO), boxes=100)
    assert_all_proved(result)
    assert (result.proof.exhaustive, result.proof.boxes, result.proof.count) == (False, 100, None)
    assert 0 < result.proof.left < 1 and "exactly 5" not in result.proof.statement


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel, kappa, options",
    [
        (COS, 2, {}),
        ("-w(1)", "sqrt(2*pi)", {}),
        ("-w(1)", "2.5066282746310002", {}),
        (TWO, "2.464261855", {}),
        (TWO, 3, {"n": 16}),
    ],
)
def test_on_a_threshold_a_fold_or_a_coarse_grid_it_fails(kernel, kappa, options):
    with pytest.warns(FpdistWarning):
        result = fpdist.prove(McKeanVlasov(kernel, kappa=kappa), boxes=5000, **options)
    assert result.status == "incomplete" and not result.proof.exhaustive
    failed = [state.proof for state in result.states if not state.proof.exists]
    assert failed and all(p.reason and p.morse_index is p.distance is None for p in failed)


def test_the_radius_covers_a_grid_that_is_only_fair():
    true = fpdist.prove(McKeanVlasov(COS), n=240).states[0]
    with pytest.warns(FpdistWarning, match="too coarse"):
        fair = fpdist.prove(McKeanVlasov(COS), n=24).states[0]
    between = np.fft.irfft(np.fft.rfft(fair.u), 240) * 10
    assert 1e-12 < np.abs(between - true.u).max() < fair.proof.radius < 1e-5


@pytest.mark.parametrize(
    "model, why",
    [
        (lambda: McKeanVlasov("tophat(0.3)"), "finite sum of waves, and tophat"),
        (lambda: McKeanVlasov("-exp(cos(2*x))"), "exp"),
        (lambda: McKeanVlasov("1/(2 + cos(2*x))"), "quotient"),
        (lambda: McKeanVlasov("x^2"), "and x is none"),
        (lambda: McKeanVlasov("cos(x^2)"), "not linear"),
        (lambda: McKeanVlasov("-cos(3*x)"), "whole number of periods"),
        (lambda: McKeanVlasov(COS, length="3.141592653589793"), "whole number of periods"),
        (lambda: McKeanVlasov(f"{COS} + 1e-14*sin(2*x)"), "exactly even"),
        (lambda: McKeanVlasov(lambda x: -np.cos(2 * x)), "from a formula"),
        (lambda: McKeanVlasov(kernel_symbol="-(k == 1)"), "from a formula"),
        (lambda: McKeanVlasov(potential=lambda x: np.cos(2 * x)), "from a formula"),
        (lambda: McKeanVlasov(potential="abs(sin(x))"), "abs"),
        (lambda: McKeanVlasov(kappa="floor(3.5)"), "exactly"),
        (lambda: McKeanVlasov(kappa="3 + 1e20*(exp(1) - exp(0.5)^2)"), "cancel"),
        (lambda: McKeanVlasov(domain="box"), "torus"),
        (lambda: McKeanVlasov(diffusion="fermi"), "linear diffusion"),
        (lambda: Mixture(coupling="1,0;0,1", diffusion="bose"), "linear diffusion"),
        (lambda: Mixture(coupling="1,0.5;-0.5,1"), "free energy"),
        (lambda: Mixture(coupling="1,0.5;0,1"), "free energy"),
        (lambda: Mixture(coupling="1,0;0.5,1"), "free energy"),
        (lambda: Mixture(coupling=RIVALS.replace("-0.4", "-0.41", 1)), "free energy"),
        (lambda: Mixture(coupling=RIVALS.replace("4", "400000000000000000001", 1)), "free energy"),
        (lambda: Mixture("-w(1), -w(1) - w(2); -w(1) - 2*w(2), -w(1)"), "free energy"),
        (fpdist.CuckerSmale, "not for the model"),
        (fpdist.Neural, "not for the model"),
    ],
)
def test_any_other_problem_is_refused_with_the_reason(model, why, tmp_path):
    with pytest.raises(InputError, match=why):
        fpdist.prove(model(), out=tmp_path / "r")
    assert not (tmp_path / "r").exists()


def test_the_options_keep_the_numbers_as_typed(tmp_path):
    model = McKeanVlasov("-a*cos(x)", define={"a": Fraction(4, 3)}, length=2 * np.pi, kappa="7/3")
    options = fpdist.prove(model).options
    assert (options.define, options.length, options.kappa) == ("a=4/3", "2*pi", "7/3")
    model.kappa = 1.25
    result = fpdist.prove(model, out=tmp_path / "r")
    assert (result.options.kappa, result.proof.count) == (1.25, 1)
    assert fpdist.load(tmp_path / "r").proof == result.proof
    assert "-length '2*pi'" in repeating(result)


@pytest.mark.slow
def test_on_the_command_line(terminal):
    line = f'prove -kernel "{THREE}" -kappa 4 -tries 1'
    one, two = terminal.result(line), terminal.result(line, ranks=2)
    assert "exactly 8 stationary states up to shifts" in " ".join(terminal.last.stdout.split())
    assert two["proof"]["exhaustive"]
    for a, b in zip(one["states"], two["states"], strict=True):
        assert a["proof"]["distance"] == pytest.approx(b["proof"]["distance"], abs=1e-15)
    again = terminal.run(f"prove -resume -plot 0 -out {terminal.out}").stdout
    assert " ".join(again.split()).count("exactly 8") == 1
    assert terminal.run(f'prove -kernel "{COS}" -kappa 2 -plot 0').returncode == 1
    assert "tophat" in terminal.refusal('prove -kernel "tophat(0.3)"')


@pytest.mark.slow
def test_a_field_that_is_split_over_ranks(terminal):
    line = f'prove -dim 2 -kernel "{COS} - cos(2*y)" -tries 4 -n 520'
    radii = [state["proof"]["radius"] for state in terminal.result(line, ranks=2)["states"]]
    assert len(radii) == 3 and max(radii) < 1e-10
