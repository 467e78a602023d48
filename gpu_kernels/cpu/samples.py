"""From packed bits to sample values."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..interface import Encoding
from ..jit import Memory, Value, constant, shuffle
from .vectors import look_up, look_up_words

LEVEL_SCALE = 120 * 256  # of the highest level in 16 bits; 2-bit levels are as 10 to 3, or as 3 to 1


def decode(encoding: Encoding, codes: Value) -> Value:
    """The value in the lowest bits of each 32-bit lane."""
    if encoding.is_float:
        return codes.view(np.float32)
    top: int = 2**encoding.bits - 1
    if not encoding.levels:
        return ((codes & top) ^ encoding.sign_flip).view(np.int32).astype(np.float32) - top / 2
    if encoding.bits == 4:  # sixteen levels are even steps, in offset binary or in two's complement
        for flip in (0, 8):
            levels = np.array(encoding.levels)[np.arange(16) ^ flip]
            if np.allclose(np.diff(levels, 2), 0):
                steps = ((codes & top) ^ flip).view(np.int32).astype(np.float32)
                return steps * float(levels[1] - levels[0]) + float(levels[0])
    return look_up(encoding.levels, codes)


class Consecutive:
    """One channel's codes, for a row of consecutive samples. It reads up to 16 bytes beyond them."""

    def __init__(self, encoding: Encoding, first_bit: Value, order: NDArray[np.int64]) -> None:
        """`first_bit` is the address, in bits, of that channel's first code. `order` has the sample for each lane."""
        self._row_bytes = order.size * encoding.sample_bits // 8
        # A row of samples of less than a byte may begin within one, and its codes may then straddle words.
        self._by_words = encoding.sample_bits >= 8 or self._row_bytes < 4
        self._place, bit = np.divmod(order * encoding.sample_bits, 32 if self._by_words else 8)
        self._bytes = Memory.at(first_bit >> 3, np.uint8)
        self._shift = (first_bit & 7).astype(np.uint32) + bit

    def codes(self, row: Value | int) -> Value:
        """Each in the lowest bits of its lane."""
        data = self._bytes + row * self._row_bytes
        if not self._by_words:
            words = shuffle([data.vector(0, 16)], (self._place[:, None] + np.arange(4)).ravel()).view(np.uint32)
        elif self._row_bytes <= 8 * self._place.size:
            words = shuffle([data.view(np.uint32).vector(0, -(-self._row_bytes // 4))], self._place)
        else:
            words = shuffle([data.view(np.uint32).vector(word, 1) for word in self._place.tolist()])
        return words >> self._shift


class Paired:
    """One channel's samples of one or two bits in two segments, for a row of 16-bit lanes that has both in turn."""

    def __init__(self, encoding: Encoding, first_bits: Sequence[Value], order: NDArray[np.int64]) -> None:
        self._encoding = encoding
        self._first_bits = first_bits
        self._order = order

    def levels(self, row: Value) -> Value:
        encoding = self._encoding
        lanes = self._order.size
        in_turn = np.arange(2 * lanes).reshape(2, -1).T.ravel()
        if encoding.sample_bits <= 8:
            byte, bit = np.divmod(self._order * encoding.sample_bits, 8)
            row_bytes = lanes * encoding.sample_bits // 8
            data = [Memory.at((first >> 3) + row * row_bytes, np.uint8).vector(0, 16) for first in self._first_bits]
            # Only a sample of less than a byte may begin so late in one that its codes lie in the next.
            places = np.r_[byte, byte + 16][in_turn, None] + [0, encoding.sample_bits < 8]
            words = shuffle(data, places.ravel()).view(np.uint16)
            shift = shuffle([(first & 7).astype(np.uint16) + bit for first in self._first_bits], in_turn)
        else:
            codes = [Consecutive(encoding, first, self._order).codes(row).view(np.uint16) for first in self._first_bits]
            words = shuffle(codes, 2 * in_turn)
            shift = constant(np.zeros(2 * lanes), np.uint16)
        levels = np.rint(np.resize(encoding.levels, 4) / max(encoding.levels) * LEVEL_SCALE / 256).astype(int) * 256
        return look_up_words(levels.tolist(), words, shift)
