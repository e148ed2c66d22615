"""fpdist beside its baselines: medians, ratios and targets. Run it on an idle machine.

    run/bench/run [--repeats N] [ROW ...]

Every measurement is a process of its own, and those that are compared take turns.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
ONE_THREAD = {"OMP_NUM_THREADS": "1"}
# What fpdist itself sets for a run without a launcher, so that start-ups are compared alike.
ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
KERNELS = {
    "a": "-w(1,x) - w(1,y)",
    "b": "-w(1,x) - 2*w(2,x) - w(1,y) - 2*w(2,y)",
    "c": "-w(1,x) - 2*w(3,x) - w(1,y) - 2*w(3,y)",
    "d": "-sqrt(2)*w(1,x)*w(1,y) - w(2,x)*w(0,y)/sqrt(2)",
    "disc": "tophat(0.5)",
}
CUBE = [
    "-dim",
    "3",
    "-kernel",
    "-w(1,x) - w(1,y) - w(1,z)",
    "-guess",
    "exp(cos(2x)+cos(2y)+cos(2z))",
]
# Runs fpdist and then notes this rank's peak memory, which Linux gives in KiB.
WITH_MEMORY = (
    "import os, resource, sys; from fpdist.cli.main import main; status = main(sys.argv[2:]);"
    "peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024;"
    "open(f'{sys.argv[1]}/{os.getpid()}.peak', 'w').write(str(peak)); sys.exit(status)"
)
missed = []


def process(words, ranks=1, env=None):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    start = time.perf_counter()
    done = subprocess.run(
        [*launcher, sys.executable, *map(str, words)],
        env=ENVIRONMENT | (env or {}),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{words} failed:\n{done.stderr}")
    return done.stdout, time.perf_counter() - start


def script(name, *words, ranks=1, env=None):
    def measure():
        output, wall = process([HERE / name, *words], ranks, env)
        return json.loads(output) | {"wall": wall}

    return measure


def ours(*words, ranks=1, saving=False):
    def measure():
        with tempfile.TemporaryDirectory() as folder:
            files = [] if saving else ["-plot", "0", "-save", "0"]
            _, wall = process(["-c", WITH_MEMORY, folder, *words, *files, "-out", folder], ranks)
            result = json.loads((Path(folder) / "result.json").read_text())
            peaks = [int(path.read_text()) for path in Path(folder).glob("*.peak")]
        return result["counts"] | {
            "seconds": result["seconds"]["solve"],
            "wall": wall,
            "memory": sum(peaks),
            "largest": max(peaks),
            "distances": [state["distance"] for state in result["states"]],
        }

    return measure


def plane(case, n, *words, **options):
    problem = ["-dim", 2, "-kernel", KERNELS[case], "-kappa", 8 if case == "disc" else 10]
    return ours("solve", *problem, "-guess", "exp(3cos(2x) + 3cos(2y))", "-n", n, *words, **options)


def medians(repeats, *measures):
    rounds = [[measure() for measure in measures] for _ in range(repeats)]
    return [
        {
            k: v if k == "distances" else statistics.median(r[k] for r in runs)
            for k, v in runs[0].items()
        }
        for runs in zip(*rounds, strict=True)
    ]


def same_states(fpdist, baseline, within=1e-8):
    for distance in baseline["distances"]:
        if min(abs(distance - other) for other in fpdist["distances"]) > within:
            sys.exit(f"the states differ: {fpdist['distances']} and {baseline['distances']}")


def show(name, value, target, details):
    sign, bound = (target or "<= inf").split()
    met = value >= float(bound) if sign == ">=" else value <= float(bound)
    missed.extend([] if met else [name])
    print(f"{name:38}{value:7.2f}  {target:8}{'' if met else 'MISSED':8}{details}", flush=True)


def times(name, run):
    return f"{name} {run['seconds']:.3g} s (process {run['wall']:.2f} s)"


def scipy_2d(repeats):
    for case in "abcd":
        theirs, coarse, fine = medians(
            repeats,
            script("baselines.py", "plane", case, 1000),
            plane(case, 1000),
            plane(case, 1000, "-coarse", 0, ranks=2),
        )
        for name, run, target in (("", coarse, ">= 10"), (", -coarse 0, 2 ranks", fine, ">= 5")):
            same_states(run, theirs)
            details = f"{times('SciPy', theirs)}, {times('fpdist', run)}"
            show(f"SciPy / case {case}{name}", theirs["seconds"] / run["seconds"], target, details)


def fft_limit(repeats):
    bare = script("baselines.py", "pair", 2048, env=ONE_THREAD)
    pair, run = medians(repeats, bare, plane("disc", 2048, "-coarse", 0))
    count = run["convolutions"]
    details = f"pair {1e3 * pair['seconds']:.0f} ms, {times('fpdist', run)}"
    show("disc 2048^2 / PFFT pairs", run["seconds"] / (count * pair["seconds"]), "<= 1.2", details)
    show("  its convolutions", count, "<= 40", "")


def ranks(repeats):
    for case, target in (("c", ">= 1.7"), ("disc", ">= 1.3")):
        one, two = medians(repeats, *(plane(case, 4096, "-coarse", 0, ranks=p) for p in (1, 2)))
        same_states(two, one)
        details = f"{times('1 rank', one)}, {times('2 ranks', two)}"
        show(f"1 rank / 2 ranks, {case} 4096^2", one["seconds"] / two["seconds"], target, details)


def diagram(repeats):
    theirs, run = medians(
        repeats,
        script("baselines.py", "diagram", env=ONE_THREAD),
        ours("diagram", "-kernel", "-w(1) - 1.1*w(3)", "-range", "2,3"),
    )
    same_states(run, theirs, 1e-5)
    details = (
        f"{times('SciPy', theirs)} for {len(theirs['distances'])} states, {times('fpdist', run)}"
    )
    show("the paper's method / diagram", theirs["seconds"] / run["seconds"], ">= 10", details)


def diagrams(repeats):
    for words in (
        ["-kernel", "-w(1) - 1.1*w(3)", "-range", "2,3"],
        ["-kernel", "attrep(0.6)", "-range", "1,15.5"],
        ["-dim", 2, "-kernel", "tophat(0.5)", "-range", "7,16"],
        ["-dim", 3, "-kernel", "-w(1,x)-w(1,y)-w(1,z)", "-range", "2,3"],
    ):
        one, two = medians(repeats, *(ours("diagram", *words, ranks=p) for p in (1, 2)))
        same_states(two, one)
        details = f"{len(one['distances'])} states, {times('1 rank', one)}, {times('2 ranks', two)}"
        show(f"1 rank / 2, {words[-3]}", one["seconds"] / two["seconds"], "", details)


def memory(repeats):
    for case, count in (("c", 1), ("c", 2), ("disc", 1), ("disc", 2)):
        run = plane(case, 8192, ranks=count, saving=True)()
        details = f"largest rank {run['largest'] / run['memory']:.0%}, {times('fpdist', run)}"
        show(
            f"bytes a point, {case} 8192^2, {count} rank(s)",
            run["memory"] / 8192**2,
            "<= 50",
            details,
        )


def growth(repeats):
    for flags in ([], ["-coarse", 0]):
        for name, measures in (
            ("3240^2 / 1024^2", [plane("c", n, *flags) for n in (1024, 3240)]),
            ("276^3 / 128^3", [ours("solve", *CUBE, "-n", n, *flags) for n in (128, 276)]),
        ):
            small, large = medians(repeats, *measures)
            name += ", -coarse 0" if flags else ""
            details = f"{times('small', small)}, {times('large', large)}"
            show(f"time, {name}", large["seconds"] / small["seconds"], "<= 15", details)
            show("  memory", large["memory"] / small["memory"], "<= 11", "")
            show("  more Newton steps", abs(large["newton"] - small["newton"]), "<= 0", "")


def start_up(repeats):
    def bare():
        words = ["-c", "from mpi4py import MPI; from petsc4py import PETSc"]
        return {"wall": process(words, env=ALONE | ONE_THREAD)[1]}

    theirs, run = medians(3 * repeats, bare, ours("solve", "-plot", "0", saving=True))
    details = f"PETSc and MPI {theirs['wall']:.2f} s, fpdist {run['wall']:.2f} s"
    show("start-up beyond PETSc, seconds", run["wall"] - theirs["wall"], "<= 0.3", details)


def large(repeats):
    crystal = ["-options_file", HERE.parent / "cases/cluster-crystal.opts"]
    for name, words in (
        ("256^3", [*CUBE, "-n", 256]),
        ("256^3, -coarse 0", [*CUBE, "-n", 256, "-coarse", 0]),
        ("cluster crystal", crystal),
    ):
        run = ours("solve", *words, ranks=2, saving=True)()
        counts = f"{run['newton']} Newton and {run['krylov']} Krylov steps"
        print(
            f"{name:38}{times('2 ranks', run)}, {counts}, {run['memory'] / 1e9:.1f} GB", flush=True
        )


def product(repeats):
    for case in ("c", "disc"):
        for count in (1, 2):
            measure = script("product.py", KERNELS[case], 4096, ranks=count, env=ONE_THREAD)
            [run] = medians(repeats, measure)
            stream = f"a rank streams {run['bytes_a_second'] / 1e9:.1f} GB/s"
            name = f"one product, {case} 4096^2, {count} rank(s)"
            print(f"{name}: {1e3 * run['seconds']:.0f} ms; {stream}")


ROWS = {
    row.__name__: row
    for row in (
        scipy_2d,
        fft_limit,
        ranks,
        diagram,
        diagrams,
        memory,
        growth,
        start_up,
        large,
        product,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; all if none")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}; the rows are {', '.join(ROWS)}")
    for name in arguments.rows or ROWS:
        ROWS[name](arguments.repeats)
    sys.exit(f"missed: {'; '.join(missed)}" if missed else 0)
