"""One slice of a quasar scan: cross-spectra for each dump, and mean power spectra."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Backend, Packed
from ...gpu_kernels.reference import decode
from .._recordings import Span, Thread
from .mixing import Cut, Grid, Mixer, bytes_per_s, chunks
from .plan import Slice

# A piece is summed in single precision, and has to fit on a GPU once unpacked.
_PIECE_SAMPLES = 2**20
_PIECE_BYTES = 2**24
_TILE = 16  # kernels do best on a multiple of this many segments


@dataclass(frozen=True)
class _Group:
    """Bands that can share a kernel call: at each station they come from one thread."""

    channels: list[int]
    cuts: dict[int, Cut]  # by station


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
    parts = scan.dump_s * max(
        max(thread.sample_rate_hz for _, thread in threads) / _PIECE_SAMPLES,
        sum(bytes_per_s(thread) for _, thread in threads) / _PIECE_BYTES,
    )
    parts = min(math.ceil(parts), -(-min(segments.values()) // _TILE))
    groups = []
    for (width_hz, places), channels in alike.items():
        segment_s, total = scan.points / width_hz, segments[width_hz]
        edges = np.minimum(np.arange(parts + 1) * -(-total // _TILE) // parts * _TILE, total)
        middle_s = work.begin_s + (np.arange(work.dumps) + 0.5) * scan.dump_s
        begin_s = np.add.outer(middle_s, (edges[:-1] - total / 2) * segment_s).ravel()
        grid = Grid(work, begin_s, np.tile(np.diff(edges), work.dumps), segment_s)
        bands = [scan.bands[channel] for channel in channels]
        cuts = {s: grid.cut(s, [Mixer(band.inputs[s], band.low_hz) for band in bands]) for s, _ in places}
        groups.append(_Group(channels, cuts))
    return groups, parts


def _spans(groups: list[_Group], pieces: slice) -> dict[int, dict[Thread, Span]]:
    """What to read at each station."""
    spans: dict[int, dict[Thread, Span]] = defaultdict(dict)
    for group in groups:
        for station, cut in group.cuts.items():
            new = cut.span(pieces)
            old = spans[station].get(cut.thread, new)
            first, end = min(old.first, new.first), max(old.first + old.samples, new.first + new.samples)
            spans[station][cut.thread] = Span(new.origin_s, first, end - first)
    return spans


def correlate_quasar(work: Slice, backend: Backend, chunk_bytes: int) -> dict[str, NDArray[Any]]:
    scan, stations = work.scan, len(work.recordings)
    groups, parts = _groups(work)
    a, b = np.triu_indices(stations)
    products = np.zeros((work.dumps, len(scan.bands), a.size, scan.points), np.complex64)
    segments = np.zeros(products.shape[:-1], np.int64)
    possible = np.ones(len(scan.bands))
    stuck: dict[tuple[int, int], bool] = {}  # by station and channel
    threads = {(station, cut.thread) for group in groups for station, cut in group.cuts.items()}
    piece_bytes = sum(bytes_per_s(thread) for _, thread in threads) * scan.dump_s / parts + products[0].nbytes
    plan = [(pieces, _spans(groups, pieces)) for pieces in chunks(work.dumps * parts, piece_bytes, chunk_bytes)]
    for (pieces, spans), upcoming in zip(plan, [spans for _, spans in plan[1:]] + [{}]):
        packed = {station: work.recordings[station].read(wanted) for station, wanted in spans.items()}
        for station, wanted in upcoming.items():
            work.recordings[station].prefetch(wanted)
        for group in groups:
            streams = [cut.stream(pieces, packed[s][cut.thread], spans[s][cut.thread]) for s, cut in group.cuts.items()]
            for station, stream in zip(group.cuts, streams):
                if (station, group.channels[0]) not in stuck and stream.packed.valid.any():
                    stuck |= {
                        (station, c): _is_stuck(stream.packed, place)
                        for c, place in zip(group.channels, stream.channel)
                    }
            count = next(iter(group.cuts.values())).count
            possible[group.channels] = count.sum()
            found = backend.cross_spectra(streams, count[pieces], scan.points)
            pairs = np.flatnonzero(np.isin(a, list(group.cuts)) & np.isin(b, list(group.cuts)))
            place = slice(None) if pairs.size == a.size else pairs
            for i, piece in enumerate(range(pieces.start, pieces.stop)):
                for mixer, channel in enumerate(group.channels):
                    products[piece // parts, channel, place] += found.products[mixer, i]
                    segments[piece // parts, channel, place] += found.segments[i]
            del streams, found
        del packed  # before the next chunk is read
    for station, channel in filter(stuck.get, stuck):
        pairs = np.flatnonzero((a == station) | (b == station))
        products[:, channel, pairs] = segments[:, channel, pairs] = 0
    own = segments[:, :, a == b].sum(axis=0).T
    return {
        "cross": products[:, :, a != b].transpose(2, 0, 1, 3),
        "segments": segments[:, :, a != b].transpose(0, 2, 1),
        "power": products.real.sum(axis=0, dtype=float)[:, a == b].transpose(1, 0, 2) * _passbands(work),
        "power_segments": own,
        "good_share": _good_share(work, own / possible),
    }


def _is_stuck(packed: Packed, channel: int) -> bool:
    """Whether the first good samples are all alike. Two stuck samplers would seem to give a fringe."""
    frame = int(packed.valid.argmax())
    begin = max(frame * packed.frame_samples - packed.lead, 0)
    end = min((frame + 1) * packed.frame_samples - packed.lead, packed.samples, begin + 1024)
    if end - begin < 128 and packed.valid[frame + 1 : frame + 2].any():
        end = min(end + 128, packed.samples)
    values = decode(packed, channel, np.arange(begin, end))
    return values.size >= 128 and bool(np.all(values == values[0]))


def _passbands(work: Slice) -> NDArray[np.bool_]:
    """Which points each station recorded, as [station, channel, point]. The others hold aliases."""
    scan = work.scan
    recorded = np.zeros((len(work.recordings), len(scan.bands), scan.points), bool)
    for channel, band in enumerate(scan.bands):
        sky_hz = band.low_hz + (np.arange(scan.points) + 1e-3) * band.width_hz / scan.points
        for station, entry in band.inputs.items():
            recorded[station, channel] = (sky_hz > entry.low_hz) & (sky_hz < entry.high_hz)
    return recorded


def _good_share(work: Slice, share: NDArray[Any]) -> NDArray[Any]:
    """This slice's part of each station's share of good data in the scan, from [station, channel]."""
    channels = [sum(s in band.inputs for band in work.scan.bands) for s in range(len(share))]
    return np.asarray(share.sum(axis=1) / np.maximum(channels, 1) * work.dumps / work.scan.dumps)
