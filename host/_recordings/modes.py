"""Which of a station's files, and which channels, belong to each scan."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...gpu_kernels import Encoding
from ...pipeline._common import NS, Integers
from .._job import Job, Station
from .assemble import assemble
from .framing import SAME_TUNING, Hints, SelfDescribed
from .index import FileIndex
from .radio_channels import radio_channels
from .recording import Recording

_BESIDE_S = 60  # a search for the clock goes nearly this far


def hints_for(job: Job, station: int) -> Hints:
    """In the mode of the station's first scan."""
    modes = [job.scans[index].mode for index in job.scans_at(station)]
    return _hints(job, job.in_mode(job.stations[station], modes[0] if modes else None))


def _hints(job: Job, station: Station) -> Hints:
    channels = job.channels_of(station)
    rate_hz = channels[0].sample_rate_hz if channels else None
    return Hints(len(channels) or 1, station.bits, job.epoch_s, station.datatype, rate_hz)


def recordings_by_scan(job: Job, station: int, files: list[FileIndex]) -> list[Recording]:
    """For each scan of the job, whether the station is in it or not. Scans in one mode share one object."""
    files = [index for index in files if index.valid_frames]
    seconds = _seconds(job, station)
    if any(index.radio for index in files):
        files = radio_channels(job.stations[station], job.channels_of(job.stations[station]), files)
    if files and all(isinstance(index.framing, SelfDescribed) for index in files):
        return _by_headers(job, job.stations[station], files, seconds)
    names = [scan.mode and scan.mode.casefold() for scan in job.scans]
    recordings: dict[str | None, Recording] = defaultdict(lambda: Recording([], []))
    used = dict.fromkeys(names[index] for index in seconds)
    for name in used:
        in_mode = files
        settings = job.in_mode(job.stations[station], name)
        if len(used) > 1:
            mine = np.concatenate([its for index, its in seconds.items() if names[index] == name])
            others = np.concatenate([its for index, its in seconds.items() if names[index] != name])
            in_mode = [part for index in files if (part := _part_in_mode(index, mine, others))]
        in_mode = [
            replace(index, framing=index.framing.as_hinted(index.path, _hints(job, settings))) for index in in_mode
        ]
        recordings[name] = assemble(settings, job.channels_of(settings), in_mode)
    return [recordings[name] for name in names]


def _seconds(job: Job, station: int) -> dict[int, Integers]:
    """The seconds of the station's clock in each of its scans, without the slivers that the geometric delay adds."""
    seconds = {}
    for index in job.scans_at(station):
        start_ns = job.scans[index].start_ns
        stay = job.stays[index][station]
        start_s = start_ns / NS + job.stations[station].clock_from(start_ns).offset_s
        sliver_s = min(0.05, stay.length_s / 2)
        seconds[index] = np.arange(int(start_s + stay.begin_s + sliver_s), int(start_s + stay.end_s - sliver_s) + 1)
    return seconds


def wanted_seconds(job: Job, station: int) -> Integers:
    """The first and last that may be read for each of the station's scans, as [scan, 2]."""
    edges = [(second[0] - _BESIDE_S, second[-1] + _BESIDE_S) for second in _seconds(job, station).values()]
    return np.array(edges, np.int64).reshape(-1, 2)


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
        return alike and abs(self.steering_hz - other.steering_hz) <= SAME_TUNING * self.rate_hz


def _by_headers(job: Job, station: Station, files: list[FileIndex], seconds: dict[int, Integers]) -> list[Recording]:
    """These files describe themselves. Scans are in one mode if the channels that they share are tuned alike."""
    modes: list[dict[int, _Tuning]] = []  # each by thread
    members: list[set[int]] = []  # the files of each
    mode_of: dict[int, int] = {}  # by scan
    for scan in sorted(seconds, key=lambda scan: job.scans[scan].start_ns):
        of_scan = _files_in(files, seconds[scan])
        tunings = {next(iter(files[n].valid_frames)): _tuning(files[n]) for n in reversed(of_scan)}
        if not tunings:
            continue
        mode = next((n for n, known in enumerate(modes) if _one_mode(known, tunings)), len(modes))
        if mode == len(modes):
            modes.append({})
            members.append(set())
        modes[mode] = tunings | modes[mode]
        members[mode] = members[mode] | set(of_scan)
        mode_of[scan] = mode
    first_scans = {mode: job.scans[scan] for scan, mode in reversed(mode_of.items())}
    channels = [job.channels_of(job.in_mode(station, first_scans[n].mode)) for n in range(len(modes))]
    if len(modes) < 2:
        fitting = [f for n, f in enumerate(files) if not modes or n in members[0] or _fits_or_is_new(modes[0], f)]
        return [assemble(station, channels[0] if modes else job.channels_of(station), fitting)] * len(job.scans)
    recordings = [
        assemble(station, listed, [files[n] for n in sorted(of_channel)])
        for listed, of_channel in zip(channels, members)
    ]
    # A scan that the station missed takes the mode of another of its source, so that it has channels.
    usual = {job.source_of(job.scans[scan]).name: mode for scan, mode in mode_of.items()}
    return [recordings[mode_of.get(n, usual.get(job.source_of(scan).name, 0))] for n, scan in enumerate(job.scans)]


def _files_in(files: list[FileIndex], seconds: Integers) -> list[int]:
    return [
        number
        for number, index in enumerate(files)
        if ((index.extents["second"] >= seconds[0]) & (index.extents["second"] <= seconds[-1])).any()
    ]


def _tuning(index: FileIndex) -> _Tuning:
    assert isinstance(index.framing, SelfDescribed)
    return _Tuning(index.framing.encoding, index.framing.rate_hz, 0.0 if index.radio else float(index.steering[0, 3]))


def _one_mode(known: dict[int, _Tuning], tunings: dict[int, _Tuning]) -> bool:
    shared = known.keys() & tunings.keys()
    return bool(shared) and all(known[thread].fits(tunings[thread]) for thread in shared)


def _fits_or_is_new(known: dict[int, _Tuning], index: FileIndex) -> bool:
    """Files outside every scan are kept, since they may serve a search for the clock."""
    return all(known[thread].fits(_tuning(index)) for thread in known.keys() & index.valid_frames.keys())
