"""What a list of eigenvalues says."""

import numpy as np
import pytest

from fpdist.solvers.stability import Stability


def test_eigenvalues_of_the_map_are_unstable_beyond_1():
    found = Stability(np.array([2, 1 + 1e-4, 1 + 1e-8, 1 - 1e-8, 0.5]))
    assert (found.morse_index, found.neutral) == (2, 2)
    assert found.gap == pytest.approx(1e-8)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_growth_rates_count_alike_in_any_unit_of_time(unit):
    rates = unit * np.array([0.5 + 2j, 0.5 - 2j, 1e-9 + 1j, 1e-9 - 1j, -1 + 1e-9j])
    found = Stability(rates, threshold=0, unit=unit)
    assert (found.morse_index, found.neutral) == (2, 2)
    assert found.is_real.tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("noise", "counts"), [(0, (2, 0)), (1e-2, (1, 2)), (np.array([0, 0, 1e-2]), (2, 1))]
)
def test_an_eigenvalue_within_its_error_of_the_threshold_has_no_side(noise, counts):
    found = Stability(np.array([3, 1.001, 0.999]), noise=noise)
    assert (found.morse_index, found.neutral) == counts


def test_modes_are_changes_of_the_field():
    found = Stability(np.array([2, 0.5]), np.eye(2)[::-1], root=np.array([3, 4]))
    assert found.modes(found.excess > 0).tolist() == [[0, 4]]
