"""The command, and its options from .petscrc, PETSC_OPTIONS, files and the command line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fpdist.cli.options import ALL, COMMANDS, FLAG, options_of
from fpdist.errors import InputError, nearest
from fpdist.reading.options import Layer, Reader, Standing, over

_YES, _NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")
# Giving one of these replaces the others from a source of lower precedence.
_ALTERNATIVES = (("kernel", "kernel_symbol", "kernel_file"), ("guess", "guess_file"))


@dataclass
class Arguments:
    command: str
    ours: dict[str, str | bool] = field(default_factory=dict)
    others: Layer = field(default_factory=dict)  # PETSc's, a user model's, or mistakes
    words: list[str] = field(default_factory=list)  # the folder of plot
    notes: list[str] = field(default_factory=list)
    standing: set[str] = field(default_factory=set)  # the names that only a .petscrc gives


def parse(argv: Sequence[str], environment: Mapping[str, str]) -> Arguments:
    command, *tokens = argv
    if command not in COMMANDS:
        raise InputError(
            f"{command!r} is no command.{nearest(command, COMMANDS)} "
            f"The first word is one of: {', '.join(COMMANDS)}."
        )
    arguments = Arguments(command)
    reader = Reader({name: None if o.value == FLAG else o.value for name, o in ALL.items()})
    typed = reader.words(tokens, "", arguments.words)
    layers = [*reader.ambient(environment, not any("skip_petscrc" in t for t in typed)), *typed]
    if len(arguments.words) != (command == "plot"):
        raise InputError(
            "plot needs one result folder: fpdist plot FOLDER."
            if command == "plot"
            else f"{arguments.words[0]!r} belongs to no option. Put a formula with spaces in "
            "quotes, and write lists with commas and no spaces."
        )
    merged: Layer = {}
    for layer in layers:
        for group in _ALTERNATIVES:
            if any(name in layer for name in group):
                merged = {name: value for name, value in merged.items() if name not in group}
        merged = over(merged, layer)
        arguments.standing = (
            arguments.standing.union(layer)
            if isinstance(layer, Standing)
            else arguments.standing.difference(layer)
        )
    known = options_of(command)
    for name, value in merged.items():
        if (
            name == "wrap"
            and ".py:" in (merged.get("model") or "")
            and not (value or "a").isalpha()
        ):
            arguments.ours[name] = str(value)  # it may be a parameter of that model
        elif name in known:
            arguments.ours[name] = _truth(name, value) if known[name].value == FLAG else str(value)
        elif name not in ALL or ".py:" in (merged.get("model") or ""):
            arguments.others[name] = value
        elif name in layers[-1]:
            raise foreign(name, command)
        elif name not in arguments.standing:  # one file may describe a problem for several commands
            arguments.notes.append(f"-{name} is no option of {command}, and is ignored.")
    return arguments


def foreign(name: str, command: str) -> InputError:
    users = [other for other in COMMANDS if name in options_of(other)]
    return InputError(f"-{name} is no option of {command}, but of {', '.join(users)}.")


def _truth(name: str, value: str | None) -> bool:
    if value is not None and value.lower() not in _YES + _NO:
        raise InputError(f"-{name} takes 0 or 1, not {value!r}.")
    return value is None or value.lower() in _YES
