"""Indexing a file from a few probes, and walking over its headers only where it is damaged.

A recorder writes at a steady rate, so each frame's offset minus that rate times its time is the same: the *origin*.
Between two probes with one origin, the frames' places follow from their times. Where the origin falls, frames were
lost. Where it rises, something lies between that does not belong there, and may be of any time; that is narrowed
down, and walked.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Integers
from .frames import Frames, frames_in, windows
from .index import EXTENT, FileIndex

_WALKED_BYTES = 6 * 2**20  # a file of this size is cheaper to walk
_PROBES = 12  # to begin with
_PROBE_FRAMES = 12
_MOST_PROBE_BYTES = 2**17
_HEAD_FRAMES = 128  # enough to show every thread
_NEAR_BYTES = 2**20  # how closely a place has to be known, and how far apart the origins in one probe may lie
_DENSE = 1 / 256  # where as much as this share is foreign, probing further costs more than walking
_LEAST_DROPPED_S = 3  # so that no second seems to end early
_GOLDEN = (5**0.5 - 1) / 2  # spaces the probes so that they keep in step with no pattern in the file


class _Irregular(Exception):
    """Probes cannot tell where the file's frames lie."""


class _Probe(NamedTuple):
    begin: int
    frames: Frames

    @property
    def end(self) -> int:
        return self.frames.next_byte

    @property
    def good(self) -> tuple[Integers, Integers, Integers]:
        """The offset, second and number of each valid frame."""
        stamps = self.frames.stamps
        return self.frames.offset[stamps.valid], stamps.second[stamps.valid], stamps.number[stamps.valid]

    @property
    def second(self) -> int:
        return _middle(self.good[1])


class _Mark(NamedTuple):
    """What a probe shows. A tick is a frame number that is counted on through the seconds."""

    probe: _Probe
    first_tick: int
    last_tick: int
    low_origin: int
    high_origin: int


def survey(index: FileIndex, wanted_s: Integers) -> None:
    """Fills an empty index. `wanted_s` holds the first and last second of each stretch that may be read."""
    size = index.storage.size()
    try:
        if size < max(_WALKED_BYTES, 4 * _HEAD_FRAMES * index.framing.frame_bytes):
            raise _Irregular
        _Survey(index, size, wanted_s).fill()
    except _Irregular:
        index.extend()


