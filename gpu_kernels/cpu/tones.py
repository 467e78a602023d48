"""The tone kernel. Within a piece the mixer is a fixed table, so each segment is one dot product.

Sixteen segments lie side by side in the lanes, so that one entry of the table serves them all.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..interface import Encoding, Stream, ToneSums
from ..jit import Memory, Value, Variable, kernel, loop, minimum, select, when
from .arithmetic import Numbers, Rows
from .dots import Dots, dots_for
from .segments import TILE, StreamRow, StreamRows, Tile, room_bytes
from .vectors import Complex, aligned, columns, phasor, register_lanes, wrapped

_TOGETHER = 3  # mixers that share one decoding of their channel; more would not fit in the registers
_TABLE_RUN = 32  # entries that are computed at once
_dots_for = cache(dots_for)


def tone_sums(stream: Stream, count: NDArray[np.int64]) -> ToneSums:
    return _run(stream, count, np.empty((0, 0, 0), np.complex64))


def decimate(stream: Stream, count: NDArray[np.int64]) -> NDArray[np.complex64]:
    """The sum over each segment, as [mixer, piece, segment]: a narrow band to look for a line in."""
    each = np.zeros((len(stream.channel), len(count), -(-int(count.max()) // TILE) * TILE), np.complex64)
    _run(stream, count, each)
    return each[..., : count.max()]


def _run(stream: Stream, count: NDArray[np.int64], each: NDArray[np.complex64]) -> ToneSums:
    encoding = stream.packed.encoding
    mixers = len(stream.channel)
    rows = StreamRows([stream])
    dots = _dots_for(encoding)
    passes = _passes(stream.channel.tolist())
    plane = -(-stream.segment_samples // _TABLE_RUN) * _TABLE_RUN
    found = ToneSums(np.empty((mixers, len(count)), complex), np.empty(len(count), np.int64))
    _mix(
        *(rows.rows, np.ascontiguousarray(count, np.int64), np.array(passes), len(passes) - 1),
        *(aligned(TILE * room_bytes(stream), np.uint8), room_bytes(stream)),
        aligned((dots.block * encoding.sample_bits // 32 + 8) * TILE, np.uint32),
        *(aligned(3 * mixers * plane, dots.table_type), plane),
        aligned(2 * mixers * 2 * TILE, np.float32),
        *(*found, each, each.shape[2]),
        encoding=encoding,
    )
    return found


def _passes(channels: list[int]) -> list[int]:
    """The first mixer of each run that goes over the words together, and then their number."""
    firsts = [0]
    for mixer, channel in enumerate(channels):
        if channel != channels[firsts[-1]] or mixer - firsts[-1] == _TOGETHER:
            firsts.append(mixer)
    return [*firsts, len(channels)]


class _Tables(NamedTuple):
    entries: Memory  # [mixer, plane, place]
    plane: Value

    def of(self, mixer: Value | int, plane: int) -> Memory:
        return self.entries + (3 * mixer + plane) * self.plane


@kernel
def _mix(
    stream_row: Memory,
    count: Memory,  # [piece]
    pass_mixer: Memory,  # [pass + 1]
    passes: Value,
    rooms: Memory,  # [lane, byte]; this and the next three arrays are room to work in
    room_bytes: Value,
    words: Memory,  # [word, lane]
    entries: Memory,
    plane: Value,
    lane_sums: Memory,
    sums: Memory,  # [mixer, piece]
    segments: Memory,  # [piece]
    each: Memory,  # [mixer, piece, segment], if it has room for any
    each_room: Value,
    *,
    encoding: Encoding,
) -> None:
    stream = StreamRow.read(stream_row, 0)
    dots = dots_for(encoding)
    mixers = pass_mixer[passes]
    tables = _Tables(entries, plane)
    in_tile = Rows(lane_sums, TILE)
    in_piece = in_tile + mixers
    address = Memory.on_stack(TILE, np.int64)
    for piece in loop(stream.pieces):
        segments[piece] = 0
        for mixer in loop(mixers):
            # The conjugate of the samples times the mixer is the conjugate of the samples times the mixer's conjugate.
            slope_cycles = stream.slope_cycles(mixer, piece, count[piece]) * stream.sign(mixer).astype(float)
            _fill_table(dots, tables, mixer, stream.length, slope_cycles)
            in_piece[mixer] = Complex.zeros(TILE)
        for first in loop(count[piece], step=TILE):
            tile = Tile(stream, piece, first, count[piece])
            for lane in loop(TILE):
                address[lane] = tile.locate(lane, encoding.sample_bits, rooms + lane * room_bytes)
            is_good = address.vector(0, TILE) != 0
            address[0] = select(is_good, address.vector(0, TILE), 8 * rooms.address)
            segments[piece] += is_good.astype(np.int32).sum().astype(np.int64)
            _dot_products(dots, encoding, stream, tile, address, words, tables, pass_mixer, passes, in_tile)
            for mixer in loop(mixers):
                dot = Complex(in_tile[mixer].real, in_tile[mixer].imag * stream.sign(mixer))
                total = dot * phasor(tile.phase_cycles(mixer)) * (is_good.astype(np.float32) * dots.scale)
                in_piece[mixer] += total
                with when(each_room > 0):
                    Numbers(each, TILE)[(mixer * stream.pieces + piece) * each_room + first] = total
        for mixer in loop(mixers):
            place = 2 * (mixer * stream.pieces + piece)
            total = in_piece[mixer]
            sums[place] = total.real.astype(float).sum()
            sums[place + 1] = total.imag.astype(float).sum()


def _fill_table(dots: Dots, tables: _Tables, mixer: Value, length: Value, slope_cycles: Value) -> None:
    """With no phase at the segment's middle, and zeros beyond its end."""
    sample = dots.sample_at(np.arange(_TABLE_RUN))
    within_run = wrapped(slope_cycles * sample)
    for first in loop(length, step=_TABLE_RUN):
        z = phasor(within_run + wrapped(slope_cycles * (first.astype(float) - (length - 1).astype(float) / 2)))
        inside = (length - first).astype(np.int32) > sample
        real, imag = (dots.entries(select(inside, part, 0.0)) for part in (z.real, z.imag))
        for plane, entries in enumerate((real, imag, -imag)):
            tables.of(mixer, plane)[first] = entries


