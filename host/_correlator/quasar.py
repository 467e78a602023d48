"""One slice of a quasar scan: cross-spectra for each dump, and mean power spectra."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...gpu_kernels import Packed, Spectra, Stream
from ...gpu_kernels.reference import decode
from ...pipeline._common import Array, Integers
from .._store import Sums
from .engine import Engine
from .mixing import Cut, Grid, Mixer
from .reader import Reader
from .slices import Slice

# A piece is summed in single precision, and has to fit on a GPU once unpacked.
_PIECE_SAMPLES = 2**20
_LONG_PIECE_POINTS = 2**12, 2**14  # between these it grows with the points, whose sums cost time for each piece
_PIECE_BYTES = 2**24
_TILE = 16  # kernels do best on a multiple of this many segments
_LEAST_ALIKE, _MOST_ALIKE = 128, 1024  # samples that are compared; noise never repeats for so long


@dataclass(frozen=True)
class _Group:
    """Bands that can share a kernel call: at each station they come from one thread."""

    channels: list[int]
    cuts: dict[int, Cut]  # by station

    @property
    def count(self) -> Integers:
        """The segments in each piece, which are the same at all stations."""
        return next(iter(self.cuts.values())).count


def _groups(work: Slice) -> tuple[list[_Group], int]:
    """The groups, and the number of pieces in a dump."""
    scan = work.scan
    alike = defaultdict(list)
    for channel, band in enumerate(scan.bands):
        if band.inputs:
            alike[band.width_hz, tuple((s, entry.thread) for s, entry in band.inputs.items())].append(channel)
    if not alike:
        return [], 1
    threads = {place for _, places in alike for place in places}
    segments = {width_hz: int(scan.dump_s * width_hz / scan.points + 1e-6) for width_hz, _ in alike}
    piece_samples = _PIECE_SAMPLES * np.clip(scan.points, *_LONG_PIECE_POINTS) / _LONG_PIECE_POINTS[0]
    parts = scan.dump_s * max(
        max(thread.sample_rate_hz for _, thread in threads) / piece_samples,
        sum(thread.bytes_per_s for _, thread in threads) / _PIECE_BYTES,
    )
    parts = min(math.ceil(parts), -(-min(segments.values()) // _TILE))
    groups = []
    for (width_hz, places), of_all in alike.items():
        if not (channels := [channel for channel in of_all if not work.channels or channel in work.channels]):
            continue
        segment_s, total = scan.points / width_hz, segments[width_hz]
        edges = np.minimum(np.arange(parts + 1) * -(-total // _TILE) // parts * _TILE, total)
        middle_s = work.begin_s + (np.arange(work.dumps) + 0.5) * scan.dump_s
        begin_s = np.add.outer(middle_s, (edges[:-1] - total / 2) * segment_s).ravel()
        grid = Grid(work, begin_s, np.tile(np.diff(edges), work.dumps), segment_s)
        firsts_hz = {n: scan.bands[n].low_hz + scan.passbands.shift_hz[n] for n in channels}
        cuts = {s: grid.cut(s, [Mixer(scan.bands[n].inputs[s], hz) for n, hz in firsts_hz.items()]) for s, _ in places}
        groups.append(_Group(channels, cuts))
    return groups, parts


def correlate_quasar(work: Slice, engine: Engine) -> Sums:
    groups, pieces_per_dump = _groups(work)
    totals = _Totals(work, groups, pieces_per_dump)
    threads = {(station, cut.thread) for group in groups for station, cut in group.cuts.items()}
    input_bytes = sum(thread.bytes_per_s for _, thread in threads) * work.scan.dump_s / pieces_per_dump
    plan = engine.chunks(work.dumps * pieces_per_dump, input_bytes + totals.bytes_per_piece)
    cuts = [own for group in groups for own in group.cuts.items()]
    reader = Reader(work.recordings, [(pieces, cuts) for pieces in plan], engine.threads)

    def compute(chunk: int) -> list[Spectra]:
        streams, found = iter(reader.streams(chunk)), []
        for group in groups:
            totals.check_samplers(group, own := list(islice(streams, len(group.cuts))), chunk)
            found.append(engine.backend.cross_spectra(own, group.count[plan[chunk]], work.scan.points))
        return found

    for pieces, found in zip(plan, engine.each(compute, range(len(plan)))):
        for group, spectra in zip(groups, found):
            totals.add(group, pieces, spectra)
    return totals.sums()


class _Totals:
    """Each dump's products, for all pairs of stations and for each with itself."""

    def __init__(self, work: Slice, groups: list[_Group], pieces_per_dump: int) -> None:
        self._work, self._pieces_per_dump = work, pieces_per_dump
        self._a, self._b = np.triu_indices(len(work.recordings))
        self._first = work.channels.start if work.channels else 0
        channels = len(work.channels or work.scan.bands)
        self._products = np.zeros((work.dumps, channels, self._a.size, work.scan.points), np.complex64)
        self._segments = np.zeros((work.dumps, channels, self._a.size), np.int64)
        self._most_segments = np.ones(channels)  # if all data were good
        for group in groups:
            self._most_segments[np.subtract(group.channels, self._first)] = group.count.sum()
        self._is_stuck: dict[tuple[int, int], dict[int, bool]] = defaultdict(dict)  # by station and channel, then chunk
        self.bytes_per_piece = self._products[0].nbytes

    def check_samplers(self, group: _Group, streams: list[Stream], chunk: int) -> None:
        """Each on its first good samples. Chunks may come in any order."""
        for station, stream in zip(group.cuts, streams):
            if (
                min(list(self._is_stuck[station, group.channels[0]]), default=chunk) >= chunk
                and stream.packed.valid.any()
            ):
                for channel, is_stuck in zip(group.channels, _are_stuck(stream.packed, stream.channel)):
                    self._is_stuck[station, channel][chunk] = is_stuck

    def add(self, group: _Group, pieces: slice, found: Spectra) -> None:
        in_group = np.isin(self._a, list(group.cuts)) & np.isin(self._b, list(group.cuts))
        places = np.ix_(np.subtract(group.channels, self._first), in_group)
        for number, piece in enumerate(range(pieces.start, pieces.stop)):
            dump = piece // self._pieces_per_dump
            if in_group.all() and len(group.channels) == len(self._most_segments):  # the usual case needs no copy
                self._products[dump] += found.products[:, number]
            else:
                self._products[dump][places] += found.products[:, number]
            self._segments[dump][places] += found.segments[number]

    def sums(self) -> Sums:
        """In the axes of correlation.h5, without the stuck samplers."""
        products, segments, is_own = self._products, self._segments, self._a == self._b
        for (station, channel), by_chunk in self._is_stuck.items():
            if by_chunk and by_chunk[min(by_chunk)]:
                pairs = np.flatnonzero((self._a == station) | (self._b == station))
                products[:, channel - self._first, pairs] = 0
                segments[:, channel - self._first, pairs] = 0
        own_segments = segments[:, :, is_own].sum(axis=0).T
        own_power = products[:, :, is_own].real.sum(axis=0, dtype=float).transpose(1, 0, 2)
        return {
            "cross": np.take(products.transpose(2, 0, 1, 3), np.flatnonzero(~is_own), axis=0),
            "segments": segments[:, :, ~is_own].transpose(0, 2, 1),
            "power": own_power,
            "power_segments": own_segments,
            "good_share": _good_share(self._work, own_segments / self._most_segments),
        }


def _are_stuck(packed: Packed, channels: Integers) -> list[bool]:
    """Whether each one's first good samples are all alike. Two stuck samplers would seem to give a fringe."""
    frame = int(packed.valid.argmax())
    begin = max(frame * packed.frame_samples - packed.lead, 0)
    end = min((frame + 1) * packed.frame_samples - packed.lead, packed.samples, begin + _MOST_ALIKE)
    if end - begin < _LEAST_ALIKE and packed.valid[frame + 1 : frame + 2].any():
        end = min(end + _LEAST_ALIKE, packed.samples)
    for stop in (min(begin + _LEAST_ALIKE, end), end):  # a few are nearly always enough
        values = decode(packed, channels[:, None], np.arange(begin, stop))
        if not (alike := np.all(values == values[:, :1], axis=1) & (end - begin >= _LEAST_ALIKE)).any():
            break
    return list(alike)


def _good_share(work: Slice, share: Array) -> Array:
    """This slice's part of each station's share of good data in the scan, from [station, channel]."""
    channels = [sum(s in band.inputs for band in work.scan.bands) for s in range(len(share))]
    return np.asarray(share.sum(axis=1) / np.maximum(channels, 1) * work.dumps / work.scan.dumps)
