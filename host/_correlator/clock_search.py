"""When a calibrator gives no fringe at a station: a search for a clock error far beyond the lag range."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...pipeline._quasar import fit_fringes
from .._base import MAX_TRANSFORM
from .._store import visibilities_of
from .bands import Band
from .plan import ScanPlan
from .setup import Setup
from .slices import whole
from .workers import Worker

_POINTS = 2**15  # the lag range of one trial is as wide as the transforms allow
_SEGMENTS = 32  # at least; a narrow channel gets fewer
_MOST_SEGMENTS = 512  # bounds the time of a trial
SEARCHED_SECONDS = 40  # covers UTC taken for TAI or GPS time
_STEPS = 100  # to each side of the job's clock, within a second
_SURE_SNR = 8.0  # hundreds of trials are made, so more than a detection is asked for


def search_clock_s(setup: Setup, scans: list[int], best: int, station: int) -> float | None:
    """The error of the station's clock against the best one's, if one of these scans shows a fringe."""
    for scan in (setup.scans[index] for index in scans):
        bands = [band for band in scan.bands if {best, station} <= band.inputs.keys()]
        if not bands:
            continue
        band = bands[len(bands) // 2]
        band = Band(band.low_hz, band.width_hz, {0: band.inputs[best], 1: band.inputs[station]})
        duration_s, widest = scan.dumps * scan.dump_s, max(band.segment_samples(s, 1) for s in (0, 1))
        limit = min(_POINTS, MAX_TRANSFORM / widest, band.width_hz * duration_s / _SEGMENTS)
        points = 2 ** int(np.log2(max(limit, 64)))
        model = replace(scan.model, delay_s=scan.model.delay_s[[best, station]], tec_tecu=None)
        clocks = [scan.clocks[best], scan.clocks[station]]
        pair = replace(scan, model=model, clocks=clocks, bands=[band], points=points, on_source={})
        for trial_s in _trials(points / band.width_hz / 2):
            if (found_s := _try(setup, pair, (best, station), trial_s)) is not None:
                # At the edge of the lag range the sign is in doubt, so look again with the fringe in the middle.
                for guess_s in (found_s, found_s - np.sign(found_s - trial_s) * points / band.width_hz):
                    again_s = _try(setup, pair, (best, station), float(guess_s))
                    if again_s is not None and abs(again_s - guess_s) < 4 / band.width_hz:
                        return again_s
    return None


def _trials(step_s: float) -> Iterator[float]:
    yield 0.0
    for size_s in [*range(1, SEARCHED_SECONDS + 1), *(n * step_s for n in range(1, _STEPS + 1) if n * step_s < 1)]:
        yield from (size_s, -size_s)


def _try(setup: Setup, pair: ScanPlan, stations: tuple[int, int], trial_s: float) -> float | None:
    """The clock error, if a fringe shows in a short stretch that both stations recorded."""
    pair = replace(pair, clocks=[pair.clocks[0], pair.clocks[1].stepped(trial_s)])
    recordings, band = [setup.recordings[pair.index][station] for station in stations], pair.bands[0]
    duration_s, segment_s = pair.dumps * pair.dump_s, pair.points / band.width_hz
    begin_s, end_s = 0.0, duration_s
    for recording, (first_s, last_s) in zip(recordings, pair.station_times_s(0, duration_s)):
        held_s = recording.during(first_s + pair.epoch_s, last_s + pair.epoch_s).times_s(pair.epoch_s) - first_s
        if not held_s.size:
            return None
        begin_s, end_s = max(begin_s, held_s.min()), min(end_s, held_s.max())
    # Whole seconds are the likely errors, so they get the deeper look.
    segments = min(int((end_s - begin_s) / segment_s), _MOST_SEGMENTS if trial_s % 1 == 0 else 2 * _SEGMENTS)
    each = min(max(int(pair.dump_s / segment_s), 1), segments)
    if segments < 4:
        return None
    pair = replace(pair, first_s=begin_s, dump_s=each * segment_s, dumps=min(segments // each, 16))
    sums = Worker("cpu")(whole(pair).reading(recordings))
    fringes = fit_fringes(visibilities_of(sums, 0, (0, 1), 0.0, pair.dump_s, (band.on_sky,)))
    return trial_s + float(fringes.own.delay_s[0]) if fringes.detected[0] and fringes.own.snr[0] > _SURE_SNR else None
