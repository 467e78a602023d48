"""The commands that read recordings: `correlate`, and `run`, which goes on to solve."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ...pipeline._common import solving_threads
from ...pipeline._model import ScanModel
from .._base import InputError, Progress, counter, locked, program_version, usable_cores
from .._correlator import (
    Pool,
    Setup,
    Worker,
    cluster_pool,
    job_digest,
    local_pool,
    orchestrate,
    prepare,
    slow_transforms,
)
from .._job import JobFile, same_scans
from .._recordings import data_paths
from .._store import (
    EDITED,
    GROWING,
    FolderState,
    Notes,
    Origin,
    OtherResults,
    OutputFolder,
    create_store,
    open_store,
)
from .editing import Modelled, kept_scans, modelled, remember

log = logging.getLogger("dorfringe")
_SMALL_JOB_BYTES = 2**28
_BACKENDS = ("auto", "cuda", "cpu", "reference")


def correlate(
    job: str | PathLike[str],
    out: str | PathLike[str],
    *,
    backend: str = "auto",
    device: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    follow: bool = False,
    late_s: float = 5.0,
    idle_s: float = 60.0,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Correlate a job's recordings into `out`/correlation.h5. An interrupted call goes on where it stopped.

    A correlation that is there is kept if the job's edits do not change its sums; added scans are added to it.

    Args:
        job: The job file.
        out: The output folder; it is made if need be.
        backend: "cuda", "cpu", "reference", or "auto": a GPU if the job is large and one passes a quick check.
        device: Which GPU.
        threads: How many cores are used, to correlate and to solve; by default all that the process has.
        scheduler: The address of a dask.distributed scheduler, whose workers then compute the slices.
        follow: Read files that are still growing or do not exist yet, and write the live tables meanwhile.
        late_s: With `follow`, how long a late station may hold up the others' live rows.
        idle_s: With `follow`, how long to wait for new data before finishing with what there is.
        overwrite: Discard whatever results `out` holds, and start afresh.
        progress: Called with the seconds of data that are done, and the seconds in all.

    Returns:
        The path of correlation.h5.

    Raises:
        InputError: For a bad job or recording, or a folder that is in use or holds other results.
        BackendUnavailable: If the back end or the cluster that was asked for cannot be used.
    """
    request = Request(
        OutputFolder(Path(out)), backend, device, threads, scheduler, follow, late_s, idle_s, overwrite, progress
    )
    with request.correlated(modelled(Path(job))):
        return request.folder.correlation


