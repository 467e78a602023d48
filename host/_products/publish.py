"""All that `solve` writes, in an order that never leaves a mixed set looking whole."""

import json
from pathlib import Path

from ...pipeline._observables import Solution
from .._base import PassWarning, write_text
from .._job import Job
from .._store import SOLVED, Store
from .doppler_tdm import doppler_tdm
from .report import render_report
from .summary import Summary, summarise
from .tables import write_table, write_tables
from .tdm import RECORD_COLUMNS, fixed_phase_message, group_delay_message


def write_products(job: Job, solution: Solution, store: Store, folder: Path, advice: list[PassWarning]) -> Summary:
    summary, warnings = summarise(job, solution, store, advice)
    # The summary goes first and comes back last, so it marks a complete set.
    for name in SOLVED:
        (folder / name).unlink(missing_ok=True)
    write_tables(job, solution, folder)
    delays = group_delay_message(job, solution), fixed_phase_message(job, solution)
    messages = {message.name: message.text(warnings) for message in delays}
    for name, text in (messages | {"doppler.tdm": doppler_tdm(job, solution, warnings)}).items():
        if text:
            write_text(folder / name, text)
    write_table(folder / "tdm_records.csv", RECORD_COLUMNS, (block for one in delays for block in one.table_lines()))
    write_text(folder / "report.html", render_report(job, solution, store, summary))
    write_text(folder / "summary.json", json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    return summary
