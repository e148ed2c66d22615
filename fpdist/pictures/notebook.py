"""A result as a notebook shows it: its status, warnings, main picture and tables."""

import base64
from html import escape
from typing import Any

from fpdist.pictures.pictures import thumbnails
from fpdist.pictures.style import caveats
from fpdist.results.records import ResultRecord
from fpdist.results.tables import columns_of
from fpdist.results.theorem import as_recorded

_MOST_ROWS = 60
_TOO_WIDE = ("eigenvalues", "flatness", "tail", "min", "neutral", "proof", "mode_eigenvalues")


def page(result: ResultRecord) -> str:
    """The HTML of the result."""
    parts = [f"<p><b>{escape(repr(result).strip('<>'))}</b></p>"]
    parts += [f"<p>{escape(text)}</p>" for text in caveats(result)]
    parts += [f"<p>Warning: {escape(text)}</p>" for text in result.warnings]
    if proof := result.extras.get("proof"):
        parts.append(f"<p>{escape(as_recorded(proof))}</p>")
    for picture in thumbnails(result):
        source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
        parts.append(f'<img src="{source}" alt="{escape(result.command)}" style="max-width:100%">')
    parts += [_table(name, columns_of(result, name)) for name in ("special_points", "states")]
    return "\n".join(filter(None, parts))


def _table(name: str, columns: dict[str, list[Any]]) -> str:
    """The HTML of a table without its empty columns, or "" if it has no rows."""
    shown = {k: v for k, v in columns.items() if k not in _TOO_WIDE and v.count(None) < len(v)}
    rows = list(zip(*shown.values(), strict=True))
    if not rows:
        return ""
    title = name.replace("_", " ").capitalize()
    if len(rows) > _MOST_ROWS:
        title += f": the first {_MOST_ROWS} of {len(rows)}"
    lines = ["".join(f"<th>{escape(key)}</th>" for key in shown)]
    lines += ["".join(f"<td>{escape(_cell(v))}</td>" for v in row) for row in rows[:_MOST_ROWS]]
    return f"<table><caption>{title}</caption><tr>{'</tr><tr>'.join(lines)}</tr></table>"


def _cell(value: Any) -> str:
    """The text of a value in a table."""
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    if isinstance(value, float):
        return f"{value:.9g}"
    return "" if value is None else str(value)
