"""The command `model`."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...pipeline._common import NS, Array, Integers
from .._base import InputError, PassWarning, write_new
from .._formats import format_utc, text_cell
from .._job import GivenDelays, Job, JobFile, Scan, given_delays, load_job, open_built_in, table_warnings

log = logging.getLogger("dorfringe")
_STEP_S = 2
_MARGIN_S = 20


def model(job: str | PathLike[str], out: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a job's a priori delays as a table that a job can name in `[model] table`. No recording is read.

    Args:
        job: The job file.
        out: The CSV file to write. It has a row every 2 s, from 20 s before each scan to 20 s after it.
        overwrite: Replace `out` if it holds something else.

    Returns:
        The path of the table.

    Raises:
        InputError: For a bad job, an orbit or table that does not cover a scan, or an `out` that is in the way.
    """
    job_file = load_job(Path(job))
    path = Path(out)
    given = given_delays(job_file)
    series: dict[tuple[str, int], dict[int, float]] = defaultdict(dict)  # by source and station, then by instant
    every, warnings = _given_rows(job_file.job, given) if given else _built_in_rows(job_file)
    for warning in dict.fromkeys([*job_file.warnings, *warnings]):
        log.warning("%s", warning.text)
    for rows in every:
        series[rows.source, rows.station] |= zip(rows.time_ns.tolist(), rows.delay_s.tolist())
    lines = ["source,station,time_utc,delay_s\n"]
    for (source, station), delays_s in sorted(series.items()):
        names = f"{text_cell(source)},{text_cell(job_file.job.stations[station].id)}"
        time_ns = sorted(delays_s)
        times = (time.rstrip("0").rstrip(".") for time in format_utc(time_ns, "ns"))
        lines += [f"{names},{time},{delays_s[instant_ns]!r}\n" for time, instant_ns in zip(times, time_ns)]
    write_new(path, "".join(lines), overwrite=overwrite)
    return path


class _Rows(NamedTuple):
    source: str
    station: int
    time_ns: Integers
    delay_s: Array


def _built_in_rows(job_file: JobFile) -> tuple[list[_Rows], list[PassWarning]]:
    job = job_file.job
    rows = []
    with open_built_in(job_file) as built_in:
        for index, scan in enumerate(job.scans):
            time_ns, delays_s = _around(scan, (0, scan.duration_s), partial(built_in.delay_s, index))
            name = job.source_of(scan).name
            rows += [_Rows(name, station, time_ns, delay_s) for station, delay_s in zip(job.stays[index], delays_s)]
        return rows, built_in.warnings()


def _given_rows(job: Job, given: GivenDelays) -> tuple[list[_Rows], list[PassWarning]]:
    """Each alias keeps its name, since its delays may be those of a pointing of its own."""
    rows = []
    warnings: list[PassWarning] = []
    for index, scan in enumerate(job.scans):
        name = job.source_of(scan).name
        name = name if name.casefold() == scan.source.casefold() else scan.source
        for station, wanted in job.wanted_in(index).items():
            rows.append(_Rows(name, station, *_around(scan, job.stays[index][station], partial(given.delay_s, wanted))))
        warnings += table_warnings(given, job, index)
    return rows, warnings


def _around(scan: Scan, span_s: tuple[float, float], delays: Callable[[Array], Array]) -> tuple[Integers, Array]:
    """Instants through a part of a scan and its margins, and the delays there."""
    begin_ns, end_ns = scan.instants_ns(np.array(span_s)).tolist()
    first_s = begin_ns // (_STEP_S * NS) * _STEP_S - _MARGIN_S
    time_ns = np.arange(first_s, math.ceil(end_ns / NS) + _MARGIN_S + _STEP_S, _STEP_S) * NS
    try:
        return time_ns, delays((time_ns - scan.start_ns) / NS)
    except InputError:  # the source of the delays may end with the scan
        time_ns = np.unique(np.clip(time_ns, begin_ns, end_ns))
        return time_ns, delays((time_ns - scan.start_ns) / NS)
