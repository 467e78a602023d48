"""The a priori delays and media: whichever files they come from, each scan gets a `ScanModel`."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ...pipeline._common import Array, Integers
from ...pipeline._model import (
    Antenna,
    Pointing,
    ScanModel,
    Sight,
    Site,
    continued_s,
    direction_of,
    model_times_s,
    point,
    slant_tecu,
    towards_quasar,
)
from .._base import InputError
from .._formats import Ionex, Wanted, read_delay_table, read_im, read_ionex, read_slant_tec, show_utc
from .built_in import antenna_of, open_built_in, warn_of_unknown_names
from .job_file import JobFile
from .schema import Job

_LONGEST_DELAY_S = 2  # beyond the Moon; more than this is in the wrong unit
GivenDelays = Callable[[Wanted, Array], Array]  # at times from the scan's start


def given_delays(job_file: JobFile) -> GivenDelays | None:
    """From the job's table or .im files, if it names any."""
    settings = job_file.job.model
    if settings.table:
        return read_delay_table(job_file.locate(settings.table)).delay_s
    return read_im(job_file.locate_all(settings.im)).delay_s if settings.im else None


def scan_models(job_file: JobFile) -> list[ScanModel]:
    job, settings, given = job_file.job, job_file.job.model, given_delays(job_file)
    slant = read_slant_tec(job_file.locate(settings.slant_tec)) if settings.slant_tec else None
    if slant:
        warn_of_unknown_names(job, slant)
    ionex = read_ionex(job_file.locate_all(settings.ionex)) if settings.ionex else None
    antennas = [antenna_of(station) for station in job.stations] if _is_placed(job) else []
    models = []
    with ExitStack() as stack:
        built_in = stack.enter_context(open_built_in(job_file)) if given is None or _needs_geometry(job) else None
        for index, scan in enumerate(job.scans):
            time_s, wanted = model_times_s(scan.duration_s), job.wanted_in(index)
            time_ns = scan.instants_ns(time_s)
            arrays = {"delay_s": _given_s(given, job, index, time_s)} if given else {}
            sight = built_in.sight(index, time_s) if built_in else None
            if built_in and sight:
                arrays.setdefault("delay_s", sight.delay_s)
                if sight.distance_m is not None:
                    arrays |= {"partial_s": sight.partial_s, "distance_m": sight.distance_m}
                if ionex:
                    sites = [built_in.geometry.antennas[station].site for station in wanted]
                    arrays["tec_tecu"] = _mapped_tecu(ionex, sites, sight, time_ns)
            if antennas:
                arrays |= _pointing([antennas[n] for n in wanted], job.place_deg(scan), sight, time_ns)._asdict()
            if slant:
                tec_tecu = [slant.value(own, job.on_source_ns(index, n, time_s)) for n, own in wanted.items()]
                arrays["tec_tecu"] = np.array(tec_tecu)
            if not np.all(np.abs(arrays["delay_s"]) < _LONGEST_DELAY_S):
                place = f"{job_file.path}: the model's delays for {job.describe_scan(index)}"
                raise InputError(f"{place} are not within {_LONGEST_DELAY_S} s")
            models.append(ScanModel(time_s, **arrays).among(list(wanted), len(job.stations)))
    return models


def _given_s(given: GivenDelays, job: Job, index: int, time_s: Array) -> Array:
    """As [station, time]. A file need cover only the time for which each station is on the source."""
    delays_s = []
    for station, wanted in job.wanted_in(index).items():
        stay = job.stays[index][station]
        if stay == (0, job.scans[index].duration_s):
            delays_s.append(given(wanted, time_s))
        else:
            known_s = stay.begin_s + model_times_s(stay.length_s)
            delays_s.append(continued_s(known_s, given(wanted, known_s), time_s))
    return np.array(delays_s)


def _is_placed(job: Job) -> bool:
    """Whether it says where all its stations and sources are."""
    sources_placed = all(job.source_of(scan).ephemeris or job.place_deg(scan) for scan in job.scans)
    return sources_placed and all(station.position_m for station in job.stations)


def _needs_geometry(job: Job) -> bool:
    """With given delays, it still places the ionosphere, gives the Doppler shift, and puts a spacecraft on the sky."""
    has_orbit = any(source.ephemeris for source in job.sources)
    is_steered = any(source.is_steered for source in job.sources)
    return bool(job.model.ionex) or is_steered or (_is_placed(job) and has_orbit)


def _pointing(
    antennas: list[Antenna], place_deg: tuple[float, float] | None, sight: Sight | None, time_ns: Integers
) -> Pointing:
    if sight:
        return point(antennas, sight.direction, time_ns)
    assert place_deg
    return point(antennas, towards_quasar(direction_of(*place_deg), len(antennas), time_ns), time_ns)


def _mapped_tecu(ionex: Ionex, sites: list[Site], sight: Sight, time_ns: Integers) -> Array:
    maps, rays = ionex.covering(time_ns), zip(sites, sight.direction)
    tec_tecu = np.array([slant_tecu(maps, site.position_m, direction, time_ns) for site, direction in rays])
    if not np.isfinite(tec_tecu).all():
        raise InputError(f"{ionex.name}: the maps have no value along a line of sight at {show_utc(time_ns[0])}")
    return tec_tecu
