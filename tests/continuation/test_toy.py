"""Continuation on two unknowns, with no grid, no model and no folder.

    x^2 = p,    y (x - 1 - y^2) = 0

has a fold at p = 0 and, where x = 1, a pitchfork whose branch is p = (1 + y^2)^2.
"""

from contextlib import closing

import numpy as np
import pytest

from fpdist.continuation.network import Network
from fpdist.continuation.trace import Tracer
from fpdist.models.equation import Equation
from fpdist.parallel.team import Team
from fpdist.solvers.arclength import Axis
from fpdist.solvers.solver import Solver
from fpdist.solvers.spectrum import spectrum
from fpdist.solvers.systems import Differencing
from fpdist.space.layout import Layout
from fpdist.states.identity import CoarseState


class Toy(Equation):
    layout, floor = Layout((2,)), 1.0

    def __init__(self, p=0.0):
        self.p = p

    def at(self, changes):
        return Toy(changes["p"])

    def evaluate(self, u, out):
        x, y = u
        out[...] = x + (self.p - x * x) / 8, y + y * (x - 1 - y * y) / 8
        return out


class Family:
    level, shifts, seed = 0.0, False, 0

    def on(self, shape):
        return Toy()

    def stability(self, equation, u, *near):
        return spectrum(equation, u)

    tracked = stability

    def state(self, equation, u):
        return CoarseState(u, equation.magnitude(u), 0.0, {"x": u[0], "y": u[1]})

    def shape_for(self, equation, u):
        return u.shape

    def check(self, changes):
        pass

    def close(self, a, b, within=1e-4):
        return np.abs(a.u - b.u).max() < within

    same = close

    def search(self, changes, tries, name, known, further):
        """One state of the lower half of the parabola; the rest must be reached from it."""
        if not known:
            known.append(self.state(Toy(), np.array([-np.sqrt(changes["p"]), 0])))
        return ""


@pytest.fixture(scope="module")
def network():
    with closing(Solver(1e-10, Differencing())) as solver:
        tracer = Tracer(Family(), solver, Team(), Axis("p", -1, 4), stations=[4, 2.25])
        found = Network(tracer, most_branches=10)
        found.explore([], None)
    return found


def test_the_fold_and_the_pitchfork_are_located(network):
    found = {s.node.kind: (network.tracer.value(s.node), *s.node.z[:2]) for s in network.specials}
    assert len(network.specials) == 2
    assert found["fold"] == pytest.approx((0, 0, 0), abs=1e-7)
    assert found["branch_point"] == pytest.approx((1, 1, 0), abs=1e-7)
    assert not network.team.warnings


def test_every_state_is_reached_with_its_index(network):
    nodes = [node for trace in network.traces for node in trace.nodes if node.station == 1]
    found = sorted((*node.z[:2].round(8), node.sample.morse_index) for node in nodes)
    y = round(0.5**0.5, 8)
    assert found == [(-1.5, 0, 1), (1.5, -y, 0), (1.5, 0, 1), (1.5, y, 0)]


def test_the_side_branches_lie_on_their_curve_and_end_on_the_pitchfork(network):
    assert len(network.traces) == 3
    for trace in network.traces[1:]:
        assert trace.ends == ["branch_point", "range"]
        for node in trace.nodes:
            assert network.tracer.value(node) == pytest.approx((1 + node.z[1] ** 2) ** 2, abs=1e-7)
