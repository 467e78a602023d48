"""Mark 5B. Its headers give neither the channel count nor the bit depth, and the date only to 1000 days."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Encoding
from ...pipeline._common import DAY_S, NS
from .._base import InputError
from .._formats import MJD_2000, day_start_s, now_ns
from .framing import TWO_BIT_HIGH, Excerpt, Framing, Hints, Stamps, words_at_every_byte

_SYNC = 0xABADDEED
_FRAME_BYTES = 10_016
_FILL = 0x11223344
LEVELS = {1: (1.0, -1.0), 2: (-TWO_BIT_HIGH, 1.0, -1.0, TWO_BIT_HIGH)}  # the sign bit comes first


def near_day(hints: Hints) -> int:
    """Without a job, a recording is taken to be from the last 1000 days."""
    return hints.near_s // DAY_S if hints.near_s is not None else now_ns() // NS // DAY_S - 498


@dataclass(frozen=True)
class Mark5b(Framing):
    name = "mark5b"
    near_day: int

    def stamps(self, headers: NDArray[np.uint32]) -> Stamps:
        from baseband.mark5b import Mark5BHeader

        header = Mark5BHeader(headers.T.astype(np.int64), verify=False)
        digits = (header["bcd_jday"] << 20 | header["bcd_seconds"])[:, None] >> np.arange(0, 32, 4) & 15
        short_mjd, into_s = np.divmod(digits @ 10 ** np.arange(8), 100_000)
        day = self.near_day + (short_mjd - MJD_2000 - self.near_day + 500) % 1000 - 500
        valid = (digits < 10).all(axis=1) & (into_s <= DAY_S) & (headers[:, 2] != _FILL)
        return Stamps(valid, np.zeros_like(day), day_start_s(day) + into_s, header["frame_nr"])

    def as_hinted(self, path: Path, hints: Hints) -> "Mark5b":
        return replace(self, encoding=_encoding(path, hints))


def detect(excerpt: Excerpt, begin: int, end: int, hints: Hints) -> Mark5b | None:
    word = words_at_every_byte(excerpt.data)
    at = begin + np.flatnonzero(word[begin:end] == _SYNC)
    later = np.minimum(at[:, None] + np.arange(1, 5) * _FRAME_BYTES, word.size - 1)
    is_one_frame = excerpt.is_start and excerpt.bytes_left == _FRAME_BYTES and 0 in at
    if not ((word[later] == _SYNC).any() or is_one_frame):
        return None
    return Mark5b(_FRAME_BYTES, 16, _encoding(excerpt.path, hints), ((0, 0xFFFF_FFFF, _SYNC),), near_day(hints))


def _encoding(path: Path, hints: Hints) -> Encoding:
    if hints.channels.bit_count() != 1 or hints.channels * hints.bits > 32:
        raise InputError(
            f"{path}: Mark 5B holds 1, 2, 4, 8, 16 or 32 bit streams, which {hints.channels} channels of "
            f"{hints.bits} bits are not; list every recorded channel"
        )
    return Encoding(hints.bits, hints.channels, False, LEVELS[hints.bits])
