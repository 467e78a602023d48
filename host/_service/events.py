"""A job's progress and delays, as server-sent events."""

import asyncio
import csv
import json
import math
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._formats import name_in_cell
from .._products import TEXT_COLUMNS
from .._store import LIVE_STATIONS
from .dispatcher import Dispatcher
from .runner import RESULTS

_POLL_S = 0.2
_QUIET_POLLS = 50  # then a comment, so that proxies keep the line open
_BATCH_BYTES = 2**18


class _Tail:
    """The rows that a CSV file has gained."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._place = 0

    def rows(self) -> list[dict[str, Any]]:
        try:
            with self._path.open("rb") as file:
                header = file.readline()
                self._place = file.seek(max(self._place, len(header)))
                whole, newline, _ = file.read(_BATCH_BYTES).rpartition(b"\n")
        except FileNotFoundError:
            return []
        self._place += len(whole) + len(newline)
        rows = csv.DictReader((header + whole).decode().splitlines())
        return [
            {key: name_in_cell(value) if key in TEXT_COLUMNS else _number(value) for key, value in row.items()}
            for row in rows
        ]


def _number(text: str) -> float | None:
    return value if math.isfinite(value := float(text)) else None


async def job_events(dispatcher: Dispatcher, job_id: str) -> AsyncIterator[str]:
    """`phase` and `group` carry lists of rows: the live ones, or the final ones of a job that is not followed."""
    tails: dict[str, _Tail] = {}
    shown = None
    stations = ""
    quiet = 0
    while record := await asyncio.to_thread(dispatcher.queue.get, job_id):
        results = dispatcher.folder_of(record) / RESULTS
        prefix = "live_" * record.follow
        for kind in ("group", "phase"):
            tail = tails.setdefault(kind, _Tail(results / f"{prefix}{kind}_delay.csv"))
            while rows := await asyncio.to_thread(tail.rows):
                yield f"event: {kind}\ndata: {json.dumps(rows)}\n\n"
        with suppress(OSError):
            if (text := (results / LIVE_STATIONS).read_text()) != stations:
                stations = text
                yield f"event: stations\ndata: {text}\n\n"
        if (status := dispatcher.with_progress(record).model_dump_json()) != shown:
            yield f"event: status\ndata: {status}\n\n"
            shown = status
        if record.state not in ("queued", "running"):
            return
        if (quiet := quiet + 1) % _QUIET_POLLS == 0:
            yield ": waiting\n\n"
        await asyncio.sleep(_POLL_S)
