"""All that `solve` writes, in an order that never leaves a mixed set looking whole."""

import json
from pathlib import Path

from ...pipeline._observables import Solution
from .._base import write_text
from .._job import Job
from .._store import Store
from .doppler_tdm import doppler_tdm
from .report import render_report
from .summary import Summary, summarise
from .tables import write_tables
from .tdm import delta_dor_tdm, fixed_phase_tdm

_MESSAGES = {"delta_dor.tdm": delta_dor_tdm, "fixed_phase_delay.tdm": fixed_phase_tdm, "doppler.tdm": doppler_tdm}


def write_products(job: Job, solution: Solution, store: Store, folder: Path, advice: list[str]) -> Summary:
    summary = summarise(job, solution, store, advice)
    # The summary goes first and comes back last, so it marks a complete set.
    (folder / "summary.json").unlink(missing_ok=True)
    write_tables(job, solution, folder)
    for name, render in _MESSAGES.items():
        if text := render(job, solution, summary["verdict"]):
            write_text(folder / name, text)
        else:
            (folder / name).unlink(missing_ok=True)
    write_text(folder / "report.html", render_report(job, solution, store, summary))
    write_text(folder / "summary.json", json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    return summary
