"""From parsed options to a call of the study."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fpdist.cli import launch, report
from fpdist.cli.arguments import Arguments, foreign
from fpdist.cli.options import ALL, FLAG, PROBLEM, options_of
from fpdist.errors import InputError, nearest
from fpdist.jobs.result import Result, State
from fpdist.models.catalogue import model_named
from fpdist.models.neural import Neural
from fpdist.parallel.team import WORLD, on_root
from fpdist.reading.formula import split_list
from fpdist.results.folder import PICTURE_FORMATS, Fresh
from fpdist.results.store import SUMMARY, read_summary

_COMMON_PETSC = ("snes_monitor", "snes_view", "snes_mf", "snes_type", "ksp_type", "log_view")


def execute(arguments: Arguments, progress: Callable[[str], None]) -> int:
    """Run the command, print what it found, and give the exit status."""
    given: dict[str, Any] = dict(arguments.ours)
    format, draws = given.pop("format", "png").lower(), given.pop("plot", True)
    if format not in PICTURE_FORMATS:
        raise InputError(f"format must be one of {', '.join(PICTURE_FORMATS)}, not {format!r}.")
    if arguments.command == "plot":
        _refuse_unknown(arguments, {})
        report.files(on_root(WORLD, lambda: _pictures().plot(arguments.words[0], format)))
        return 0
    result = _study(arguments, given, progress)
    report.result(result)
    if draws:
        _pictures().draw_all(result, format)
    report.folder(result)
    return int(result.status != "ok")


def _pictures() -> Any:
    from fpdist.pictures import pictures  # loads matplotlib, which is slow

    return pictures


def _study(arguments: Arguments, given: dict[str, Any], progress: Callable[[str], None]) -> Result:
    others = dict(arguments.others)
    if not given.get("resume"):
        given.setdefault("out", Fresh(arguments.command))
    elif "out" in given:
        _inherit(arguments.command, Path(given["out"]), given, others)
    model_type = model_named(given.pop("model", "mckean_vlasov"))
    by_lower = {name.lower(): name for name in model_type.parameters}
    _refuse_unknown(arguments, by_lower)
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
    found = study(model_type(**problem), progress=progress, **given)
    return found.result if isinstance(found, State) else found


def _inherit(command: str, folder: Path, given: dict[str, Any], others: dict[str, Any]) -> None:
    """With -resume, the options that are left out are those of the interrupted run."""
    saved = on_root(WORLD, lambda: read_summary(folder) if (folder / SUMMARY).exists() else None)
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
        if name not in known:
            others.setdefault(name.lower(), str(value))
        elif known[name].value == FLAG:
            given.setdefault(name, bool(value))
        else:
            given.setdefault(name, str(value))


def _refuse_unknown(arguments: Arguments, parameters: dict[str, str]) -> None:
    ours = [*options_of(arguments.command), *parameters]
    for name in arguments.others:
        if name in ALL and name not in parameters:
            raise foreign(name, arguments.command)
        if name not in parameters and not launch.is_petsc(name):
            hint = nearest(name, [*ours, *_COMMON_PETSC], "-") or " See -help."
            raise InputError(f"there is no option -{name}.{hint}")
    names = [name for name in arguments.others if name not in parameters]
    if arguments.command != "plot" and (unknown := launch.unknown_to_petsc(names)):
        name, known = unknown
        raise InputError(f"there is no option -{name}.{nearest(name, [*ours, *known], '-')}")
