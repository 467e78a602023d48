"""One pass over a file's headers gives a coarse index: which bytes hold frames of which times.

The index stays small, about a row per megabyte, because frames are placed exactly only when they are read.
"""

import mmap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import InputError
from . import mark4, mark5b, rdef, vdif
from .framing import Bytes, Framing, Hints, Stamps
from .walk import find_frames

# VDIF comes last, since it has no sync word to be sure of.
DETECTORS = {"rdef": rdef.detect, "mark5b": mark5b.detect, "mark4": mark4.detect, "vdif": vdif.detect}
EXTENT = np.dtype([(name, np.int64) for name in ("second", "first", "last", "begin", "end", "frames")])
_EXTENT_BYTES = 2**19
_WINDOW_BYTES = 2**24
_SEARCH_BYTES = 2**26


class Frames(NamedTuple):
    offset: NDArray[np.int64]
    headers: NDArray[np.uint32]
    stamps: Stamps
    next_byte: int


def map_file(path: Path) -> Bytes:
    """The file's bytes. The pages that were touched are let go when the array is."""
    with path.open("rb") as file:
        if not file.seek(0, 2):
            return np.frombuffer(b"", np.uint8)
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)


def frames_in(data: Bytes, framing: Framing, begin: int, end: int) -> Frames:
    most = max(min(end, data.size) - begin, 0) // framing.frame_bytes + 2
    offset, filled = np.empty(most, np.int64), np.empty(most, bool)
    headers = np.empty((most, framing.header_bytes // 4), np.uint32)
    signature = np.array(framing.signature)
    n, next_byte = find_frames(data, begin, end, framing.frame_bytes, signature, offset, headers, filled)
    stamps = framing.stamps(headers[:n])
    return Frames(offset[:n], headers[:n], stamps._replace(valid=stamps.valid & ~filled[:n]), next_byte)


def detect_framing(path: Path, format_name: str | None, hints: Hints) -> Framing | None:
    """The file's framing, from the first frames that are in order. None if it has none."""
    data = map_file(path)
    begin, end = 0, 1  # nearly every file begins with a frame, and a wider look touches many pages
    while begin < min(data.size, _SEARCH_BYTES):
        for name, detector in DETECTORS.items():
            if format_name in (None, name) and (framing := detector(path, data, begin, end, hints)):
                return framing
        begin, end = end, end + min(max(end, 2**14), 2**20)
    return None


def windows(path: Path, framing: Framing, begin: int = 0) -> Iterator[Frames]:
    """All frames from byte `begin`, a bounded stretch at a time."""
    size = _EXTENT_BYTES  # small at first: while Numba loads its code, it holds on to the first call's pages
    while begin + framing.frame_bytes <= path.stat().st_size:
        frames, size = frames_in(map_file(path), framing, begin, begin + size), _WINDOW_BYTES
        yield frames
        if frames.next_byte <= begin:
            return
        begin = frames.next_byte


@dataclass
class FileIndex:
    path: Path
    framing: Framing
    extents: NDArray[np.void] = field(default_factory=lambda: np.empty(0, EXTENT))
    valid_frames: Counter[int] = field(default_factory=Counter)  # by thread
    invalid_frames: Counter[int] = field(default_factory=Counter)
    steering: NDArray[np.floating[Any]] = field(default_factory=lambda: np.empty((0, 6)))
    last_frame: dict[int, tuple[int, int]] = field(default_factory=dict)  # each thread's second and number
    next_byte: int = 0

    def extend(self) -> None:
        """Index whatever the file has gained."""
        parts, steering = [self.extents], [self.steering]
        for offset, headers, stamps, next_byte in windows(self.path, self.framing, self.next_byte):
            self.next_byte, valid = next_byte, stamps.valid
            for counter, thread in (
                (self.valid_frames, stamps.thread[valid]),
                (self.invalid_frames, stamps.thread[~valid]),
            ):
                counter.update({int(t): int(n) for t, n in zip(*np.unique(thread, return_counts=True))})
            threads, places = np.unique(stamps.thread[valid][::-1], return_index=True)
            last = np.flatnonzero(valid)[::-1][places]
            self.last_frame |= zip(threads.tolist(), zip(stamps.second[last].tolist(), stamps.number[last].tolist()))
            parts.append(_extents(offset[valid], stamps.second[valid], stamps.number[valid]))
            steering.append(self.framing.steering(headers[valid], stamps.second[valid]))
        self.extents, self.steering = np.concatenate(parts), np.concatenate(steering)


def _extents(offset: NDArray[np.int64], second: NDArray[np.int64], number: NDArray[np.int64]) -> NDArray[np.void]:
    """A row for each second in each stretch of the file, so that one stray time stamp widens nothing."""
    if not offset.size:
        return np.empty(0, EXTENT)
    stretch = offset // _EXTENT_BYTES
    order = np.lexsort((second, stretch))
    offset, second, number, stretch = offset[order], second[order], number[order], stretch[order]
    starts = np.flatnonzero(np.r_[True, (np.diff(second) != 0) | (np.diff(stretch) != 0)])
    extents = np.empty(starts.size, EXTENT)
    extents["second"], extents["frames"] = second[starts], np.diff(starts, append=offset.size)
    extents["first"], extents["last"] = (
        np.minimum.reduceat(number, starts),
        np.maximum.reduceat(number, starts),
    )
    extents["begin"], extents["end"] = offset[starts], np.maximum.reduceat(offset, starts) + 1
    return extents


def index_file(path: Path, format_name: str | None, hints: Hints) -> FileIndex | None:
    """None for a file that holds no frame."""
    try:
        framing = detect_framing(path, format_name, hints)
        if framing is None:
            return None
        index = FileIndex(path, framing)
        index.extend()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    return index
