"""The states of an output folder, so that work is resumed where it can be, and different runs are never mixed.

    EMPTY --begin--> UNFINISHED --finish--> COMPLETE
    COMPLETE --reopen--> UNFINISHED, for added scans
    EMPTY --begin--> LIVE --stop_following--> UNFINISHED

`claim` comes first. It empties a LIVE folder, refuses a FOREIGN one, and with `overwrite` empties any.
"""

import json
import shutil
from enum import Enum, auto
from pathlib import Path

from .._base import RESULT_TABLES, InputError, write_text
from .journal import Journal
from .reader import open_store
from .writer import Origin

CORRELATION = "correlation.h5"
EDITED = "edited-job.h5"  # the job and the models of the last run, if they are not those that were correlated
ADVICE = "advice.json"  # what searches of the recordings found
LIVE_STATIONS = "live_stations.json"
SOLVED = (  # what `solve` may write
    "summary.json",
    *(f"{name}.csv" for name in RESULT_TABLES),
    "delta_dor.tdm",
    "fixed_phase_delay.tdm",
    "doppler.tdm",
    "tdm_records.csv",
    "report.html",
)
RESULTS = (
    *SOLVED,
    *(f"live_{name}.csv" for name, table in RESULT_TABLES.items() if table.is_live),
    LIVE_STATIONS,
    EDITED,
    ADVICE,
    CORRELATION,
)
_VERSION = "program version"
GROWING = "growing"  # stands for the recordings' digest while they are followed


class OtherResults(InputError):
    """The folder holds work that this run cannot go on from."""


class FolderState(Enum):
    EMPTY = auto()  # of anything of ours
    LIVE = auto()  # slices of recordings that were still growing, which nothing can vouch for later
    UNFINISHED = auto()  # slices of this run
    COMPLETE = auto()  # this run's correlation.h5
    FOREIGN = auto()  # work or results of another run, or of someone else


class OutputFolder:
    """Whoever changes it holds its lock."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.correlation = path / CORRELATION
        self._work = path / ".unfinished"
        self._mark = self._work / "origin.json"

    def state(self, origin: Origin) -> FolderState:
        """As a run with this origin finds it."""
        found = self._origin()
        if found is None:
            return FolderState.FOREIGN if self._has_results() else FolderState.EMPTY
        if _changes(found, origin):
            return FolderState.FOREIGN
        if self.correlation.exists():
            return FolderState.COMPLETE
        return FolderState.LIVE if found["recordings"] == GROWING else FolderState.UNFINISHED

    def claim(self, origin: Origin, *, overwrite: bool = False) -> FolderState:
        """Returns EMPTY, UNFINISHED or COMPLETE."""
        state = self.state(origin)
        if overwrite or state is FolderState.LIVE:
            self.clear()
            return FolderState.EMPTY
        if state is FolderState.FOREIGN:
            kind = "results" if self._has_results() else "unfinished work"
            changes = _changes(found, origin) if (found := self._origin()) else []
            cause = f"the {' and the '.join(changes)} changed since" if changes else "they are not from this job"
            if found and _VERSION in changes:  # which changes the job's digest too
                cause = f"dorfringe {found.get(_VERSION)} wrote that, not this version, {origin[_VERSION]}"
            raise OtherResults(f"{self.path}: holds {kind}, and {cause}; choose another folder, or give --overwrite")
        return state

    def backend(self) -> str | None:
        """Return the one that made what the folder holds."""
        return (self._origin() or {}).get("back end")

    def begin(self, origin: Origin) -> Journal:
        """Mark the work with what it is made from. Slices that have no mark are never used."""
        if self._marked_origin() is None:
            self.discard_slices()
        self._work.mkdir(exist_ok=True)
        write_text(self._mark, json.dumps(origin))
        return Journal(self._work)

    def is_editable(self, origin: Origin) -> bool:
        """Whether it holds a correlation that differs from this origin at most in the job and the recordings."""
        found = self._origin() if self.correlation.exists() else None
        return found is not None and set(_changes(found, origin)) <= {"job", "recordings"}

    def reopen(self, origin: Origin) -> None:
        """The correlation stays until a new one is whole."""
        if self._marked_origin() != origin:
            self.discard_slices()
        (self.path / "summary.json").unlink(missing_ok=True)

    def stop_following(self, origin: Origin) -> None:
        """The recordings have stopped growing, and `origin` has their digest. Live slices have been checked."""
        if self.correlation.exists():
            return
        if (
            self.state(origin) is FolderState.FOREIGN
        ):  # a recorder went on writing after an earlier run had stopped following
            self.discard_slices()
        self.begin(origin)

    def finish(self) -> None:
        """Once correlation.h5 is whole."""
        self.discard_slices()

    def discard_slices(self) -> None:
        self._mark.unlink(missing_ok=True)  # first, in case the rest is interrupted
        shutil.rmtree(self._work, ignore_errors=True)

    def clear(self) -> None:
        """Remove our own files, and no others."""
        self.discard_slices()
        for name in RESULTS:
            (self.path / name).unlink(missing_ok=True)

    def _has_results(self) -> bool:
        return any((self.path / name).exists() for name in RESULTS)

    def _origin(self) -> Origin | None:
        if not self.correlation.exists():
            return self._marked_origin()
        try:
            with open_store(self.correlation) as store:
                return store.origin
        except InputError:
            return None

    def _marked_origin(self) -> Origin | None:
        try:
            return dict(json.loads(self._mark.read_text()))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None


def _changes(found: Origin, wanted: Origin) -> list[str]:
    """The names of the things that differ. Growing recordings may become any."""
    return [
        name for name in wanted if found.get(name) != wanted[name] and GROWING not in (found.get(name), wanted[name])
    ]
