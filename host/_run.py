"""The commands that read recordings: `correlate`, and `run`, which goes on to solve."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ..pipeline._model import ScanModel
from ._correlator import Journal, Pool, Setup, Worker, job_digest, local_pool, orchestrate, prepare
from ._errors import InputError
from ._folder import (
    CORRELATION,
    Origin,
    begin_work,
    clear,
    end_work,
    locked,
    refuse_other_results,
    results_in,
    unfinished_origin,
)
from ._job import JobFile, load_job
from ._model import scan_models
from ._progress import Progress, counter
from ._store import create_store, open_store, program_version

log = logging.getLogger("dorfringe")
BACKENDS = ("auto", "cuda", "cpu", "reference")
_GROWING = "growing"  # stands for the recordings' digest while they are followed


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
    request = _Request(Path(out), backend, device, threads, scheduler, follow, late_s, idle_s, overwrite, progress)
    with request.correlated(Path(job)):
        return request.folder / CORRELATION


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
    from ._correlator import clock_advice
    from ._solve import solve_folder

    request = _Request(Path(out), backend, device, threads, scheduler, follow, late_s, idle_s, overwrite, progress)
    with request.correlated(Path(job)) as setup:
        return solve_folder(request.folder, {}, lambda solution: clock_advice(setup, solution))


@dataclass(frozen=True)
class _Request:
    folder: Path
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
        if self.backend not in BACKENDS:
            raise InputError(f"the back end is one of {', '.join(BACKENDS)}, not {self.backend!r}")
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
        from ._correlator import cluster_pool

        return cluster_pool(self.scheduler, self.backend, self.device)

    @contextmanager
    def correlated(self, job: Path) -> Iterator[Setup]:
        """Correlates, and keeps the folder's lock until the caller is done."""
        job_file = load_job(job)
        models = scan_models(job_file)
        setup = None if self.follow else prepare(job_file, models)
        with self._pool() as pool, locked(self.folder):
            if self.overwrite:
                clear(self.folder)
            origin = {"job": job_digest(job_file.job, models), "recordings": _GROWING}
            origin |= {"back end": pool.backend, "program version": program_version()}
            if unfinished_origin(self.folder) == origin:  # of a live run; its slices cannot be vouched for
                clear(self.folder)
            if setup is None:
                setup, origin = self._follow(job_file, models, pool, origin)
            else:
                origin |= {"recordings": setup.recordings_digest()}
            self._complete(setup, pool, origin)
            yield setup

    def _follow(self, job_file: JobFile, models: list[ScanModel], pool: Pool, origin: Origin) -> tuple[Setup, Origin]:
        from ._live import Follower

        follower = None
        if (found := self._found_origin()) is not None or results_in(self.folder):
            # The live part is over, unless this is another job's folder.
            refuse_other_results(self.folder, found and found | {"recordings": _GROWING}, origin, "results")
        else:
            follower = Follower(job_file, models, self._worker, pool, Journal(begin_work(self.folder, origin)))
            follower.follow(self.folder, self.late_s, self.idle_s, self.progress)
        setup = prepare(job_file, models, whatever_came=True)
        origin = origin | {"recordings": setup.recordings_digest()}
        if follower:
            follower.keep_what_holds(setup)
        elif found != origin:  # a recorder went on writing
            end_work(self.folder)
        if not (self.folder / CORRELATION).exists():
            begin_work(self.folder, origin)
        return setup, origin

    def _found_origin(self) -> Origin | None:
        if not (self.folder / CORRELATION).exists():
            return unfinished_origin(self.folder)
        try:
            with open_store(self.folder / CORRELATION) as store:
                return store.origin
        except InputError:
            return None

    def _complete(self, setup: Setup, pool: Pool, origin: Origin) -> None:
        folder, job_file, found = self.folder, setup.job_file, self._found_origin()
        if found is not None or results_in(folder):
            refuse_other_results(folder, found, origin, "results" if results_in(folder) else "unfinished work")
        if (folder / CORRELATION).exists():
            log.info("%s is already complete", folder / CORRELATION)
        else:
            if found and not self.follow:
                log.info("going on from an interrupted run")
            journal = Journal(begin_work(folder, origin))
            advance = counter(
                None if self.follow else self.progress, sum(scan.dumps * scan.dump_s for scan in setup.scans)
            )
            with create_store(folder / CORRELATION, job_file.job, job_file.text, pool.backend, origin) as writer:
                orchestrate(setup, self._worker, pool, journal, writer, advance)
                if not self.follow and setup.recordings_digest() != origin["recordings"]:
                    end_work(folder)
                    raise InputError(
                        f"{job_file.path}: a recording changed while it was read; for growing files use --follow"
                    )
        end_work(folder)
