"""The two loops that run once per frame, compiled: finding frames, and noting where each one's payload belongs."""

from functools import reduce
from operator import and_

import numpy as np

from ...gpu_kernels.jit import Memory, Value, Variable, kernel, loop, minimum, select, when, while_

_FILL = 0x11223344  # what recorders write in place of lost data
_SEARCHED = 32  # bytes at once
_AHEAD = 8  # frames whose headers are being fetched from memory
EMPTY = 0
DISPUTED = -1


class _File:
    """Each row of `signature` is a byte offset, a mask and a value."""

    def __init__(self, data: Memory, last_header: Value, signature: Memory, rows: int) -> None:
        self._data = data
        self._last_header = last_header
        self._signature = [(signature[3 * k], signature[3 * k + 1], signature[3 * k + 2]) for k in range(rows)]

    def word(self, at: Value) -> Value:
        return (self._data + at).view(np.uint32)[0].astype(np.int64)

    def lacks_header(self, at: Value) -> Value:
        """Where there is room for one."""
        inside = minimum(at, self._last_header)
        matches = (self.word(inside + place) & mask == value for place, mask, value in self._signature)
        return (at <= self._last_header) & ~reduce(and_, matches)

    def _may_hold_header(self, at: Value) -> Value:
        """In the next few bytes, by the signature's last two words."""
        matches = []
        for place, mask, value in self._signature[-2:]:
            for byte in range(4):
                own_mask, own_value = ((part >> 8 * byte).astype(np.uint8) for part in (mask, value))
                matches.append(self._data.vector(at + place + byte, _SEARCHED) & own_mask == own_value)
        return reduce(and_, matches).any()

    def next_header(self, first: Value, last: Value) -> Value:
        """The first header from byte `first` to byte `last`, or the place after that."""
        at = Variable(first)
        for _ in while_(lambda: (at.value <= last) & self.lacks_header(at.value)):
            at.value += 1
            with when((at.value % _SEARCHED == 0) & (at.value + _SEARCHED <= last)):
                end = last - _SEARCHED
                for _ in while_(lambda: (at.value <= end) & ~self._may_hold_header(minimum(at.value, end))):  # noqa: B023
                    at.value += _SEARCHED
        return at.value

    def holds_no_samples(self, begin: Value, end: Value) -> Value:
        """The fill pattern at either end; or zeros, or any one word over and over."""
        first = self.word(begin)
        at = Variable(begin + 4)
        for _ in while_(lambda: (at.value + 4 <= end) & (self.word(minimum(at.value, end - 4)) == first)):
            at.value += 4
        head, tail = ((self.word(place) == _FILL) & (self.word(place + 4) == _FILL) for place in (begin, end - 8))
        return head | tail | ((at.value + 4 > end) & (end - begin >= 32))


@kernel
def find_frames(
    stretches: Memory,  # [stretch, 4]: the address that byte 0 would have, begin, end, and the end of what is in memory
    count: Value,
    frame_bytes: Value,
    reach_bytes: Value,  # from a header to the furthest one that can follow it
    signature: Memory,
    offset: Memory,  # [frame]; this and the rest are filled in
    address: Memory,  # [frame]
    headers: Memory,  # [frame, word]
    filled: Memory,  # [frame]
    outcome: Memory,  # the number of frames, and where to go on
    *,
    header_bytes: int,
    signature_rows: int,
) -> None:
    """List the whole frames that begin in the stretches.

    A frame after which the rhythm of headers breaks is left out: bytes were lost or added, perhaps inside it. Memory
    holds `reach_bytes` and a header beyond each stretch, unless the file ends before that.
    """
    found = Variable(0)
    for stretch in loop(count):
        origin, begin, end, size = (stretches[4 * stretch + column] for column in range(4))
        data = Memory.at(origin, np.uint8)
        file = _File(data, size - header_bytes, signature, signature_rows)
        last_start = minimum(end - 1, size - frame_bytes)
        at = Variable(file.next_header(begin, last_start))
        for _ in while_(lambda: at.value <= last_start):  # noqa: B023
            here = at.value
            (data + (here + _AHEAD * frame_bytes)).prefetch(1)
            last = minimum(here + reach_bytes, size - header_bytes)
            after = _after(file, here, frame_bytes, last)
            is_kept = Variable(((after - here) % frame_bytes == 0).astype(np.int64))
            at.value = after
            with when(after > last):
                is_at_end = last < here + reach_bytes
                is_kept.value = (is_at_end | (file.word(minimum(here + frame_bytes, last)) == _FILL)).astype(np.int64)
                at.value = file.next_header(here + frame_bytes, last_start)
            with when(is_kept.value != 0):
                offset[found.value] = here
                address[found.value] = origin + here
                headers[found.value * (header_bytes // 4)] = (data + here).view(np.uint32).vector(0, header_bytes // 4)
                filled[found.value] = file.holds_no_samples(here + header_bytes, here + frame_bytes).astype(np.uint8)
                found.value += 1
        outcome[0] = found.value
        outcome[1] = at.value


def _after(file: _File, header: Value, frame_bytes: Value, last: Value) -> Value:
    """Return the header that follows one, or a place beyond `last`. Fillers keep the rhythm, so that is tried first."""
    after = Variable(header + frame_bytes)
    for _ in while_(lambda: (after.value <= last) & file.lacks_header(after.value)):
        after.value += frame_bytes
    with when((after.value > last) & (header + frame_bytes <= last)):
        after.value = file.next_header(header + 1, last)
    return after.value


@kernel
def claim_slots(address: Memory, slot: Memory, frames: Value, size: Value, table: Memory) -> None:
    """Enters each payload's address in its slot. Two different ones for one slot cannot both be right."""
    for frame in loop(frames):
        here = address[frame]
        earlier = table[slot[frame]]
        with when(earlier == EMPTY):
            table[slot[frame]] = here
        with when(earlier > EMPTY):
            a = Memory.at(here, np.uint8)
            b = Memory.at(earlier, np.uint8)
            difference = Variable(0)
            for byte in loop(size - _SEARCHED + 1, step=_SEARCHED):
                difference.value |= (a.vector(byte, _SEARCHED) != b.vector(byte, _SEARCHED)).any().astype(np.int64)
            for byte in loop(size, start=size - size % _SEARCHED):
                difference.value |= (a[byte] != b[byte]).astype(np.int64)
            table[slot[frame]] = select(difference.value != 0, DISPUTED, earlier)
