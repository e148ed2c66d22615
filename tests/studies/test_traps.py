"""Problems on which a plausible answer is wrong."""

import numpy as np
import pytest
from scipy import optimize, special

import fpdist
from fpdist import FpdistWarning, InputError, McKeanVlasov

kinks = pytest.mark.filterwarnings("ignore:.*(kink|pieces|slide)")


class Field(fpdist.Model):
    """The steep function is under the convolution, so u is smooth on any grid."""

    parameters = {"gain": 20.0, "level": 0.5}
    default_kernel = "cos(x)"

    def map(self, u):
        return self.convolve((1 + np.tanh(self.gain * (u - self.level) / 2)) / 2)

    def guess(self):
        return 1.0


@pytest.mark.parametrize("n", [None, 2048])
def test_a_steep_function_under_the_convolution_is_resolved(n):
    found = fpdist.search(Field(length="2*pi"), tries=60, n=n)
    distances = sorted(state.distance for state in found.states)
    assert distances == pytest.approx([0, 0.9041966241, 3.4194172511], abs=1e-8)


@pytest.mark.slow
def test_the_diagram_of_a_steep_function():
    result = fpdist.diagram(Field(length="2*pi"), "level", (0.5, 1.1), tries=12)
    assert len(result.branches) == 2
    assert [(p.kind, p.parameter) for p in result.special_points] == [
        ("fold", pytest.approx(0.99142739, abs=1e-7))
    ]


def test_a_bump_of_a_very_steep_function():
    kernel = "2*exp(-x^2/(2*1.25^2)) - exp(-x^2/(2*2.5^2)) - 0.1"
    state = fpdist.solve(Field(kernel, length="8*pi", gain=100), "2*exp(-x^2/2)")
    assert (state.distance, state.max) == pytest.approx((3.0755421178, 1.6701620753), abs=1e-8)


def test_a_grid_too_coarse_for_the_inside_of_a_map_is_named():
    with pytest.warns(FpdistWarning, match="too coarse"):
        fpdist.solve(Field(length="2*pi"), "2*cos(x)", n=48)


def test_a_well_between_the_points_of_the_first_grid_is_seen():
    state = fpdist.solve(McKeanVlasov(kappa=0, potential="-8*exp(-((x - 0.04)/0.004)^2)"))
    x = np.linspace(-np.pi / 2, np.pi / 2, 2**17, endpoint=False)
    u = np.exp(8 * np.exp(-(((x - 0.04) / 0.004) ** 2)))
    assert state.distance == pytest.approx(u.std() / u.mean() / np.sqrt(np.pi), rel=1e-8)


POROUS = {"length": 20, "kappa": 1, "diffusion": "power", "exponent": 2, "sigma": 0.25}
RING = {"domain": "box", "dim": 2, "length": 6, "potential": "2*(r^4/4-r^2/2)", "kappa": 1}


@pytest.mark.slow
@kinks
def test_a_bump_that_touches_no_wall_slides_and_counts_once():
    model = McKeanVlasov("gaussian(1)", domain="box", **POROUS)
    assert fpdist.solve(model).stable
    states = fpdist.search(model, tries=60).states
    assert [(s.morse_index, s.neutral) for s in states] == [(0, 0), (1, 1)]
    on_torus = fpdist.solve(McKeanVlasov("gaussian(1)", **POROUS))
    assert states[0].free_energy == pytest.approx(on_torus.free_energy, abs=1e-9)
    assert states[1].free_energy == pytest.approx(on_torus.free_energy / 2, rel=1e-6)


def test_rotated_copies_count_once():
    def mean(m, sigma):
        r = np.linspace(0, 4, 4001)
        weight = r * np.exp((r * r / 2 - r**4 / 2) / sigma)
        return (weight * r) @ special.i1(m * r / sigma) / (weight @ special.i0(m * r / sigma))

    result = fpdist.diagram(McKeanVlasov("r^2/2", **RING), "sigma", (0.3, 0.4), at=0.3, tries=10)
    assert [(s.morse_index, s.neutral) for s in result.states] == [(0, 0), (2, 0)]
    [point] = [p for p in result.special_points if p.kind == "branch_point"]
    assert point.parameter == pytest.approx(0.3543727853, abs=1e-8)
    assert optimize.brentq(lambda s: mean(1e-5, s) - 1e-5, 0.3, 0.4) == pytest.approx(
        point.parameter, abs=1e-6
    )


