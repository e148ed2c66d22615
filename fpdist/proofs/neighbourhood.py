"""What is known of the densities near given moments, from integrals at that one point."""

import itertools
import operator
from collections.abc import Sequence

from flint import acb, arb, arb_mat

from fpdist.proofs.balls import plus_minus, total
from fpdist.proofs.integrals import means
from fpdist.proofs.system import System

# The error of the rule; and the share of it near the uniform state, whose distance is a root.
_LEVEL, _FLATTEST = 1e-26, 1e-9


class Neighbourhood:
    """The integrals at `centre`, and balls that hold them within any radius of it.

    `shape` replaces the number of points that the rule would choose."""

    def __init__(
        self, system: System, centre: Sequence[acb], shape: Sequence[int] | None = None
    ) -> None:
        self.system, self.centre, self.shape = system, centre, shape
        self.b = system.exponents(centre)
        self.level = _LEVEL * min(1, max(_FLATTEST, float(total(map(abs, self.b)))))
        self.log_means: list[arb] = []
        self.image: list[acb] = []  # the moments of the densities that `centre` leads to
        self.covariance = arb_mat(2 * len(centre), 2 * len(centre))
        for terms in system.of_species:
            self._integrate(terms)

    def _integrate(self, terms: list[int]) -> None:
        """Add the log Z, the moments and the covariances of the species with these terms."""
        system = self.system
        waves, b = [system.waves[t] for t in terms], [self.b[t] for t in terms]
        mixed = {
            (s, t, f): tuple(map(f, system.waves[s], system.waves[t]))
            for s, t in itertools.product(terms, repeat=2)
            for f in (operator.add, operator.sub)
        }
        wanted = [*waves, *mixed.values()]
        log_mean, moments = means(waves, b, wanted, system.dim, self.level, self.shape)
        self.log_means.append(log_mean)
        self.image += [moments[k] for k in waves]
        for s, t in itertools.product(terms, repeat=2):
            m, n = self.image[s], self.image[t]
            plus = (moments[mixed[s, t, operator.add]] - m * n) / 2
            minus = (moments[mixed[s, t, operator.sub]] - m * n.conjugate()) / 2
            self.covariance[2 * s, 2 * t] = (minus + plus).real
            self.covariance[2 * s + 1, 2 * t + 1] = (minus - plus).real
            self.covariance[2 * s, 2 * t + 1] = (plus - minus).imag
            self.covariance[2 * s + 1, 2 * t] = (plus + minus).imag

    def drifts(self, radius: arb) -> list[arb]:
        """How far the exponent of each species moves, within that radius of the centre."""
        return [radius * constant for constant in self.system.lipschitz]

    def covariance_change(self, radius: arb) -> arb_mat:
        """Estimate 3: a bound on the change of each covariance within that radius."""
        size = self.covariance.nrows()
        change = arb_mat(size, size)
        deviations = [self.covariance[j, j].abs_upper().sqrt() for j in range(size)]
        for terms, drift in zip(self.system.of_species, self.drifts(radius), strict=True):
            own = [j for t in terms for j in (2 * t, 2 * t + 1)]
            for j, k in itertools.product(own, repeat=2):
                change[j, k] = (2 * drift).expm1() * deviations[j] * deviations[k]
        return change

    def covariance_within(self, radius: arb) -> arb_mat:
        """Balls that hold the covariances anywhere within that radius."""
        size = self.covariance.nrows()
        changes = map(plus_minus, self.covariance_change(radius).entries())
        return self.covariance + arb_mat(size, size, changes)

    def log_means_within(self, radius: arb) -> list[arb]:
        """Balls that hold log Z anywhere within that radius, for each species."""
        pairs = zip(self.log_means, self.drifts(radius), strict=True)
        return [log_mean + plus_minus(drift) for log_mean, drift in pairs]

    def log_squares_within(self, radius: arb) -> list[arb]:
        """The same for the log of the mean of exp(2 phi)."""
        system, found = self.system, []
        for terms, drift in zip(system.of_species, self.drifts(radius), strict=True):
            waves, b = [system.waves[t] for t in terms], [2 * self.b[t] for t in terms]
            log_mean = means(waves, b, (), system.dim, self.level, self.shape)[0]
            found.append(log_mean + plus_minus(2 * drift))
        return found
