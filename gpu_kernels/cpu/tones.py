"""The tone kernel. Within a piece the mixer is a fixed table, so each segment is one dot product."""

import numpy as np
from numpy.typing import NDArray

from ..interface import Stream, ToneSums
from . import pairs
from .arrays import Complex64s, EncodingRow, Float32s, Int64s, LaneRows, Levels, PlacementArrays, Scratch, Words
from .jit import inline, kernel
from .lanes import LANES, Lanes, aligned, broadcast, load, load_reals, phasor, store, times_minus_i, zero
from .placement import Placement, fill_mixer, place
from .unpack import BITS, IS_COMPLEX, SAMPLE_BITS, SIGN_FLIP, decode, encoding_row, load_tile, tile_words

_TOGETHER = 3  # mixers that share one decoding of their channel
_NARROW, _WIDE, _PAIRS = range(3)  # ways to decode and multiply
_Source = tuple[Words, Lanes, int, int, int, int]  # with its levels, bits, sample bits, sign flip and length
_Tables = Complex64s  # [mixer, sample], read as one run


def tone_sums(stream: Stream, count: NDArray[np.int64]) -> ToneSums:
    placement = place(stream, count)
    sums = _totals(stream, count, placement, 1)[:, 0].sum(axis=-1, dtype=float).view(complex)[..., 0]
    return ToneSums(sums.T, placement.weight.sum(axis=1).astype(np.int64))


