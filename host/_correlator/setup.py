"""All that is read and checked before any long work begins."""

import hashlib
import logging
import math
import os
from collections.abc import Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, partial
from pathlib import Path

from ...pipeline._model import ScanModel
from .._base import MAX_POINTS, MAX_PRODUCTS, MAX_TRANSFORM, InputError, PassWarning
from .._job import SOLVING_KEYS, Job, JobFile, Station
from .._recordings import (
    FileIndex,
    Recording,
    Storage,
    data_paths,
    hints_for,
    index_file,
    opened,
    recordings_by_scan,
    storages,
    survey,
    wanted_seconds,
)
from .bands import Band, match_bands
from .coverage import check_coverage
from .plan import ScanPlan, plan_scans
from .sampling import sampling_warnings

log = logging.getLogger("dorfringe")
_BORDER_S = 0.1


@dataclass(frozen=True)
class Setup:
    job_file: JobFile
    files: list[list[FileIndex]]  # by station
    recordings: list[tuple[Recording, ...]]  # by scan, then station
    scans: list[ScanPlan]
    warnings: tuple[PassWarning, ...] = ()  # of what makes results doubtful, and shows only in the recordings

    def recordings_digest(self) -> str:
        """As they are now."""
        return _digest(
            _file_digest(index.storage) for its_files in self.files for index in its_files if index.valid_frames
        )

    def scan_digests(self) -> list[dict[str, str]]:
        """For each scan and each of its stations: of the files that hold any of it."""
        job = self.job_file.job
        digest_of = cache(_file_digest)
        found = []
        for scan, recordings in zip(self.scans, self.recordings):
            times_s = scan.station_times_s(0, job.scans[scan.index].duration_s) + scan.epoch_s
            # Less a margin, so that a small change of a clock brings in no file that only borders on the scan.
            files = {
                n: recordings[n].during(times_s[n, 0] + _BORDER_S, times_s[n, 1] - _BORDER_S).files
                for n in job.stays[scan.index]
            }
            found.append(
                {
                    job.stations[n].id.casefold(): _digest(sorted(digest_of(index.storage) for index in its))
                    for n, its in files.items()
                }
            )
        return found


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _file_digest(storage: Storage) -> bytes:
    """Changes with its size, its time of change, or a sample of its bytes."""
    digest = hashlib.sha256()
    for part in (part for path in storage.paths for part in data_paths(path)):
        with opened(part) as file:
            status = os.fstat(file.fileno())
            digest.update(f"{status.st_size} {status.st_mtime_ns}".encode())
            for sixteenth in range(16):
                file.seek(status.st_size * sixteenth // 16)
                digest.update(file.read(4096))
    return digest.digest()


def job_digest(job: Job, models: list[ScanModel]) -> str:
    """Changes with the delay model, and with all in the job that may change the sums."""
    return _digest([job.model_dump_json(exclude=SOLVING_KEYS).encode(), *(model.delay_s.tobytes() for model in models)])


def prepare(
    job_file: JobFile, models: list[ScanModel], *, whatever_came: bool = False, executor: Executor | None = None
) -> Setup:
    """Index the recordings, and refuse a job that they cannot serve; after a live pass, missing data are no error.

    The files are indexed by `executor`, if there is one.
    """
    job = job_file.job
    paths = [job_file.recordings(station, required=not whatever_came) for station in job.stations]
    check_distinct(job_file, paths)
    with nullcontext(executor) if executor else ThreadPoolExecutor() as pool:
        indexing = [_start_indexing(job, station, its_paths, pool) for station, its_paths in enumerate(paths)]
        files = [_usable(station, found, whatever_came) for station, found in zip(job.stations, indexing)]
    if sum(map(bool, files)) < job.fewest_stations:
        raise InputError(
            f"{job_file.path}: {'fewer than two stations' if job.baselines else 'no station'} delivered any data"
        )
    by_station = [recordings_by_scan(job, station, its_files) for station, its_files in enumerate(files)]
    setup = arrange(job_file, models, files, by_station)
    if not whatever_came:
        check_coverage(job_file, setup.scans, files, by_station)
    warnings = tuple(sampling_warnings(job, by_station))
    for warning in warnings:
        log.warning("%s", warning.text)
    return replace(setup, warnings=warnings)


def arrange(
    job_file: JobFile, models: list[ScanModel], files: list[list[FileIndex]], by_station: list[list[Recording]]
) -> Setup:
    """`by_station` holds each station's recording of each scan. Scans in one mode share their recordings."""
    job = job_file.job
    recordings = list(zip(*by_station))
    matched: dict[tuple[int, ...], list[Band]] = {}
    for index, (scan, of_scan) in enumerate(zip(job.scans, recordings)):
        if (key := tuple(map(id, of_scan))) not in matched:
            matched[key] = match_bands(job, scan.mode, [recording.inputs for recording in of_scan])
            if sum(bool(r.inputs) for r in of_scan) > 1 and all(len(band.inputs) < 2 for band in matched[key]):
                raise InputError(
                    f"{job_file.path}: no two stations share a channel in {job.describe_scan(index)}; "
                    "check sky_hz and sideband"
                )
    # Channels are matched among all the stations of a mode, so that its scans calibrate each other whoever is in them.
    by_scan = [matched[tuple(map(id, recording))] for recording in recordings]
    scans = plan_scans(job, models, [[band.at(stay) for band in bands] for bands, stay in zip(by_scan, job.stays)])
    for bands in {id(bands): bands for bands, scan in zip(by_scan, scans) if not scan.craft}.values():
        _check_transforms(job_file, bands)
    for plan in scans:
        _check_scan(job_file, plan)
    return Setup(job_file, files, recordings, [_with_retunes(*pair) for pair in zip(scans, recordings)])


def _with_retunes(scan: ScanPlan, recordings: tuple[Recording, ...]) -> ScanPlan:
    steered = [
        (station, channel, entry)
        for channel, band in enumerate(scan.bands)
        for station, entry in band.inputs.items()
        if recordings[station].files[0].steering.size
    ]
    if not steered:
        return scan
    times_s = scan.station_times_s(_BORDER_S, scan.dumps * scan.dump_s - _BORDER_S) + scan.epoch_s
    retuned_hz = {(s, channel): recordings[s].retuned_hz(entry, *times_s[s]) for s, channel, entry in steered}
    return replace(scan, retuned_hz=retuned_hz)


def _start_indexing(
    job: Job, number: int, paths: list[Path], pool: Executor
) -> dict[Storage, Future[FileIndex | None]]:
    how = job.stations[number].format, hints_for(job, number), partial(survey, wanted_s=wanted_seconds(job, number))
    return {storage: pool.submit(index_file, storage.absolute(), *how) for storage in storages(paths)}


def _usable(station: Station, indexing: dict[Storage, Future[FileIndex | None]], may_be_empty: bool) -> list[FileIndex]:
    found = {key: (index := future.result()) and replace(index, storage=key) for key, future in indexing.items()}
    usable = [index for index in found.values() if index and index.valid_frames]
    if not (usable or may_be_empty):
        raise InputError(
            f"{next(iter(found)).path}: no valid {station.format or 'VDIF, Mark 5B, Mark 4 or RDEF'} frame "
            f"in this or any other file of station {station.id}"
        )
    for storage, index in found.items():
        if not (index and index.valid_frames):
            log.warning("%s: no valid frame in its %d bytes; it is skipped", storage.path, storage.size())
    return usable


def check_distinct(job_file: JobFile, paths: list[list[Path]]) -> None:
    """A recording correlates perfectly with itself, at a delay that means nothing."""
    owner: dict[Path, str] = {}
    for station, its_paths in zip(job_file.job.stations, paths):
        for path in its_paths:
            if (other := owner.setdefault(path.resolve(), station.id)) != station.id:
                raise InputError(f"{job_file.path}: stations {other} and {station.id} both list {path}")


def _check_transforms(job_file: JobFile, bands: list[Band]) -> None:
    job = job_file.job
    points = job.processing.spectral_points
    stations = len(job.stations)
    if (products := stations * (stations + 1) // 2 * len(bands) * points) > MAX_PRODUCTS:
        raise InputError(
            f"{job_file.path}: station pairs x channels x spectral_points is {products}, "
            f"over the limit of {MAX_PRODUCTS}"
        )
    for channel, band in enumerate(bands):
        for station in band.inputs:
            length = band.segment_samples(station, points)
            if abs(length - round(length)) > 1e-9 or length > MAX_TRANSFORM:
                raise InputError(
                    f"{job_file.path}: with spectral_points = {points}, channel {channel} needs transforms of "
                    f"{length:g} samples at station {job.stations[station].id}; "
                    f"that must be a whole number, {MAX_TRANSFORM} at most" + _points_that_fit(bands, points)
                )


def _points_that_fit(bands: list[Band], points: int) -> str:
    """Return the end of a message that names the nearest number for which all transforms are whole, if there is one."""
    rates = [(entry.thread.sample_rate_hz, band.width_hz) for band in bands for entry in band.inputs.values()]
    unit = math.lcm(*((rate_hz / Fraction(width_hz)).denominator for rate_hz, width_hz in rates))
    fitting = max(round(points / unit), -(-8 // unit)) * unit
    longest = max(rate_hz * fitting / width_hz for rate_hz, width_hz in rates)
    return f", as with spectral_points = {fitting}" if fitting <= MAX_POINTS and longest <= MAX_TRANSFORM else ""


def _check_scan(job_file: JobFile, scan: ScanPlan) -> None:
    place = f"{job_file.path}: {job_file.job.describe_scan(scan.index)}"
    if scan.dumps < 1:
        raise InputError(f"{place} is shorter than one transform or dump, of {scan.dump_s:g} s")
    if scan.craft and not scan.craft.lines:
        expected_hz = scan.craft.nominal_hz + scan.craft.expected_hz.mean()
        raise InputError(f"{place}: the carrier at {expected_hz:.0f} Hz lies in none of the channels, nor does a tone")
