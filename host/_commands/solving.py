"""The command `solve`."""

import logging
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ...pipeline._common import solving_threads
from ...pipeline._solve import solve_pass
from .._base import InputError, locked, readable, usable_cores
from .._correlator import Setup
from .._job import pass_schedule, validate
from .._products import symptoms, write_products
from .._store import CORRELATION
from .advice import advice
from .editing import Modelled, modelled, open_as_edited

log = logging.getLogger("dorfringe")


def solve(
    out: str | PathLike[str],
    *,
    job: str | PathLike[str] | None = None,
    phase_integration_s: float | None = None,
    group_integration_s: float | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Turn `out`/correlation.h5 into tables and a report, without the recordings.

    Args:
        out: The folder that `correlate` wrote, or its correlation.h5. The tables, summary and report are replaced.
        job: An edited job file, for this once. By default, the job of the last `run` or `correlate`.
        phase_integration_s: Overrides the job's.
        group_integration_s: Overrides the job's.
        threads: How many cores it may use; by default all that the process has, up to four.

    Returns:
        What summary.json holds.

    Raises:
        InputError: If the folder has no readable correlation, another run holds it, or an edit of the job calls for
            the recordings.
    """
    folder = Path(out).parent if Path(out).name == CORRELATION else Path(out)
    readable(folder / CORRELATION)
    wanted = {"phase_integration_s": phase_integration_s, "group_integration_s": group_integration_s}
    edited = None if job is None else modelled(Path(job))
    if threads is not None and threads < 1:
        raise InputError("threads must be more than 0")
    with locked(folder), solving_threads(threads or usable_cores()):
        return solve_folder(folder, {key: value for key, value in wanted.items() if value is not None}, edited)


def solve_folder(
    folder: Path, processing: dict[str, float], edited: Modelled | None = None, setup: Setup | None = None
) -> dict[str, Any]:
    """The caller holds the folder's lock. With `setup`, the recordings are searched for the cause of a lost fringe."""
    with open_as_edited(folder, edited) as (store, scans):
        settings = store.job.model_dump(by_alias=True, exclude_none=True)
        settings["processing"] |= processing
        job = validate(folder / CORRELATION, settings)
        with threadpool_limits(1, "blas"):  # their pools would spin against our threads, and against each other
            solution = solve_pass(pass_schedule(job), store)
            found = advice(folder, job, symptoms(job, solution), setup, scans)
            summary = write_products(job, solution, store, folder, found)
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    return summary
