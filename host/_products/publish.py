"""All that `solve` writes, in an order that never leaves a mixed set looking whole."""

import json
from pathlib import Path

from ...pipeline._solve import Solution
from .._base import write_text
from .._job import Job
from .._store import Store
from .report import render_report
from .summary import Summary, summarise
from .tables import write_tables
from .tdm import render_tdm


def write_products(job: Job, solution: Solution, store: Store, folder: Path, advice: list[str]) -> Summary:
    summary = summarise(job, solution, store, advice)
    # The summary goes first and comes back last, so it marks a complete set.
    (folder / "summary.json").unlink(missing_ok=True)
    write_tables(job, solution, folder)
    if message := render_tdm(job, solution, summary["verdict"]):
        write_text(folder / "delta_dor.tdm", message)
    else:
        (folder / "delta_dor.tdm").unlink(missing_ok=True)
    write_text(folder / "report.html", render_report(job, solution, store, summary))
    write_text(folder / "summary.json", json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    return summary
