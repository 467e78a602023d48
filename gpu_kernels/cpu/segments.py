"""Once per segment, in double precision: where it lies, whether it is good, and each mixer's phase there.

A segment is read where it lies in its frame. Only one that runs on into the next frame is put together first.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..interface import Packed, Stream
from ..jit import Memory, Value, Variable, fence, kernel, loop, minimum, select, when, while_
from .vectors import LINE_BYTES

TILE = 16  # segments that are placed together
_AHEAD_BYTES = 2048  # the processor's own prefetching stops at each page
SPARE_BYTES = 64  # kernels load whole vectors, so they read up to this much beyond a segment


class StreamRow(NamedTuple):
    """A `Stream` as a kernel gets it: a row of integers, of which the last five are addresses."""

    length: Value
    frame_samples: Value
    lead: Value
    samples: Value
    pieces: Value
    frames: Memory  # `Packed.address`
    start: Memory  # [piece, 3]
    phase_cycles: Memory  # [mixer, piece, 3]
    channel: Memory  # [mixer]
    conjugate: Memory  # [mixer]

    @classmethod
    def read(cls, rows: Memory, number: Value | int) -> "StreamRow":
        row = rows + number * len(cls._fields)
        arrays = (Memory.at(row[5 + n], dtype) for n, dtype in enumerate(_ARRAY_TYPES))
        return cls(*(row[n] for n in range(5)), *arrays)  # type: ignore[arg-type]

    def sign(self, mixer: Value) -> Value:
        """Of Q."""
        return 1 - 2 * self.conjugate[mixer].astype(np.float32)

    def slope_cycles(self, mixer: Value, piece: Value, count: Value) -> Value:
        """How fast the mixer turns in each sample, at the middle of the piece."""
        polynomial = self.phase_cycles + (mixer * self.pieces + piece) * 3
        return -(polynomial[1] + polynomial[2] * count.astype(float) * self.start[3 * piece + 1])


_ARRAY_TYPES = np.int64, np.float64, np.float64, np.int64, np.uint8


class StreamRows:
    """It keeps the arrays that the rows point to."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._arrays = []
        rows = []
        for stream in streams:
            packed = stream.packed
            parts = packed.address, stream.start, stream.phase_cycles, stream.channel, stream.conjugate
            self._arrays.append([np.ascontiguousarray(part, dtype) for part, dtype in zip(parts, _ARRAY_TYPES)])
            sizes = stream.segment_samples, packed.frame_samples, packed.lead, packed.samples, len(stream.start)
            rows.append([*sizes, *(array.ctypes.data for array in self._arrays[-1])])
        self.rows = np.array(rows, np.int64)


class Tile:
    """Segments `first` to `first + 15` of a piece of `count`, one in each lane."""

    def __init__(self, stream: StreamRow, piece: Value, first: Value, count: Value) -> None:
        self._stream = stream
        self._piece = piece
        start = stream.start + 3 * piece
        j = first.astype(float) + np.arange(TILE)
        # Without its whole part, the start rounds the same way wherever the data begin.
        whole = start[0].floor()
        fraction = start[0] - whole
        exact = fraction + j * (start[1] + j * start[2])
        nearest = (exact + 0.5).floor()
        self.early = (exact - nearest).astype(np.float32)  # in samples
        self._middle = nearest + (stream.length - 1).astype(float) / 2 - fraction  # from `start(0)`

        sample = whole + nearest
        frame_samples = stream.frame_samples.astype(float)
        inside = (j < count.astype(float)) & (sample >= 0) & (sample <= (stream.samples - stream.length).astype(float))
        frame = ((sample + stream.lead.astype(float)) / frame_samples).floor()
        self._frame = Memory.on_stack(TILE, float)
        self._offset = Memory.on_stack(TILE, float)
        self._frame[0] = select(inside, frame, -1.0)
        self._offset[0] = sample + stream.lead.astype(float) - frame * frame_samples

    def phase_cycles(self, mixer: Value) -> Value:
        """Of the mixer at each segment's middle."""
        polynomial = self._stream.phase_cycles + (mixer * self._stream.pieces + self._piece) * 3
        return -(polynomial[0] + self._middle * (polynomial[1] + self._middle * polynomial[2]))

    def following(self, lane: Value | int, sample_bits: int) -> Value:
        """About where the segment after one begins in memory."""
        frame = self._frame[lane].astype(np.int64)
        end = (self._offset[lane].astype(np.int64) + self._stream.length) * sample_bits >> 3
        return self._stream.frames[select(frame < 0, 0, frame)] + end

    def locate(self, lane: Value, sample_bits: int, room: Memory) -> Value:
        """The address of a segment in bits, or 0 if it is left out. `room` is for one that has to be put together."""
        stream = self._stream
        frame = self._frame[lane].astype(np.int64)
        found = Variable(0)
        with when(frame >= 0):
            bit = self._offset[lane].astype(np.int64) * sample_bits
            frame_bytes = stream.frame_samples * sample_bits >> 3
            begin = bit >> 3
            end = (bit + stream.length * sample_bits + 7) >> 3
            address = stream.frames[frame]
            found.value = select(address == 0, 0, 8 * address + bit)
            with when(end + SPARE_BYTES > frame_bytes), when(~self._lie_end_to_end(frame, frame_bytes, end)):
                bad_frames = _copy_frames(stream.frames + frame, frame_bytes, begin, end, room, Memory.copy_from)
                found.value = select(bad_frames > 0, 0, 8 * room.address + (bit & 7))
        return found.value

    def _lie_end_to_end(self, first: Value, frame_bytes: Value, end: Value) -> Value:
        """Return whether the frames follow on in memory as far as is read, as those do that have been decoded."""
        frames = self._stream.frames + first
        later = Variable(1)

        def follows_on() -> Value:
            is_there = (first + later.value) * self._stream.frame_samples < self._stream.samples + self._stream.lead
            is_next = frames[select(is_there, later.value, 0)] == frames[0] + later.value * frame_bytes
            return is_next & (later.value * frame_bytes < end + SPARE_BYTES)

        for _ in while_(follows_on):
            later.value += 1
        return later.value * frame_bytes >= end + SPARE_BYTES


