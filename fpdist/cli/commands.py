"""From parsed options to a call of the study."""

import importlib
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from fpdist.cli import report, unknown
from fpdist.cli.arguments import Arguments, reclaimed
from fpdist.cli.options import FLAG, PROBLEM, options_of
from fpdist.errors import ConvergenceError, InputError
from fpdist.jobs.result import Result, State
from fpdist.models.catalogue import model_named
from fpdist.models.neural import Neural
from fpdist.parallel import environment, mpi
from fpdist.parallel.team import on_root
from fpdist.reading.formula import split_list
from fpdist.reading.own_names import gives_way
from fpdist.results.folder import Destination, Fresh, latest_run, require_format
from fpdist.results.records import Record
from fpdist.results.store import read_summary
from fpdist.solvers import start


def execute(arguments: Arguments, progress: Callable[[str], None]) -> int:
    """Run the command, print what it found, and give the exit status."""
    report.warnings(arguments.notes)
    given: dict[str, Any] = dict(arguments.ours)
    format, draws = require_format(given.pop("format", "png")), given.pop("plot", True)
    if arguments.command == "plot":
        _plot(arguments, format)
        return 0
    if "out" in given:
        destination = Destination(given["out"])
    elif given.get("resume"):
        raise InputError("-resume needs -out FOLDER: the folder of the run to finish.")
    else:
        destination = Fresh(arguments.command)
    with closing(destination):  # no other run gets in before the pictures are drawn
        result, unused = _study(arguments, given | {"out": destination}, progress)
        report.result(result)
        report.warnings(unused)
        if draws and result.folder:
            _pictures().draw_all(result, format)
        on_root(result.comm, destination.require)
        report.folder(result)
    return int(result.status != "ok")


def _plot(arguments: Arguments, format: str) -> None:
    """Draw a result folder again, and print the paths of the pictures."""
    unknown.refuse_slips(arguments, ())
    if stray := [name for name in arguments.others if name not in arguments.from_petscrc]:
        report.warnings([f"plot solves nothing, and ignores -{', -'.join(stray)}."])
    comm = mpi.world() if environment.is_launched() else mpi.SELF
    folder, ordinate = arguments.words[0], arguments.ours.get("ordinate")
    report.files(on_root(comm, lambda: _pictures().plot(folder, format, ordinate=ordinate)))


def _pictures() -> Any:
    """The module that draws, imported only when it is needed."""
    from fpdist.pictures import pictures  # loads matplotlib, which is slow

    return pictures


def _study(
    arguments: Arguments, given: dict[str, Any], progress: Callable[[str], None]
) -> tuple[Result, list[str]]:
    """The result, and warnings about options that had no effect."""
    others = dict(arguments.others)
    if given.get("resume"):
        _inherit(arguments.command, given["out"].path, given, others)
    model_type = model_named(given.pop("model", "mckean_vlasov"))
    by_lower = {name.lower(): name for name in model_type.parameters}
    ours = reclaimed(arguments.command, others, by_lower)
    given |= ours
    taken = {*by_lower, *ours}
    unknown.refuse_slips(arguments, taken)
    handed = {name: value for name, value in arguments.others.items() if name not in taken}
    start.petsc(handed)
    problem = {option.name: given.pop(option.name) for option in PROBLEM if option.name in given}
    problem |= {by_lower[name]: value or "" for name, value in others.items() if name in by_lower}
    of_guess = "guess_file" in given and "kernel_file" not in problem
    if of_guess and "columns" in problem and "columns" not in by_lower:
        given["columns"] = problem.pop("columns")
    sizes = split_list(given.get("n", ""))
    if issubclass(model_type, Neural) and len(sizes) == 2 and problem.get("dim", "1") == "1":
        given["n"], problem["ny"] = sizes  # the density has two axes
    name = arguments.command
    study = getattr(importlib.import_module(f"fpdist.studies.{name}"), name)
    try:
        found = study(model_type(**problem), progress=progress, **given)
    except ConvergenceError:
        report.warnings(unknown.unused(handed, name))
        raise
    result = found.result if isinstance(found, State) else found
    return result, unknown.unused(handed, name)


def _inherit(command: str, folder: Path, given: dict[str, Any], others: dict[str, Any]) -> None:
    """With -resume, the options that are left out are those of the interrupted run."""

    def summary() -> Record | None:
        earlier = latest_run(folder)
        return read_summary(earlier) if earlier else None

    saved = on_root(mpi.world(), summary)
    if saved is None or saved.command != command:
        return
    if ".py:" in saved.options.model and "model" not in given:
        raise InputError(
            f"resuming would run the code of {saved.options.model}, and a result file alone "
            "never makes fpdist run code. Give that -model again."
        )
    known = options_of(command)
    for name in saved.view.problem:
        value = saved.options[name]
        if name not in known or gives_way(name, command):
            others.setdefault(name.lower(), str(value))
        elif known[name].value == FLAG:
            given.setdefault(name, bool(value))
        else:
            given.setdefault(name, str(value))
