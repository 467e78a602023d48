"""The frames in a stretch of a file. Nothing more is fetched from storage than that stretch."""

import mmap
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .framing import Bytes, Framing, Stamps
from .walk import find_frames

_FETCH_BYTES = 2**22  # Linux heeds only so much of one request, or less
_WINDOW_BYTES = 2**24


class Frames(NamedTuple):
    offset: NDArray[np.int64]
    headers: NDArray[np.uint32]
    stamps: Stamps
    next_byte: int


def map_file(path: Path, *, sparse: bool = False) -> Bytes:
    """The file's bytes. The pages that were touched are let go when the array is.

    Touching a page that has not been fetched reads megabytes around it, unless the map is `sparse`.
    """
    with path.open("rb", buffering=0) as file:
        if not file.seek(0, 2):
            return np.frombuffer(b"", np.uint8)
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if sparse and hasattr(mmap, "MADV_RANDOM"):
        mapped.madvise(mmap.MADV_RANDOM)
    return np.frombuffer(mapped, np.uint8)


def fetch(path: Path, begin: int, end: int) -> None:
    """Has the system begin to read just these bytes from storage."""
    if hasattr(os, "posix_fadvise"):
        with path.open("rb", buffering=0) as file:
            for first in range(max(begin, 0), end, _FETCH_BYTES):
                os.posix_fadvise(file.fileno(), first, min(end - first, _FETCH_BYTES), os.POSIX_FADV_WILLNEED)


def frames_in(path: Path, framing: Framing, begin: int, end: int, data: Bytes | None = None) -> Frames:
    """Those that begin there. `data` is the file's map, if the caller goes on to use their payloads."""
    if framing.has_long_frames:
        data = map_file(path, sparse=True)
    else:
        fetch(path, begin, end + 2 * framing.frame_bytes)
        data = map_file(path) if data is None else data
    most = max(min(end, data.size) - begin, 0) // framing.frame_bytes + 2
    offset, filled, outcome = np.empty(most, np.int64), np.empty(most, bool), np.array([0, begin])
    headers, signature = np.empty((most, framing.header_bytes // 4), np.uint32), np.array(framing.signature)
    if data.size >= framing.frame_bytes:
        find_frames(
            *(data, data.size, max(begin, 0), end, framing.frame_bytes, signature, offset, headers, filled, outcome),
            header_bytes=framing.header_bytes,
            signature_rows=len(signature),
        )
    found, next_byte = outcome.tolist()
    stamps = framing.stamps(headers[:found])
    return Frames(offset[:found], headers[:found], stamps._replace(valid=stamps.valid & ~filled[:found]), next_byte)


def windows(path: Path, framing: Framing, begin: int = 0, end: int = 2**62) -> Iterator[Frames]:
    """All frames that begin there, a bounded stretch at a time."""
    while begin < end and begin + framing.frame_bytes <= path.stat().st_size:
        frames = frames_in(path, framing, begin, min(begin + _WINDOW_BYTES, end))
        yield frames
        if frames.next_byte <= begin:
            return
        begin = frames.next_byte
