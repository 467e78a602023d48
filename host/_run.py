"""The commands that read recordings: `correlate`, and `run`, which goes on to solve."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from ..gpu_kernels.backends import choose_backend
from ._correlator.journal import Journal
from ._correlator.orchestrator import Pool, Worker, local_pool, orchestrate
from ._correlator.setup import Setup, prepare
from ._errors import InputError
from ._folder import (
    CORRELATION,
    RESULTS,
    Origin,
    begin_work,
    clear,
    end_work,
    locked,
    refuse_other_results,
    unfinished_origin,
)
from ._job import load_job
from ._model import scan_models
from ._progress import Progress, counter
from ._store import create_store, open_store, program_version

log = logging.getLogger("dorfringe")
BACKENDS = ("auto", "cuda", "cpu", "reference")


def correlate(
    job: str | PathLike[str],
    out: str | PathLike[str],
    *,
    backend: str = "auto",
    device: int = 0,
    threads: int | None = None,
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
        overwrite: Discard whatever results `out` holds, and start afresh.
        progress: Called with the seconds of data that are done, and the seconds in all.

    Returns:
        The path of correlation.h5.

    Raises:
        InputError: For a bad job or recording, or a folder that is in use or holds other results.
        BackendUnavailable: If the back end that was asked for cannot run here.
    """
    with _correlated(Path(job), Path(out), backend, device, threads, overwrite, progress):
        return Path(out) / CORRELATION


def run(
    job: str | PathLike[str],
    out: str | PathLike[str],
    *,
    backend: str = "auto",
    device: int = 0,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Correlate, solve and report. The arguments and errors are those of `correlate`.

    Returns:
        What summary.json holds.
    """
    from ._correlator.clock_search import clock_advice
    from ._solve import solve_folder

    with _correlated(Path(job), Path(out), backend, device, threads, overwrite, progress) as setup:
        return solve_folder(Path(out), {}, lambda solution: clock_advice(setup, solution))


@contextmanager
def _correlated(
    job: Path,
    folder: Path,
    backend: str,
    device: int,
    threads: int | None,
    overwrite: bool,
    progress: Progress | None,
) -> Iterator[Setup]:
    """Correlates, and keeps the folder's lock until the caller is done."""
    if backend not in BACKENDS:
        raise InputError(f"the back end is one of {', '.join(BACKENDS)}, not {backend!r}")
    if device < 0 or (threads is not None and threads < 1):
        raise InputError("the device is counted from 0, and at least one thread is needed")
    job_file = load_job(job)
    setup = prepare(job_file, scan_models(job_file))
    with local_pool(threads) as pool, locked(folder):
        name, reason = choose_backend(backend, device)
        log.info("back end: %s (%s)", name, reason)
        if overwrite:
            clear(folder)
        _correlate_into(folder, setup, Worker(name, device), pool, progress)
        yield setup


def _origin(setup: Setup, worker: Worker) -> Origin:
    return {
        "job": setup.job_digest(),
        "recordings": setup.recordings_digest(),
        "back end": worker.backend,
        "program version": program_version(),
    }


def _correlate_into(folder: Path, setup: Setup, worker: Worker, pool: Pool, progress: Progress | None) -> None:
    origin = _origin(setup, worker)
    if (folder / CORRELATION).exists():
        try:
            with open_store(folder / CORRELATION) as store:
                found = store.origin
        except InputError:
            found = None
        refuse_other_results(folder, found, origin, "results")
        log.info("%s is already complete", folder / CORRELATION)
        end_work(folder)
        return
    if (found := unfinished_origin(folder)) is not None:
        refuse_other_results(folder, found, origin, "unfinished work")
        log.info("going on from an interrupted run")
    elif any((folder / name).exists() for name in RESULTS):
        refuse_other_results(folder, None, origin, "results")
    journal = Journal(begin_work(folder, origin))
    job_file, bands_hz = setup.job_file, [(band.low_hz, band.width_hz) for band in setup.bands]
    advance = counter(progress, sum(scan.dumps * scan.dump_s for scan in setup.scans))
    with create_store(folder / CORRELATION, job_file.job, job_file.text, bands_hz, worker.backend, origin) as writer:
        orchestrate(setup, worker, pool, journal, writer, advance)
        if _origin(setup, worker) != origin:
            end_work(folder)
            raise InputError(f"{job_file.path}: a recording changed while it was read; for growing files use --follow")
    end_work(folder)
