"""Running fpdist as a user does: in its own process, under a real mpiexec if need be."""

import json
import shlex
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def strict_json(path):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(Path(path).read_text(), parse_constant=refuse)


class Terminal:
    def __init__(self, folder):
        self.folder = folder
        self.count = 0

    def command(self, words, ranks=1):
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        return [*launcher, sys.executable, *words]

    def python(self, *words, ranks=1, env=None, timeout=240, **options):
        return subprocess.run(
            self.command(words, ranks),
            cwd=self.folder,
            env=ENVIRONMENT | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
            **options,
        )

    def run(self, line, **options):
        return self.python("-m", "fpdist", *shlex.split(line), **options)

    def start(self, line, ranks=1, program=("-m", "fpdist")):
        return subprocess.Popen(
            self.command([*program, *shlex.split(line)], ranks),
            cwd=self.folder,
            env=ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def wait_for(self, name, process):
        """Until a process that `start` began has made the file of that name."""
        deadline = time.monotonic() + 120
        while not (self.folder / name).exists():
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.01)

    def result(self, line, **options):
        """The result.json of a run that must succeed."""
        self.count += 1
        self.out = self.folder / f"out{self.count}"
        pictures = "" if "-plot" in line else "-plot 0"
        self.last = self.run(f"{line} {pictures} -out {self.out.name}", **options)
        assert self.last.returncode == 0, self.last.stdout + self.last.stderr
        return strict_json(self.out / "result.json")

    def refusal(self, line, status=2, **options):
        """The one error message of a run that must fail."""
        done = self.run(line, **options)
        assert done.returncode == status, done.stdout + done.stderr
        assert done.stderr.count("fpdist: error") == 1, done.stderr
        assert "Traceback" not in done.stderr
        return done.stderr

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return name
