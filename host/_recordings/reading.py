"""Finding the frames that hold some spans of samples."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...gpu_kernels import Packed
from .frames import Frames, frames_in
from .framing import Framing
from .index import FileIndex
from .slots import Slots
from .storage import Storage, fetch
from .threads import OnSource, Span, Thread

_JOINED_BYTES = 2**17  # stretches that are nearer to each other are walked as one
_BESIDE_BYTES = 2**21  # how far from its inferred place a missing frame is looked for
_LEAST_STRAYS = 8  # fewer frames that are far from their places may just have corrupt times


class _Place(NamedTuple):
    """Where a file's index has the wanted frames."""

    file: FileIndex
    stretches: list[tuple[int, int]]
    is_inferred: bool


class FrameReading:
    def __init__(
        self, files: Sequence[FileIndex], spans: Mapping[Thread, Span], on_source: OnSource | None, may_map: bool
    ) -> None:
        self._spans = spans
        self._may_map = may_map
        self._slots = {key: Slots(*key, on_source) for key in {(thread.whole, span) for thread, span in spans.items()}}
        self._wanting = [slots for slots in self._slots.values() if slots.wanted]
        self._places = [place for index in files if (place := self._place(index)).stretches]
        self._seen: dict[int, Frames] = {}  # by place, if it was walked ahead

    def prefetch(self) -> "FrameReading":
        """Has the system fetch the samples from storage while the caller computes."""
        for place in self._places:
            if place.file.framing.has_long_frames:
                self._seen[id(place)] = self._walk(place)
            else:
                fetch(place.file.storage.parts(place.stretches))
        return self

    def packed(self) -> dict[Thread, Packed]:
        """Samples placed by their frames' headers. What is missing, invalid or disputed is marked as bad."""
        self._find()
        return {
            thread: self._slots[thread.whole, span].packed(thread.first_place) for thread, span in self._spans.items()
        }

    def frames(self) -> list[tuple[int, str, int]]:
        """The thread, file and offset of each valid frame."""
        self._find()
        found = ((slots.thread.id, str(path), offset) for slots in self._wanting for path, offset in slots.offsets)
        return sorted({(thread, path, at) for thread, path, offset in found for at in offset.tolist()})

    def _find(self) -> None:
        """Frames are looked for where the index has them; then beside that; and at last wherever they may be."""
        seen = [self._seen.get(id(place)) or self._walk(place) for place in self._places]
        for place, frames in zip(self._places, seen):
            if place.is_inferred and any(slots.lacks_some() for slots in self._wanting):
                beside = [
                    stretch
                    for begin, end in place.stretches
                    for stretch in ((begin - _BESIDE_BYTES, begin), (end, end + _BESIDE_BYTES))
                ]
                self._walk(place._replace(stretches=beside))
                if self._strays(place.file, frames) >= _LEAST_STRAYS:
                    storage = place.file.storage
                    changed_ns = storage.path.stat().st_mtime_ns
                    whole = self._place(_walked(storage, place.file.framing, storage.size(), changed_ns))
                    if whole.stretches:
                        self._walk(whole)

    def _walk(self, place: _Place) -> Frames:
        index = place.file
        frames = frames_in(index.storage, index.framing, place.stretches, may_map=self._may_map)
        for slots in self._wanting:
            slots.fill(index, frames)
        return frames

    def _place(self, index: FileIndex) -> _Place:
        rows = index.extents
        is_inferred = False
        found: list[tuple[int, int]] = []
        alike = {
            (slots.thread.frames_per_s, slots.wanted): slots
            for slots in self._wanting
            if slots.thread.id in index.valid_frames
        }
        for slots in alike.values():
            first, last = np.array(slots.wanted).T[..., None]
            # How many of each row's frames lie before each run, and after it.
            before = first - slots.frame(rows["second"], rows["first"])
            after = slots.frame(rows["second"], rows["last"]) - last
            overlaps = np.maximum(before, after) <= rows["last"] - rows["first"]
            begin = rows["begin"] + np.maximum(before, 0) * rows["step"]
            end = rows["end"] - np.maximum(after, 0) * rows["step"]
            found += zip(begin[overlaps].tolist(), end[overlaps].tolist())
            is_inferred |= bool((overlaps * rows["step"]).any())
        stretches: list[tuple[int, int]] = []
        for begin, end in sorted(found):
            if stretches and begin <= stretches[-1][1] + _JOINED_BYTES:
                stretches[-1] = stretches[-1][0], max(stretches[-1][1], end)
            else:
                stretches.append((begin, end))
        return _Place(index, stretches, is_inferred)

    def _strays(self, index: FileIndex, frames: Frames) -> int:
        """How many frames of the file's own times lie here, although they belong far away."""
        stamps = frames.stamps
        (first_s, last_s) = index.inferred_s
        is_stray = stamps.valid & (stamps.second >= first_s) & (stamps.second <= last_s)
        for slots in self._wanting:
            is_stray &= ~slots.are_near(stamps, _BESIDE_BYTES // index.framing.frame_bytes)
        return int(is_stray.sum())


@lru_cache(maxsize=256)
def _walked(storage: Storage, framing: Framing, size: int, changed_ns: int) -> FileIndex:
    """From a walk over the whole file, once in each process."""
    index = FileIndex(storage, framing)
    index.extend()
    return index
