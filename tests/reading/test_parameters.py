"""Numbers that stay the formulas which were typed."""

import itertools
import math

import pytest

from fpdist import InputError
from fpdist.reading.parameters import Parameters, recomputed

CHAIN = ["a=2", "b=a^2", "c=a+b"]


def chained(define=CHAIN):
    return Parameters.read({"kappa": "2*c", "sigma": 1}, ",".join(define), "b*pi")


@pytest.mark.parametrize("define", list(itertools.permutations(CHAIN)))
def test_a_change_passes_down_a_chain_that_is_typed_in_any_order(define):
    first = chained(define)
    changed = first.at({"a": 3})
    assert changed.values == {
        "a": 3,
        "b": 9,
        "c": 12,
        "kappa": 24,
        "sigma": 1,
        "length": 9 * math.pi,
    }
    assert first.values == {"a": 2, "b": 4, "c": 6, "kappa": 12, "sigma": 1, "length": 4 * math.pi}


def test_setting_a_number_cuts_its_link_and_keeps_the_others():
    for changed in (chained().at({"b": 1}).at({"a": 5}), chained().at({"a": 5, "b": 1})):
        assert [changed.values[name] for name in ("b", "c", "kappa")] == [1, 6, 12]
        assert changed.needed_by(["length"]) == {"length", "b"}


def test_a_define_may_use_the_options():
    numbers = Parameters.read({"kappa": 3, "mass": "rho*Lx*Ly"}, "rho=kappa/6", "2,5", dim=2)
    assert (numbers.values["mass"], numbers.at({"kappa": 6}).values["mass"]) == (5, 10)


@pytest.mark.parametrize(
    ("length", "changes", "sides"),
    [
        ("a", {"a": 3}, (3, 3)),
        ("a,1", {"a": 3}, (3, 1)),
        ("2,6", {"length": 3}, (3, 9)),
        ("2,Lx+1", {"length": 3}, (3, 4)),
        ("1,a", {"length": 2, "a": 5}, (2, 10)),
    ],
)
def test_sides_follow_their_formulas_or_keep_their_proportions(length, changes, sides):
    assert Parameters.read({}, "a=2", length, dim=2).at(changes).lengths == sides


@pytest.mark.parametrize("changes", [{}, {"a": 0.1}, {"c": 7}, {"length": 3}, {"kappa": 1}])
@pytest.mark.parametrize("length", ["b", "b,2", "2,a", "2,3"])
def test_the_options_make_the_same_numbers_with_the_same_links(changes, length):
    first = Parameters.read({"kappa": "2*c"}, ",".join(CHAIN), length, dim=2).at(changes)
    options = first.options()
    again = Parameters.read({"kappa": options["kappa"]}, options["define"], options["length"], 2)
    for further in ({}, {"a": 7}):
        assert again.at(further).scope == pytest.approx(first.at(further).scope, rel=1e-15)
        assert recomputed(first.texts(), further) == first.at(further).scope


def test_a_defined_e_replaces_the_constant_from_there_on():
    values = Parameters.read({"kappa": "e"}, "a=e,e=2,b=e").values
    assert values == {"a": math.e, "e": 2, "b": 2, "kappa": 2}


@pytest.mark.parametrize(
    ("kappa", "define", "length", "words"),
    [
        (1, "a=a+1", 1, "circle: a needs a"),
        (1, "a=b,b=c,c=a", 1, "circle: (a needs b needs c|b needs c needs a|c needs a needs b)"),
        ("a", "a=kappa", 1, "circle"),
        (1, "a=Lx", "2*a", "circle"),
        ("beta", "bet=1", 1, "beta"),
        (1, "a=1,a=2", 1, "'a' is taken"),
        (1, "kappa=2", 1, "'kappa' is taken"),
        (1, "x=2", 1, "'x' is taken"),
        (1, "a", 1, "name=value"),
        (1, "", "1,2", "one per axis"),
    ],
)
def test_bad_numbers_are_refused(kappa, define, length, words):
    with pytest.raises(InputError, match=words):
        Parameters.read({"kappa": kappa}, define, length)


def test_a_value_at_which_a_formula_fails_names_that_formula():
    with pytest.raises(InputError, match="sigma"):
        Parameters.read({"sigma": "1/beta"}, "beta=1").at({"beta": 0})
