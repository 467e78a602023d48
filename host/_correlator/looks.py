"""The tracker's brief looks at the recordings. They always run on the CPU, so all back ends get the same tracks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...gpu_kernels.cpu import CpuBackend, decimate
from ...pipeline._common import Array, Complex
from ...pipeline._spacecraft import BandSpectra, Snapshot, Stretch, Track, Tracker, View, Window
from .._recordings import Recording
from .mixing import Cut, Grid, bytes_per_s, chunks
from .modulation import band_spectra
from .plan import CELL_DUMPS, Slice
from .spacecraft import line_cuts

_CHUNK_BYTES = 2**24
_PIECE_S = 0.05  # over which one parabola holds the mixer's phase
_BYTES_PER_SUM = 32  # that the kernel holds for each decimated sample


def with_track(tracker: Tracker, work: Slice) -> Slice:
    """Slices come scan by scan, in order of time. Those of quasars pass through."""
    scan = work.scan
    if not scan.craft:
        return work
    channels = [band.recorded for band in scan.bands]
    cell_dump_s = CELL_DUMPS * scan.dump_s
    view = View(scan.craft, channels, len(work.recordings), work.begin_s, work.end_s, cell_dump_s, _Samples(work))
    return replace(work, track=tracker.follow(view, starts_scan=work.first_dump == 0))


@dataclass(frozen=True)
class _Samples:
    work: Slice

    def lateness_s(self, time_s: Array) -> Array:
        return self.work.scan.lateness_s(time_s)

    def spectra(self, track: Track, window: Window, stations: Sequence[int], stretch: Stretch) -> BandSpectra:
        return band_spectra(replace(self.work, track=track), window, stations, stretch, CpuBackend(), _CHUNK_BYTES)

    def snapshots(
        self, track: Track, lines: Sequence[int], begin_s: float, length_s: float, rate_hz: float
    ) -> dict[int, list[Snapshot]]:
        work, pieces = replace(self.work, track=track), round(length_s / _PIECE_S) or 1
        reach_hz = rate_hz / 4  # further out, the sum over each segment loses the line

        @cache
        def grid_for(sample_rate_hz: int) -> Grid:
            segment_s = max(int(sample_rate_hz / rate_hz), 1) / sample_rate_hz
            count = max(int(length_s / pieces / segment_s + 1e-6), 1)
            return Grid(work, begin_s + np.arange(pieces) * count * segment_s, np.full(pieces, count), segment_s)

        snapshots = defaultdict(list)
        for station, recording in enumerate(work.recordings):
            for own, cut in line_cuts(work, station, lines, grid_for, reach_hz):
                own_rate_hz = cut.thread.sample_rate_hz / cut.segment_samples
                edges_hz = (edge_hz.mean(axis=1).tolist() for edge_hz in cut.passband_hz())
                for line, samples, low_hz, high_hz in zip(own, _decimated(recording, cut, length_s), *edges_hz):
                    if samples.any() and low_hz < reach_hz and high_hz > -reach_hz:
                        snapshots[line].append(Snapshot(station, samples, own_rate_hz, low_hz, high_hz))
        return snapshots


def _decimated(recording: Recording, cut: Cut, length_s: float) -> Complex:
    """As [mixer, sample]."""
    pieces, mixers = cut.count.size, len(cut.inputs)
    piece_bytes = bytes_per_s(cut.thread) * length_s / pieces + _BYTES_PER_SUM * mixers * cut.count[0]
    parts = []
    for chunk in chunks(pieces, piece_bytes, _CHUNK_BYTES):
        span = cut.span(chunk)
        stream = cut.stream(chunk, recording.read({cut.thread: span})[cut.thread], span)
        parts.append(decimate(stream, cut.count[chunk]).reshape(mixers, -1))
    return np.concatenate(parts, axis=1)
