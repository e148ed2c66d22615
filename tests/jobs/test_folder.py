"""No result is lost: to a failed run, a full disk, or a second run in the same folder."""

import errno
import fcntl
import resource
import signal
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import fpdist
from fpdist import ConvergenceError, InputError, McKeanVlasov
from fpdist.cli.main import main
from fpdist.errors import OutputError
from fpdist.jobs import run as run_module
from fpdist.results import journal, lock
from fpdist.results.folder import Folder
from fpdist.results.profiles import write_profiles


class Stop(BaseException):
    pass


def stop(*arguments):
    raise Stop


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def basins(**options):
    """A quick study that reports its progress."""
    return fpdist.basins(McKeanVlasov(), (0, 2, 3), (0, 1, 2), **options)


@pytest.fixture
def earlier(tmp_path):
    fpdist.solve(McKeanVlasov(), out=tmp_path / "r")
    return tmp_path / "r"


@pytest.fixture
def command(monkeypatch):
    """The command line, in this process."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    return lambda *words: main(list(map(str, words)))


@pytest.mark.parametrize("own_guess", [False, True])
def test_a_failed_run_keeps_the_earlier_result(earlier, petsc_options, own_guess):
    before = contents(earlier)
    guess = {"guess_file": earlier} if own_guess else {"guess": "exp(cos(2*x))"}
    petsc_options(snes_max_it=1)
    with pytest.raises(ConvergenceError, match="earlier result .* is kept") as caught:
        fpdist.solve(McKeanVlasov(kappa=9), **guess, out=earlier, overwrite=True)
    assert caught.value.result.status == "failed"
    assert contents(earlier) == before


def test_a_failure_replaces_a_failure(tmp_path, petsc_options):
    petsc_options(snes_max_it=1)
    for kappa in (8, 9):
        with pytest.raises(ConvergenceError):
            fpdist.solve(McKeanVlasov(kappa=kappa), "exp(cos(2*x))", out=tmp_path, overwrite=True)
    assert fpdist.load(tmp_path).options.kappa == 9
    assert list(contents(tmp_path)) == ["result.json"]


def test_an_interrupted_replacement_is_resumed(earlier, monkeypatch, command):
    monkeypatch.setattr(run_module, "_FLUSH", 0)
    before = contents(earlier)
    with pytest.raises(Stop):
        basins(out=earlier, overwrite=True, progress=stop)
    assert contents(earlier) == before | {"replacement.partial": False}
    assert command("basins", "-out", earlier, "-resume", "-plot", 0) == 0
    assert fpdist.load(earlier).basins == basins().basins
    assert sorted(contents(earlier)) == ["basins.csv", "result.json", "states.h5"]


@pytest.mark.parametrize("own_guess", [False, True])
def test_a_state_takes_the_place_unless_resuming_needs_the_guess(earlier, monkeypatch, own_guess):
    model, options = McKeanVlasov(kappa=4), {"guess_file": earlier} if own_guess else {}
    with monkeypatch.context() as patch, pytest.raises(Stop):
        patch.setattr(run_module, "_WORTH_KEEPING", 0)
        patch.setattr(sys.modules[fpdist.solve.__module__], "stability_entries", stop)
        fpdist.solve(model, **options, out=earlier, overwrite=True)
    assert fpdist.load(earlier).states[0].parameters.kappa == (3 if own_guess else 4)
    fpdist.solve(model, **options, out=earlier, resume=True)
    [state] = fpdist.load(earlier).states
    assert state.stable and state.distance == pytest.approx(fpdist.solve(model).distance)
    assert sorted(contents(earlier)) == ["result.json", "states.h5"]


def test_a_replacement_that_stopped_at_the_last_moment_is_put_in_place(earlier, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Stop):
        patch.setattr(Folder, "put_in_place", stop)
        fpdist.solve(McKeanVlasov(kappa=4), out=earlier, overwrite=True)
    state = fpdist.solve(McKeanVlasov(kappa=4), out=earlier, resume=True)
    assert state.parameters.kappa == 4 and fpdist.load(earlier).states == [state]


def test_resuming_makes_lost_arrays_again(earlier):
    u = fpdist.load(earlier).states[0].u
    (earlier / "states.h5").unlink()
    with pytest.warns(fpdist.FpdistWarning, match="states.h5 was missing"):
        fpdist.solve(McKeanVlasov(), out=earlier, resume=True)
    np.testing.assert_array_equal(fpdist.load(earlier).states[0].u, u)


def test_arrays_that_were_never_saved_are_not_missed(tmp_path):
    fpdist.solve(McKeanVlasov(), out=tmp_path, save=False)
    before = contents(tmp_path)
    fpdist.solve(McKeanVlasov(), out=tmp_path, resume=True)
    assert contents(tmp_path) == before


@contextmanager
def files_up_to(size):
    """A limit on file sizes fails a write as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture(scope="module")
