"""The tracker's brief looks at the recordings. They always run on the CPU, so all back ends get the same tracks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...gpu_kernels.cpu import CpuBackend, decimate
from ...pipeline._common import Array, Complex, ratio
from ...pipeline._spacecraft import Snapshot
from .mixing import Grid, bytes_per_s, chunks
from .modulation import BandSpectra, Stretch, band_spectra, resolution_hz
from .plan import Slice
from .spacecraft import line_cuts
from .track import Track, Window

_CHUNK_BYTES = 2**24
_PIECE_S = 0.05
_BYTES_PER_SUM = 32  # that the kernel holds for each decimated sample


class Course(NamedTuple):
    """A signal at one moment, to be carried straight on from there."""

    time_s: float
    offset_hz: float  # of the carrier at the geocentre, from its nominal frequency
    drift_hz_per_s: float
    rate: Array  # [station]: what the model's delay rate lacks

    def at(self, time_s: float) -> "Course":
        return self._replace(time_s=time_s, offset_hz=self.offset_hz + self.drift_hz_per_s * (time_s - self.time_s))

    def through(self, work: Slice, delay_s: Array | None = None) -> Slice:
        """The slice, mixed along this course."""
        time_s, zero = np.array([work.begin_s, work.end_s]), np.zeros(self.rate.size)
        offset_hz = np.array([self.at(t).offset_hz for t in time_s])
        rate = np.repeat(self.rate[:, None], 2, axis=1)
        return replace(work, track=Track(time_s, offset_hz, rate, 0.0, zero if delay_s is None else delay_s, zero > 0))


def lines_at(work: Slice, offset_hz: float) -> list[int]:
    """One for each channel that may hold it."""
    assert work.scan.craft
    return [number for number, line in enumerate(work.scan.craft.lines) if line.offset_hz == offset_hz]


def station_doppler_hz(work: Slice, line_hz: float) -> Array:
    """A line's frequency at each station less that at the geocentre, at the slice's end."""
    craft, track = work.tracked
    time_s = np.array([max(work.end_s - 1, work.begin_s), work.end_s])
    late_s = work.scan.lateness_s(time_s) + track.delay_at(time_s)
    sky_hz = craft.ratio(line_hz) * (craft.nominal_hz + track.offset_hz[-1])
    return np.asarray(sky_hz * (1 / (1 + np.diff(late_s)[:, 0] / np.diff(time_s)) - 1))


def look(
    work: Slice, lines: Sequence[int], begin_s: float, length_s: float, rate_hz: float
) -> dict[int, list[Snapshot]]:
    """By line: each station that has it in view, at `rate_hz` or a little more."""
    craft, pieces = work.tracked[0], round(length_s / _PIECE_S) or 1

    @cache
    def grid_for(sample_rate_hz: int) -> Grid:
        segment_s = max(int(sample_rate_hz / rate_hz), 1) / sample_rate_hz
        count = max(int(length_s / pieces / segment_s + 1e-6), 1)
        return Grid(work, begin_s + np.arange(pieces) * count * segment_s, np.full(pieces, count), segment_s)

    doppler_hz, snapshots = station_doppler_hz(work, 0.0), defaultdict(list)
    for station, recording in enumerate(work.recordings):
        for own, cut in line_cuts(work, station, lines, grid_for, rate_hz / 4):
            piece_bytes = bytes_per_s(cut.thread) * length_s / pieces + _BYTES_PER_SUM * len(own) * cut.count[0]
            parts = []
            for chunk in chunks(pieces, piece_bytes, _CHUNK_BYTES):
                span = cut.span(chunk)
                stream = cut.stream(chunk, recording.read({cut.thread: span})[cut.thread], span)
                parts.append(decimate(stream, cut.count[chunk]).reshape(len(own), -1))
            own_rate_hz = cut.thread.sample_rate_hz / cut.segment_samples
            edges_hz = (edge_hz.mean(axis=1).tolist() for edge_hz in cut.passband_hz())
            for line, samples, low_hz, high_hz in zip(own, np.concatenate(parts, axis=1), *edges_hz):
                if samples.any() and low_hz < rate_hz / 4 and high_hz > -rate_hz / 4:
                    shift_hz = float(doppler_hz[station]) * craft.ratio(craft.lines[line].offset_hz)
                    snapshots[line].append(Snapshot(station, samples, own_rate_hz, low_hz, high_hz, shift_hz))
    return snapshots


def look_at(work: Slice, offset_hz: float, begin_s: float, length_s: float, rate_hz: float) -> list[Snapshot]:
    """One listed line, in every channel that may hold it."""
    by_line = look(work, lines_at(work, offset_hz), begin_s, length_s, rate_hz)
    return [snapshot for snapshots in by_line.values() for snapshot in snapshots]


class ChannelLook(NamedTuple):
    """A whole channel's cross-spectra at the end of a slice."""

    window: Window
    stretch: Stretch
    spectra: BandSpectra

    @property
    def offset_hz(self) -> Array:
        """Of each bin, from the window's line."""
        return self.spectra.bins * self.window.bin_hz

    def baseline(self, a: int, b: int) -> tuple[Complex, Array]:
        """The coherence of A conj(B) as [dump, bin], and each dump's looks."""
        stations, _, cross, looks, power = self.spectra
        i, j = stations.index(a), stations.index(b)
        number = list(combinations(range(len(stations)), 2)).index((min(i, j), max(i, j)))
        coherence = cross[number] * ratio(1, np.sqrt(power[i] * power[j])).astype(np.float32)
        return coherence if i < j else coherence.conj(), looks[number]


