"""Time and memory against the number of species, on a ring of populations.

Run it with the Python of .venv, on an idle machine. Each row is a process of its own.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

COUNTS = (2, 4, 8, 16, 32, 64)


def ring(count):
    """Each population feels itself and its two neighbours. The largest eigenvalue is 1."""
    return sum(np.roll(np.eye(count), step, axis=1) for step in (-1, 0, 1)) / 3


def solve(count, folder, *options):
    np.savetxt(folder / "ring.txt", ring(count))
    words = ["-model", "mixture", "-coupling_file", folder / "ring.txt", "-out", folder / "out"]
    words += ["-overwrite", "-plot", "0", "-save", "0", *options]
    subprocess.run(
        [sys.executable, "-m", "fpdist", "solve", *words], check=True, capture_output=True
    )
    return json.loads((folder / "out/result.json").read_text())


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plane = [
            "-dim",
            "2",
            "-kernel",
            "-cos(2*x) - cos(2*y)",
            "-guess",
            "exp(2*cos(2*x) + 2*cos(2*y))",
        ]
        print("species  seconds  MB   (256 x 256 points, every Newton step on them)")
        for count in COUNTS:  # rising, since the peak is that of all children so far
            result = solve(count, folder, *plane, "-n", "256", "-coarse", "0", "-stability", "0")
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
            print(f"{count:7}  {result['seconds']['solve']:7.2f}  {peak:.0f}")
        below, above = (solve(100, folder, "-kernel", "-cos(2*x)", "-kappa", k) for k in "13")
        threshold = 1 / below["states"][0]["eigenvalues"][0]
        print(f"100 species in 1D: a stable state in {above['seconds']['total']:.2f} s")
        exact = 2 / np.linalg.eigvalsh(ring(100))[-1]
        print(f"threshold {threshold:.12f}; from the matrix {exact:.12f}")


if __name__ == "__main__":
    main()
