"""The bytes of a recording, which is one file or a Mark 6 scatter-gather set. All reading goes through here.

A file is open only while some stretches of it are read or mapped, and only those stretches take up memory. So neither
descriptors nor address space grow with the number of files or with their size.
"""

import errno
import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import NamedTuple

from .._base import InputError
from .buffers import reused_bytes
from .framing import Bytes
from .maps import map_bytes

_FETCH_BYTES = 2**22  # Linux heeds only so much of one request, or less
_LEAST_MAPPED_BYTES = 2**18  # fewer are quicker to copy
_open_files = threading.BoundedSemaphore(16)


class Part(NamedTuple):
    """Bytes of a recording that lie together in one file. All but `shift` count from the recording's start."""

    path: Path
    begin: int
    end: int
    limit: int  # up to which the bytes after them follow on in that file
    shift: int = 0  # from a place in the recording to its place in the file

    def extended(self, more_bytes: int) -> "Part":
        return self._replace(end=min(self.end + more_bytes, self.limit))


@dataclass(frozen=True)
class Storage:
    """One plain file."""

    path: Path

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.path,)

    def absolute(self) -> "Storage":
        return self if self.path.is_absolute() else Storage(self.path.absolute())

    def size(self) -> int:
        return file_size(self.path)

    def parts(self, stretches: Iterable[tuple[int, int]]) -> list[Part]:
        """Return what there is of these stretches, each of which is given by its begin and its end."""
        size = self.size()
        inside = ((max(begin, 0), min(end, size)) for begin, end in stretches)
        return [Part(self.path, begin, end, size) for begin, end in inside if begin < end]

    def next_data(self, place: int) -> int:
        """Return the first place from this one on that is in no hole of a sparse file; or else the size."""
        with opened(self.path) as file:
            try:
                return os.lseek(file.fileno(), place, os.SEEK_DATA)
            except (OSError, AttributeError) as error:
                return max(self.size(), place) if getattr(error, "errno", None) == errno.ENXIO else place


def file_size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


@contextmanager
def opened(path: Path) -> Iterator[FileIO]:
    try:
        with _open_files, path.open("rb", buffering=0) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_from(file: FileIO, begin: int, size: int) -> Bytes:
    data = reused_bytes(size)
    done = 0
    try:
        file.seek(begin)
        while done < size:
            if not (count := file.readinto(data[done:].data)):
                raise InputError(f"{file.name}, byte {begin + done}: the recording was cut short while it was read")
            done += count
    except OSError as error:
        raise InputError(f"{file.name}, byte {begin + done}: {error.strerror or error}") from None
    return data


def read_bytes(path: Path, begin: int, size: int) -> Bytes:
    with opened(path) as file:
        return read_from(file, begin, size)


def load(parts: Sequence[Part], *, may_map: bool, sparse: bool = False) -> list[Bytes]:
    """Return the bytes of each part. With `may_map` they have to be used within `checked_maps`.

    If the parts are `sparse`, little of them will be touched, and so nothing is fetched ahead.
    """
    found: dict[Part, Bytes] = {}
    if not sparse:
        fetch(parts)
    for path in {part.path for part in parts}:
        with opened(path) as file:
            for part in (part for part in parts if part.path == path):
                begin = part.begin + part.shift
                size = part.end - part.begin
                is_mapped = may_map and size >= _LEAST_MAPPED_BYTES
                data = map_bytes(path, file.fileno(), begin, begin + size, sparse=sparse) if is_mapped else None
                found[part] = read_from(file, begin, size) if data is None else data
    return [found[part] for part in parts]


def fetch(parts: Sequence[Part]) -> None:
    """Have the system begin to read just these bytes from storage."""
    for path in {part.path for part in parts}:
        with opened(path) as file:
            _fetch(file, [part for part in parts if part.path == path])


def _fetch(file: FileIO, parts: Sequence[Part]) -> None:
    if not hasattr(os, "posix_fadvise"):
        return
    for part in parts:
        begin = part.begin + part.shift
        end = part.end + part.shift
        # A request costs time for each page, even if there is nothing to read.
        places = (begin + (end - begin) * quarter // 4 for quarter in (1, 2, 3))
        if end - begin < _LEAST_MAPPED_BYTES or not all(_is_in_memory(file, place) for place in places):
            for first in range(begin, end, _FETCH_BYTES):
                try:
                    os.posix_fadvise(file.fileno(), first, min(end - first, _FETCH_BYTES), os.POSIX_FADV_WILLNEED)
                except OSError:  # it is only advice
                    return


def _is_in_memory(file: FileIO, place: int) -> bool:
    try:
        return bool(os.preadv(file.fileno(), [bytearray(1)], place, os.RWF_NOWAIT))
    except (OSError, AttributeError):  # it is not; or this system cannot tell
        return False
