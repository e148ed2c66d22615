"""convergence, basins and locus."""

import math

import numpy as np
import pytest
from reference import BASINS, CRITICAL_SIGMA, NEURAL_COSINE

import fpdist
from fpdist import CuckerSmale, McKeanVlasov, Neural

PROBLEMS = {
    "kuramoto": (lambda: McKeanVlasov(), "1/pi + cos(2*x)", "closed form"),
    "flock": (lambda: CuckerSmale(sigma=0.25), None, "closed form"),
    "neural": (lambda: Neural(NEURAL_COSINE, sigma=0.44), None, "finest grid"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_cubic_interpolation_is_fourth_order_and_the_default_is_spectral(name):
    make, guess, reference = PROBLEMS[name]
    cubic = fpdist.convergence(make(), guess, interpolation="cubic", steps=1e-5).convergence
    assert cubic.reference == reference
    assert (cubic.order, cubic.order_l2) == pytest.approx((4, 4), abs=0.15)
    assert not cubic.spectral
    spectral = fpdist.convergence(make(), guess, steps=1e-5).convergence
    assert spectral.spectral
    assert spectral.error_max[-1] < 1e-12


def test_a_step_too_small_fails_and_is_marked():
    study = fpdist.convergence(
        McKeanVlasov(), "1/pi + cos(2*x)", sizes=(16, 64), steps=(1e-5, 1e-18)
    )
    runs = {(run.n, run.step): run for run in study.convergence.runs}
    assert runs[64, 1e-5].error_max < 1e-12
    assert (runs[64, 1e-18].converged, runs[64, 1e-18].error_max) == (False, None)


def test_basins():
    result = fpdist.basins(McKeanVlasov("-w(1) - 1.1*w(3)"), k=(1, 4, 4), b=(0.05, 2, 40))
    table = result.basins
    for k, b, distance in BASINS:
        state = table.state[table.k.index(k)][np.abs(np.subtract(table.b, b)).argmin()]
        assert result.states[state].distance == pytest.approx(distance, abs=1e-8)


@pytest.mark.slow
def test_the_cucker_smale_phase_boundary():
    result = fpdist.locus(
        CuckerSmale(), "sigma", (0.3, 0.6), "alpha", (0.001, 10), at2=list(CRITICAL_SIGMA), tries=5
    )
    curve, boundary = result.loci
    assert (curve.kind, boundary.kind, boundary.order) == ("branch_point", "transition", 2)
    found = {point.parameter2: point.parameter for point in curve.points}
    assert [found[alpha] for alpha in CRITICAL_SIGMA] == pytest.approx(
        list(CRITICAL_SIGMA.values()), abs=1e-8
    )
    assert curve.fit.limit == pytest.approx(1 / 3, abs=1e-5)
    assert curve.fit.exponent == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_the_fold_ends_where_the_bifurcation_turns_supercritical():
    model = McKeanVlasov("-w(1) - a*w(2)", define="a=1")
    result = fpdist.locus(model, "kappa", (2, 3), "a", (0.4, 1), at2=[1 / 1.1], tries=5, slices=0)
    assert result.status == "ok"
    [fold] = [curve for curve in result.loci if curve.kind == "fold"]
    end, root = fold.points[0], math.sqrt(2 * math.pi)
    assert (end.parameter2, end.parameter) == pytest.approx((0.5, root), abs=1e-4)
    [known] = [p.parameter for p in fold.points if p.parameter2 == 1 / 1.1]
    assert known == pytest.approx(1.1 * 2.038358843, abs=1e-6)
    # The double point at a = 1 splits into the thresholds of the two modes.
    lows = sorted(c.points[0].parameter for c in result.loci if c.kind == "branch_point")
    assert lows == pytest.approx([root, root / 0.4], abs=1e-9)


@pytest.mark.slow
def test_a_secondary_branch_point_is_followed():
    """Only kappa / sigma matters, so every locus is a straight line through 0."""
    model = McKeanVlasov("-w(1) - 1.1*w(3)")
    result = fpdist.locus(model, "kappa", (2.4, 3), "sigma", (0.9, 1.2), tries=5, slices=2)
    assert (result.status, len(result.loci)) == ("ok", 5)
    for curve in result.loci:
        assert np.ptp([p.parameter / p.parameter2 for p in curve.points]) < 1e-8
    for curve in result.loci[:3]:
        assert (curve.points[0].parameter2, curve.points[-1].parameter2) == (0.9, 1.2)


@pytest.mark.parametrize("nudge", ["1e-13*sin(2*x + 1)", "1e-13*sin(6*x)", "1e-9*sin(2*x)"])
def test_errors_do_not_depend_on_where_rounding_leaves_the_state(nudge):
    options = {"sizes": (175, 424, 1000), "steps": 1e-5, "interpolation": "cubic"}
    plain, nudged = (
        fpdist.convergence(McKeanVlasov(), f"1/pi + cos(2*x) + {term}", **options).convergence
        for term in (0, nudge)
    )
    assert nudged.error_max == pytest.approx(plain.error_max, rel=1e-3)
    assert nudged.order == pytest.approx(plain.order, abs=1e-3)
