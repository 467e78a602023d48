"""What runs in a job's own process."""

import json
import logging
import multiprocessing
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...gpu_kernels import BackendUnavailable
from .._base import InputError, confined, locked, memory_shortage, whole_file, write_text
from .._commands import run
from .._store import OtherResults

OUTCOME = "outcome.json"
PROGRESS = "progress.json"
LOG = "log.txt"
RESULTS = "results"
log = logging.getLogger("dorfringe")
_MOST_WARNINGS = 20  # in a record; the summary has them all


def _die_with_the_server() -> None:
    """A new server will resume the job, and must not find it still running."""
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(1)


def run_job(job: Path, folder: Path, roots: list[Path], options: dict[str, Any]) -> None:
    threading.Thread(target=_die_with_the_server, daemon=True).start()
    with locked(folder, wait=True), (folder / LOG).open("a", encoding="utf-8") as log_file:
        if (folder / OUTCOME).exists():  # it ended just as the last server did
            return
        log.handlers = [logging.StreamHandler(log_file)]
        log.setLevel(logging.INFO)
        write_text(folder / OUTCOME, json.dumps(outcome := _attempt(job, folder, roots, options)))
        log.info("job %s", outcome["state"])


def _attempt(job: Path, folder: Path, roots: list[Path], options: dict[str, Any]) -> dict[str, Any]:
    began_s = time.monotonic()
    shown_s = 0.0
    factor = None

    def progress(done_s: float, total_s: float) -> None:
        nonlocal shown_s, factor
        factor = done_s / (time.monotonic() - began_s)
        if time.monotonic() - shown_s > 0.2 or done_s == total_s:
            shown_s = time.monotonic()
            # Windows does not replace a file while the server reads it.
            with suppress(PermissionError), whole_file(folder / PROGRESS, durable=False) as draft:
                draft.write_text(json.dumps({"progress": done_s / total_s, "real_time_factor": factor}))

    try:
        with confined([*roots, folder]):
            try:
                summary = run(job, folder / RESULTS, progress=progress, **options)
            except OtherResults as error:  # they can only be this job's, from before an upgrade or an edit
                log.info("starting afresh: %s", str(error).partition("; choose")[0])
                summary = run(job, folder / RESULTS, progress=progress, overwrite=True, **options)
    except Exception as error:
        if (shortage := memory_shortage(error)) or isinstance(error, InputError | BackendUnavailable | OSError):
            return {"state": "failed", "error": shortage or str(error)}
        log.exception("unexpected failure")
        return {"state": "failed", "error": f"{type(error).__name__}: {error}"}
    scans = summary["scans"]
    verdict = {"verdict": summary["verdict"], "warnings": summary["warnings"][:_MOST_WARNINGS]}
    shares = [np.mean([scan["good_share"][name] for name in scan["stations"]]) for scan in scans]
    good_share = float(np.average(shares, weights=[scan["duration_s"] for scan in scans]))
    return {"state": "done", "real_time_factor": factor, "good_share": good_share} | verdict
