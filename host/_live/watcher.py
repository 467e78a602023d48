"""Watching recordings grow, and deciding when a slice has waited long enough for its data."""

import bisect
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...pipeline._common import NS, Array
from ...pipeline._model import ScanModel
from .._base import InputError
from .._correlator import Setup, Slice, arrange, check_distinct
from .._formats import now_ns
from .._job import JobFile
from .._recordings import FileIndex, Input, Recording, hints_for, index_file, recordings_by_scan

POLL_S = 0.05
_SETTLED_S = 3  # with this much recorded, a mismatch with the job is an error, not a file that is still short


class Watcher:
    def __init__(self, job_file: JobFile, models: list[ScanModel], late_s: float, idle_s: float) -> None:
        self._job_file, self._models, self._late_s, self.idle_s = job_file, models, late_s, idle_s
        stations = job_file.job.stations
        self._files: list[dict[Path, FileIndex]] = [{} for _ in stations]
        self._sizes: dict[Path, int] = {}
        self._recordings = [[Recording([], [])] * len(models) for _ in stations]  # by station, then scan
        self._setup: Setup | None = None
        self._polled_s, self._grown_s = -np.inf, time.monotonic()
        # How far each station had got, by its own clock and from the job's epoch, and when we saw that.
        self._reached_s: list[list[float]] = [[-np.inf] for _ in stations]
        self._seen_s: list[list[float]] = [[-np.inf] for _ in stations]

    def _poll(self) -> None:
        if time.monotonic() - self._polled_s < POLL_S / 2:
            return
        job, inputs = self._job_file.job, self._inputs()
        paths = [self._job_file.recordings(station, required=False) for station in job.stations]
        check_distinct(self._job_file, paths)
        for station, own in enumerate(paths):
            if sum([self._index(station, path) for path in own]):
                self._grown_s = time.monotonic()
                self._reassemble(station)
        if inputs != self._inputs():
            ready = sum(map(any, self._inputs())) > 1
            files = [list(own.values()) for own in self._files]
            self._setup = arrange(self._job_file, self._models, files, self._recordings) if ready else None
        self._polled_s = time.monotonic()

    def _inputs(self) -> list[list[list[Input]]]:
        return [[recording.inputs for recording in own] for own in self._recordings]

    def _index(self, station: int, path: Path) -> bool:
        """Whether the file has grown."""
        job, files = self._job_file.job, self._files[station]
        with suppress(FileNotFoundError):
            if (size := path.stat().st_size) == self._sizes.get(path):
                return False
            if size < self._sizes.get(path, 0):
                raise InputError(f"{path}: it has shrunk; --follow needs files that only grow")
            self._sizes[path] = size
            if path in files:
                files[path].extend()
            elif index := index_file(
                path, job.stations[station].format, hints_for(job, job.stations[station], job.scans[0].mode)
            ):
                files[path] = index
            return True
        return False

    def _reassemble(self, station: int) -> None:
        job, files = self._job_file.job, list(self._files[station].values())
        try:
            recordings = recordings_by_scan(job, job.stations[station], files)
        except InputError:
            newest = max(files, key=lambda index: index.extents["second"].max(initial=0))
            if np.unique(newest.extents["second"]).size > _SETTLED_S:
                raise
            return
        self._recordings[station] = recordings
        reached_s = max(own.reached_s(job.epoch_s) for own in {id(own): own for own in recordings}.values())
        if reached_s > self._reached_s[station][-1]:
            self._reached_s[station].append(reached_s)
            self._seen_s[station].append(time.monotonic())

    def _arrived_s(self, index: int, end_s: float) -> Array:
        """When each station's data got to `end_s` of a scan; infinite if they have not."""
        assert self._setup is not None
        job = self._job_file.job
        # A recorder stops at the scan's end by its own clock.
        last_s = (job.scans[index].end_ns - job.epoch_s * NS) / NS
        needed_s = self._setup.scans[index].station_times_s(0, end_s)[:, 1]
        needed_s = np.where(needed_s < last_s + 0.1, np.minimum(needed_s, last_s), needed_s) - 1e-6
        places = [bisect.bisect_left(reached, need) for reached, need in zip(self._reached_s, needed_s)]
        return np.array([seen[n] if n < len(seen) else np.inf for seen, n in zip(self._seen_s, places)])

    def next_slice(self, index: int, first_dump: int) -> Slice | None:
        """The slice, once all stations have it, or once two have had it for the set time."""
        self._poll()
        if self._setup is None:
            return None
        scan = self._setup.scans[index]
        work = Slice(scan, first_dump, min(scan.dumps_per_slice, scan.dumps - first_dump))
        arrived_s = np.sort(self._arrived_s(index, work.end_s))
        if np.isinf(arrived_s[-1]) and time.monotonic() < arrived_s[1] + self._late_s:
            return None
        return work.reading([own[index] for own in self._recordings])

    def all_arrived(self, index: int) -> bool:
        self._poll()
        return bool(np.isfinite(self._arrived_s(index, self._job_file.job.scans[index].duration_s)).all())

    def is_idle(self, index: int) -> bool:
        """Silence that the schedule explains, before the pass or between scans, is not idleness."""
        job, reached_s = self._job_file.job, max(reached[-1] for reached in self._reached_s)
        if now_ns() < job.scans[index].start_ns and np.isinf(reached_s):
            self._grown_s = time.monotonic()
        pause_s = (job.scans[index].start_ns - job.epoch_s * NS) / NS - reached_s if np.isfinite(reached_s) else 0.0
        return time.monotonic() - self._grown_s > self.idle_s + max(pause_s, 0)
