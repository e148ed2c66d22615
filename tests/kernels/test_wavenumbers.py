"""Symbols in wavenumbers, and the entries of a matrix of kernels that only look alike."""

import numpy as np
import pytest

import fpdist
from fpdist import FpdistWarning, McKeanVlasov, Mixture

OBLONG = {"dim": 2, "length": "2*pi,4*pi"}


def test_a_symbol_in_q_is_isotropic_in_any_cell():
    model = McKeanVlasov(kernel_symbol="exp(-q^2/2)*(1+qx^2)", **OBLONG)
    x, y = np.ix_(*(np.arange(16) * side / 16 for side in (2 * np.pi, 4 * np.pi)))
    expected = np.exp(-0.5) * (2 * np.cos(x) + np.cos(y))
    assert model.convolve(np.cos(x) + np.cos(y)) == pytest.approx(expected, abs=1e-14)


def test_the_onset_of_a_symbol_in_q():
    model = McKeanVlasov(kernel_symbol="-exp(-q^2/2)*(1+qx^2)", kappa=65.08890684, **OBLONG)
    state = fpdist.solve(model, 1)
    assert (state.morse_index, state.neutral) == (0, 2)
    assert state.eigenvalues[0] == pytest.approx(1, abs=1e-9)


def test_k_is_warned_of_only_in_a_cell_that_is_not_square():
    with pytest.warns(FpdistWarning, match="not square"):
        fpdist.solve(McKeanVlasov(kernel_symbol="-exp(-k^2)", **OBLONG), 1)
    assert not fpdist.solve(McKeanVlasov(kernel_symbol="-exp(-k^2)", dim=2), 1).result.warnings
    assert not fpdist.solve(McKeanVlasov(kernel_symbol="-exp(-q^2)", **OBLONG), 1).result.warnings


def test_a_product_of_two_names_is_not_the_name_that_they_spell():
    """The first species has a pattern, as 3 is above 2, and the second has none."""
    model = Mixture("-a b*cos(2*x),0;0,-ab*cos(2*x)", define="a=1,b=3,ab=0.5", kappa=1)
    result = fpdist.prove(model)
    assert result.status == "ok"
    assert [state.distances for state in result.states] == [
        pytest.approx([0.6425576374, 0], abs=1e-9),
        [0, 0],
    ]


def test_the_same_holds_for_potentials():
    model = Mixture(
        "0", coupling="1,0;0,1", potential="a b*cos(2*x);ab*cos(2*x)", define="a=1,b=3,ab=0.5"
    )
    u = fpdist.solve(model, n=64).u
    assert np.log(u.max(axis=1) / u.min(axis=1)) == pytest.approx([6, 1])
