"""Reading the files that the built-in delay model needs, and handing their values to it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...pipeline._common import Array, Integers
from ...pipeline._model import GM_M3_PER_S2, Antenna, Geometry, Orbit, Sight, Site, direction_of
from .._base import InputError
from .._formats import (
    Body,
    MediaTable,
    Wanted,
    is_spk,
    kernels_loaded,
    packaged_table,
    read_blq,
    read_earth_table,
    read_oem,
    read_zenith_delays,
    spacecraft_in,
    unknown_names,
)
from .job_file import JobFile
from .schema import Job
from .tables import Scan, Station

log = logging.getLogger("dorfringe")


class BuiltInModel:
    """For use while the job's SPICE kernels are loaded."""

    def __init__(self, job_file: JobFile) -> None:
        self._job_file, job, settings = job_file, job_file.job, job_file.job.model
        self._orbits: dict[str, Orbit] = {}  # by source
        self._earth = read_earth_table(job_file.locate(settings.eop)) if settings.eop else packaged_table()
        self._zenith = read_zenith_delays(job_file.locate(name)) if (name := settings.zenith_delays) else None
        for station in job.stations:
            if self._zenith and not self._zenith.has(station.names):
                log.warning("%s: no rows for %s, so it gets the standard zenith delay", self._zenith.path, station.id)
        if self._zenith:
            warn_of_unknown_names(job, self._zenith)
        loading = _ocean_loading(job_file)
        antennas = [antenna_of(station, loading.get(station.id)) for station in job.stations]
        planets = {code: Body(code) for code in GM_M3_PER_S2}
        self.geometry = Geometry(antennas, planets, settings.tides, settings.troposphere)

    def sight(self, index: int, time_s: Array) -> Sight:
        """From the stations of a scan, at times from its start."""
        job, scan = self._job_file.job, self._job_file.job.scans[index]
        time_ns, wanted = scan.instants_ns(time_s), job.wanted_in(index)
        zenith_m = {n: self._zenith_m(own, job.on_source_ns(index, n, time_s)) for n, own in wanted.items()}
        sight = self.geometry.sight(self._source(scan), time_ns, self._earth.around(time_ns), zenith_m)
        for own, sine_elevation in zip(wanted.values(), sight.sine_elevation):
            if sine_elevation.max() < 0:
                log.warning("%s is below the horizon at %s", own.scan, own.station_id)
        return sight

    def delay_s(self, index: int, time_s: Array) -> Array:
        return self.sight(index, time_s).delay_s

    def _zenith_m(self, wanted: Wanted, time_ns: Integers) -> Array | None:
        return self._zenith.value(wanted, time_ns) if self._zenith and self._zenith.has(wanted.station_names) else None

    def _source(self, scan: Scan) -> Orbit | Array:
        source, place_deg = self._job_file.job.source_of(scan), self._job_file.job.place_deg(scan)
        if source.ephemeris is None:
            assert place_deg
            return direction_of(*place_deg)
        if source.name not in self._orbits:
            path = self._job_file.locate(source.ephemeris)
            self._orbits[source.name] = spacecraft_in(path, source.naif_id) if is_spk(path) else read_oem(path)
        return self._orbits[source.name]


def warn_of_unknown_names(job: Job, table: MediaTable) -> None:
    stations = [name for station in job.stations for name in station.names]
    if names := unknown_names(table.series, job.source_names.source, stations):
        log.warning("%s: its rows for %s match no name in the job, and are not used", table.path, ", ".join(names))


def antenna_of(station: Station, ocean_loading: Array | None = None) -> Antenna:
    return Antenna(
        site=Site(np.array(station.position_m)),
        velocity_m_per_year=np.array(station.velocity_m_per_year or (0.0, 0.0, 0.0)),
        epoch_ns=station.position_epoch_ns or 0,
        axis_offset_m=station.axis_offset_m,
        mount=station.mount,
        ocean_loading=ocean_loading,
        feed_rotation=station.feed_rotation,
    )


def _ocean_loading(job_file: JobFile) -> dict[str, Array]:
    """By station id."""
    if not job_file.job.model.ocean_loading:
        return {}
    path, stations = job_file.locate(job_file.job.model.ocean_loading), job_file.job.stations
    blocks = read_blq(path)
    found = {station.id: blocks[name] for station in stations for name in station.names if name in blocks}
    if missing := [station.id for station in stations if station.id not in found]:
        log.warning("%s: no ocean loading for %s", path, ", ".join(missing))
    return found


@contextmanager
def open_built_in(job_file: JobFile) -> Iterator[BuiltInModel]:
    job = job_file.job
    sources = {job.source_of(scan).name: job.source_of(scan) for scan in job.scans}.values()
    purpose = "a model without `table` or `im`"
    if job.model.table or job.model.im:
        purpose = "[model] ionex" if job.model.ionex else "transmit_hz"
    for station in job.stations:
        if station.position_m is None:
            raise InputError(f"{job_file.path}: station {station.id} has no position_m, which {purpose} needs")
    for scan in job.scans:
        source = job.source_of(scan)
        if source.ephemeris is None and job.place_deg(scan) is None:
            lack = "ephemeris" if source.kind == "spacecraft" else "ra_deg and dec_deg"
            raise InputError(f"{job_file.path}: source {source.name} has no {lack}, which {purpose} needs")
        if source.kind == "spacecraft" and source.ephemeris is None and not (job.model.table or job.model.im):
            raise InputError(f"{job_file.path}: source {source.name} has no ephemeris, which {purpose} needs")
    orbits = [job_file.locate(source.ephemeris) for source in sources if source.ephemeris]
    with kernels_loaded([*filter(is_spk, orbits), *job_file.locate_all(job.model.planets + job.model.kernels)]):
        yield BuiltInModel(job_file)
