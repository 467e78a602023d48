"""Sixteen transforms at once, one in each lane, so that no butterfly needs a shuffle.

Decimation in frequency. The first pass reads packed words and applies the mixer. It leaves eight independent
transforms, each finished while it is in the first-level cache. The last pass skips the bins that are not kept.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Addresses, EncodingRow, Int64s, LaneRows, Levels, MixerTable, Twiddles, Vectors, Words
from .jit import inline, kernel
from .lanes import (
    LANES,
    Lanes,
    add_scaled,
    broadcast,
    everywhere,
    join,
    load,
    load_reals,
    prefetch,
    store,
    subtract_scaled,
    times_minus_i,
)
from .unpack import BITS, IS_COMPLEX, SAMPLE_BITS, SIGN_FLIP, decode, load_tile

SMALLEST = 64
# A tile, the words in an eighth, the mixer, the samples in an eighth, then how to decode, and the sign of Q.
_Source = tuple[Words, int, MixerTable, int, Lanes, int, int, int, int, float]


class Plan(NamedTuple):
    twiddle: NDArray[np.complex64]
    first_bin: NDArray[np.int64]  # of each butterfly of the last pass


@inline
def _radix(span: int) -> int:
    """The middle pass for transforms of `span` points: the odd one first, and never 2 where 4 x 4 will do."""
    spare = span // 8
    while spare > 16:
        spare //= 8
    return 4 if spare == 16 else spare


@lru_cache(maxsize=16)
def plan(length: int) -> Plan:
    first_bin, span = np.arange(8), length // 8
    while span > 8:
        radix = _radix.py_func(span)  # type: ignore[attr-defined]
        first_bin = (first_bin[:, None] + np.arange(radix) * (length // span)).ravel()
        span //= radix
    return Plan(np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64), first_bin)


@inline
def _dft2(x0: Lanes, x1: Lanes) -> Vectors:
    return x0 + x1, x0 - x1


@inline
def _dft4(even: Vectors, odd: Vectors) -> Vectors:
    """From the 2-point transforms of the even and the odd inputs."""
    turned = times_minus_i(odd[1])
    return even[0] + odd[0], even[1] + turned, even[0] - odd[0], even[1] - turned


@inline
def _dft8(x04: Vectors, x15: Vectors, x26: Vectors, x37: Vectors) -> Vectors:
    """From the 2-point transforms of inputs four apart."""
    e0, e1, e2, e3 = _dft4(x04, x26)
    o0, o1, o2, o3 = _dft4(x15, x37)
    o1, o2, o3, root_half = o1 + times_minus_i(o1), times_minus_i(o2), times_minus_i(o3) - o3, everywhere(0.5**0.5)
    y1, y3 = add_scaled(e1, root_half, o1), add_scaled(e3, root_half, o3)
    y5, y7 = subtract_scaled(e1, root_half, o1), subtract_scaled(e3, root_half, o3)
    return e0 + o0, y1, e2 + o2, y3, e0 - o0, y5, e2 - o2, y7


@inline
def _dft2_of_rows(work: LaneRows, row: int, apart: int) -> Vectors:
    return _dft2(load(work, row), load(work, row + apart))


@inline
def _dft8_of_rows(work: LaneRows, row: int, step: int) -> Vectors:
    return _dft8(
        _dft2_of_rows(work, row, 4 * step),
        _dft2_of_rows(work, row + step, 4 * step),
        _dft2_of_rows(work, row + 2 * step, 4 * step),
        _dft2_of_rows(work, row + 3 * step, 4 * step),
    )


@inline
def _twiddle4(work: LaneRows, row: int, step: int, y: Vectors, twiddle: Twiddles, k: int) -> None:
    store(work, row, y[0])
    store(work, row + step, y[1] * broadcast(twiddle, k))
    store(work, row + 2 * step, y[2] * broadcast(twiddle, 2 * k))
    store(work, row + 3 * step, y[3] * broadcast(twiddle, 3 * k))


@inline
def _twiddle8(work: LaneRows, row: int, step: int, y: Vectors, twiddle: Twiddles, k: int) -> None:
    _twiddle4(work, row, step, (y[0], y[1], y[2], y[3]), twiddle, k)
    store(work, row + 4 * step, y[4] * broadcast(twiddle, 4 * k))
    store(work, row + 5 * step, y[5] * broadcast(twiddle, 5 * k))
    store(work, row + 6 * step, y[6] * broadcast(twiddle, 6 * k))
    store(work, row + 7 * step, y[7] * broadcast(twiddle, 7 * k))


@inline
def _dft2_of_samples(source: _Source, n: int, eighth: int, wide: bool, is_complex: bool) -> Vectors:
    """Of sample `n` of one eighth of the segment, and the sample half a segment later, after mixing."""
    words, eighth_words, mixer, step, levels, bits, sample_bits, flip, channel_bit, sign = source
    bit = n * sample_bits + channel_bit
    word, later, shift = (bit >> 5) + eighth * eighth_words, 4 * eighth_words, bit & 31
    x0, x4 = (
        decode(words, word, shift, levels, bits, flip, wide),
        decode(words, word + later, shift, levels, bits, flip, wide),
    )
    m0, m4 = broadcast(mixer, n + eighth * step), broadcast(mixer, n + (eighth + 4) * step)
    if not is_complex:
        return add_scaled(x0 * m0, x4, m4), subtract_scaled(x0 * m0, x4, m4)
    q0 = decode(words, word, shift + bits, levels, bits, flip, wide)
    q4 = decode(words, word + later, shift + bits, levels, bits, flip, wide)
    return _dft2(join(x0, q0, sign) * m0, join(x4, q4, sign) * m4)


@inline
def _first_pass(source: _Source, step: int, twiddle: Twiddles, work: LaneRows, wide: bool, is_complex: bool) -> None:
    for n in range(step):
        for m in range(8):
            prefetch(work, n + m * step + 2)
        y = _dft8(
            _dft2_of_samples(source, n, 0, wide, is_complex),
            _dft2_of_samples(source, n, 1, wide, is_complex),
            _dft2_of_samples(source, n, 2, wide, is_complex),
            _dft2_of_samples(source, n, 3, wide, is_complex),
        )
        _twiddle8(work, n, step, y, twiddle, n)


@inline
def _eighth_words(length: int, sample_bits: int) -> int:
    return length * sample_bits >> 8 or LANES


@inline
def load_segments(address_bits: Addresses, first: int, length: int, sample_bits: int, words: Words) -> None:
    """A tile for `transform`, in which each eighth of a segment begins a word, so that all share their shifts."""
    if length * sample_bits >= 256:
        load_tile(address_bits, first, 0, length * sample_bits, words)
    else:
        for eighth in range(8):
            load_tile(address_bits, first, eighth * length * sample_bits >> 3, 32, words[eighth * LANES :])


@inline
def _middle_passes(work: LaneRows, begin: int, length: int, twiddle: Twiddles) -> None:
    span = length // 8
    while span > 8:
        radix = _radix(span)
        step, k = span // radix, length // span
        for group in range(begin, begin + length // 8, span):
            if radix == 8:
                for n in range(step):
                    _twiddle8(work, group + n, step, _dft8_of_rows(work, group + n, step), twiddle, n * k)
            elif radix == 4:
                for n in range(step):
                    row = group + n
                    y = _dft4(_dft2_of_rows(work, row, 2 * step), _dft2_of_rows(work, row + step, 2 * step))
                    _twiddle4(work, row, step, y, twiddle, n * k)
            else:
                for n in range(step):
                    x0, x1 = load(work, group + n), load(work, group + n + step)
                    store(work, group + n, x0 + x1)
                    store(work, group + n + step, (x0 - x1) * broadcast(twiddle, n * k))
        span = step


@inline
def _store4(spectrum: LaneRows, k: int, step: int, y0: Lanes, y1: Lanes, y2: Lanes, y3: Lanes) -> None:
    store(spectrum, k, y0)
    store(spectrum, k + step, y1)
    store(spectrum, k + 2 * step, y2)
    store(spectrum, k + 3 * step, y3)


@kernel
def transform(
    words: Words,
    encoding: EncodingRow,
    lookup: Levels,
    channel_bit: int,
    sign: float,
    mixer: MixerTable,
    length: int,
    twiddle: Twiddles,
    first_bin: Int64s,  # [butterfly]
    work: LaneRows,
    points: int,
    spectrum: LaneRows,
) -> None:
    """Mix and transform one channel of a tile. Row `k` of `spectrum` gets bin `k`: half of them, or all."""
    bits, step = encoding[BITS], length // 8
    levels = load_reals(lookup, 0)
    sample_bits, flip = encoding[SAMPLE_BITS], encoding[SIGN_FLIP]
    source = (
        words,
        _eighth_words(length, sample_bits),
        mixer,
        step,
        levels,
        bits,
        sample_bits,
        flip,
        channel_bit,
        sign,
    )
    if bits <= 4 and not encoding[IS_COMPLEX]:
        _first_pass(source, step, twiddle, work, False, False)
    elif bits <= 4:
        _first_pass(source, step, twiddle, work, False, True)
    elif not encoding[IS_COMPLEX]:
        _first_pass(source, step, twiddle, work, True, False)
    else:
        _first_pass(source, step, twiddle, work, True, True)
    for begin in range(0, length, step):
        _middle_passes(work, begin, length, twiddle)
        for row in range(begin, begin + step, 8):
            ahead = first_bin[np.uint64(min(row + 16, length - 8) >> 3)]
            for m in range(4):
                prefetch(spectrum, ahead + m * step)
            y, k = _dft8_of_rows(work, row, 1), first_bin[np.uint64(row >> 3)]
            _store4(spectrum, k, step, y[0], y[1], y[2], y[3])
            if 2 * points > length:
                _store4(spectrum, k + 4 * step, step, y[4], y[5], y[6], y[7])
