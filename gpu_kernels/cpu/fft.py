"""Sixteen transforms at once, one in each lane, so that no butterfly needs a shuffle.

Decimation in frequency. The first pass reads packed words and applies the mixer. It leaves eight independent
transforms, each finished while it is in the first-level cache. The last pass skips the bins that are not kept.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import inline, kernel
from .lanes import Lanes, broadcast, everywhere, join, load, load_reals, store, times_minus_i
from .unpack import BITS, IS_COMPLEX, SAMPLE_BITS, SIGN_FLIP, decode

SMALLEST = 64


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
def _dft4(x0: Lanes, x1: Lanes, x2: Lanes, x3: Lanes) -> Any:
    even, odd, difference, turned = x0 + x2, x1 + x3, x0 - x2, times_minus_i(x1 - x3)
    return even + odd, difference + turned, even - odd, difference - turned


@inline
def _dft8(x0: Lanes, x1: Lanes, x2: Lanes, x3: Lanes, x4: Lanes, x5: Lanes, x6: Lanes, x7: Lanes) -> Any:
    e0, e1, e2, e3 = _dft4(x0, x2, x4, x6)
    o0, o1, o2, o3 = _dft4(x1, x3, x5, x7)
    root_half = everywhere(0.5**0.5)
    o1 = root_half * (o1 + times_minus_i(o1))
    o2 = times_minus_i(o2)
    o3 = root_half * (times_minus_i(o3) - o3)
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e0 - o0, e1 - o1, e2 - o2, e3 - o3


@inline
def _dft8_of_rows(work: Any, row: int, step: int) -> Any:
    return _dft8(
        load(work, row),
        load(work, row + step),
        load(work, row + 2 * step),
        load(work, row + 3 * step),
        load(work, row + 4 * step),
        load(work, row + 5 * step),
        load(work, row + 6 * step),
        load(work, row + 7 * step),
    )


@inline
def _twiddle4(work: Any, row: int, step: int, y: Any, twiddle: Any, k: int) -> None:
    store(work, row, y[0])
    store(work, row + step, y[1] * broadcast(twiddle, k))
    store(work, row + 2 * step, y[2] * broadcast(twiddle, 2 * k))
    store(work, row + 3 * step, y[3] * broadcast(twiddle, 3 * k))


@inline
def _twiddle8(work: Any, row: int, step: int, y: Any, twiddle: Any, k: int) -> None:
    _twiddle4(work, row, step, (y[0], y[1], y[2], y[3]), twiddle, k)
    store(work, row + 4 * step, y[4] * broadcast(twiddle, 4 * k))
    store(work, row + 5 * step, y[5] * broadcast(twiddle, 5 * k))
    store(work, row + 6 * step, y[6] * broadcast(twiddle, 6 * k))
    store(work, row + 7 * step, y[7] * broadcast(twiddle, 7 * k))


@inline
def _mixed(source: Any, n: int, wide: bool, is_complex: bool) -> Lanes:
    words, mixer, levels, bits, sample_bits, flip, channel_bit, sign = source
    bit = n * sample_bits + channel_bit
    real = decode(words, bit >> 5, bit & 31, levels, bits, flip, wide)
    if not is_complex:
        return real * broadcast(mixer, n)
    imaginary = decode(words, bit >> 5, (bit & 31) + bits, levels, bits, flip, wide)
    return join(real, imaginary, sign) * broadcast(mixer, n)


@inline
def _first_pass(source: Any, step: int, twiddle: Any, work: Any, wide: bool, is_complex: bool) -> None:
    for n in range(step):
        y = _dft8(
            _mixed(source, n, wide, is_complex),
            _mixed(source, n + step, wide, is_complex),
            _mixed(source, n + 2 * step, wide, is_complex),
            _mixed(source, n + 3 * step, wide, is_complex),
            _mixed(source, n + 4 * step, wide, is_complex),
            _mixed(source, n + 5 * step, wide, is_complex),
            _mixed(source, n + 6 * step, wide, is_complex),
            _mixed(source, n + 7 * step, wide, is_complex),
        )
        _twiddle8(work, n, step, y, twiddle, n)


@inline
def _middle_passes(work: Any, begin: int, length: int, twiddle: Any) -> None:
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
                    x0, x1 = load(work, row), load(work, row + step)
                    y = _dft4(x0, x1, load(work, row + 2 * step), load(work, row + 3 * step))
                    _twiddle4(work, row, step, y, twiddle, n * k)
            else:
                for n in range(step):
                    x0, x1 = load(work, group + n), load(work, group + n + step)
                    store(work, group + n, x0 + x1)
                    store(work, group + n + step, (x0 - x1) * broadcast(twiddle, n * k))
        span = step


@inline
def _store4(spectrum: Any, k: int, step: int, y0: Lanes, y1: Lanes, y2: Lanes, y3: Lanes) -> None:
    store(spectrum, k, y0)
    store(spectrum, k + step, y1)
    store(spectrum, k + 2 * step, y2)
    store(spectrum, k + 3 * step, y3)


@kernel
def transform(
    words: Any,
    encoding: Any,
    lookup: Any,
    channel_bit: int,
    sign: float,
    mixer: Any,
    length: int,
    twiddle: Any,
    first_bin: Any,
    work: Any,
    points: int,
    spectrum: Any,
) -> None:
    """Mix and transform one channel of a tile. Row `k` of `spectrum` gets bin `k`: half of them, or all."""
    bits, step = encoding[BITS], length // 8
    levels = load_reals(lookup, 0)
    source = (words, mixer, levels, bits, encoding[SAMPLE_BITS], encoding[SIGN_FLIP], channel_bit, sign)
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
            y, k = _dft8_of_rows(work, row, 1), first_bin[np.uint64(row >> 3)]
            _store4(spectrum, k, step, y[0], y[1], y[2], y[3])
            if 2 * points > length:
                _store4(spectrum, k + 4 * step, step, y[4], y[5], y[6], y[7])
