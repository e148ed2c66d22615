"""What holds for every kernel, on random ones."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fpdist
from fpdist import McKeanVlasov
from fpdist.models.model import bind

pytestmark = pytest.mark.filterwarnings("ignore::fpdist.FpdistWarning")
COEFFICIENTS = st.lists(st.integers(-150, 80).map(lambda c: c / 100), min_size=1, max_size=5)
N = 320


def model_of(coefficients, width, **options):
    terms = [f"{c}*w({k})" for k, c in enumerate(coefficients, 1)]
    return McKeanVlasov("+".join(terms) + (f"+0.3*triangle({width})" if width else ""), **options)


def dense_eigenvalues(model, u):
    """Of DT as a full matrix, built here from the formula."""
    convolution = bind(model).on(u.shape).map.convolution.matrix
    matrix = -model.kappa * (np.diag(u) - np.outer(u, u) / u.sum()) @ convolution
    return np.sort(np.linalg.eigvals(matrix).real)[::-1]


@settings(max_examples=25)
@given(COEFFICIENTS, st.sampled_from([0, 0.4]), st.floats(0.5, 1.5))
def test_descent_keeps_mass_and_sign_and_ends_at_a_minimum(coefficients, width, mass):
    state = fpdist.solve(model_of(coefficients, width, mass=mass))
    assert state.mass == pytest.approx(mass, abs=1e-13)
    assert state.u.min() >= 0
    assert state.stable
    assert state.flatness < 1e-8


@settings(max_examples=25)
@given(COEFFICIENTS, st.sampled_from([0, 0.4]), st.integers(1, 4), st.floats(0, 3))
def test_a_shifted_guess_gives_the_shifted_state(coefficients, width, peaks, shift):
    model = model_of(coefficients, width)
    try:
        state = fpdist.solve(model, f"exp(2*cos({2 * peaks}*x))", n=N)
    except fpdist.ConvergenceError:
        assume(False)
    phases = np.exp(-2j * shift * np.arange(N // 2 + 1))
    moved = np.fft.irfft(np.fft.rfft(state.u) * phases)
    other = fpdist.solve(model, moved, n=N, coarse=False)
    assert np.abs(other.u - moved).max() < 1e-8
    assert (other.morse_index, other.neutral) == (state.morse_index, state.neutral)


@pytest.mark.slow
@settings(max_examples=25)
@given(COEFFICIENTS, st.sampled_from([0, 0.4]), st.integers(0, 4), st.booleans())
def test_the_spectrum_is_that_of_a_dense_solve(coefficients, width, peaks, by_slepc):
    from petsc4py import PETSc

    model = model_of(coefficients, width, kappa=4)
    if by_slepc:
        PETSc.Options().setValue("eps_type", "krylovschur")
    try:
        state = fpdist.solve(model, f"exp(2*cos({2 * peaks}*x))", n=N)
    except fpdist.ConvergenceError:
        assume(False)
    finally:
        PETSc.Options().delValue("eps_type")
    dense = dense_eigenvalues(model, state.u)
    if state.distance > 1e-6:
        dense = np.delete(dense, np.abs(dense - 1).argmin())  # the translation
    assert state.morse_index == (dense > 1 + 1e-6).sum()
    listed = [value for value in state.eigenvalues if value > 0.05]
    assert listed == pytest.approx(dense[: len(listed)], abs=1e-7)
