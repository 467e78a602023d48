"""The two loops that run once per frame, compiled: finding frames, and moving their payloads into place."""

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels.cpu import inline, kernel
from ...pipeline._common import Integers, Mask
from .framing import Bytes

_FILL = 0x11223344  # what recorders write in place of lost data
EMPTY, GOOD, DISPUTED = 0, 1, 2


@inline
def _word(data: Bytes, at: int) -> int:
    i = np.uint64(at)
    b0, b1, b2, b3 = data[i], data[i + np.uint64(1)], data[i + np.uint64(2)], data[i + np.uint64(3)]
    return np.int64(b0) | np.int64(b1) << 8 | np.int64(b2) << 16 | np.int64(b3) << 24  # type: ignore[return-value]


@inline
def _is_fill(data: Bytes, at: int) -> bool:
    return _word(data, at) == _FILL and _word(data, at + 4) == _FILL


@inline
def _is_constant(data: Bytes, begin: int, end: int) -> bool:
    """Zeros, or any one word over and over, are no samples. Real ones end this loop at once."""
    for at in range(begin + 4, end - 3, 4):
        if _word(data, at) != _word(data, begin):
            return False
    return end - begin >= 32


@inline
def _is_header(data: Bytes, at: int, signature: Integers) -> bool:
    for k in range(signature.shape[0]):
        if _word(data, at + signature[k, 0]) & signature[k, 1] != signature[k, 2]:
            return False
    return True


@inline
def _next_header(data: Bytes, at: int, last: int, signature: Integers) -> int:
    """The first header from byte `at` to byte `last`, or the place after that."""
    while at <= last and not _is_header(data, at, signature):
        at += 1
    return at


@kernel
def find_frames(
    data: Bytes,
    at: int,
    stop: int,
    frame_bytes: int,
    signature: Integers,
    offset: Integers,
    headers: NDArray[np.uint32],
    filled: Mask,
) -> tuple[int, int]:
    """List the whole frames that begin from `at` to before `stop`. Returns their number and where to go on.

    A frame after which the rhythm of headers breaks is left out: bytes were lost or added, perhaps inside it.
    Each row of `signature` is a byte offset, a mask and a value. The last three arguments get a row for each frame.
    """
    header_bytes = 4 * headers.shape[1]
    last_header, last_frame, found = data.size - header_bytes, data.size - frame_bytes, 0
    at = _next_header(data, at, min(stop - 1, last_frame), signature)
    while at < stop and at <= last_frame:
        following = at + frame_bytes
        for _ in range(4):  # fillers keep the rhythm, and stepping over them is quicker than searching
            if following > last_header or _is_header(data, following, signature):
                break
            following += frame_bytes
        if following > at + frame_bytes and (following > last_header or not _is_header(data, following, signature)):
            following = _next_header(data, at + 1, last_header, signature)
        if following > last_header or (following - at) % frame_bytes == 0:
            offset[found] = at
            for k in range(headers.shape[1]):
                headers[found, k] = _word(data, at + 4 * k)
            head, tail = at + header_bytes, at + frame_bytes - 8
            filled[found] = _is_fill(data, head) or _is_fill(data, tail) or _is_constant(data, head, tail + 8)
            found += 1
        at = following if following <= last_header else at + frame_bytes
        if following > last_header:
            break
    return found, at


@kernel
def place_payloads(
    data: Bytes, source: Integers, slot: Integers, size: int, lead: int, out: Bytes, state: Bytes
) -> None:
    """Copy payloads of `size` bytes to their slots; `out` begins `lead` bytes into slot 0.

    Two different payloads that claim one slot cannot both be right, so neither is used.
    `source` and `slot` are by frame, and `state` by slot.
    """
    for k in range(slot.size):
        place = slot[k] * size - lead
        begin, end = max(place, 0), min(place + size, out.size)
        payload, target = data[source[k] + begin - place : source[k] + end - place], out[begin:end]
        if state[slot[k]] == EMPTY:
            for i in range(target.size):
                target[i] = payload[i]
            state[slot[k]] = GOOD
        else:
            difference = 0
            for i in range(target.size):
                difference |= target[i] ^ payload[i]
            if difference:
                state[slot[k]] = DISPUTED
