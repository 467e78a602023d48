"""What a job's `[[exclude]]` tables mean for each scan."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...pipeline._common import NS, Array, Mask
from .schema import SAME_TONE_HZ, Job


class Exclusion(NamedTuple):
    """In one scan, and with times from its start."""

    stations: list[int]
    channel: int | None
    tone_hz: float | None
    begin_s: float
    end_s: float

    @property
    def takes_all_channels(self) -> bool:
        return self.channel is None and self.tone_hz is None

    def takes(self, channel: int, tone_hz: float | None = None) -> bool:
        """A line or, without one, a quasar's channel."""
        is_tone = self.tone_hz is None or (tone_hz is not None and abs(tone_hz - self.tone_hz) <= SAME_TONE_HZ)
        return is_tone and self.channel in (None, channel)

    def touches(self, middle_s: Array, length_s: float = 0.0) -> Mask:
        reach_s = length_s / 2 - 1e-6
        return np.asarray((middle_s + reach_s > self.begin_s) & (middle_s - reach_s < self.end_s))


def exclusions(job: Job, index: int) -> list[Exclusion]:
    scan = job.scans[index]
    found = []
    for exclude in job.excludes:
        begin_s = -np.inf if exclude.start_ns is None else (exclude.start_ns - scan.start_ns) / NS
        end_s = np.inf if exclude.end_ns is None else (exclude.end_ns - scan.start_ns) / NS
        is_source = not exclude.source or job.source_names.source(exclude.source) == job.source_of(scan).name
        if is_source and begin_s < scan.duration_s and end_s > 0:
            stations = [
                n
                for n, its in enumerate(job.stations)
                if not exclude.station or exclude.station.casefold() in its.names
            ]
            found.append(Exclusion(stations, exclude.channel, exclude.tone_offset_hz, begin_s, end_s))
    return found


def is_excluded(job: Job, index: int, stations: Iterable[int], time_s: Array) -> Mask:
    """The times at which all of any of these stations' data are."""
    excluded = np.zeros(time_s.size, bool)
    wanted = set(stations)
    for exclusion in exclusions(job, index):
        if exclusion.takes_all_channels and wanted.intersection(exclusion.stations):
            excluded |= exclusion.touches(time_s)
    return excluded


def stations_left(job: Job, index: int) -> list[int]:
    """Those of a scan that are not excluded from all of it."""
    whole = [exclusion for exclusion in exclusions(job, index) if exclusion.takes_all_channels]
    return [
        station
        for station, stay in job.stays[index].items()
        if not any(
            station in exclusion.stations and exclusion.begin_s <= stay.begin_s and exclusion.end_s >= stay.end_s
            for exclusion in whole
        )
    ]
