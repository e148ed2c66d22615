"""The free energy as TAO sees it, and its way down on one grid."""

import numpy as np
import pytest
from reference import kuramoto_distance

from fpdist import McKeanVlasov, Mixture
from fpdist.models.model import bind
from fpdist.solvers.chebyshev import Filter
from fpdist.solvers.minimiser import minimise
from fpdist.solvers.objective import Objective
from fpdist.states.guess import Flat, Noisy

MODELS = {
    "linear": McKeanVlasov("-cos(2*x)", sigma=0.7, potential="cos(4*x)"),
    "porous": McKeanVlasov("-cos(2*x)", diffusion="power", exponent=2.5),
    "fast": McKeanVlasov("-cos(2*x)", diffusion="power", exponent=0.7),
    "fermi": McKeanVlasov("-cos(2*x)", diffusion="fermi", mass=2),
    "bose": McKeanVlasov("-cos(2*x)", diffusion="bose"),
    "box": McKeanVlasov("gaussian(0.5)", domain="box", dim=2, potential="r^2"),
    "mixture": Mixture("-cos(2*x)", coupling="1,-1;-2,3", shares="1,0.1", diffusivities="1,3"),
}


def noisy_start(model, points=24):
    setup = bind(model)
    equation = setup.on((points,) * setup.dim)
    return equation, Noisy(Flat(), 0.1, 0).on(equation)


@pytest.mark.parametrize("name", MODELS)
def test_the_objective_is_the_free_energy_and_has_its_gradient(name):
    equation, u = noisy_start(MODELS[name])
    objective = Objective(equation.map.energy, u.shape)
    x, (gradient, spare) = objective.unknowns(u), np.empty((2, u.size))
    objective(x, gradient)
    assert objective.u == pytest.approx(u, rel=1e-12)
    assert objective.free_energy == pytest.approx(equation.free_energy(u), rel=1e-12)
    step = 1e-5 * np.random.default_rng(0).normal(size=x.size)
    change = (objective(x + step, spare) - objective(x - step, spare)) / 2
    assert change == pytest.approx(gradient @ step, rel=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_any_unknowns_give_densities_with_their_masses(name):
    equation, u = noisy_start(MODELS[name])
    x = 3 * np.random.default_rng(1).normal(size=u.size)
    found = Objective(equation.map.energy, u.shape).densities(x)
    assert equation.grid.mean(found) == pytest.approx(equation.grid.mean(u), rel=1e-12)
    assert 0 < found.min() <= found.max() < equation.map.law.ceiling


def test_the_energy_falls_and_the_error_goes_on_far_below_its_rounding():
    equation, u = noisy_start(McKeanVlasov(), 48)
    energies = []

    def goal(progress):
        energies.append(equation.free_energy(progress.u))
        return 1e-13

    assert minimise(equation, equation.map.energy, u, goal).error < 2e-13
    assert np.diff(energies).max() < 1e-14 < energies[0] - energies[-1]
    distance = equation.grid.norm(u, about=u.mean())
    assert distance == pytest.approx(kuramoto_distance(3), abs=1e-11)


def test_a_filter_is_the_polynomial_that_it_inverts():
    values, spread = np.array([-30, -19, 0, 0.9, 0.95, 1.0, 1.1]), Filter(-20, 0.9)
    product = spread.of(lambda v, out: np.multiply(values, v, out=out), len(values))
    product(np.ones(len(values)), found := np.empty(len(values)))
    assert found[0] < -1 and np.abs(found[1:4]).max() < 1 + 1e-12
    assert found[4:] == pytest.approx([spread.at(value) for value in values[4:]])
    assert spread.inverse(found[4:]) == pytest.approx(values[4:])
