"""The distance, free energy and Morse index of a state within `error` of a centre (Section 5)."""

import itertools

import numpy as np
from flint import arb, arb_mat

from fpdist.proofs.balls import identity, inflated, norm, total
from fpdist.proofs.neighbourhood import Neighbourhood
from fpdist.proofs.system import column, paired


def distance(near: Neighbourhood, error: arb) -> arb:
    """A ball round the L2 distance from the uniform state."""
    system = near.system
    logs = zip(near.log_squares_within(error), near.log_means_within(error), strict=True)
    variances = [(square - 2 * mean).expm1() for square, mean in logs]
    square = total(mass * mass * x for mass, x in zip(system.masses, variances, strict=True))
    return (square / system.volume).nonnegative_part().sqrt()


def free_energy(near: Neighbourhood, error: arb) -> arb:
    """A ball round the free energy."""
    system, moments = near.system, [inflated(m, error) for m in near.centre]
    interaction = paired(system.gains * column(moments))
    energy = total(system.constant_energies)
    for i, log_mean in enumerate(near.log_means_within(error)):
        pairs = total((interaction[t].conjugate() * moments[t]).real for t in system.of_species[i])
        own = (system.masses[i] / system.volume).log() - 1 - log_mean + pairs / 2
        energy += system.scales[i] * own
    return energy


def morse_index(near: Neighbourhood, error: arb, shifts: int) -> int | None:
    """Estimate 6: the index, or None if it is not proved. `shifts` eigenvalues are surely 0."""
    system, covariance = near.system, near.covariance_within(error)
    roots = [system.scales[i].sqrt() for i, _ in system.terms for _ in range(2)]
    size = len(roots)
    one, gains = identity(size), arb_mat(size, size)
    for j, k in itertools.product(range(size), repeat=2):
        gains[j, k] = system.gains[j, k] * roots[j] / roots[k]
    lift = (2 * norm(gains) + 1).upper()
    try:
        form = (gains + lift * one).inv() - (one + lift * covariance).solve(covariance)
    except ZeroDivisionError:
        return None
    values, vectors = np.linalg.eigh(np.array(form.mid().tolist(), float))
    across = np.argsort(np.abs(values))[shifts:]  # the directions across the shifts
    basis = arb_mat((vectors[:, across] / np.sqrt(np.abs(values[across]) + 1e-300)).tolist())
    rows = (basis.transpose() * form * basis).tolist()
    dominant = all(2 * abs(row[j]) > total(map(abs, row)) for j, row in enumerate(rows))
    return sum(row[j] < 0 for j, row in enumerate(rows)) if dominant else None
