"""Simulating a user's own job: its stations, channels, schedule and orbit, with the spacecraft off its orbit.

The true delays are the job's own model plus that offset and unknown clocks. So a rehearsal shows what the noise and
the geometry allow, and cannot show an error of the model.
"""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline._common import NS
from ...pipeline._model import ScanModel
from .._base import RECORDING_FORMATS, InputError, usable_cores, write_text
from .._formats import format_toml, format_utc, show_utc
from .._job import Channel, Job, JobFile, load_job, scan_models
from .._store import CORRELATION, create_store
from .correlated import write_scan
from .observation import TRUTH_HEADING, record
from .scenario import KINDS, Band, Floats, Recorder, Scan, Scenario
from .truth import LIGHT_M_PER_S, Truth

_NAMES = {kind: name for name, kind in KINDS.items()}
_COMPLEX_FORMATS = [name for name, declared in RECORDING_FORMATS.items() if declared.states_frequency]
_MODEL_FILES = "table", "im", "zenith_delays", "ionex", "slant_tec", "eop", "planets", "kernels"
# These describe the real recordings. The feeds are taken not to turn.
_DROPPED = "files", "format", "start", "datatype", "bits", "threads", "oscillator_offset_hz", "log", "taken_from_log"


def check_rehearsal(plan: JobFile, offset_nrad: tuple[float, float], *, is_baseband: bool) -> None:
    """Raise InputError for a job that cannot be simulated."""
    job = plan.job
    models = scan_models(plan)
    for index, scan in enumerate(job.scans):
        place = f"{plan.path}: {job.describe_scan(index)}"
        lists = [_channels(job, index, station) for station in job.stays[index]]
        if not all(lists):
            raise InputError(f"{place} has a station without channels; list them, since no recording can tell them")
        if any(len({channel.sample_rate_hz for channel in listed}) > 1 for listed in lists) and is_baseband:
            raise InputError(f"{place}: a station's channels must share one sample rate to be simulated")
        if any(channel.sample_rate_hz % 64 for listed in lists for channel in listed) and is_baseband:
            raise InputError(f"{place}: sample rates must be multiples of 64 Hz to fill VDIF frames")
        if any(listed != lists[0] for listed in lists) and not is_baseband:
            raise InputError(f"{place}: at the correlation level all stations need the same channels")
        if job.source_of(scan).kind == "spacecraft" and any(offset_nrad) and models[index].partial_s is None:
            raise InputError(f"{place}: an offset on the sky needs an ephemeris, and every position and quasar's place")


def rehearse(
    plan: JobFile, folder: Path, base: Scenario, offset_nrad: tuple[float, float], *, is_baseband: bool
) -> Path:
    """Write job.toml, truth.csv, and recordings or correlation.h5. `base` has the strengths, the bits and the seed."""
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / "truth.csv", TRUTH_HEADING)  # marks the folder as a simulation's
    write_text(folder / "job.toml", format_toml(_settings(plan, folder)))
    job_file = load_job(folder / "job.toml")
    rehearsal = _Rehearsal(plan.job, scan_models(job_file), base, np.multiply(offset_nrad, 1e-9))
    write_text(folder / "truth.csv", TRUTH_HEADING + "".join(rehearsal.truth_lines()))
    if is_baseband:
        rehearsal.record(folder)
        return job_file.path
    with create_store(folder / CORRELATION, job_file.job, job_file.text, "simulated", {}) as writer:
        for index, model in enumerate(rehearsal.models):
            present = np.isin(np.arange(len(job_file.job.stations)), list(job_file.job.stays[index]))
            write_scan(rehearsal.truth([index], is_exact=True), writer, job_file.job, index, model, present)
    return folder / CORRELATION


def _channels(job: Job, index: int, station: int) -> list[Channel]:
    return job.channels_of(job.in_mode(job.stations[station], job.scans[index].mode))


def _settings(plan: JobFile, folder: Path) -> dict[str, Any]:
    """Return the job with its schedule and logs written out, its files found from `folder`, and the new recordings."""

    def moved(names: list[str]) -> list[str]:
        return [Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix() for path in plan.locate_all(names)]

    settings = plan.job.model_dump(by_alias=True, exclude_defaults=True, exclude={"vex", "vex_scans"}, mode="json")
    model = settings.get("model", {})
    model |= {key: moved(model[key]) for key in _MODEL_FILES if key in model}
    model |= {"ocean_loading": moved([model["ocean_loading"]])[0]} if "ocean_loading" in model else {}
    for source in (source for source in settings["source"] if "ephemeris" in source):
        source["ephemeris"] = moved(source["ephemeris"])
    for table in (*settings["station"], *settings.get("mode", [])):
        for key in _DROPPED:
            table.pop(key, None)
    for number, station in enumerate(settings["station"]):
        station |= {"files": [f"S{number + 1}_*.vdif"], "feed_rotation": [0, 0, 0]}
    return settings


