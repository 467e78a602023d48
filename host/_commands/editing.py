"""A job with its models, and how one that has been edited fits the correlation that a folder holds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ...pipeline._model import ScanModel
from .._base import InputError, PassWarning
from .._job import JobFile, exclusions, load_job, models_and_warnings, same_scans, stations_left, validate
from .._store import CORRELATION, EDITED, EditedScan, Notes, OtherResults, Store, create_store, open_store


class Modelled(NamedTuple):
    file: JobFile
    models: list[ScanModel]
    warnings: list[PassWarning]  # that reading the job and its files gave

    def is_that_of(self, store: Store) -> bool:
        if self.file.job.model_dump() != store.job.model_dump() or self.warnings != list(store.notes.job_warnings):
            return False
        return all(_arrays(model) == _arrays(store.model(index)) for index, model in enumerate(self.models))


def _arrays(model: ScanModel) -> dict[str, bytes]:
    return {name: array.tobytes() for name, array in model.arrays().items()}


def modelled(path: Path, change: Callable[[JobFile], JobFile] = lambda job_file: job_file) -> Modelled:
    job_file = change(load_job(path))
    return Modelled(job_file, *models_and_warnings(job_file))


def stored(path: Path, store: Store) -> Modelled:
    models = [store.model(index) for index in range(len(store.job.scans))]
    return Modelled(JobFile(path, store.job_text, store.job), models, list(store.notes.job_warnings))


def kept_scans(store: Store, wanted: Modelled, remedy: str) -> list[EditedScan | None]:
    """For each of the job's scans, the stored one, if there is one. Raises InputError if its sums will not do."""
    job = wanted.file.job
    found = []
    for index, old_index in enumerate(same_scans(store.job, job)):
        scan = None if old_index is None else EditedScan(store, old_index, job, index, wanted.models[index])
        found.append(scan)
        if scan and (key := scan.obstacle()):
            raise OtherResults(f"{wanted.file.path}: {key} changes the sums of {job.describe_scan(index)}; {remedy}")
    return found


def remember(folder: Path, wanted: Modelled, store: Store) -> None:
    """So that a later `solve` takes the job of the last run."""
    if wanted.is_that_of(store):
        (folder / EDITED).unlink(missing_ok=True)
        return
    with create_store(folder / EDITED, wanted.file.job, wanted.file.text, store.backend, store.origin) as writer:
        writer.keep_notes(Notes(job_warnings=wanted.warnings))
        for index, model in enumerate(wanted.models):
            writer.keep_model(index, model)


def remembered(folder: Path, store: Store) -> Modelled | None:
    if not (folder / EDITED).exists():
        return None
    with open_store(folder / EDITED) as edited:
        return stored(folder / EDITED, edited) if edited.origin == store.origin else None


def without_excluded(wanted: Modelled) -> tuple[Modelled, list[int]]:
    """Less the stations that are excluded from whole scans, and scans with no baseline left; and the scans kept."""
    job = wanted.file.job
    settings = job.model_dump(by_alias=True, exclude_none=True)
    left = [stations_left(job, index) for index in range(len(job.scans))]
    scans = [index for index, stations in enumerate(left) if len(stations) >= job.fewest_stations]
    if not scans:
        raise InputError(f"{wanted.file.path}: its [[exclude]] tables leave no scan with two stations")
    settings["scan"] = [settings["scan"][n] | {"stations": [job.stations[s].id for s in left[n]]} for n in scans]
    job_file = JobFile(wanted.file.path, wanted.file.text, validate(wanted.file.path, settings))
    return Modelled(job_file, [wanted.models[index] for index in scans], wanted.warnings), scans


@contextmanager
def open_as_edited(folder: Path, edited: Modelled | None) -> Iterator[tuple[Store, list[int]]]:
    """Yield a folder's correlation as the given job has it, or else as the last run's; and that job's scans in it."""
    with open_store(folder / CORRELATION) as store:
        edited = edited or remembered(folder, store)
        if not edited and store.job.excludes:
            edited = stored(folder / CORRELATION, store)
        if not edited:
            yield store, list(range(len(store.job.scans)))
            return
        edited, scans = without_excluded(edited)
        with as_edited(folder, store, edited) as changed:
            yield changed, scans


@contextmanager
def as_edited(folder: Path, store: Store, wanted: Modelled) -> Iterator[Store]:
    """What this job's own correlation would hold, without what it excludes. It lasts only while it is open."""
    job = wanted.file.job
    path = folder / ".edited.h5"
    remedy = "that needs `run` with --overwrite, and the recordings"
    scans = kept_scans(store, wanted, remedy)
    if None in scans:
        missing = job.describe_scan(scans.index(None))
        raise InputError(f"{wanted.file.path}: {missing} has not been correlated; `run` adds it, from the recordings")
    try:
        with create_store(path, job, wanted.file.text, store.backend, store.origin) as writer:
            writer.keep_notes(store.notes._replace(job_warnings=wanted.warnings))
            for index, scan in enumerate(filter(None, scans)):
                scan.write(writer, exclusions(job, index))
        with open_store(path) as edited:
            yield edited
    finally:
        path.unlink(missing_ok=True)
