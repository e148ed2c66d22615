"""The package works outside the checkout, and the set-up script says what it needs."""

import shutil
import subprocess

import pytest
from support import ENVIRONMENT, ROOT, strict_json

PIP = ("-m", "pip", "--disable-pip-version-check")


@pytest.fixture
def checkout(tmp_path):
    """A repository of the working tree, so that building leaves nothing in the real one."""
    copy = tmp_path / "checkout"
    shutil.copytree(ROOT / "fpdist", copy / "fpdist", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "run", copy / "run")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_does_the_main_job(terminal, checkout, source):
    if source == "wheel":
        built = terminal.python(*PIP, "wheel", "--no-deps", "-w", "dist", checkout)
        assert built.returncode == 0, built.stderr
        [package] = (terminal.folder / "dist").glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "test"]):
            subprocess.run(["git", *words], cwd=checkout, check=True, capture_output=True)
        package = f"git+{checkout.as_uri()}"
    installed = terminal.python(*PIP, "install", "--no-deps", "--target", "site", package)
    assert installed.returncode == 0, installed.stderr
    shutil.rmtree(checkout)
    site = {"PYTHONPATH": str(terminal.folder / "site")}
    where = terminal.python("-c", "import fpdist; print(fpdist.__file__)", env=site).stdout
    assert where.startswith(site["PYTHONPATH"])
    done = terminal.python("site/bin/fpdist", "solve", "-dim", "2", "-out", "r", ranks=2, env=site)
    assert done.returncode == 0, done.stderr
    [state] = strict_json(terminal.folder / "r/result.json")["states"]
    assert state["stable"]
    assert (terminal.folder / "r/state.png").exists()


def test_without_apt_or_mpi_setup_says_what_to_install(checkout, tmp_path):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in ("bash", "cat", "cksum", "dirname", "grep"):
        (tools / name).symlink_to(shutil.which(name))
    env = ENVIRONMENT | {"PATH": str(tools), "FPDIST_VENV": str(tmp_path / "venv")}
    done = subprocess.run([checkout / "run/setup"], env=env, capture_output=True, text=True)
    assert done.returncode == 1
    assert "brew install" in done.stderr
    assert not (tmp_path / "venv").exists()
