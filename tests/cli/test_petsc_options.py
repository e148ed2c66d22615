"""Options reach fpdist and PETSc from wherever a PETSc program takes them."""

import pytest
from reference import kuramoto_distance

import fpdist

YAML = """
kernel: -a*w(1)
define: {a: 2}
kappa: 1.75
n: 48
snes:
  monitor:
  max_it: 40
"""


def distance(result):
    return result["states"][0]["distance"]


def test_valid_options_of_petsc_are_never_fatal(terminal):
    line = "-use_gpu_aware_mpi 0 -objects_dump -snes_ksp_ew_version 2 -sub_0_ksp_type cg"
    terminal.result(f"solve {line} -prefix_push snes_ -monitor -prefix_pop")
    assert "SNES Function norm" in terminal.last.stdout
    assert "-sub_0_ksp_type is no option of fpdist, and PETSc never used it" in terminal.last.stderr
    assert "-snes_monitor" not in terminal.last.stderr
    assert "-objects_dump" not in terminal.last.stderr


def test_a_slip_in_an_option_of_petsc_is_a_warning(terminal):
    terminal.result("solve -snes_monitr", ranks=2)
    assert terminal.last.stderr.count("Did you mean -snes_monitor?") == 1


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("x.yaml", "-options_file x.yaml"),
        ("x.txt", "-options_file_yaml x.txt"),
        ("x.txt", "-options_file x.txt:yaml"),
        (None, ""),
    ],
)
def test_yaml(terminal, name, words):
    if name:
        terminal.write(name, YAML)
    result = terminal.result(f"solve {words}", env={} if name else {"PETSC_OPTIONS_YAML": YAML})
    assert distance(result) == pytest.approx(kuramoto_distance(3.5), abs=1e-9)
    assert result["states"][0]["n"] == [48]
    assert "SNES Function norm" in terminal.last.stdout


@pytest.mark.parametrize("text", ["kappa: [3", "just words", "a: &a [*a]", "kappa:"])
def test_bad_yaml(terminal, text):
    assert "x.yaml" in terminal.refusal(f"solve -options_file {terminal.write('x.yaml', text)}")


def test_petscrc_files_act_below_everything_else(terminal):
    (terminal.folder / "home").mkdir()
    terminal.write("home/.petscrc", "-kappa 9\n-n 40\n-kapa 1\n-range 1,2\n-snes_converged_reason")
    terminal.write(".petscrc", '-kernel "-w(1) - w(1)"\n-kappa 2')
    home = {"HOME": str(terminal.folder / "home")}
    assert distance(terminal.result("solve", env=home)) == pytest.approx(kuramoto_distance(4))
    assert "Nonlinear solve converged" in terminal.last.stdout
    result = terminal.result("solve", env=home | {"PETSC_OPTIONS": "-kappa 1.5"})
    assert distance(result) == pytest.approx(kuramoto_distance(3))
    assert result["states"][0]["n"] == [40]
    assert terminal.result("solve -skip_petscrc", env=home)["states"][0]["n"] != [40]
    done = terminal.python("-c", "import fpdist; fpdist.solve(fpdist.McKeanVlasov())", env=home)
    assert done.returncode == 0, done.stderr
    assert "Nonlinear solve converged" in done.stdout


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_monitor_keeps_every_line_in_its_file(terminal, ranks):
    terminal.write("log", "from an earlier run\n")
    terminal.result("solve -n 500 -snes_monitor", ranks=ranks)
    shown = [line for line in terminal.last.stdout.splitlines() if "SNES Function" in line]
    terminal.result("solve -n 500 -snes_monitor :log", ranks=ranks)
    assert len(shown) > 3
    assert (terminal.folder / "log").read_text().splitlines() == shown


@pytest.mark.parametrize("kind", ["jacobi", "ilu", "lu", "gamg"])
def test_a_preconditioner_that_needs_entries(terminal, kind):
    assert "matrix-free" in terminal.refusal(f"solve -guess 1+cos(2*x) -pc_type {kind}")


@pytest.mark.parametrize(
    "options",
    [
        {"snes_type": "ngmres", "npc_snes_type": "newtonls"},
        {"snes_type": "anderson", "npc_snes_type": "newtonls", "npc_ksp_type": "bcgs"},
        {"snes_type": "nrichardson", "npc_snes_type": "newtonls"},
        {"snes_type": "newtonls", "npc_snes_type": "nrichardson"},
    ],
    ids=lambda options: "-".join(options.values()),
)
def test_a_nonlinear_preconditioner(petsc_options, options):
    petsc_options(**options)
    state = fpdist.solve(fpdist.McKeanVlasov(), "exp(2*cos(2*x))")
    assert state.distance == pytest.approx(kuramoto_distance(3), abs=1e-9)
    assert state.residual <= 1e-10
    assert 0 < state.result.counts.krylov < state.result.counts.convolutions


def test_a_tight_linear_tolerance_does_not_fight_rounding(petsc_options):
    def solved():
        model = fpdist.McKeanVlasov("tophat(0.5)", kappa=8, dim=2)
        return fpdist.solve(model, "exp(3cos(2x) + 3cos(2y))", n=200, coarse=False, stability=False)

    usual = solved()
    petsc_options(ksp_rtol=1e-12)
    tight = solved()
    assert tight.distance == pytest.approx(usual.distance, abs=1e-10)
    assert usual.result.counts.krylov < tight.result.counts.krylov < 60
