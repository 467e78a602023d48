"""The command `model`."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...pipeline._common import NS, Array, Integers
from .._base import InputError, write_new
from .._formats import format_utc, text_cell
from .._job import Scan, given_delays, load_job, open_built_in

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
    job_file, path = load_job(Path(job)), Path(out)
    settings = job_file.job
    rows: dict[_Place, float] = {}
    with ExitStack() as stack:
        delays = given_delays(job_file) or stack.enter_context(open_built_in(job_file)).delay_s
        for index, scan in enumerate(settings.scans):
            time_ns, delay_s = _around(scan, partial(delays, index))
            source = settings.source_of(scan).name
            for station, values in enumerate(delay_s.tolist()):
                rows |= {_Place(source, station, t): value for t, value in zip(time_ns.tolist(), values)}
    places = sorted(rows)
    lines = ["source,station,time_utc,delay_s\n"]
    for place, time in zip(places, format_utc([place.time_ns for place in places], "ns")):
        names = f"{text_cell(place.source)},{text_cell(settings.stations[place.station].id)}"
        lines.append(f"{names},{time.rstrip('0').rstrip('.')},{rows[place]!r}\n")
    write_new(path, "".join(lines), overwrite=overwrite)
    return path


class _Place(NamedTuple):
    source: str
    station: int
    time_ns: int


def _around(scan: Scan, delays: Callable[[Array], Array]) -> tuple[Integers, Array]:
    """Instants through a scan and its margins, and the delays there."""
    first_s = scan.start_ns // (_STEP_S * NS) * _STEP_S - _MARGIN_S
    time_ns = np.arange(first_s, math.ceil(scan.end_ns / NS) + _MARGIN_S + _STEP_S, _STEP_S) * NS
    try:
        return time_ns, delays((time_ns - scan.start_ns) / NS)
    except InputError:  # the source of the delays may end with the scan
        time_ns = np.unique(np.clip(time_ns, scan.start_ns, scan.end_ns))
        return time_ns, delays((time_ns - scan.start_ns) / NS)
