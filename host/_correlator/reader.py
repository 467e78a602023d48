"""A slice's samples, chunk by chunk, with storage kept busy ahead of the kernels."""

from collections.abc import Sequence

from ...gpu_kernels import Stream
from .._recordings import Reading, Recording, Span, Thread
from .mixing import Cut

StationCut = tuple[int, Cut]


class Reader:
    """A chunk is some pieces of some cuts. Threads may ask for different chunks, each once."""

    def __init__(
        self, recordings: Sequence[Recording], chunks: Sequence[tuple[slice, Sequence[StationCut]]], ahead: int
    ) -> None:
        self._recordings = recordings
        self._chunks = chunks
        self._ahead = ahead
        self._spans = [_spans(*chunk) for chunk in chunks]
        self._begun: dict[int, dict[int, Reading]] = {}

    def streams(self, chunk: int) -> list[Stream]:
        """One for each cut. The samples are let go when these are."""
        (pieces, cuts) = self._chunks[chunk]
        spans = self._spans[chunk]
        readings = self._begun.pop(chunk, None) or self._readings(chunk)
        packed = {station: reading.packed() for station, reading in readings.items()}
        if (later := chunk + self._ahead) < len(self._chunks):
            self._begun[later] = {station: reading.prefetch() for station, reading in self._readings(later).items()}
        return [cut.stream(pieces, packed[station][cut.thread], spans[station][cut.thread]) for station, cut in cuts]

    def _readings(self, chunk: int) -> dict[int, Reading]:
        return {station: self._recordings[station].reading(spans) for station, spans in self._spans[chunk].items()}


def _spans(pieces: slice, cuts: Sequence[StationCut]) -> dict[int, dict[Thread, Span]]:
    """What to read at each station. Cuts of one thread share a span."""
    spans: dict[int, dict[Thread, Span]] = {}
    for station, cut in cuts:
        span = cut.span(pieces)
        by_thread = spans.setdefault(station, {})
        if other := by_thread.get(cut.thread):
            first = min(other.first, span.first)
            end = max(other.first + other.samples, span.first + span.samples)
            span = Span(span.origin_s, first, end - first)
        by_thread[cut.thread] = span
    return spans