def decimate(stream: Stream, count: NDArray[np.int64]) -> NDArray[np.complex64]:
    """The sum over each segment, as [mixer, piece, segment]: a narrow band to look for a line in."""
    placement = place(stream, count)
    totals = _totals(stream, count, placement, placement.weight.shape[1] // LANES)
    by_mixer = np.ascontiguousarray(totals.transpose(2, 0, 1, 4, 3)).view(np.complex64)
    return by_mixer.reshape(len(stream.channel), len(count), -1)[..., : count.max()]


def _totals(stream: Stream, count: NDArray[np.int64], placement: Placement, tiles: int) -> NDArray[np.float32]:
    """Rows as [piece, tile, mixer]. With room for one tile, all are added into it."""
    encoding, mixers = stream.packed.encoding, len(stream.channel)
    totals = aligned((len(count), tiles, mixers, 2, LANES), np.float32)
    way = _PAIRS if pairs.usable(encoding, stream.segment_samples) else _WIDE if encoding.bits > 4 else _NARROW
    _mix(
        np.array(encoding_row(encoding)),
        way,
        pairs.lookup(encoding) if way == _PAIRS else encoding.lookup(),
        stream.channel * encoding.channel_bits,
        np.ascontiguousarray(stream.conjugate),
        stream.segment_samples,
        count,
        (*placement,),
        aligned((tile_words(stream), LANES), np.uint32),
        aligned((mixers, (stream.segment_samples // LANES + 5) * LANES), np.complex64),
        aligned((2 * _TOGETHER, 2, LANES), np.float32),
        np.empty(LANES, np.float32),
        totals,
    )
    return totals


@inline
def _sample(source: _Source, word: int, shift: int, way: int) -> Lanes:
    words, levels, bits, _, flip, _ = source
    if way == _PAIRS:
        return pairs.decode_pair(words, word, shift, levels)
    return decode(words, word, shift, levels, bits, flip, way == _WIDE)


@inline
def _add(total: Lanes, sample: Lanes, table: _Tables, n: int, way: int) -> Lanes:
    if way == _PAIRS:
        return pairs.add_pair(total, sample, broadcast(table, n))
    return total + sample * broadcast(table, n)


@inline
def _finish(a: Lanes, b: Lanes, way: int) -> Lanes:
    return pairs.to_floats(a) + pairs.to_floats(b) if way == _PAIRS else a + b


@inline
def _dot(source: _Source, bit: int, table: _Tables, dots: LaneRows, row: int, lines: int, way: int) -> None:
    """The real values at `bit` of each sample, times `lines` rows of `table`, into `dots[row:]`."""
    _, _, _, sample_bits, _, length = source
    per_word, word_step, line = max(32 // sample_bits, 1), max(sample_bits // 32, 1), table.shape[1]
    a0 = a1 = a2 = b0 = b1 = b2 = zero()
    # Samples are taken by their place in the word, so the shift is fixed in the inner loop.
    for first in range(per_word // 2 if way == _PAIRS else per_word):
        word, shift = bit >> 5, (bit & 31) + first * sample_bits
        n = first
        while n < length:
            x, y, m = _sample(source, word, shift, way), _sample(source, word + word_step, shift, way), n + per_word
            a0, b0 = _add(a0, x, table, n, way), _add(b0, y, table, m, way)
            if lines > 1:
                a1, b1 = _add(a1, x, table, line + n, way), _add(b1, y, table, line + m, way)
            if lines > 2:
                a2, b2 = _add(a2, x, table, 2 * line + n, way), _add(b2, y, table, 2 * line + m, way)
            word += 2 * word_step
            n += 2 * per_word
    store(dots, row, _finish(a0, b0, way))
    store(dots, row + 1, _finish(a1, b1, way))
    store(dots, row + 2, _finish(a2, b2, way))


@inline
def _dot_any(source: _Source, bit: int, table: _Tables, dots: LaneRows, row: int, lines: int, way: int) -> None:
    if lines == 1:
        _dot(source, bit, table, dots, row, 1, way)
    elif lines == 2:
        _dot(source, bit, table, dots, row, 2, way)
    else:
        _dot(source, bit, table, dots, row, 3, way)


@inline
def _combine(dots: LaneRows, line: int, is_complex: bool, conjugate: bool) -> Lanes:
    """A complex sample is two real ones, I + iQ."""
    if not is_complex:
        return load(dots, line)
    minus_iq = times_minus_i(load(dots, _TOGETHER + line))
    return load(dots, line) + minus_iq if conjugate else load(dots, line) - minus_iq


@kernel
def _mix(
    encoding: EncodingRow,
    way: int,
    lookup: Levels,
    channel_bit: Int64s,  # [mixer]
    conjugate: NDArray[np.bool_],  # [mixer]
    length: int,
    count: Int64s,  # [piece]
    placement: PlacementArrays,
    words: Words,  # this and the next three are room to work in
    tables: Complex64s,  # [mixer, sample]
    dots: LaneRows,
    scratch: Scratch,
    totals: Float32s,  # [piece, tile, mixer, real or imaginary, lane]: added to
) -> None:
    address_bits, weight, _, phase_cycles, slope_cycles = placement
    mixers, bits, is_complex = channel_bit.size, encoding[BITS], encoding[IS_COMPLEX]
    source = (words, load_reals(lookup, 0), bits, encoding[SAMPLE_BITS], encoding[SIGN_FLIP], length)
    for piece in range(count.size):
        for m in range(mixers):
            fill_mixer(tables[m], 0, length, slope_cycles[m, piece], scratch)
            for n in range(length, length + LANES):
                tables[m, n] = 0
            if way == _PAIRS:
                pairs.pack_mixer(tables[m], length, 16 // encoding[SAMPLE_BITS])
        for j in range(0, count[piece], LANES):
            load_tile(address_bits[piece], j, 0, length * encoding[SAMPLE_BITS], words)
            m, rows = 0, totals[piece, min(j // LANES, totals.shape[1] - 1)]
            while m < mixers:
                lines = 1
                while lines < _TOGETHER and m + lines < mixers and channel_bit[m + lines] == channel_bit[m]:
                    lines += 1
                for part in range(1 + is_complex):
                    bit = channel_bit[m] + part * bits
                    if way == _PAIRS:
                        _dot_any(source, bit, tables[m:], dots, part * _TOGETHER, lines, _PAIRS)
                    elif way == _WIDE:
                        _dot_any(source, bit, tables[m:], dots, part * _TOGETHER, lines, _WIDE)
                    else:
                        _dot_any(source, bit, tables[m:], dots, part * _TOGETHER, lines, _NARROW)
                for line in range(lines):
                    turn = load_reals(weight[piece], j) * phasor(load_reals(phase_cycles[m, piece], j))
                    total = _combine(dots, line, is_complex, conjugate[m]) * turn
                    store(rows, m, load(rows, m) + total)
                    m += 1
