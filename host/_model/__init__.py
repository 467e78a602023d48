"""The a priori delays and media: whichever source they come from, each scan gets a `ScanModel`."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...pipeline._common import Array
from ...pipeline._model import ScanModel, model_times_s
from .._errors import InputError
from .._folder import write_new
from .._job import JobFile, load_job
from .._schema import Job
from .._text import text_cell
from .._time import NS, format_utc
from .difx import read_im
from .table import read_delay_table, read_slant_tec

if TYPE_CHECKING:
    from .geometry import Geometry

Delays = Callable[[Job, int, Array], Array]  # [station, time], at times from a scan's start
_TABLE_STEP_S = 2
_TABLE_MARGIN_S = 20


def _given_delays(job_file: JobFile) -> Delays | None:
    settings = job_file.job.model
    if settings.table:
        return read_delay_table(job_file.locate(settings.table)).delay_s
    return read_im(job_file.locate_all(settings.im)).delay_s if settings.im else None


def _geometry(job_file: JobFile, stack: ExitStack) -> "Geometry":
    from .geometry import open_geometry

    return stack.enter_context(open_geometry(job_file))


def scan_models(job_file: JobFile) -> list[ScanModel]:
    job, settings, given = job_file.job, job_file.job.model, _given_delays(job_file)
    slant = read_slant_tec(job_file.locate(settings.slant_tec)) if settings.slant_tec else None
    if settings.ionex:
        from .ionex import read_ionex

        maps = read_ionex(job_file.locate_all(settings.ionex))
    # With given delays, the geometry still places the ionosphere, and the spacecraft on the sky.
    placed = all(s.position_m for s in job.stations) and all(
        s.ephemeris or None not in (s.ra_deg, s.dec_deg) for s in job.sources
    )
    steered = any(source.transmit_hz for source in job.sources)
    wanted = given is None or settings.ionex or steered or (placed and any(source.ephemeris for source in job.sources))
    models = []
    with ExitStack() as stack:
        geometry = _geometry(job_file, stack) if wanted else None
        for index, scan in enumerate(job.scans):
            time_s = model_times_s(scan.duration_s)
            time_ns = scan.start_ns + np.rint(time_s * NS).astype(np.int64)
            arrays = {"delay_s": given(job, index, time_s)} if given else {}
            if geometry:
                sight = geometry.sight(job, index, time_s)
                arrays = {"delay_s": sight.delay_s} | arrays
                if sight.distance_m is not None:
                    arrays |= {"partial_s": sight.partial_s, "distance_m": sight.distance_m}
                if settings.ionex:
                    rays = zip(geometry.sites, sight.direction)
                    arrays["tec_tecu"] = np.array(
                        [maps.slant_tecu(site.position_m, ray, time_ns) for site, ray in rays]
                    )
            if slant:
                arrays["tec_tecu"] = np.array([slant.value(station, time_ns, scan.source) for station in job.stations])
            if not np.all(np.abs(arrays["delay_s"]) < 2):
                raise InputError(
                    f"{job_file.path}: the model's delays for {job.describe_scan(index)} are not within 2 s"
                )
            models.append(ScanModel(time_s, **arrays))
    return models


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
    rows: dict[tuple[str, int, int], float] = {}
    with ExitStack() as stack:
        delays = _given_delays(job_file) or _geometry(job_file, stack).delay_s
        for index, scan in enumerate(settings.scans):
            first = scan.start_ns // (_TABLE_STEP_S * NS) * _TABLE_STEP_S - _TABLE_MARGIN_S
            time_ns = (
                np.arange(first, math.ceil(scan.end_ns / NS) + _TABLE_MARGIN_S + _TABLE_STEP_S, _TABLE_STEP_S) * NS
            )
            try:
                delay_s = delays(settings, index, (time_ns - scan.start_ns) / NS)
            except InputError:  # the source of the delays may end with the scan
                time_ns = np.unique(np.clip(time_ns, scan.start_ns, scan.end_ns))
                delay_s = delays(settings, index, (time_ns - scan.start_ns) / NS)
            for station, values in enumerate(delay_s.tolist()):
                rows |= {
                    (settings.source_of(scan).name, station, t): value for t, value in zip(time_ns.tolist(), values)
                }
    keys = sorted(rows)
    lines = [
        f"{text_cell(key[0])},{text_cell(settings.stations[key[1]].id)},{time.rstrip('0').rstrip('.')},{rows[key]!r}\n"
        for key, time in zip(keys, format_utc([key[2] for key in keys], "ns"))
    ]
    write_new(path, "source,station,time_utc,delay_s\n" + "".join(lines), overwrite=overwrite)
    return path
