"""The polynomial through the last points of a branch, on a circle."""

import math

import numpy as np
import pytest

from fpdist.continuation.predictor import Predictor

METRIC = np.ones(2)


def on_circle(angle):
    return np.array([math.cos(angle), math.sin(angle)])


def through(angles):
    predictor = Predictor.empty(METRIC)
    for old, new in zip(angles, angles[1:], strict=False):
        predictor = predictor.after(on_circle(new) - on_circle(old), METRIC)
    return predictor


def test_uneven_steps_give_the_next_point_and_the_tangent_within_the_stated_error():
    angles = np.cumsum([0, 0.01, 0.016, 0.025, 0.04, 0.06, 0.03, 0.06, 0.06, 0.05])
    predictor, last = through(angles), angles[-1]
    step, error = predictor.ahead(0.06)
    exact = on_circle(last + 2 * math.asin(0.03)) - on_circle(last)
    assert np.linalg.norm(step - exact) < 3 * error < 1e-6
    tangent, error = predictor.tangent()
    assert tangent == pytest.approx(on_circle(last + math.pi / 2), abs=3 * error)
    assert error < 1e-5


def test_too_few_points_promise_nothing():
    assert through([0, 0.1, 0.2]).ahead(0.1)[1] == math.inf


def test_points_beyond_a_turn_are_forgotten():
    """Past the far side of the circle, the distance falls again."""
    assert len(through(np.arange(9) * 0.6).offsets) == 5
