"""The a priori delays and media: whichever files they come from, each scan gets a `ScanModel`."""

from collections.abc import Iterator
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
from .._base import InputError, PassWarning
from .._formats import DelayTable, DifxModel, Ionex, read_delay_table, read_im, read_ionex, read_slant_tec, show_utc
from .built_in import antenna_of, open_built_in, unknown_name_warnings
from .job_file import JobFile
from .schema import Job

_LONGEST_DELAY_S = 2  # beyond the Moon; more than this is in the wrong unit
GivenDelays = DelayTable | DifxModel


def given_delays(job_file: JobFile) -> GivenDelays | None:
    """From the job's table or .im files, if it names any."""
    settings = job_file.job.model
    if settings.table:
        return read_delay_table(*job_file.locate_all(settings.table))
    return read_im(job_file.locate_all(settings.im)) if settings.im else None


def scan_models(job_file: JobFile) -> list[ScanModel]:
    return models_and_warnings(job_file)[0]


def models_and_warnings(job_file: JobFile) -> tuple[list[ScanModel], list[PassWarning]]:
    job = job_file.job
    given = given_delays(job_file)
    if not job.baselines and given is None and not _is_placed(job) and not _needs_geometry(job):
        # Doppler is by the station's clock, so a model would only help to follow the carrier.
        times_s = (model_times_s(scan.duration_s) for scan in job.scans)
        return [ScanModel(time_s, np.zeros((1, time_s.size))) for time_s in times_s], list(job_file.warnings)
    slant = read_slant_tec(*job_file.locate_all(job.model.slant_tec)) if job.model.slant_tec else None
    ionex = read_ionex(job_file.locate_all(job.model.ionex)) if job.model.ionex else None
    antennas = [antenna_of(station) for station in job.stations] if _is_placed(job) else []
    warnings: list[PassWarning | None] = [*job_file.warnings, *(unknown_name_warnings(job, slant) if slant else ())]
    models = []
    with ExitStack() as stack:
        built_in = stack.enter_context(open_built_in(job_file)) if given is None or _needs_geometry(job) else None
        for index, scan in enumerate(job.scans):
            time_s = model_times_s(scan.duration_s)
            time_ns = scan.instants_ns(time_s)
            wanted = job.wanted_in(index)
            arrays = {}
            if given:
                arrays["delay_s"] = _given_s(given, job, index, time_s)
                warnings += table_warnings(given, job, index)
            sight = built_in.sight(index, time_s) if built_in else None
            if built_in and sight:
                if not given:
                    arrays |= {"delay_s": sight.delay_s, "troposphere_s": sight.troposphere_s}
                    arrays["lacks_zenith_delay"] = built_in.lacks_zenith_delay(index, time_s)
                if sight.distance_m is not None:
                    arrays |= {"partial_s": sight.partial_s, "distance_m": sight.distance_m}
                if ionex:
                    sites = [built_in.geometry.antennas[station].site for station in wanted]
                    arrays["tec_tecu"] = _mapped_tecu(ionex, sites, sight, time_ns)
                    warnings.append(ionex.gap(time_ns))
            if antennas:
                arrays |= _pointing([antennas[n] for n in wanted], job.place_deg(scan), sight, time_ns)._asdict()
            if slant:
                asked = [(one, job.on_source_ns(index, n, time_s)) for n, one in wanted.items()]
                arrays["tec_tecu"] = np.array([slant.value(*one) for one in asked])
                warnings += [slant.gap(*one) for one in asked]
            if not np.all(np.abs(arrays["delay_s"]) < _LONGEST_DELAY_S):
                place = f"{job_file.path}: the model's delays for {job.describe_scan(index)}"
                raise InputError(f"{place} are not within {_LONGEST_DELAY_S} s")
            models.append(ScanModel(time_s, **arrays).among(list(wanted), len(job.stations)))
        warnings += built_in.warnings() if built_in else []
    return models, list(dict.fromkeys(filter(None, warnings)))


def table_warnings(given: GivenDelays, job: Job, index: int) -> Iterator[PassWarning]:
    """A DiFX model's polynomials need no check, since they are not interpolated."""
    for station, wanted in job.wanted_in(index).items():
        if isinstance(given, DelayTable) and (warning := given.warning(wanted, np.array(job.stays[index][station]))):
            yield warning


def _given_s(given: GivenDelays, job: Job, index: int, time_s: Array) -> Array:
    """As [station, time]. A file need cover only the time for which each station is on the source."""
    delays_s = []
    for station, wanted in job.wanted_in(index).items():
        stay = job.stays[index][station]
        if stay == (0, job.scans[index].duration_s):
            delays_s.append(given.delay_s(wanted, time_s))
        else:
            known_s = stay.begin_s + model_times_s(stay.length_s)
            delays_s.append(continued_s(known_s, given.delay_s(wanted, known_s), time_s))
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
    maps = ionex.covering(time_ns)
    rays = zip(sites, sight.direction)
    tec_tecu = np.array([slant_tecu(maps, site.position_m, direction, time_ns) for site, direction in rays])
    if not np.isfinite(tec_tecu).all():
        raise InputError(f"{ionex.name}: the maps have no value along a line of sight at {show_utc(time_ns[0])}")
    return tec_tecu
