"""Inside another program: pools, threads, signals, children, and the user's communicators."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import numpy as np
import pytest
from reference import kuramoto_distance

import fpdist
from fpdist import McKeanVlasov

SWEEP = """
import multiprocessing, sys, fpdist
from concurrent.futures import ProcessPoolExecutor

if __name__ == "__main__":
    models = [fpdist.McKeanVlasov("-w(1,x)", kappa=k, dim=2) for k in (8, 9, 10)]
    here = [fpdist.solve(model) for model in models]
    with ProcessPoolExecutor(2, multiprocessing.get_context(sys.argv[1])) as pool:
        there = list(pool.map(fpdist.solve, models))
        again = pool.submit(fpdist.solve, models[0], there[1]).result()
        error = pool.submit(fpdist.solve, models[0], tol=-1).exception()
    assert there == here and all((a.u == b.u).all() for a, b in zip(here, there))
    assert abs(again.distance - here[0].distance) < 1e-9 and here[0].distance > 0.1
    assert isinstance(error, fpdist.InputError)
"""
SIGNALS = """
import os, subprocess, sys, fpdist

def seen():
    masks = [line for line in open("/proc/self/status") if line.startswith(("SigIgn", "SigCgt"))]
    usual = [int(line.split()[1], 16) % 2**31 for line in masks]
    return usual, sorted(subprocess.check_output(["env", "-0"]).split(bytes(1))), dict(os.environ)

before = seen()
fpdist.solve(fpdist.McKeanVlasov(dim=2), n=64, coarse=False)
assert seen() == before, (seen(), before)
reader, writer = os.pipe()
os.close(reader)
try:
    os.write(writer, b"x")
except BrokenPipeError:
    print("broken pipe", flush=True)
subprocess.run("mpiexec -n 2 echo child".split(), check=True)
"""
COMMUNICATORS = """
import fpdist
from mpi4py import MPI