@pytest.mark.parametrize("potential", ["cos(2*x)", "cos(2*x - 2*y)"])
def test_the_shifts_that_a_potential_leaves_are_symmetries(potential):
    model = McKeanVlasov("-cos(2*x + 2*y)", dim=2, potential=potential, kappa=4)
    states = fpdist.search(model, tries=30).states
    assert [(s.morse_index, s.neutral) for s in states] == [(0, 0), (2, 0)]


def test_collapse_is_named_and_ends_a_branch():
    options = {"length": 1, "kernel_symbol": "-(k > 0)/max(k, 1)"}
    with pytest.raises(InputError, match="collapse"):
        fpdist.solve(McKeanVlasov(kappa=3, **options))
    with pytest.warns(FpdistWarning) as caught:
        result = fpdist.diagram(McKeanVlasov(**options), "kappa", (0.5, 1.5), tries=6)
    assert any("collapse" in str(warning.message) for warning in caught)
    assert all(state.distance == 0 for state in result.states)


def test_keller_segel_collapses_in_the_plane(terminal):
    line = 'solve -dim 2 -length 1 -kernel_symbol "-1/(2*pi*k/L)^2" -kappa 30'
    assert "collapse" in terminal.refusal(line)


def test_a_narrow_peak_is_no_collapse():
    state = fpdist.solve(McKeanVlasov("gaussian(0.3)", kappa=3000), stability=False)
    assert state.max == pytest.approx(np.sqrt(3000 / (2 * np.pi) ** 1.5 / 0.3**3), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "refused"),
    [
        ({"eps_smallest_real": None}, True),
        ({"eps_type": "lapack"}, False),
        ({"eps_type": "arnoldi"}, False),
        ({"eps_nev": 12}, False),
        ({"eps_largest_magnitude": None}, None),
        ({"eps_tol": 0.5}, None),
        ({"eps_max_it": 1}, None),
        ({"eps_target": 0.3, "eps_target_magnitude": None}, None),
        ({"eps_interval": "0,1"}, None),
        ({"st_type": "sinvert"}, None),
        ({"st_shift": 5}, None),
    ],
)
def test_slepc_options_give_the_right_index_or_are_refused(options, refused, petsc_options):
    petsc_options(**options)
    try:
        state = fpdist.solve(McKeanVlasov("-w(1)-1.1*w(3)"), "1/pi+0.3*cos(2*x)")
    except InputError as error:
        assert refused is not False and f"-{next(iter(options))}" in str(error)
    else:
        assert not refused and (state.morse_index, state.neutral) == (2, 0)


def test_a_sweep_that_falls_off_its_branch_is_told():
    start = fpdist.solve(McKeanVlasov(kappa=2.55))
    with pytest.warns(FpdistWarning, match="uniform state, which is unstable.*smaller steps"):
        assert fpdist.solve(McKeanVlasov(kappa=2.8), start).distance < 1e-9
    assert fpdist.solve(McKeanVlasov(kappa=2.4), start).distance < 1e-9


def test_unstable_waves_far_beyond_the_first_grid_are_seen():
    state = fpdist.solve(McKeanVlasov("-2*cos(120*x)", dim=3, kappa=1.5), "1")
    assert (state.morse_index, state.eigenvalues[0]) == (2, pytest.approx(1.5))
    crystal = McKeanVlasov("exp(-r^4)", dim=3, length=200, mass=200**3, kappa=20)
    with pytest.warns(FpdistWarning, match="are unstable, and no grid"):
        assert fpdist.solve(crystal, "1").stable is None


def test_a_value_with_more_symmetry_than_its_range_lists_each_state_once():
    model = McKeanVlasov("-cos(2*x)", potential="-h*cos(2*x)", define="h=0")
    result = fpdist.diagram(model, "h", (-0.5, 0.5), at=0, tries=4)
    assert [(s.morse_index, s.neutral) for s in result.states] == [(0, 0), (2, 0)]
