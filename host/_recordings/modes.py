"""Which of a station's files, and which channels, belong to each scan."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...gpu_kernels import Encoding
from ...pipeline._common import NS, Integers
from .._job import Job, Station
from .assemble import assemble
from .framing import Hints
from .index import FileIndex
from .rdef import Rdef
from .recording import Recording

_SAME_TUNING = 1 / 16  # of the sample rate; a steered oscillator that has moved further records another channel


def hints_for(job: Job, station: Station, mode: str | None) -> Hints:
    station = job.in_mode(station, mode)
    return Hints(len(job.channels_of(station)) or 1, station.bits, job.epoch_s)


def recordings_by_scan(job: Job, station: Station, files: list[FileIndex]) -> list[Recording]:
    """For each scan of the job. Scans in one mode share one object."""
    files = [index for index in files if index.valid_frames]
    if files and all(isinstance(index.framing, Rdef) for index in files):
        return _by_headers(job, station, files)
    names = [scan.mode and scan.mode.casefold() for scan in job.scans]
    seconds = _seconds(job, station)
    recordings = {}
    for name in dict.fromkeys(names):
        own = files
        if len(set(names)) > 1:
            mine, others = (np.concatenate([s for s, n in zip(seconds, names) if (n == name) == x]) for x in (1, 0))
            own = [part for index in files if (part := _part_in_mode(index, mine, others))]
        hints, settings = hints_for(job, station, name), job.in_mode(station, name)
        own = [replace(index, framing=index.framing.as_hinted(index.path, hints)) for index in own]
        recordings[name] = assemble(settings, job.channels_of(settings), own)
    return [recordings[name] for name in names]


def _seconds(job: Job, station: Station) -> list[Integers]:
    """The seconds of the station's clock in each scan, less the slivers that the geometric delay adds at its ends."""
    seconds = []
    for scan in job.scans:
        clock_s = station.clock_s(scan.start_ns)
        begin_s, sliver_s = scan.start_ns / NS + clock_s, min(0.05, scan.duration_s / 2)
        seconds.append(np.arange(int(begin_s + sliver_s), int(begin_s + scan.duration_s - sliver_s) + 1))
    return seconds


def _part_in_mode(index: FileIndex, mine: Integers, others: Integers) -> FileIndex | None:
    """A file's seconds in and beside a mode's scans. A file of another mode may share one second with them."""
    second = index.extents["second"]
    shared = np.intersect1d(second, mine).size
    if shared == 0 or shared == 1 < np.intersect1d(second, others).size:
        return None
    beside = np.setdiff1d(np.r_[mine - 1, mine + 1], others)
    return replace(index, extents=index.extents[np.isin(second, np.r_[mine, beside])])


class _Tuning(NamedTuple):
    encoding: Encoding
    rate_hz: int
    steering_hz: float

    def fits(self, other: "_Tuning") -> bool:
        alike = (self.encoding, self.rate_hz) == (other.encoding, other.rate_hz)
        return alike and abs(self.steering_hz - other.steering_hz) <= _SAME_TUNING * self.rate_hz


def _by_headers(job: Job, station: Station, files: list[FileIndex]) -> list[Recording]:
    """RDEF files describe themselves. Scans are in one mode if the channels that they share are tuned alike."""
    modes: list[dict[int, _Tuning]] = []  # each by thread
    members: list[set[int]] = []  # the files of each
    mode_of: dict[int, int] = {}  # by scan
    seconds = _seconds(job, station)
    for scan in sorted(range(len(seconds)), key=lambda scan: job.scans[scan].start_ns):
        own = _files_in(files, seconds[scan])
        tunings = {next(iter(files[n].valid_frames)): _tuning(files[n]) for n in reversed(own)}
        if not tunings:
            continue
        mode = next((n for n, known in enumerate(modes) if _one_mode(known, tunings)), len(modes))
        if mode == len(modes):
            modes.append({})
            members.append(set())
        modes[mode], members[mode], mode_of[scan] = tunings | modes[mode], members[mode] | set(own), mode
    channels = job.channels_of(station)
    if len(modes) < 2:
        fitting = [f for n, f in enumerate(files) if not modes or n in members[0] or _fits_or_is_new(modes[0], f)]
        return [assemble(station, channels, fitting)] * len(seconds)
    recordings = [assemble(station, channels, [files[n] for n in sorted(own)]) for own in members]
    # A scan that the station missed takes the mode of another of its source, so that it has channels.
    usual = {job.scans[scan].source.casefold(): mode for scan, mode in mode_of.items()}
    return [recordings[mode_of.get(n, usual.get(scan.source.casefold(), 0))] for n, scan in enumerate(job.scans)]


def _files_in(files: list[FileIndex], seconds: Integers) -> list[int]:
    return [
        number
        for number, index in enumerate(files)
        if ((index.extents["second"] >= seconds[0]) & (index.extents["second"] <= seconds[-1])).any()
    ]


def _tuning(index: FileIndex) -> _Tuning:
    return _Tuning(index.framing.encoding, index.framing.frame_samples, float(index.steering[0, 3]))


def _one_mode(known: dict[int, _Tuning], tunings: dict[int, _Tuning]) -> bool:
    shared = known.keys() & tunings.keys()
    return bool(shared) and all(known[thread].fits(tunings[thread]) for thread in shared)


def _fits_or_is_new(known: dict[int, _Tuning], index: FileIndex) -> bool:
    """Files outside every scan are kept, since they may serve a search for the clock."""
    return all(known[thread].fits(_tuning(index)) for thread in known.keys() & index.valid_frames.keys())
