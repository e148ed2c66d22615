"""Options as PETSc programs take them: from words, options files, YAML and .petscrc.

PETSc's own parser takes a value such as -w(1) for an option's name, and cuts values at a space.
"""

import itertools
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fpdist.errors import InputError
from fpdist.reading.formula import split_list
from fpdist.reading.text import read_lines

Layer = dict[str, str | None]

_KEY = re.compile(r"--?([A-Za-z][\w-]*)(?:=(.*))?", re.DOTALL)
_AS_TYPED = str.maketrans("“”„‘’\xa0", '"""\'\' ')
_FILE_BYTES, _FILE_DEPTH, _MOST_ENTRIES = 4 << 20, 8, 100_000
_YAML_FILE = re.compile(r"(.*\.(?:ya?ml|json))|(.*):yaml", re.IGNORECASE | re.DOTALL)


def _key(token: str) -> tuple[str, str | None] | None:
    """The name and any attached value, if the token is an option."""
    match = _KEY.fullmatch(re.sub(r"^[–—−](?=[a-z])", "-", token))
    return (match[1].lower().replace("-", "_"), match[2]) if match else None


def over(lower: Layer, higher: Layer) -> Layer:
    """The higher layer wins; within -define, name by name."""
    merged = lower | higher
    if "define" in lower and "define" in higher:
        pairs = split_list(f"{lower['define']},{higher['define']}")
        by_name = {pair.partition("=")[0].strip(): pair for pair in pairs}
        merged["define"] = ",".join(by_name.values())
    return merged


def _merged(layers: Sequence[Layer]) -> Layer:
    merged: Layer = {}
    for layer in layers:
        merged = over(merged, layer)
    return merged


class Reader:
    """`known` maps the program's options to how a value is shown, or to None for a flag."""

    def __init__(self, known: Mapping[str, str | None]) -> None:
        self.known = known
        self._prefixes: list[str] = []
        self._depth = 0

    def ambient(self, environment: Mapping[str, str], files: bool = True) -> list[Layer]:
        """The three .petscrc files and the two variables, in rising precedence."""
        where = "PETSC_OPTIONS: "
        layers = self.words(_tokens(environment.get("PETSC_OPTIONS", ""), where), where)
        if text := environment.get("PETSC_OPTIONS_YAML"):
            layers.append(self._yaml(text, "PETSC_OPTIONS_YAML"))
        paths = [Path(environment.get("HOME", "."), ".petscrc"), Path(".petscrc"), Path("petscrc")]
        if not files or any("skip_petscrc" in layer for layer in layers):
            paths = []
        return [*(Standing(self._file(str(p))) for p in paths if p.is_file()), *layers]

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
                if name != "prefix_push" and not name.startswith(
                    ("options_file", "options_string")
                ):
                    name = "".join(self._prefixes) + name
                if value is None:
                    value = self._value(name, rest, where, stray is None)
                own = over(own, self._entry(name, value, layers))
        return [*layers, own]

    def _value(self, name: str, rest: list[str], where: str, continues: bool) -> str | None:
        if shown := self.known.get(name):
            if not rest or self._is_name(rest[0]):
                raise InputError(f"{where}-{name} needs a value: -{name} {shown}.")
        elif not rest or _key(rest[0]):
            return None
        value = rest.pop(0)
        continues &= bool(shown) or name not in self.known
        while continues and rest and (_key(rest[0]) is None or rest[0] in ("-x", "-r")):
            value += " " + rest.pop(0)
        return value

    def _is_name(self, token: str) -> bool:
        """Whether a token is surely an option, and no formula such as -x or -pi."""
        key = _key(token)
        return (
            key is not None and (key[0] in self.known or "_" in key[0]) and key[0] not in ("k", "b")
        )

    def _entry(self, name: str, value: str | None, layers: list[Layer]) -> Layer:
        """The option itself; or nothing, if it only says where more are."""
        if name not in ("prefix_push", "options_file", "options_file_yaml", "options_string_yaml"):
            return {name: value}
        if value is None:
            raise InputError(f"-{name} needs a value.")
        if name == "prefix_push":
            self._prefixes.append(value.lower())
        elif name == "options_string_yaml":
            layers.append(self._yaml(value, f"-{name}"))
        else:
            layers.append(self._file(value + ":yaml" * name.endswith("yaml")))
        return {}

    def _file(self, path: str) -> Layer:
        if self._depth >= _FILE_DEPTH:
            raise InputError(f"{path}: options files include one another without end.")
        yaml = _YAML_FILE.fullmatch(path)
        lines = read_lines(path := yaml and yaml[2] or path, _FILE_BYTES)
        self._depth += 1
        layers = []
        if yaml or lines[0].startswith(("%YAML", "---")):
            layers.append(self._yaml("\n".join(lines), path))
        for number, line in enumerate(() if layers else lines, 1):
            if not line.lstrip().startswith(("%", "!", "```")):
                where = f"{path}, line {number}: "
                layers += self.words(_tokens(line, where), where)
        self._depth -= 1
        return _merged(layers)

    def _yaml(self, text: str, where: str) -> Layer:
        try:
            import yaml
        except ImportError:
            raise InputError(
                f"{where}: YAML needs PyYAML. Install it: pip install pyyaml."
            ) from None
        layers: list[Layer] = []
        own: Layer = {}
        try:  # this loader makes nothing but texts, lists and mappings
            documents = list(yaml.load_all(text, yaml.BaseLoader))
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
        return _merged([*layers, own])


class Standing(Layer):
    """The options of a .petscrc, which other programs read too."""


def _tokens(line: str, where: str) -> list[str]:
    lexer = shlex.shlex(line.translate(_AS_TYPED), posix=True)
    lexer.whitespace_split, lexer.escape = True, ""
    try:
        return list(lexer)
    except ValueError:
        raise InputError(f"{where}a quotation mark is never closed.") from None


def _flattened(node: Any, name: str) -> Iterator[tuple[str, str | None]]:
    """By PETSc's rules: nested keys join with _, lists with commas, and a name ends at $$."""
    if isinstance(node, dict) and name == "define":
        yield (
            name,
            ",".join(f"{key}={value}" for key, value in node.items() if isinstance(value, str)),
        )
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
        yield name, None if node in ("", "~", "null") else node
    elif node:
        raise ValueError(f"{node[:40]!r} is no name with a value, such as kappa: 3.")
