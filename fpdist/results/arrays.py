"""Fields in HDF5. The root alone writes, block by block, so that serial h5py is enough."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fpdist.errors import InputError, OutputError
from fpdist.parallel.team import Comm, on_root
from fpdist.results.atomic import atomic
from fpdist.space.field import Field
from fpdist.space.layout import SMALL

Groups = Mapping[str, Mapping[str, Field]]


def write_fields(path: Path, groups: Groups, comm: Comm) -> None:
    """Collective. A field that stands under two names in a group is stored once."""
    blocks = _blocks(groups, comm)
    problem: OutputError | None = None
    if comm.rank == 0:
        try:
            _write(path, groups, blocks)
        except OutputError as error:
            problem = error
    for _ in blocks:  # the other ranks send; after a failure the root must still receive
        pass

    def verdict() -> None:
        if problem:
            raise problem

    on_root(comm, verdict)


def _distinct(fields: Mapping[str, Field]) -> dict[int, str]:
    return {id(field): name for name, field in reversed(list(fields.items()))}


def _blocks(groups: Groups, comm: Comm) -> Iterator[tuple[str, Any, np.ndarray]]:
    for group, fields in groups.items():
        for name in _distinct(fields).values():
            if comm.rank == 0 or fields[name].grid:
                for place, block in fields[name].blocks():
                    yield f"{group}/{name}", place, block


def _write(path: Path, groups: Groups, blocks: Iterator[tuple[str, Any, np.ndarray]]) -> None:
    import h5py

    # Through a Python file, a full disk is a plain OSError, and HDF5 takes no file locks.
    with atomic(path) as draft, open(draft, "w+b", buffering=0) as raw, ExitStack() as stack:
        guard = _Guarded(raw)
        stack.callback(guard.check)
        file = stack.enter_context(h5py.File(guard, "w"))
        for group, fields in groups.items():
            _lay_out(file.create_group(group), fields)
        for name, place, block in blocks:
            file[name][place] = block
            guard.check()


class _Guarded:
    """A file that holds back its first error: HDF5 cannot close a file after a failed write."""

    def __init__(self, raw: Any) -> None:
        self.raw = raw
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.raw, name)

    def _held_back(self, action: Callable[[], Any]) -> Any:
        try:
            return None if self.error else action()
        except OSError as error:
            self.error = error

    def write(self, data: Any) -> None:
        rest = memoryview(data).cast("B")
        while rest and not self.error:
            rest = rest[self._held_back(partial(self.raw.write, rest)) :]

    def truncate(self, size: int) -> None:
        self._held_back(partial(self.raw.truncate, size))

    def check(self) -> None:
        if self.error:
            raise self.error


def _lay_out(group: Any, fields: Mapping[str, Field]) -> None:
    first = _distinct(fields)
    for name, field in fields.items():
        if first[id(field)] != name:
            group[name] = group[first[id(field)]]
            continue
        dataset = group.create_dataset(name, field.shape, "f8")
        for dimension, label, axis in zip(dataset.dims, field.labels, field.axes, strict=True):
            if label not in group:
                group.create_dataset(label, data=axis).make_scale(label)
            dimension.attach_scale(group[label])
            dimension.label = label


def read_fields(path: Path, groups: list[str]) -> dict[str, dict[str, Field]]:
    """Small fields are read at once. Large ones stay in the file until they are asked for."""
    import h5py

    try:
        file = h5py.File(path, "r", locking=False)
        found: dict[str, dict[str, Field]] = {}
        for group in groups:
            found[group] = {}
            for name, dataset in file[group].items():
                if not h5py.h5ds.is_scale(dataset.id):
                    labels = tuple(dimension.label for dimension in dataset.dims)
                    axes = tuple(file[group][label][...] for label in labels)
                    data = dataset if dataset.size > SMALL else dataset[...]
                    found[group][name] = Field(data, axes, labels)
    except (OSError, KeyError, AttributeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or belongs to another result: {error}") from None
    return found
