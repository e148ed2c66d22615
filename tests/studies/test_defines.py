"""An option that is typed as a formula follows the numbers in it, along a diagram and after it."""

import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fpdist
from fpdist import CuckerSmale, InputError, McKeanVlasov, Mixture, Neural
from fpdist.cli.main import main
from fpdist.models.model import bind
from fpdist.results import commands

COS, BOTH = "-cos(2*x)", "1,1;1,1"


class Ising(fpdist.Model):
    parameters = {"beta": 1.0}
    default_kernel = "-cos(2*x)"
    gradient_flow = True

    def map(self, m):
        return np.tanh(-self.beta * self.convolve(m))

    def derivative(self, m, phi):
        return -self.beta * (1 - self.map(m) ** 2) * self.convolve(phi)


def places(result, kind="branch_point"):
    return sorted(point.parameter for point in result.special_points if point.kind == kind)


def beta_model():
    return McKeanVlasov("-cos(x)", length="2*pi", define="beta=3", kappa=1, sigma="1/beta")


@pytest.fixture(scope="module")
def in_beta():
    return fpdist.diagram(beta_model(), "beta", "1,4", tries=2)


def test_sigma_as_an_inverse_temperature(in_beta):
    assert [state.distance for state in in_beta.states] == pytest.approx(
        [0.5648114757, 0], abs=1e-9
    )
    assert [state.morse_index for state in in_beta.states] == [0, 2]
    assert places(in_beta) == pytest.approx([2], abs=1e-9)


@pytest.mark.slow
def test_one_name_in_the_kernel_and_in_kappa():
    model = McKeanVlasov("-exp(beta*cos(x))", length="2*pi", define="beta=2", kappa="1/beta")
    result = fpdist.diagram(model, "beta", "1,3", tries=2)
    assert places(result) == pytest.approx([2.486837647], abs=1e-8)
    assert places(result, "transition") == pytest.approx([2.486720593], abs=1e-8)


def test_a_mass_that_follows_a_length_that_follows_a_name():
    model = McKeanVlasov("-cos(x)", define="a=2", length="a*pi", mass="Lx/(2*pi)", kappa=4)
    assert fpdist.solve(model).distance == pytest.approx(0.5648114757, abs=1e-9)


# The uniform state of -cos(2 x) gives way where kappa mass / 2 is u H''(u), or its kin for several.
ONSETS = {
    "kappa": (McKeanVlasov, {"kappa": "2*a"}, 1),
    "sigma": (McKeanVlasov, {"sigma": "1/a"}, 2 / 3),
    "mass": (McKeanVlasov, {"mass": "a^2"}, (2 / 3) ** 0.5),
    "length": (McKeanVlasov, {"kernel": "-w(1)", "length": "a", "kappa": 2}, 2),
    "exponent": (
        McKeanVlasov,
        {"diffusion": "power", "exponent": "a/4", "mass": "pi", "kappa": "1/pi"},
        2,
    ),
    "shares": (Mixture, {"coupling": BOTH, "shares": "1,a", "kappa": 0.5}, 3),
    "diffusivities": (Mixture, {"coupling": BOTH, "diffusivities": "1,a", "kappa": 1.5}, 3),
    "coupling": (Mixture, {"coupling": "1,a;a,1", "kappa": 1.6}, 0.25),
    "a chain": (McKeanVlasov, {"define": "c=b+1,b=a^2,a=1", "kappa": "c/2"}, 3**0.5),
    "a user's": (Ising, {"beta": "a/pi"}, 2),
}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "options", "onset"), ONSETS.values(), ids=ONSETS)
def test_every_number_follows_a_name(kind, options, onset):
    model = kind(**{"kernel": COS, "define": "a=1"} | options)
    result = fpdist.diagram(model, "a", (0.97 * onset, 1.02 * onset), tries=1)
    assert places(result) == pytest.approx([onset], abs=1e-8)


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind in (CuckerSmale, Neural) for name in kind.parameters]
)
def test_the_numbers_of_the_other_models_follow_too(kind, name):
    value = 1.25 * kind.parameters[name] or 0.25
    linked = bind(kind(define="a=0.5", **{name: "2*a"})).at({"a": value / 2}).on((32,))
    plain = bind(kind(**{name: value})).on((32,))
    u = 1 + np.cos(plain.grid.phases[0]) / 2
    assert linked.image(u) == pytest.approx(plain.image(u), rel=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options", "onset"),
    [
        (McKeanVlasov, {"sigma": "1/a", "mass": "c"}, lambda b: 2 / (3 * b * b)),
        (
            Mixture,
            {"coupling": "a,1;1,a", "shares": "c,c", "kappa": 1.25},
            lambda b: 1.6 / b**2 - 1,
        ),
    ],
)
def test_a_locus_in_two_names(kind, options, onset):
    model = kind(COS, define="a=1,b=1,c=b^2", **options)
    result = fpdist.locus(model, "a", (0.4, 0.8), "b", (0.97, 1.03), tries=1, slices=0)
    [curve] = result.loci
    a, b = np.transpose([(point.parameter, point.parameter2) for point in curve.points])
    assert (b.min(), b.max()) == pytest.approx((0.97, 1.03))
    assert a == pytest.approx(onset(b), abs=1e-8)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.sampled_from(["kappa", "sigma", "mass"]), st.integers(10, 90), st.sampled_from([-1, 2]))
