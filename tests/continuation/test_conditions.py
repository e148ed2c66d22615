"""Each condition, followed in two parameters of a toy equation, against its closed form."""

import numpy as np
import pytest
from toys import Family, Toy, explored, solutions_of

from fpdist.continuation.hopf import with_growth_rates
from fpdist.continuation.loci import Loci
from fpdist.continuation.transitions import transitions
from fpdist.phases.boundaries import line_through, locus_of
from fpdist.phases.slices import Slice
from fpdist.solvers.arclength import Axis
from fpdist.solvers.stability import Stability

P, Q = Axis("p", -1, 1), Axis("q", -1, 1)


def loci_through(family, point, q):
    """The values of p and q along each locus through a point of the diagram at that q."""
    with solutions_of(family, P, Q) as solutions:
        loci = Loci(solutions, [-1.0, q, 1.0])
        traces = loci.through(point, 1)
    return [
        (trace, *np.transpose([loci.values(each) for each in trace.points])) for trace in traces
    ]


def test_a_fold_passes_its_cusp():
    family = Family(Toy(lambda x, y, p, q: (p + q * x - x**3, -y), p=0.0, q=0.75), lambda p: (0, 0))
    fold = explored(family, P, [0.0]).bifurcations[0].point
    [(trace, p, q)] = loci_through(family, fold, 0.75)
    assert (trace.kind, trace.ends) == ("fold", ["range", "range"])
    assert 27 * p**2 == pytest.approx(4 * q**3, abs=1e-9)
    assert sorted((p[0], p[-1])) == pytest.approx([-2 / 27**0.5, 2 / 27**0.5])


def test_a_branch_point_stays_on_the_symmetric_branch():
    toy = Toy(lambda x, y, p, q: (p - x, y * (x - q * q / 2 - y * y)), p=0.0, q=0.3)
    family = Family(toy, lambda p: (p, 0))
    [pitchfork] = explored(family, P, [-1.0]).bifurcations
    [(trace, p, q)] = loci_through(family, pitchfork.point, 0.3)
    assert (trace.kind, trace.ends, q[0], q[-1]) == ("branch_point", ["range", "range"], -1, 1)
    assert p == pytest.approx(q * q / 2, abs=1e-9)
    assert max(abs(point.z[1]) for point in trace.points) < 1e-12


class Oscillating(Family):
    """The state 0, whose eigenvalues under the flow are `rate(p, q)` and its conjugate."""

    def __init__(self, rate):
        super().__init__(Toy(lambda x, y, p, q: (-x, -y), p=0.0, q=0.0), lambda p: (0, 0))
        self.rate = rate

    def growth_rates(self, equation, u):
        value = self.rate(**equation.values)
        return Stability(np.array([value, value.conjugate()]), threshold=0.0)


def hopf_points(family):
    [branch] = explored(family, P, [-1.0]).traces
    with solutions_of(family, P) as solutions:
        return [point for point in with_growth_rates(solutions, branch.points) if point.kind]


def test_a_hopf_point_keeps_its_frequency():
    family = Oscillating(lambda p, q: complex(p - 0.3 * q - 0.11, 2 + q))
    [point] = hopf_points(family)
    assert (point.kind, P.value(point.t), point.frequency) == pytest.approx(("hopf", 0.11, 2))
    [(trace, p, q)] = loci_through(family, point, 0.0)
    assert p == pytest.approx(0.3 * q + 0.11, abs=1e-9)
    assert [each.frequency for each in trace.points] == pytest.approx(2 + q)


def test_coexistence_ends_at_the_cusp():
    """In a double well with the tilt p - q / 3, the wells are level where that vanishes."""

    def energy(x, y, p, q):
        return x**4 / 4 - q * x * x / 2 - (p - q / 3) * x + y * y / 2

    toy = Toy(lambda x, y, p, q: (p - q / 3 + q * x - x**3, -y), energy, p=0.0, q=0.6)
    family = Family(toy, lambda p: (0, 0))
    [branch] = explored(family, P, [0.2]).traces
    with solutions_of(family, P) as solutions:
        [jump] = transitions(solutions, [branch.points])
    assert (P.value(jump.t), jump.order) == (pytest.approx(0.2, abs=1e-7), 1)
    cut = Slice(1, Q.coordinate(0.6), [jump], [None])
    with solutions_of(family, P, Q) as solutions:
        trace = line_through(locus_of(solutions, cut, 0), cut, 0)
    assert trace.ends == ["cusp", "range"]
    assert trace.points[0].place == pytest.approx([0.5, 0.5], abs=1e-7)
    for point in trace.points[1:]:
        p, q = P.value(point.place[0]), Q.value(point.place[1])
        wells = sorted(state.u[0] for state in point.states)
        assert (p, *wells) == pytest.approx((q / 3, -(q**0.5), q**0.5), abs=1e-6)
