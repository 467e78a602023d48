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
        self._slot = slot
        self.streams = streams
        self.pieces, self.mixers = (span.stop - span.start for span in part)
        self.room = max(1, *(int(count[part.pieces].max()) for count in counts))
        self.segments = self.pieces * self.room
        starts = np.array([stream.start[part.pieces] for stream in streams])
        self.rows, frames = _rows(streams, starts, self.room)

        shape = len(streams), self.mixers
        polynomials = np.zeros((*shape, self.pieces, 3))
        channel_bit = np.zeros(shape)
        sign = np.ones(shape)
        for number, stream in enumerate(streams):
            place = number, slice(len(stream.channel[part.mixers]))
            polynomials[place] = stream.phase_cycles[part.mixers, part.pieces]
            channel_bit[place] = stream.channel[part.mixers] * stream.packed.encoding.channel_bits
            sign[place] = 1 - 2 * stream.conjugate[part.mixers]
        addresses = np.concatenate([[1], *(stream.packed.address[part] for stream, part in zip(streams, frames))])
        bad_frames = np.cumsum(addresses == 0, dtype=np.int32)
        self._to_place = (
            slot.send(starts, np.float64),
            slot.send(polynomials, np.float64),
            slot.send([count[part.pieces] for count in counts], np.int32),
            slot.send(bad_frames, np.int32),
        )
        self.first_bit, self.early = (
            slot.scratch(len(streams) * self.segments, dtype) for dtype in (np.int64, np.float32)
        )
        self._mixing = [slot.scratch(len(streams) * self.mixers * self.segments, np.uint64) for _ in range(2)]
        self.to_read = (  # what each kernel that reads samples takes, after the streams
            slot.send_by(self._gather, self.rows[-1].end_byte // 4, np.uint32),
            slot.send([((stream.packed.encoding.levels or (0.0,)) * 16)[:16] for stream in streams], np.float32),
            *(slot.send(channel_bit, np.int32), slot.send(sign, np.float32)),
            *(self.first_bit, *self._mixing),
        )

    def _gather(self, pinned: NDArray[np.uint32]) -> None:
        """The one copy that samples get on the host: from the files' pages."""
        stretches = [(row.first_sample * row.sample_bits // 8, row.first_byte, row.end_byte) for row in self.rows]
        gather([stream.packed for stream in self.streams], np.array(stretches), pinned.view(np.uint8))

    def by_variant(self, variant_of: Callable[[Stream], Variant]) -> dict[Variant, Region]:
        """The numbers of the streams that each variant of a kernel takes."""
        numbers = defaultdict(list)
        for number, stream in enumerate(self.streams):
            numbers[variant_of(stream)].append(number)
        return {variant: self._slot.send(number, np.int32) for variant, number in numbers.items()}

    def start(self, library: Library, pairs: NDArray[np.int64]) -> tuple[Region, Region]:
        """Uploads, and places the segments. Gives the rows, and how many segments are good as [piece, pair]."""
        slot = self._slot
        rows = slot.send(self.rows, np.int64)
        pair_streams = slot.send(pairs, np.int32)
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


def _rows(streams: Sequence[Stream], starts: NDArray[np.float64], room: int) -> tuple[list[_Row], list[slice]]:
    """Also return the frames of each stream that the pieces touch. Only those go up."""
    edges = np.array([0, room])
    reached = starts[..., :1] + edges * (starts[..., 1:2] + edges * starts[..., 2:])
    rows: list[_Row] = []
    frames = []
    earlier_frames = 0
    for stream, lowest, highest in zip(streams, reached.min(axis=(1, 2)).tolist(), reached.max(axis=(1, 2)).tolist()):
        packed = stream.packed
        held = packed.lead + packed.samples
        first = int(min(max(lowest + packed.lead - 1, 0), held - 1)) // _WORD_SAMPLES * _WORD_SAMPLES
        end = int(min(max(highest + packed.lead + stream.segment_samples + 1, first + 1), held))
        touched = slice(first // packed.frame_samples, (end - 1) // packed.frame_samples + 1)
        framing = packed.lead, packed.frame_samples, earlier_frames - touched.start
        samples = stream.segment_samples, packed.encoding.sample_bits, packed.encoding.sign_flip
        rows.append(_Row(rows[-1].end_byte if rows else 0, first, end, *framing, *samples))
        frames.append(touched)
        earlier_frames += touched.stop - touched.start
    return rows, frames
