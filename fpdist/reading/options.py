"""Options as PETSc programs take them: from words, options files, YAML and .petscrc.

PETSc's own parser takes a value such as -w(1) for an option's name, and cuts values at a space.
"""

import functools
import itertools
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fpdist.errors import InputError
from fpdist.reading.formula import split_list
from fpdist.reading.own_names import GIVING_WAY
from fpdist.reading.text import read_lines

Layer = dict[str, str | None]

_KEY = re.compile(r"--?([A-Za-z][\w-]*)(?:=(.*))?", re.DOTALL)
# What word processors and web pages put in the place of spaces and quotes.
_WIDE_SPACES = "\xa0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_PLAIN_SPACES = str.maketrans(_WIDE_SPACES, " " * len(_WIDE_SPACES), "\u200b\u2060")
_PLAIN_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_CURLY_QUOTED = re.compile(r"[“„‘](.*)[”“’]", re.DOTALL)
# These say where options are, and so take no prefix.
_INCLUDES = ("options_file", "options_file_yaml", "options_string_yaml")
_FILE_BYTES, _FILE_DEPTH, _MOST_ENTRIES = 4 << 20, 8, 100_000


class PetscrcLayer(Layer):
    """The options of a .petscrc, which other programs read too."""


def _key(token: str) -> tuple[str, str | None] | None:
    """The name and any attached value, if the token is an option."""
    match = _KEY.fullmatch(re.sub(r"^[–—−](?=[a-z])", "-", token))
    return (match[1].lower().replace("-", "_"), match[2]) if match else None


def over(lower: Layer, higher: Layer) -> Layer:
    """Two layers as one. The higher wins; within -define, name by name."""
    both = lower | higher
    if "define" in lower and "define" in higher:
        pairs = split_list(f"{lower['define']},{higher['define']}")
        by_name = {pair.partition("=")[0].strip(): pair for pair in pairs}
        both["define"] = ",".join(by_name.values())
    return both


def merged(layers: Sequence[Layer]) -> Layer:
    """All the layers as one; later ones win."""
    return functools.reduce(over, layers, {})


