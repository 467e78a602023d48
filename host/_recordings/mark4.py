"""Mark 4. `baseband` undoes the fan-out over tracks, and the samples are then packed again as in VDIF."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Encoding
from ...pipeline._common import NS
from .._base import InputError
from .._formats import parse_utc
from .framing import Bytes, Excerpt, Framing, Hints, Stamps, bytes_at, words_at_every_byte
from .mark5b import near_day
from .vdif import LEVELS

_FRAME_BITS, _HEADER_BITS = 20_000, 160  # on each track; the header takes the place of samples
_SYNC_FROM, _SYNC_TO = 64, 96


@dataclass(frozen=True)
class Mark4(Framing):
    name = "mark4"
    cells = _FRAME_BITS // _HEADER_BITS
    blank_cells = 1
    near_year: int
    frame_ns: int

    @property
    def frame_samples(self) -> int:
        return self.frame_bytes * 8 // self.encoding.sample_bits

    def header(self, raw: NDArray[Any]) -> Any:
        from baseband.mark4.header import Mark4Header, stream2words

        return Mark4Header(stream2words(raw.view(f"<u{self.header_bytes // _HEADER_BITS}")), decade=2000, verify=False)

    def time_ns(self, raw: NDArray[Any]) -> int | None:
        """What most tracks say, or None if that is no time."""
        header = self.header(raw)
        keys = "bcd_unit_year", "bcd_day", "bcd_hour", "bcd_minute", "bcd_second", "bcd_fraction"
        try:
            digit, day, hour, minute, second, ms = (int(f"{np.bincount(header[key]).argmax():x}") for key in keys)
            year = self.near_year + (digit - self.near_year + 5) % 10 - 5
            # The last digit stands for a multiple of 1.25 ms.
            return parse_utc(f"{year}-{day:03}T{hour:02}:{minute:02}:{second:02}") + ms * 10**6 + ms % 5 * 250_000
        except ValueError:
            return None

    def stamps(self, headers: NDArray[np.uint32]) -> Stamps:
        times_ns = np.array([self.time_ns(raw) or -1 for raw in headers], np.int64)
        return Stamps(times_ns != -1, np.zeros_like(times_ns), times_ns // NS, times_ns % NS // self.frame_ns)

    def payloads(self, address: NDArray[np.int64]) -> tuple[NDArray[np.int64], tuple[Bytes, ...]]:
        from baseband.mark4 import Mark4Payload

        bits, out = self.encoding.bits, np.zeros((address.size, self.frame_bytes), np.uint8)
        starts = out.ctypes.data + np.arange(address.size) * self.frame_bytes
        for number, (frame, at) in enumerate(zip(out, address)):
            data = bytes_at(at, self.frame_bytes)
            header = self.header(data[: self.header_bytes].copy())
            words = data[self.header_bytes :].copy().view(header.stream_dtype)
            try:
                value = Mark4Payload(words, header=header).data.reshape(-1, 8 // bits)
            except (KeyError, ValueError, AssertionError, ZeroDivisionError):
                starts[number] = 0  # its table of tracks is damaged
                continue
            codes = (
                (value > 0).astype(np.uint8) if bits == 1 else (value > -2).astype(np.uint8) + (value > 0) + (value > 2)
            )
            for place in range(8 // bits):
                frame[self.header_bytes :] |= codes[:, place] << (place * bits)
        return starts, (out,)


def detect(excerpt: Excerpt, begin: int, end: int, hints: Hints) -> Mark4 | None:
    """Each track's sync word is 32 ones after a zero, so together they make a run of 0xff bytes."""
    data = excerpt.data
    word = words_at_every_byte(data)
    ones = begin + np.flatnonzero(word[begin:end] == 0xFFFF_FFFF)
    runs = ones[(ones > 0) & (data[ones - 1] == 0)]
    for run in runs[:100].tolist():
        for width in (8, 4, 2):  # bytes for each bit of a track
            at, frame_bytes = run - _SYNC_FROM * width, _FRAME_BITS * width
            signature = [(_SYNC_FROM * width - 4, 0xFFFF_FFFF << max(32 - 8 * width, 0) & 0xFFFF_FFFF, 0)]
            signature = [
                (k, 0xFFFF_FFFF, 0xFFFF_FFFF) for k in range(_SYNC_FROM * width, _SYNC_TO * width, 4)
            ] + signature
            places = [
                p for p in range(at, at + 6 * frame_bytes, frame_bytes) if 0 <= p <= data.size - _HEADER_BITS * width
            ]
            places = [p for p in places if all(word[p + k] & mask == value for k, mask, value in signature)]
            if len(places) > 1:
                year = 2000 + int((near_day(hints) - (1000 if hints.near_s is None else 0)) / 365.25)
                draft = Mark4(frame_bytes, _HEADER_BITS * width, Encoding(2, 1, False), tuple(signature), year, 1)
                return _complete(excerpt, draft, {p: data[p : p + draft.header_bytes].copy() for p in places})
    return None


def _complete(excerpt: Excerpt, draft: Mark4, headers: dict[int, Bytes]) -> Mark4:
    from baseband.mark4 import Mark4Payload

    steps_ns = np.diff([time_ns for raw in headers.values() if (time_ns := draft.time_ns(raw)) is not None])
    try:
        header = draft.header(next(iter(headers.values())))
        Mark4Payload(np.zeros(_FRAME_BITS - _HEADER_BITS, header.stream_dtype), header=header).data  # noqa: B018
        encoding = Encoding(int(header.bps), int(header.nchan), False, LEVELS[header.bps])
        return replace(draft, encoding=encoding, frame_ns=int(steps_ns[steps_ns > 0].min()))
    except (KeyError, ValueError, AssertionError, ZeroDivisionError) as error:
        raise InputError(f"{excerpt.place(min(headers))}: baseband cannot read this Mark 4 mode ({error!r})") from None
