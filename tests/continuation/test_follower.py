"""The loop and its step control, on the circle x^2 + p^2 = 1."""

from dataclasses import replace

import numpy as np
import pytest
from toys import Family, Toy, explored, solutions_of

from fpdist.continuation.branch import Branch
from fpdist.continuation.control import BRANCH
from fpdist.continuation.follower import End, Event, Follower, TooLong
from fpdist.continuation.points import Lost
from fpdist.solvers.arclength import Axis

FAMILY = Family(Toy(lambda x, y, p: (1 - x * x - p * p, -y), p=0.0), lambda p: (1, 0))
AXIS = Axis("p", -2, 2)


def followed(events, control=BRANCH, stops=()):
    """The points from x = 1 on, and why they end."""
    with solutions_of(FAMILY, AXIS) as solutions:
        branch, z = Branch(solutions, stops), np.array([1, 0, 0.5])
        start = branch.tip(solutions.manifold((2,)), z, solutions.unit(z))
        points = [start.kept()]
        return points, Follower(branch, control, events, start).follow(points)


class Below(Event):
    """Ends the curve once x is below a level."""

    def __init__(self, level):
        self.level = level

    def after(self, points, step):
        if step.b.z[0] < self.level:
            raise End("below", step.b)


def lengths(points):
    """Of the steps, with the root mean square for the field."""
    steps = np.diff([point.z for point in points], axis=0)
    return np.linalg.norm(steps * [0.5**0.5, 0.5**0.5, 1], axis=1)


def test_steps_grow_to_the_longest_and_pass_a_fold():
    points, end = followed([Below(-0.5)])
    assert end == "below" and points[-1].z[0] < -0.5 < points[-2].z[0]
    for point in points:
        assert point.z[0] ** 2 + AXIS.value(point.t) ** 2 == pytest.approx(1, abs=1e-8)
    assert lengths(points)[0] == pytest.approx(BRANCH.first, rel=0.01)
    assert lengths(points).max() == pytest.approx(BRANCH.longest, rel=0.02)


def test_the_tangent_turns_no_more_than_is_allowed():
    points, _ = followed([Below(0)], replace(BRANCH, turn=0.05))
    tangents = np.array([point.tangent for point in points])
    assert np.arccos((tangents[1:] * tangents[:-1]).sum(axis=1).clip(-1, 1)).max() <= 0.05


def test_events_can_limit_a_step_and_refuse_one():
    class Limits(Event):
        def before(self, points, a, h):
            return min(h, 0.02)

    class Refuses(Event):
        def after(self, points, step):
            if step.h > 0.02:
                raise TooLong(0.02)

    for event in (Limits(), Refuses()):
        assert lengths(followed([event, Below(0.5)])[0]).max() == pytest.approx(0.02, rel=0.02)


def test_a_step_lands_on_a_stop():
    points, _ = followed([Below(0.5)], stops=[0.6123])
    assert min(abs(point.t - 0.6123) for point in points) < 1e-12


def test_a_curve_that_no_step_is_short_enough_for_is_lost():
    class Wall(Event):
        def after(self, points, step):
            if step.b.t > 0.6:
                raise TooLong

    with pytest.raises(Lost):
        followed([Wall()])


def test_a_curve_without_an_end_is_given_up():
    points, end = followed([], replace(BRANCH, most_steps=5))
    assert (len(points), end) == (6, "given up: it has not ended after 5 steps")


def test_an_isola_closes_after_both_its_folds():
    network = explored(FAMILY, AXIS, [0.0])
    assert [trace.ends for trace in network.traces] == [["closed", "closed"]]
    folds = [network.tracer.value(bifurcation.point) for bifurcation in network.bifurcations]
    assert folds == pytest.approx([1, -1], abs=1e-10)


@pytest.mark.parametrize(
    ("h", "strain", "farthest", "expected"),
    [(0.01, 0, 0.5, 0.016), (0.01, 1, 0.5, 0.008), (0.05, 0.1, 0.5, 0.06), (0.15, 0.1, 3, 0.18)],
)
def test_the_next_step(h, strain, farthest, expected):
    assert BRANCH.after_success(h, strain, farthest) == pytest.approx(expected)
