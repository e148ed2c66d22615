"""Newton's method on toy systems whose roots are known."""

from contextlib import closing

import numpy as np
import pytest

from fpdist.parallel.mpi import SELF
from fpdist.solvers.newton import Effort, Newton

ROOT = np.array([1.0, 2.0, 3.0])
COUPLING = np.array([[2, 1, 0], [1, 3, -1], [0.5, 0, 2]])


class Squares:
    """weight A ((x / unit)^2 - squares) = 0, which keeps the errors that it is asked for."""

    def __init__(self, squares=ROOT**2, unit=1.0, weight=1.0):
        self.squares, self.unit, self.weight = squares, unit, weight
        self.errors = []

    def residual(self, x, out):
        out[...] = self.weight * (COUPLING @ ((x / self.unit) ** 2 - self.squares))

    def linearize(self, x, f):
        slopes = 2 * (x / self.unit) / self.unit

        def product(v, out):
            out[...] = self.weight * (COUPLING @ (slopes * v))

        return product

    def error(self, x, f):
        self.errors.append(np.abs(f / self.weight).max())
        return self.errors[-1]

    def units(self, x):
        return self.unit, self.weight


@pytest.fixture
def newton():
    with closing(Newton(1.3 * ROOT, SELF)) as solver:
        yield solver


def test_convergence_is_quadratic(newton):
    system = Squares()
    outcome = newton.solve(system, 1e-12, Effort(forcing=1e-10))
    assert outcome.converged and outcome.error <= 1e-12 and outcome.steps <= 5
    assert newton.x == pytest.approx(ROOT, abs=1e-13)
    errors = np.log([error for error in system.errors if error > 1e-12])
    assert np.diff(errors)[-1] / np.diff(errors)[-2] == pytest.approx(2, abs=0.05)


def test_a_start_within_the_tolerance_is_kept_only_if_asked(newton):
    newton.x[...] = start = ROOT + 1e-10
    assert newton.solve(Squares(), 1e-8, Effort()).steps == 0
    assert np.array_equal(newton.x, start)
    assert newton.solve(Squares(), 1e-8, Effort(verifies=False)).steps == 1


def test_a_system_without_a_root_is_reported_with_its_true_error(newton):
    system = Squares(-(ROOT**2))
    outcome = newton.solve(system, 1e-10, Effort(patience=2))
    assert not outcome.converged and outcome.steps < 10
    assert "stopped falling" in outcome.reason or "no smaller residual" in outcome.reason
    assert outcome.error == pytest.approx(np.abs(COUPLING @ (newton.x**2 + ROOT**2)).max())


def test_a_stall_is_not_waited_for(newton):
    class Sluggish(Squares):
        """Its Jacobian is a hundred times too large, so that a step gains one percent."""

        def linearize(self, x, f):
            return super().linearize(100 * x, f)

    newton.x[...] = ROOT + 1e-7
    outcome = newton.solve(Sluggish(), 1e-10, Effort())
    assert (outcome.converged, outcome.steps) == (False, 3)
    assert "stopped falling" in outcome.reason


def test_the_step_limit(newton):
    outcome = newton.solve(Squares(), 1e-12, Effort(steps=2))
    assert (outcome.converged, outcome.steps) == (False, 2)
    assert "step limit" in outcome.reason


def test_a_residual_that_is_not_finite(newton):
    outcome = newton.solve(Squares(np.nan), 1e-10, Effort())
    assert not outcome.converged and "not finite" in outcome.reason


@pytest.mark.parametrize(
    ("unit", "weight"),
    [
        (1e-30, 1.0),
        (1e30, 1e-40),
        (np.array([1e-20, 1, 1e20]), 1.0),
        (np.array([1e-20, 1, 1e20]), np.array([1e15, 1e-15, 1])),
    ],
)
def test_units_change_neither_the_root_nor_the_steps(newton, unit, weight):
    plain = newton.solve(Squares(), 1e-12, Effort())
    newton.x[...] = 1.3 * ROOT * unit
    seen = []
    newton.snes.setMonitor(lambda *_: seen.append(newton.iterate() / unit))
    outcome = newton.solve(Squares(unit=unit, weight=weight), 1e-12, Effort())
    assert (outcome.converged, outcome.steps) == (True, plain.steps)
    assert newton.x / unit == pytest.approx(ROOT, abs=1e-12)
    assert np.abs(newton.f / weight).max() == pytest.approx(outcome.error, abs=1e-20)
    assert seen[0] == pytest.approx(1.3 * ROOT)


@pytest.mark.parametrize("method", ["residual", "linearize", "product", "error"])
def test_an_exception_in_a_callback_comes_out_as_it_is(newton, method):
    def fail(*arguments):
        raise KeyError(method)

    system = Squares(unit=1e30)
    if method == "product":
        system.linearize = lambda x, f: fail
    else:
        setattr(system, method, fail)
    newton.x[...] = start = 1.3e30 * ROOT
    with pytest.raises(KeyError, match=method):
        newton.solve(system, 1e-10, Effort())
    assert np.array_equal(newton.x, start)


def test_petsc_tolerances_replace_ours(petsc_options):
    petsc_options(snes_rtol=1e-2)
    with closing(Newton(1.3 * ROOT, SELF)) as newton:
        outcome = newton.solve(Squares(), 1e-12, Effort())
    assert outcome.converged and 1e-6 < outcome.error < 0.2


def test_a_linear_solve(newton):
    found = newton.linear_solve(lambda v, out: np.dot(COUPLING, v, out=out), COUPLING @ ROOT, 1e-12)
    assert found == pytest.approx(ROOT, abs=1e-11)
