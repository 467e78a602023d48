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
        self._recordings, self._chunks, self._ahead = recordings, chunks, ahead
        self._spans = [_spans(*chunk) for chunk in chunks]
        self._begun: dict[int, dict[int, Reading]] = {}

    def streams(self, chunk: int) -> list[Stream]:
        """One for each cut. The samples are let go when these are."""
        (pieces, cuts), spans = self._chunks[chunk], self._spans[chunk]
        readings = self._begun.pop(chunk, None) or self._readings(chunk)
        packed = {station: reading.packed() for station, reading in readings.items()}
        if (later := chunk + self._ahead) < len(self._chunks):
            self._begun[later] = {station: own.prefetch() for station, own in self._readings(later).items()}
        return [cut.stream(pieces, packed[station][cut.thread], spans[station][cut.thread]) for station, cut in cuts]

    def _readings(self, chunk: int) -> dict[int, Reading]:
        return {station: self._recordings[station].reading(spans) for station, spans in self._spans[chunk].items()}


def _spans(pieces: slice, cuts: Sequence[StationCut]) -> dict[int, dict[Thread, Span]]:
    """What to read at each station. Cuts of one thread share a span."""
    spans: dict[int, dict[Thread, Span]] = {}
    for station, cut in cuts:
        span, own = cut.span(pieces), spans.setdefault(station, {})
        if other := own.get(cut.thread):
            first, end = min(other.first, span.first), max(other.first + other.samples, span.first + span.samples)
            span = Span(span.origin_s, first, end - first)
        own[cut.thread] = span
    return spans
