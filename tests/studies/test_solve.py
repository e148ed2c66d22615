import numpy as np
import pytest
from reference import PLANE, PLANE_GUESS
from scipy.special import i0e

import fpdist
from fpdist import McKeanVlasov, solve
from fpdist.models.model import bind

PAPER = "1/pi + cos(2*x)"


def bessel(a, x):
    return np.exp(a * (np.cos(2 * x) - 1)) / (np.pi * i0e(a))


def test_kuramoto_is_the_bessel_solution():
    state = solve(McKeanVlasov(kappa=3), PAPER, n=64, tol=1e-13)
    assert np.abs(state.u - bessel(1.29663446140981, *state.axes)).max() < 1e-12
    assert state.distance == pytest.approx(0.4525437174329612, abs=1e-12)
    assert state.free_energy == pytest.approx(-2.176484788469825, abs=1e-12)
    assert state.eigenvalues[0] == pytest.approx(0.69127098650255, abs=1e-11)
    assert state.flatness < 1e-12
    assert (state.morse_index, state.neutral, state.stable) == (0, 0, True)


def test_kappa_1000_does_not_overflow():
    state = solve(McKeanVlasov(kappa=1000), PAPER)
    assert np.abs(state.u - bessel(797.384089924316, *state.axes)).max() < 1e-9
    assert state.min >= 0
    assert state.flatness < 1e-9


def test_a_grid_too_coarse_is_said_to_be():
    with pytest.warns(fpdist.FpdistWarning, match="32 points is too coarse"):
        solve(McKeanVlasov(kappa=1000), PAPER, n=32)


@pytest.mark.parametrize(
    ("kernel", "kappa", "distance"),
    [
        ("-w(1)", 3, 0.4525437174329612),
        ("-w(1)", 2, 0),
        ("-w(20)", 3, 0.4525437174329612),
        ("-w(1) - 1.1*w(3)", 3, 1.154296999),
        ("tophat(pi/12)", 9, 1.74841696),
        ("attrep(0.6)", 15.5, 1.123536065),
    ],
)
def test_without_a_guess_the_state_is_stable(kernel, kappa, distance):
    state = solve(McKeanVlasov(kernel, kappa=kappa))
    assert state.stable
    assert state.distance == pytest.approx(distance, abs=1e-8)


@pytest.mark.filterwarnings("ignore::fpdist.FpdistWarning")
def test_a_kernel_with_a_jump_converges_spectrally():
    model = McKeanVlasov("tophat(pi/12)", kappa=9)
    fine = solve(model, n=2048, tol=1e-13).u
    errors = [
        np.abs(solve(model, n=n, tol=1e-13).u - fine[:: 2048 // n]).max()
        for n in (64, 128, 256, 512)
    ]
    gains = np.divide(errors[:-1], errors[1:])
    assert errors[-1] < 1e-10
    assert gains.min() > 16
    assert gains[-1] > 4 * gains[0]


@pytest.mark.parametrize("n", [None, 1000])
@pytest.mark.parametrize("case", PLANE)
def test_the_papers_states_in_2d(case, n):
    kernel, kappa, distance, energy = PLANE[case]
    state = solve(McKeanVlasov(kernel, kappa=kappa, dim=2), PLANE_GUESS, n=n)
    assert (state.distance, state.free_energy) == pytest.approx((distance, energy), abs=1e-9)
    assert state.morse_index == 0
    if n:
        assert state.u.shape == (n, n)
        assert 1 <= state.result.counts.fine_convolutions <= 3


def test_the_residual_is_that_of_the_state_handed_out():
    model = McKeanVlasov("tophat(0.5)", kappa=8, dim=2)
    state = solve(model, PLANE_GUESS, n=(600, 500))
    gap = np.abs(bind(model).on((600, 500)).image(state.u) - state.u).max() / state.max
    assert state.residual == pytest.approx(gap, abs=1e-15)
    assert gap <= 1e-10


def test_3d():
    model = McKeanVlasov("-w(1,x) - w(1,y) - w(1,z)", dim=3)
    state = solve(model, "exp(cos(2*x) + cos(2*y) + cos(2*z))")
    assert state.distance == pytest.approx(0.3330028349588, abs=1e-9)
    assert state.eigenvalues[:3] == pytest.approx([0.69127098650255] * 3, abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"snes_mf": None},
        {"snes_mf_operator": None},
        {"snes_type": "anderson"},
        {"snes_type": "ngmres"},
        {"snes_linesearch_type": "cp"},
        {"ksp_type": "bcgs"},
        {"snes_ksp_ew": None},
        {"snes_rtol": 1e-11},
        {"snes_atol": 1e-11},
    ],
    ids=lambda options: "-".join(map(str, *options.items())),
)
def test_petsc_options_reach_the_same_states(petsc_options, options):
    petsc_options(**options)
    assert solve(McKeanVlasov(), PAPER, n=100).distance == pytest.approx(
        0.4525437174329612, abs=1e-9
    )
    kernel, kappa, distance, _ = PLANE["d"]
    state = solve(McKeanVlasov(kernel, kappa=kappa, dim=2), PLANE_GUESS)
    assert state.distance == pytest.approx(distance, abs=1e-9)


