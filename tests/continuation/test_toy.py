"""Continuation on two unknowns, with no grid, no model and no folder.

    x^2 = p,    y (x - 1 - y^2) = 0

has a fold at p = 0 and, where x = 1, a pitchfork whose branch is p = (1 + y^2)^2.
"""

import pytest
from toys import Family, Toy, explored

from fpdist.solvers.arclength import Axis


@pytest.fixture(scope="module")
def network():
    toy = Toy(lambda x, y, p: (p - x * x, y * (x - 1 - y * y)), p=0.0)
    return explored(Family(toy, lambda p: (-(p**0.5), 0)), Axis("p", -1, 4), [4, 2.25])


def test_the_fold_and_the_pitchfork_are_located(network):
    points = [bifurcation.point for bifurcation in network.bifurcations]
    found = {point.kind: (network.tracer.value(point), *point.z[:2]) for point in points}
    assert len(network.bifurcations) == 2
    assert found["fold"] == pytest.approx((0, 0, 0), abs=1e-7)
    assert found["branch_point"] == pytest.approx((1, 1, 0), abs=1e-7)
    assert not network.team.warnings


def test_every_state_is_reached_with_its_index(network):
    points = [point for trace in network.traces for point in trace.points if point.target == 1]
    found = sorted((*point.z[:2].round(8), point.state.morse_index) for point in points)
    y = round(0.5**0.5, 8)
    assert found == [(-1.5, 0, 1), (1.5, -y, 0), (1.5, 0, 1), (1.5, y, 0)]


def test_the_side_branches_lie_on_their_curve_and_end_on_the_pitchfork(network):
    assert len(network.traces) == 3
    for trace in network.traces[1:]:
        assert trace.ends == ["branch_point", "range"]
        for point in trace.points:
            assert network.tracer.value(point) == pytest.approx(
                (1 + point.z[1] ** 2) ** 2, abs=1e-7
            )
