"""From packed bits to sample values."""

import numpy as np
from numpy.typing import NDArray

from ..interface import Encoding
from ..jit import Memory, Value, shuffle
from .vectors import look_up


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
        self._bytes, self._shift = Memory.at(first_bit >> 3, np.uint8), (first_bit & 7).astype(np.uint32) + bit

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