world = MPI.COMM_WORLD
model = fpdist.McKeanVlasov("-w(1,x) - w(1,y)", dim=2)
options = {"guess": "exp(cos(2*x) + cos(2*y))", "n": 64, "coarse": False}
alone = fpdist.solve(model, comm=MPI.COMM_SELF, **options).distance
makers = (
    lambda: world.Create_cart([1, world.size]),
    lambda: world.Split(world.rank // 2),
    lambda: world.Split(world.rank % 2),
    world.Dup,
)
for make in makers:
    comm = make()
    assert abs(fpdist.solve(model, comm=comm, **options).distance - alone) < 1e-11
    comm.Free()
"""
ONE_RANK_FAILS = """
import fpdist, numpy as np
from mpi4py import MPI

odd = False

def fail():
    if odd:
        raise fpdist.InputError("not here")

class Late(fpdist.Model):
    calls = 0

    def map(self, u):
        Late.calls += 1
        if Late.calls > 12:
            fail()
        return 1 + 0.2 * np.tanh(self.convolve(u))

def wave(x, y):
    fail()
    return 1 + np.cos(2 * x) / 2

plane = fpdist.McKeanVlasov(dim=2)
trapped = fpdist.McKeanVlasov(potential=wave, dim=2)
odd = MPI.COMM_WORLD.rank == 1
split = {"n": 64, "coarse": False}
calls = (
    lambda: fpdist.solve(plane, tol=-1 if odd else 1e-9),
    lambda: fpdist.solve(plane, guess_file="absent" if odd else None),
    lambda: fpdist.solve(plane, wave, **split),
    lambda: fpdist.solve(trapped, **split),
    lambda: fpdist.solve(Late("gaussian(0.3)", dim=2), "2 + cos(2*x)", **split),
    lambda: fpdist.search(Late("gaussian(0.3)"), tries=20),
)
for number, call in enumerate(calls):
    Late.calls = 0
    try:
        call()
    except fpdist.InputError:
        assert MPI.COMM_WORLD.allgather(number) == [number] * 2
    else:
        raise AssertionError(number)
assert fpdist.solve(plane, **split).stable
"""


def succeeds(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_sweep_in_a_pool_after_a_solve(terminal, start):
    succeeds(terminal.python(terminal.write("sweep.py", SWEEP), start, timeout=100))


def test_a_fork_of_one_of_several_ranks_is_refused_by_name(terminal):
    done = terminal.python(terminal.write("sweep.py", SWEEP), "fork", ranks=2, timeout=100)
    assert done.returncode != 0
    assert "is a fork of one of several MPI ranks" in done.stderr


@pytest.mark.parametrize(
    "model",
    [
        McKeanVlasov("-a*w(1)", define={"a": 1.2}, potential="cos(2*x)/9", diffusion="bose"),
        McKeanVlasov("x^2/2", potential="x^4", length=8, domain="box"),
        McKeanVlasov(np.cos, length=2 * np.pi, kappa=-3),
        fpdist.CuckerSmale(sigma=0.3),
        fpdist.Neural("-gaussian(0.2)"),
    ],
    ids=["formulas", "box", "function", "cucker_smale", "neural"],
)
def test_models_and_states_survive_pickling(model):
    state = fpdist.solve(model)
    assert fpdist.solve(pickle.loads(pickle.dumps(model))) == state
    copy = pickle.loads(pickle.dumps(state))
    assert copy == state and (copy.u == state.u).all()
    assert copy.result.states[0] is copy


def test_results_and_errors_survive_pickling(tmp_path, petsc_options):
    result = fpdist.diagram(McKeanVlasov(), "kappa", (2, 3))
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.branches, copy.states, copy.audit) == (
        result.branches,
        result.states,
        result.audit,
    )
    large = fpdist.solve(McKeanVlasov(dim=2, kappa=8), n=600, out=tmp_path / "large")
    assert (
        pickle.loads(pickle.dumps(fpdist.load(tmp_path / "large"))).states[0].u == large.u
    ).all()
    petsc_options(snes_max_it=1)
    with pytest.raises(fpdist.ConvergenceError) as caught:
        fpdist.solve(McKeanVlasov(), "1 + cos(2*x)")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (str(error), error.result.status) == (str(caught.value), "failed")


def test_threads_take_turns():
    kappas = np.linspace(2.7, 5, 48)
    with ThreadPoolExecutor(6) as pool:
        found = pool.map(lambda k: fpdist.solve(McKeanVlasov(kappa=k), n=64).distance, kappas)
    assert list(found) == pytest.approx([kuramoto_distance(k) for k in kappas], abs=1e-9)


def test_signals_and_the_environment_stay_as_they_were(terminal):
    output = succeeds(terminal.python("-c", SIGNALS))
    assert output.split("\n") == ["broken pipe", "child", "child", ""]


def test_communicators_with_a_topology_or_a_number_used_before(terminal):
    succeeds(terminal.python("-c", COMMUNICATORS, ranks=4, timeout=100))


def test_an_error_on_one_rank_can_be_caught_on_all(terminal):
    succeeds(terminal.python("-c", ONE_RANK_FAILS, ranks=2, timeout=100))


def test_a_launcher_of_another_mpi_is_noticed_from_python(terminal):
    script = "import fpdist; fpdist.solve(fpdist.McKeanVlasov())"
    done = terminal.python("-c", script, env={"PMI_SIZE": "4", "PMI_RANK": "0"})
    assert "InputError: the launcher started 4 ranks" in done.stderr


@pytest.mark.slow
def test_a_notebook_shows_tables_and_the_diagram():
    class Marked(fpdist.Model):
        parameters = {"gain": 1.0}

        def map(self, u):
            return np.tanh(-self.gain * self.convolve(u))

        def report(self, u):
            return {"<script>": 1.0}

    result = fpdist.diagram(Marked("-cos(2*x)"), "gain", (0.5, 0.8))
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.feed(page := result._repr_html_())
    assert set(tags) == {"p", "b", "img", "table", "caption", "tr", "th", "td"}
    assert f"{2 / np.pi:.7f}"[:-1] in page and "&lt;script&gt;" in page
    assert "<img" in result.states[0]._repr_html_()
    branches, states = result.table("branches"), result.table("states")
    assert {len(column) for column in branches.values()} == {
        sum(len(branch.points) for branch in result.branches)
    }
    assert states["distance"] == [state.distance for state in result.states]
    assert states["gain"] == [0.8] * len(result.states)
