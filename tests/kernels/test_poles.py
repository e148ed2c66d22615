"""Logarithmic and Riesz kernels, against closed forms and QUADPACK."""

import numpy as np
import pytest
from scipy import integrate, special
from symbols import symbol

import fpdist
from fpdist import InputError, McKeanVlasov


def close(found, exact, within=1e-11):
    np.testing.assert_allclose(found, exact, atol=within * np.abs(exact).max(), rtol=0)


@pytest.mark.parametrize("top", [8, 3000])
@pytest.mark.parametrize(
    "kernel",
    [
        "-log(abs(2*sin(x/2)))",
        "-log(2 - 2*cos(x))/2",
        "where(r > 0, -log(abs(2*sin(x/2))), 0)",
        lambda x: -np.log(np.abs(2 * np.sin(x / 2))),
    ],
)
def test_the_periodic_logarithm(kernel, top):
    values, (k,) = symbol(top, kernel, length="2*pi")
    close(values, np.r_[0, np.pi / k[1:]], 1e-10)


@pytest.mark.parametrize("s", [0.1, 0.5, 0.9, 0.99])
def test_the_periodic_riesz_kernel(s):
    values, (k,) = symbol(100, f"abs(2*sin(x/2))^(-{s})", length="2*pi")
    ratio = np.exp(special.gammaln(k + s / 2) - special.gammaln(k + 1 - s / 2))
    close(values, 2 * special.gamma(1 - s) * np.sin(np.pi * s / 2) * ratio)


@pytest.mark.parametrize("domain", ["torus", "box"])
@pytest.mark.parametrize("length", [1e-20, 3.0, 1e20])
def test_a_power_times_a_logarithm_times_a_smooth_factor(length, domain):
    kernel = "exp(x^2/L^2) * log(r/L) * (r/L)^-0.7 / L"
    values, (k,) = symbol(5, kernel, length=length, domain=domain)
    half = 0.5 if domain == "torus" else 1
    exact = [
        integrate.quad(
            lambda x, m=m: 2 * np.exp(x * x) * np.cos(np.pi * m * x / half),
            0, half, weight="alg-loga", wvar=(-0.7, 0), epsabs=1e-12, epsrel=1e-12,
        )[0]
        for m in k
    ]  # fmt: skip
    close(values, exact)


