"""The results that a user holds: records that can also draw and save themselves."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fpdist.parallel.host import one_at_a_time
from fpdist.results.folder import Folder
from fpdist.results.places import state_at
from fpdist.results.records import ResultRecord, StateRecord
from fpdist.results.store import read_result
from fpdist.results.tables import columns_of


class State(StateRecord):
    """One state: the entries of result.json, and its arrays."""

    result: Result  # the one that it belongs to

    def plot(self, path: str | Path | None = None) -> Any:
        """Draws the state, saves it if there is a `path`, and returns the matplotlib figure."""
        return self._alone().plot(path)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Writes a result folder that holds this state alone, without pictures."""
        self._alone().save(folder, overwrite=overwrite)

    def _repr_html_(self) -> str | None:
        return self._alone()._repr_html_()

    def _alone(self) -> Result:
        """A result that holds only this state."""
        if self.result.command == "solve":
            return self.result
        kept = ("options", "versions", "ranks", "warnings", "view", "comm")
        entries = {name: getattr(self.result, name) for name in kept}
        return Result("solve", states=[State(self | {"branch": None}, self.fields)], **entries)


@dataclass(repr=False)
class Result(ResultRecord):
    """All that a study found, with the entries of result.json as attributes."""

    def __post_init__(self) -> None:
        self.states = [s if isinstance(s, State) else State(s, s.fields) for s in self.states]
        for state in self.states:
            state.result = self

    def table(self, name: str) -> dict[str, list[Any]]:
        """The states, branches, special_points and so on, as columns for pandas.DataFrame."""
        return columns_of(self, name)

    def profile(self, branch: int | str, point: int | None = None) -> State:
        """The state at a point of a branch, to five digits: to draw, or to give to `solve`.

        One text names any point, as -state does: "3:17", "locus2:5" or "phase4".
        """
        found = state_at(self, str(branch) if point is None else f"{branch}:{point}")
        state = State(found, found.fields)
        state.result = self
        return state

    @one_at_a_time
    def _repr_html_(self) -> str | None:
        """For notebooks. Drawing a split state would take all ranks."""
        from fpdist.pictures.notebook import page

        return page(self) if self.comm.size == 1 else None

    @one_at_a_time
    def plot(self, path: str | Path | None = None, *, ordinate: str | None = None) -> Any:
        """Draws the main picture, saves it if there is a `path`, and returns the figure.

        A path that ends in .html gets the page."""
        from fpdist.pictures.pictures import single  # loads matplotlib, which is slow

        return single(self, path, ordinate)

    @one_at_a_time
    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Writes a result folder, without pictures."""
        place = Folder(folder, self.comm, "overwrite" if overwrite else "refuse")
        with place.occupied(self):
            place.write(self)
            place.put_in_place(self)


def load(folder: str | Path) -> Result:
    """The result in a folder, with the arrays of its states if they were saved."""
    return Result(**vars(read_result(folder)))
