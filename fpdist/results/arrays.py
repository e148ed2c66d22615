"""Fields in HDF5, with serial h5py.

The root lays the file out. A large field is then a plain array at a known place in it, into which
each rank writes its own share; or, if some rank cannot see the file, sends it to the root.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.parallel.mpi import Comm
from fpdist.parallel.team import on_root
from fpdist.results.atomic import atomic, failure, translated
from fpdist.space.field import Field
from fpdist.space.layout import SMALL

Groups = Mapping[str, Mapping[str, Field]]
Blocks = Iterable[tuple[tuple[slice, ...], np.ndarray]]


def write_fields(path: Path, groups: Groups, comm: Comm) -> None:
    """Collective. A field that stands under two names in a group is stored once."""
    with ExitStack() as stack:

        def begin() -> tuple[Path, dict[tuple[str, str], int]]:
            draft = stack.enter_context(atomic(path))
            with translated(path):
                return draft.absolute(), _write(draft, groups)

        draft, places = on_root(comm, begin)
        split = [
            (part, offset + 8 * i * math.prod(part.shape))
            for (group, name), offset in places.items()
            for i, part in enumerate(groups[group][name].layers())
        ]
        problems = _fill(draft, split, comm) if split else []

        def finish() -> None:
            for error in problems:
                raise failure(path, error)
            stack.close()

        on_root(comm, finish)


def _fill(draft: Path, split: list[tuple[Field, int]], comm: Comm) -> list[OSError]:
    """Write the fields that are split, each at its offset. Returns the errors of all ranks."""
    shared = is_shared(draft, comm)
    problem = None
    blocks_of = _own_block if shared else Field.blocks  # the latter brings all to the root
    runs = (run for field, at in split for run in _runs(field, blocks_of(field), at))
    try:
        if shared or comm.rank == 0:
            with open(draft, "r+b", buffering=0) as file:
                for offset, values in runs:
                    rest = np.ascontiguousarray(values, "<f8").data.cast("B")
                    while rest:
                        count = os.pwrite(file.fileno(), rest, offset)
                        rest, offset = rest[count:], offset + count
                os.fsync(file.fileno())
    except OSError as error:
        problem = error
    for _ in runs:  # the other ranks send; after a failure the root must still receive
        pass
    return list(filter(None, comm.allgather(problem)))


def is_shared(path: Path, comm: Comm) -> bool:
    """Whether all ranks see the same file there."""
    return len(set(comm.allgather(_fingerprint(path)))) == 1


def _fingerprint(draft: Path) -> tuple[int, int] | None:
    """What tells the root's draft from none, and from one that an old run left on another node."""
    try:
        status = draft.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _own_block(field: Field) -> Blocks:
    """This rank's share of a split field, with its place."""
    assert field.grid is not None
    return [(field.grid.slices, field.data)]


def _runs(field: Field, blocks: Blocks, offset: int) -> Iterator[tuple[int, np.ndarray]]:
    """The places in the file of the blocks' contiguous parts, and those parts."""
    plane = 8 * math.prod(field.shape[1:])
    for place, block in blocks:
        corner = offset + 8 * int(np.ravel_multi_index([s.start for s in place], field.shape))
        if block.shape[1:] == field.shape[1:]:
            yield corner, block
        else:  # a pencil, which has all of the last axis
            for i, row in enumerate(block):
                yield corner + i * plane, row


def _distinct(fields: Mapping[str, Field]) -> dict[int, str]:
    """The first name of each field, by the field's identity."""
    return {id(field): name for name, field in reversed(list(fields.items()))}


def _write(draft: Path, groups: Groups) -> dict[tuple[str, str], int]:
    """All but the fields that are split. Returns where those belong."""
    import h5py

    # Through a Python file, a full disk is a plain OSError, and HDF5 takes no file locks.
    places = {}
    with open(draft, "w+b", buffering=0) as raw, ExitStack() as stack:
        guard = _Guarded(raw)
        stack.callback(guard.check)
        file = stack.enter_context(h5py.File(guard, "w"))
        for group, fields in groups.items():
            _lay_out(file.create_group(group), fields)
            for name in _distinct(fields).values():
                if fields[name].grid:
                    places[group, name] = file[group][name].id.get_offset()
                    continue
                for place, block in fields[name].blocks():
                    file[group][name][place] = block
                    guard.check()
    return places


class _Guarded:
    """A file that holds back its first error: HDF5 cannot close a file after a failed write."""

    def __init__(self, raw: Any) -> None:
        self.raw = raw
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.raw, name)

    def _held_back(self, action: Callable[[], Any]) -> Any:
        """The action's value; or None, if it or an earlier one has failed."""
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
        """Raise the error that was held back, if any."""
        if self.error:
            raise self.error


def _lay_out(group: Any, fields: Mapping[str, Field]) -> None:
    """Make a dataset for each field, with its axes and with its room in the file."""
    import h5py

    first = _distinct(fields)
    for name, field in fields.items():
        if first[id(field)] != name:
            group[name] = group[first[id(field)]]
            continue
        early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        dataset = group.create_dataset(name, field.shape, "<f8", dcpl=early)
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
