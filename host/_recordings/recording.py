"""One station's files as a whole: which thread holds which channel, and samples by their time."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels.interface import PADDING_BYTES, Packed
from .._errors import InputError
from .._schema import Channel, Station
from .framing import Framing
from .index import FileIndex, frames_in, map_file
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

    @property
    def is_complex(self) -> bool:
        return self.thread.framing.encoding.is_complex

    @property
    def width_hz(self) -> float:
        return self.thread.sample_rate_hz / (1 if self.is_complex else 2)

    @property
    def low_hz(self) -> float:
        below = 0.5 if self.is_complex else 1.0 if self.channel.sideband == "L" else 0.0
        return self.channel.sky_hz - below * self.width_hz

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.width_hz


class Span(NamedTuple):
    """Samples of a thread, counted from a whole second. `first` is a multiple of 8, so it begins a byte."""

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
                files.append(FileIndex(index.path, index.framing, extents, index.valid_frames))
        return replace(self, files=files)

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
        for index, begin, end in self._byte_ranges(spans):
            data = map_file(index.path)
            offset, _, stamps, _ = frames_in(data, index.framing, begin, end)
            for thread, buffer in buffers.items():
                slot = (
                    (stamps.second - buffer.origin_s) * thread.frames_per_s
                    + stamps.number
                    - buffer.first_frame
                )
                wanted = stamps.valid & (stamps.thread == thread.id) & (stamps.number < thread.frames_per_s)
                wanted &= (slot >= 0) & (slot < buffer.state.size)
                buffer.fill(*index.framing.payloads(data, offset[wanted]), slot[wanted])
        return {thread: buffer.packed() for thread, buffer in buffers.items()}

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
        self.framing, self.origin_s = thread.framing, span.origin_s
        self.first_frame, self.lead = divmod(span.first, self.framing.frame_samples)
        self.data = np.empty(
            -(-span.samples * self.framing.encoding.sample_bits // 8) + PADDING_BYTES, np.uint8
        )
        self.state = np.zeros(-(-(self.lead + span.samples) // self.framing.frame_samples), np.uint8)

    def fill(self, data: NDArray[np.uint8], source: NDArray[np.int64], slot: NDArray[np.int64]) -> None:
        bits = self.framing.encoding.sample_bits
        size = self.framing.frame_samples * bits // 8
        place_payloads(
            data, source, slot, size, self.lead * bits // 8, self.data[:-PADDING_BYTES], self.state
        )

    def packed(self) -> Packed:
        return Packed(
            self.data, self.framing.encoding, self.state == GOOD, self.framing.frame_samples, self.lead
        )


def assemble(station: Station, channels: list[Channel], files: list[FileIndex]) -> Recording:
    """Match the job's channels to the files' threads, and refuse a recording that disagrees with the job."""
    files = [index for index in files if index.valid_frames]
    if not files:
        return Recording([], [])
    layouts = _choose_threads(station, len(channels), files)
    inputs: list[Input] = []
    for thread_id, index in layouts.items():
        listed = channels[len(inputs) :][: index.framing.encoding.channels]
        if len({channel.sample_rate_hz for channel in listed}) > 1:
            raise InputError(
                f"{index.path}: the channels of thread {thread_id} share frames, "
                f"but station {station.id} gives them different sample rates"
            )
        thread = Thread(thread_id, index.framing, listed[0].sample_rate_hz)
        inputs += [Input(channel, thread, place) for place, channel in enumerate(listed)]
    threads = {entry.thread.id: entry.thread for entry in inputs}
    for index in files:
        own = [threads[t] for t in index.valid_frames if t in threads]
        for thread in own:
            _check_layout(index, thread, layouts[thread.id])
        if own:
            _check_rate(index, max(own, key=lambda thread: thread.frames_per_s))
    return Recording(files, inputs)


def _choose_threads(station: Station, channels: int, files: list[FileIndex]) -> dict[int, FileIndex]:
    """The threads in rising order, each with a file that shows its layout."""
    valid = sum((index.valid_frames for index in files), Counter[int]())
    invalid = sum((index.invalid_frames for index in files), Counter[int]())
    # A corrupt header invents a rare thread, and a dead thread has only invalid frames.
    common = {thread for thread, frames in valid.items() if frames >= max(valid.values()) / 20}
    dead = {thread for thread, frames in invalid.items() if frames >= max(valid.values()) / 2}
    candidates = [set(station.threads)] if station.threads else [common, set(valid), common | dead]
    tried = [
        {thread: max(files, key=lambda index: index.valid_frames[thread]) for thread in sorted(threads)}
        for threads in candidates
    ]
    held = [sum(index.framing.encoding.channels for index in layouts.values()) for layouts in tried]
    if channels in held:
        return tried[held.index(channels)]
    raise InputError(
        f"{files[0].path}: station {station.id} recorded {held[0]} channels (threads {list(tried[0])[:32]}; "
        f"{files[0].framing.describe()}), but the job lists {channels}"
        + ("; if a thread is lost, list them all in the station's `threads`" if held[0] < channels else "")
    )


def _check_layout(index: FileIndex, thread: Thread, first: FileIndex) -> None:
    framing = index.framing
    if (framing.encoding, framing.frame_samples) != (thread.framing.encoding, thread.framing.frame_samples):
        raise InputError(
            f"{index.path}: thread {thread.id} is {framing.describe()} here, "
            f"but {first.framing.describe()} in {first.path}"
        )
    if thread.sample_rate_hz % framing.frame_samples:
        rate_bytes = thread.sample_rate_hz * framing.encoding.sample_bits / 8
        raise InputError(
            f"{index.path}: payloads of {framing.payload_bytes} bytes do not divide the {rate_bytes:.10g} bytes "
            f"a second that sample_rate_hz = {thread.sample_rate_hz} gives thread {thread.id}"
        )


def _check_rate(index: FileIndex, thread: Thread) -> None:
    """Frame numbers run up to the frame rate in each second, so they test the job's sample rate."""
    extents, rate = index.extents, thread.frames_per_s
    seconds, which = np.unique(extents["second"], return_inverse=True)
    highest = np.zeros(seconds.size, np.int64)
    np.maximum.at(highest, which, extents["last"])
    ended = highest[:-1][np.diff(seconds) == 1]
    too_many = extents["frames"][extents["first"] >= rate].sum() > extents["frames"].sum() / 10
    # One high number may be corrupt; the same one in every second is not.
    too_many |= ended.size > 0 and ended.min() >= rate and ended.max() < min(1.2 * ended.min() + 1, 2**20)
    too_many |= bool(
        rate <= highest.max() < 2 * extents["frames"].sum() and (highest >= rate).all() and not ended.size
    )
    too_few = ended.size > 0 and ended.max() + 1 <= 0.85 * rate and (rate - ended.max() - 1) * ended.size >= 4
    if too_many or too_few:
        seen = int((ended if ended.size else highest).max()) + 1
        raise InputError(
            f"{index.path}: the frames count to {seen} in a second, which is {seen * thread.framing.frame_samples} "
            f"samples, but the job says sample_rate_hz = {thread.sample_rate_hz}"
        )
