"""One slice of a quasar scan: cross-spectra for each dump, and mean power spectra."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from ...gpu_kernels import Spectra, Stream
from ...gpu_kernels.jit import Memory, Value, kernel, loop, when
from ...pipeline._common import Array, Integers
from .._store import Sums
from .engine import Engine
from .mixing import Cut, Grid, Mixer
from .reader import Reader
from .slices import Slice
from .stuck import are_stuck

# A piece is summed in single precision, and has to fit on a GPU once unpacked.
_PIECE_SAMPLES = 2**20
_LONG_PIECE_POINTS = 2**12, 2**14  # between these it grows with the points, whose sums cost time for each piece
_PIECE_BYTES = 2**24
_RUN_BYTES = 2**26
_TILE = 16  # kernels do best on a multiple of this many segments


@dataclass(frozen=True)
class _Group:
    """Bands that can share a kernel call: at each station they come from one thread."""

    channels: list[int]
    cuts: dict[int, Cut]  # by station

    @property
    def count(self) -> Integers:
        """The segments in each piece, which are the same at all stations."""
        return next(iter(self.cuts.values())).count


def _groups(work: Slice) -> tuple[list[_Group], int, int]:
    """Return the groups, the number of pieces in a run that the kernel adds up, and the number of runs in a dump."""
    scan = work.scan
    alike = defaultdict(list)
    for channel, band in enumerate(scan.bands):
        if band.inputs:
            alike[band.width_hz, tuple((s, entry.thread) for s, entry in band.inputs.items())].append(channel)
    if not alike:
        return [], 1, 1
    threads = {place for _, places in alike for place in places}
    segments = {width_hz: int(scan.dump_s * width_hz / scan.points + 1e-6) for width_hz, _ in alike}
    piece_samples = _PIECE_SAMPLES * np.clip(scan.points, *_LONG_PIECE_POINTS) / _LONG_PIECE_POINTS[0]
    parts = scan.dump_s * max(
        max(thread.sample_rate_hz for _, thread in threads) / piece_samples,
        sum(thread.bytes_per_s for _, thread in threads) / _PIECE_BYTES,
    )
    most_parts = -(-min(segments.values()) // _TILE)
    parts = min(math.ceil(parts), most_parts)
    runs = min(math.ceil(scan.dump_s * sum(thread.bytes_per_s for _, thread in threads) / _RUN_BYTES), parts)
    run = min(-(-parts // runs), most_parts // runs)
    parts = runs * run
    groups = []
    for (width_hz, places), of_all in alike.items():
        if not (channels := [channel for channel in of_all if not work.channels or channel in work.channels]):
            continue
        segment_s = scan.points / width_hz
        total = segments[width_hz]
        edges = np.minimum(np.arange(parts + 1) * -(-total // _TILE) // parts * _TILE, total)
        middle_s = work.begin_s + (np.arange(work.dumps) + 0.5) * scan.dump_s
        begin_s = np.add.outer(middle_s, (edges[:-1] - total / 2) * segment_s).ravel()
        grid = Grid(work, begin_s, np.tile(np.diff(edges), work.dumps), segment_s)
        firsts_hz = {n: scan.bands[n].low_hz + scan.passbands.shift_hz[n] for n in channels}
        cuts = {s: grid.cut(s, [Mixer(scan.bands[n].inputs[s], hz) for n, hz in firsts_hz.items()]) for s, _ in places}
        groups.append(_Group(channels, cuts))
    return groups, run, runs


def correlate_quasar(work: Slice, engine: Engine) -> Sums:
    groups, run, runs_in_dump = _groups(work)
    totals = _Totals(work, groups, runs_in_dump)
    threads = {(station, cut.thread) for group in groups for station, cut in group.cuts.items()}
    input_bytes = sum(thread.bytes_per_s for _, thread in threads) * work.scan.dump_s / runs_in_dump
    chunks = engine.chunks(work.dumps * runs_in_dump, input_bytes + totals.bytes_per_run)
    pieces = [slice(runs.start * run, runs.stop * run) for runs in chunks]
    cuts = [cut for group in groups for cut in group.cuts.items()]
    reader = Reader(work.recordings, [(some, cuts) for some in pieces], engine.threads)

    def compute(chunk: int) -> list[Spectra]:
        streams = iter(reader.streams(chunk))
        found = []
        for group in groups:
            of_group = list(islice(streams, len(group.cuts)))
            spectra = engine.backend.cross_spectra(of_group, group.count[pieces[chunk]], work.scan.points, run=run)
            found.append(_without_stuck_samplers(spectra, of_group, run))
        return found

    for runs, found in zip(chunks, engine.each(compute, range(len(chunks)))):
        for group, spectra in zip(groups, found):
            totals.add(group, runs, spectra)
    return totals.sums()


def _without_stuck_samplers(spectra: Spectra, streams: list[Stream], run: int) -> Spectra:
    """The counts of segments become [run, mixer, pair]."""
    is_stuck = np.stack([are_stuck(stream, stream.start[::run, 0].astype(np.int64)) for stream in streams], axis=-1)
    a, b = _pairs(len(streams))
    is_spoilt = is_stuck[..., a] | is_stuck[..., b]
    if is_spoilt.any():
        spectra.products[is_spoilt.swapaxes(0, 1)] = 0
    return Spectra(spectra.products, spectra.segments[:, None] * ~is_spoilt)


_pairs = cache(np.triu_indices)


class _Totals:
    """Each dump's products, in the axes of correlation.h5; and each station's power, over the whole slice."""

    def __init__(self, work: Slice, groups: list[_Group], runs_in_dump: int) -> None:
        self._work = work
        self._runs_in_dump = runs_in_dump
        self._first = work.channels.start if work.channels else 0
        stations = len(work.recordings)
        channels = len(work.channels or work.scan.bands)
        self._a, self._b = _pairs(stations)
        # Each pair's place among the baselines, or its station's among the powers
        self._row = np.where(self._a == self._b, self._a, np.cumsum(self._a != self._b) - 1)
        self._cross = np.zeros((self._a.size - stations, work.dumps, channels, work.scan.points), np.complex64)
        self._power = np.zeros((stations, channels, work.scan.points))
        self._segments = np.zeros((work.dumps, channels, self._a.size), np.int64)
        self._most_segments = np.ones(channels)  # if all data were good
        for group in groups:
            self._most_segments[np.subtract(group.channels, self._first)] = group.count.sum()
        self.bytes_per_run = 8 * self._a.size * channels * work.scan.points

    def add(self, group: _Group, runs: slice, found: Spectra) -> None:
        is_in_group = np.zeros(len(self._power), bool)
        is_in_group[list(group.cuts)] = True
        pairs = np.flatnonzero(is_in_group[self._a] & is_in_group[self._b])
        channels = np.subtract(group.channels, self._first)
        dumps = np.arange(runs.start, runs.stop) // self._runs_in_dump
        np.add.at(self._segments, (dumps[:, None, None], channels[:, None], pairs), found.segments)
        products = found.products
        if products.dtype != np.complex64 or products.strides[-1] != products.itemsize:
            products = np.ascontiguousarray(products, np.complex64)
        _add_products(
            *(products.ctypes.data, *products.strides[:3], *products.shape, channels, dumps),
            *(self._row[pairs], self._a[pairs] == self._b[pairs], self._cross, self._power, *self._cross.shape[1:3]),
        )

    def sums(self) -> Sums:
        is_auto = self._a == self._b
        auto_segments = self._segments[:, :, is_auto].sum(axis=0).T
        return {
            "cross": self._cross,
            "segments": self._segments[:, :, ~is_auto].transpose(0, 2, 1),
            "power": self._power,
            "power_segments": auto_segments,
            "good_share": _good_share(self._work, auto_segments / self._most_segments),
        }


@kernel
def _add_products(
    address: Value,  # of the products, which are [mixer, run, pair, point]
    mixer_bytes: Value,
    run_bytes: Value,
    pair_bytes: Value,
    mixers: Value,
    runs: Value,
    pairs: Value,
    points: Value,
    channel: Memory,  # [mixer]
    dump: Memory,  # [run]
    row: Memory,  # [pair]
    is_auto: Memory,  # [pair]
    cross: Memory,  # [baseline, dump, channel, point]
    power: Memory,  # [station, channel, point]
    dumps: Value,
    channels: Value,
) -> None:
    """NumPy would hold the interpreter lock for this."""
    for mixer in loop(mixers):
        for run in loop(runs):
            for pair in loop(pairs):
                source = Memory.at(address + mixer * mixer_bytes + run * run_bytes + pair * pair_bytes, np.float32)
                with when(is_auto[pair] != 0):
                    total = power + (row[pair] * channels + channel[mixer]) * points
                    for point in loop(points):
                        total[point] = total[point] + source[2 * point].astype(float)
                with when(is_auto[pair] == 0):
                    total = cross + 2 * ((row[pair] * dumps + dump[run]) * channels + channel[mixer]) * points
                    for part in loop(2 * points - 15, step=16):
                        total[part] = total.vector(part, 16) + source.vector(part, 16)
                    for part in loop(2 * points, start=2 * points // 16 * 16):
                        total[part] = total[part] + source[part]


def _good_share(work: Slice, share: Array) -> Array:
    """This slice's part of each station's share of good data in the scan, from [station, channel]."""
    channels = [sum(s in band.inputs for band in work.scan.bands) for s in range(len(share))]
    return np.asarray(share.sum(axis=1) / np.maximum(channels, 1) * work.dumps / work.scan.dumps)
