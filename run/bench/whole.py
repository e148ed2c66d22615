"""Are diagrams whole? Seeded random kernels, against a brute-force solver.

    .venv/bin/python run/bench/whole.py DIM FIRST LAST

runs the kernels of these numbers, and prints a line for each and a summary.
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np
from brute import Brute

import fpdist

STARTS = {1: 30_000, 2: 6000}
PLANE = [(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2), (2, 1), (1, 2)]


def kernel(dim, number):
    """Modes, amplitudes, and a range of kappa up to 1.5 to 3 times the first threshold."""
    random = np.random.default_rng([dim, number])
    choices = [(k,) for k in range(1, 7)] if dim == 1 else PLANE
    count = random.integers(2, 7)
    modes = [choices[i] for i in sorted(random.choice(len(choices), count, replace=False))]
    amplitudes = -random.uniform(0.5, 1, count)
    repulsive = random.random(count) < 0.25
    repulsive[random.integers(count)] = False
    amplitudes[repulsive] = random.uniform(0.5, 2.5, repulsive.sum())
    first = -2 / amplitudes.round(2).min()
    return modes, amplitudes.round(2), (0.7 * first, round(random.uniform(1.5, 3) * first, 3))


def formula(modes, amplitudes):
    angles = ("".join(f"{2 * k:+d}*{x}" for k, x in zip(m, "xy", strict=False)) for m in modes)
    return "".join(f"{a:+g}*cos({angle})" for a, angle in zip(amplitudes, angles, strict=True))


def compared(states, expected):
    """The expected states that are missing, and those of fpdist that are left over."""
    left, missing = list(states), []
    for distance, energy, index, _ in expected:
        for state in left:
            near = max(abs(state.distance - distance), abs(state.free_energy - energy)) < 1e-7
            if near and state.morse_index <= index <= state.morse_index + state.neutral:
                left.remove(state)
                break
        else:
            missing.append((round(distance, 7), index))
    return missing, [(round(state.distance, 7), state.morse_index) for state in left]


def main(dim, first, last):
    warnings.simplefilter("ignore", fpdist.FpdistWarning)
    tally = Counter()
    for number in range(first, last + 1):
        modes, amplitudes, ends = kernel(dim, number)
        start, text = time.perf_counter(), formula(modes, amplitudes)
        result = fpdist.diagram(fpdist.McKeanVlasov(text, dim=dim), "kappa", ends)
        seconds = time.perf_counter() - start
        expected = Brute(modes, amplitudes, ends[1]).states(STARTS[dim])
        missing, extra = compared(result.states, expected)
        whole = "whole" if not (missing or extra) else "NOT WHOLE"
        tally.update([f"{result.status} and {whole}", result.audit[-1].verdict])
        tally["states"] += len(expected)
        print(number, result.status, whole, len(expected), f"states {seconds:.1f} s", flush=True)
        if missing or extra or result.status != "ok":
            print(f"  {text} {ends} missing {missing} extra {extra}", *result.warnings, sep="\n  ")
    print(dict(tally))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
