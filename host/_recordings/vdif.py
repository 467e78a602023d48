"""VDIF. Only the first four header words are read, so any extended data, or none, will do."""

import datetime
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Encoding
from .._base import MAX_FRAME_BYTES, InputError
from .._formats import day_number, day_start_s
from .framing import TWO_BIT_HIGH, Bytes, Framing, Hints, Stamps, words_at_every_byte

LEVELS = {
    1: (-1.0, 1.0),
    2: (-TWO_BIT_HIGH, -1.0, 1.0, TWO_BIT_HIGH),
    4: tuple(float(code - 8) for code in range(16)),  # as baseband and mark5access decode it
    8: (),
    16: (),
}
# The legacy bit; the version, channel count and length; the complex bit and the bit depth.
_SHARED_BITS = {0: 0x4000_0000, 8: 0xFFFF_FFFF, 12: 0xFC00_0000}


def _header(words: Any) -> Any:
    from baseband.vdif.header import VDIFLegacyHeader

    return VDIFLegacyHeader(words, edv=False, verify=False)


@cache
def _epoch_s() -> NDArray[np.int64]:
    return day_start_s([day_number(datetime.date(2000 + n // 2, 1 + 6 * (n % 2), 1)) for n in range(64)])


@dataclass(frozen=True)
class Vdif(Framing):
    name = "vdif"

    def stamps(self, headers: NDArray[np.uint32]) -> Stamps:
        header = _header(headers[:, :4].T.astype(np.int64))
        second = _epoch_s()[header["ref_epoch"]] + header["seconds"]
        return Stamps(~header["invalid_data"], header["thread_id"], second, header["frame_nr"])


def detect(path: Path, data: Bytes, begin: int, end: int, hints: Hints) -> Vdif | None:
    """VDIF has no sync word, so look for a valid header that a later one agrees with."""
    word = words_at_every_byte(data)
    at = np.arange(begin, min(end, data.size - 16))
    size = (word[at + 8] & 0xFF_FFFF).astype(np.int64) * 8
    header_bytes = np.where(word[at] >> 30, 16, 32)
    plausible = (size > header_bytes) & (size <= MAX_FRAME_BYTES) & (word[at] >> 31 == 0)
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
    header = _header([int(word[first + k]) for k in (0, 4, 8, 12)])
    frame_bytes, header_bytes_ = header["frame_length"] * 8, 16 if header["legacy_mode"] else 32
    bits = header["bits_per_sample"] + 1
    if bits not in LEVELS:
        raise InputError(f"{path}, byte {first}: {bits}-bit VDIF is not supported; use 1, 2, 4, 8 or 16 bits")
    encoding = Encoding(bits, 2 ** header["lg2_nchan"], bool(header["complex_data"]), LEVELS[bits])
    if (frame_bytes - header_bytes_) * 8 % encoding.sample_bits:
        raise InputError(
            f"{path}, byte {first}: a payload of {frame_bytes - header_bytes_} bytes does not hold "
            f"a whole number of samples of {encoding.channels} channels"
        )
    signature = tuple((k, mask, int(word[first + k]) & mask) for k, mask in reversed(_SHARED_BITS.items()))
    return Vdif(frame_bytes, header_bytes_, encoding, signature)
