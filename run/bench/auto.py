"""The README's diagram by AUTO-07p, from the Fortran and the constants in auto/.

    python auto.py reduced | fourier

Each prints one line of JSON. "points" and "branches" count all that AUTO traces, mirror copies
included; "special" and "distances" count the copies once. Nothing here uses fpdist.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SOURCES = Path(__file__).resolve().with_suffix("")
UNKNOWNS = {"reduced": 2, "fourier": 64}
BRANCH_POINT, FOLD, END_OF_RANGE = 1, 2, -4  # AUTO's types of point


def objects():
    """AUTO's compiled code: under AUTO_DIR, or else under the prefix of its command."""
    home = os.environ.get("AUTO_DIR")
    if not home and (command := shutil.which("auto-07p")):
        home = Path(command).resolve().parents[1] / "lib" / "auto-07p"
    return sorted(Path(home).resolve().glob("lib/*.o")) if home else []


def timed(command, directory):
    start = time.perf_counter()
    done = subprocess.run(command, cwd=directory, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - start


def distinct(points):
    kept = []
    for point in points:
        if all(math.dist(point, other) > 1e-5 for other in kept):
            kept.append(point)
    return kept


def diagram(name):
    library = objects()
    if not library or not shutil.which("gfortran"):
        sys.exit("This benchmark needs the Debian packages auto-07p and gfortran.")
    sources = [SOURCES / f"{name}.f90", SOURCES / "start.f90"]
    constants = f"NDIM={UNKNOWNS[name]}\n" + (SOURCES / "constants").read_text()
    with tempfile.TemporaryDirectory() as work:
        building = timed(["gfortran", "-O2", "-fopenmp", *sources, *library, "-o", name], work)
        Path(work, "fort.2").write_text(constants)
        seconds = timed([f"./{name}"], work)
        lines = [line.split() for line in Path(work, "fort.7").read_text().splitlines()]
    # A row is: branch (0 in headers), point, type, label, kappa, ..., distance, index.
    rows = [line for line in lines if line[0] != "0"]
    points = [(int(row[2]), float(row[4]), float(row[-2])) for row in rows]
    ends = distinct(p for p in points if p[0] == END_OF_RANGE)
    return {
        "seconds": seconds,
        "compile": building,
        "points": len(points),
        "branches": sum(abs(int(row[1])) == 1 for row in rows),
        "special": len(distinct(p for p in points if p[0] in (BRANCH_POINT, FOLD))),
        "distances": sorted((distance for _, _, distance in ends), reverse=True),
    }


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in UNKNOWNS:
        sys.exit("usage: python auto.py reduced | fourier")
    print(json.dumps(diagram(sys.argv[1])))
