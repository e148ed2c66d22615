"""Nothing above the models assumes that the unknown has the grid's shape."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import i0, i1

import fpdist


class Pair(fpdist.Model):
    """Two densities that feel their mean, the second twice as strongly."""

    field_components = 2
    parameters = {"kappa": 2.0}
    default_kernel = "-cos(2*x)"

    def map(self, u):
        weights = np.exp(-self.kappa * np.outer([1, 2], self.convolve(u.mean(axis=0))))
        return np.array([w / self.grid.integral(w) for w in weights])


def distance(kappa):
    a = brentq(lambda a: kappa * (i1(a) / i0(a) + i1(2 * a) / i0(2 * a)) / 2 - a, 0.1, 10)
    return np.sqrt(sum(i0(2 * b) / i0(b) ** 2 - 1 for b in (a, 2 * a)) / np.pi)


def test_solve_and_search():
    assert fpdist.solve(Pair()).distance == pytest.approx(distance(2), abs=1e-9)
    states = sorted(fpdist.search(Pair(), tries=12).states, key=lambda s: s.distance)
    assert [s.distance for s in states] == pytest.approx([0, distance(2)], abs=1e-9)
    assert [s.morse_index for s in states] == [2, 0]


@pytest.mark.slow
def test_diagram():
    result = fpdist.diagram(Pair(), "kappa", (1, 2), tries=2)
    assert [p.parameter for p in result.special_points] == pytest.approx([4 / 3], abs=1e-8)
    assert sorted(s.distance for s in result.states) == pytest.approx([0, distance(2)], abs=1e-9)