@pytest.mark.parametrize("step", [None, 1e-4])
def test_central_differences_reach_the_same_state(step):
    state = solve(McKeanVlasov(), PAPER, jacobian="central", jacobian_step=step)
    assert state.distance == pytest.approx(0.4525437174329612, abs=1e-11)


def test_snes_atol_takes_over(petsc_options):
    petsc_options(snes_atol=1e-2)
    assert 1e-9 < solve(McKeanVlasov(), PAPER, n=64, coarse=False).residual < 1e-2


def test_no_convergence_raises_with_a_remedy(petsc_options):
    petsc_options(snes_max_it=1)
    with pytest.raises(fpdist.ConvergenceError, match="step limit.*-guess") as error:
        solve(McKeanVlasov(), PAPER)
    assert error.value.result.status == "failed"


def test_a_tolerance_below_rounding_is_not_claimed():
    with pytest.raises(fpdist.ConvergenceError, match="raise -tol"):
        solve(McKeanVlasov("tophat(0.3)", kappa=6), "exp(4*cos(2*x))", tol=1e-19)


def test_guesses_as_functions_arrays_and_states():
    model = McKeanVlasov("-w(1) - 1.1*w(3)")
    three = solve(model, lambda x: np.exp(np.cos(6 * x)))
    for guess in (three, three.u, 5 * three.u[::2]):
        assert solve(model, guess, n=301).distance == pytest.approx(0.545696691, abs=1e-8)


def test_a_fine_guess_is_not_aliased_away():
    assert solve(McKeanVlasov("-w(32)"), "1/pi + cos(64*x)").distance == pytest.approx(0.452543717)


def test_mass_sigma_and_length_scale_as_the_equation_says():
    # a = kappa mass sqrt(2 / L) / sigma times I1(a) / I0(a), as for kappa 3 on the length pi
    state = solve(McKeanVlasov(kappa=3, mass=4, sigma=2, length="4*pi"))
    assert state.mass == pytest.approx(4, abs=1e-13)
    assert state.max == pytest.approx(0.7937063876219363, abs=1e-10)


def test_the_shortcuts_of_large_grids_change_no_step(petsc_options):
    def solved():
        model = McKeanVlasov("tophat(0.5)", kappa=8, dim=2)
        return solve(model, PLANE_GUESS, n=540, coarse=False, stability=False)

    spared = solved()
    petsc_options(ksp_type="gmres")
    plain = solved()
    ours, theirs = spared.result.counts, plain.result.counts
    assert (ours.newton, ours.krylov) == (theirs.newton, theirs.krylov)
    assert ours.convolutions == theirs.convolutions - ours.newton
    np.testing.assert_allclose(spared.u, plain.u, atol=1e-11)


def test_a_strongly_repulsive_kernel():
    state = solve(McKeanVlasov("-gaussian(0.2)", kappa=2000, potential="20*cos(2*x)"))
    assert state.stable
    assert state.residual <= 1e-10
    assert state.flatness < 1e-8


def test_a_map_that_magnifies_rounding_beyond_the_tolerance():
    state = solve(McKeanVlasov("w(1) + w(2)", kappa=5000))
    assert state.residual <= 1e-10
    assert state.distance == pytest.approx(0, abs=1e-12)


def test_a_grid_that_cannot_fit_is_refused_with_the_estimate():
    with pytest.raises(fpdist.InputError, match=r"needs about 4.8e\+07 GB"):
        solve(McKeanVlasov(dim=3), n=100_000)
