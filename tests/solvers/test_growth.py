"""Growth rates against the spectra that are known in closed form."""

import pytest

import fpdist
from fpdist import McKeanVlasov, Mixture
from fpdist.cli import report
from fpdist.models.model import bind
from fpdist.solvers.growth import growth_rates, rate_on_cells


def at_rest(model, shape):
    """The equation, and the image of its uniform densities."""
    equation = bind(model).on(shape)
    return equation, equation.image(equation.start())


def test_a_uniform_state_in_a_rectangle():
    """A wave grows at the rate q^2 (kappa / 2 - 1) if it is in the kernel, and else at -q^2."""
    model = McKeanVlasov("-cos(2*x)", dim=2, length="pi,2*pi", kappa=3)
    found = growth_rates(*at_rest(model, (16, 16)))
    assert found.values[:4] == pytest.approx([2, 2, -1, -1])
    assert found.morse_index == 2


def test_the_slowest_species_sets_the_rate_of_plain_diffusion():
    model = Mixture("0", coupling="1,1;1,1", diffusivities="1,0.1", sigma=2)
    assert growth_rates(*at_rest(model, (16,))).values[0] == pytest.approx(-0.8)


def test_the_ornstein_uhlenbeck_process_has_whole_rates():
    model = McKeanVlasov("0", potential="x^2/2", domain="box", length=16)
    found = growth_rates(*at_rest(model, (64,)))
    assert found.values[:3] == pytest.approx([-1, -2, -3], abs=1e-6)


def test_a_free_gaussian_has_no_rate_for_its_shift():
    """With W = x^2 / 2 the variance relaxes at the rate 2 kappa, and the mean stays."""
    model = McKeanVlasov("x^2/2", domain="box", length=16, kappa=1)
    errors = []
    for n in (128, 256):
        equation, u = at_rest(model, (n,))
        errors.append(rate_on_cells(equation, u).value + 2)
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.1)


@pytest.mark.slow
def test_a_rate_below_rounding_is_given_as_a_bound_and_a_sign(capsys):
    """Kramers's rate of hopping between the wells is 8.6e-23."""
    model = McKeanVlasov(kappa=0, potential="x^4/4-x^2/2", sigma=0.005, domain="box", length=6)
    state = fpdist.solve(model, growth_rate=True)
    assert (state.growth_rate, state.growth_rate_sign) == (None, -1)
    assert 8.6e-23 < state.growth_rate_bound < 1e-9
    report.result(state.result)
    assert f"between -{state.growth_rate_bound:.1e} and 0" in capsys.readouterr().out
