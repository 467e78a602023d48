"""Tone phasors of a phase-cal comb, by folding.

If every tone turns a whole number of times in a segment, the segments can be added up first and transformed once.
A sample's value is a weighted sum of its bits, so it is enough to count the ones at each place in the segment.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..interface import Encoding, Stream, ToneSums
from ..jit import Memory, Value, constant, kernel, loop, when
from .segments import TILE, StreamRow, StreamRows, Tile, room_bytes
from .tones import tone_sums
from .vectors import LINE_BYTES, aligned

_TOLERANCE_CYCLES = 1e-4  # by which a tone may leave its period in one piece
_MOST_IN_A_BYTE = 15 * TILE  # segments, before the 8-bit counters are emptied
_AHEAD_BYTES = 2048


def comb_sums(stream: Stream, count: NDArray[np.int64]) -> ToneSums:
    """Return what `tone_sums` does, at a cost that does not grow with the number of tones if they are periodic."""
    encoding = stream.packed.encoding
    weights = _bit_weights(encoding)
    if weights is None or not _is_periodic(stream, count):
        return tone_sums(stream, count)
    length = stream.segment_samples
    size_bytes = length * encoding.sample_bits // 8
    lines = -(-size_bytes // LINE_BYTES)
    ones = np.zeros((len(count), lines, 8, LINE_BYTES), np.int32)
    segments = np.zeros(len(count), np.int64)
    recent = aligned(ones[0].size, np.uint8)
    recent[:] = 0
    rows = StreamRows([stream])
    _count_ones(
        *(rows.rows, np.ascontiguousarray(count, np.int64), aligned(room_bytes(stream), np.uint8)),
        *(recent, ones, lines * LINE_BYTES, segments),
        sample_bits=encoding.sample_bits,
    )
    in_order = ones.swapaxes(2, 3).reshape(len(count), -1)[:, : 8 * size_bytes]
    folded = in_order.reshape(-1, encoding.bits) @ weights[1:]
    folded = folded.reshape(len(count), length, encoding.channels, -1) + weights[0] * segments[:, None, None, None]
    spectra = np.fft.fft(folded[..., 0] + 1j * folded[..., 1] if encoding.is_complex else folded[..., 0], axis=1)

    first_cycles, slope_cycles, _ = np.moveaxis(stream.phase_cycles, 2, 0)
    conjugate = stream.conjugate[:, None]
    harmonic = np.rint(slope_cycles * length).astype(int) * np.where(conjugate, -1, 1) % length
    sums = spectra[np.arange(len(count)), harmonic, stream.channel[:, None]]
    start = stream.start[:, 0]
    cycles = first_cycles + slope_cycles * (np.floor(start + 0.5) - start)
    return ToneSums(np.where(conjugate, sums.conj(), sums) * np.exp(-2j * np.pi * cycles), segments)


@cache
def _bit_weights(encoding: Encoding) -> NDArray[np.float64] | None:
    """Return the value of code 0 and what each bit adds to it, or None if the levels are no such sum."""
    if encoding.is_float:
        return None
    codes = np.arange(2**encoding.bits)
    levels = np.array(encoding.levels) if encoding.levels else (codes ^ encoding.sign_flip) - codes[-1] / 2
    weights = levels[1 << np.arange(encoding.bits)] - levels[0]
    bits = codes[:, None] >> np.arange(encoding.bits) & 1
    return np.r_[levels[0], weights] if np.allclose(levels[0] + bits @ weights, levels) else None


def _is_periodic(stream: Stream, count: NDArray[np.int64]) -> bool:
    """Return whether the segments lie end to end, begin on whole bytes, and hold whole periods of every tone."""
    length = stream.segment_samples
    sample_bits = stream.packed.encoding.sample_bits
    start, step, bend = stream.start.T
    turns = stream.phase_cycles[..., 1] * length
    drift_cycles = abs(turns - np.rint(turns)) * count + abs(stream.phase_cycles[..., 2]) * (count * length) ** 2.0
    first = np.floor(start + 0.5)
    moved = abs(step - length) * count + abs(bend) * count**2.0
    return bool(
        length * sample_bits % 8 == 0
        and np.all(drift_cycles < _TOLERANCE_CYCLES)
        and np.all(moved + abs(start - first) < 0.5)
        and not np.any(((first + stream.packed.lead) * sample_bits % 8)[start >= 0])
    )


@kernel
def _count_ones(
    stream_row: Memory,
    count: Memory,  # [piece]
    joined: Memory,  # for a segment that runs on into the next frame
    recent: Memory,  # [cache line, bit, byte]: 8-bit counters, which begin and end as zeros
    ones: Memory,  # [piece, cache line, bit, byte]
    size_bytes: Value,  # of a segment, rounded up to whole cache lines
    segments: Memory,  # [piece]
    *,
    sample_bits: int,
) -> None:
    stream = StreamRow.read(stream_row, 0)
    for piece in loop(stream.pieces):
        for first in loop(count[piece], step=TILE):
            tile = Tile(stream, piece, first, count[piece])
            for lane in loop(TILE):
                address = tile.locate(lane, sample_bits, joined)
                with when(address != 0):
                    segments[piece] += 1
                    data = Memory.at(address >> 3, np.uint8)
                    for byte in loop(size_bytes, step=LINE_BYTES):
                        (data + (byte + _AHEAD_BYTES)).prefetch(2)
                        packed = data.vector(byte, LINE_BYTES)
                        for bit in range(8):
                            place = 8 * byte + bit * LINE_BYTES
                            recent[place] = recent.vector(place, LINE_BYTES) + (packed >> bit & 1)
            with when(((first + TILE) % _MOST_IN_A_BYTE == 0) | (first + TILE >= count[piece])):
                totals = ones + piece * 8 * size_bytes
                for place in loop(8 * size_bytes, step=16):
                    totals[place] = totals.vector(place, 16) + recent.vector(place, 16).astype(np.int32)
                    recent[place] = constant(np.zeros(16), np.uint8)
