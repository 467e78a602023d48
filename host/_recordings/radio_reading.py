"""Spans of a software radio's samples, as the kernels take them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...gpu_kernels import Packed
from .index import FileIndex
from .radio import Capture, RadioFile
from .radio_channels import first_sample
from .threads import OnSource, Span, Thread

_BLOCKS_PER_S = 250  # a block is good or bad as a whole, so a gap costs up to one on each side
_BLOCK_SAMPLES = 16, 2**14  # the least and the most
_LARGEST = 1e12  # of a sample; the sums of larger ones would overflow, and no radio gives them


class RadioReading:
    """Blocks are counted from the year 2000, so that what is good does not depend on the span."""

    def __init__(self, files: Sequence[FileIndex], spans: Mapping[Thread, Span], on_source: OnSource | None) -> None:
        self._files = files
        self._spans = spans
        self._on_source = on_source

    def prefetch(self) -> "RadioReading":
        """The system reads ahead of plain reads by itself."""
        return self

    def packed(self) -> dict[Thread, Packed]:
        return {thread: self._packed(thread, span) for thread, span in self._spans.items()}

    def frames(self) -> list[tuple[int, str, int]]:
        """Return the thread, the source and the first sample of each run that is there."""
        return sorted(
            (thread.id, repr((str(file.data_path), capture.start_ns, capture.sky_hz, file.mean, blocks)), first)
            for thread, span in self._spans.items()
            for file, capture, first, blocks in self._runs(thread, span)
        )

    def _runs(self, thread: Thread, span: Span) -> Iterator[tuple[RadioFile, Capture, int, range]]:
        """Yield each run of wanted blocks that lies within a capture, with the capture's sample that it begins at."""
        rate_hz = thread.sample_rate_hz
        size = _block_samples(rate_hz)
        origin = span.origin_s * rate_hz
        lowest = -np.inf
        highest = np.inf
        if on := self._on_source:
            lowest, highest = ((time_s + on.origin_s - span.origin_s) * rate_hz for time_s in (on.begin_s, on.end_s))
        for file in (index.radio for index in self._files if index.radio and thread.id in index.valid_frames):
            for capture in file.captures:
                begin = first_sample(capture, rate_hz)
                if begin - origin > span.first + span.samples or begin + capture.samples - origin < span.first:
                    continue
                for first, last in span.runs():
                    low = max((origin + int(max(first, lowest))) // size, -(-begin // size))
                    high = min((origin + int(min(last, highest))) // size + 1, (begin + capture.samples) // size)
                    if low < high:
                        yield file, capture, low * size - begin, range(low, high)

    def _packed(self, thread: Thread, span: Span) -> Packed:
        size = _block_samples(thread.sample_rate_hz)
        first_block, lead = divmod(span.origin_s * thread.sample_rate_hz + span.first, size)
        address = np.zeros(-(-(lead + span.samples) // size), np.int64)
        owners = []
        for file, capture, first, blocks in self._runs(thread, span):
            values = np.ascontiguousarray(file.read(capture, first, len(blocks) * size)).reshape(len(blocks), -1)
            with np.errstate(invalid="ignore"):
                lowest = values.min(axis=1)
                highest = values.max(axis=1)
                # Recorders fill in what they lost with zeros. Not a number fails each comparison.
                is_good = (lowest < highest) & (lowest > -_LARGEST) & (highest < _LARGEST)
                values -= np.resize(np.array(file.mean, np.float32), values.shape[1])
            places = slice(blocks.start - first_block, blocks.stop - first_block)
            address[places] = (values.ctypes.data + np.arange(len(blocks)) * values.strides[0]) * is_good
            owners.append(values.view(np.uint8))
        return Packed(thread.framing.encoding, address, size, lead, tuple(owners))


def _block_samples(rate_hz: int) -> int:
    """A size that divides the second, if there is one, so that a recording of whole seconds loses nothing."""
    most = int(np.clip(rate_hz // _BLOCKS_PER_S, *_BLOCK_SAMPLES))
    sizes = np.arange(most, most // 2, -1)
    return int(sizes[np.argmax(rate_hz % sizes == 0)])
