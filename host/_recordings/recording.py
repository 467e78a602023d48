"""One station's files as a whole: which thread holds which channel, and samples by their time."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import PADDING_BYTES, Packed
from ...pipeline._common import Integers
from .._job import Channel
from .framing import Bytes, Framing
from .index import FileIndex, frames_in, map_file
from .rdef import Oscillator
from .walk import GOOD, place_payloads


@dataclass(frozen=True)
class Thread:
    id: int
    framing: Framing
    sample_rate_hz: int

    @property
    def frames_per_s(self) -> int:
        return self.sample_rate_hz // self.framing.frame_samples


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
        below = 0.5 if self.is_complex else 1.0 if self.channel.sideband == "L" else 0.0
        return self.channel.sky_hz + self.steering_hz - below * self.width_hz

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.width_hz


class Span(NamedTuple):
    """Samples of a thread, counted from a whole second. To be read, `first` must be a multiple of 8."""

    origin_s: int
    first: int
    samples: int


@dataclass(frozen=True)
class Recording:
    files: list[FileIndex]
    inputs: list[Input]  # in the job's order; empty if the station has recorded nothing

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
        return sorted(
            (thread.id, str(index.path), at)
            for index, _, thread, offset, _ in self._frames(spans)
            for at in offset.tolist()
        )

    def prefetch(self, spans: Mapping[Thread, Span]) -> None:
        """Have the system fetch these samples from storage while the caller computes."""
        if hasattr(os, "posix_fadvise"):
            for index, begin, end in self._byte_ranges(spans):
                with index.path.open("rb") as file:
                    size = end - begin + index.framing.frame_bytes
                    os.posix_fadvise(file.fileno(), begin, size, os.POSIX_FADV_WILLNEED)

    def read(self, spans: Mapping[Thread, Span]) -> dict[Thread, Packed]:
        """Samples placed by their frames' headers. What is missing, invalid or disputed is marked as bad."""
        buffers = {thread: _Buffer(thread, span) for thread, span in spans.items()}
        for index, data, thread, offset, slot in self._frames(spans):
            buffers[thread].fill(*index.framing.payloads(data, offset), slot)
        return {thread: buffer.packed() for thread, buffer in buffers.items()}

    def _frames(self, spans: Mapping[Thread, Span]) -> Iterator[tuple[FileIndex, Bytes, Thread, Integers, Integers]]:
        """The valid frames that overlap the spans: where they are in a file, and their places in the span."""
        for index, begin, end in self._byte_ranges(spans):
            data = map_file(index.path)
            offset, _, stamps, _ = frames_in(data, index.framing, begin, end)
            for thread, (origin_s, first, samples) in spans.items():
                frame, size = (
                    (stamps.second - origin_s) * thread.frames_per_s + stamps.number,
                    thread.framing.frame_samples,
                )
                wanted = stamps.valid & (stamps.thread == thread.id) & (stamps.number < thread.frames_per_s)
                wanted &= (frame >= first // size) & (frame <= (first + samples - 1) // size)
                yield index, data, thread, offset[wanted], frame[wanted] - first // size

    def _byte_ranges(self, spans: Mapping[Thread, Span]) -> Iterator[tuple[FileIndex, int, int]]:
        for index in self.files:
            extents = index.extents
            wanted = np.zeros(extents.size, bool)
            for rate, size, (origin_s, first, samples) in {
                (thread.frames_per_s, thread.framing.frame_samples, span)
                for thread, span in spans.items()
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


class _Buffer:
    """One thread's samples while they are gathered."""

    def __init__(self, thread: Thread, span: Span) -> None:
        self.framing = thread.framing
        self.lead = span.first % self.framing.frame_samples
        self.data = np.empty(-(-span.samples * self.framing.encoding.sample_bits // 8) + PADDING_BYTES, np.uint8)
        self.state = np.zeros(-(-(self.lead + span.samples) // self.framing.frame_samples), np.uint8)

    def fill(self, data: NDArray[np.uint8], source: NDArray[np.int64], slot: NDArray[np.int64]) -> None:
        bits = self.framing.encoding.sample_bits
        size = self.framing.frame_samples * bits // 8
        source, slot = source[source >= 0], slot[source >= 0]
        place_payloads(data, source, slot, size, self.lead * bits // 8, self.data[:-PADDING_BYTES], self.state)

    def packed(self) -> Packed:
        framing = self.framing
        valid = (self.state == GOOD)[:, None] & (np.arange(framing.cells) >= framing.blank_cells)
        return Packed(self.data, framing.encoding, valid.ravel(), framing.frame_samples // framing.cells, self.lead)
