"""The stations and channels that the calibrators show no fringe in."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Mask
from ...pipeline._observables import Solution
from .._job import Job

_PLAIN_SNR = 12.0  # if the others have this, a channel that has none is not just unlucky


class Symptom(NamedTuple):
    station: int
    other: int  # a station that it should have a fringe with
    scans: list[int]  # in which it should
    channels: tuple[int, ...]  # or none, for all of them
    is_shared: bool = False  # no third station tells which of the two is at fault

    def describe(self, job: Job) -> str:
        station = job.stations[self.station].id
        other = job.stations[self.other].id
        if not self.channels:
            return f"No calibrator fringe between {other} and {station}"
        place = f"between {other} and {station}" if self.is_shared else f"at {station}"
        channels = f"channel{'s' * (len(self.channels) > 1)} {', '.join(map(str, self.channels))}"
        return f"No calibrator fringe in {channels} {place}"


def symptoms(job: Job, solution: Solution) -> list[Symptom]:
    return [*_lost_stations(job, solution), *_lost_channels(job, solution)]


def _lost_stations(job: Job, solution: Solution) -> Iterator[Symptom]:
    """Those that the calibrators do not connect with the best of the stations that observed them together."""
    shared, seen = _shared_and_seen(job, solution)
    ranked = np.argsort(-seen.sum(axis=1), kind="stable").tolist()
    for place, station in enumerate(ranked):
        best = next((other for other in ranked[:place] if shared[station, other]), None)
        if best is not None and not seen[best, station]:
            scans = [index for index in solution.schedule.calibrators if job.shared_stay(index, (best, station))]
            yield Symptom(station, best, scans, ())


def _shared_and_seen(job: Job, solution: Solution) -> tuple[Mask, Mask]:
    """As [station, station]: the pairs that observed a calibrator together, and those that got a fringe."""
    scans = solution.schedule.calibrators
    shared, seen = np.zeros((2, len(job.stations), len(job.stations)), bool)
    solved = [[fit.solved.any() for fit in band.fits] for band in solution.quasars if band.scan in scans]
    for baseline in job.baselines_in(*scans):
        a, b = job.baselines[baseline]
        has_fringe = any(not band.delay.flag for index in scans for band in solution.raw[index, baseline])
        shared[a, b] = shared[b, a] = True
        seen[a, b] = seen[b, a] = has_fringe or any(of_scan[baseline] for of_scan in solved)
    return shared, seen


def _lost_channels(job: Job, solution: Solution) -> Iterator[Symptom]:
    """Those that have data and no fringe on any of a station's baselines, in all calibrator scans of one mode."""
    by_mode = defaultdict(list)
    for index, channels in {band.scan: band.channels for band in solution.quasars}.items():
        if index in solution.schedule.calibrators:
            by_mode[channels].append(index)
    for channels, scans in by_mode.items():
        lacks, has = _lacks_and_has(job, solution, scans, len(channels))
        is_lost = (lacks.sum(axis=1) > 0) & (has.sum(axis=1) == 0)  # [station, channel]
        is_lost_by_all = has.sum(axis=(0, 1)) == 0
        is_named = np.zeros(len(channels), bool)
        for station in reversed(range(len(job.stations))):
            if (is_unnamed := is_lost[station] & ~is_named).any():
                # The other station is one that has these channels, if any has.
                merit = (lacks[station][:, is_unnamed].sum(axis=1) > 0) * (1 + has[..., is_unnamed].sum(axis=(1, 2)))
                other = int(merit.argmax())
                shared = [index for index in scans if job.shared_stay(index, (other, station))]
                yield Symptom(
                    station,
                    other,
                    shared,
                    tuple(np.flatnonzero(is_unnamed).tolist()),
                    bool(is_lost_by_all[is_unnamed].all()),
                )
                is_named |= is_unnamed & is_lost_by_all


def _lacks_and_has(job: Job, solution: Solution, scans: list[int], channels: int) -> tuple[Mask, Mask]:
    """A fringe in any of these scans, as [station, station, channel]."""
    lacks, has = np.zeros((2, len(job.stations), len(job.stations), channels), bool)
    for index in scans:
        for baseline in job.baselines_in(index):
            a, b = job.baselines[baseline]
            for band, _, fringes, _ in solution.raw[index, baseline]:
                is_plain = fringes.detected.any() and np.median(fringes.separate.snr[fringes.detected]) > _PLAIN_SNR
                has[[a, b], [b, a]] |= band & fringes.detected
                lacks[[a, b], [b, a]] |= band & fringes.has_data & ~fringes.detected & is_plain
    return lacks, has
