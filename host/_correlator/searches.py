"""When a calibrator gives no fringe at a station, or in some of its channels: searches for the mistake in the job."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from .._recordings import Input
from .setup import Setup
from .trials import Trial

log = logging.getLogger("dorfringe")
SEARCHED_SECONDS = 40  # covers UTC taken for TAI or GPS time
SEARCH_LIMIT_S = 45.0  # for each station
_STEPS = 100  # to each side of the job's clock, within a second
_REPORT_EVERY_S = 5.0


class OutOfTime(Exception):
    """A search has reached its limit."""


class Search:
    """Of one station against another, in some of their calibrator scans. Channels are numbered as in the first."""

    def __init__(self, setup: Setup, scans: Sequence[int], best: int, station: int) -> None:
        self._setup = setup
        self._scans = scans
        self._stations = (best, station)
        self._began_s = self._reported_s = time.monotonic()
        self._trials = 0

    def _trial(self, index: int, channel: int) -> Trial:
        scan = self._setup.scans[index]
        (best, station) = self._stations
        inputs = scan.bands[channel].inputs
        recordings = self._setup.recordings[index]
        return Trial(scan, self._stations, (inputs[best], inputs[station]), (recordings[best], recordings[station]))

    def channels(self, index: int | None = None) -> list[int]:
        """Those that both stations have, the narrowest first."""
        bands = self._setup.scans[self._scans[0] if index is None else index].bands
        shared = (channel for channel, band in enumerate(bands) if band.inputs.keys() >= set(self._stations))
        return sorted(shared, key=lambda channel: bands[channel].width_hz)

    def _try(self, trial: Trial, trial_s: float = 0.0) -> float | None:
        now_s = time.monotonic()
        self._trials = self._trials + 1
        if now_s - self._began_s > SEARCH_LIMIT_S:
            raise OutOfTime
        if now_s - self._reported_s > _REPORT_EVERY_S:
            self._reported_s = now_s
            log.info(
                "searching: %d trials in %.0f of at most %.0f s", self._trials, now_s - self._began_s, SEARCH_LIMIT_S
            )
        return trial.clock_error_s(trial_s)

    def _mends(self, trial: Trial) -> bool:
        """Whether it has a fringe within the job's lags. One further out tells of the clock, whatever was changed."""
        error_s = self._try(trial)
        return error_s is not None and abs(error_s) < trial.scan.points / trial.inputs[0].width_hz / 2

    def true_place(self, channel: int, others: Sequence[int]) -> int | None:
        """Which other channel's samples, at the station, hold this one's part of the sky."""
        trial = self._trial(self._scans[0], channel)
        known, suspect = trial.inputs
        for other in others:
            there = self._trial(self._scans[0], other).inputs[1]
            moved = replace(suspect, thread=there.thread, place=there.place)
            if (
                other != channel
                and there.width_hz == suspect.width_hz
                and self._mends(replace(trial, inputs=(known, moved)))
            ):
                return other
        return None

    def other_sideband(self, channel: int) -> Input | None:
        """The station's channel as it gives a fringe, if it does so with the same band turned over."""
        trial = self._trial(self._scans[0], channel)
        turned = _turned(trial.inputs[1], same_band=True)
        return turned if self._mends(replace(trial, inputs=(trial.inputs[0], turned))) else None

    def is_other_sideband_at_both(self, channel: int) -> bool:
        trial = self._trial(self._scans[0], channel)
        first, second = (_turned(entry, same_band=False) for entry in trial.inputs)
        return self._mends(replace(trial, inputs=(first, second)))

    def swapped_files(self, channel: int) -> tuple[int, int] | None:
        """Two stations that give a fringe with each other's recordings."""
        index = self._scans[0]
        trial = self._trial(index, channel)
        inputs = self._setup.scans[index].bands[channel].inputs
        for pair in sorted(
            {
                (min(station, other), max(station, other))
                for station in self._stations
                for other in inputs
                if station != other
            }
        ):
            first, second = ({pair[0]: pair[1], pair[1]: pair[0]}.get(station, station) for station in self._stations)
            recordings = self._setup.recordings[index][first], self._setup.recordings[index][second]
            if self._mends(replace(trial, inputs=(inputs[first], inputs[second]), recordings=recordings)):
                return pair
        return None

    def clock_error_s(self) -> float | None:
        """Of the station against the other, far beyond the lag range."""
        for trial in (self._trial(index, channel) for index in self._scans for channel in self.channels(index)[:1]):
            for trial_s in _clock_trials(trial.reach_s):
                if (found_s := self._try(trial, trial_s)) is not None:
                    # Lags wrap round, so look again with the fringe in the middle, and then with its alias there.
                    alias_s = found_s - math.copysign(2 * trial.reach_s, found_s - trial_s)
                    for guess_s in (found_s, alias_s):
                        error_s = trial.clock_error_s(guess_s)
                        if error_s is not None and abs(error_s - guess_s) < trial.reach_s / 2:
                            return error_s
        return None


def _turned(entry: Input, *, same_band: bool) -> Input:
    sideband = "L" if entry.channel.sideband == "U" else "U"
    turned = replace(entry, channel=entry.channel.model_copy(update={"sideband": sideband}))
    sky_hz = entry.channel.sky_hz + (entry.low_hz - turned.low_hz) * same_band
    return replace(turned, channel=turned.channel.model_copy(update={"sky_hz": sky_hz}))


def _clock_trials(step_s: float) -> Iterator[float]:
    yield 0.0
    for size_s in [*range(1, SEARCHED_SECONDS + 1), *(n * step_s for n in range(1, _STEPS + 1) if n * step_s < 1)]:
        yield from (size_s, -size_s)
