"""One station's files as a whole: which thread holds which channel, and samples by their time."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Packed
from .index import FileIndex
from .maps import checked_maps
from .oscillator import Oscillator
from .radio_reading import RadioReading
from .reading import FrameReading
from .threads import Input, OnSource, Span, Thread

Reading = FrameReading | RadioReading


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
                steering = Oscillator(index.steering).during(begin_s, end_s)
                # A copy, with a path that other machines can follow: the index itself may be growing.
                copy = FileIndex(index.storage.absolute(), index.framing, extents, index.valid_frames.copy())
                files.append(replace(copy, steering=steering, inferred_s=index.inferred_s, radio=index.radio))
        return replace(self, files=files)

    def opening(self, thread: Thread, samples: int) -> Span | None:
        """The first samples of the first file that has the thread."""
        for index in self.files:
            if thread.id in index.valid_frames and index.extents.size:
                first = int(index.extents["first"][0]) * thread.framing.frame_samples
                return Span(int(index.extents["second"][0]), first, samples)
        return None

    def steering(self, thread: Thread) -> Oscillator | None:
        parts = [index.steering for index in self.files if index.steering.size and thread.id in index.valid_frames]
        if not parts:
            return None
        records = np.unique(np.concatenate(parts), axis=0)
        return Oscillator(records[np.lexsort((records[:, 6], records[:, 0]))])

    def retuned_hz(self, entry: Input, begin_s: float, end_s: float) -> tuple[float, float]:
        """Return the least and the most by which a channel lies above its nominal place between two times."""
        oscillator = self.steering(entry.thread)
        offset_hz = oscillator.during(begin_s, end_s)[:, 3] - entry.steering_hz if oscillator else np.zeros(0)
        return (float(offset_hz.min()), float(offset_hz.max())) if offset_hz.size else (0.0, 0.0)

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
        with checked_reads([self]):
            return self.reading(spans).frames()

    def reading(self, spans: Mapping[Thread, Span], *, may_map: bool = True) -> Reading:
        """Samples that may be mapped have to be used within `checked_reads`."""
        if any(index.radio for index in self.files):
            return RadioReading(self.files, spans, self.on_source)
        return FrameReading(self.files, spans, self.on_source, may_map)

    def read(self, spans: Mapping[Thread, Span]) -> dict[Thread, Packed]:
        """Return a copy of the samples."""
        return self.reading(spans, may_map=False).packed()


def checked_reads(recordings: Sequence[Recording]) -> AbstractContextManager[None]:
    """Raise InputError at the end if any of their files failed meanwhile."""
    return checked_maps(path for recording in recordings for index in recording.files for path in index.storage.paths)
