"""The greatest and least values between the points of a grid, against closed forms."""

import numpy as np
import pytest

from fpdist.space.box import Box
from fpdist.space.extremes import greatest, least
from fpdist.space.grid import Grid
from fpdist.space.torus import Torus

TURN = 2 * np.pi


@pytest.mark.parametrize("shift", [0, 0.03, 1.0, np.pi - 0.02])
def test_a_peak_between_points_or_across_the_seam(shift):
    grid = Grid(Torus((TURN,)), (48,))
    u = np.exp(3 * np.cos(grid.axes[0] - shift))
    assert (least(grid, u), greatest(grid, u)) == pytest.approx(np.exp([-3, 3]), rel=1e-11)


def test_a_field_of_both_signs():
    grid = Grid(Torus((TURN,)), (48,))
    x = grid.axes[0] - 0.3
    u = np.cos(x) + np.cos(2 * x)  # least where cos(x) = -1/4
    assert (least(grid, u), greatest(grid, u)) == pytest.approx((-9 / 8, 2), abs=1e-11)


def test_a_valley_that_almost_reaches_0():
    grid = Grid(Torus((TURN,)), (32,))
    assert least(grid, 1.001 + np.cos(grid.axes[0] - 0.09)) == pytest.approx(0.001, abs=1e-13)


def test_the_highest_peak_need_not_hold_the_highest_point():
    grid = Grid(Torus((TURN,)), (63,))
    x = grid.axes[0]  # it has a point at -pi, and none at 0
    u = np.exp(4 * np.cos(2 * x) + 1e-3 * np.cos(x))
    assert u.argmax() == 0
    assert greatest(grid, u) == pytest.approx(np.exp(4.001), rel=1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_an_oblique_peak(dim):
    grid = Grid(Torus((TURN,) * dim), (32,) * dim)
    x = [axis - 0.07 * (i + 1) for i, axis in enumerate(grid.points)]
    u = np.exp(sum(map(np.cos, x)) + np.cos(x[0] + x[1]))
    assert greatest(grid, u) == pytest.approx(np.exp(dim + 1), rel=1e-10)


def test_a_stripe():
    grid = Grid(Torus((TURN, TURN)), (32, 32))
    u = np.exp(np.cos(grid.points[0] + grid.points[1] - 0.1))
    assert (least(grid, u), greatest(grid, u)) == pytest.approx(np.exp([-1, 1]), rel=1e-10)


def test_the_extremes_of_a_box_may_be_on_its_walls():
    grid = Grid(Box((2.0,)), (64,))
    u = np.exp(2 * grid.axes[0])
    assert (least(grid, u), greatest(grid, u)) == pytest.approx(np.exp([-2, 2]), rel=1e-11)


def test_all_components_count():
    grid = Grid(Torus((TURN,)), (32,))
    wave = np.cos(grid.axes[0] - 0.1)
    u = np.array([2 + wave, 5 + wave / 2])
    assert (least(grid, u), greatest(grid, u)) == pytest.approx((1, 5.5), rel=1e-11)


def test_a_constant():
    grid = Grid(Box((2.0, 1.0)), (16, 16))
    assert least(grid, grid.full(0.3)) == greatest(grid, grid.full(0.3)) == 0.3


@pytest.mark.parametrize("kind", [Torus, Box])
@pytest.mark.parametrize("power", [0.5, 1, 2, 3])
def test_nothing_dips_below_0_at_the_edge_of_a_support(kind, power):
    grid = Grid(kind((TURN,)), (64,))
    for radius in np.linspace(1, 3, 41):
        u = np.maximum(radius**2 - (grid.axes[0] - 0.03) ** 2, 0) ** power
        assert least(grid, u) == 0
        assert greatest(grid, 1 - u) == 1
