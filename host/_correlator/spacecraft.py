"""One slice of a spacecraft scan: every line at every station, mixed down and summed in one pass."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...gpu_kernels import ToneSums
from ...pipeline._common import Array
from .._recordings import Input, Radio, Thread
from .._store import Sums
from .engine import Engine
from .mixing import Cut, Grid, Mixer
from .modulation import correlate_windows
from .reader import Reader
from .slices import Slice

_SEGMENT_SAMPLES = 512  # the mixers' tables then stay in the first-level cache
_MOST_DOPPLER = 3e-5  # of a station from the geocentre: the Earth's turning, and the worst clock that a job may have


class LineCut(NamedTuple):
    """The lines that one of a station's threads may hold, and their polynomials."""

    station: int
    lines: list[int]
    cut: Cut


def may_hold(work: Slice, line: int, entry: Input, reach_hz: float = 0.0) -> bool:
    """Whether a line comes within `reach_hz` of a channel during the slice."""
    craft = work.craft
    steering = work.steering
    scale = craft.ratio(craft.lines[line].offset_hz)
    lowest_hz, highest_hz = (scale * (craft.nominal_hz + hz) for hz in (steering.lowest_hz, steering.highest_hz))
    margin_hz = reach_hz + _MOST_DOPPLER * entry.high_hz + entry.width_hz / 8  # a steered oscillator moves too
    return highest_hz > entry.low_hz - margin_hz and lowest_hz < entry.high_hz + margin_hz


def line_cuts(
    work: Slice, station: int, lines: Iterable[int], grid_for: Callable[[int], Grid], reach_hz: float = 0.0
) -> list[LineCut]:
    """Grids go by sample rate."""
    craft = work.craft
    by_thread: dict[Thread, dict[int, Input]] = defaultdict(dict)
    for line in lines:
        entry = work.scan.bands[craft.lines[line].channel].inputs.get(station)
        if entry and may_hold(work, line, entry, reach_hz):
            by_thread[entry.thread][line] = entry
    cuts = []
    for thread, inputs in by_thread.items():
        grid = grid_for(thread.sample_rate_hz)
        mixers = []
        for line, entry in inputs.items():
            offset_hz = craft.lines[line].offset_hz
            shifts_hz = [track.shift_hz.get(offset_hz, 0.0) for track in work.tracks]
            shift_hz = np.take(shifts_hz, work.steering.number(grid.node_s)) if any(shifts_hz) else None
            mixers.append(Mixer(entry, craft.nominal_hz + offset_hz, craft.ratio(offset_hz), shift_hz))
        cuts.append(LineCut(station, list(inputs), grid.cut(station, mixers)))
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
    return work.scan.first_s + (work.first_dump + np.arange(work.dumps) + 0.5) * work.scan.dump_s


def correlate_spacecraft(work: Slice, engine: Engine) -> Sums:
    craft = work.craft
    tracks = work.tracks
    middle_s = _middles_s(work)[:, None]
    steered = work.steering.at(middle_s)
    step = work.steering.number(middle_s)
    shift_hz = [[track.shift_hz.get(line.offset_hz, 0.0) for line in craft.lines] for track in tracks]
    sums = _sum_lines(work, engine) | {
        "carrier_hz": craft.nominal_hz + steered.offset_hz[:, 0],
        "steering_s": steered.delay_s[..., 0].T,
        "held": np.array([track.held for track in tracks])[step],
        "guide_hz": np.array([track.guide_hz for track in tracks])[step],
        "is_tooth": np.array([track.is_tooth for track in tracks])[step],
        "shift_hz": np.array(shift_hz, np.float32)[step],
    }
    tables = [correlate_windows(its_parts, engine) for its_parts in work.parts() if its_parts.tracks[0].windows]
    if sum(table.size for table in tables):
        sums["cells"] = np.concatenate(tables)
    return sums


class _Chunk(NamedTuple):
    """What one call of the kernel takes."""

    pieces: slice
    cuts: list[LineCut]


def _chunks(work: Slice, by_station: list[list[LineCut]], engine: Engine) -> list[_Chunk]:
    """As long as they can be, since each file is then read in long runs; and only then of several stations."""
    dump_bytes = [sum(cut.cut.thread.bytes_per_s for cut in cuts) * work.scan.dump_s for cuts in by_station]
    total_bytes = sum(dump_bytes) * work.dumps
    together = max(int(engine.share_bytes(total_bytes) / (max(dump_bytes) * work.dumps)), 1)
    groups = [list(chain(*by_station[first : first + together])) for first in range(0, len(by_station), together)]
    return [
        _Chunk(pieces, cuts) for cuts in groups for pieces in engine.chunks(work.dumps, max(dump_bytes), total_bytes)
    ]


def _sum_lines(work: Slice, engine: Engine) -> Sums:
    stations = range(len(work.recordings))
    lines = range(len(work.craft.lines))
    grid_for = cache(lambda rate_hz: _grid(work, rate_hz))
    # With every line outside its channel, the samples are still read, to tell how many are good.
    by_station = [line_cuts(work, s, lines, grid_for) or line_cuts(work, s, lines, grid_for, np.inf) for s in stations]
    chunks = _chunks(work, [cuts for cuts in by_station if cuts], engine) if any(by_station) else []
    reader = Reader(
        work.recordings, [(pieces, [(s, cut) for s, _, cut in cuts]) for pieces, cuts in chunks], engine.threads
    )

    def compute(number: int) -> list[ToneSums]:
        pieces, cuts = chunks[number]
        return engine.backend.all_tone_sums(reader.streams(number), [cut.cut.count[pieces] for cut in cuts])

    value = np.zeros((len(stations), len(lines), work.dumps), np.complex64)
    weight = np.zeros(value.shape, np.float32)
    good_share = np.zeros(len(stations))
    for (pieces, cuts), found in zip(chunks, engine.each(compute, range(len(chunks)))):
        for (station, tone_numbers, cut), (sums, segments) in zip(cuts, found):
            # Line by line, since NumPy holds the interpreter lock while it indexes by a list.
            for line, mean in zip(tone_numbers, sums / np.maximum(segments * cut.segment_samples, 1)):
                value[station, line, pieces] = mean
                weight[station, line, pieces] = segments / cut.count[pieces]
    for station, cuts in enumerate(by_station):
        if cuts:
            shares = weight[station, [lines[0] for _, lines, _ in cuts]]
            is_radio = isinstance(cuts[0].cut.thread.framing, Radio)  # which is tuned to one channel after another
            good_share[station] = (shares.max(axis=0) if is_radio else shares.mean(axis=0)).sum(
                dtype=float
            ) / work.scan.dumps
    for station, tone_numbers, cut in chain(*by_station):
        low_hz, high_hz = cut.passband_hz()
        weight[station, tone_numbers] *= (low_hz < 0) & (high_hz > 0)
    return {
        "value": np.where(weight > 0, value, 0).transpose(2, 0, 1),
        "weight": weight.transpose(2, 0, 1),
        "good_share": good_share,
    }
