"""One station's files as a whole: which thread holds which channel, and samples by their time."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import PADDING_BYTES, Packed
from ...pipeline._common import Integers, Mask
from .._job import Channel
from .framing import Bytes, Framing
from .index import FileIndex, frames_in, map_file
from .rdef import Oscillator
from .walk import GOOD, place_payloads


@dataclass(frozen=True)
class Thread:
    """Channels that share their frames, and are valid together."""

    id: int
    framing: Framing
    sample_rate_hz: int
    first_place: int = 0  # in the frame; a multiplexer's frames hold several such sets of channels

    @property
    def frames_per_s(self) -> int:
        return self.sample_rate_hz // self.framing.frame_samples

    @property
    def whole(self) -> "Thread":
        return replace(self, first_place=0) if self.first_place else self


@dataclass(frozen=True)
class Input:
    """One recorded channel."""

    channel: Channel
    thread: Thread
    place: int  # within the frame
    steering_hz: float = 0.0  # about how far a steered oscillator is from `sky_hz`

    @property
    def is_complex(self) -> bool:
        return self.thread.framing.encoding.is_complex

    @property
    def width_hz(self) -> float:
        return self.thread.sample_rate_hz / (1 if self.is_complex else 2)

    @property
    def low_hz(self) -> float:
        is_centred = self.is_complex and self.channel.centred
        below = 0.5 if is_centred else 1.0 if self.channel.sideband == "L" else 0.0
        return self.channel.sky_hz + self.steering_hz - below * self.width_hz

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.width_hz


class Span(NamedTuple):
    """Samples of a thread, counted from a whole second. To be read, `first` must be a multiple of 8."""

    origin_s: int
    first: int
    samples: int


class OnSource(NamedTuple):
    """By the station's clock, from a whole second. Frames whose middles lie outside are of another source."""

    origin_s: int
    begin_s: float
    end_s: float


