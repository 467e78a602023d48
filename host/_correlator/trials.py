"""Brief correlations of one channel of a calibrator at two stations, to try out what might bring a fringe."""

from dataclasses import dataclass, replace

import numpy as np

from ...pipeline._measurement import fit_fringes
from .._base import MAX_TRANSFORM
from .._recordings import Input, Recording
from .._store import visibilities_of
from .bands import Band
from .plan import ScanPlan
from .slices import whole
from .workers import Worker

_POINTS = 2**15  # the lag range of one trial is as wide as the transforms allow
_SEGMENTS = 32  # at least; a narrow channel gets fewer
_MOST_SEGMENTS = 512  # bounds the time of a trial
_SURE_SNR = 8.0  # hundreds of trials are made, so more than a detection is asked for


@dataclass(frozen=True)
class Trial:
    scan: ScanPlan
    stations: tuple[int, int]
    inputs: tuple[Input, Input]
    recordings: tuple[Recording, Recording]

    @property
    def _band(self) -> Band:
        narrowest = min(self.inputs, key=lambda entry: entry.width_hz)
        return Band(narrowest.low_hz, narrowest.width_hz, dict(enumerate(self.inputs)))

    @property
    def _points(self) -> int:
        band = self._band
        duration_s = self.scan.dumps * self.scan.dump_s
        widest = max(entry.thread.sample_rate_hz for entry in self.inputs) / band.width_hz
        return int(
            2 ** int(np.log2(max(min(_POINTS, MAX_TRANSFORM / widest, band.width_hz * duration_s / _SEGMENTS), 64)))
        )

    @property
    def reach_s(self) -> float:
        """Of its lags."""
        return self._points / self._band.width_hz / 2

    def clock_error_s(self, trial_s: float = 0.0) -> float | None:
        """Of the second station, if a fringe shows near `trial_s` in a short stretch that both recorded."""
        scan = self.scan
        band = self._band
        (first, second) = self.stations
        model = replace(scan.model, delay_s=scan.model.delay_s[[first, second]], tec_tecu=None)
        clocks = [scan.clocks[first], scan.clocks[second].stepped(trial_s)]
        recordings = self.recordings
        pair = replace(scan, model=model, clocks=clocks, bands=[band], points=self._points, on_source={})
        duration_s = pair.dumps * pair.dump_s
        segment_s = pair.points / band.width_hz
        begin_s = 0.0
        end_s = duration_s
        for recording, (first_s, last_s) in zip(recordings, pair.station_times_s(0, duration_s)):
            held_s = recording.during(first_s + pair.epoch_s, last_s + pair.epoch_s).times_s(pair.epoch_s) - first_s
            if not held_s.size:
                return None
            begin_s = max(begin_s, held_s.min())
            end_s = min(end_s, held_s.max())
        # Whole seconds are the likely errors, so they get the deeper look.
        segments = min(int((end_s - begin_s) / segment_s), _MOST_SEGMENTS if trial_s % 1 == 0 else 2 * _SEGMENTS)
        each = min(max(int(pair.dump_s / segment_s), 1), segments)
        if segments < 4:
            return None
        pair = replace(pair, first_s=begin_s, dump_s=each * segment_s, dumps=min(segments // each, 16))
        sums = Worker("cpu")(whole(pair).reading(recordings))
        fringes = fit_fringes(visibilities_of(sums, 0, (0, 1), 0.0, pair.dump_s, pair.channels, pair.passbands))
        return (
            trial_s + float(fringes.separate.delay_s[0])
            if fringes.detected[0] and fringes.separate.snr[0] > _SURE_SNR
            else None
        )