def room_bytes(stream: Stream) -> int:
    """For one segment that is put together."""
    return (
        stream.segment_samples * stream.packed.encoding.sample_bits // 8 + 2 * SPARE_BYTES
    ) // LINE_BYTES * LINE_BYTES + LINE_BYTES


def _copy_frames(
    frames: Memory,
    frame_bytes: Value,
    begin: Value,
    end: Value,
    target: Memory,
    copy: Callable[[Memory, Memory, Value], None],
) -> Value:
    """Copies bytes that are counted through the frames, from within the first. Returns how many frames were bad."""
    frame = Variable(0)
    byte = Variable(begin)
    bad_frames = Variable(0)
    for _ in while_(lambda: byte.value < end):
        address = frames[frame.value]
        stop = minimum(end, (frame.value + 1) * frame_bytes)
        bad_frames.value += (address == 0).astype(np.int64)
        with when(address != 0):
            source = Memory.at(address + byte.value - frame.value * frame_bytes, np.uint8)
            copy(target + (byte.value - begin), source, stop - byte.value)
        frame.value = frame.value + 1
        byte.value = stop
    return bad_frames.value


def gather(sources: Sequence[Packed], stretches: NDArray[np.int64], out: NDArray[np.uint8]) -> None:
    """Copy bytes of each source to `out`. Those of bad frames are left alone.

    A row of `stretches` has the first byte, counted through the frames; and the begin and the end in `out`.
    """
    layouts = [(packed.address.ctypes.data, packed.address.size, packed.frame_bytes) for packed in sources]
    _gather(np.hstack([np.array(layouts), stretches]), len(sources), out)


@kernel
def _gather(rows: Memory, count: Value, out: Memory) -> None:
    for row in loop(count):
        table, frames, frame_bytes, first, begin, end = (rows[6 * row + column] for column in range(6))
        size = minimum(end - begin, frames * frame_bytes - first)
        byte = first % frame_bytes
        addresses = Memory.at(table, np.int64) + first // frame_bytes
        _copy_frames(addresses, frame_bytes, byte, byte + size, out + begin, _copy_past_caches)
    fence()


def _copy_past_caches(target: Memory, source: Memory, size: Value) -> None:
    """The processor will not read it again, and a line that is written whole need not be fetched first."""
    head = minimum(-target.address & (LINE_BYTES - 1), size)
    tail = size - (size - head) % LINE_BYTES
    target.copy_from(source, head)
    for byte in loop(tail, start=head, step=LINE_BYTES):
        (source + (byte + _AHEAD_BYTES)).prefetch(2)
        target.stream(byte, source.vector(byte, LINE_BYTES))
    (target + tail).copy_from(source + tail, size - tail)
