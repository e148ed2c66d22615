"""The program that fpdist runs in: its signals, environment and threads stay as they were."""

import ctypes
import functools
import itertools
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_SIGACTION_BYTES = 256  # more than the structure takes on any system
_turn = threading.RLock()
# A child must not begin in the middle of another thread's call.
os.register_at_fork(before=_turn.acquire, after_in_parent=_turn.release)
os.register_at_fork(after_in_child=_turn._at_fork_reinit)  # type: ignore[attr-defined]


def one_at_a_time(function: Callable[P, T]) -> Callable[P, T]:
    """The function, with threads taking turns in it.

    PETSc, matplotlib's settings and the transforms' work arrays serve one thread at a time."""

    @functools.wraps(function)
    def call(*args: P.args, **keywords: P.kwargs) -> T:
        with _turn:
            return function(*args, **keywords)

    return call


def _variables(libc: ctypes.CDLL) -> dict[bytes, bytes]:
    """The environment as C sees it. os.environ knows nothing of what libraries add."""
    try:
        entries = ctypes.POINTER(ctypes.c_char_p).in_dll(libc, "environ")
    except ValueError:
        return dict(os.environb)
    if not entries:
        return {}
    texts = itertools.takewhile(bool, (entries[i] for i in itertools.count()))  # up to a null
    return dict(text.partition(b"=")[::2] for text in texts)


@contextmanager
def untouched(changes: Mapping[str, str | None]) -> Iterator[None]:
    """A context for loading a library with variables set or (None) hidden.

    MPI and PETSc take over signals, so that a closed pipe would kill Python, and leave variables
    that stop a child's mpiexec. Both are put back, beneath Python, which saw no change.
    """
    libc = ctypes.CDLL(None)
    before, actions = _variables(libc), {}
    for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}:
        action = ctypes.create_string_buffer(_SIGACTION_BYTES)
        if libc.sigaction(int(number), None, action) == 0:
            actions[int(number)] = action
    for name, value in changes.items():
        if value is None:
            os.unsetenv(name)
        else:
            os.putenv(name, value)
    try:
        yield
    finally:
        for saved, action in actions.items():
            libc.sigaction(saved, action, None)
        now = _variables(libc)
        for key in now.keys() - before.keys():
            os.unsetenv(key)
        for key, text in before.items() - now.items():
            os.putenv(key, text)
