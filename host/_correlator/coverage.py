"""Whether the recordings hold the times of the job's scans."""

import logging
from collections.abc import Sequence

import numpy as np

from ...pipeline._common import NS, Array
from .._base import InputError
from .._formats import show_utc
from .._job import Job, JobFile
from .._recordings import FileIndex, Recording
from .plan import ScanPlan

log = logging.getLogger("dorfringe")


def check_coverage(
    job_file: JobFile, scans: list[ScanPlan], files: list[list[FileIndex]], by_station: list[list[Recording]]
) -> None:
    """A station may miss a scan. One that misses all of its own, or a scan that all miss, is a mistake in the job."""
    job = job_file.job
    stations = [_Held(job, station, files[station], recordings, scans) for station, recordings in enumerate(by_station)]
    for index, present in enumerate(job.stays):
        if max(stations[station].share[index] for station in present) < 0.5:
            raise InputError(
                f"{job_file.path}: the recordings do not cover {job.describe_scan(index)}: no station has half of it "
                f"({stations[min(present)].describe(index)})" + ("; choose scans with vex_scans" if job.vex else "")
            )
    for held, its_files in zip(stations, files):
        if held.share and not any(held.share.values()):
            first = job.describe_scan(min(held.share))
            raise InputError(
                f"{its_files[0].path}: the recordings do not cover {first} or any other: "
                f"{held.describe(min(held.share))}"
            )
    for held in stations:
        for index in (index for index, share in held.share.items() if not share):
            log.warning("station %s has no data for %s", held.id, job.describe_scan(index))


class _Held:
    """The times that one station recorded, by its clock and from the job's epoch."""

    def __init__(
        self, job: Job, station: int, files: list[FileIndex], recordings: list[Recording], scans: list[ScanPlan]
    ) -> None:
        self.id = job.stations[station].id
        self._epoch_s = job.epoch_s
        self._held_s = np.concatenate(
            [recording.times_s(job.epoch_s) for recording in {id(r): r for r in recordings}.values()]
        )
        self._wanted_s = {n: scans[n].station_times_s(*job.stays[n][station])[station] for n in job.scans_at(station)}
        self.share = {index: self._share(wanted_s) for index, wanted_s in self._wanted_s.items()}  # of each stay
        self._leap_s = leap_seconds(files, job.epoch_s)

    def _share(self, wanted_s: Array) -> float:
        inside_s = np.clip(self._held_s, *wanted_s)
        inside_s = inside_s[inside_s[:, 1] > inside_s[:, 0]]
        return float(np.ptp(inside_s) / np.ptp(wanted_s)) if inside_s.size else 0.0

    def _show(self, time_s: float) -> str:
        return show_utc(self._epoch_s * NS + round(time_s * 1e6) * 1000)

    def describe(self, index: int) -> str:
        """As far as it concerns a scan that is missed."""
        if not self._held_s.size:
            return f"station {self.id} recorded at other times"
        text = f"station {self.id} recorded from {self._show(self._held_s.min())} to {self._show(self._held_s.max())}"
        (begins_s, ends_s) = self._held_s.T
        middle_s = self._wanted_s[index].mean()
        before_s = ends_s[begins_s <= middle_s]
        after_s = begins_s[begins_s > middle_s]
        if before_s.size and after_s.size and before_s.max() < middle_s:
            text += f", with a gap from {self._show(before_s.max())} to {self._show(after_s.min())}"
        if self._leap_s and any(self._share(own_s - self._leap_s) > 0.5 for own_s in self._wanted_s.values()):
            text += f". It seems behind, and {leap_remark(self._leap_s)}: take {self._leap_s} from its clock_offset_s"
        return text


def leap_seconds(files: Sequence[FileIndex], second: int) -> int:
    """By how much a station's times are behind, if its recorder ignores leap seconds."""
    return files[0].framing.leap_seconds(second) if files else 0


def leap_remark(seconds: int) -> str:
    return f"that is just the {seconds} s of leap seconds since its VDIF epoch, which DiFX and some recorders ignore"
