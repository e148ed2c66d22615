"""Keller-Segel in the plane collapses above the mass 8 pi, and not below it."""

import numpy as np
import pytest

import fpdist
from fpdist import McKeanVlasov
from fpdist.models.model import bind


def keller_segel(mass):
    options = {"dim": 2, "domain": "box", "length": 12, "kappa": 1, "potential": "r^2/2"}
    return McKeanVlasov("log(r)/(2*pi)", mass=mass * np.pi, **options)


@pytest.mark.slow
def test_the_critical_mass():
    setup = bind(keller_segel(8))
    masses = np.pi * np.array([6.5, 7.9, 8.1])
    verdicts = [setup.at({"mass": mass}).singularities.may_collapse() for mass in masses]
    assert verdicts == [False, False, True]


@pytest.mark.slow
def test_a_sharp_peak_below_the_critical_mass_is_resolved():
    state = fpdist.solve(keller_segel(6.5), stability=False)
    assert state.max == pytest.approx(33.826, rel=1e-3)
