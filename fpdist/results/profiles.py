"""Compact copies of the states along branches and lines, and profiles.h5.

A profile is kept on the fewest points that show it to _LEVEL, in single precision: enough to
draw it, and for Newton's method to return to the state.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpdist.errors import InputError
from fpdist.results.atomic import buffered
from fpdist.space.domain import Domain
from fpdist.space.domains import domain_named
from fpdist.space.field import Field
from fpdist.space.grid import Grid
from fpdist.space.resolution import tail

PROFILES = "profiles.h5"
_LEVEL = 1e-5


@dataclass
class Profile:
    """The state at one point of a branch or a locus."""

    u: np.ndarray
    domain: Domain
    eigenvalues: tuple[float, ...]  # the leading ones of DT

    @property
    def grid(self) -> Grid:
        return Grid(self.domain, self.u.shape[-self.domain.dim :])

    def compact(self) -> "Profile":
        """The same on the fewest points that show it, in single precision."""
        if self.u.dtype == np.float32:
            return self
        grid = self.grid
        shape = tuple(map(min, grid.shape, tail(grid, self.u).enough(_LEVEL)))
        u = self.domain.regridded(self.u, shape)
        fits = 1e-25 < np.abs(u).max() < 1e25 or not u.any()  # units may put it beyond the range
        return Profile(u.astype(np.float32) if fits else u, self.domain, self.eigenvalues)

    def field(self) -> Field:
        """The profile as a field in double precision."""
        return Field.on(self.grid, self.u.astype(float))


def write_profiles(profiles: Mapping[str, Profile], path: Path) -> None:
    import h5py

    small = [profile.compact() for profile in profiles.values()]
    eigenvalues = np.full((len(small), max(len(p.eigenvalues) for p in small)), np.nan)
    for row, profile in zip(eigenvalues, small, strict=True):
        row[: len(profile.eigenvalues)] = profile.eigenvalues
    with buffered(path) as buffer, h5py.File(buffer, "w") as file:
        file.attrs["domain"] = small[0].domain.name
        file["names"] = np.array(list(profiles), dtype="S")
        file["shapes"] = [p.u.shape for p in small]
        file["lengths"] = [p.domain.lengths for p in small]
        file["eigenvalues"] = eigenvalues
        file["values"] = np.concatenate([p.u.ravel() for p in small])


def read_profiles(path: Path) -> dict[str, Profile]:
    """The profiles in a file, by the names of their points."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            kind, shapes = domain_named(file.attrs["domain"]), file["shapes"][...].tolist()
            parts = np.split(file["values"][...], np.cumsum(list(map(math.prod, shapes)))[:-1])
            columns = (file[name][...] for name in ("names", "lengths", "eigenvalues"))
            return {
                name.decode(): Profile(
                    part.reshape(shape),
                    kind(tuple(lengths.tolist())),
                    tuple(values[np.isfinite(values)].tolist()),
                )
                for part, shape, name, lengths, values in zip(parts, shapes, *columns, strict=True)
            }
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or belongs to another result: {error}") from None
