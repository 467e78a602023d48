"""Two ways to multiply a tile's samples by a mixer's table, and add up. Each lane holds a segment.

`words` holds the tile's packed samples as [word, lane]. A table has three planes: the mixer's real part, its imaginary
part, and the negative of that.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ..interface import Encoding
from ..jit import Memory, Value, constant, select, target
from .samples import decode
from .segments import TILE
from .vectors import add_products, look_up_bytes

_MIXER_SCALE = 32767  # rounding the mixer to this moves a sum by 1.3e-5 of its noise
_BLOCK_BITS = 4096  # of a segment, so that a tile's words stay in the first-level cache
_LEAST_BLOCK = 64  # samples
_EXPONENT_BITS = 0xFF << 23
_LARGEST_EXPONENT = (127 + 64) << 23
Term = tuple[int, Value]  # a place in the table, from the step's first, and the values that go with it


class Dots(ABC):
    table_type: type[np.generic]
    total_type: type[np.generic]
    scale = 1.0  # of a total

    def __init__(self, encoding: Encoding) -> None:
        self._encoding = encoding
        self.step = max(32 // encoding.sample_bits, 2)  # samples that are taken at once
        self.block = max(_BLOCK_BITS // encoding.sample_bits, _LEAST_BLOCK)  # and that go into one total

    @abstractmethod
    def sample_at(self, place: np.ndarray) -> np.ndarray:
        """Which sample each place in a table is for."""

    @abstractmethod
    def entries(self, mixer: Value) -> Value:
        """What a table holds for these values."""

    @abstractmethod
    def terms(self, words: Memory, bit: Value) -> Iterator[Term]:
        """For one step, of the real values that begin at `bit` of each sample."""

    @abstractmethod
    def add(self, total: Value, values: Value, table: Memory) -> Value:
        """With the values times the table's first entry."""

    def _word(self, words: Memory, sample: int, bit: Value) -> Value:
        """The one that holds a bit of a sample."""
        sample_bits = self._encoding.sample_bits
        return words.vector(((bit >> 5 if sample_bits > 32 else 0) + sample * sample_bits // 32) * TILE, TILE)


class Floats(Dots):
    """For any format, on any processor."""

    table_type = total_type = np.float32

    def sample_at(self, place: np.ndarray) -> np.ndarray:
        return place

    def entries(self, mixer: Value) -> Value:
        return mixer

    def terms(self, words: Memory, bit: Value) -> Iterator[Term]:
        for sample in range(self.step):
            codes = self._word(words, sample, bit) >> _lanes(bit & 31) >> (sample * self._encoding.sample_bits % 32)
            if self._encoding.is_float:  # what lies beyond a segment is multiplied by zero, so it has to be finite
                codes = select(codes & _EXPONENT_BITS < _LARGEST_EXPONENT, codes, 0)
            yield sample, decode(self._encoding, codes)

    def add(self, total: Value, values: Value, table: Memory) -> Value:
        return total + values * table[0]


class Pairs(Dots):
    """In 16-bit integers, two samples in each lane at once."""

    table_type = np.int16
    total_type = np.int32

    def __init__(self, encoding: Encoding, level_scale: int) -> None:
        super().__init__(encoding)
        self._levels = np.rint(np.multiply(encoding.levels, level_scale)).astype(int).tolist()
        self._apart = self.step // 2  # the samples of a pair
        self.scale = 1 / (level_scale * _MIXER_SCALE)
        most = max(map(abs, self._levels), default=255) * _MIXER_SCALE * (2**0.5 if encoding.is_complex else 1)
        self.block = min(self.block, 2 ** int(np.log2(2**31 / most)))

    def sample_at(self, place: np.ndarray) -> np.ndarray:
        return np.asarray(place // self.step * self.step + place % self.step // 2 + place % 2 * self._apart)

    def entries(self, mixer: Value) -> Value:
        return (mixer * _MIXER_SCALE).rint().astype(np.int32).astype(np.int16)

    def terms(self, words: Memory, bit: Value) -> Iterator[Term]:
        sample_bits = self._encoding.sample_bits
        halves = self._word(words, 0, bit) >> _lanes(bit & 31)
        if sample_bits > 16:  # the next sample is in another word
            later = (self._word(words, 1, bit) >> _lanes(bit & 31) << 16).view(np.uint16)
            halves = select(constant(np.arange(2 * TILE) % 2, bool), later, halves.view(np.uint16)).view(np.uint32)
        for shift in range(0, 8, sample_bits):
            signed = self._signed_bytes(halves >> shift).view(np.int16)
            yield 2 * (shift // sample_bits), self._widened(signed << 8)
            if sample_bits <= 8:
                yield 2 * ((shift + 8) // sample_bits), self._widened(signed)

    def _signed_bytes(self, words: Value) -> Value:
        if self._levels:
            return look_up_bytes(self._levels, words.view(np.uint8) & 15)
        return words.view(np.uint8) ^ (128 - self._encoding.sign_flip)

    def _widened(self, halves: Value) -> Value:
        """The upper byte of each. An 8-bit code stands for itself plus a half, and is doubled."""
        return halves >> 8 if self._levels else (halves >> 7) | 1

    def add(self, total: Value, values: Value, table: Memory) -> Value:
        return add_products(total, values, table.view(np.int32)[0].splat(TILE))


def _lanes(shift: Value) -> Value:
    return shift.astype(np.uint32).splat(TILE)


def dots_for(encoding: Encoding) -> Dots:
    """In integers, if the levels are small whole numbers but for a scale."""
    if target().has("avx2") and encoding.bits <= 8:
        levels = np.array(encoding.levels or [0.5])
        for scale in range(1, int(127 / np.abs(levels).max()) + 1):
            if np.allclose(levels * scale, np.rint(levels * scale), rtol=0, atol=1e-6):
                return Pairs(encoding, scale)
    return Floats(encoding)
