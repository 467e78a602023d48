"""Some pieces and mixers of several streams, as the kernels take them: in one upload, and placed by one launch."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..cpu import gather
from ..interface import Stream
from .kernels import BLOCK, WARP, Library
from .slot import Region, Slot

Variant = TypeVar("Variant")
_WORD_SAMPLES = 32  # fill whole 32-bit words, in any format


def blocks(work: int, each: int = BLOCK) -> int:
    return -(-work // each)


class Part(NamedTuple):
    pieces: slice
    mixers: slice


class _Row(NamedTuple):
    """`Stream` of common.cuh."""

    first_byte: int
    first_sample: int
    end_sample: int
    lead: int
    frame_samples: int
    first_frame: int
    length: int
    sample_bits: int
    sign_flip: int
    first_bin: int = 0
    bins: int = 0

    @property
    def end_byte(self) -> int:
        return self.first_byte + blocks((self.end_sample - self.first_sample) * self.sample_bits, 32) * 4


class Batch:
    """Streams with fewer mixers than the others are filled up with mixers that stand still."""

    def __init__(self, slot: Slot, streams: Sequence[Stream], counts: Sequence[NDArray[np.int64]], part: Part) -> None:
        self._slot, self.streams = slot, streams
        self.pieces, self.mixers = (own.stop - own.start for own in part)
        self.room = max(1, *(int(count[part.pieces].max()) for count in counts))
        self.segments = self.pieces * self.room
        self.rows = _rows(streams, part.pieces, self.room)

        shape = len(streams), self.mixers
        polynomials, channel_bit, sign = np.zeros((*shape, self.pieces, 3)), np.zeros(shape), np.ones(shape)
        for number, stream in enumerate(streams):
            own = number, slice(len(stream.channel[part.mixers]))
            polynomials[own] = stream.phase_cycles[part.mixers, part.pieces]
            channel_bit[own] = stream.channel[part.mixers] * stream.packed.encoding.channel_bits
            sign[own] = 1 - 2 * stream.conjugate[part.mixers]
        bad_frames = np.concatenate([np.cumsum(np.append(0, stream.packed.address == 0)) for stream in streams])
        self._to_place = (
            slot.send([stream.start[part.pieces] for stream in streams], np.float64),
            slot.send(polynomials, np.float64),
            slot.send([count[part.pieces] for count in counts], np.int32),
            slot.send(bad_frames, np.int32),
        )
        self.first_bit, self.early = (slot.scratch(len(streams) * self.segments, own) for own in (np.int64, np.float32))
        self._mixing = [slot.scratch(len(streams) * self.mixers * self.segments, np.uint64) for _ in range(2)]
        self.to_read = (  # what each kernel that reads samples takes, after the streams
            slot.send_by(self._gather, self.rows[-1].end_byte // 4, np.uint32),
            slot.send([np.resize(stream.packed.encoding.levels or 0.0, 16) for stream in streams], np.float32),
            *(slot.send(channel_bit, np.int32), slot.send(sign, np.float32)),
            *(self.first_bit, *self._mixing),
        )

    def _gather(self, pinned: NDArray[np.uint32]) -> None:
        """The one copy that samples get on the host: from the files' pages."""
        for stream, row in zip(self.streams, self.rows):
            own = pinned.view(np.uint8)[row.first_byte : row.end_byte]
            gather(stream.packed, row.first_sample * row.sample_bits // 8, own)

    def by_variant(self, variant_of: Callable[[Stream], Variant]) -> dict[Variant, Region]:
        """The numbers of the streams that each variant of a kernel takes."""
        numbers = defaultdict(list)
        for number, stream in enumerate(self.streams):
            numbers[variant_of(stream)].append(number)
        return {variant: self._slot.send(own, np.int32) for variant, own in numbers.items()}

    def start(self, library: Library, pairs: NDArray[np.int64]) -> tuple[Region, Region]:
        """Uploads, and places the segments. Gives the rows, and how many segments are good as [piece, pair]."""
        slot = self._slot
        rows, pair_streams = slot.send(self.rows, np.int64), slot.send(pairs, np.int32)
        good = slot.result((self.pieces, len(pairs)), np.int32)
        slot.upload()
        library.get("segments.cu", "place_segments")(
            (blocks(self.segments), len(self.streams)),
            *(rows, *self._to_place, self.pieces, self.room, self.mixers, self.first_bit, self.early, *self._mixing),
        )
        library.get("segments.cu", "count_segments")(
            (blocks(good.size * WARP),), self.first_bit, pair_streams, len(pairs), self.pieces, self.room, good
        )
        return rows, good


def _rows(streams: Sequence[Stream], pieces: slice, room: int) -> list[_Row]:
    """Only the packed bytes that these pieces touch go up."""
    rows: list[_Row] = []
    first_frame, edges = 0, np.array([0, room])
    for stream in streams:
        packed, encoding, start = stream.packed, stream.packed.encoding, stream.start[pieces]
        starts, held = (
            start[:, :1] + edges * (start[:, 1:2] + edges * start[:, 2:]) + packed.lead,
            packed.lead + packed.samples,
        )
        first = int(min(max(starts.min() - 1, 0), held - 1)) // _WORD_SAMPLES * _WORD_SAMPLES
        end = int(min(max(starts.max() + stream.segment_samples + 1, first + 1), held))
        frames = packed.lead, packed.frame_samples, first_frame
        samples = stream.segment_samples, encoding.sample_bits, encoding.sign_flip
        rows.append(_Row(rows[-1].end_byte if rows else 0, first, end, *frames, *samples))
        first_frame += packed.address.size + 1
    return rows
