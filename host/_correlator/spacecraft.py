"""One slice of a spacecraft scan: every line at every station, mixed down and summed in one pass."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels.interface import Backend
from ...pipeline._data import Array, ratio
from .._recordings.recording import Thread
from .mixing import Cut, Grid, Mixer, bytes_per_s, chunks
from .plan import ScanPlan, Slice, Track

_SEGMENT_SAMPLES = 512  # the mixers' tables then stay in the first-level cache
_EDGE_HZ = 100.0  # closer to a channel's edge, a line overlaps its own image


def line_mixer(scan: ScanPlan, track: Track, line: int, station: int, time_s: Array) -> Mixer:
    assert scan.nominal_hz is not None
    _, offset_hz, channel = scan.lines[line]
    shift_hz = track.line_shift_hz[line] if track.line_shift_hz else 0.0
    extra_cycles = (1 + offset_hz / scan.nominal_hz) * track.phase_at(time_s) + shift_hz * time_s
    return Mixer(scan.bands[channel].inputs[station], scan.nominal_hz + offset_hz, extra_cycles)


def passband_hz(cut: Cut) -> tuple[Array, Array]:
    """The edges of each mixer's channel, from the frequency that it brings to zero, as [mixer, piece]."""
    mixed_hz = cut.phase_cycles[..., 1] * cut.thread.sample_rate_hz
    edges_hz = [np.array([e.low_hz, e.high_hz]) - e.channel.sky_hz - e.steering_hz for e in cut.inputs]
    low_hz, high_hz = np.transpose(edges_hz)
    return low_hz[:, None] + _EDGE_HZ - mixed_hz, high_hz[:, None] - _EDGE_HZ - mixed_hz


def _grid(work: Slice, rate_hz: int) -> Grid:
    """Equal segments that fill each dump, in whole tiles of 16 where a dump is long enough."""
    samples = int(work.scan.dump_s * rate_hz + 1e-6)
    count = math.ceil(samples / _SEGMENT_SAMPLES)
    if samples >= 4 * _SEGMENT_SAMPLES:
        count = -(-count // 16) * 16
    segment_s = samples // count / rate_hz
    begin_s = work.begin_s + (np.arange(work.dumps) + 0.5) * work.scan.dump_s - count * segment_s / 2
    return Grid(work, begin_s, np.full(work.dumps, count), segment_s)


def _cuts(work: Slice, station: int, grids: dict[int, Grid]) -> list[tuple[list[int], Cut]]:
    """For each of a station's threads, its lines and their polynomials."""
    lines: dict[Thread, list[int]] = defaultdict(list)
    for number, line in enumerate(work.scan.lines):
        if entry := work.scan.bands[line.channel].inputs.get(station):
            lines[entry.thread].append(number)
    cuts = []
    for thread, numbers in lines.items():
        if (rate_hz := thread.sample_rate_hz) not in grids:
            grids[rate_hz] = _grid(work, rate_hz)
        grid = grids[rate_hz]
        mixers = [line_mixer(work.scan, work.track, number, station, grid.node_s) for number in numbers]
        cuts.append((numbers, grid.cut(station, mixers)))
    return cuts


def correlate_spacecraft(work: Slice, backend: Backend, chunk_bytes: int) -> dict[str, NDArray[Any]]:
    scan = work.scan
    assert scan.nominal_hz is not None
    value = np.zeros((len(work.recordings), len(scan.lines), work.dumps), np.complex64)
    weight = np.zeros(value.shape, np.float32)
    good_share = np.zeros(len(work.recordings))
    grids: dict[int, Grid] = {}
    for station, recording in enumerate(work.recordings):
        cuts = _cuts(work, station, grids)
        if not cuts:
            continue
        piece_bytes = sum(bytes_per_s(cut.thread) for _, cut in cuts) * scan.dump_s
        recording.prefetch({cut.thread: cut.span(slice(None)) for _, cut in cuts})
        for pieces in chunks(work.dumps, piece_bytes, chunk_bytes):
            spans = {cut.thread: cut.span(pieces) for _, cut in cuts}
            packed = recording.read(spans)
            for lines, cut in cuts:
                stream = cut.stream(pieces, packed[cut.thread], spans[cut.thread])
                sums, segments = backend.tone_sums(stream, cut.count[pieces])
                value[station, lines, pieces] = ratio(sums, segments * cut.segment_samples)
                weight[station, lines, pieces] = segments / cut.count[pieces]
        good_share[station] = np.mean([weight[station, lines[0]].sum() for lines, _ in cuts]) / scan.dumps
        for lines, cut in cuts:
            low_hz, high_hz = passband_hz(cut)
            weight[station, lines] *= (low_hz < 0) & (high_hz > 0)
    middle_s = work.begin_s + (np.arange(work.dumps) + 0.5) * scan.dump_s
    return {
        "value": (value * (weight > 0)).transpose(2, 0, 1),
        "weight": weight.transpose(2, 0, 1),
        "carrier_hz": scan.nominal_hz + work.track.offset_at(middle_s),
        "good_share": good_share,
    }
