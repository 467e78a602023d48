"""Watching recordings grow, and deciding when a slice has waited long enough for its data."""

import bisect
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline._common import NS, Array
from ...pipeline._model import ScanModel
from .._base import InputError
from .._correlator import Setup, Slice, arrange, check_distinct
from .._formats import now_ns, show_utc
from .._job import JobFile
from .._recordings import (
    FileIndex,
    Input,
    Recording,
    Unfinished,
    data_paths,
    hints_for,
    index_file,
    recordings_by_scan,
    storages,
)

POLL_S = 0.05
_SETTLED_S = 3  # with this much recorded, a mismatch with the job is an error, not a file that is still short


class Watcher:
    def __init__(self, job_file: JobFile, models: list[ScanModel], late_s: float, idle_s: float) -> None:
        self._job_file = job_file
        self._models = models
        self._late_s = late_s
        self.idle_s = idle_s
        stations = job_file.job.stations
        self._files: list[dict[Path, FileIndex]] = [{} for _ in stations]
        self._sizes: dict[Path, list[int]] = {}
        self._judged_bytes: dict[Path, int] = {}  # each file's size when its layout was detected
        self._recordings = [[Recording([], [])] * len(models) for _ in stations]  # by station, then scan
        self._setup: Setup | None = None
        self._polled_s = -np.inf
        self._grown_s = time.monotonic()
        # How far each station had got, by its own clock and from the job's epoch, and when we saw that.
        self._reached_s: list[list[float]] = [[-np.inf] for _ in stations]
        self._seen_s: list[list[float]] = [[-np.inf] for _ in stations]

    def _poll(self) -> None:
        if time.monotonic() - self._polled_s < POLL_S / 2:
            return
        job = self._job_file.job
        inputs = self._inputs()
        paths = [self._job_file.recordings(station, required=False) for station in job.stations]
        check_distinct(self._job_file, paths)
        for station, its_paths in enumerate(paths):
            if sum([self._index(station, path) for path in its_paths]):
                self._grown_s = time.monotonic()
                indexed = self._files[station]
                self._files[station] = {path: indexed[path] for path in [*its_paths, *indexed] if path in indexed}
                self._reassemble(station)
        if inputs != self._inputs():
            ready = sum(map(any, self._inputs())) >= job.fewest_stations
            files = [list(file.values()) for file in self._files]
            self._setup = arrange(self._job_file, self._models, files, self._recordings) if ready else None
        self._polled_s = time.monotonic()

    def _inputs(self) -> list[list[list[Input]]]:
        return [[recording.inputs for recording in of_station] for of_station in self._recordings]

    def _index(self, station: int, path: Path) -> bool:
        """Whether the file has grown."""
        job = self._job_file.job
        files = self._files[station]
        with suppress(FileNotFoundError, Unfinished):
            sizes = [part.stat().st_size for part in data_paths(path)]
            if sizes == self._sizes.get(path):
                return False
            if sizes[-1] < self._sizes.get(path, [0])[-1]:
                raise InputError(f"{path}: it has shrunk; --follow needs files that only grow")
            self._sizes[path] = sizes
            if path in files and not files[path].radio and not self._may_be_in_another_layout(files[path]):
                files[path].extend()
            elif index := index_file(storages([path])[0], job.stations[station].format, hints_for(job, station)):
                self._judged_bytes[path] = sizes[-1]
                files[path] = index
            return True
        return False

    def _may_be_in_another_layout(self, index: FileIndex) -> bool:
        """A file's first frames may be left over from another mode, so it is judged anew each time it doubles."""
        size = self._sizes[index.path][-1]
        framed_bytes = index.valid_frames.total() * index.framing.frame_bytes
        return size > 2 * max(self._judged_bytes[index.path], 2 * framed_bytes)

    def _reassemble(self, station: int) -> None:
        job = self._job_file.job
        files = list(self._files[station].values())
        try:
            recordings = recordings_by_scan(job, station, files)
        except InputError:
            newest = max(files, key=lambda index: index.extents["second"].max(initial=0))
            recorded_s = np.unique(newest.extents["second"]).size
            if max(recorded_s, newest.valid_frames.total() / newest.radio.rate_hz if newest.radio else 0) > _SETTLED_S:
                raise
            return
        self._recordings[station] = recordings
        reached_s = max(
            distinct.reached_s(job.epoch_s)
            for distinct in {id(recording): recording for recording in recordings}.values()
        )
        if reached_s > self._reached_s[station][-1]:
            self._reached_s[station].append(reached_s)
            self._seen_s[station].append(time.monotonic())

    def _arrived_s(self, index: int, begin_s: float, end_s: float) -> Array:
        """When the data of each station that is in a stretch of a scan were all there; infinite if they are not."""
        assert self._setup is not None
        job = self._job_file.job
        scan = self._setup.scans[index]
        arrived_s = []
        start_s = (scan.start_ns - job.epoch_s * NS) / NS
        by_clock_s = scan.station_times_s(0, end_s)[:, 1]
        for station, stay in job.stays[index].items():
            if end_s <= stay.begin_s or begin_s >= stay.end_s:
                continue
            # A recorder stops at its end of the scan by its own clock.
            needed_s = by_clock_s[station] - max(end_s - stay.end_s, 0)
            last_s = start_s + stay.end_s
            needed_s = min(needed_s, last_s) if needed_s < last_s + 0.1 else needed_s
            place = bisect.bisect_left(self._reached_s[station], needed_s - 1e-6)
            arrived_s.append(self._seen_s[station][place] if place < len(self._seen_s[station]) else np.inf)
        return np.array(arrived_s)

    def next_slice(self, index: int, first_dump: int) -> Slice | None:
        """The slice, once all stations have it, or once two have had it for the set time."""
        self._poll()
        if self._setup is None:
            return None
        scan = self._setup.scans[index]
        work = Slice(scan, first_dump, min(scan.dumps_per_step, scan.dumps - first_dump))
        arrived_s = np.sort(self._arrived_s(index, work.begin_s, work.end_s))
        if np.isinf(arrived_s).any() and time.monotonic() < arrived_s[:2].max() + self._late_s:
            return None
        return work.reading([recording[index] for recording in self._recordings])

    def all_arrived(self) -> bool:
        """Whether each station has reached the end of its last scan."""
        self._poll()
        job = self._job_file.job
        scans = (
            sorted(job.scans_at(station), key=lambda n: job.scans[n].end_ns) for station in range(len(job.stations))
        )
        return all(
            np.isfinite(self._arrived_s(n, 0, job.scans[n].duration_s)).all() for scan in scans for n in scan[-1:]
        )

    def stations(self) -> list[dict[str, Any]]:
        """Each one's state, how far its data reach by its clock, and when they last grew."""
        job = self._job_file.job
        now_s = time.monotonic()
        found: list[dict[str, Any]] = []
        furthest_s = max(reached_s[-1] for reached_s in self._reached_s)
        for station, reached_s, seen_s in zip(job.stations, self._reached_s, self._seen_s):
            if np.isinf(reached_s[-1]):
                found.append({"id": station.id, "state": "waiting", "reached_utc": None, "age_s": None})
                continue
            is_late = furthest_s - reached_s[-1] > self._late_s
            is_silent = now_s - seen_s[-1] > self._late_s
            state = "late" if is_late else "silent" if is_silent else "recording"
            reached_utc = show_utc((job.epoch_s + round(reached_s[-1])) * NS)
            found.append(
                {"id": station.id, "state": state, "reached_utc": reached_utc, "age_s": round(now_s - seen_s[-1], 1)}
            )
        return found

    def is_idle(self, index: int) -> bool:
        """Silence that the schedule explains, before the pass or between scans, is not idleness."""
        job = self._job_file.job
        reached_s = max(reached[-1] for reached in self._reached_s)
        if now_ns() < job.scans[index].start_ns and np.isinf(reached_s):
            self._grown_s = time.monotonic()
        pause_s = (job.scans[index].start_ns - job.epoch_s * NS) / NS - reached_s if np.isfinite(reached_s) else 0.0
        return time.monotonic() - self._grown_s > self.idle_s + max(pause_s, 0)