def _dot_products(
    dots: Dots,
    encoding: Encoding,
    stream: StreamRow,
    tile: Tile,
    address: Memory,  # [lane], in bits
    words: Memory,
    tables: _Tables,
    pass_mixer: Memory,
    passes: Value,
    out: Rows,  # [mixer]
) -> None:
    for mixer in loop(pass_mixer[passes]):
        out[mixer] = Complex.zeros(TILE)
    # Sixteen short runs defeat the processor's own prefetching, so each step asks for a part of the next tile.
    segment_bytes = stream.length * encoding.sample_bits >> 3
    steps = passes * (stream.length + dots.step - 1) // dots.step
    ahead = Variable(tile.following(TILE - 1, encoding.sample_bits))
    stride = TILE * segment_bytes // steps + 1
    for first in loop(stream.length, step=dots.block):
        samples = minimum(stream.length - first, dots.block)
        _load_words(
            address, first * encoding.sample_bits >> 5, (samples * encoding.sample_bits + 31) >> 5, words, encoding
        )
        for number in loop(passes):
            mixer = pass_mixer[number]
            bit = stream.channel[mixer] * encoding.channel_bits
            block = _Tables(tables.of(mixer, 0) + first, tables.plane)
            for lines in range(1, _TOGETHER + 1):
                with when(pass_mixer[number + 1] - mixer == lines):
                    totals = [
                        (Variable(np.zeros(TILE), dots.total_type), Variable(np.zeros(TILE), dots.total_type))
                        for _ in range(lines)
                    ]
                    for sample in loop(samples, step=dots.step):
                        own_words = words + (sample * encoding.sample_bits >> 5) * TILE
                        _add_step(dots, encoding, own_words, bit, _Tables(block.entries + sample, block.plane), totals)
                        Memory.at(ahead.value, np.uint8).prefetch(2)
                        ahead.value += stride
                    for line, (real, imag) in enumerate(totals):
                        out[mixer + line] += Complex(real.value.astype(np.float32), imag.value.astype(np.float32))


def _add_step(
    dots: Dots, encoding: Encoding, words: Memory, bit: Value, tables: _Tables, totals: list[tuple[Variable, Variable]]
) -> None:
    """(I + iQ)(c + is) = (Ic - Qs) + i(Is + Qc)."""
    parts = [(bit, (0, 1)), (bit + encoding.bits, (2, 0))][: 1 + encoding.is_complex]
    for own_bit, planes in parts:
        for place, values in dots.terms(words, own_bit):
            for line, own_totals in enumerate(totals):
                for total, plane in zip(own_totals, planes):
                    total.value = dots.add(total.value, values, tables.of(line, plane) + place)


def _load_words(address: Memory, first: Value, count: Value, words: Memory, encoding: Encoding) -> None:
    """Fills `words[word, lane]` from word `first` of each segment on, with whole samples in each word."""
    lanes = register_lanes()
    has_shifts = encoding.sample_bits < 8
    for lane in loop(TILE, step=lanes):
        rows = [Memory.at(address[lane + n] >> 3, np.uint32) + first for n in range(lanes)]
        for word in loop(count + int(has_shifts), step=4):
            for n, column in enumerate(columns(rows, word)):
                words[(word + n) * TILE + lane] = column
    if has_shifts:  # a segment may begin within a byte
        shift = (address.vector(0, TILE) & 7).astype(np.uint32)
        for word in loop(count * TILE, step=TILE):
            words[word] = words.vector(word, TILE) >> shift | words.vector(word + TILE, TILE) << 1 << (31 - shift)
