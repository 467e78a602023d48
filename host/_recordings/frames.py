"""The frames in some stretches of a recording. Nothing more is fetched from storage than those stretches."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .framing import Bytes, Framing, Stamps
from .maps import checked_maps
from .storage import Storage, load
from .walk import find_frames

_WINDOW_BYTES = 2**24
_FILLERS = 4  # so many frames in a row may lack a header, and the frame before them is still good


class Frames(NamedTuple):
    offset: NDArray[np.int64]  # in the recording
    address: NDArray[np.int64]  # in memory, for as long as the owners are kept
    headers: NDArray[np.uint32]
    stamps: Stamps
    next_byte: int
    owners: tuple[Bytes, ...]


def frames_in(
    storage: Storage, framing: Framing, stretches: Sequence[tuple[int, int]], *, may_map: bool = True
) -> Frames:
    """Return the frames that begin in these stretches of bytes. See `load` for `may_map`."""
    reach_bytes = (1 + (1 if framing.has_long_frames else _FILLERS)) * framing.frame_bytes
    parts = [part for part in storage.parts(stretches) if part.begin + framing.frame_bytes <= part.limit]
    loaded = [part.extended(reach_bytes + framing.header_bytes) for part in parts]
    most = sum((part.end - part.begin) // framing.frame_bytes + 2 for part in parts)
    offset, address = np.empty((2, most), np.int64)
    is_filled = np.empty(most, bool)
    headers = np.empty((most, framing.header_bytes // 4), np.uint32)
    signature = np.array(framing.signature)
    outcome = np.array([0, stretches[-1][0]])
    with checked_maps(storage.paths):
        owners = load(loaded, may_map=may_map, sparse=framing.has_long_frames)
        rows = [(data.ctypes.data - a.begin, a.begin, a.end, b.end) for a, b, data in zip(parts, loaded, owners)]
        find_frames(
            *(np.array(rows, np.int64), len(rows), framing.frame_bytes, reach_bytes, signature),
            *(offset, address, headers, is_filled, outcome),
            header_bytes=framing.header_bytes,
            signature_rows=len(signature),
        )
    found, next_byte = outcome.tolist()
    stamps = framing.stamps(headers[:found])
    stamps = stamps._replace(valid=stamps.valid & ~is_filled[:found])
    return Frames(offset[:found], address[:found], headers[:found], stamps, next_byte, tuple(owners))


def windows(storage: Storage, framing: Framing, begin: int = 0, end: int = 2**62, **how: bool) -> Iterator[Frames]:
    """Yield all frames that begin there, a bounded stretch at a time."""
    end = min(end, storage.size() - framing.frame_bytes + 1)
    while (begin := max(storage.next_data(begin) - framing.frame_bytes, begin)) < end:
        stop = min(begin + framing.frame_bytes + _WINDOW_BYTES, end)
        frames = frames_in(storage, framing, [(begin, stop)], **how)
        begin = max(frames.next_byte, stop)
        yield frames._replace(next_byte=begin)
