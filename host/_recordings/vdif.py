"""VDIF. Of the extended data only EDV 4's validity mask is read, so any other, or none, will do."""

import datetime
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Encoding
from ...pipeline._common import DAY_S, NS
from .._base import MAX_FRAME_BYTES, InputError
from .._formats import day_number, day_start_s, split_day
from .framing import TWO_BIT_HIGH, Bytes, Framing, Hints, Stamps, words_at_every_byte

LEVELS = {
    1: (-1.0, 1.0),
    2: (-TWO_BIT_HIGH, -1.0, 1.0, TWO_BIT_HIGH),
    4: tuple(float(code - 8) for code in range(16)),  # as baseband and mark5access decode it
    8: (),
    16: (),
}
# Each field's word, lowest bit and width. Importing baseband for these would double a small job's start-up.
_FIELDS = {
    "seconds": (0, 0, 30),
    "legacy": (0, 30, 1),
    "invalid": (0, 31, 1),
    "number": (1, 0, 24),
    "epoch": (1, 24, 6),
    "length": (2, 0, 24),
    "log2_channels": (2, 24, 5),
    "thread": (3, 16, 10),
    "bits_less_one": (3, 26, 5),
    "complex": (3, 31, 1),
}
_MULTIPLEXED_EDV, _MASK_BITS = 4, 64
# The legacy bit; the version, channel count and length; the complex bit and the bit depth.
_SHARED_BITS = {0: 0x4000_0000, 8: 0xFFFF_FFFF, 12: 0xFC00_0000}


def _field(words: Any, name: str) -> Any:
    word, lowest, bits = _FIELDS[name]
    return words[word] >> lowest & (2**bits - 1)


def _epoch_day(epoch: int) -> int:
    return day_number(datetime.date(2000 + epoch // 2, 1 + 6 * (epoch % 2), 1))


@cache
def _epoch_s() -> NDArray[np.int64]:
    return day_start_s([_epoch_day(epoch) for epoch in range(64)])


def _mask_lengths(headers: NDArray[np.uint32]) -> NDArray[np.int64]:
    """How many bits each frame's validity mask has; zero if it has none."""
    if headers.shape[1] < 8:
        return np.zeros(len(headers), np.int64)
    version, length = headers[:, 4] >> 24, headers[:, 4] >> 16 & 0xFF
    return np.where((version == _MULTIPLEXED_EDV) & (length <= _MASK_BITS), length, 0).astype(np.int64)


def _shares(mask_length: int) -> int:
    """A multiplexer pads its threads to a power of two."""
    return 1 << (mask_length - 1).bit_length()


@dataclass(frozen=True)
class Vdif(Framing):
    name = "vdif"
    # As in the first frame:
    epoch: int = 0  # half years since 2000
    mask_length: int = 0

    def stamps(self, headers: NDArray[np.uint32]) -> Stamps:
        words = headers[:, :4].T.astype(np.int64)
        second = _epoch_s()[_field(words, "epoch")] + _field(words, "seconds")
        return Stamps(_field(words, "invalid") == 0, _field(words, "thread"), second, _field(words, "number"))

    @property
    def channels_in_share(self) -> int:
        return max(self.encoding.channels // _shares(self.mask_length or 1), 1)

    def masked_channels(self, headers: NDArray[np.uint32]) -> NDArray[np.bool_] | None:
        """Each bit of the mask, from the lowest of word 6 up, is set if its share of the channels is valid."""
        lengths, channels = _mask_lengths(headers), self.encoding.channels
        if not lengths.any():
            return None
        is_clear = np.unpackbits(headers[:, 6:8].astype("<u4").view(np.uint8), axis=1, bitorder="little") == 0
        masked = np.zeros((len(headers), channels), bool)
        for length in np.unique(lengths[lengths > 0]).tolist():
            by_share = is_clear[lengths == length, : _shares(length)] | (np.arange(_shares(length)) >= length)
            by_part = np.repeat(by_share, max(channels // _shares(length), 1), axis=1)
            masked[lengths == length] = by_part.reshape(len(by_part), channels, -1).any(axis=2)
        return masked

    def leap_seconds(self, second: int) -> int:
        days = np.array([_epoch_day(self.epoch), split_day(second * NS)[0]])
        return int(np.diff(day_start_s(days) - days * DAY_S)[0])


def detect(path: Path, data: Bytes, begin: int, end: int, hints: Hints) -> Vdif | None:
    """VDIF has no sync word, so look for a valid header that a later one agrees with."""
    word = words_at_every_byte(data)
    at = np.arange(begin, min(end, data.size - 16))
    size = (word[at + 8] & 0xFF_FFFF).astype(np.int64) * 8
    header_bytes = np.where(word[at] >> 30, 16, 32)
    plausible = (size > header_bytes) & ((size <= MAX_FRAME_BYTES) | (at == 0)) & (word[at] >> 31 == 0)
    at, size = at[plausible], size[plausible]
    confirmed = (at == 0) & (size <= data.size) & (data.size < size + 16)
    for frames in range(1, 9):
        inside = at + frames * size + 16 <= data.size
        later = np.where(inside, at + frames * size, at)
        alike = [(word[at + k] ^ word[later + k]) & mask == 0 for k, mask in _SHARED_BITS.items()]
        moved = np.any([word[at + k] != word[later + k] for k in (0, 4, 12)], axis=0)
        near = abs(word[at].astype(np.int64) - (word[later] & 0x7FFF_FFFF)) <= 3600
        same_epoch = (word[at + 4] ^ word[later + 4]) >> 24 == 0
        confirmed |= np.all(alike, axis=0) & moved & near & same_epoch
    if not confirmed.any():
        return None
    first = int(at[confirmed][0])
    header = {name: _field(word[first : first + 16 : 4].tolist(), name) for name in _FIELDS}
    frame_bytes, header_bytes_ = header["length"] * 8, 16 if header["legacy"] else 32
    bits = header["bits_less_one"] + 1
    if frame_bytes > MAX_FRAME_BYTES:
        raise InputError(f"{path}: its VDIF frames have {frame_bytes} bytes, over the limit of {MAX_FRAME_BYTES}")
    if bits not in LEVELS:
        raise InputError(f"{path}, byte {first}: {bits}-bit VDIF is not supported; use 1, 2, 4, 8 or 16 bits")
    encoding = Encoding(bits, 2 ** header["log2_channels"], bool(header["complex"]), LEVELS[bits])
    if (frame_bytes - header_bytes_) * 8 % encoding.sample_bits:
        raise InputError(
            f"{path}, byte {first}: a payload of {frame_bytes - header_bytes_} bytes does not hold "
            f"a whole number of samples of {encoding.channels} channels"
        )
    signature = tuple((k, mask, int(word[first + k]) & mask) for k, mask in reversed(_SHARED_BITS.items()))
    words = word[first : first + header_bytes_ : 4]
    mask_length = int(_mask_lengths(words[None])[0])
    return Vdif(frame_bytes, header_bytes_, encoding, signature, header["epoch"], mask_length)