@dataclass(frozen=True)
class Recording:
    files: list[FileIndex]
    inputs: list[Input]  # in the job's order; empty if the station has recorded nothing
    on_source: OnSource | None = None  # if not throughout

    def during(self, begin_s: float, end_s: float) -> "Recording":
        """The part of the index that a stretch of station time needs."""
        files = []
        for index in self.files:
            second = index.extents["second"]
            extents = index.extents[(second + 1 > begin_s) & (second <= end_s)]
            if extents.size:
                steering = index.steering[(index.steering[:, 0] + 1 > begin_s) & (index.steering[:, 0] <= end_s)]
                # A copy, with a path that other machines can follow: the index itself may be growing.
                files.append(
                    FileIndex(
                        index.path.absolute(), index.framing, extents, index.valid_frames.copy(), steering=steering
                    )
                )
        return replace(self, files=files)

    def opening(self, thread: Thread, samples: int) -> Span | None:
        """The first samples of the first file that has the thread."""
        for index in self.files:
            if thread.id in index.valid_frames and index.extents.size:
                first = int(index.extents["first"][0]) * thread.framing.frame_samples
                return Span(int(index.extents["second"][0]), first // 8 * 8, samples)
        return None

    def steering(self, thread: Thread) -> Oscillator | None:
        parts = [index.steering for index in self.files if index.steering.size and thread.id in index.valid_frames]
        return Oscillator(np.unique(np.concatenate(parts), axis=0)) if parts else None

    def times_s(self, origin_s: int) -> NDArray[np.float64]:
        """When each indexed stretch begins and ends, as [stretch, 2] in seconds from `origin_s`."""
        times_s = [np.empty((0, 2))]
        threads = {entry.thread.id: entry.thread for entry in self.inputs}
        for index in self.files:
            rates = [threads[t].frames_per_s for t in index.valid_frames if t in threads]
            if rates:
                edges = np.stack([index.extents["first"], index.extents["last"] + 1], axis=1) / max(rates)
                times_s.append(np.minimum(edges, 1) + (index.extents["second"] - origin_s)[:, None])
        return np.concatenate(times_s)

    def reached_s(self, origin_s: int) -> float:
        """How far every thread has been written, in seconds from `origin_s`."""
        ends_s = []
        for thread in {entry.thread for entry in self.inputs}:
            lasts = [index.last_frame[thread.id] for index in self.files if thread.id in index.last_frame]
            ends_s += (
                [max(second - origin_s + (number + 1) / thread.frames_per_s for second, number in lasts)]
                if lasts
                else []
            )
        return min(ends_s, default=-np.inf)

    def frames_during(self, origin_s: int, begin_s: float, end_s: float) -> list[tuple[int, str, int]]:
        """The thread, file and offset of each valid frame that overlaps a stretch of station time."""
        spans = {}
        for thread in {entry.thread for entry in self.inputs}:
            first, end = (int(np.floor(time_s * thread.sample_rate_hz)) for time_s in (begin_s, end_s))
            spans[thread] = Span(origin_s, first - 2, end - first + 4)
        found = self._frames({(thread.whole, span) for thread, span in spans.items()})
        return sorted((own.thread.id, str(own.file.path), at) for own in found for at in own.offset.tolist())

    def prefetch(self, spans: Mapping[Thread, Span]) -> None:
        """Have the system fetch these samples from storage while the caller computes."""
        if hasattr(os, "posix_fadvise"):
            for index, begin, end in self._byte_ranges(spans.items()):
                with index.path.open("rb") as file:
                    size = end - begin + index.framing.frame_bytes
                    os.posix_fadvise(file.fileno(), begin, size, os.POSIX_FADV_WILLNEED)

    def read(self, spans: Mapping[Thread, Span]) -> dict[Thread, Packed]:
        """Samples placed by their frames' headers. What is missing, invalid or disputed is marked as bad."""
        buffers = {key: _Buffer(*key) for key in {(thread.whole, span) for thread, span in spans.items()}}
        for found in self._frames(buffers):
            buffers[found.thread, found.span].fill(found)
        return {thread: buffers[thread.whole, span].packed(thread.first_place) for thread, span in spans.items()}

    def _frames(self, spans: Collection[tuple[Thread, Span]]) -> Iterator["_Found"]:
        """The valid frames that overlap the spans."""
        for index, begin, end in self._byte_ranges(spans):
            data = map_file(index.path)
            offset, headers, stamps, _ = frames_in(data, index.framing, begin, end)
            for thread, span in spans:
                size = thread.framing.frame_samples
                frame = (stamps.second - span.origin_s) * thread.frames_per_s + stamps.number
                wanted = stamps.valid & (stamps.thread == thread.id) & (stamps.number < thread.frames_per_s)
                wanted &= (frame >= span.first // size) & (frame <= (span.first + span.samples - 1) // size)
                if self.on_source:
                    middle_s = (frame + 0.5) / thread.frames_per_s + (span.origin_s - self.on_source.origin_s)
                    wanted &= (middle_s > self.on_source.begin_s) & (middle_s < self.on_source.end_s)
                slot = frame[wanted] - span.first // size
                yield _Found(thread, span, index, data, offset[wanted], headers[wanted], slot)

    def _byte_ranges(self, spans: Collection[tuple[Thread, Span]]) -> Iterator[tuple[FileIndex, int, int]]:
        for index in self.files:
            extents = index.extents
            wanted = np.zeros(extents.size, bool)
            for rate, size, (origin_s, first, samples) in {
                (thread.frames_per_s, thread.framing.frame_samples, span)
                for thread, span in spans
                if thread.id in index.valid_frames
            }:
                frame = (extents["second"] - origin_s) * rate
                wanted |= (frame + extents["last"] >= first // size) & (
                    frame + extents["first"] <= (first + samples - 1) // size
                )
            merged: list[list[int]] = []
            for begin, end in sorted(extents[["begin", "end"]][wanted].tolist()):
                if merged and begin <= merged[-1][1] + 16 * index.framing.frame_bytes:
                    merged[-1][1] = max(merged[-1][1], end)
                else:
                    merged.append([begin, end])
            yield from ((index, begin, end) for begin, end in merged)


class _Found(NamedTuple):
    """Frames of one file that belong to one span."""

    thread: Thread
    span: Span
    file: FileIndex
    data: Bytes  # all of it
    offset: Integers  # [frame]
    headers: NDArray[np.uint32]  # [frame, word]
    slot: Integers  # [frame]: its place in the span


class _Buffer:
    """One thread's samples while they are gathered."""

    def __init__(self, thread: Thread, span: Span) -> None:
        self.framing = thread.framing
        self.lead = span.first % self.framing.frame_samples
        self.data = np.empty(-(-span.samples * self.framing.encoding.sample_bits // 8) + PADDING_BYTES, np.uint8)
        self.state = np.zeros(-(-(self.lead + span.samples) // self.framing.frame_samples), np.uint8)
        self._masked: list[tuple[Integers, Mask]] = []  # slots, and their invalid channels as [slot, channel]

    def fill(self, found: _Found) -> None:
        bits = self.framing.encoding.sample_bits
        size = self.framing.frame_samples * bits // 8
        data, source = found.file.framing.payloads(found.data, found.offset)
        source, slot = source[source >= 0], found.slot[source >= 0]
        place_payloads(data, source, slot, size, self.lead * bits // 8, self.data[:-PADDING_BYTES], self.state)
        if (masked := found.file.framing.masked_channels(found.headers)) is not None:
            self._masked.append((found.slot, masked))

    def packed(self, place: int) -> Packed:
        """With the validity of the channel at that place."""
        framing, is_good = self.framing, self.state == GOOD
        for slot, masked in self._masked:
            is_good[slot[masked[:, place]]] = False
        valid = is_good[:, None] & (np.arange(framing.cells) >= framing.blank_cells)
        return Packed(self.data, framing.encoding, valid.ravel(), framing.frame_samples // framing.cells, self.lead)
