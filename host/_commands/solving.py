"""The command `solve`."""

import logging
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from ...pipeline._solve import Solution, solve_pass
from .._base import locked, readable
from .._job import pass_schedule, validate
from .._products import write_products
from .._store import CORRELATION, open_store

log = logging.getLogger("dorfringe")


def solve(
    out: str | PathLike[str],
    *,
    phase_integration_s: float | None = None,
    group_integration_s: float | None = None,
) -> dict[str, Any]:
    """Turn `out`/correlation.h5 into tables and a report, without the recordings.

    Args:
        out: The folder that `correlate` wrote. Its tables, summary and report are replaced.
        phase_integration_s: Overrides the job's.
        group_integration_s: Overrides the job's.

    Returns:
        What summary.json holds.

    Raises:
        InputError: If the folder has no readable correlation, or another run holds it.
    """
    folder = Path(out)
    readable(folder / CORRELATION)
    wanted = {"phase_integration_s": phase_integration_s, "group_integration_s": group_integration_s}
    with locked(folder):
        return solve_folder(folder, {key: value for key, value in wanted.items() if value is not None})


def solve_folder(
    folder: Path, processing: dict[str, float], advise: Callable[[Solution], list[str]] | None = None
) -> dict[str, Any]:
    """The caller holds the folder's lock."""
    with open_store(folder / CORRELATION) as store:
        settings = store.job.model_dump(by_alias=True, exclude_none=True)
        settings["processing"] |= processing
        job = validate(folder / CORRELATION, settings)
        solution = solve_pass(pass_schedule(job), store)
        summary = write_products(job, solution, store, folder, advise(solution) if advise else [])
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    return summary
