"""The frames in a stretch of a file. Nothing more is fetched from storage than that stretch."""

import mmap
import os
from collections.abc import Iterable, Iterator, Sequence
from io import FileIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import InputError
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


def read_bytes(path: Path, begin: int, size: int) -> Bytes:
    data = np.empty(size, np.uint8)
    try:
        with path.open("rb") as file:
            file.seek(begin)
            is_whole = file.readinto(data.data) == size
    except OSError as error:
        raise InputError(f"{path}, byte {begin}: {error.strerror or error}") from None
    if not is_whole:
        raise InputError(f"{path}: it has been cut short while it was read")
    return data


def fetch(path: Path, stretches: Iterable[tuple[int, int]]) -> None:
    """Has the system begin to read just these bytes from storage, each from its begin to its end."""
    if hasattr(os, "posix_fadvise"):
        with path.open("rb", buffering=0) as file:
            for begin, end in stretches:
                # A request costs time for each page, even if there is nothing to read.
                if end - begin < _FETCH_BYTES or not all(
                    _is_in_memory(file, begin + (end - begin) * n // 4) for n in (1, 2, 3)
                ):
                    for first in range(max(begin, 0), end, _FETCH_BYTES):
                        os.posix_fadvise(file.fileno(), first, min(end - first, _FETCH_BYTES), os.POSIX_FADV_WILLNEED)


def _is_in_memory(file: FileIO, place: int) -> bool:
    try:
        return bool(os.preadv(file.fileno(), [bytearray(1)], place, os.RWF_NOWAIT))
    except (OSError, AttributeError):  # it is not; or this system cannot tell
        return False


def frames_in(path: Path, framing: Framing, stretches: Sequence[tuple[int, int]], data: Bytes | None = None) -> Frames:
    """Those that begin in these stretches of bytes. `data` is the file's map, if the caller goes on to use it."""
    if framing.has_long_frames:
        data = map_file(path, sparse=True)
    else:
        fetch(path, ((begin, end + 2 * framing.frame_bytes) for begin, end in stretches))
        data = map_file(path) if data is None else data
    inside = [(max(begin, 0), min(end, data.size)) for begin, end in stretches]
    most = sum(max(end - begin, 0) // framing.frame_bytes + 2 for begin, end in inside)
    offset, filled, outcome = np.empty(most, np.int64), np.empty(most, bool), np.array([0, inside[-1][0]])
    headers, signature = np.empty((most, framing.header_bytes // 4), np.uint32), np.array(framing.signature)
    if data.size >= framing.frame_bytes:
        find_frames(
            *(data, data.size, np.array(inside), len(inside), framing.frame_bytes, signature),
            *(offset, headers, filled, outcome),
            header_bytes=framing.header_bytes,
            signature_rows=len(signature),
        )
    found, next_byte = outcome.tolist()
    stamps = framing.stamps(headers[:found])
    return Frames(offset[:found], headers[:found], stamps._replace(valid=stamps.valid & ~filled[:found]), next_byte)


def windows(path: Path, framing: Framing, begin: int = 0, end: int = 2**62) -> Iterator[Frames]:
    """All frames that begin there, a bounded stretch at a time."""
    while begin < end and begin + framing.frame_bytes <= path.stat().st_size:
        frames = frames_in(path, framing, [(begin, min(begin + _WINDOW_BYTES, end))])
        yield frames
        if frames.next_byte <= begin:
            return
        begin = frames.next_byte
