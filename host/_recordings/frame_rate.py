"""Frame numbers run up to the frame rate in each second, so they test the job's sample rate."""

from typing import NamedTuple

import numpy as np

from ...pipeline._common import Integers
from .._base import InputError
from .index import FileIndex
from .threads import Thread

_CORRUPT_SHARE = 0.1  # of the frames; no more than this have a corrupt number
_STEADY_RATIO = 1.2  # seconds whose last numbers lie within this of each other end at a true rate
_FASTEST = 2**20  # frames a second; a higher number is corrupt
_LOST_SHARE = 0.15  # of each second's end, and frames in all: less may be chance loss
_LEAST_LOST = 4


class _Counts(NamedTuple):
    frames: int
    beyond_rate: int  # frames in stretches that begin above the job's rate
    highest: Integers  # [second]: the highest number seen
    last: Integers  # the same, for the seconds that the file runs on beyond


def ends_of_seconds(files: list[FileIndex]) -> dict[tuple[int, int], int]:
    """Return the highest frame number by thread and second. A second may be dealt to several files."""
    ends: dict[tuple[int, int], int] = {}
    for index in files:
        for second, number in zip(*(column.tolist() for column in _highest(index))):
            for thread in index.valid_frames:
                ends[thread, second] = max(ends.get((thread, second), 0), number)
    return ends


def check_rate(index: FileIndex, thread: Thread, ends: dict[tuple[int, int], int]) -> None:
    rate = thread.frames_per_s
    counts = _count(index, rate)
    seconds = _highest(index)[0]
    in_all_files = np.array([ends[thread.id, second] for second in seconds[:-1][np.diff(seconds) == 1].tolist()])
    if _count_too_far(counts, rate) or _stop_short(counts._replace(last=in_all_files), rate):
        seen = int((counts.last if counts.last.size else counts.highest).max()) + 1
        is_doubled = thread.framing.encoding.is_complex and 2 * seen == rate
        raise InputError(
            f"{index.path}: the frames count to {seen} in a second, which is {seen * thread.framing.frame_samples} "
            f"samples, but the job says sample_rate_hz = {thread.sample_rate_hz}"
            + ("; they are complex, which a schedule says with VDIFC or VDIFD" if is_doubled else "")
        )


def _highest(index: FileIndex) -> tuple[Integers, Integers]:
    """Return a file's seconds, and the highest number in each."""
    seconds, second_of_extent = np.unique(index.extents["second"], return_inverse=True)
    highest = np.zeros(seconds.size, np.int64)
    np.maximum.at(highest, second_of_extent, index.extents["last"])
    return seconds, highest


def _count(index: FileIndex, rate: int) -> _Counts:
    extents = index.extents
    seconds, highest = _highest(index)
    return _Counts(
        frames=extents["frames"].sum(),
        beyond_rate=extents["frames"][extents["first"] >= rate].sum(),
        highest=highest,
        last=highest[:-1][np.diff(seconds) == 1],
    )


def _count_too_far(counts: _Counts, rate: int) -> bool:
    if counts.beyond_rate > _CORRUPT_SHARE * counts.frames:
        return True
    if counts.last.size:  # one high number may be corrupt; the same one in every second is not
        is_steady = counts.last.max() < min(_STEADY_RATIO * counts.last.min() + 1, _FASTEST)
        return bool(is_steady and counts.last.min() >= rate)
    # Within one second, a true number is not far above the number of frames.
    return bool(counts.highest.min() >= rate and counts.highest.max() < 2 * counts.frames)


def _stop_short(counts: _Counts, rate: int) -> bool:
    if not counts.last.size:
        return False
    missing = rate - 1 - counts.last.max()
    return bool(missing >= _LOST_SHARE * rate and missing * counts.last.size >= _LEAST_LOST)
