"""Finding the frames that hold some spans of samples. Their payloads stay where they lie, in the mapped files."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Packed
from ...pipeline._common import Integers, Mask
from .frames import Frames, fetch, frames_in, map_file
from .framing import Bytes, Framing
from .index import FileIndex
from .threads import OnSource, Span, Thread
from .walk import EMPTY, claim_slots

_JOINED_FRAMES = 16  # stretches that are nearer to each other are walked as one
_BESIDE_BYTES = 2**21  # how far from its inferred place a missing frame is looked for
_LEAST_STRAYS = 8  # fewer frames that are far from their places may just have corrupt times


class _Stretch(NamedTuple):
    file: FileIndex
    begin: int
    end: int
    is_inferred: bool


class Reading:
    def __init__(self, files: Sequence[FileIndex], spans: Mapping[Thread, Span], on_source: OnSource | None) -> None:
        self._files, self._spans = files, spans
        self._slots = {key: _Slots(*key, on_source) for key in {(own.whole, span) for own, span in spans.items()}}

    def prefetch(self) -> None:
        stretches = [stretch for index in self._files for stretch in self._stretches(index)]
        for index, begin, end, _ in stretches:
            if not index.framing.has_long_frames:
                fetch(index.path, begin, end + index.framing.frame_bytes)
        if any(stretch.file.framing.has_long_frames for stretch in stretches):
            self._find()

    def packed(self) -> dict[Thread, Packed]:
        self._find()
        return {own: self._slots[own.whole, span].packed(own.first_place) for own, span in self._spans.items()}

    def frames(self) -> list[tuple[int, str, int]]:
        """The thread, file and offset of each valid frame."""
        self._find()
        return sorted(
            {
                (own.thread.id, str(path), at)
                for own in self._slots.values()
                for path, found in own.offsets
                for at in found.tolist()
            }
        )

    def _find(self) -> None:
        """Frames are looked for where the index has them; then beside that; and at last wherever they may be."""
        stretches = [stretch for index in self._files for stretch in self._stretches(index)]
        seen = [self._walk(stretch) for stretch in stretches]
        for stretch, frames in zip(stretches, seen):
            if stretch.is_inferred and any(own.lacks_some() for own in self._slots.values()):
                self._walk(stretch._replace(begin=stretch.begin - _BESIDE_BYTES, end=stretch.begin))
                self._walk(stretch._replace(begin=frames.next_byte, end=stretch.end + _BESIDE_BYTES))
                if self._strays(stretch, frames) >= _LEAST_STRAYS:
                    status = stretch.file.path.stat()
                    whole = _walked(stretch.file.path, stretch.file.framing, status.st_size, status.st_mtime_ns)
                    for other in self._stretches(whole):
                        self._walk(other)

    def _walk(self, stretch: _Stretch) -> Frames:
        index, data = stretch.file, map_file(stretch.file.path)
        frames = frames_in(index.path, index.framing, stretch.begin, stretch.end, data)
        for slots in self._slots.values():
            slots.fill(index, data, frames)
        return frames

    def _stretches(self, index: FileIndex) -> Iterator[_Stretch]:
        ranges = []
        for rate, origin_s, first, last in {
            own.wanted for own in self._slots.values() if own.thread.id in index.valid_frames
        }:
            second = index.extents["second"] - origin_s
            for row in index.extents[(second >= first // rate) & (second <= last // rate)].tolist():
                own_second, own_first, own_last, begin, end, _, step = row
                before, after = (
                    first - (own_second - origin_s) * rate - own_first,
                    (own_second - origin_s) * rate + own_last - last,
                )
                if before <= own_last - own_first >= after:
                    ranges.append((begin + max(before, 0) * step, end - max(after, 0) * step, step > 0))
        merged: list[_Stretch] = []
        for begin, end, is_inferred in sorted(ranges):
            if merged and begin <= (last_one := merged[-1]).end + _JOINED_FRAMES * index.framing.frame_bytes:
                merged[-1] = last_one._replace(
                    end=max(last_one.end, end), is_inferred=last_one.is_inferred or is_inferred
                )
            else:
                merged.append(_Stretch(index, begin, end, is_inferred))
        yield from merged

    def _strays(self, stretch: _Stretch, frames: Frames) -> int:
        """How many frames of the file's own times lie here, although they belong far away."""
        stamps, (first_s, last_s) = frames.stamps, stretch.file.inferred_s
        is_stray = stamps.valid & (stamps.second >= first_s) & (stamps.second <= last_s)
        for rate, origin_s, first, last in {own.wanted for own in self._slots.values()}:
            frame, reach = (
                (stamps.second - origin_s) * rate + stamps.number,
                _BESIDE_BYTES // stretch.file.framing.frame_bytes,
            )
            is_stray &= (frame < first - reach) | (frame > last + reach)
        return int(is_stray.sum())


