"""VDIF data streams that lie in files of their own and use the same thread ids."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from .index import FileIndex
from .vdif import THREAD_IDS, Vdif


def _suffix(index: FileIndex) -> str:
    """jive5ab ends the name of each stream's recording in _ds and the stream's name."""
    match = re.search(r"_ds([^._]+)", index.path.name)
    return match[1] if match else ""


def _station_field(index: FileIndex) -> str:
    assert isinstance(index.framing, Vdif)
    return str(index.framing.station)


def _folder(index: FileIndex) -> str:
    return str(index.path.parent)


def _name_without_scan(index: FileIndex) -> str:
    """Names such as scan7_a.vdif and scan7_b.vdif."""
    return re.sub(r"\d+", "", index.path.name)


_LABELS: tuple[Callable[[FileIndex], str], ...] = _suffix, _station_field, _folder, _name_without_scan


def as_streams(files: list[FileIndex]) -> Iterator[list[FileIndex]]:
    """Yield the files with their threads numbered apart, for each way of telling simultaneous streams from another.

    Stream `n`, in the order of the labels, has the ids from `n * THREAD_IDS` on.
    """
    if not all(isinstance(index.framing, Vdif) for index in files):
        return
    for label_of in _LABELS:
        labels = [label_of(index) for index in files]
        ordered = sorted(set(labels), key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(20), label))
        if 1 < len(ordered) <= 64 and _are_simultaneous(files, labels):
            yield [_renumbered(index, ordered.index(label) * THREAD_IDS) for index, label in zip(files, labels)]


def _are_simultaneous(files: list[FileIndex], labels: list[str]) -> bool:
    seconds = defaultdict(set)
    for index, label in zip(files, labels):
        seconds[label].update(np.unique(index.extents["second"]).tolist())
    return all(2 * len(a & b) > min(len(a), len(b)) for a, b in combinations(seconds.values(), 2))


def have_shared_threads(files: list[FileIndex]) -> bool:
    """Return whether most of the stretches in the index have another file's, of the same thread, beside them."""
    starts = Counter(
        (min(index.valid_frames), *start)
        for index in files
        for start in set(index.extents[["second", "first"]].tolist())
    )
    return 2 * sum(count for count in starts.values() if count > 1) > starts.total()


def _renumbered(index: FileIndex, first_thread: int) -> FileIndex:
    assert isinstance(index.framing, Vdif)
    return replace(
        index,
        framing=replace(index.framing, first_thread=first_thread),
        valid_frames=Counter({first_thread + thread: count for thread, count in index.valid_frames.items()}),
        invalid_frames=Counter({first_thread + thread: count for thread, count in index.invalid_frames.items()}),
        last_frame={first_thread + thread: frame for thread, frame in index.last_frame.items()},
    )