def test_a_number_through_a_name_has_the_diagram_of_the_number_itself(name, second, power):
    kernel = f"{COS}-{second / 100}*cos(4*x)"
    ends = np.array([0.7, 1.3]) * (2 if name == "kappa" else 1)
    plain = fpdist.diagram(McKeanVlasov(kernel, kappa=2), name, ends, at=ends, tries=2)
    model = McKeanVlasov(kernel, define="a=1", **{"kappa": 2, name: f"a^({power})"})
    ends = np.sort(ends ** (1 / power))
    linked = fpdist.diagram(model, "a", ends, at=ends, tries=2)
    assert places(plain)
    for kind in ("branch_point", "fold", "transition"):
        found = sorted(a**power for a in places(linked, kind))
        assert found == pytest.approx(places(plain, kind), abs=1e-7)
    energies = (sorted(state.free_energy for state in each.states) for each in (plain, linked))
    assert next(energies) == pytest.approx(next(energies), abs=1e-9)


def rerun(line, folder, *more):
    """The result of a command line that a page shows."""
    assert main([*shlex.split(line)[3:], *more, "-plot", "0", "-out", str(folder)]) == 0
    return fpdist.load(folder)


def test_the_saved_options_give_the_same_diagram(in_beta, tmp_path):
    in_beta.save(tmp_path / "first")
    again = rerun(commands.repeating(fpdist.load(tmp_path / "first")), tmp_path / "again")
    assert places(again) == pytest.approx([2], abs=1e-9)
    assert again.states[0].distance == pytest.approx(0.5648114757, abs=1e-9)


def test_the_command_of_a_point_reaches_its_state(in_beta, tmp_path):
    in_beta.save(tmp_path / "first")
    point = fpdist.load(tmp_path / "first").profile(1, 3)
    beta = point.parameters["beta"]
    assert 2 < beta < 4
    assert point.parameters["sigma"] == pytest.approx(1 / beta)
    line = commands.reaching(in_beta, {"beta": beta})
    guess = "-guess_file", str(tmp_path / "first"), "-state", "1:3"
    [state] = rerun(line, tmp_path / "again", *guess).states
    assert state.parameters == pytest.approx(point.parameters)
    assert state.distance == pytest.approx(point.distance, abs=1e-7)


@pytest.mark.parametrize(
    "options", [{"define": "a=1"}, {"define": "a=1,b=2*a"}, {"define": "a=1,b=2", "kappa": "b"}]
)
def test_a_name_that_nothing_uses_is_refused(options):
    with pytest.raises(InputError, match="nothing uses a"):
        fpdist.diagram(McKeanVlasov(COS, **options), "a", (1, 2))


def test_a_name_whose_only_user_is_the_other_parameter_is_refused():
    with pytest.raises(InputError, match="nothing uses a"):
        fpdist.locus(McKeanVlasov(COS, define="a=1", kappa="2*a"), "kappa", (1, 3), "a", (1, 2))
