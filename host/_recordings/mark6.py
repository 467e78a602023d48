"""Mark 6 scatter-gather sets: numbered blocks of whole frames, dealt to files of one name on many disks.

The layout is that of DiFX's library mark6sg. A file has a header of five 32-bit words. Each block then has its number
and, from version 2 on, its size.
"""

import glob
import re
import struct
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Integers
from .._base import InputError, permit
from .storage import Part, Storage, fetch, file_size, opened, read_bytes, read_from

_SYNC = 0xFEED6666
_FILE_HEADER = struct.Struct("<5I")  # the sync word, the version, the largest block, the format and the frame's size
_BLOCK_HEADER_BYTES = {1: 4, 2: 8}  # by version
_LEAST_BLOCK_BYTES = 64
_DISK_FOLDERS = 3  # above a file, among which the disk's number is; as in /mnt/disks/1/0/data


class _Blocks(NamedTuple):
    """In the recording's order. A block lies where its number puts it, so those of a lost disk leave holes."""

    begin: Integers
    end: Integers
    file: Integers
    shift: Integers


@dataclass(frozen=True)
class ScatterGatherSet(Storage):
    files: tuple[Path, ...]

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.files

    def absolute(self) -> "ScatterGatherSet":
        return ScatterGatherSet(self.path.absolute(), tuple(path.absolute() for path in self.files))

    def _blocks(self) -> _Blocks:
        return _gather(self.files, tuple(map(file_size, self.files)))

    def size(self) -> int:
        return int(self._blocks().end.max(initial=0))

    def parts(self, stretches: Iterable[tuple[int, int]]) -> list[Part]:
        blocks = self._blocks()
        parts = []
        for begin, end in stretches:
            chosen = slice(np.searchsorted(blocks.end, begin, "right"), np.searchsorted(blocks.begin, end))
            for first, limit, file, shift in zip(*(column[chosen].tolist() for column in blocks)):
                parts.append(Part(self.files[file], max(begin, first), min(end, limit), limit, shift))
        return [part for part in parts if part.begin < part.end]

    def next_data(self, place: int) -> int:
        blocks = self._blocks()
        later = blocks.begin[blocks.end > place]
        return max(int(later[0]), place) if later.size else place


def storages(paths: Sequence[Path]) -> list[Storage]:
    """Return the recordings that some files make up, in their order. Scatter files of one name are one."""
    by_name = defaultdict(list)
    for path in filter(_is_scattered, paths):
        by_name[path.name].append(path)
    sets = {path: ScatterGatherSet(files[0], tuple(files)) for files in by_name.values() for path in files}
    return list(dict.fromkeys(sets.get(path, Storage(path)) for path in paths))


def with_other_disks(path: Path) -> Storage:
    """Return a file's recording. The rest of a set lies in the folders whose names differ only in their numbers."""
    if not _is_scattered(path):
        return Storage(path)
    *above, name = map(glob.escape, path.absolute().parts)
    numbered = [re.sub(r"\d+", "[0-9]*", folder) for folder in above[-_DISK_FOLDERS:]]
    others = [Path(found) for found in sorted(glob.glob(str(Path(*above[:-_DISK_FOLDERS], *numbered, name))))]
    for other in others:
        permit(other)
    return storages([path, *(other for other in others if other.is_file() and not other.samefile(path))])[0]


def _is_scattered(path: Path) -> bool:
    return file_size(path) >= _FILE_HEADER.size and read_bytes(path, 0, 4).view("<u4")[0] == _SYNC


@lru_cache(maxsize=1024)
def _gather(paths: tuple[Path, ...], sizes: tuple[int, ...]) -> _Blocks:
    """Once in each process, until a file's size changes."""
    rows = [(file, *block) for file, place in enumerate(zip(paths, sizes)) for block in _blocks_in(*place)]
    file, number, first_byte, size = np.array(rows, np.int64).reshape(-1, 4).T
    # A number comes again if there are two recordings of one name. They are put one after the other.
    order = np.argsort(number, kind="stable")
    repeat = np.empty_like(number)
    repeat[order] = np.arange(number.size) - np.searchsorted(number[order], number[order])
    begin = (number + repeat * (number.max(initial=0) + 1)) * size.max(initial=0)
    order = np.argsort(begin)
    return _Blocks(begin[order], (begin + size)[order], file[order], (first_byte - begin)[order])


def _blocks_in(path: Path, file_bytes: int) -> list[tuple[int, int, int]]:
    """Return the number of each block, and the first byte and the size of its frames."""
    if file_bytes < _FILE_HEADER.size:
        return []
    _, version, largest, *_ = _FILE_HEADER.unpack(read_bytes(path, 0, _FILE_HEADER.size).tobytes())
    if version not in _BLOCK_HEADER_BYTES or not _LEAST_BLOCK_BYTES <= largest < 2**30:
        raise InputError(f"{path}: Mark 6 files of version {version} with blocks of {largest} bytes are not supported")
    header_bytes = _BLOCK_HEADER_BYTES[version]
    at = _FILE_HEADER.size
    fetch([Part(path, place, place + header_bytes, file_bytes) for place in range(at, file_bytes, max(largest, 2**20))])
    blocks = []
    size = largest
    with opened(path) as file:
        while at + header_bytes < file_bytes:
            number, *stated = read_from(file, at, header_bytes).view("<i4").tolist()
            # After a damaged header, the next block is looked for as far on as the last one was.
            is_sound = number >= 0 and all(header_bytes < one <= largest + header_bytes for one in stated)
            if is_sound:
                size = stated[0] if stated else largest
                blocks.append((number, at + header_bytes, min(size, file_bytes - at) - header_bytes))
            at += size
    return blocks
