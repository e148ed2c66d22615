"""Phase diagrams of kinds that the gallery lacks, against closed forms and plain quadrature."""

import math
from dataclasses import replace

import numpy as np
import pytest
from reference import CRITICAL_SIGMA
from scipy.optimize import brentq, minimize_scalar

import fpdist
from fpdist import McKeanVlasov
from fpdist.models.model import bind
from fpdist.phases import boundaries
from fpdist.states.coarse import CoarseState
from fpdist.states.naming import name

ROOT = math.sqrt(2 * math.pi)
FEW = {"tries": 4, "slices": 2}


def lines(result):
    return [curve for curve in result.loci if curve.kind == "transition"]


def junctions(result):
    return [(j.kind, j.parameter, j.parameter2) for j in result.junctions]


def magnet(potential, **values):
    return McKeanVlasov("x^2/2", potential=potential, domain="box", kappa=1, **values)


@pytest.mark.slow
def test_a_line_along_the_first_parameter_is_found():
    model = McKeanVlasov("-w(1) - a*w(2)", define="a=0.6", kappa=2.2)
    result = fpdist.locus(model, "a", (0.3, 0.7), "kappa", (2.2, 2.7), **FEW)
    assert junctions(result) == [pytest.approx(("tricritical", 0.5, ROOT), abs=1e-5)]
    [level] = [curve for curve in lines(result) if curve.order == 2]
    assert [p.parameter2 for p in level.points] == pytest.approx([ROOT] * len(level.points))
    assert sorted(level.ends) == ["range", "tricritical"]


@pytest.mark.slow
def test_a_field_gives_a_critical_point_at_a_cusp_of_folds():
    model = magnet("x^4/4 - x^2/2 + h*x", define="h=0", length=8)
    result = fpdist.locus(model, "sigma", (0.35, 0.55), "h", (-0.02, 0.03), **FEW)
    assert result.status == "ok"
    assert junctions(result) == [pytest.approx(("critical", CRITICAL_SIGMA[1], 0), abs=1e-5)]
    fold, line = result.loci
    assert (fold.kind, line.order) == ("fold", 1)
    assert {fold.points[0].parameter2, fold.points[-1].parameter2} == {-0.02, 0.03}
    for point in line.points[1:-1]:
        assert (point.parameter2, point.mean + point.other.mean) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.slow
def test_three_wells_give_a_triple_point():
    x, sigma = np.linspace(-2, 2, 4001), 0.12

    def energy(m, d):
        """Of the Gibbs state about the mean m, up to a constant."""
        return -np.log(
            np.exp(-(4 * x**2 * (x**2 - 1) ** 2 + d * x**2 + (x - m) ** 2 / 2) / sigma).sum()
        )

    def gain(d):
        side = minimize_scalar(energy, bounds=(0.7, 1.2), args=(d,), options={"xatol": 1e-10})
        return side.fun - energy(0, d)

    model = magnet("4*x^2*(x^2 - 1)^2 + d*x^2 + h*x", define="d=0,h=0.01", length=4, sigma=sigma)
    result = fpdist.locus(model, "d", (-0.11, -0.04), "h", (-0.02, 0.03), **FEW)
    assert junctions(result) == [pytest.approx(("triple", brentq(gain, -0.1, 0), 0), abs=1e-6)]
    assert [curve.order for curve in lines(result)] == [1, 1, 1]
    assert all(sorted(curve.ends) == ["range", "triple"] for curve in lines(result))


@pytest.mark.slow
def test_two_modes_that_do_not_resonate_meet_at_a_multicritical_point():
    model = McKeanVlasov("-a*w(2) - b*w(5)", define="a=1,b=0.95", kappa=ROOT)
    result = fpdist.locus(model, "a", (0.95, 1.04), "b", (0.95, 1.06), **FEW)
    assert junctions(result) == [pytest.approx(("multicritical", 1, 1), abs=1e-5)]
    assert [curve.order for curve in lines(result)] == [2, 2, 2, 2]


@pytest.mark.slow
def test_mass_and_length_as_parameters():
    """Only kappa mass / sqrt(length) matters, and the transition is known at mass 1."""
    model = McKeanVlasov("-w(1) - w(2)", kappa=2.2)
    result = fpdist.locus(model, "mass", (0.9, 1.1), "length", (3, 3.4), **FEW)
    [line] = lines(result)
    for point in line.points:
        scaled = 2.2 * point.parameter * math.sqrt(math.pi / point.parameter2)
        assert scaled == pytest.approx(2.201350639, abs=1e-7)
    last = result.profile(f"locus{len(result.loci) - 1}:{len(line.points) - 1}")
    assert np.ptp(last.axes[0]) * (1 + 1 / (last.n[0] - 1)) == pytest.approx(3.4)


def test_a_line_that_is_lost_is_said_to_be(monkeypatch):
    monkeypatch.setattr(boundaries, "LINE", replace(boundaries.LINE, most_steps=2))
    monkeypatch.setattr("fpdist.phases.plane._AROUND", ())
    with pytest.warns(fpdist.FpdistWarning, match="phase diagram is unfinished"):
        result = fpdist.locus(McKeanVlasov(), "kappa", (2, 3), "sigma", (0.9, 1.1), **FEW)
    assert result.status == "incomplete"
    assert any(end.startswith("given up") for curve in lines(result) for end in curve.ends)


@pytest.mark.parametrize(
    ("exponent", "lengths", "expected"),
    [
        (lambda x: 0 * x, (1,), "uniform"),
        (lambda x: np.cos(3 * x), (1,), "three peaks"),
        (lambda x: np.cos(2 * x) + 0.1 * np.cos(x), (1,), "two unequal peaks"),
        (lambda x, y: np.cos(2 * y) + 0 * x, (1, 1), "stripes ×2"),
        (lambda x, y: np.cos(x + y), (1, 1), "slanted stripes"),
        (lambda x, y: np.cos(x) + np.cos(y), (1, 1), "squares"),
        (lambda x, y: np.cos(x) + 0.5 * np.cos(y), (1, 1), "rectangles"),
        (lambda x, y: np.cos(2 * y) + 2 * np.cos(x) * np.cos(y), (1, 3**0.5), "hexagons ×2"),
        (lambda x, y: -np.cos(2 * y) - 2 * np.cos(x) * np.cos(y), (1, 3**0.5), "honeycomb ×2"),
        (lambda x, y, z: np.cos(x) + np.cos(y) + 0 * z, (1, 1, 1), "columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_names(exponent, lengths, expected):
    model = McKeanVlasov("-gaussian(0.1)", dim=len(lengths), length=lengths)
    problem = bind(model).on((48 if len(lengths) < 3 else 16,) * len(lengths))
    angles = (2 * np.pi * x / side for x, side in zip(problem.grid.points, lengths, strict=True))
    assert name(problem.setup, CoarseState.of(problem, np.exp(0.5 * exponent(*angles)))) == expected
