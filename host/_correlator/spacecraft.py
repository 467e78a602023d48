"""One slice of a spacecraft scan: every line at every station, mixed down and summed in one pass."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from ...gpu_kernels import Backend
from ...pipeline._common import Array, ratio
from .._recordings import Input, Thread
from .._store import Sums
from .mixing import Cut, Grid, Mixer, bytes_per_s, chunks
from .modulation import correlate_windows
from .plan import Slice

_SEGMENT_SAMPLES = 512  # the mixers' tables then stay in the first-level cache
_MOST_DOPPLER = 3e-5  # of a station from the geocentre: the Earth's turning, and the worst clock that a job may have


def may_hold(work: Slice, line: int, entry: Input, reach_hz: float = 0.0) -> bool:
    """Whether a line comes within `reach_hz` of a channel during the slice."""
    craft, track = work.tracked
    sky_hz = craft.ratio(craft.lines[line].offset_hz) * (craft.nominal_hz + track.offset_hz)
    margin_hz = reach_hz + _MOST_DOPPLER * entry.high_hz + entry.width_hz / 8  # a steered oscillator moves too
    return bool(sky_hz.max() > entry.low_hz - margin_hz and sky_hz.min() < entry.high_hz + margin_hz)


def line_cuts(
    work: Slice, station: int, lines: Iterable[int], grid_for: Callable[[int], Grid], reach_hz: float = 0.0
) -> list[tuple[list[int], Cut]]:
    """For each of a station's threads, the lines that it may hold and their polynomials. Grids go by sample rate."""
    craft, track = work.tracked
    by_thread: dict[Thread, dict[int, Input]] = defaultdict(dict)
    for line in lines:
        entry = work.scan.bands[craft.lines[line].channel].inputs.get(station)
        if entry and may_hold(work, line, entry, reach_hz):
            by_thread[entry.thread][line] = entry
    cuts = []
    for thread, inputs in by_thread.items():
        grid = grid_for(thread.sample_rate_hz)
        carrier_cycles, mixers = track.phase_at(grid.node_s), []
        for line, entry in inputs.items():
            offset_hz = craft.lines[line].offset_hz
            extra_cycles = craft.ratio(offset_hz) * carrier_cycles + track.shift_hz.get(offset_hz, 0.0) * grid.node_s
            mixers.append(Mixer(entry, craft.nominal_hz + offset_hz, extra_cycles))
        cuts.append((list(inputs), grid.cut(station, mixers)))
    return cuts


def _grid(work: Slice, rate_hz: int) -> Grid:
    """Equal segments that fill each dump, in whole tiles of 16 where a dump is long enough."""
    samples = int(work.scan.dump_s * rate_hz + 1e-6)
    count = math.ceil(samples / _SEGMENT_SAMPLES)
    if samples >= 4 * _SEGMENT_SAMPLES:
        count = -(-count // 16) * 16
    segment_s = samples // count / rate_hz
    return Grid(work, _middles_s(work) - count * segment_s / 2, np.full(work.dumps, count), segment_s)


def _middles_s(work: Slice) -> Array:
    return work.begin_s + (np.arange(work.dumps) + 0.5) * work.scan.dump_s


def correlate_spacecraft(work: Slice, backend: Backend, chunk_bytes: int) -> Sums:
    craft, track = work.tracked
    middle_s = _middles_s(work)
    shift_hz = np.array([track.shift_hz.get(line.offset_hz, 0.0) for line in craft.lines], np.float32)
    sums = _sum_lines(work, backend, chunk_bytes) | {
        "carrier_hz": craft.nominal_hz + track.offset_at(middle_s),
        "steering_s": track.delay_at(middle_s).T,
        "held": np.tile(track.held, (work.dumps, 1)),
        "guide_hz": np.full(work.dumps, track.guide_hz),
        "shift_hz": np.tile(shift_hz, (work.dumps, 1)),
    }
    if (cells := correlate_windows(work, backend, chunk_bytes)).size:
        sums["cells"] = cells
    return sums


def _sum_lines(work: Slice, backend: Backend, chunk_bytes: int) -> Sums:
    scan, lines = work.scan, range(len(work.tracked[0].lines))
    value = np.zeros((len(work.recordings), len(lines), work.dumps), np.complex64)
    weight = np.zeros(value.shape, np.float32)
    good_share = np.zeros(len(work.recordings))
    grid_for = cache(lambda rate_hz: _grid(work, rate_hz))
    for station, recording in enumerate(work.recordings):
        # With every line outside its channel, the samples are still read, to tell how many are good.
        cuts = line_cuts(work, station, lines, grid_for) or line_cuts(work, station, lines, grid_for, np.inf)
        if not cuts:
            continue
        piece_bytes = sum(bytes_per_s(cut.thread) for _, cut in cuts) * scan.dump_s
        recording.prefetch({cut.thread: cut.span(slice(None)) for _, cut in cuts})
        for pieces in chunks(work.dumps, piece_bytes, chunk_bytes):
            spans = {cut.thread: cut.span(pieces) for _, cut in cuts}
            packed = recording.read(spans)
            for own, cut in cuts:
                stream = cut.stream(pieces, packed[cut.thread], spans[cut.thread])
                sums, segments = backend.tone_sums(stream, cut.count[pieces])
                value[station, own, pieces] = ratio(sums, segments * cut.segment_samples)
                weight[station, own, pieces] = segments / cut.count[pieces]
        good_share[station] = np.mean([weight[station, own[0]].sum() for own, _ in cuts]) / scan.dumps
        for own, cut in cuts:
            low_hz, high_hz = cut.passband_hz()
            weight[station, own] *= (low_hz < 0) & (high_hz > 0)
    return {
        "value": (value * (weight > 0)).transpose(2, 0, 1),
        "weight": weight.transpose(2, 0, 1),
        "good_share": good_share,
    }