def run(
    job: str | PathLike[str],
    out: str | PathLike[str],
    *,
    backend: str = "auto",
    device: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    follow: bool = False,
    late_s: float = 5.0,
    idle_s: float = 60.0,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Correlate, solve and report. The arguments and errors are those of `correlate`.

    Returns:
        What summary.json holds.
    """
    from .solving import solve_folder

    request = Request(
        OutputFolder(Path(out)), backend, device, threads, scheduler, follow, late_s, idle_s, overwrite, progress
    )
    with request.correlated(modelled(Path(job))) as setup:
        return solve_folder(request.folder.path, {}, setup=setup)


@dataclass(frozen=True)
class Request:
    folder: OutputFolder
    backend: str
    device: int
    threads: int | None
    scheduler: str | None
    follow: bool
    late_s: float
    idle_s: float
    overwrite: bool
    progress: Progress | None

    def __post_init__(self) -> None:
        if self.backend not in _BACKENDS:
            raise InputError(f"the back end is one of {', '.join(_BACKENDS)}, not {self.backend!r}")
        if not (
            self.device >= 0 and self.late_s >= 0 and self.idle_s > 0 and (self.threads is None or self.threads > 0)
        ):
            raise InputError("device and late_s must be 0 or more, and threads and idle_s more than 0")

    def _worker(self, pool: Pool) -> Worker:
        """Each of a cluster's workers chooses for itself."""
        return Worker(self.backend if self.scheduler else pool.backend, self.device)

    def _pool(self, job_file: JobFile) -> AbstractContextManager[Pool]:
        if self.scheduler is not None:
            return cluster_pool(self.scheduler, self.backend, self.device)
        reason = self._reason_for_cpu(job_file) if self.backend == "auto" else None
        return local_pool(self.threads, "cpu" if reason else self.backend, self.device, reason)

    def _reason_for_cpu(self, job_file: JobFile) -> str | None:
        earlier = None if self.overwrite else self.folder.backend()
        if earlier or self.follow:
            return "as the work in the folder" if earlier == "cpu" else None
        paths = (path for station in job_file.job.stations for path in job_file.recordings(station))
        size = sum(part.stat().st_size for path in paths for part in data_paths(path) if part.exists())
        return "a GPU takes longer to start than so small a job does" if size < _SMALL_JOB_BYTES else None

    @contextmanager
    def correlated(self, wanted: Modelled) -> Iterator[Setup]:
        """Correlates, and keeps the folder's lock until the caller is done."""
        job_file, models, warnings = wanted
        for warning in warnings:  # the run may be long
            log.warning("%s", warning.text)
        with self._pool(job_file) as pool, ExitStack() as stack:
            stack.enter_context(solving_threads(self.threads or usable_cores()))
            setup = None if self.follow else prepare(job_file, models, executor=pool.executor)
            log.info("back end: %s (%s)", pool.backend, pool.reason)
            if setup and pool.backend == "cpu" and (note := slow_transforms(setup)):
                log.warning("%s", note)
            stack.enter_context(locked(self.folder.path))
            origin = {
                "job": job_digest(job_file.job, models),
                "recordings": setup.recordings_digest() if setup else GROWING,
                "back end": pool.backend,
                "program version": program_version(),
            }
            if setup and not self.overwrite and self.folder.is_editable(origin):
                self._keep_or_add(wanted, setup, pool, origin)
                yield setup
                return
            state = self.folder.claim(origin, overwrite=self.overwrite)
            if setup is None:
                setup = self._follow(job_file, models, pool, origin, state)
                origin["recordings"] = setup.recordings_digest()
                self.folder.stop_following(origin)
                state = self.folder.claim(origin)
            elif state is FolderState.UNFINISHED:
                log.info("going on from an interrupted run")
            if state is FolderState.COMPLETE:
                self._keep_or_add(wanted, setup, pool, origin)
            else:
                self._correlate(wanted, setup, pool, origin)
            self.folder.finish()
            yield setup

    def _follow(
        self, job_file: JobFile, models: list[ScanModel], pool: Pool, origin: Origin, state: FolderState
    ) -> Setup:
        """Write the live tables, unless an earlier run got beyond them. Returns the recordings as they ended up."""
        from .._live import Follower

        if state is not FolderState.EMPTY:
            return prepare(job_file, models, whatever_came=True, executor=pool.executor)
        follower = Follower(job_file, models, self._worker(pool), pool, self.folder.begin(origin))
        follower.follow(self.folder.path, self.late_s, self.idle_s, self.progress)
        setup = prepare(job_file, models, whatever_came=True, executor=pool.executor)
        follower.keep_what_holds(setup)
        return setup

    def _keep_or_add(self, wanted: Modelled, setup: Setup, pool: Pool, origin: Origin) -> None:
        """For a folder that holds a correlation."""
        job, folder, remedy = wanted.file.job, self.folder, "choose another folder, or give --overwrite"
        with open_store(folder.correlation) as store:
            kept = same_scans(store.job, job)
            known = store.notes.scan_digests
            if all(index is None for index in kept):
                raise OtherResults(f"{folder.path}: holds results, and they are not from this job; {remedy}")
            kept_scans(store, wanted, remedy)
            if store.origin["recordings"] != origin["recordings"]:
                for index, (old_index, digests) in enumerate(zip(kept, setup.scan_digests())):
                    if old_index is not None and not (known and digests.items() <= known[old_index].items()):
                        cause = f"the recordings changed since, for {job.describe_scan(index)}"
                        raise OtherResults(f"{folder.path}: holds results, and {cause}; {remedy}")
            if None not in kept:
                log.info("%s is already complete", folder.correlation)
                remember(folder.path, wanted, store)
                folder.finish()
                return
        log.info("keeping %d scans, and adding %d", len(kept) - kept.count(None), kept.count(None))
        folder.reopen(origin)
        self._correlate(wanted, setup, pool, origin)
        folder.finish()

    def _correlate(self, wanted: Modelled, setup: Setup, pool: Pool, origin: Origin) -> None:
        """The scans of a correlation that is there are carried over."""
        job_file = setup.job_file
        journal = self.folder.begin(origin)
        notes = Notes(setup.warnings, wanted.warnings, setup.scan_digests(), job_file.job.epoch_s)
        with create_store(self.folder.correlation, job_file.job, job_file.text, pool.backend, origin) as writer:
            scans = setup.scans
            if self.folder.correlation.exists():
                with open_store(self.folder.correlation) as store:
                    kept = kept_scans(store, wanted, "")
                    epoch_s = store.notes.phase_epoch_s or store.job.epoch_s
                    for scan in filter(None, kept):
                        scan.write(writer, [])
                scans = [replace(scan, phase_epoch_s=epoch_s) for scan in scans if not kept[scan.index]]
                notes = notes._replace(phase_epoch_s=epoch_s)
            writer.keep_notes(notes)
            advance = counter(None if self.follow else self.progress, sum(scan.dumps * scan.dump_s for scan in scans))
            orchestrate(replace(setup, scans=scans), self._worker(pool), pool, journal, writer, advance)
            if not self.follow and setup.recordings_digest() != origin["recordings"]:
                self.folder.discard_slices()
                raise InputError(
                    f"{job_file.path}: a recording changed while it was read; for growing files use --follow"
                )
        (self.folder.path / EDITED).unlink(missing_ok=True)
