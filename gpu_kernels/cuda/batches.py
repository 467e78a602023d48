"""The launches for one batch of pieces. Each function lays out its buffers, and only then starts work."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..interface import Stream
from .kernels import BLOCK, Library, constant
from .runtime import DeviceArray
from .slot import Slot

_WARP = constant("WARP", "cross.cu")
_TILE = constant("TILE", "cross.cu")
_CROSS_SPAN = constant("CROSS_SPAN", "cross.cu")
_TONE_SPAN = constant("TONE_SPAN", "samples.cu")
_UNPACK_SAMPLES = constant("UNPACK_SAMPLES", "samples.cu")
Results = tuple[NDArray[np.complex64], NDArray[np.int32]]  # sums and segments, in pinned memory


def _blocks(work: int, each: int = BLOCK) -> int:
    return -(-work // each)


def _part(array: DeviceArray, index: int, size: int) -> DeviceArray:
    return array[index * size : (index + 1) * size]


class _Placed:
    """One stream's share of a batch on the device: only the packed bytes that these pieces touch."""

    def __init__(self, slot: Slot, stream: Stream, pieces: slice, room: int) -> None:
        packed, start = stream.packed, stream.start[pieces]
        self.stream, self.pieces, self.room = stream, len(start), room
        ends = start[:, :1] + np.array([0, room]) * (start[:, 1:2] + np.array([0, room]) * start[:, 2:])
        self.first_sample = int(np.clip(ends.min() - 1, 0, packed.samples - 1)) // 32 * 32
        self.end_sample = int(np.clip(ends.max() + stream.segment_samples + 1, self.first_sample + 1, packed.samples))
        bits = packed.encoding.sample_bits
        data = packed.data[self.first_sample * bits // 8 : _blocks(self.end_sample * bits, 32) * 4]
        self.words = slot.send(data, np.uint8).view(np.uint32)
        self.levels = slot.send(packed.encoding.lookup(), np.float32)
        self._tables = (slot.send(start, np.float64), slot.send(stream.phase_cycles[:, pieces], np.float64))
        self._bad_before = slot.send(np.r_[0, np.cumsum(~packed.valid)], np.int32)
        self.phase, self.slope = (slot.scratch(len(stream.channel) * self.pieces * room, np.uint64) for _ in range(2))

    def place(self, library: Library, count: DeviceArray, first: DeviceArray, early: DeviceArray) -> None:
        stream = self.stream
        library.get("segments.cu", "place_segments")(
            (_blocks(self.pieces * self.room),),
            *(*self._tables, count, self._bad_before),
            *(self.pieces, self.room, len(stream.channel), stream.segment_samples),
            *(stream.packed.frame_samples, stream.packed.lead, self.first_sample, self.end_sample),
            *(first, early, self.phase, self.slope),
        )


def start_tones(slot: Slot, library: Library, stream: Stream, count: NDArray[np.int64], pieces: slice) -> Results:
    encoding, mixers, room = stream.packed.encoding, len(stream.channel), max(int(count[pieces].max()), 1)
    placed = _Placed(slot, stream, pieces, room)
    n, spans = placed.pieces, _blocks(room, _TONE_SPAN)
    counts, pair = slot.send(count[pieces], np.int32), slot.send(np.zeros(2), np.int32)
    channel_bit = slot.send(stream.channel * encoding.channel_bits, np.int32)
    sign = slot.send(np.where(stream.conjugate, -1, 1), np.float32)
    first, early = slot.scratch(n * room, np.int64), slot.scratch(n * room, np.float32)
    partial = slot.scratch(spans * mixers * n, np.complex64)
    (sums, host_sums), (segments, host_segments) = (
        slot.result((mixers, n), np.complex64),
        slot.result((n,), np.int32),
    )

    slot.upload()
    placed.place(library, counts, first, early)
    library.get("segments.cu", "count_segments")((n, 1), first, pair, n, room, segments)
    library.get("samples.cu", "mix_tones", encoding)(
        (spans * n, mixers),
        *(placed.words, placed.levels, encoding.sample_bits, channel_bit, encoding.sign_flip, sign),
        *(first, placed.phase, placed.slope, stream.segment_samples, n, room, partial),
    )
    library.get("segments.cu", "add_spans")((_blocks(sums.size),), partial, spans, sums.size, sums)
    slot.download()
    return host_sums, host_segments


def _arrange(
    lengths: list[int], segments: int, transform_points: int
) -> tuple[list[int], list[tuple[int, int, int]], int]:
    """Each station's offset in the work area, the transforms as (offset, length, batch), and the area's size.

    A length always has the same batch, so plans are few and cuFFT rounds the same way in every call.
    """
    offsets, transforms, size = [0] * len(lengths), [], 0
    for length in sorted(set(lengths)):
        begin, batch = size, max(transform_points // length, 1)
        for station in np.flatnonzero(np.array(lengths) == length):
            offsets[station], size = size, size + segments * length
        transforms += [(offset, length, batch) for offset in range(begin, size, batch * length)]
        size = _blocks(transforms[-1][0] + batch * length, _WARP) * _WARP
    return offsets, transforms, size


def start_spectra(
    slot: Slot,
    library: Library,
    streams: Sequence[Stream],
    count: NDArray[np.int64],
    pieces: slice,
    points: int,
    tapered: bool,
    transform_points: int,
) -> Results:
    stations, mixers, room = len(streams), len(streams[0].channel), max(int(count[pieces].max()), 1)
    placed = [_Placed(slot, stream, pieces, room) for stream in streams]
    n, spans, lengths = (
        placed[0].pieces,
        _blocks(room, _CROSS_SPAN),
        [stream.segment_samples for stream in streams],
    )
    pair_list, tile_list = (
        np.transpose(np.triu_indices(stations)),
        np.transpose(np.triu_indices(_blocks(stations, _TILE))),
    )
    offsets, transforms, size = _arrange(lengths, n * room, transform_points)
    counts, pairs, tiles = (slot.send(table, np.int32) for table in (count[pieces], pair_list, tile_list * _TILE))
    layout = slot.send(np.array(offsets), np.int64), slot.send(np.array(lengths), np.int32)
    first, early = slot.scratch(stations * n * room, np.int64), slot.scratch(stations * n * room, np.float32)
    each = n * len(pair_list) * points
    work, partial = slot.scratch(size, np.complex64), slot.scratch(spans * each, np.complex64)
    products, host_products = slot.result((mixers, n, len(pair_list), points), np.complex64)
    segments, host_segments = slot.result((n, len(pair_list)), np.int32)
    plans = slot.plans({(length, batch) for _, length, batch in transforms})

    slot.upload()
    for station, own in enumerate(placed):
        own.place(library, counts, _part(first, station, n * room), _part(early, station, n * room))
    library.get("segments.cu", "count_segments")((n, len(pair_list)), first, pairs, n, room, segments)
    for mixer in range(mixers):
        for station, (own, stream) in enumerate(zip(placed, streams)):
            encoding, samples = stream.packed.encoding, n * room * stream.segment_samples
            library.get("samples.cu", "unpack_rotate", encoding)(
                (_blocks(samples, BLOCK * _UNPACK_SAMPLES),),
                *(own.words, own.levels, encoding.sample_bits, stream.channel[mixer] * encoding.channel_bits),
                *(encoding.sign_flip, -1 if stream.conjugate[mixer] else 1, _part(first, station, n * room)),
                *(_part(own.phase, mixer, n * room), _part(own.slope, mixer, n * room)),
                *(stream.segment_samples, tapered, samples, work[offsets[station] : offsets[station] + samples]),
            )
        for offset, length, batch in transforms:
            slot.transform(plans[length, batch], work[offset : offset + length * batch])
        library.get("cross.cu", "cross_multiply")(
            (spans * n, _blocks(points, _WARP), len(tile_list)),
            work,
            *layout,
            early,
            tiles,
            stations,
            n,
            room,
            points,
            partial,
        )
        library.get("segments.cu", "add_spans")((_blocks(each),), partial, spans, each, _part(products, mixer, each))
    slot.download()
    return host_products, host_segments
