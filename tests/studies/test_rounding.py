"""A change at the level of rounding changes no count, index or fitted order."""

import numpy as np
import pytest

import fpdist

NUDGE = 1e-13


def nudged(kind, *args, **options):
    """The model, and one whose own guess, and so every start of a search, is a little off."""

    class Nudged(kind):
        def guess(self):
            return super().guess() * (1 + NUDGE * np.sin(1e3 * sum(self.grid.points) + 1))

    return kind(*args, **options), Nudged(*args, **options)


def summary(result):
    states = [(round(s.distance, 6), s.morse_index, s.neutral) for s in result.states]
    points = [(p.kind, round(p.parameter, 6)) for p in result.special_points]
    return result.status, states, sorted(points), len(result.branches)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("models", "ends"),
    [
        (nudged(fpdist.McKeanVlasov, "-w(1) - 1.1*w(3)"), (2, 3)),
        (nudged(fpdist.McKeanVlasov, "-w(1) - w(2)", diffusion="fermi"), (3, 5)),
        (nudged(fpdist.McKeanVlasov, "-w(1,x) - w(1,y)", dim=2), (2.4, 2.7)),
        (nudged(fpdist.CuckerSmale), (0.3, 0.6)),
    ],
)
def test_diagrams(models, ends):
    plain, other = (summary(fpdist.diagram(model, range=ends, tries=6)) for model in models)
    assert plain == other


@pytest.mark.parametrize("guess", ["1/pi + cos(2*x)", "1/pi + 0.3*cos(6*x)"])
def test_a_state_and_its_order(guess):
    found = [
        fpdist.convergence(
            fpdist.McKeanVlasov("-w(1) - 1.1*w(3)"),
            f"{guess} + {nudge}*sin(2*x + 1)",
            sizes=(60, 90, 140, 210),
            steps=1e-5,
            interpolation="cubic",
        )
        for nudge in (0, NUDGE)
    ]
    assert summary(found[0]) == summary(found[1])
    assert found[0].convergence.order == pytest.approx(found[1].convergence.order, abs=1e-3)
