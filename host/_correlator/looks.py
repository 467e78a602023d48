"""The tracker's brief looks at the recordings. They always run on the CPU, so all back ends get the same tracks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...gpu_kernels.cpu import CpuBackend, decimate
from ...pipeline._acquisition import ChannelSpectra, Dumps, Snapshot, Track, Tracker, View, Window
from ...pipeline._common import Array, Complex
from .._recordings import Radio, checked_reads
from .engine import Engine
from .mixing import Grid
from .modulation import band_spectra
from .plan import CELL_DUMPS
from .slices import Slice
from .spacecraft import LineCut, line_cuts

_CHUNK_BYTES = 2**24
_PIECE_S = 0.05  # over which one parabola holds the mixer's phase
_BYTES_PER_SUM = 16  # that are held for each decimated sample


def follow(tracker: Tracker, work: Slice, threads: int = 1) -> tuple[Tracker, tuple[Track, ...]]:
    """The track of each step. Slices come scan by scan, in order of time; the tracker may have come from afar."""
    scan = work.scan
    steps = list(work.parts())
    channels = [band.recorded for band in scan.bands]
    ends_s = [step.end_s for step in steps]
    samples = _Samples(work, Engine(CpuBackend(), _CHUNK_BYTES, threads))
    tracks = []
    with checked_reads(work.recordings):
        for number, step in enumerate(steps):
            times_s = step.begin_s, step.end_s, CELL_DUMPS * scan.dump_s
            view = View(work.craft, channels, len(work.recordings), *times_s, samples, ends_s[number + 1 :])
            tracks.append(tracker.follow(view, starts_scan=step.first_dump == 0))
    return tracker, tuple(tracks)


@dataclass(frozen=True)
class _Samples:
    work: Slice
    engine: Engine

    def lateness_s(self, time_s: Array) -> Array:
        return self.work.scan.lateness_s(time_s)

    def spectra(self, track: Track, window: Window, stations: Sequence[int], span: Dumps) -> ChannelSpectra:
        return band_spectra(replace(self.work, tracks=(track,)), window, stations, span, self.engine)

    def snapshots(
        self, track: Track, lines: Sequence[int], begins_s: Sequence[float], length_s: float, rate_hz: float
    ) -> list[dict[int, list[Snapshot]]]:
        work = replace(self.work, tracks=(track,))
        looks = len(begins_s)
        pieces = round(length_s / _PIECE_S) or 1
        reach_hz = rate_hz / 4  # further out, the sum over each segment loses the line

        @cache
        def grid_for(sample_rate_hz: int) -> Grid:
            segment_s = max(int(sample_rate_hz / rate_hz), 1) / sample_rate_hz
            count = max(int(length_s / pieces / segment_s + 1e-6), 1)
            begin_s = np.add.outer(begins_s, np.arange(pieces) * count * segment_s).ravel()
            return Grid(work, begin_s, np.full(begin_s.size, count), segment_s)

        cuts = [
            line_cut for s in range(len(work.recordings)) for line_cut in line_cuts(work, s, lines, grid_for, reach_hz)
        ]
        found: list[dict[int, list[Snapshot]]] = [defaultdict(list) for _ in begins_s]
        for (station, tone_numbers, cut), decimated in zip(cuts, self._decimated(cuts, length_s / pieces)):
            own_rate_hz = cut.thread.sample_rate_hz / cut.segment_samples
            lows_hz, highs_hz = (
                hz.reshape(len(tone_numbers), looks, -1).mean(axis=2).tolist() for hz in cut.passband_hz()
            )
            spikes_hz = -cut.mixed_hz.reshape(len(tone_numbers), looks, -1).mean(axis=2)
            spikes_hz[:] = spikes_hz if isinstance(cut.thread.framing, Radio) else np.nan
            for line, *by_look in zip(
                tone_numbers, decimated.reshape(len(tone_numbers), looks, -1), lows_hz, highs_hz, spikes_hz
            ):
                for snapshots, samples, low_hz, high_hz, spike_hz in zip(found, *by_look):
                    if low_hz < reach_hz and high_hz > -reach_hz and np.count_nonzero(samples):
                        snapshots[line].append(Snapshot(station, samples, own_rate_hz, low_hz, high_hz, spike_hz))
        return found

    def _decimated(self, cuts: list[LineCut], piece_s: float) -> Iterator[Complex]:
        """For each cut, as [mixer, piece, sample]."""
        piece_bytes = [
            cut.thread.bytes_per_s * piece_s + _BYTES_PER_SUM * len(tone_numbers) * cut.count[0]
            for _, tone_numbers, cut in cuts
        ]
        total_bytes = sum(size * cut.cut.count.size for size, cut in zip(piece_bytes, cuts))

        def compute(number: int) -> Complex:
            (station, _, cut) = cuts[number]
            parts = []
            for pieces in self.engine.chunks(cut.count.size, piece_bytes[number], total_bytes):
                span = cut.span(pieces)
                packed = self.work.recordings[station].reading({cut.thread: span}).packed()[cut.thread]
                parts.append(decimate(cut.stream(pieces, packed, span), cut.count[pieces]))
            return np.concatenate(parts, axis=1)

        return self.engine.for_bytes(total_bytes).each(compute, range(len(cuts)))
