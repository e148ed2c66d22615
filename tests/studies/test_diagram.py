import math

import pytest
from reference import DIAGRAMS

import fpdist
from fpdist import McKeanVlasov, diagram, search

ROOT = math.sqrt(2 * math.pi)


def places(result, kind):
    return [point.parameter for point in result.special_points if point.kind == kind]


def assert_states(found, expected):
    """Sorted alike, they match one to one: nothing is missing, and nothing is there twice."""
    found = sorted(found, key=lambda state: -state.distance)
    assert len(found) == len(expected)
    for state, (distance, energy, index, neutral) in zip(found, expected, strict=True):
        assert state.distance == pytest.approx(distance, abs=1e-7)
        assert energy is None or state.free_energy == pytest.approx(energy, abs=1e-7)
        assert (state.morse_index, state.neutral) == (index, neutral)


@pytest.mark.slow
@pytest.mark.parametrize("name", DIAGRAMS)
def test_the_reference_diagrams(name):
    case = DIAGRAMS[name]
    model = McKeanVlasov(case["kernel"], dim=case["dim"])
    result = diagram(model, "kappa", case["range"], at=list(case["states"]))
    assert (result.status, result.warnings) == ("ok", [])
    for kind in ("branch_point", "fold"):
        assert places(result, kind) == pytest.approx(case[kind], abs=1e-6)
    transitions = [(p.parameter, p.order) for p in result.special_points if p.kind == "transition"]
    for place, order in case["transition"]:
        assert (pytest.approx(place, abs=1e-6), order) in transitions
    for kappa, expected in case["states"].items():
        assert_states([s for s in result.states if s.parameters.kappa == kappa], expected)
    for point in result.special_points:  # lines meet at each junction
        for number in point.branches if point.kind != "transition" else ():
            gaps = [
                abs(p.parameter - point.parameter) + abs(p.distance - point.distance)
                for p in result.branches[number].points
            ]
            assert min(gaps) < 1e-6


def test_the_threshold_is_exact():
    result = diagram(McKeanVlasov(), "kappa", (2, 3), tries=1)
    assert places(result, "branch_point") == pytest.approx([ROOT], abs=1e-10)


@pytest.mark.parametrize("start", [ROOT, 2.506628275])
def test_a_range_that_begins_on_a_branch_point(start):
    result = diagram(McKeanVlasov(), "kappa", (start, 3), at=(start, 3), tries=20)
    assert places(result, "branch_point") == pytest.approx([ROOT], abs=1e-9)
    assert len(result.branches) == 2
    assert [s.distance for s in result.states] == pytest.approx([0, 0.452543717, 0], abs=1e-8)


def test_a_range_that_ends_on_a_branch_point():
    result = diagram(McKeanVlasov(), "kappa", (2, ROOT), tries=20)
    assert places(result, "branch_point") == pytest.approx([ROOT], abs=1e-9)
    assert (len(result.branches), len(result.states), result.status) == (1, 1, "ok")


def test_a_range_above_all_thresholds():
    result = diagram(McKeanVlasov("-w(1) - 1.1*w(3)"), "kappa", (2.8, 3))
    assert (result.special_points, len(result.branches)) == ([], 5)
    assert_states(result.states, DIAGRAMS["supercritical"]["states"][3])


def test_a_kernel_without_bifurcation():
    result = diagram(McKeanVlasov("w(1)"), "kappa", (0, 50), tries=20)
    assert (result.special_points, len(result.branches), result.states[0].stable) == ([], 1, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "param", "ends", "threshold"),
    [
        ({}, "sigma", (0.5, 2), 3 / ROOT),
        ({}, "mass", (0.5, 2), ROOT / 3),
        ({}, "length", (2, 6), 4.5),
        ({"kernel": "-b^2*w(1)", "define": "b=1"}, "b", (0, 2), math.sqrt(ROOT / 3)),
        (
            {"kernel": "gaussian(s)", "define": "s=1", "kappa": 4},
            "s",
            (0.2, 1),
            (math.log(4 / math.pi) / 2) ** 0.5,
        ),
    ],
)
def test_any_parameter_can_vary(options, param, ends, threshold):
    result = diagram(McKeanVlasov(**options), param, ends, tries=10)
    assert result.status == "ok"
    assert places(result, "branch_point") == pytest.approx([threshold], abs=1e-9)
    assert max(p.distance for b in result.branches for p in b.points) > 0.3


@pytest.mark.slow
def test_a_side_branch_that_returns_to_the_uniform_state():
    model = McKeanVlasov("-(1.1 - b^2)*w(1)", define="b=0", kappa=ROOT)
    result = diagram(model, "b", (-1, 1), at=0, tries=10)
    assert places(result, "branch_point") == pytest.approx([-(0.1**0.5), 0.1**0.5], abs=1e-9)
    assert [branch.ends for branch in result.branches] == [["range"] * 2, ["branch_point"] * 2]


@pytest.mark.slow
def test_an_isola_is_found_and_closed():
    """The fold of -w(1) - w(2) is passed twice, and the threshold never."""
    model = McKeanVlasov("-(2.4 - b^2)*(w(1) + w(2))", define="b=0", kappa=1)
    result = diagram(model, "b", (-1, 1), at=0)
    edge = (2.4 - 2.166303628) ** 0.5
    assert places(result, "fold") == pytest.approx([-edge, edge], abs=1e-6)
    assert [branch.ends for branch in result.branches] == [["range"] * 2, ["closed"] * 2]
    assert len(result.states) == 3


def test_unequal_axes_are_not_merged():
    result = search(McKeanVlasov("-w(1,x) - w(1,y) + 0.1*w(2,x)*w(1,y)", dim=2), tries=40)
    stripes = [state for state in result.states if abs(state.distance - 0.255320451) < 1e-7]
    assert len(stripes) == 2


def test_states_with_equal_numbers_are_not_merged():
    result = search(McKeanVlasov("-w(2) - w(3)"))
    assert sum(abs(state.distance - 0.452543717) < 1e-8 for state in result.states) == 2


def test_an_unfinished_diagram_says_so():
    with pytest.warns(fpdist.FpdistWarning, match="stops at 2 branches"):
        result = diagram(McKeanVlasov("-w(1) - w(2)"), "kappa", (2, 3), max_branches=2)
    assert result.status == "incomplete"


def test_a_branch_given_up_says_where_and_why():
    class Ends(fpdist.Model):
        parameters = {"p": 0.0}

        def map(self, u):
            return 0 * u + (1 if self.p < 0.5 else float("nan"))

    with pytest.warns(fpdist.FpdistWarning, match=r"branch 0, at p = 0\.(5|49).* given up: Newton"):
        result = diagram(Ends(), "p", (0, 1), tries=1)
    assert result.status == "incomplete"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kappa"),
    [("supercritical", 3), ("equal", 3), ("tophat", 9), ("attrep", 10.4), ("square", 3)],
)
def test_search_finds_every_state_once(name, kappa):
    case = DIAGRAMS[name]
    result = search(McKeanVlasov(case["kernel"], kappa=kappa, dim=case["dim"]))
    assert_states(result.states, case["states"][kappa])
    energies = [state.free_energy for state in result.states]
    assert energies == sorted(energies)
