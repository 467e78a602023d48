"""correlation.h5 to tables, summary and report."""

import json
import logging
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from ._access import readable
from ._folder import CORRELATION, locked, write_text
from ._job import validate
from ._results import Solution, render_tdm, solve_store, summarise, write_tables
from ._store import open_store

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
    from ._results import render_report

    with open_store(folder / CORRELATION) as store:
        settings = store.job.model_dump(by_alias=True, exclude_none=True)
        settings["processing"] |= processing
        solution = solve_store(store, validate(folder / CORRELATION, settings))
        if advise:
            solution.advice = advise(solution)
        summary = summarise(solution, store)
        # The summary goes first and comes back last, so it marks a complete set.
        (folder / "summary.json").unlink(missing_ok=True)
        write_tables(solution, folder)
        if message := render_tdm(solution):
            write_text(folder / "delta_dor.tdm", message)
        else:
            (folder / "delta_dor.tdm").unlink(missing_ok=True)
        write_text(folder / "report.html", render_report(solution, store, summary))
    write_text(folder / "summary.json", json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    return summary
