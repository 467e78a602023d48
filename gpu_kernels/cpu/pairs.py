"""16-bit dot products, which mix two samples in each lane at once, on processors with AVX-512 VNNI.

The integers travel in the bits of float vectors. On other processors these operations are compiled to nothing,
and `usable` is false. The mixer is rounded to 16 bits, which moves a sum by 1.3e-5 of its noise.
"""

from functools import cache

import numpy as np
from llvmlite import ir
from numba.core.registry import cpu_target
from numpy.typing import NDArray

from ..interface import Encoding
from .arrays import MixerTable
from .jit import inline
from .lanes import FLOATS, I64, LANES, WORDS, Emitter, complexes, operation, reals

_FEATURE = "+avx512vnni"
_SHORTS = ir.VectorType(ir.IntType(16), 2 * LANES)
_LEVEL_SCALE = 3  # makes whole numbers of the 2-bit levels, 1 and 10/3
_MIXER_SCALE = 32767


@cache
def usable(encoding: Encoding, length: int) -> bool:
    levels = encoding.lookup() * _LEVEL_SCALE
    fits = encoding.bits <= 4 and encoding.sample_bits <= 16 and np.abs(levels).max() * _MIXER_SCALE * length < 2**31
    return bool(
        fits
        and np.abs(levels - np.rint(levels)).max() < 1e-5
        and _FEATURE in cpu_target.target_context.codegen().magic_tuple()[2]
    )


def lookup(encoding: Encoding) -> NDArray[np.float32]:
    """Levels by the five lowest bits."""
    return np.rint(np.tile(encoding.lookup(), 2) * _LEVEL_SCALE).astype(np.int16).view(np.float32)


@operation()
def _pack_eight(e: Emitter, table: ir.Value, index: ir.Value, apart: ir.Value) -> None:
    def rounded(at: ir.Value) -> ir.Value:
        return e.fptosi(
            e.llvm("rint.v16f32", FLOATS, e.fmul(e.read(table, at, FLOATS), FLOATS(float(_MIXER_SCALE)))), WORDS
        )

    low, high = rounded(index), rounded(e.add(index, apart))
    e.write(e.or_(e.and_(low, WORDS(0xFFFF)), e.shl(high, WORDS(16))), table, index)


@inline
def pack_mixer(table: MixerTable, length: int, apart: int) -> None:
    """In place: each part of entry `n` becomes that of entries `n` and `n + apart`, as 16-bit integers."""
    for n in range(0, length, LANES // 2):
        _pack_eight(table, n, apart)


@operation(reals)
def decode_pair(e: Emitter, words: ir.Value, word: ir.Value, shift: ir.Value, levels: ir.Value) -> ir.Value:
    """The values at bit `shift` of both halves of a word."""
    if _FEATURE not in e.features:
        return levels
    codes = e.lshr(e.read(words, e.mul(word, I64(LANES)), _SHORTS), e.splat(e.trunc(shift, ir.IntType(16)), 2 * LANES))
    return e.bitcast(e.llvm("x86.avx512.permvar.hi.512", _SHORTS, e.bitcast(levels, _SHORTS), codes), FLOATS)


@operation(complexes)
def add_pair(e: Emitter, total: ir.Value, values: ir.Value, mixer: ir.Value) -> ir.Value:
    if _FEATURE not in e.features:
        return total
    terms = ([e.bitcast(x, WORDS) for x in (own, values, part)] for own, part in zip(total, mixer))
    return [e.bitcast(e.llvm("x86.avx512.vpdpwssd.512", WORDS, *arguments), FLOATS) for arguments in terms]


@operation(complexes)
def to_floats(e: Emitter, total: ir.Value) -> ir.Value:
    scale = FLOATS(float(np.float32(1 / (_LEVEL_SCALE * _MIXER_SCALE))))
    return [e.fmul(e.sitofp(e.bitcast(part, WORDS), FLOATS), scale) for part in total]
