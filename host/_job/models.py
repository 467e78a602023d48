"""The a priori delays and media: whichever files they come from, each scan gets a `ScanModel`."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ...pipeline._common import Array, Integers
from ...pipeline._model import (
    Antenna,
    Geometry,
    Pointing,
    ScanModel,
    Sight,
    direction_of,
    model_times_s,
    point,
    slant_tecu,
    towards_quasar,
)
from .._base import InputError
from .._formats import Ionex, read_delay_table, read_im, read_ionex, read_slant_tec, show_utc
from .built_in import antenna_of, open_built_in
from .job_file import JobFile
from .schema import Job
from .tables import Source

Delays = Callable[[int, Array], Array]  # [station, time], for a scan and times from its start
_LONGEST_DELAY_S = 2  # beyond the Moon; more than this is in the wrong unit


def given_delays(job_file: JobFile) -> Delays | None:
    """From the job's table or .im files, if it names any."""
    job, settings = job_file.job, job_file.job.model
    if not (settings.table or settings.im):
        return None
    given = (
        read_delay_table(job_file.locate(settings.table))
        if settings.table
        else read_im(job_file.locate_all(settings.im))
    )
    return lambda index, time_s: np.array([given.delay_s(wanted, time_s) for wanted in job.wanted_in(index)])


def scan_models(job_file: JobFile) -> list[ScanModel]:
    job, settings, given = job_file.job, job_file.job.model, given_delays(job_file)
    slant = read_slant_tec(job_file.locate(settings.slant_tec)) if settings.slant_tec else None
    ionex = read_ionex(job_file.locate_all(settings.ionex)) if settings.ionex else None
    antennas = [antenna_of(station) for station in job.stations] if _is_placed(job) else []
    models = []
    with ExitStack() as stack:
        built_in = stack.enter_context(open_built_in(job_file)) if given is None or _needs_geometry(job) else None
        for index, scan in enumerate(job.scans):
            time_s = model_times_s(scan.duration_s)
            time_ns = scan.instants_ns(time_s)
            arrays = {"delay_s": given(index, time_s)} if given else {}
            sight = built_in.sight(index, time_s) if built_in else None
            if built_in and sight:
                arrays.setdefault("delay_s", sight.delay_s)
                if sight.distance_m is not None:
                    arrays |= {"partial_s": sight.partial_s, "distance_m": sight.distance_m}
                if ionex:
                    arrays["tec_tecu"] = _mapped_tecu(ionex, built_in.geometry, sight, time_ns)
            if antennas:
                arrays |= _pointing(antennas, job.source_of(scan), sight, time_ns)._asdict()
            if slant:
                arrays["tec_tecu"] = np.array([slant.value(wanted, time_ns) for wanted in job.wanted_in(index)])
            if not np.all(np.abs(arrays["delay_s"]) < _LONGEST_DELAY_S):
                place = f"{job_file.path}: the model's delays for {job.describe_scan(index)}"
                raise InputError(f"{place} are not within {_LONGEST_DELAY_S} s")
            models.append(ScanModel(time_s, **arrays))
    return models


def _is_placed(job: Job) -> bool:
    """Whether it says where all its stations and sources are."""
    sources_placed = all(source.ephemeris or None not in (source.ra_deg, source.dec_deg) for source in job.sources)
    return sources_placed and all(station.position_m for station in job.stations)


def _needs_geometry(job: Job) -> bool:
    """With given delays, it still places the ionosphere, gives the Doppler shift, and puts a spacecraft on the sky."""
    has_orbit = any(source.ephemeris for source in job.sources)
    is_steered = any(source.transmit_hz for source in job.sources)
    return bool(job.model.ionex) or is_steered or (_is_placed(job) and has_orbit)


def _pointing(antennas: list[Antenna], source: Source, sight: Sight | None, time_ns: Integers) -> Pointing:
    if sight:
        return point(antennas, sight.direction, time_ns)
    assert source.ra_deg is not None
    assert source.dec_deg is not None
    return point(antennas, towards_quasar(direction_of(source.ra_deg, source.dec_deg), len(antennas), time_ns), time_ns)


def _mapped_tecu(ionex: Ionex, geometry: Geometry, sight: Sight, time_ns: Integers) -> Array:
    maps, rays = ionex.covering(time_ns), zip(geometry.antennas, sight.direction)
    tec_tecu = np.array([slant_tecu(maps, antenna.site.position_m, direction, time_ns) for antenna, direction in rays])
    if not np.isfinite(tec_tecu).all():
        raise InputError(f"{ionex.name}: the maps have no value along a line of sight at {show_utc(time_ns[0])}")
    return tec_tecu
