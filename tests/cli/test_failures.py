"""One clear message and an end to all ranks, whatever goes wrong on one of them."""

import resource

import pytest

import fpdist

FAULTY = """
import fpdist
from fpdist.models.drift_diffusion import DriftDiffusion
from fpdist.models.gibbs import GibbsMap
from mpi4py import MPI

class Failing(GibbsMap):
    calls = 0

    def respond(self, field, out):
        Failing.calls += 1
        if MPI.COMM_WORLD.rank == 1 and Failing.calls > 3:
            raise fpdist.InputError("no luck on this rank")
        super().respond(field, out)

class Definition(DriftDiffusion):
    def map_on(self, *where):
        return Failing(self, *where)

class Faulty(fpdist.McKeanVlasov):
    _kind = Definition

class Own(fpdist.Model):
    def map(self, u):
        return 1 / (MPI.COMM_WORLD.rank - 1) + 0 * u

class Slope(fpdist.Model):
    def map(self, u):
        return 1 + self.convolve(u)

    def derivative(self, u, phi):
        raise ValueError("no slope")
"""
KERNEL = """
import fpdist, numpy
from mpi4py import MPI

def kernel(x, y):
    if MPI.COMM_WORLD.rank == 1:
        raise OSError("no luck on this rank")
    return -numpy.cos(2 * x)

fpdist.solve(fpdist.McKeanVlasov(kernel, dim=2), n=128, coarse=False)
"""


@pytest.mark.parametrize(
    "job", ["solve -dim 2 -n 64 -coarse 0 -guess 1+cos(2*x)", "diagram -range 2,3"]
)
def test_an_error_on_one_rank_ends_all(terminal, job):
    terminal.write("faulty.py", FAULTY)
    message = terminal.refusal(f"{job} -model faulty.py:Faulty", ranks=3, timeout=60)
    assert "on rank 1: no luck" in message


def test_an_error_in_a_users_map_names_its_line(terminal):
    terminal.write("faulty.py", FAULTY)
    message = terminal.refusal("solve -model faulty.py:Own", ranks=2, timeout=60)
    assert "faulty.py, line 25): ZeroDivisionError" in message


@pytest.mark.parametrize("grid", ["-n 300", "-dim 2 -n 600 -coarse 0"])
def test_an_error_inside_a_krylov_solve_is_a_clean_exit(terminal, grid):
    terminal.write("faulty.py", FAULTY)
    assert "no slope" in terminal.refusal(f"solve -model faulty.py:Slope -guess 2 {grid}")


def test_a_script_whose_kernel_raises_on_one_rank_ends(terminal):
    done = terminal.python("-c", KERNEL, ranks=2, timeout=60)
    assert done.returncode != 0
    assert done.stderr.count("the kernel raised OSError: no luck") == 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk(terminal, ranks):
    """A limit on file sizes fails a write as a full disk does. It is set once MPI has started."""
    script = (
        "import resource, sys; from mpi4py import MPI; from fpdist.cli.main import main;"
        f"resource.setrlimit({resource.RLIMIT_FSIZE}, (10**6, 10**6));"
        "sys.exit(main('solve -dim 2 -n 1200 -out here'.split()))"
    )
    done = terminal.python("-c", script, ranks=ranks, timeout=60)
    assert done.returncode == 1
    assert done.stderr.count("cannot write here/states.h5") == 1, done.stderr
    assert "Traceback" not in done.stderr
    assert fpdist.load(terminal.folder / "here").status == "interrupted"
    left = {path.name for path in (terminal.folder / "here").iterdir()}
    assert left - {"checkpoint"} == {"result.json"}
    assert terminal.run("solve -out here -resume -plot 0", ranks=ranks).returncode == 0


def test_the_folder_is_checked_before_the_work(terminal):
    terminal.write("file", "")
    message = terminal.refusal("evolve -time 1e4 -out file/sub", ranks=2, timeout=60)
    assert "cannot write to the folder file/sub" in message


def test_a_launcher_of_another_mpi_is_detected(terminal):
    message = terminal.refusal("solve", env={"PMI_SIZE": "4", "PMI_RANK": "0"})
    assert "started 4 ranks, but each of them is alone" in message


@pytest.mark.parametrize("library", ["petsc4py", "mpi4py"])
def test_a_missing_library_gives_advice_and_help_still_works(terminal, library):
    terminal.write(f"{library}.py", f"raise ImportError('No module named {library}')")
    assert "run/setup" in terminal.refusal("solve", status=1)
    assert "-kernel" in terminal.run("solve --help").stdout


def test_a_program_that_has_started_petsc_keeps_its_options(terminal):
    script = (
        "import petsc4py; petsc4py.init(['me', '-snes_monitor']); from petsc4py import PETSc;"
        "import fpdist; print(fpdist.solve(fpdist.McKeanVlasov(), comm=PETSc.COMM_SELF).distance)"
    )
    output = terminal.python("-c", script).stdout
    assert "SNES Function norm" in output
    assert float(output.split()[-1]) == pytest.approx(0.4525437174329612)