@lru_cache(maxsize=256)
def _walked(path: Path, framing: Framing, size: int, changed_ns: int) -> FileIndex:
    """From a walk over the whole file, once in each process."""
    index = FileIndex(path, framing)
    index.extend()
    return index


class _Wanted(NamedTuple):
    """Frames, counted on from a whole second."""

    rate: int
    origin_s: int
    first: int
    last: int


class _Slots:
    """One thread's frames in one span, while they are gathered."""

    def __init__(self, thread: Thread, span: Span, on_source: OnSource | None) -> None:
        size, rate = thread.framing.frame_samples, thread.frames_per_s
        self.thread, self._span = thread, span
        self._first, self._lead = divmod(span.first, size)
        first, last = self._first, (span.first + span.samples - 1) // size
        self._address = np.full(last - first + 1, EMPTY)
        if on_source:  # by each frame's middle
            begin, end = (
                (time_s + on_source.origin_s - span.origin_s) * rate - 0.5
                for time_s in (on_source.begin_s, on_source.end_s)
            )
            first, last = int(max(first, np.floor(begin) + 1)), int(min(last, np.ceil(end) - 1))
        self.wanted = _Wanted(rate, span.origin_s, first, last)
        self.offsets: list[tuple[Path, Integers]] = []
        self._owners: list[Bytes] = []
        self._masked: list[tuple[Integers, Mask]] = []  # slots, and their invalid channels as [slot, channel]

    def lacks_some(self) -> bool:
        return not self._address[self.wanted.first - self._first : max(self.wanted.last - self._first + 1, 0)].all()

    def fill(self, index: FileIndex, data: Bytes, frames: Frames) -> None:
        stamps, framing, (rate, origin_s, first, last) = frames.stamps, index.framing, self.wanted
        frame = (stamps.second - origin_s) * rate + stamps.number
        is_ours = stamps.valid & (stamps.thread == self.thread.id) & (stamps.number < rate)
        chosen = np.flatnonzero(is_ours & (frame >= first) & (frame <= last))
        if not chosen.size:
            return
        offset, slot = frames.offset[chosen], frame[chosen] - self._first
        self.offsets.append((index.path, offset))
        if framing.has_long_frames:
            self._fetch(index, offset, slot)
        if (masked := framing.masked_channels(frames.headers[chosen])) is not None:
            self._masked.append((slot, masked))
        owner, start = framing.payloads(data, offset)
        self._owners.append(owner)
        address, slot = owner.ctypes.data + start[start >= 0], slot[start >= 0]
        claim_slots(address, slot, slot.size, framing.frame_samples * framing.encoding.sample_bits // 8, self._address)

    def _fetch(self, index: FileIndex, offset: Integers, slot: Integers) -> None:
        framing = index.framing
        for at, own in zip(offset.tolist(), slot.tolist()):
            first = self._lead - own * framing.frame_samples
            edges = np.clip([first, first + self._span.samples + 64], 0, framing.frame_samples)
            fetch(index.path, *(at + framing.header_bytes + edges * framing.encoding.sample_bits // 8).tolist())

    def packed(self, place: int) -> Packed:
        """With the validity of the channel at that place."""
        framing, address = self.thread.framing, np.maximum(self._address, 0)
        for slot, masked in self._masked:
            address[slot[masked[:, place]]] = 0
        if framing.cells > 1:
            address = _by_cells(framing, address)
        return Packed(
            framing.encoding, address, framing.frame_samples // framing.cells, self._lead, tuple(self._owners)
        )


def _by_cells(framing: Framing, address: NDArray[np.int64]) -> NDArray[np.int64]:
    cell, cell_bytes = np.arange(framing.cells), framing.frame_bytes // framing.cells
    return np.where(
        (address[:, None] > 0) & (cell >= framing.blank_cells), address[:, None] + cell * cell_bytes, 0
    ).ravel()