def diagram():
    return fpdist.diagram(McKeanVlasov(), "kappa", (2, 3), tries=1, save=False)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("size", [0, 500, 3000, 6000, 9000])
def test_a_full_disk_keeps_the_earlier_result(earlier, diagram, size, capsys):
    before = contents(earlier)
    with pytest.raises(OutputError, match="Free some space"), files_up_to(size):
        diagram.save(earlier, overwrite=True)
    assert contents(earlier).items() >= before.items()
    assert not capsys.readouterr().err


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ["profiles.h5", "000000.npz"])
def test_a_full_disk_is_one_error_in_any_file(tmp_path, diagram, name):
    with pytest.raises(OutputError, match=name), files_up_to(3000):
        if name == "profiles.h5":
            write_profiles(diagram.profiles, tmp_path / name)
        else:
            journal.append(tmp_path, {"task": np.ones(10**4)})
    assert not contents(tmp_path)


def without_flock(*arguments):
    raise OSError(errno.ENOSYS, "no flock here")


@pytest.mark.parametrize("flock", [fcntl.flock, without_flock])
@pytest.mark.parametrize("how", [{}, {"overwrite": True}, {"resume": True}])
def test_a_second_run_is_told_that_the_folder_is_busy(tmp_path, monkeypatch, flock, how):
    monkeypatch.setattr(fcntl, "flock", flock)
    refused = []

    def second_run(text):
        with pytest.raises(InputError, match="another run of fpdist is writing") as caught:
            basins(out=tmp_path / "r", **how)
        refused.append(caught)

    first = basins(out=tmp_path / "r", progress=second_run)
    assert refused and fpdist.load(tmp_path / "r").basins == first.basins
    assert lock.LOCK not in contents(tmp_path / "r")


def test_without_locks_across_nodes_only_one_run_saves(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", without_flock)

    def second_run(text):
        monkeypatch.setattr(lock.socket, "gethostname", lambda: "another-node")
        fpdist.solve(McKeanVlasov(), out=tmp_path, overwrite=True)

    with pytest.raises(OutputError, match="has taken over"):
        basins(out=tmp_path, progress=second_run)
    assert fpdist.load(tmp_path).command == "solve"


@pytest.mark.parametrize("flock", [fcntl.flock, without_flock])
def test_the_lock_of_a_dead_run_stops_nobody(earlier, monkeypatch, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    (earlier / lock.LOCK).write_text(f"{lock.socket.gethostname()} {2**30} 0")
    assert fpdist.solve(McKeanVlasov(), out=earlier, resume=True).stable


def test_the_command_line_holds_the_folder_while_it_draws(tmp_path, monkeypatch, command, capsys):
    from fpdist.pictures import pictures

    statuses = []

    def second_run(result, format):
        statuses.append(command("solve", "-out", tmp_path, "-overwrite", "-plot", 0))

    monkeypatch.setattr(pictures, "draw_all", second_run)
    assert (command("solve", "-out", tmp_path), statuses) == (0, [2])
    assert capsys.readouterr().out.count("Saved") == 1
