"""CCSDS RDEF product files: one channel, in one-second records that carry the oscillator's steering."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Encoding
from ...pipeline._common import DAY_S, Array
from .._base import InputError
from .._formats import day_start_s
from .framing import Excerpt, Hints, SelfDescribed, Stamps, words_at_every_byte

HEADER = np.dtype([
    ("label", "S4"), ("length", "<u4"), ("version", "<u2"), ("station", "<u2"), ("spacecraft", "<u2"),
    ("bits", "<u2"), ("rate", "<u4"), ("validity", "<u2"), ("agency", "<u2"), ("oscillators_hz", "<f8", 2),
    ("year", "<u2"), ("day", "<u2"), ("second", "<u4"), ("lag_ps", "<f8"), ("turns", "<f8"),
    ("polynomial", "<f8", 4), ("spare", "V76"), ("end", "<i4"),
])  # fmt: skip
_LABEL = int.from_bytes(b"RDEF", "little")
_END_LABEL = 2**32 - 99_999
_SHARED_WORDS = (0, 4, 16, 24, 28, 32, 36, 172)  # labels, length, rate and the fixed oscillators


@dataclass(frozen=True)
class Rdef(SelfDescribed):
    name = "rdef"
    is_steered = True

    def stamps(self, headers: NDArray[np.uint32]) -> Stamps:
        record = headers.view(HEADER)[:, 0]
        year = np.clip(record["year"], 1972, 2199).astype(np.int64)
        day = ((year - 1970).astype("M8[Y]") - np.datetime64("2000-01-01")).astype(np.int64) + record["day"] - 1
        valid = (record["validity"] == 0) & (year == record["year"]) & (record["second"] <= DAY_S)
        valid &= (record["day"] >= 1) & (record["day"] <= 366) & (np.abs(record["lag_ps"]) < 1e12)
        valid &= np.isfinite(record["turns"]) & (np.abs(record["polynomial"]) < 1e15).all(axis=1)
        return Stamps(valid, np.full(day.size, self.thread), day_start_s(day) + record["second"], np.zeros_like(day))

    def steering(self, headers: NDArray[np.uint32], second: NDArray[np.int64]) -> Array:
        record = headers.view(HEADER)[:, 0]
        c0, c1, c2, c3 = record["polynomial"].T
        # The accumulated phase may be huge, so each part drops its whole turns by itself.
        columns = second, record["lag_ps"] * 1e-12, record["turns"] % 1 + c0 % 1, c1, c2, c3, 0.0, 1.0, 0.0
        return np.stack(np.broadcast_arrays(*columns), axis=1)


def detect(excerpt: Excerpt, begin: int, end: int, hints: Hints) -> Rdef | None:
    data = excerpt.data
    word = words_at_every_byte(data)
    found = [
        at
        for at in (begin + np.flatnonzero(word[begin:end] == _LABEL)).tolist()
        if at + 172 < word.size and word[at + 172] == _END_LABEL
    ]
    if not found:
        return None
    at = found[0]
    record = data[at : at + HEADER.itemsize].view(HEADER)[0]
    bits = int(record["bits"])
    rate_hz = int(record["rate"])
    length = int(record["length"])
    oscillator_hz = sum(record["oscillators_hz"].tolist())
    if bits not in (1, 2, 4, 8, 16) or rate_hz * bits < 256 or rate_hz * bits % 16:
        raise InputError(f"{excerpt.place(at)}: RDEF cannot hold {rate_hz} samples a second of {bits} bits")
    if length != (expected := HEADER.itemsize + rate_hz * bits // 4):
        raise InputError(
            f"{excerpt.place(at)}: the record length is {length}, but its rate and sample size need {expected}"
        )
    if not 40e3 <= oscillator_hz <= 1e12:
        raise InputError(f"{excerpt.place(at)}: the down-conversion frequencies add up to {oscillator_hz:g} Hz")
    if np.isnan(record["polynomial"][1:]).all():
        raise InputError(
            f"{excerpt.place(at)}: the oscillator's steering is not in the file (millisecond predict mode), "
            "so the signal's phase cannot be recovered"
        )
    # No header field names the channel. Without one in the file's name, its frequency has to do.
    number = re.search(r"c(\d\d)(?:-\d{11})?\.\w+$", excerpt.path.name)
    steps = float(np.clip(np.nan_to_num(record["polynomial"][1]), -1e10, 1e10)) / rate_hz
    thread = round(oscillator_hz) + (int(number[1]) << 42 if number else round(steps) * rate_hz)
    codes = np.arange(2**bits if bits <= 4 else 0)
    levels = tuple((2.0 * (codes - (codes >> (bits - 1) << bits)) + 1).tolist())
    signature = tuple((k, 0xFFFF_FFFF, int(word[at + k])) for k in _SHARED_WORDS)
    return Rdef(length, HEADER.itemsize, Encoding(bits, 1, True, levels, bits > 4), signature, oscillator_hz, thread)
