"""The commands that read recordings: `correlate`, and `run`, which goes on to solve."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from ...pipeline._model import ScanModel
from .._base import InputError, Progress, counter, locked, program_version
from .._correlator import Pool, Setup, Worker, cluster_pool, job_digest, local_pool, orchestrate, prepare
from .._job import JobFile, load_job, scan_models
from .._store import (
    GROWING,
    FolderState,
    Origin,
    OutputFolder,
    create_store,
)

log = logging.getLogger("dorfringe")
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

    Args:
        job: The job file.
        out: The output folder; it is made if need be.
        backend: "cuda", "cpu", "reference", or "auto": a GPU if one passes a quick check, else the CPU.
        device: Which GPU.
        threads: How many slices are computed at once; by default one for each core.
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
    request = _Request(
        OutputFolder(Path(out)), backend, device, threads, scheduler, follow, late_s, idle_s, overwrite, progress
    )
    with request.correlated(Path(job)):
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
    from .clock_advice import clock_advice
    from .solving import solve_folder

    request = _Request(
        OutputFolder(Path(out)), backend, device, threads, scheduler, follow, late_s, idle_s, overwrite, progress
    )
    with request.correlated(Path(job)) as setup:
        return solve_folder(request.folder.path, {}, partial(clock_advice, setup))


@dataclass(frozen=True)
class _Request:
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

    @property
    def _worker(self) -> Worker:
        return Worker(self.backend, self.device)

    def _pool(self) -> AbstractContextManager[Pool]:
        if self.scheduler is None:
            return local_pool(self.threads, self.backend, self.device)
        return cluster_pool(self.scheduler, self.backend, self.device)

    @contextmanager
    def correlated(self, job: Path) -> Iterator[Setup]:
        """Correlates, and keeps the folder's lock until the caller is done."""
        job_file = load_job(job)
        models = scan_models(job_file)
        with self._pool() as pool, ExitStack() as stack:
            setup = None if self.follow else prepare(job_file, models, executor=pool.executor)
            log.info("back end: %s (%s)", pool.backend, pool.reason)
            stack.enter_context(locked(self.folder.path))
            origin = {
                "job": job_digest(job_file.job, models),
                "recordings": setup.recordings_digest() if setup else GROWING,
                "back end": pool.backend,
                "program version": program_version(),
            }
            state = self.folder.claim(origin, overwrite=self.overwrite)
            if setup is None:
                setup = self._follow(job_file, models, pool, origin, state)
                origin["recordings"] = setup.recordings_digest()
                self.folder.stop_following(origin)
                state = self.folder.claim(origin)
            elif state is FolderState.UNFINISHED:
                log.info("going on from an interrupted run")
            if state is FolderState.COMPLETE:
                log.info("%s is already complete", self.folder.correlation)
            else:
                self._correlate(setup, pool, origin)
            self.folder.finish()
            yield setup

    def _follow(
        self, job_file: JobFile, models: list[ScanModel], pool: Pool, origin: Origin, state: FolderState
    ) -> Setup:
        """Write the live tables, unless an earlier run got beyond them. Returns the recordings as they ended up."""
        from .._live import Follower

        if state is not FolderState.EMPTY:
            return prepare(job_file, models, whatever_came=True, executor=pool.executor)
        follower = Follower(job_file, models, self._worker, pool, self.folder.begin(origin))
        follower.follow(self.folder.path, self.late_s, self.idle_s, self.progress)
        setup = prepare(job_file, models, whatever_came=True, executor=pool.executor)
        follower.keep_what_holds(setup)
        return setup

    def _correlate(self, setup: Setup, pool: Pool, origin: Origin) -> None:
        job_file, journal = setup.job_file, self.folder.begin(origin)
        total_s = sum(scan.dumps * scan.dump_s for scan in setup.scans)
        advance = counter(None if self.follow else self.progress, total_s)
        with create_store(self.folder.correlation, job_file.job, job_file.text, pool.backend, origin) as writer:
            orchestrate(setup, self._worker, pool, journal, writer, advance)
            if not self.follow and setup.recordings_digest() != origin["recordings"]:
                self.folder.discard_slices()
                raise InputError(
                    f"{job_file.path}: a recording changed while it was read; for growing files use --follow"
                )
