"""From packed bytes to vectors. A *tile* is 16 segments side by side, one in each lane."""

from llvmlite import ir

from ..interface import Encoding, Stream
from .arrays import Addresses, Words
from .jit import inline
from .lanes import FLOATS, I32, I64, LANES, WORDS, Emitter, Lanes, operation, reals

# The places in an encoding's row of integers.
BITS, SAMPLE_BITS, IS_COMPLEX, SIGN_FLIP = range(4)


def encoding_row(encoding: Encoding) -> tuple[int, int, int, int]:
    return encoding.bits, encoding.sample_bits, int(encoding.is_complex), encoding.sign_flip


def tile_words(stream: Stream) -> int:
    """Room for a segment's words, and for the samples beyond it that an unrolled loop reads."""
    words = (stream.segment_samples + 64) * stream.packed.encoding.sample_bits // 32
    return max(words // LANES + 1, 8) * LANES


@operation()
def _load_columns(
    e: Emitter,
    address_bits: ir.Value,
    first: ir.Value,
    skip_bits: ir.Value,
    word: ir.Value,
    ahead: ir.Value,
    words: ir.Value,
) -> None:
    """Words `word` to `word + 15` of each segment, shifted to begin on a sample."""
    rows = []
    for lane in range(LANES):
        bit = e.add(e.read(address_bits, first, I64, lane), skip_bits)
        base = e.inttoptr(e.lshr(bit, I64(3)), ir.IntType(8).as_pointer())
        byte = e.mul(word, I64(4))
        shift = e.splat(e.trunc(e.and_(bit, I64(7)), I32))
        rows.append(e.llvm("fshr.v16i32", WORDS, e.read(base, byte, WORDS, 4), e.read(base, byte, WORDS), shift))
        # Sixteen short runs defeat the hardware prefetcher, so ask for the next tile.
        e.llvm("prefetch.p0", ir.VoidType(), e.gep(base, [e.add(byte, ahead)]), I32(0), I32(2), I32(1))
    for i, column in enumerate(e.transpose(rows)):
        e.write(column, words, e.mul(word, I64(LANES)), i * LANES)


@inline
def load_tile(address_bits: Addresses, first: int, skip_bits: int, segment_bits: int, words: Words) -> None:
    """Fill `words[word, lane]` from the 16 segments at `address_bits[first:]`, from `skip_bits` into them."""
    for word in range(0, (segment_bits + 31) >> 5, LANES):
        _load_columns(address_bits, first, skip_bits, word, segment_bits * LANES >> 3, words)


def _shifted(e: Emitter, words: ir.Value, word: ir.Value, shift: ir.Value) -> ir.Value:
    return e.lshr(e.read(words, e.mul(word, I64(LANES)), WORDS), e.splat(e.trunc(shift, I32)))


@operation(reals)
def _look_up(e: Emitter, words: ir.Value, word: ir.Value, shift: ir.Value, levels: ir.Value) -> ir.Value:
    """Codes of up to four bits: a shift and a shuffle."""
    code = _shifted(e, words, word, shift)
    if "+avx512f" in e.features:
        return e.llvm("x86.avx512.permvar.sf.512", FLOATS, levels, code)
    if "+avx2" in e.features:
        halves = [list(range(8)), list(range(8, 16))]

        def among_eight(half: list[int]) -> ir.Value:
            eight = e.pick(levels, levels, half)
            found = [e.llvm("x86.avx2.permps", eight.type, eight, e.pick(code, code, h)) for h in halves]
            return e.pick(found[0], found[1], list(range(LANES)))

        upper = e.icmp_signed("<", e.shl(code, WORDS(28)), WORDS(0))
        return e.select(upper, among_eight(halves[1]), among_eight(halves[0]))
    value, code = FLOATS(ir.Undefined), e.and_(code, WORDS(15))
    for lane in map(I32, range(LANES)):
        value = e.insert_element(value, e.extract_element(levels, e.extract_element(code, lane)), lane)
    return value


@operation(reals)
def _linear(e: Emitter, words: ir.Value, word: ir.Value, shift: ir.Value, top: ir.Value, flip: ir.Value) -> ir.Value:
    top_code, flip_code = (e.splat(e.trunc(value, I32)) for value in (top, flip))
    code = e.xor(e.and_(_shifted(e, words, word, shift), top_code), flip_code)
    return e.fma(e.sitofp(top_code, FLOATS), FLOATS(-0.5), e.sitofp(code, FLOATS))


@inline
def decode(words: Words, word: int, shift: int, levels: Lanes, bits: int, flip: int, wide: bool) -> Lanes:
    """The value at bit `shift` of word `word` in each lane."""
    if wide:
        return _linear(words, word, shift, (1 << bits) - 1, flip)
    return _look_up(words, word, shift, levels)
