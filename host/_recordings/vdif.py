"""VDIF. Of the extended data only EDV 4's validity mask is read, so any other, or none, will do."""

import datetime
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Encoding
from ...pipeline._common import DAY_S, NS
from .._base import MAX_FRAME_BYTES, InputError
from .._formats import day_number, day_start_s, split_day
from .framing import TWO_BIT_HIGH, Excerpt, Framing, Hints, Stamps, words_at_every_byte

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
    "station": (3, 0, 16),
    "thread": (3, 16, 10),
    "bits_less_one": (3, 26, 5),
    "complex": (3, 31, 1),
}
THREAD_IDS = 1024
_MULTIPLEXED_EDV = 4
_MASK_BITS = 64
_CONFIRMING_FRAMES = 3  # of the eight after a header
_NEAR_FRAMES = 256  # by which their numbers may differ from its, with losses and disorder
_NEAR_S = 8
_RUN_BYTES = 2**17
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
    version = headers[:, 4] >> 24
    length = headers[:, 4] >> 16 & 0xFF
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
    station: int = field(default=0, compare=False)
    first_thread: int = 0  # is added to the headers' ids, to keep a station's data streams apart

    def stamps(self, headers: NDArray[np.uint32]) -> Stamps:
        words = headers[:, :4].T.astype(np.int64)
        second = _epoch_s()[_field(words, "epoch")] + _field(words, "seconds")
        thread = self.first_thread + _field(words, "thread")
        return Stamps(_field(words, "invalid") == 0, thread, second, _field(words, "number"))

    @property
    def channels_in_share(self) -> int:
        return max(self.encoding.channels // _shares(self.mask_length or 1), 1)

    def masked_channels(self, headers: NDArray[np.uint32]) -> NDArray[np.bool_] | None:
        """Each bit of the mask, from the lowest of word 6 up, is set if its share of the channels is valid."""
        lengths = _mask_lengths(headers)
        channels = self.encoding.channels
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


def _first_header(excerpt: Excerpt, begin: int, end: int) -> int | None:
    """VDIF has no sync word. So return the first valid header that the next few count on from, in time or thread."""
    word = words_at_every_byte(excerpt.data)
    at = np.arange(begin, min(end, excerpt.data.size - 16))
    size = (word[at + 8] & 0xFF_FFFF).astype(np.int64) * 8
    header_bytes = np.where(word[at] >> 30, 16, 32)
    is_first = (at == 0) & excerpt.is_start
    fits = at + _CONFIRMING_FRAMES * size + 16 <= excerpt.data.size
    plausible = (size > header_bytes) & (fits | is_first) & (word[at] >> 31 == 0)
    at = at[plausible]
    size = size[plausible]
    is_first = is_first[plausible]
    confirming = np.zeros(at.size, int)
    for frames in range(1, 9):
        later = np.where(at + frames * size + 16 <= excerpt.data.size, at + frames * size, at)
        if (alike := np.flatnonzero((word[at + 8] == word[later + 8]) & (later > at))).size:
            this, that = ([word[place[alike] + k].astype(np.int64) for k in (0, 4, 8, 12)] for place in (at, later))
            confirming[alike] += _counts_on(this, that)
    # A short file has fewer frames to confirm its first.
    others = np.minimum((excerpt.bytes_left - 16) // size, _CONFIRMING_FRAMES)
    needed = np.where(is_first & (size <= excerpt.bytes_left), others, _CONFIRMING_FRAMES)
    confirmed = at[confirming >= needed].tolist()
    return next((first for first in confirmed[:: len(confirmed) // 16 + 1] if _runs_on(excerpt, first)), None)


def _runs_on(excerpt: Excerpt, first: int) -> bool:
    """Return whether such frames fill a good part of what follows. A table in a foreign file can pass for a few."""
    word = words_at_every_byte(excerpt.data)
    size = (int(word[first + 8]) & 0xFF_FFFF) * 8
    span = min(_RUN_BYTES, excerpt.first_byte + excerpt.bytes_left)
    if span <= 4 * size:
        return True
    at = first + np.flatnonzero(word[first + 8 : min(first + span, word.size - 4)] == word[first + 8])
    at = at[np.isin(at + size, at)]
    this, that = ([word[place + k].astype(np.int64) for k in (0, 4, 8, 12)] for place in (at, at + size))
    counting = at[_counts_on(this, that)]
    return bool(4 * (np.unique((counting - first) // size).size + 1) * size >= span)


def _counts_on(this: list[NDArray[np.int64]], that: list[NDArray[np.int64]]) -> NDArray[np.bool_]:
    """Return which of those headers, as their first four words, may lie a few frames after these in a recording."""
    same = {name: _field(this, name) == _field(that, name) for name in _FIELDS}
    seconds = abs(_field(that, "seconds") - _field(this, "seconds"))
    numbers = _field(this, "number"), _field(that, "number")
    is_near = np.where(seconds == 0, abs(numbers[1] - numbers[0]), np.minimum(*numbers)) <= _NEAR_FRAMES
    has_moved = ~(same["seconds"] & same["number"] & same["thread"])
    is_alike = same["legacy"] & same["epoch"] & same["bits_less_one"] & same["complex"]
    return np.asarray(is_alike & has_moved & is_near & (seconds <= _NEAR_S) & (same["station"] | ~same["thread"]))


def detect(excerpt: Excerpt, begin: int, end: int, hints: Hints) -> Vdif | None:
    if (first := _first_header(excerpt, begin, end)) is None:
        return None
    word = words_at_every_byte(excerpt.data)
    header = {name: _field(word[first : first + 16 : 4].tolist(), name) for name in _FIELDS}
    frame_bytes = header["length"] * 8
    header_bytes_ = 16 if header["legacy"] else 32
    bits = header["bits_less_one"] + 1
    if frame_bytes > MAX_FRAME_BYTES:
        raise InputError(
            f"{excerpt.path}: its VDIF frames have {frame_bytes} bytes, over the limit of {MAX_FRAME_BYTES}"
        )
    if bits not in LEVELS:
        raise InputError(f"{excerpt.place(first)}: {bits}-bit VDIF is not supported; use 1, 2, 4, 8 or 16 bits")
    encoding = Encoding(bits, 2 ** header["log2_channels"], bool(header["complex"]), LEVELS[bits])
    if (frame_bytes - header_bytes_) * 8 % encoding.sample_bits:
        raise InputError(
            f"{excerpt.place(first)}: a payload of {frame_bytes - header_bytes_} bytes does not hold "
            f"a whole number of samples of {encoding.channels} channels"
        )
    signature = tuple((k, mask, int(word[first + k]) & mask) for k, mask in reversed(_SHARED_BITS.items()))
    words = word[first : first + header_bytes_ : 4]
    mask_length = int(_mask_lengths(words[None])[0])
    return Vdif(frame_bytes, header_bytes_, encoding, signature, header["epoch"], mask_length, header["station"])
