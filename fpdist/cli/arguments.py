"""The command, and its options from .petscrc, PETSC_OPTIONS, files and the command line."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from fpdist.cli.options import ALL, COMMANDS, FLAG, Option, options_of
from fpdist.errors import InputError, nearest
from fpdist.reading.options import Layer, PetscrcLayer, Reader, over
from fpdist.reading.own_names import gives_way

_YES, _NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")
# Giving one of these replaces the others from a source of lower precedence.
_ALTERNATIVES = (
    ("kernel", "kernel_symbol", "kernel_file"),
    ("guess", "guess_file"),
    ("coupling", "coupling_file"),
)
_TYPE = re.compile(r"(npc_)?(snes|ksp|pc|eps|st|bv|tao|ts)_(\w+_)?type")


@dataclass
class Arguments:
    """A command line and the options around it, sorted by whose they are."""

    command: str
    ours: dict[str, str | bool] = field(default_factory=dict)
    others: Layer = field(default_factory=dict)  # PETSc's, a user model's, or mistakes
    words: list[str] = field(default_factory=list)  # the folder of plot
    notes: list[str] = field(default_factory=list)
    from_petscrc: set[str] = field(default_factory=set)  # the names that only a .petscrc gives


def parse(argv: Sequence[str], environment: Mapping[str, str]) -> Arguments:
    """The arguments of a run, from the words after the program's name and the variables."""
    command, *tokens = argv
    if command not in COMMANDS:
        raise InputError(
            f"{command!r} is no command.{nearest(command, COMMANDS)} "
            f"The first word is one of: {', '.join(COMMANDS)}."
        )
    arguments = Arguments(command)
    reader = Reader({name: None if o.value == FLAG else o.value for name, o in ALL.items()})
    typed = reader.words(tokens, "", arguments.words)
    layers = [*reader.ambient(environment, typed), *typed]
    if command == "plot" and len(arguments.words) != 1:
        raise InputError("plot needs one result folder: fpdist plot FOLDER.")
    if command != "plot" and arguments.words:
        raise InputError(
            f"{arguments.words[0]!r} belongs to no option. Put a formula with spaces in "
            "quotes, and write lists with commas and no spaces."
        )
    for layer in layers:
        if isinstance(layer, PetscrcLayer):
            arguments.from_petscrc.update(layer)
        else:
            arguments.from_petscrc.difference_update(layer)
    _sort(_by_precedence(layers), layers[-1], arguments)
    return arguments


def _by_precedence(layers: Sequence[Layer]) -> Layer:
    """The options that hold, from layers in rising precedence."""
    options: Layer = {}
    for layer in layers:
        for group in _ALTERNATIVES:
            if any(name in layer for name in group):
                options = {name: value for name, value in options.items() if name not in group}
        options = over(options, layer)
    return options


def _sort(options: Layer, typed: Layer, arguments: Arguments) -> None:
    """Put each option among ours or the others; `typed` are those of the command line itself."""
    command = arguments.command
    known = options_of(command)
    own_model = ".py:" in (options.get("model") or "")
    for name, value in options.items():
        if name == "wrap" and own_model and value and not value.isalpha():
            arguments.ours[name] = value  # it may be a parameter of that model
        elif name in known and gives_way(name, command):
            arguments.others[name] = value  # until the model is known: see `reclaimed`
        elif name in known:
            arguments.ours[name] = _read(known[name], value)
        elif name not in ALL or own_model:
            # PETSc's names of types are in lower case.
            arguments.others[name] = value.lower() if value and _TYPE.fullmatch(name) else value
        elif name in typed:
            raise foreign(name, command)
        elif name not in arguments.from_petscrc:  # one file may serve several commands
            arguments.notes.append(f"-{name} is no option of {command}, and is ignored.")


def reclaimed(command: str, others: Layer, parameters: Collection[str]) -> dict[str, str | bool]:
    """The options among `others` that are ours after all: no model's parameter has their name."""
    known = options_of(command)
    return {
        name: _read(known[name], value)
        for name, value in others.items()
        if name in known and name not in parameters
    }


def _read(option: Option, value: str | None) -> str | bool:
    """The value of one of our options."""
    return _truth(option.name, value) if option.value == FLAG else option.spelled(str(value))


def foreign(name: str, command: str) -> InputError:
    """The error to raise for an option that belongs to other commands."""
    users = [other for other in COMMANDS if name in options_of(other)]
    return InputError(f"-{name} is no option of {command}, but of {', '.join(users)}.")


def _truth(name: str, value: str | None) -> bool:
    """What a flag says. Without a value it is on."""
    if value is not None and value.lower() not in _YES + _NO:
        raise InputError(f"-{name} takes 0 or 1, not {value!r}.")
    return value is None or value.lower() in _YES
