"""The field from which an interrupted solve goes on."""

from dataclasses import replace

from fpdist.models.setup import Setup
from fpdist.parallel.team import on_root
from fpdist.results.arrays import is_shared, read_fields, write_fields
from fpdist.results.folder import CHECKPOINT, Folder
from fpdist.results.store import SUMMARY, read_result
from fpdist.space.field import Field
from fpdist.space.grid import Grid
from fpdist.space.layout import SMALL

_NAME = "iterate.h5"


def write_iterate(folder: Folder, field: Field | None) -> None:
    """Save the field. None says that the state in the folder's result is the one to go on from."""
    path = folder.path / CHECKPOINT / _NAME
    folder.require()
    if field is None:
        on_root(folder.comm, lambda: path.unlink(missing_ok=True))
    else:
        on_root(folder.comm, lambda: path.parent.mkdir(exist_ok=True))
        write_fields(path, {"iterate": {"u": field}}, folder.comm)


def read_iterate(folder: Folder, setup: Setup) -> Field | None:
    """The saved field, or None. A rank that cannot see the folder gets its share from the root."""
    comm, path = folder.comm, folder.path / CHECKPOINT / _NAME

    def saved() -> Field | None:
        if path.exists():
            return read_fields(path, ["iterate"])["iterate"]["u"]
        states = read_result(folder.path).states
        return states[0].fields.get(setup.definition.unknown) if states else None

    def without_values() -> Field | None:
        field = saved()
        return field and replace(field, data=())

    outline = on_root(comm, without_values)
    if outline is None:
        return None
    if is_shared(folder.path / SUMMARY, comm):
        return saved()
    grid = Grid(setup.domain, outline.space, comm)
    if grid.size <= SMALL or not grid.split:
        return on_root(comm, saved)
    whole = saved() if comm.rank == 0 else None
    return (whole or outline).spread(grid)
