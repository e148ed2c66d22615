"""A result folder: checked before the work, and in a state that opens at every moment after."""

import itertools
import shutil
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fpdist.errors import InputError
from fpdist.parallel.mpi import Comm
from fpdist.parallel.team import on_root
from fpdist.results import tables
from fpdist.results.arrays import Groups, write_fields
from fpdist.results.atomic import PARTIAL, failure
from fpdist.results.places import profiles_of
from fpdist.results.profiles import PROFILES, write_profiles
from fpdist.results.records import ResultRecord
from fpdist.results.store import ARRAYS, SUMMARY, write_summary

CHECKPOINT = "checkpoint"
_FORMATS = ("png", "pdf", "svg")
_PICTURES = ["state", "states", "diagram", "profiles", "free_energy", "locus", "basins"]
_PICTURES += ["convergence", "evolve"]
PAGE = "explore.html"
_OURS = [ARRAYS, PROFILES, PAGE, *tables.NAMES]
_OURS += [f"{name}.{format}" for name in _PICTURES for format in _FORMATS]


def require_format(format: str) -> str:
    if format.lower() not in (known := (*_FORMATS, "html")):
        raise InputError(f"format must be one of {', '.join(known)}, not {format!r}.")
    return format.lower()


class Fresh:
    """Stands for a new folder under results/, named for the command and the time."""

    def __init__(self, command: str) -> None:
        self.path = Path("results") / f"{command}-{time.strftime('%Y%m%d-%H%M%S')}"


class Folder:
    """Every method is collective; only the root touches the disk."""

    def __init__(
        self, path: str | Path | Fresh, comm: Comm, overwrite: bool = False, resume: bool = False
    ) -> None:
        self.comm, self._fresh = comm, isinstance(path, Fresh)
        self.path = path.path if isinstance(path, Fresh) else Path(path)
        self._claimed = False
        self._written: Groups = {}
        self.resumes: bool = on_root(comm, lambda: self._check(overwrite, resume))
        self.is_new: bool = on_root(comm, lambda: self._fresh or not (self.path / SUMMARY).exists())

    def _check(self, overwrite: bool, resume: bool) -> bool:
        """Whether there is an earlier run to go on with."""
        try:
            held = not self._fresh and any((self.path / n).exists() for n in (SUMMARY, *_OURS))
            if held and not (overwrite or resume and (self.path / SUMMARY).exists()):
                raise InputError(
                    f"{self.path} already holds a result. Add -overwrite to replace it or "
                    "-resume to finish it, or choose another -out."
                )
            nearest = next(p for p in (self.path, *self.path.absolute().parents) if p.exists())
            with tempfile.TemporaryFile(dir=nearest):
                pass
        except OSError as error:
            raise InputError(
                f"cannot write to the folder {self.path}: {error.strerror}. Choose another -out."
            ) from None
        return held and resume

    def claim(self, result: ResultRecord) -> None:
        """Mark the folder as this run's, once the input has proved good."""
        made = result.options, result.versions, result.ranks
        stub = ResultRecord(result.command, "interrupted", *made, view=result.view)
        self.path = on_root(self.comm, lambda: self.path if self._claimed else self._claim(stub))
        self._claimed = True

    def _claim(self, stub: ResultRecord) -> Path:
        try:
            if self._fresh or not self.path.exists():
                return self._create(stub)
            if not self.resumes:
                # First, so that no saved step of another problem is ever resumed.
                shutil.rmtree(self.path / CHECKPOINT, ignore_errors=True)
                write_summary(stub, self.path)
                for name in _OURS:
                    (self.path / name).unlink(missing_ok=True)
            for leftover in self.path.glob(f".*{PARTIAL}"):
                leftover.unlink()
        except OSError as error:
            raise failure(self.path, error) from None
        return self.path

    def _create(self, stub: ResultRecord) -> Path:
        """The folder appears with its result.json already in it."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(PARTIAL, ".", self.path.parent) as scratch:
            draft = Path(scratch) / "draft"
            draft.mkdir()
            write_summary(stub, draft)
            for count in itertools.count(1):
                path = self.path.with_name(self.path.name + (f"-{count}" if count > 1 else ""))
                try:
                    return draft.rename(path)
                except OSError:
                    if not (self._fresh and path.exists()):
                        raise
        raise AssertionError

    def abandon(self) -> None:
        """Take back the claim on a new folder that holds no work. Not collective."""
        if self.is_new and self._claimed and not (self.path / CHECKPOINT).exists():
            with suppress(OSError):
                (self.path / SUMMARY).unlink()
                self.path.rmdir()

    def write(self, result: ResultRecord, arrays: bool = True) -> None:
        profiles = profiles_of(result)  # before the claim, which may clear their folder
        self.claim(result)
        groups = {f"states/{s.id}": s.fields for s in result.states if s.fields and arrays}
        changed = _identities(groups) != _identities(self._written)

        def before() -> None:
            # No result.json may name a state that states.h5 numbers otherwise.
            if (self.path / ARRAYS).exists():
                write_summary(replace(result, status="interrupted", states=[]), self.path)
                (self.path / ARRAYS).unlink()

        def after() -> None:
            if arrays and profiles:
                write_profiles(profiles, self.path / PROFILES)
            tables.write_tables(result, self.path)
            write_summary(result, self.path)
            if result.status != "interrupted":
                shutil.rmtree(self.path / CHECKPOINT, ignore_errors=True)

        if changed or not groups:
            on_root(self.comm, before)
        if changed and groups:
            write_fields(self.path / ARRAYS, groups, self.comm)
        self._written = groups
        on_root(self.comm, after)
        result.folder = self.path


def _identities(groups: Groups) -> dict[str, list[int]]:
    return {group: list(map(id, fields.values())) for group, fields in groups.items()}
