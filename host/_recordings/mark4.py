"""Mark 4. Its samples are fanned out over tracks, so their bits are put back into VDIF's order before use."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Encoding
from ...gpu_kernels.jit import Memory, Value, constant, fence, kernel, loop
from ...pipeline._common import NS, Integers, Mask
from .._base import InputError
from .._formats import day_start_s
from .buffers import reused_bytes
from .framing import Bytes, Excerpt, Framing, Hints, Stamps, words_at_every_byte
from .mark5b import near_day
from .vdif import LEVELS

_FRAME_BITS = 20_000  # on each track
_HEADER_BITS = 160  # which take the place of samples
_SYNC_FROM = 64
_SYNC_TO = 96
_TIME_DIGITS = 13  # after the sync word, in BCD: the year's last, the day, hour, minute, second and millisecond
_WORDS = 8  # of 64 bits, that are reordered at once


@dataclass(frozen=True)
class Mark4(Framing):
    name = "mark4"
    cells = _FRAME_BITS // _HEADER_BITS
    blank_cells = 1
    near_year: int
    frame_ns: int
    moves: tuple[tuple[int, int], ...] = ()  # how far some bits of each 64 go to the left, and their mask
    inverted: int = 0  # the bits that are then inverted

    @property
    def frame_samples(self) -> int:
        return self.frame_bytes * 8 // self.encoding.sample_bits

    def times_ns(self, headers: NDArray[np.uint32]) -> tuple[Integers, Mask]:
        """Return what most tracks say, and whether that is a time."""
        width = self.header_bytes // _HEADER_BITS
        tracks = headers.view(f"<u{width}")[:, _SYNC_TO : _SYNC_TO + 4 * _TIME_DIGITS]
        digits = (np.bitwise_count(tracks) > 4 * width).reshape(-1, _TIME_DIGITS, 4) @ np.array([8, 4, 2, 1])
        digit, day, hour, minute, second, ms = (
            field @ 10 ** np.arange(field.shape[1])[::-1] for field in np.split(digits, [1, 4, 6, 8, 10], axis=1)
        )
        year = self.near_year + (digit - self.near_year + 5) % 10 - 5
        first_day = ((year - 1970).astype("M8[Y]") - np.datetime64("2000-01-01")).astype(np.int64)
        seconds = day_start_s(first_day + day - 1) + 3600 * hour + 60 * minute + second
        is_time = (digits < 10).all(axis=1) & (day >= 1) & (day <= 366) & (hour < 24) & (minute < 60) & (second <= 60)
        return seconds * NS + ms * 10**6 + ms % 5 * 250_000, is_time  # the last digit stands for a multiple of 1.25 ms

    def stamps(self, headers: NDArray[np.uint32]) -> Stamps:
        times_ns, is_time = self.times_ns(headers)
        return Stamps(is_time, np.zeros_like(times_ns), times_ns // NS, times_ns % NS // self.frame_ns)

    def payloads(self, address: NDArray[np.int64]) -> tuple[NDArray[np.int64], tuple[Bytes, ...]]:
        out = reused_bytes(address.size * self.frame_bytes + 8 * _WORDS)
        out = out[-out.ctypes.data % (8 * _WORDS) :]
        address = np.ascontiguousarray(address)
        _reorder(address, address.size, self.frame_bytes, out, moves=self.moves, inverted=self.inverted)
        return out.ctypes.data + np.arange(address.size) * self.frame_bytes, (out,)


@kernel
def _reorder(
    address: Memory, frames: Value, size: Value, out: Memory, *, moves: tuple[tuple[int, int], ...], inverted: int
) -> None:
    for frame in loop(frames):
        source = Memory.at(address[frame], np.uint64)
        target = (out + frame * size).view(np.uint64)
        for first in loop(size // 8, step=_WORDS):
            words = source.vector(first, _WORDS)
            (source + (first + 32 * _WORDS)).prefetch(2)
            total = constant(np.uint64(inverted), np.uint64)
            for shift, mask in moves:
                bits = words & np.uint64(mask)
                total = total ^ (bits << shift if shift >= 0 else bits >> -shift)
            target.stream(first, total)  # too many for the caches, so no line need be fetched first
    fence()


def detect(excerpt: Excerpt, begin: int, end: int, hints: Hints) -> Mark4 | None:
    """Each track's sync word is 32 ones after a zero, so together they make a run of 0xff bytes."""
    data = excerpt.data
    word = words_at_every_byte(data)
    ones = begin + np.flatnonzero(word[begin:end] == 0xFFFF_FFFF)
    runs = ones[(ones > 0) & (data[ones - 1] == 0)]
    for run in runs[:100].tolist():
        for width in (8, 4, 2):  # bytes for each bit of a track
            at = run - _SYNC_FROM * width
            frame_bytes = _FRAME_BITS * width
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
    """`baseband` knows the modes. It decodes one bit at a time, which shows where each belongs."""
    from baseband.mark4 import Mark4Payload
    from baseband.mark4.header import Mark4Header, stream2words

    width = draft.header_bytes // _HEADER_BITS
    times_ns, is_time = draft.times_ns(np.array(list(headers.values())).view(np.uint32))
    steps_ns = np.diff(times_ns[is_time])
    trial = np.zeros((_FRAME_BITS - _HEADER_BITS) * width // 8, "<u8")
    trial[1:65] = np.uint64(1) << np.arange(64, dtype=np.uint64)
    try:
        header = Mark4Header(stream2words(next(iter(headers.values())).view(f"<u{width}")), decade=2000, verify=False)
        values = Mark4Payload(trial.view(header.stream_dtype), header=header).data.ravel()
        encoding = Encoding(int(header.bps), int(header.nchan), False, LEVELS[header.bps])
        frame_ns = int(steps_ns[steps_ns > 0].min())
    except (KeyError, ValueError, AssertionError, ZeroDivisionError) as error:
        raise InputError(f"{excerpt.place(min(headers))}: baseband cannot read this Mark 4 mode ({error!r})") from None
    codes = np.searchsorted([0] if encoding.bits == 1 else [-2, 0, 2], values[: 65 * 64 // encoding.bits])
    bits = (codes[:, None] >> np.arange(encoding.bits) & 1).astype(np.uint8)
    inverted, *decoded = np.packbits(bits, bitorder="little").view("<u8").tolist()
    moves: dict[int, int] = defaultdict(int)
    for source, word in enumerate(decoded):
        for target in range(64):
            if (word ^ inverted) >> target & 1:
                moves[target - source] |= 1 << source
    return replace(draft, encoding=encoding, frame_ns=frame_ns, moves=tuple(moves.items()), inverted=inverted)
