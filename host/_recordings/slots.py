"""One thread's frames in one span, while they are gathered. Their payloads stay where they were mapped or read to."""

from pathlib import Path

import numpy as np

from ...gpu_kernels import Packed
from ...pipeline._common import Integers, Mask
from .frames import Frames
from .framing import Bytes, Framing, Stamps
from .index import FileIndex
from .storage import fetch
from .threads import OnSource, Span, Thread
from .walk import EMPTY, claim_slots


class Slots:
    """Frames are counted on from the span's whole second.

    Attributes:
        wanted: The first and last frame of each run of them that is wanted.
        offsets: Of the frames that were found in each file.
    """

    def __init__(self, thread: Thread, span: Span, on_source: OnSource | None) -> None:
        self.thread = thread
        self._span = span
        size = thread.framing.frame_samples
        self._samples = span.runs()
        self._first, self._lead = divmod(span.first, size)
        self._address = np.full(self._samples[-1][1] // size - self._first + 1, EMPTY)
        lowest, highest = self._on_source(on_source) if on_source else (-np.inf, np.inf)
        runs = ((max(first // size, lowest), min(last // size, highest)) for first, last in self._samples)
        self.wanted = tuple((int(first), int(last)) for first, last in runs if first <= last)
        self.offsets: list[tuple[Path, Integers]] = []
        self._owners: list[Bytes] = []
        self._masked: list[tuple[Integers, Mask]] = []  # slots, and their invalid channels as [slot, channel]

    def _on_source(self, on_source: OnSource) -> tuple[float, float]:
        """The first and last frame whose middle is."""
        later_s = on_source.origin_s - self._span.origin_s
        rate = self.thread.frames_per_s
        begin, end = ((time_s + later_s) * rate - 0.5 for time_s in (on_source.begin_s, on_source.end_s))
        return np.floor(begin) + 1, np.ceil(end) - 1

    def frame(self, second: Integers, number: Integers) -> Integers:
        return (second - self._span.origin_s) * self.thread.frames_per_s + number

    def lacks_some(self) -> bool:
        return not all(self._address[first - self._first : last - self._first + 1].all() for first, last in self.wanted)

    def are_near(self, stamps: Stamps, reach: int = 0) -> Mask:
        """Which frames are within `reach` of a wanted one."""
        frame = self.frame(stamps.second, stamps.number)
        first, last = np.array(self.wanted).T
        return np.asarray(
            (frame >= first[0] - reach) & (frame <= last[np.searchsorted(first - reach, frame, "right") - 1] + reach)
        )

    def fill(self, index: FileIndex, frames: Frames) -> None:
        stamps = frames.stamps
        framing = index.framing
        is_ours = stamps.valid & (stamps.thread == self.thread.id) & (stamps.number < self.thread.frames_per_s)
        chosen = np.flatnonzero(is_ours & self.are_near(stamps))
        if not chosen.size:
            return
        offset = frames.offset[chosen]
        frame = self.frame(stamps.second[chosen], stamps.number[chosen])
        self.offsets.append((index.path, offset))
        if framing.has_long_frames:
            self._fetch(index, offset, frame)
        if (masked := framing.masked_channels(frames.headers[chosen])) is not None:
            self._masked.append((frame - self._first, masked))
        address, decoded = framing.payloads(frames.address[chosen])
        self._owners += decoded or frames.owners
        slot = frame[address > 0] - self._first
        address = address[address > 0]
        claim_slots(address, slot, slot.size, framing.frame_samples * framing.encoding.sample_bits // 8, self._address)

    def _fetch(self, index: FileIndex, offset: Integers, frame: Integers) -> None:
        """The wanted parts of these frames."""
        size = index.framing.frame_samples
        sample_bits = index.framing.encoding.sample_bits
        edges = np.clip(np.add(self._samples, [0, 1024]) - (frame * size)[:, None, None], 0, size)
        places = (offset + index.framing.header_bytes)[:, None, None] + edges * sample_bits // 8
        fetch(index.storage.parts(places[edges[..., 0] < edges[..., 1]].tolist()))

    def packed(self, place: int) -> Packed:
        """With the validity of the channel at that place."""
        framing = self.thread.framing
        address = np.maximum(self._address, 0)
        for slot, masked in self._masked:
            address[slot[masked[:, place]]] = 0
        if framing.cells > 1:
            address = _by_cells(framing, address)
        return Packed(
            framing.encoding, address, framing.frame_samples // framing.cells, self._lead, tuple(self._owners)
        )


def _by_cells(framing: Framing, address: Integers) -> Integers:
    cell = np.arange(framing.cells)
    cell_bytes = framing.frame_bytes // framing.cells
    return np.where(
        (address[:, None] > 0) & (cell >= framing.blank_cells), address[:, None] + cell * cell_bytes, 0
    ).ravel()
