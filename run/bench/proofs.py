"""`prove` on random kernels of three waves in 1D, every third with a potential.

Run it with the Python of .venv. The arguments are the first seed and the number of kernels.
"""

import statistics
import sys
import warnings

import numpy as np

import fpdist


def problem(seed):
    rng = np.random.default_rng(seed)
    modes = np.sort(rng.choice(np.arange(1, 7), 3, replace=False))
    heights = rng.uniform(0.5, 1.2, 3) * rng.choice([-1, 1], 3, p=[0.8, 0.2])
    kernel = " ".join(f"{a:+.2f}*cos({2 * k}*x)" for a, k in zip(heights, modes, strict=True))
    well = f"{rng.uniform(0.2, 1):.2f}*cos({2 * rng.choice(modes)}*x)" if seed % 3 == 2 else "0"
    return {"kernel": kernel, "kappa": round(rng.uniform(2.5, 6), 2), "potential": well}


def main(first=0, count=60):
    warnings.simplefilter("ignore", fpdist.FpdistWarning)
    results = []
    for seed in range(first, first + count):
        model = fpdist.McKeanVlasov(**problem(seed))
        results.append(result := fpdist.prove(model))
        proof, proved = result.proof, [s for s in result.states if s.proof.exists]
        # The solvers and the audit share nothing with the proof, so they check it.
        assert all(s.neutral or s.proof.morse_index == s.morse_index for s in proved), seed
        assert all(abs(s.proof.free_energy[0] - s.free_energy) < 1e-11 for s in proved), seed
        assert not (proof.exhaustive and result.audit[0].verdict == "unbalanced"), seed
        assert proof.minimiser in (None, 0), seed
        added = len(result.states) - len(fpdist.search(model).states)
        print(
            f"{seed:3} {len(proved):3} of {len(result.states):3} proved, {added} not in search, "
            f"{proof.boxes:8} boxes, {result.seconds.total:5.1f} s  {proof.reason or ''}",
            flush=True,
        )
    times = [result.seconds.total for result in results]
    print(f"{sum(result.proof.exhaustive for result in results)} of {count} exhaustive")
    print(f"seconds: median {statistics.median(times):.1f}, most {max(times):.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
