"""Options from PETSC_OPTIONS, options files and the command line, in rising precedence.

They are read here and not by PETSc, whose parser takes a value such as -w(1) for an option's
name and cuts values at a space. What is PETSc's own is then handed to it.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field

from fpdist.cli.options import ALL, COMMANDS, FLAG, options_of
from fpdist.errors import InputError, nearest
from fpdist.reading.formula import split_list
from fpdist.reading.text import read_lines

_KEY = re.compile(r"--?([A-Za-z][\w-]*)(?:=(.*))?", re.DOTALL)
_YES, _NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")
# Giving one of these replaces the others from a source of lower precedence.
_ALTERNATIVES = (("kernel", "kernel_symbol", "kernel_file"), ("guess", "guess_file"))
_AS_TYPED = str.maketrans("“”„‘’\xa0", '"""\'\' ')
_FILE_BYTES, _FILE_DEPTH = 4 << 20, 8

Layer = dict[str, str | None]


@dataclass
class Arguments:
    command: str
    ours: dict[str, str | bool] = field(default_factory=dict)
    others: Layer = field(default_factory=dict)  # PETSc's, a user model's, or mistakes
    words: list[str] = field(default_factory=list)  # the folder of plot
    notes: list[str] = field(default_factory=list)


def _key(token: str) -> tuple[str, str | None] | None:
    """The name and any attached value, if the token is an option."""
    match = _KEY.fullmatch(re.sub(r"^[–—−](?=[a-z])", "-", token))
    return (match[1].lower().replace("-", "_"), match[2]) if match else None


def _is_name(token: str) -> bool:
    """Whether a token is surely an option, and no formula such as -x or -pi."""
    key = _key(token)
    return key is not None and (key[0] in ALL or "_" in key[0]) and key[0] not in ("k", "b")


def _read(tokens: Sequence[str], where: str, words: list[str] | None, depth: int) -> list[Layer]:
    """The options in `tokens`, after those of the files that they name.

    Without `words` to take stray tokens, as in a file, those continue the value before them.
    """
    layers: list[Layer] = []
    own: Layer = {}
    rest = list(tokens)
    while rest:
        token = rest.pop(0)
        if (key := _key(token)) is None:
            if words is None:
                raise InputError(f"{where}{token!r} is no option. Options start with a minus.")
            words.append(token)
            continue
        name, value = key
        option = ALL.get(name)
        if option is None or option.value == FLAG:
            if value is None and rest and _key(rest[0]) is None:
                value = rest.pop(0)
        elif value is None:
            if not rest or _is_name(rest[0]):
                raise InputError(f"{where}-{name} needs a value: -{name} {option.value}.")
            value = rest.pop(0)
            while words is None and rest and (_key(rest[0]) is None or rest[0] in ("-x", "-r")):
                value += " " + rest.pop(0)
        if name == "options_file":
            layers += _file(str(value), depth + 1)
        else:
            own = _over(own, {name: value})
    return [*layers, own]


def _tokens(line: str, where: str) -> list[str]:
    lexer = shlex.shlex(line.translate(_AS_TYPED), posix=True)
    lexer.whitespace_split, lexer.escape = True, ""
    try:
        return list(lexer)
    except ValueError:
        raise InputError(f"{where}a quotation mark is never closed.") from None


def _file(path: str, depth: int) -> list[Layer]:
    if depth > _FILE_DEPTH:
        raise InputError(f"{path}: options files include one another without end.")
    layers = []
    for number, line in enumerate(read_lines(path, _FILE_BYTES), 1):
        if not line.lstrip().startswith(("%", "!")):
            where = f"{path}, line {number}: "
            layers += _read(_tokens(line, where), where, None, depth)
    merged: Layer = {}
    for layer in layers:
        merged = _over(merged, layer)
    return [merged]


def _over(lower: Layer, higher: Layer) -> Layer:
    """The higher layer wins; within -define, name by name."""
    merged = lower | higher
    if "define" in lower and "define" in higher:
        pairs = split_list(f"{lower['define']},{higher['define']}")
        by_name = {pair.partition("=")[0].strip(): pair for pair in pairs}
        merged["define"] = ",".join(by_name.values())
    return merged


def parse(argv: Sequence[str], environment: str) -> Arguments:
    command, *tokens = argv
    if command not in COMMANDS:
        raise InputError(
            f"{command!r} is no command.{nearest(command, COMMANDS)} "
            f"The first word is one of: {', '.join(COMMANDS)}."
        )
    arguments = Arguments(command)
    layers = _read(_tokens(environment, "PETSC_OPTIONS: "), "PETSC_OPTIONS: ", None, 0)
    layers += _read(tokens, "", arguments.words, 0)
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
        merged = _over(merged, layer)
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
        else:  # one file may describe a problem for several commands
            arguments.notes.append(f"-{name} is no option of {command}, and is ignored.")
    return arguments


def foreign(name: str, command: str) -> InputError:
    users = [other for other in COMMANDS if name in options_of(other)]
    return InputError(f"-{name} is no option of {command}, but of {', '.join(users)}.")


def _truth(name: str, value: str | None) -> bool:
    if value is not None and value.lower() not in _YES + _NO:
        raise InputError(f"-{name} takes 0 or 1, not {value!r}.")
    return value is None or value.lower() in _YES
