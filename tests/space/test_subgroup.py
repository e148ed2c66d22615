"""Groups of shifts of the torus, known by the waves that they keep."""

import itertools

import numpy as np
import pytest

from fpdist.space.subgroup import Subgroup

MODES = np.array(list(itertools.product(range(-6, 7), repeat=2)))


def keeping(*modes):
    return Subgroup.keeping(np.array(modes))


def test_in_1d_the_greatest_common_divisor_decides():
    group = keeping([6], [-9])
    assert group == keeping([3])
    assert (group.rank, group.repeats) == (1, 3)
    assert np.flatnonzero(group.keeps(np.arange(10)[:, None])).tolist() == [0, 3, 6, 9]


def test_a_checkerboard_keeps_the_modes_of_even_sum():
    group = keeping([1, 1], [1, -1])
    assert group == keeping([2, 0], [3, 1], [0, 4])
    assert (group.keeps(MODES) == (MODES.sum(axis=1) % 2 == 0)).all()


def test_stripes_vary_in_one_direction():
    group = keeping([2, -4], [-3, 6])
    assert group.rank == 1
    assert (group.keeps(MODES) == (MODES @ [2, 1] == 0)).all()


@pytest.mark.parametrize("basis", [[[1, 0], [0, 1]], [[2, 1], [-1, 2]], [[3, 0], [1, -2]]])
def test_there_is_a_coset_for_each_repeat(basis):
    group = keeping(*basis)
    cosets = group.cosets(MODES)
    assert len(np.unique(cosets, axis=0)) == group.repeats == round(abs(np.linalg.det(basis)))
    assert (group.cosets(MODES + np.array([2, -1]) @ basis) == cosets).all()


@pytest.mark.parametrize("basis", [[[2, 1], [-1, 2]], [[2, 2]]])
def test_its_shifts_move_its_waves_by_whole_periods(basis):
    group = keeping(*basis)
    turns = group.shifts() @ MODES[group.keeps(MODES)].T
    assert len(np.unique(group.shifts().round(9), axis=0)) == 2 ** len(basis)
    assert turns == pytest.approx(turns.round(), abs=1e-12)


def test_a_motion_turns_its_waves():
    group = keeping([2, 1], [0, 3])
    assert group.turned(((1, 0), ())) == keeping([1, 2], [3, 0])
    assert group.turned(((0, 1), (0,))) == keeping([-2, 1], [0, 3]) != group
    assert group.turned(((0, 1), (0, 1))) == group


def test_the_smallest_group_and_the_largest():
    assert Subgroup.trivial(2).keeps(MODES).all()
    assert MODES[keeping([0, 0]).keeps(MODES)].tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("group", "words"),
    [
        (Subgroup.trivial(3), "the states"),
        (keeping([0]), "the uniform states"),
        (Subgroup(keeping([4]).waves, 1, even=True), "the even states that repeat 4 times"),
        (keeping([1, 2]), "the states made of the mode (1, 2)"),
    ],
)
def test_it_names_its_states(group, words):
    assert group.describe() == words
