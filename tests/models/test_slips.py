"""Slips in a user's model give the right answer or a refusal.

The model is m = tanh(beta (h - W*m)) with a kernel of integral -1, so a uniform state is one of
Curie and Weiss.
"""

import gc
from functools import cached_property

import numpy as np
import pytest
from scipy.optimize import brentq

import fpdist
from fpdist import FpdistWarning, InputError, McKeanVlasov, Mixture
from fpdist.models.model import bind

# At beta = 2 and h = 0, and the field at which that state is lost.
MAGNETISATION = brentq(lambda m: np.tanh(2 * m) - m, 0.5, 1, xtol=1e-15)
FOLD = 0.5**0.5 - np.arctanh(0.5**0.5) / 2


class Magnet(fpdist.Model):
    parameters = {"beta": 2.0, "h": 0.0}
    default_kernel = "-1/pi"
    gradient_flow = True

    def map(self, m):
        return np.tanh(self.beta * (self.h - self.convolve(m)))


@pytest.mark.parametrize("method", ["map", "derivative", "report", "free_energy"])
def test_a_method_may_spoil_its_arguments(method):
    class Complete(Magnet):
        def derivative(self, m, phi):
            return -self.beta * (1 - Magnet.map(self, m) ** 2) * self.convolve(phi)

    def spoiling(self, *fields):
        result = getattr(Complete, method)(self, *fields)
        for field in fields:
            field[...] = 7
        return result

    state = fpdist.solve(type("Spoiling", (Complete,), {method: spoiling})(), 1)
    assert state.u == pytest.approx(np.full(state.n, MAGNETISATION), abs=1e-10)
    assert state.max == pytest.approx(MAGNETISATION, abs=1e-10)
    assert state.eigenvalues[0] == pytest.approx(2 * (1 - MAGNETISATION**2), abs=1e-8)


def test_a_wrong_derivative_is_named_and_gives_no_wrong_index():
    class WithoutBeta(Magnet):
        def derivative(self, m, phi):
            return (self.map(m) ** 2 - 1) * self.convolve(phi)

    with pytest.warns(FpdistWarning, match="WithoutBeta.derivative is wrong"):
        state = fpdist.solve(WithoutBeta(beta=1.5), 0)
    assert (state.morse_index, state.stable) == (1, False)
    assert state.eigenvalues[0] == pytest.approx(1.5, abs=1e-7)


def test_a_derivative_outlives_the_equation_that_made_it():
    class Linear(Magnet):
        def map(self, m):
            return -self.convolve(m)

        def derivative(self, m, phi):
            return -self.convolve(phi)

    m, out = np.ones(16), np.empty(16)
    derivative = bind(Linear("-3/pi")).on((16,)).linearize(m, m)
    gc.collect()
    derivative.jacobian(m, out)
    assert out == pytest.approx(-2 * m)


class Stale(Magnet):
    def __init__(self, **options):
        super().__init__(**options)
        self.bias = self.beta * self.h

    def map(self, m):
        return np.tanh(self.bias - self.beta * self.convolve(m))


class Cached(Magnet):
    map = Stale.map

    @cached_property
    def bias(self):
        return self.beta * self.h


@pytest.mark.parametrize(("options", "param"), [({}, "h"), ({"define": "a=0", "h": "2*a"}, "a")])
def test_what_init_computes_from_the_parameter_is_refused(options, param):
    with pytest.raises(InputError, match="computes self.bias once, from h"):
        fpdist.diagram(Stale(**options), param, (-0.5, 0.5))


@pytest.mark.slow
def test_a_cached_property_follows_the_parameter():
    model = Cached()
    assert model.bias == 0
    result = fpdist.diagram(model, "h", (-0.5, 0.5), tries=2)
    folds = [point.parameter for point in result.special_points if point.kind == "fold"]
    assert sorted(folds) == pytest.approx([-FOLD, FOLD], abs=1e-8)


def test_a_parameter_that_the_map_never_reads_is_refused():
    class Deaf(Magnet):
        parameters = Magnet.parameters | {"gamma": 1.0}

    with pytest.raises(InputError, match="Deaf never uses gamma"):
        fpdist.diagram(Deaf(), "gamma", (1, 2))


@pytest.mark.parametrize("kind", [Magnet, McKeanVlasov])
def test_convolve_works_outside_a_solve(kind):
    model = kind("-a*cos(2*x)", define="a=3")
    wave = np.sin(2 * np.pi * np.arange(20) / 20)
    assert model.convolve(1 + wave) == pytest.approx(-1.5 * np.pi * wave, abs=1e-13)
    with pytest.raises(InputError, match=r"has the shape \(n\)"):
        model.convolve(np.ones((8, 8)))


def test_a_mixture_convolves_with_its_coupling_and_without_its_weights():
    wave = np.cos(2 * np.pi * np.arange(16) / 16)
    found = Mixture("-cos(2*x)", coupling="1,2;4,3").convolve([wave, 10 * wave])
    assert found == pytest.approx(-np.pi / 2 * np.outer([21, 34], wave), abs=1e-12)


@pytest.mark.parametrize("method", ["map", "convolve"])
@pytest.mark.parametrize("study", [fpdist.prove, fpdist.solve])
def test_an_inherited_override_is_never_passed_over(method, study):
    mixin = type("Mixin", (), {method: lambda self, u: 2 * u})
    with pytest.raises(InputError, match="subclass fpdist.Model"):
        parent = type("Parent", (mixin, McKeanVlasov), {})
        study(type("Child", (parent,), {})())
