"""The built-in model: stations on a turning, deforming Earth, and sources in the sky or in orbit."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import erfa
import numpy as np

from ...pipeline._common import Array, Integers
from .._errors import InputError
from .._job import JobFile
from .._schema import Job, Source, Station
from .._time import NS
from . import planets
from .earth import SPIN_RAD_PER_S, YEAR_S, Orientation, packaged_table, read_earth_table, tdb_ns
from .light import C, Orbit, Wavefronts, norm
from .oem import read_oem
from .planets import EARTH, GM_M3_PER_S2, MOON, SUN
from .table import read_zenith_delays
from .tides import Site, read_blq
from .troposphere import slant_m

log = logging.getLogger("dorfringe")


class Sight(NamedTuple):
    """A scan's lines of sight. Arrays begin with [station, time] unless marked."""

    delay_s: Array
    direction: Array  # terrestrial
    partial_s: Array  # of the delay, for a radian east and a radian north on the sky
    distance_m: Array | None  # [time]


class Geometry:
    def __init__(self, job_file: JobFile) -> None:
        self._job_file, self._model = job_file, job_file.job.model
        self._bodies = {code: planets.Body(code) for code in GM_M3_PER_S2}
        self._orbits: dict[str, Orbit] = {}
        self._earth = read_earth_table(job_file.locate(self._model.eop)) if self._model.eop else packaged_table()
        self._zenith = read_zenith_delays(job_file.locate(name)) if (name := self._model.zenith_delays) else None
        for station in job_file.job.stations:
            if self._zenith and not self._zenith.has(station):
                log.warning("%s: no rows for %s, so it gets the standard zenith delay", self._zenith.path, station.id)
        self.sites = [Site(np.array(station.position_m)) for station in job_file.job.stations]

    @cached_property
    def _loading(self) -> dict[str, Array]:
        """By station id."""
        if not self._model.ocean_loading:
            return {}
        blocks, stations = (
            read_blq(path := self._job_file.locate(self._model.ocean_loading)),
            self._job_file.job.stations,
        )
        found = {station.id: blocks[name] for station in stations for name in station.names if name in blocks}
        if missing := [station.id for station in stations if station.id not in found]:
            log.warning("%s: no ocean loading for %s", path, ", ".join(missing))
        return found

    def _source(self, source: Source) -> Orbit | Array:
        if source.ephemeris is None:
            return np.asarray(erfa.s2c(*np.radians(np.array([source.ra_deg, source.dec_deg], float))))
        if source.name not in self._orbits:
            path = self._job_file.locate(source.ephemeris)
            self._orbits[source.name] = (
                planets.spacecraft_in(path, source.naif_id) if planets.is_spk(path) else read_oem(path)
            )
        return self._orbits[source.name]

    def terrestrial_m(self, index: int, wavefronts: Wavefronts, earth: Orientation, time_ns: Integers) -> Array:
        station, site = self._job_file.job.stations[index], self.sites[index]
        years = (time_ns - (station.position_epoch_ns or 0)) / NS / YEAR_S
        position_m = site.position_m + np.outer(years, station.velocity_m_per_year or np.zeros(3))
        if self._model.tides:
            for code in (SUN, MOON):
                body_m = erfa.trxp(earth.to_celestial, wavefronts.body_m[code])
                position_m += site.solid_tide_m(body_m, GM_M3_PER_S2[code] / GM_M3_PER_S2[EARTH])
            position_m += site.resonance_m(earth.rotation_rad) + site.pole_tide_m(earth.pole_rad, time_ns)
        if station.id in self._loading:
            position_m += site.ocean_loading_m(self._loading[station.id], time_ns)
        return np.asarray(position_m)

    def sight(self, job: Job, index: int, time_s: Array) -> Sight:
        time_ns = job.scans[index].start_ns + np.rint(time_s * NS).astype(np.int64)
        earth, origin_s = self._earth.orientation(time_ns), int(tdb_ns(time_ns[:1])[0] // NS)
        source = self._source(job.source_of(job.scans[index]))
        wavefronts = Wavefronts(self._bodies, source, origin_s, (tdb_ns(time_ns) - origin_s * NS) / NS)
        east = np.cross([0, 0, 1], wavefronts.direction)
        axes = np.array([east / norm(east), np.cross(wavefronts.direction, east / norm(east))])
        delays_s, directions, partials_s = [], [], []
        for number, (station, site) in enumerate(zip(job.stations, self.sites)):
            position_m = erfa.rxp(earth.to_celestial, self.terrestrial_m(number, wavefronts, earth, time_ns))
            velocity = np.cross(earth.to_celestial[..., 2] * SPIN_RAD_PER_S, position_m)
            arrival = wavefronts.arrive(position_m, velocity)
            direction = erfa.trxp(earth.to_celestial, arrival.direction)
            path_m = -station.axis_offset_m * np.sqrt(np.maximum(1 - (direction @ _fixed_axis(station, site)) ** 2, 0))
            if self._model.troposphere:
                zenith_m = self._zenith.value(station, time_ns) if self._zenith and self._zenith.has(station) else None
                path_m += slant_m(site, direction @ site.up, time_ns, zenith_m)
            if (direction @ site.up).max() < 0:
                log.warning("%s is below the horizon at %s", job.describe_scan(index), station.id)
            nearer = (
                1.0
                if wavefronts.source_m is None
                else norm(wavefronts.source_m) / norm(wavefronts.source_m - position_m)
            )
            delays_s.append(arrival.delay_s + path_m / C)
            directions.append(direction)
            partials_s.append(-(axes * position_m * nearer).sum(axis=-1).T / C)
        distance_m = None if wavefronts.source_m is None else norm(wavefronts.source_m)[:, 0]
        return Sight(np.array(delays_s), np.array(directions), np.array(partials_s), distance_m)

    def delay_s(self, job: Job, index: int, time_s: Array) -> Array:
        return self.sight(job, index, time_s).delay_s


def _fixed_axis(station: Station, site: Site) -> Array:
    return np.asarray({"azel": site.up, "equatorial": (0, 0, 1), "xyns": site.north, "xyew": site.east}[station.mount])


@contextmanager
def open_geometry(job_file: JobFile) -> Iterator[Geometry]:
    job = job_file.job
    sources = {job.source_of(scan).name: job.source_of(scan) for scan in job.scans}.values()
    purpose = "a model without `table` or `im`"
    if job.model.table or job.model.im:
        purpose = "[model] ionex" if job.model.ionex else "transmit_hz"
    for station in job.stations:
        if station.position_m is None:
            raise InputError(f"{job_file.path}: station {station.id} has no position_m, which {purpose} needs")
    for source in sources:
        if source.ephemeris is None and (source.ra_deg is None or source.dec_deg is None):
            lack = "ephemeris" if source.kind == "spacecraft" else "ra_deg and dec_deg"
            raise InputError(f"{job_file.path}: source {source.name} has no {lack}, which {purpose} needs")
        if source.kind == "spacecraft" and source.ephemeris is None and not (job.model.table or job.model.im):
            raise InputError(f"{job_file.path}: source {source.name} has no ephemeris, which {purpose} needs")
    orbits = [job_file.locate(source.ephemeris) for source in sources if source.ephemeris]
    with planets.loaded([*filter(planets.is_spk, orbits), *map(job_file.locate, job.model.planets)]):
        yield Geometry(job_file)