def over_pyramids(f, mode, sides, power):
    """Duffy's map takes the pole out: each face of an orthant is the base of a pyramid."""
    dim, (t, w) = len(sides), special.roots_legendre(40)
    t, w = (t + 1) / 2, w / 2
    edges = np.r_[0, 0.25 ** np.arange(24 // power, 0, -1), 0.5, 1][:, None]
    s, ws = (
        (edges[:-1] + np.diff(edges, axis=0) * t).ravel(),
        (np.diff(edges, axis=0) * w).ravel(),
    )
    s, ws = s**power, ws * power * s ** (power - 1)
    total, (height, *across) = 0, np.ix_(s, *[t] * (dim - 1))
    weights = height ** (dim - 1) * np.prod(np.broadcast_arrays(*np.ix_(ws, *[w] * (dim - 1))), 0)
    for axis in range(dim):
        x = [
            a * height * c for a, c in zip(sides, [*across[:axis], 1, *across[axis:]], strict=True)
        ]
        for signs in [(1, 1), (1, -1)] if dim == 2 else [(1, 1, 1)]:
            p = [sign * c for sign, c in zip(signs, x, strict=True)]
            phases = [np.pi * k * c / a for k, c, a in zip(mode, p, sides, strict=True)]
            wave = (
                np.cos(sum(phases))
                if dim == 2
                else 4 * np.cos(phases[0]) * np.cos(phases[1]) * np.cos(phases[2])
            )
            total += 2 * (weights * f(*p) * wave).sum() * np.prod(sides)
    return total


@pytest.mark.parametrize(
    ("kernel", "f", "options", "power"),
    [
        ("log(r)", lambda x, y: np.log(np.hypot(x, y)), {"length": "2,3"}, 1),
        (
            "r^2/2 - log(r)",
            lambda x, y: (x * x + y * y) / 2 - np.log(np.hypot(x, y)),
            {"domain": "box", "length": "2,3"},
            1,
        ),
        ("r^-1.9 * cos(x)", lambda x, y: np.hypot(x, y) ** -1.9 * np.cos(x), {"length": "2,3"}, 10),
        ("exp(-r)", lambda x, y: np.exp(-np.hypot(x, y)), {"length": "2,3"}, 1),
        (None, lambda x, y: (x * x + x * y + y * y) ** -0.5, {"length": "2,3"}, 1),
        ("-1/r", lambda x, y, z: -((x * x + y * y + z * z) ** -0.5), {"length": "2,3,2"}, 1),
        (
            "r^-2.5",
            lambda x, y, z: (x * x + y * y + z * z) ** -1.25,
            {"length": "1,1,1", "domain": "box"},
            2,
        ),
    ],
)
def test_poles_and_cusps_in_the_plane_and_in_space(kernel, f, options, power):
    lengths = np.array(options["length"].split(","), float)
    sides = lengths if "domain" in options else lengths / 2
    values, _ = symbol(7, kernel or f, len(lengths), **options)
    modes = [m[-len(lengths) :] for m in [(0, 0, 0), (0, 1, 0), (2, -3, 1), (1, 7, 6)]]
    close([values[m] for m in modes], [over_pyramids(f, m, sides, power) for m in modes], 1e-10)


@pytest.mark.parametrize(
    ("kernel", "dim", "exact"),
    [
        ("exp(-40*r)/r", 3, lambda q: 4 * np.pi / (1600 + q * q)),
        ("exp(-40*r)/r", 2, lambda q: 2 * np.pi / np.sqrt(1600 + q * q)),
        ("-log(r)*(r < 1)", 2, lambda q: 2 * np.pi * (1 - special.j0(q)) / q**2),
        ("(r < 1)/r^2", 3, lambda q: 4 * np.pi * special.sici(q)[0] / q),
    ],
)
def test_poles_that_vanish_within_the_cell(kernel, dim, exact):
    values, modes = symbol(12, kernel, dim)
    close(values.ravel()[1:], exact(2 * np.sqrt(sum(k * k for k in modes)).ravel()[1:]))


def test_a_ball_beside_a_pole_costs_no_accuracy():
    both = symbol(6, "log(r) + (r < 0.5)", 2)[0]
    close(both, symbol(6, "log(r)", 2)[0] + symbol(6, "-pi/4*tophat(0.5)", 2)[0], 1e-10)


def test_a_pole_that_is_cut_out_or_only_seems_one():
    q = 2 * np.arange(1, 6)
    ends = special.sici(q * np.pi / 2)[1] - special.sici(q * 1e-3)[1]
    close(symbol(5, "(r > 1e-3)/r")[0][1:], 2 * ends)
    close(symbol(5, "sin(x)/x")[0], symbol(5, "sinc(x/pi)")[0])


@pytest.mark.parametrize(
    ("kernel", "kappa", "potential", "distance"),
    [
        ("-log(abs(2*sin(x/2)))", 2, "3*cos(x)", 0.3628638868),
        ("1/sqrt(abs(x))", 1, "2*cos(x)", 0.33998756688),
    ],
)
@pytest.mark.filterwarnings("ignore:the kernel is cut off")
def test_states_of_singular_kernels(kernel, kappa, potential, distance):
    state = fpdist.solve(McKeanVlasov(kernel, kappa=kappa, potential=potential, length="2*pi"))
    assert (state.distance, state.stable) == (pytest.approx(distance, abs=1e-10), True)


@pytest.mark.parametrize(
    ("kernel", "dim"),
    [
        *((k, 1) for k in ("1/abs(x)", "1/x^2", "r^-1.001", "1/(1 - cos(x))", "r^-12 - r^-6")),
        *((k, 2) for k in ("1/r^2", "(r < 1)/r^2.5", "cos(y)/abs(x)", "log(r) + 1e-9/r^3")),
        ("1/r^3", 3),
    ],
)
def test_a_pole_without_an_integral_is_refused(kernel, dim):
    with pytest.raises(InputError, match="integral does not converge"):
        McKeanVlasov(kernel, dim=dim)