class _Rehearsal:
    def __init__(self, job: Job, models: list[ScanModel], base: Scenario, offset_rad: Floats) -> None:
        self._job = job
        self.models = models
        self._offset_rad = offset_rad
        self._bits = base.recorders[0].bits
        self._starts_s = [(scan.start_ns - job.epoch_s * NS) / NS for scan in job.scans]
        self._is_complex = [self._samples_are_complex(station) for station in range(len(job.stations))]
        recorders = [self._recorders(index) for index in range(len(job.scans))]
        # Channels are told apart by their places in a list, so unlike lists cannot share the same phases.
        is_one_mode = len({tuple(recorder.bands for recorder in of_scan) for of_scan in recorders}) == 1
        self._world = Truth(
            replace(
                base,
                start=show_utc(job.epoch_s * NS),
                recorders=max(recorders, key=lambda of_scan: max(len(recorder.bands or ()) for recorder in of_scan)),
                scans=tuple(sorted(map(self._scan, range(len(job.scans))), key=lambda scan: scan.start_s)),
                **({} if is_one_mode else {"channel_phase_cycles": 0.0, "channel_delay_s": 0.0}),  # type: ignore[arg-type]
            )
        )

    def _scan(self, index: int) -> Scan:
        scan = self._job.scans[index]
        return Scan(_NAMES[self._job.source_of(scan).kind], self._starts_s[index], scan.duration_s)

    def _doppler_hz(self, index: int) -> tuple[float, float]:
        """Return the carrier's offset from its nominal frequency at the scan's start, and its drift."""
        scan = self._job.scans[index]
        source = self._job.source_of(scan)
        model = self.models[index]
        assert source.nominal_hz
        offset_hz = drift_hz_per_s = 0.0
        if source.is_steered and model.distance_m is not None:
            path = np.polynomial.Polynomial.fit(model.time_s, model.distance_m, 2) * (
                -source.nominal_hz / LIGHT_M_PER_S
            )
            offset_hz = float(path.deriv()(0))
            drift_hz_per_s = float(path.deriv(2)(0))
        return scan.carrier_hz - source.nominal_hz if scan.carrier_hz else offset_hz, drift_hz_per_s

    def _samples_are_complex(self, station: int) -> bool:
        """Only recordings say so. They are taken to be if the format needs it, or if more tones are then received."""
        job = self._job
        received = np.zeros(2)
        for index in job.scans_at(station):
            source = job.source_of(job.scans[index])
            if not all(channel.centred for channel in _channels(job, index, station)):
                return True
            if source.nominal_hz:
                sent_hz = source.nominal_hz + np.array([0, *source.tone_offsets_hz, *source.subcarrier_offsets_hz])
                tones_hz = sent_hz * (1 + self._doppler_hz(index)[0] / source.nominal_hz)
                for channel in _channels(job, index, station):
                    for is_complex in (0, 1):
                        low_hz, width_hz = _band(channel, bool(is_complex))
                        received[is_complex] += np.sum(abs((tones_hz - low_hz) / width_hz - 0.5) < 0.48)
        return bool(job.stations[station].format in _COMPLEX_FORMATS or received[1] > received[0])

    def _recorders(self, index: int) -> tuple[Recorder, ...]:
        recorders = []
        for number, station in enumerate(self._job.stations):
            channels = _channels(self._job, index, number)
            recorders.append(
                Recorder(
                    bits=self._bits,
                    is_complex=self._is_complex[number],
                    centred=all(channel.centred for channel in channels),
                    sidebands="".join(channel.sideband for channel in channels),
                    threads=len(channels),
                    bands=tuple(_band(channel, self._is_complex[number]) for channel in channels),
                    phase_cal_hz=station.phase_cal_hz or 0.0,
                    clock_offset_s=station.clock_from(self._job.scans[index].start_ns).offset_s,
                )
            )
        return tuple(recorders)

    def _changes(self, index: int) -> dict[str, Any]:
        """Return the geometry and the signal of one scan, as fields of a `Scenario`."""
        job = self._job
        source = job.source_of(job.scans[index])
        model = self.models[index]
        start_s = self._starts_s[index]
        clocks = [station.clock_from(job.scans[index].start_ns) for station in job.stations]

        def geometry(_: str, station: int, time_s: Floats) -> Floats:
            return np.asarray(model.lateness_s(clocks, time_s - start_s)[station] - clocks[station].offset_s)

        def tabulated(values: Floats) -> Callable[[str, int, Floats], Floats]:
            return lambda _, station, time_s: np.interp(time_s - start_s, model.time_s, values[station])

        changes: dict[str, Any] = {"geometry": geometry, "orbit_error_s": 0.0, "orbit_error_rate": 0.0}
        changes |= {} if model.tec_tecu is None else {"tec_tecu": tabulated(model.tec_tecu)}
        changes |= {"misplaced_s": None if model.partial_s is None else tabulated(model.partial_s @ self._offset_rad)}
        if source.nominal_hz:
            offset_hz, drift_hz_per_s = self._doppler_hz(index)
            changes |= {"carrier_offset_hz": offset_hz - drift_hz_per_s * start_s, "drift_hz_per_s": drift_hz_per_s}
            changes |= {"carrier_hz": source.nominal_hz, "tone_offsets_hz": tuple(source.tone_offsets_hz)}
            changes |= {"subcarrier_offsets_hz": tuple(source.subcarrier_offsets_hz)}
        return changes

    def truth(self, scans: list[int], *, is_exact: bool) -> Truth:
        """Return the world during some scans in one beam. Recordings begin on whole seconds, so are not `is_exact`."""
        first = scans[0]
        recorders = self._recorders(first)
        scan = self._scan(first)
        begin_s = scan.start_s if is_exact else math.floor(scan.start_s)
        end_s = max(self._starts_s[index] + self._job.scans[index].duration_s for index in scans)
        widest = max(
            (recorders[n].bands or () for n in self._job.stays[first]), key=lambda bands: sum(b[1] for b in bands)
        )
        shared = replace(self._world.scenario, recorders=recorders, bands=widest)
        shared = replace(shared, scans=(Scan(scan.source, begin_s, scan.duration_s if is_exact else end_s - begin_s),))
        return self._world.as_in([replace(shared, **self._changes(index)) for index in scans])

    def record(self, folder: Path) -> None:
        job = self._job
        in_beam: dict[tuple[int, int], list[int]] = defaultdict(list)
        for station in range(len(job.stations)):
            first = None
            for index in sorted(job.scans_at(station), key=lambda n: job.scans[n].start_ns):
                if first is None or job.scans[index].start_ns >= job.scans[first].end_ns:
                    first = index
                in_beam[station, first].append(index)

        def write(station: int, first: int) -> None:
            truth = self.truth(in_beam[station, first], is_exact=False)
            record(truth, folder / f"S{station + 1}_{first + 1:03}", station, truth.scenario.scans[0], first)

        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(write, *zip(*in_beam)))

    def truth_lines(self) -> Iterator[str]:
        """Yield the first spacecraft's delays every half second, as for any other simulation."""
        job = self._job
        crafts = [index for index, scan in enumerate(job.scans) if job.source_of(scan).kind == "spacecraft"]
        for index in (n for n in crafts if job.source_of(job.scans[n]) is job.source_of(job.scans[crafts[0]])):
            truth = self.truth([index], is_exact=True)
            time_s = np.arange(0, job.scans[index].duration_s + 0.25, 0.5)
            times = format_utc(job.scans[index].instants_ns(time_s))
            since_s = self._starts_s[index] + time_s
            for a, b in combinations(job.stays[index], 2):
                residual_s, orbit_s = (
                    part("PROBE", b, since_s) - part("PROBE", a, since_s)
                    for part in (truth.residual_s, truth.orbit_error_s)
                )
                delay_s = self.models[index].baseline_delay_s(a, b, time_s) + residual_s
                names = f"{job.stations[a].id},{job.stations[b].id}"
                for time, *values in zip(times, delay_s.tolist(), residual_s.tolist(), orbit_s.tolist()):
                    yield f"{time},{names},{','.join(map(repr, values))}\n"


def _band(channel: Channel, is_complex: bool) -> Band:
    width_hz = channel.sample_rate_hz / (1 if is_complex else 2)
    below = 0.5 if is_complex and channel.centred else channel.sideband == "L"
    return Band(channel.sky_hz - below * width_hz, width_hz)
