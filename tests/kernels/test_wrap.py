"""Kernels that outreach the cell. Their images add up to the Fourier transform over all space."""

import numpy as np
import pytest
from scipy import special
from symbols import symbol

import fpdist
from fpdist import FpdistWarning, InputError, McKeanVlasov
from fpdist.models.model import bind

CRYSTAL = {"dim": 2, "length": "1.42,sqrt(3)*1.42", "mass": "sqrt(3)*1.42^2"}


@pytest.mark.parametrize(
    ("kernel", "dim", "exact"),
    [
        ("exp(-abs(x))", 1, lambda q: 2 / (1 + q * q)),
        (lambda x: np.exp(-x * x / 8), 1, lambda q: np.sqrt(8 * np.pi) * np.exp(-2 * q * q)),
        ("1/(1 + x^2)", 1, lambda q: np.pi * np.exp(-q)),
        ("(r < 4)", 1, lambda q: 8 * np.sinc(4 * q / np.pi)),
        ("exp(-r)/sqrt(r)", 1, lambda q: 2 * np.sqrt(np.pi) * ((1 + 1j * q) ** -0.5).real),
        ("exp(x)/(1 + exp(x))^2", 1, lambda q: 1 / np.sinc(1j * q).real),
        ("exp(-r)", 2, lambda q: 2 * np.pi * (1 + q * q) ** -1.5),
        ("exp(-x^2)*exp(-y^2)", 2, lambda q: np.pi * np.exp(-q * q / 4)),
        ("exp(-x^2 - y^2)", 2, lambda q: np.pi * np.exp(-q * q / 4)),
        ("(1 + r^2)^-1.5", 2, lambda q: 2 * np.pi * np.exp(-q)),
        ("(r < 2)", 2, lambda q: 4 * np.pi * (special.j0(2 * q) + special.jv(2, 2 * q))),
        ("exp(-r)/r", 3, lambda q: 4 * np.pi / (1 + q * q)),
    ],
)
def test_images_add_up_to_the_transform(kernel, dim, exact):
    values, modes = symbol(6, kernel, dim, wrap=True)
    wanted = exact(2 * np.sqrt(sum(k * k for k in modes)))
    np.testing.assert_allclose(values, wanted, atol=1e-10 * wanted.max(), rtol=0)


def test_periodic_terms_and_constants_stay_as_they_are():
    mixed = symbol(4, "tanh(r)^2 - cos(2*x) + tophat(2)", wrap=1)[0]
    parts = symbol(4, "1 - cos(2*x) + tophat(2)")[0] - symbol(4, "sech(x)^2", wrap=1)[0]
    np.testing.assert_allclose(mixed, parts, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "dim", "factor"), [("1/r", 2, 2 * np.pi), ("1/r", 3, 4 * np.pi)]
)
def test_a_tail_without_an_integral_gets_a_neutral_background(kernel, dim, factor):
    values, modes = symbol(3, kernel, dim, wrap=1)
    q = 2 * np.sqrt(sum(k * k for k in modes)).ravel()[1:]
    np.testing.assert_allclose(values.ravel(), np.r_[0, factor / q ** (dim - 1)], atol=1e-9)


@pytest.mark.parametrize(("dim", "start"), [(1, 0), (1, -8), (2, 0)])
def test_a_table_is_wrapped_too(dim, start, tmp_path):
    r = np.linspace(start, 8, 2001)
    np.savetxt(tmp_path / "w.dat", np.c_[r, np.exp(-r * r / 2)])
    values = symbol(4, None, dim, kernel_file=tmp_path / "w.dat", wrap=1)[0]
    exact = symbol(4, f"-gaussian(1)*(2*pi)^({dim}/2)", dim)[0]
    np.testing.assert_allclose(values, exact, atol=1e-9)
    if dim == 1:
        with pytest.raises(InputError, match="-wrap 1"):
            McKeanVlasov(kernel_file=tmp_path / "w.dat")
    else:
        assert (
            "-wrap 1"
            in bind(McKeanVlasov(kernel_file=tmp_path / "w.dat", dim=2)).notes_over_range()[0]
        )


def test_the_threshold_of_one_cell_of_the_cluster_crystal():
    def threshold(**options):
        state = fpdist.solve(McKeanVlasov("exp(-r^4)", kappa=1, **CRYSTAL, **options), "1")
        return 1 / state.eigenvalues[0]

    assert threshold(wrap=1) == pytest.approx(6.376693699, abs=1e-8)
    with pytest.warns(FpdistWarning, match="cut off .* -wrap 1"):
        assert threshold() == pytest.approx(5.368857, abs=1e-6)


@pytest.mark.parametrize(
    ("kernel", "options", "warns"),
    [
        *(
            (k, {}, True)
            for k in ("exp(-x^2)", "1 - exp(-r)", "exp(-x^2) - w(1)", "(r > 2)*(r < 3)")
        ),
        (lambda x: 1 / (1 + x * x), {}, True),
        ("exp(-x^2)*cos(2*y)", {"dim": 2}, True),
        *((k, {}, False) for k in ("abs(x)", "x^2/2 - exp(-x^2)", "exp(cos(2*x))", "gaussian(2)")),
        *((k, {}, False) for k in ("exp(-20*x^2)", "min(r, 1)", "cos(x)", "cosh(r - L/2)")),
        ("log(r)", {"dim": 2}, False),
        ("exp(-x^2)", {"domain": "box"}, False),
    ],
)
def test_only_a_decaying_kernel_is_said_to_be_cut(kernel, options, warns):
    notes = bind(McKeanVlasov(kernel, **options)).notes_over_range()
    assert ["-wrap 1" in note for note in notes] == [True] * warns


@pytest.mark.slow
def test_a_cut_at_one_end_of_a_range_is_seen():
    model = McKeanVlasov("-exp(-x^2/s^2)", define="s=0.2", kappa=1)
    with pytest.warns(FpdistWarning, match="-wrap 1"):
        fpdist.diagram(model, "s", (0.2, 1), tries=2)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"kernel": "abs(x)", "wrap": 1}, "no sum"),
        ({"kernel": "sin(r)/r", "wrap": 1}, "oscillates"),
        ({"domain": "box", "wrap": 1}, "for the torus"),
        ({"wrap": 2}, "0 or 1"),
    ],
)
def test_what_cannot_be_wrapped_is_refused(options, why):
    with pytest.raises(InputError, match=why):
        McKeanVlasov(**options)


def test_a_potential_that_jumps_at_the_edge_is_no_constant_force():
    with pytest.warns(FpdistWarning) as caught:
        fpdist.solve(McKeanVlasov(potential="-x", kappa=1))
    assert any("no constant force" in str(warning.message) for warning in caught)
    assert "along y" in bind(McKeanVlasov(potential="cos(2*x) + y", dim=2)).notes_over_range()[0]
    for potential in ("x^2", "sin(2*x)", "mod(x + L/2, L)", "exp(-20*(x - 0.3)^2)"):
        assert bind(McKeanVlasov(potential=potential)).notes_over_range() == []


def test_a_model_may_have_a_parameter_of_that_name(terminal):
    text = "import fpdist\nclass M(fpdist.Model):\n parameters = {'wrap': 1.0}\n"
    terminal.write("m.py", text + " def map(self, u): return self.wrap + 0 * u\n")
    [state] = terminal.result("solve -model m.py:M -wrap 2.5")["states"]
    assert state["max"] == pytest.approx(2.5)
