"""Rescaling length, mass and energy maps a problem onto itself, and so must it the result."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fpdist
from fpdist import McKeanVlasov

pytestmark = pytest.mark.filterwarnings("ignore::fpdist.FpdistWarning")
decades = st.floats(-24, 24).map(lambda power: 10.0**power)
WAVES = "-cos(2*pi*x/L) - 1.2*cos(4*pi*x/L)"
# The options in units of 1, and the range of kappa.
PROBLEMS = {
    "linear": ({"kernel": WAVES}, (1.5, 2.3)),
    "plane": ({"kernel": "-cos(2*pi*x/L) - cos(2*pi*y/L)", "dim": 2}, (1.9, 2.2)),
    "porous": ({"kernel": "-cos(2*pi*x/L)", "diffusion": "power", "exponent": 1.2}, (2, 2.6)),
    "fast": ({"kernel": "-cos(2*pi*x/L)", "diffusion": "power", "exponent": 0.8}, (1.5, 1.8)),
    "fermi": ({"kernel": "-cos(2*pi*x/L)", "diffusion": "fermi", "mass": 0.4}, (7, 10)),
    "bose": ({"kernel": "-cos(2*pi*x/L)", "diffusion": "bose", "mass": 0.1}, (17, 19)),
    "box": (
        {"kernel": "72*(x/L)^2", "potential": "5184*(x/L)^4 - 72*(x/L)^2", "domain": "box"},
        (1, 4),
    ),
}


def studies(model, ends, tries=14):
    diagram = fpdist.diagram(model, range=ends, tries=4)
    return fpdist.solve(model).result, fpdist.search(model, tries=tries), diagram


def numbers(results, parameter=1.0, distance=1.0, energy=1.0, offset=0.0):
    """What must be equal, and what must be close once it is in units of 1."""
    exact, close = [], []
    for result in results:
        exact += [result.status, len(result.branches), len(result.warnings)]
        for item in (*result.states, *result.special_points):
            exact += [item.get(key) for key in ("kind", "order", "morse_index", "neutral")]
            close += [item.get("parameter", 0) / parameter, item.distance / distance]
            close += [(item.free_energy or 0) / energy - offset]
    return exact, close


def rescaled(name, length=1.0, mass=1.0, energy=1.0):
    options, ends = PROBLEMS[name]
    law, volume = options.get("diffusion"), length ** options.get("dim", 1)
    mass = volume if law in ("fermi", "bose") else mass
    sigma = energy * (mass / volume) ** (1 - options.get("exponent", 1))
    options = options | {"length": length, "sigma": sigma, "mass": mass * options.get("mass", 1)}
    if "potential" in options:
        options["potential"] = f"{energy!r}*({options['potential']})"
    ends = [end * energy / mass for end in ends]
    results = studies(McKeanVlasov(kappa=ends[1], **options), ends)
    offset = 0 if law else math.log(mass / volume)
    return numbers(results, energy / mass, mass / volume**0.5, energy * mass, offset)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_results_rescale(name):
    exact, close = rescaled(name)
    assert "branch_point" in exact

    @settings(max_examples=1)
    @example(1e24, 1e-24, 1e24)
    @example(1e-24, 1e24, 1e-24)
    @given(*[decades.filter(lambda size: not 0.01 < size < 100)] * 3)
    def check(length, mass, energy):
        assert rescaled(name, length, mass, energy) == (exact, pytest.approx(close, abs=1e-7))

    check()


class Magnet(fpdist.Model):
    parameters = {"beta": 2.0, "size": 1.0}
    gradient_flow = True

    def map(self, m):
        return self.size * np.tanh(-self.beta * self.convolve(m) / self.size)

    def free_energy(self, m):
        s = np.clip(m / self.size, -1 + 1e-15, 1 - 1e-15)
        entropy = ((1 + s) * np.log1p(s) + (1 - s) * np.log1p(-s)) / (2 * self.beta)
        return self.grid.integral(self.size**2 * entropy + m * self.convolve(m) / 2)


class Guessed(Magnet):
    def guess(self):
        return self.size


@pytest.mark.slow
@pytest.mark.parametrize(("size", "length"), [(1e-9, 1), (1e-9, 1e-20), (1e12, 1e15)])
@pytest.mark.parametrize("kind", [Magnet, Guessed])
def test_a_users_field_may_have_any_size(kind, size, length):
    def found(size, length):
        model = kind("-(1 + 1.5*cos(2*pi*x/L))/L", beta=1.5, size=size, length=length)
        exact, close = numbers(
            studies(model, (0.8, 1.5), 60), 1, size * length**0.5, size**2 * length
        )
        return exact, pytest.approx(close, abs=1e-7)

    exact, close = found(size, length)
    assert (exact, close.expected) == found(1, 1)
    assert exact.count("branch_point") >= 2


def test_a_long_cube_has_no_ripple():
    model = McKeanVlasov("-cos(2*pi*x/L)", dim=3, length=1000, kappa=1.8)
    assert fpdist.solve(model, "1+0.3*cos(2*pi*x/L)").distance < 1e-14


def test_a_long_plane_has_two_states():
    result = fpdist.search(McKeanVlasov("-cos(2*pi*x/L)", dim=2, length=1e4, kappa=2.4), tries=30)
    assert [s.distance for s in result.states] == pytest.approx([8.0739827e-05, 0], abs=1e-12)


def test_a_small_mass():
    found = fpdist.solve(McKeanVlasov(mass=1e-9, kappa=3e9)).distance
    assert found == pytest.approx(4.525437174329612e-10, rel=1e-9, abs=0)


def test_joules_are_printed_and_drawn(terminal):
    line = 'diagram -kernel "-4e-21*w(1)" -param sigma -range 4e-21,6e-21 -plot 1'
    result = terminal.result(line)
    assert len(result["branches"]) == 2 and len(result["states"]) == 1
    places = [point["parameter"] for point in result["special_points"]]
    assert places == pytest.approx([4.787307364817193e-21] * 2, rel=1e-8, abs=0)
    assert "4.787307365e-21" in terminal.last.stdout


@pytest.mark.parametrize("options", [{}, {"diffusion": "power", "exponent": 2}])
def test_time_steps_and_growth_rates_rescale(options):
    def found(length, mass, energy):
        sigma = energy * (mass / length) ** (1 - options.get("exponent", 1))
        model = McKeanVlasov(
            "-cos(2*pi*x/L)",
            kappa=5 * energy / mass,
            sigma=sigma,
            mass=mass,
            length=length,
            **options,
        )
        time = length**2 / energy
        last = fpdist.evolve(model, noise=0.1, dt=time / 500, time=time / 25, n=64).states[0]
        rate = fpdist.solve(model, "1", growth_rate=True).growth_rate
        return last.distance * length**0.5 / mass, rate * time

    for units in [(1e-9, 1e20, 1e-21), (1e12, 1e-15, 1e18)]:
        assert found(*units) == pytest.approx(found(1, 1, 1), rel=1e-7)


def test_a_symmetry_of_the_default_value_alone_is_not_used():
    model = McKeanVlasov(potential="a*cos(2*x)", define="a=0", kappa=2)
    [state] = fpdist.diagram(model, "a", (0, 1), tries=4).states
    [direct] = fpdist.search(McKeanVlasov(potential="cos(2*x)", kappa=2), tries=4).states
    assert state.eigenvalues == pytest.approx(direct.eigenvalues, abs=1e-8)
