"""A coarse index of a file: which bytes hold frames of which times.

The index stays small, since frames are placed exactly only when they are read.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import InputError
from .detection import detect_framing
from .frames import Frames, windows
from .framing import Framing, Hints
from .oscillator import COLUMNS
from .radio import RadioFile
from .radio_files import open_radio
from .storage import Storage

# The frames `first` to `last` of a second begin between bytes `begin` and `end`. If they have been seen, `frames`
# counts them. If they are only inferred, they follow each other at no more than `step` bytes for each number.
EXTENT = np.dtype([(name, np.int64) for name in ("second", "first", "last", "begin", "end", "frames", "step")])
_EXTENT_BYTES = 2**19


@dataclass
class FileIndex:
    storage: Storage
    framing: Framing
    extents: NDArray[np.void] = field(default_factory=lambda: np.empty(0, EXTENT))
    valid_frames: Counter[int] = field(default_factory=Counter)  # by thread
    invalid_frames: Counter[int] = field(default_factory=Counter)
    steering: NDArray[np.floating[Any]] = field(default_factory=lambda: np.empty((0, COLUMNS)))
    last_frame: dict[int, tuple[int, int]] = field(default_factory=dict)  # each thread's second and number
    next_byte: int = 0
    inferred_s: tuple[int, int] = (0, 0)  # the first and last second of a file that has not been walked
    radio: RadioFile | None = None  # of a software radio, whose file has no frames to find

    @property
    def path(self) -> Path:
        return self.storage.path

    def extend(self) -> None:
        """Index whatever the file has gained."""
        self.add(windows(self.storage, self.framing, self.next_byte))

    def add(self, stretches: Iterable[Frames]) -> None:
        """They come in the file's order."""
        parts = [self.extents]
        steering = [self.steering]
        for offset, _, headers, stamps, next_byte, _ in stretches:
            self.next_byte = next_byte
            valid = stamps.valid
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
        self.extents = np.concatenate(parts)
        self.steering = np.concatenate(steering)


def _extents(offset: NDArray[np.int64], second: NDArray[np.int64], number: NDArray[np.int64]) -> NDArray[np.void]:
    """A row for each second in each stretch of the file, so that one stray time stamp widens nothing."""
    if not offset.size:
        return np.empty(0, EXTENT)
    stretch = offset // _EXTENT_BYTES
    order = np.lexsort((second, stretch))
    offset = offset[order]
    second = second[order]
    number = number[order]
    stretch = stretch[order]
    starts = np.flatnonzero(np.r_[True, (np.diff(second) != 0) | (np.diff(stretch) != 0)])
    extents = np.zeros(starts.size, EXTENT)
    extents["second"] = second[starts]
    extents["frames"] = np.diff(starts, append=offset.size)
    extents["first"] = np.minimum.reduceat(number, starts)
    extents["last"] = np.maximum.reduceat(number, starts)
    extents["begin"] = offset[starts]
    extents["end"] = np.maximum.reduceat(offset, starts) + 1
    return extents


def index_file(
    storage: Storage, format_name: str | None, hints: Hints, fill: Callable[[FileIndex], None] = FileIndex.extend
) -> FileIndex | None:
    """By default, from a walk over all its headers. None for a file that holds no frame."""
    try:
        if radio := open_radio(storage.path, format_name, hints):
            framing, file = radio
            samples = sum(capture.samples for capture in file.captures)
            return FileIndex(storage, framing, valid_frames=+Counter({0: samples}), radio=file)
        found = detect_framing(storage, format_name, hints)
        if found is None:
            return None
        index = FileIndex(storage, found)
        fill(index)
    except OSError as error:
        raise InputError(f"{storage.path}: {error.strerror or error}") from None
    return index
