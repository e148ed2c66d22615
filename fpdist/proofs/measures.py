"""The distance, free energy and Morse index of a state within `error` of a centre (Section 5)."""

import itertools

import numpy as np
from flint import arb, arb_mat

from fpdist.proofs.balls import blurred, identity, norm, total
from fpdist.proofs.local import Local
from fpdist.proofs.system import column, paired


def distance(local: Local, error: arb) -> arb:
    system = local.system
    logs = zip(local.log_squares_within(error), local.log_means_within(error), strict=True)
    variances = [(square - 2 * mean).expm1() for square, mean in logs]
    square = total(mass * mass * x for mass, x in zip(system.masses, variances, strict=True))
    return (square / system.volume).nonnegative_part().sqrt()


def free_energy(local: Local, error: arb) -> arb:
    system, moments = local.system, [blurred(m, error) for m in local.centre]
    felt, energy = paired(system.gains * column(moments)), system.constant
    for i, log_mean in enumerate(local.log_means_within(error)):
        pairs = total((felt[t].conjugate() * moments[t]).real for t in system.of_species[i])
        own = (system.masses[i] / system.volume).log() - 1 - log_mean + pairs / 2
        energy += system.scales[i] * own
    return energy


def morse_index(local: Local, error: arb, shifts: int) -> int | None:
    """Estimate 6. `shifts` of the eigenvalues are known to be 0."""
    system, covariance = local.system, local.covariance_within(error)
    roots = [system.scales[i].sqrt() for i, _ in system.terms for _ in range(2)]
    one, gains = identity(size := len(roots)), arb_mat(size, size)
    for j, k in itertools.product(range(size), repeat=2):
        gains[j, k] = system.gains[j, k] * roots[j] / roots[k]
    lift = (2 * norm(gains) + 1).upper()
    try:
        form = (gains + lift * one).inv() - (one + lift * covariance).solve(covariance)
    except ZeroDivisionError:
        return None
    values, vectors = np.linalg.eigh(np.array(form.mid().tolist(), float))
    across = np.argsort(np.abs(values))[shifts:]
    basis = arb_mat((vectors[:, across] / np.sqrt(np.abs(values[across]) + 1e-300)).tolist())
    rows = (basis.transpose() * form * basis).tolist()
    if all(2 * abs(row[j]) > total(map(abs, row)) for j, row in enumerate(rows)):
        return sum(row[j] < 0 for j, row in enumerate(rows))
    return None
