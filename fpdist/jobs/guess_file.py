"""What -guess_file names: a table, an array, or a state of a result folder."""

from pathlib import Path
from typing import Any

from fpdist.errors import InputError
from fpdist.reading.formula import whole
from fpdist.reading.table import read_numbers
from fpdist.results.records import StateRecord
from fpdist.results.store import ARRAYS, SUMMARY, read_result


def chosen_guess(guess: Any, path: Any, state: Any, dim: int) -> Any:
    if guess is not None and path is not None:
        raise InputError("give only one of -guess and -guess_file.")
    saved = path is not None and (Path(path).is_dir() or Path(path).name in (SUMMARY, ARRAYS))
    if state is not None and not saved:
        raise InputError("-state picks a state of a result folder: give that as -guess_file.")
    if saved:
        return _saved_state(Path(path), state)
    return guess if path is None else read_numbers(path, dim)


def _saved_state(path: Path, wanted: Any) -> StateRecord:
    states = {s.id: s for s in read_result(path if path.is_dir() else path.parent).states}
    if not states:
        raise InputError(f"{path} holds no state.")
    choice = min(states) if wanted is None else whole(wanted, "state", 0)
    if choice not in states:
        raise InputError(f"{path} has no state {choice}. It has: {', '.join(map(str, states))}.")
    return states[choice]
