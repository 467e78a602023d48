"""Reading the files that the built-in delay model needs, and handing their values to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...pipeline._common import NS, Array, Integers
from ...pipeline._model import GM_M3_PER_S2, Antenna, Geometry, Orbit, Sight, Site, direction_of
from .._base import InputError, PassWarning, model_warning
from .._formats import (
    Body,
    MediaTable,
    Oem,
    Wanted,
    is_spk,
    kernels_loaded,
    on_top,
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

_STEP_S = 50e-12  # half a cycle at X band


class BuiltInModel:
    """For use while the job's SPICE kernels are loaded."""

    def __init__(self, job_file: JobFile) -> None:
        job = job_file.job
        settings = job.model
        self._job_file = job_file
        self._warnings: list[PassWarning] = []
        self._orbits: dict[str, Body | Oem] = {}  # by source
        self._earth = read_earth_table(*job_file.locate_all(settings.eop)) if settings.eop else packaged_table()
        self._zenith = read_zenith_delays(*job_file.locate_all(names)) if (names := settings.zenith_delays) else None
        if self._zenith:
            for station in (station for station in job.stations if not self._zenith.has(station.names)):
                text = f"{self._zenith.name}: no rows for {station.id}, so it gets the standard zenith delay"
                self._warnings.append(model_warning(text, station.id))
            self._warnings += unknown_name_warnings(job, self._zenith)
        loading = self._ocean_loading()
        antennas = [antenna_of(station, loading.get(station.id)) for station in job.stations]
        planets = {code: Body(code) for code in GM_M3_PER_S2}
        self.geometry = Geometry(antennas, planets, settings.tides, settings.troposphere)

    def warnings(self) -> list[PassWarning]:
        """Of all that it has computed."""
        return [*self._warnings, *(warning for orbit in self._orbits.values() for warning in orbit.warnings())]

    def sight(self, index: int, time_s: Array) -> Sight:
        """From the stations of a scan, at times from its start."""
        job = self._job_file.job
        scan = job.scans[index]
        time_ns = scan.instants_ns(time_s)
        wanted = job.wanted_in(index)
        zenith_m = {n: self._zenith_m(n, one, job.on_source_ns(index, n, time_s)) for n, one in wanted.items()}
        self._warnings += self._earth.warnings(time_ns)
        paths = self._job_file.locate_all(job.source_of(scan).ephemeris)
        with on_top([*filter(is_spk, paths)]):
            sight = self.geometry.sight(self._source(scan, paths), time_ns, self._earth.around(time_ns), zenith_m)
        # The stations' delays are smooth, so a step shows in their fourth differences, as three times its size.
        is_even = time_s.size > 4 and np.ptp(np.diff(time_s)) < 1e-6
        if paths and is_even and (step_s := abs(np.diff(sight.delay_s, 4)).max() / 3) > _STEP_S:
            text = (
                f"{paths[-1]}: the orbit jumps or turns sharply in {job.describe_scan(index)}, by {step_s * 1e9:.2g} ns"
            )
            self._warnings.append(model_warning(f"{text}; end the scan there, or use one orbit throughout"))
        for one, sine_elevation in zip(wanted.values(), sight.sine_elevation):
            if sine_elevation.max() < 0:
                self._warnings.append(
                    model_warning(f"{one.scan} is below the horizon at {one.station_id}", one.station_id)
                )
        return sight

    def delay_s(self, index: int, time_s: Array) -> Array:
        return self.sight(index, time_s).delay_s

    def lacks_zenith_delay(self, index: int, time_s: Array) -> Array:
        """Return one for each station of a scan whose zenith delay was not measured then."""
        job = self._job_file.job
        zenith = self._zenith
        is_measured = [
            zenith and zenith.has(wanted.station_names) and not zenith.gap(wanted, job.on_source_ns(index, n, time_s))
            for n, wanted in job.wanted_in(index).items()
        ]
        return np.where(np.array(is_measured, bool), 0.0, 1.0)

    def _zenith_m(self, station: int, wanted: Wanted, time_ns: Integers) -> Array | None:
        if not (self._zenith and self._zenith.has(wanted.station_names)):
            curve = self._job_file.zenith_m.get(station)
            time_s = (time_ns - self._job_file.job.epoch_s * NS) / NS
            return None if curve is None else np.asarray(curve(time_s.clip(*curve.domain)))
        self._warnings += filter(None, [self._zenith.gap(wanted, time_ns)])
        return self._zenith.value(wanted, time_ns)

    def _source(self, scan: Scan, paths: list[Path]) -> Orbit | Array:
        source = self._job_file.job.source_of(scan)
        if not paths:
            place_deg = self._job_file.job.place_deg(scan)
            assert place_deg
            return direction_of(*place_deg)
        if source.name not in self._orbits:
            if len({is_spk(path) for path in paths}) > 1:
                raise InputError(f"{self._job_file.path}: the ephemeris of {source.name} mixes SPK and OEM files")
            self._orbits[source.name] = spacecraft_in(paths, source.naif_id) if is_spk(paths[0]) else read_oem(*paths)
        return self._orbits[source.name]

    def _ocean_loading(self) -> dict[str, Array]:
        """By station id."""
        job = self._job_file.job
        if not job.model.ocean_loading:
            return {}
        blocks = read_blq(path := self._job_file.locate(job.model.ocean_loading))
        found = {station.id: blocks[name] for station in job.stations for name in station.names if name in blocks}
        if missing := [station.id for station in job.stations if station.id not in found]:
            self._warnings.append(model_warning(f"{path}: no ocean loading for {', '.join(missing)}", *missing))
        return found


def unknown_name_warnings(job: Job, table: MediaTable) -> Iterator[PassWarning]:
    stations = [name for station in job.stations for name in station.names]
    if names := unknown_names(table.series, job.source_names.source, stations):
        yield model_warning(f"{table.name}: its rows for {', '.join(names)} match no name in the job, and are not used")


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
        if not source.ephemeris and job.place_deg(scan) is None:
            lack = "ephemeris" if source.kind == "spacecraft" else "ra_deg and dec_deg"
            raise InputError(f"{job_file.path}: source {source.name} has no {lack}, which {purpose} needs")
        if source.kind == "spacecraft" and not source.ephemeris and not (job.model.table or job.model.im):
            raise InputError(f"{job_file.path}: source {source.name} has no ephemeris, which {purpose} needs")
    orbits = [path for source in sources for path in job_file.locate_all(source.ephemeris)]
    with kernels_loaded([*filter(is_spk, orbits), *job_file.locate_all(job.model.planets + job.model.kernels)]):
        yield BuiltInModel(job_file)