class _Survey:
    def __init__(self, index: FileIndex, size: int, wanted_s: Integers) -> None:
        self._index = index
        self._size = size
        self._wanted_s = wanted_s
        frame_bytes = index.framing.frame_bytes
        head = self._read(0, min(_HEAD_FRAMES * frame_bytes, 2 * _NEAR_BYTES))
        ids, frames = np.unique(head.frames.stamps.thread, return_counts=True)
        self._threads = ids[frames > frames.max(initial=0) / 4]
        self._step = self._threads.size * frame_bytes
        self._probe_bytes = max(min(_PROBE_FRAMES * frame_bytes, _MOST_PROBE_BYTES), 3 * self._step)
        if not head.frames.stamps.valid.any() or self._probe_bytes * 4 * _PROBES > size:
            raise _Irregular
        places = (np.arange(1, _PROBES) + np.arange(1, _PROBES) * _GOLDEN % 1 / 2) / _PROBES * size
        self._probes = [head, *(self._probe(int(place)) for place in (*places, size - self._probe_bytes))]
        if not self._probes[-1].frames.stamps.valid.any():
            raise _Irregular
        self._probes = [probe for probe in self._probes if probe.frames.stamps.valid.any()]
        self._rate = self._frames_per_s()
        self._inferred = [np.empty(0, EXTENT)]

    def fill(self) -> None:
        marks = [self._mark(probe) for probe in self._probes]
        index = FileIndex(self._index.storage, self._index.framing)  # so that a change of mind leaves nothing behind
        index.add([marks[0].probe.frames])
        for before, after in pairwise(marks):
            index.add(self._between(before, after))
            index.add([after.probe.frames])
        index.extents = np.concatenate([index.extents, *self._inferred])
        index.inferred_s = (
            min(mark.first_tick for mark in marks) // self._rate,
            max(mark.last_tick for mark in marks) // self._rate,
        )
        vars(self._index).update(vars(index))

    def _probe(self, place: int) -> _Probe:
        return self._read(place, place + self._probe_bytes)

    def _read(self, begin: int, end: int) -> _Probe:
        return _Probe(begin, frames_in(self._index.storage, self._index.framing, [(begin, end)])._replace(owners=()))

    def _frames_per_s(self) -> int:
        """From the last numbers of a second, which halving finds."""
        if self._index.framing.is_steered:
            return 1
        highest = max(_middle(probe.good[2]) for probe in self._probes)
        for low, high in pairwise(self._probes):
            if low.second >= high.second:
                continue
            second = low.second
            while high.begin - low.end > 2 * self._probe_bytes:
                if not (middle := self._probe((low.end + high.begin) // 2)).frames.stamps.valid.any():
                    raise _Irregular
                low, high = (middle, high) if middle.second <= second else (low, middle)
            offset, seconds, number = self._read(low.begin, high.end).good
            last = number[(seconds == second) & (number <= _middle(low.good[2]) + offset.size)]
            if (seconds == second + 1).any() and last.max(initial=-1) >= highest:
                return int(last.max()) + 1
        raise _Irregular

    def _mark(self, probe: _Probe) -> _Mark:
        """A few frames may have a corrupt time. Threads that are written in turns, or far out of order, will not do."""
        offset, second, number = probe.good
        tick = second * self._rate + number
        origin = offset - tick * self._step
        is_sound = np.abs(origin - _middle(origin)) < _NEAR_BYTES
        present = np.isin(self._threads, probe.frames.stamps.thread).mean()
        known = np.isin(probe.frames.stamps.thread, self._threads).mean()
        if min(is_sound.mean(), present, known) <= 0.5:
            raise _Irregular
        tick = tick[is_sound]
        origin = origin[is_sound]
        return _Mark(probe, int(tick.min()), int(tick.max()), int(origin.min()), int(origin.max()))

    def _between(self, before: _Mark, after: _Mark) -> Iterator[Frames]:
        """The frames that have to be seen. The others are inferred, or left out if their times are not wanted."""
        begin = before.probe.end
        end = after.probe.begin
        gained = after.low_origin - before.high_origin
        lost = before.low_origin - after.high_origin
        first_s = before.first_tick // self._rate
        last_s = after.last_tick // self._rate
        is_wanted = ((self._wanted_s[:, 0] <= last_s) & (self._wanted_s[:, 1] >= first_s)).any()
        if gained <= 0:
            if lost <= _NEAR_BYTES and not self._index.framing.is_steered:
                self._inferred.append(self._extents(before, after))
                return
            if not is_wanted and last_s - first_s >= _LEAST_DROPPED_S:
                return
        probe = self._probe((begin + end) // 2) if end - begin > max(_NEAR_BYTES / 2, 4 * self._probe_bytes) else None
        if probe and probe.frames.stamps.valid.any() and probe.end <= end:
            middle = self._mark(probe)
            is_spread = before.high_origin < middle.low_origin and middle.high_origin < after.low_origin
            if not (is_spread and gained > _DENSE * (end - begin)):
                yield from self._between(before, middle)
                yield probe.frames
                yield from self._between(middle, after)
                return
        yield from windows(self._index.storage, self._index.framing, begin, end)

    def _extents(self, before: _Mark, after: _Mark) -> np.ndarray:
        second = np.arange(before.first_tick // self._rate, after.last_tick // self._rate + 1)
        extents = np.zeros(second.size, EXTENT)
        zero = second * self._rate
        first = np.maximum(zero, before.first_tick)
        last = np.minimum(zero + self._rate - 1, after.last_tick)
        extents["second"] = second
        extents["first"] = first - zero
        extents["last"] = last - zero
        extents["begin"] = first * self._step + min(before.low_origin, after.low_origin)
        extents["end"] = last * self._step + max(before.high_origin, after.high_origin) + 1
        extents["step"] = self._step
        return extents


def _middle(values: Integers) -> int:
    """A median that is one of the values."""
    return int(np.sort(values)[values.size // 2])
