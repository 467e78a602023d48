"""The two loops that run once per frame, compiled: finding frames, and noting where each one's payload belongs."""

from functools import reduce
from operator import and_

import numpy as np

from ...gpu_kernels.jit import Memory, Value, Variable, kernel, loop, minimum, select, when, while_

_FILL = 0x11223344  # what recorders write in place of lost data
_FILLERS = 4  # frames of them keep the rhythm, and stepping over them is quicker than searching
_SEARCHED = 32  # bytes at once
_AHEAD = 8  # frames whose headers are being fetched from memory
EMPTY, DISPUTED = 0, -1


class _File:
    """Each row of `signature` is a byte offset, a mask and a value."""

    def __init__(self, data: Memory, last_header: Value, signature: Memory, rows: int) -> None:
        self._data, self._last_header = data, last_header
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
        first, at = self.word(begin), Variable(begin + 4)
        for _ in while_(lambda: (at.value + 4 <= end) & (self.word(minimum(at.value, end - 4)) == first)):
            at.value += 4
        head, tail = ((self.word(place) == _FILL) & (self.word(place + 4) == _FILL) for place in (begin, end - 8))
        return head | tail | ((at.value + 4 > end) & (end - begin >= 32))


@kernel
def find_frames(
    data: Memory,
    size: Value,
    stretches: Memory,  # [stretch, begin and end]
    count: Value,
    frame_bytes: Value,
    signature: Memory,
    offset: Memory,  # [frame]; this and the rest are filled in
    headers: Memory,  # [frame, word]
    filled: Memory,  # [frame]
    outcome: Memory,  # the number of frames, and where to go on
    *,
    header_bytes: int,
    signature_rows: int,
) -> None:
    """Lists the whole frames that begin in the stretches. The file holds one frame's bytes at least.

    A frame after which the rhythm of headers breaks is left out: bytes were lost or added, perhaps inside it.
    """
    last_header, found = size - header_bytes, Variable(0)
    file = _File(data, last_header, signature, signature_rows)
    for stretch in loop(count):
        last_start = minimum(stretches[2 * stretch + 1] - 1, size - frame_bytes)
        at, is_last = Variable(file.next_header(stretches[2 * stretch], last_start)), Variable(0)
        for _ in while_(lambda: (at.value <= last_start) & (is_last.value == 0)):  # noqa: B023
            here = at.value
            (data + (here + _AHEAD * frame_bytes)).prefetch(1)
            after = _after(file, here, frame_bytes, last_header)
            with when((after > last_header) | ((after - here) % frame_bytes == 0)):
                offset[found.value] = here
                headers[found.value * (header_bytes // 4)] = (data + here).view(np.uint32).vector(0, header_bytes // 4)
                filled[found.value] = file.holds_no_samples(here + header_bytes, here + frame_bytes).astype(np.uint8)
                found.value += 1
            at.value = select(after > last_header, here + frame_bytes, after)
            is_last.value = (after > last_header).astype(np.int64)
        outcome[0], outcome[1] = found.value, at.value


def _after(file: _File, header: Value, frame_bytes: Value, last_header: Value) -> Value:
    """The header that follows one."""
    after = Variable(header + frame_bytes)
    for _ in while_(lambda: (after.value <= header + _FILLERS * frame_bytes) & file.lacks_header(after.value)):
        after.value += frame_bytes
    is_lost = (after.value > last_header) | file.lacks_header(after.value)
    with when((after.value > header + frame_bytes) & is_lost):
        after.value = file.next_header(header + 1, last_header)
    return after.value


@kernel
def claim_slots(address: Memory, slot: Memory, frames: Value, size: Value, table: Memory) -> None:
    """Enters each payload's address in its slot. Two different ones for one slot cannot both be right."""
    for frame in loop(frames):
        own, earlier = address[frame], table[slot[frame]]
        with when(earlier == EMPTY):
            table[slot[frame]] = own
        with when(earlier > EMPTY):
            a, b, difference = Memory.at(own, np.uint8), Memory.at(earlier, np.uint8), Variable(0)
            for byte in loop(size - _SEARCHED + 1, step=_SEARCHED):
                difference.value |= (a.vector(byte, _SEARCHED) != b.vector(byte, _SEARCHED)).any().astype(np.int64)
            for byte in loop(size, start=size - size % _SEARCHED):
                difference.value |= (a[byte] != b[byte]).astype(np.int64)
            table[slot[frame]] = select(difference.value != 0, DISPUTED, earlier)