class Reader:
    """Turns words and files into layers of options.

    `known` maps the program's options to how a value is shown, or to None for a flag.
    """

    def __init__(self, known: Mapping[str, str | None]) -> None:
        self.known = known
        self._prefixes: list[str] = []
        self._depth = 0

    def ambient(self, environment: Mapping[str, str], typed: Sequence[Layer] = ()) -> list[Layer]:
        """The three .petscrc files and the two variables, in rising precedence.

        -skip_petscrc leaves the files out, in a variable or among the options that were `typed`.
        """
        where = "PETSC_OPTIONS: "
        layers = self.words(_tokens(environment.get("PETSC_OPTIONS", ""), where), where)
        if text := environment.get("PETSC_OPTIONS_YAML"):
            layers.append(self._yaml(text, "PETSC_OPTIONS_YAML"))
        if any("skip_petscrc" in layer for layer in (*layers, *typed)):
            return layers
        paths = [Path(environment.get("HOME", "."), ".petscrc"), Path(".petscrc"), Path("petscrc")]
        files = [PetscrcLayer(self._file(str(path))) for path in paths if path.is_file()]
        return [*files, *layers]

    def words(
        self, tokens: Sequence[str], where: str, stray: list[str] | None = None
    ) -> list[Layer]:
        """The options in `tokens`, after those of the files that they name.

        Without a list to take `stray` tokens, as in a file, those continue the value before them.
        """
        layers: list[Layer] = []
        own: Layer = {}
        rest = list(tokens)
        while rest:
            token = rest.pop(0)
            if (key := _key(token)) is None:
                if stray is None:
                    raise InputError(f"{where}{token!r} is no option. Options start with a minus.")
                stray.append(token)
            elif key[0] == "prefix_pop":
                del self._prefixes[-1:]
            else:
                name, value = key
                if name not in ("prefix_push", *_INCLUDES):
                    name = "".join(self._prefixes) + name
                if value is None:
                    value = self._take_value(name, rest, where)
                    if stray is None and value is not None:
                        value += self._take_continuation(name, rest)
                own = over(own, self._entry(name, value, layers))
        return [*layers, own]

    def _take_value(self, name: str, rest: list[str], where: str) -> str | None:
        """The next token, which is taken from `rest`, if it is that option's value."""
        if shown := self.known.get(name):
            if not rest or self._is_name(rest[0]):
                raise InputError(f"{where}-{name} needs a value: -{name} {shown}.")
        elif not rest or _key(rest[0]):
            return None
        return rest.pop(0)

    def _take_continuation(self, name: str, rest: list[str]) -> str:
        """The further words of a value that has spaces and no quotes, taken from `rest`."""
        is_flag = name in self.known and not self.known[name]
        text = ""
        while not is_flag and rest and (_key(rest[0]) is None or rest[0] in ("-x", "-r")):
            text += " " + rest.pop(0)
        return text

    def _is_name(self, token: str) -> bool:
        """Whether a token is surely an option, and no formula such as -x or -pi."""
        key = _key(token)
        if key is None or key[0] in ("k", "b", *GIVING_WAY):
            return False
        return key[0] in self.known or "_" in key[0]

    def _entry(self, name: str, value: str | None, layers: list[Layer]) -> Layer:
        """The option itself; or nothing, if it only says where more are."""
        if name not in ("prefix_push", *_INCLUDES):
            return {name: value}
        if value is None:
            raise InputError(f"-{name} needs a value.")
        if name == "prefix_push":
            self._prefixes.append(value.lower())
        elif name == "options_string_yaml":
            layers.append(self._yaml(value, f"-{name}"))
        else:
            layers.append(self._file(f"{value}:yaml" if name.endswith("yaml") else value))
        return {}

    def _file(self, path: str) -> Layer:
        """The options in a file. A path may end in :yaml to say that it is YAML."""
        if self._depth >= _FILE_DEPTH:
            raise InputError(f"{path}: options files include one another without end.")
        is_yaml = path.lower().endswith((".yaml", ".yml", ".json", ":yaml"))
        path = re.sub(r"(?i):yaml$", "", path)
        lines = read_lines(path, _FILE_BYTES)
        self._depth += 1
        if is_yaml or lines[0].startswith(("%YAML", "---")):
            layer = self._yaml("\n".join(lines), path)
        else:
            layer = self._lines(lines, path)
        self._depth -= 1
        return layer

    def _lines(self, lines: list[str], path: str) -> Layer:
        """The options in the lines of a plain options file."""
        layers = []
        for number, line in enumerate(lines, 1):
            if not line.lstrip().startswith(("%", "!", "```")):
                where = f"{path}, line {number}: "
                layers += self.words(_tokens(line, where), where)
        return merged(layers)

    def _yaml(self, text: str, where: str) -> Layer:
        """The options in a YAML text."""
        try:
            import yaml
        except ImportError:
            raise InputError(
                f"{where}: YAML needs PyYAML. Install it: pip install pyyaml."
            ) from None
        layers: list[Layer] = []
        own: Layer = {}
        try:  # this loader makes nothing but texts, lists and mappings
            documents = list(yaml.load_all(_plain_yaml(text), yaml.BaseLoader))
            entries = list(itertools.islice(_flattened(documents, ""), _MOST_ENTRIES))
        except (yaml.YAMLError, RecursionError, ValueError) as error:
            raise InputError(
                f"{where} is no YAML of options: {' '.join(str(error).split())}"
            ) from None
        if len(entries) == _MOST_ENTRIES:
            raise InputError(f"{where} holds more than {_MOST_ENTRIES} options.")
        for name, value in entries:
            if value is None and self.known.get(name):
                raise InputError(f"{where}: {name} needs a value: {name}: {self.known[name]}.")
            if name:
                own = over(own, self._entry(name, value, layers))
        return merged([*layers, own])


def _tokens(line: str, where: str) -> list[str]:
    """The words of a line, as a shell would split them."""
    lexer = shlex.shlex(line.translate(_PLAIN_SPACES | _PLAIN_QUOTES), posix=True)
    lexer.whitespace_split, lexer.escape = True, ""
    try:
        return list(lexer)
    except ValueError:
        raise InputError(f"{where}a quotation mark is never closed.") from None


def _plain_yaml(text: str) -> str:
    """The text with plain spaces, which alone YAML takes as such, and without a pasted fence."""
    lines = text.translate(_PLAIN_SPACES).expandtabs().split("\n")
    return "\n".join("" if line.startswith("```") else line for line in lines)


def _flattened(node: Any, name: str) -> Iterator[tuple[str, str | None]]:
    """Names and values, by PETSc's rules: keys join with _, lists with commas; $$ ends a name."""
    if isinstance(node, dict) and name == "define":
        pairs = [f"{key}={value}" for key, value in node.items() if isinstance(value, str)]
        yield name, ",".join(pairs)
    elif isinstance(node, dict):
        yield "", None  # counted, so that references cannot multiply without end
        for key, value in node.items():
            part = key.partition("$$")[0].lstrip("-").lower().replace("-", "_")
            if key == "<<":
                yield from _flattened(value, name)
            elif part:
                yield from _flattened(value, f"{name}_{part}" if name else part)
    elif isinstance(node, list) and name and all(isinstance(item, str) for item in node):
        yield name, ",".join(node)
    elif isinstance(node, list):
        yield "", None
        for item in node:
            yield from _flattened(item, name)
    elif name:
        quoted = _CURLY_QUOTED.fullmatch(node)
        text = quoted[1] if quoted else node
        yield name, None if text in ("", "~", "null", "Null", "NULL") else text
    elif node:
        raise ValueError(f"{node[:40]!r} is no name with a value, such as kappa: 3.")