def look_across(
    work: Slice, channel: int, line_hz: float, stations: Sequence[int], bin_hz: float, dump_s: float, length_s: float
) -> ChannelLook:
    """With bins of `bin_hz` or a little less, counted from a listed line."""
    (craft, track), band = work.tracked, work.scan.bands[channel]
    bin_hz = resolution_hz(band, bin_hz)
    sky_hz = craft.ratio(line_hz) * (craft.nominal_hz + track.offset_hz[-1])
    low_hz = band.low_hz - sky_hz - station_doppler_hz(work, line_hz)[list(stations)].mean()
    window = Window(channel, line_hz, bin_hz, 1, int(low_hz // bin_hz) + np.arange(max(int(band.width_hz / bin_hz), 1)))
    dumps = max(int(min(length_s, work.end_s - work.begin_s) / dump_s + 1e-6), 1)
    stretch = Stretch(work.end_s - dumps * dump_s, dump_s, dumps)
    return ChannelLook(window, stretch, band_spectra(work, window, stations, stretch, CpuBackend(), _CHUNK_BYTES))


def listed_channels(work: Slice) -> dict[int, float]:
    """The channels that two stations share and that hold a listed line now, each with the offset of its main one.

    The carrier's comes first, then those of the tones from the carrier outwards.
    """
    craft, track = work.tracked
    channels: dict[int, float] = {}
    for line in sorted(craft.lines, key=lambda line: (line.kind == "subcarrier", abs(line.offset_hz))):
        band = work.scan.bands[line.channel]
        sky_hz = craft.ratio(line.offset_hz) * (craft.nominal_hz + track.offset_hz[-1])
        if len(band.inputs) > 1 and abs(sky_hz - band.low_hz - band.width_hz / 2) < 0.6 * band.width_hz:
            channels.setdefault(line.channel, line.offset_hz)
    return channels


def companion_lines_hz(work: Slice, separations_hz: Sequence[float], found: ChannelLook) -> Array:
    """Other spacecraft's carriers and tones in or beside a channel, from its window's line."""
    companions = work.tracked[0].companions
    lines_hz = [apart + tone for apart, other in zip(separations_hz, companions) for tone in (0, *other.tones_hz)]
    from_hz, offset_hz = np.array(lines_hz) - found.window.line_hz, found.offset_hz
    return np.asarray(from_hz[abs(from_hz - offset_hz.mean()) < np.ptp(offset_hz) + 250e3])
