"""Gives each slice of a spacecraft scan its track, from brief looks at the carrier.

It uses no data later than the slice, so a live run and a batch run get the same tracks. It always runs on
the CPU, so all back ends get the same tracks too.
"""

from dataclasses import replace

import numpy as np

from ...gpu_kernels.cpu.tones import decimate
from ...pipeline._data import Array, Complex
from ...pipeline._spacecraft.tracking import (
    Snapshot,
    find_carrier,
    measure_offset,
    probe_length_s,
    search_span_hz,
)
from .mixing import Grid, bytes_per_s, chunks
from .plan import Slice, Track
from .spacecraft import line_mixer, passband_hz

_SEARCH_S = 1.0
_PROBE_RATE_HZ = 4000.0
_PROBE_REACH_HZ = 300.0
_LINE_REACH_HZ = 900.0
_CHUNK_BYTES = 2**24
_SPECTRUM_POINTS = 1024


class Tracker:
    """Takes the slices of one scan, in order."""

    def __init__(self) -> None:
        self._track = Track()
        self._density_hz: float | None = None  # while the carrier is held
        self._last_fix = (0.0, 0.0)  # time and offset
        self.spectrum: Array | None = None  # [2, point]: offset and power, from the latest search

    def follow(self, work: Slice) -> Slice:
        track = self._track
        track = track._replace(
            at_s=work.begin_s,
            phase_cycles=float(track.phase_at(work.begin_s)),
            offset_hz=float(track.offset_at(work.begin_s)),
        )
        fix = self._probe(work, track, at_end=True)
        if fix is None:
            track = self._acquire(work, track)
            fix = self._probe(work, track, at_end=True)
        if fix is not None and fix[0] - self._last_fix[0] > 0.2:
            slope = (fix[1] - self._last_fix[1]) / (fix[0] - self._last_fix[0])
            end_hz = fix[1] + slope * (work.end_s - fix[0])
            track = track._replace(drift_hz_per_s=(end_hz - track.offset_hz) / (work.end_s - work.begin_s))
            self._last_fix = fix
        self._track = track
        return replace(work, track=track)

    def _probe(self, work: Slice, track: Track, *, at_end: bool) -> tuple[float, float] | None:
        """The time and the carrier's offset near one end of the slice; a longer look if a short one fails."""
        if self._density_hz is None:
            return None
        carriers = [n for n, line in enumerate(work.scan.lines) if line.kind == "carrier"]
        short_s = probe_length_s(self._density_hz)
        for wanted_s in (short_s, max(short_s, 0.3)):
            length_s = min(wanted_s, work.end_s - work.begin_s)
            begin_s = work.end_s - length_s if at_end else work.begin_s
            snapshots = _look(work, track, carriers, begin_s, length_s, _PROBE_RATE_HZ)
            if (error_hz := measure_offset(snapshots, _PROBE_REACH_HZ)) is not None:
                middle_s = begin_s + length_s / 2
                return middle_s, float(track.offset_at(middle_s)) + error_hz
        return None

    def _acquire(self, work: Slice, coasting: Track) -> Track:
        """Search the slice's last second, about the last known frequency. If nothing is found, the track coasts."""
        scan, length_s = work.scan, min(_SEARCH_S, work.end_s - work.begin_s)
        begin_s, middle_s = work.end_s - length_s, work.end_s - length_s / 2
        steady = coasting._replace(drift_hz_per_s=0.0)
        carriers = [n for n, line in enumerate(scan.lines) if line.kind == "carrier"]
        snapshots = _look(work, steady, carriers, begin_s, length_s, 4 * search_span_hz(scan.subcarriers_hz))
        if not snapshots:
            return coasting
        carrier, offset_hz, spectrum = find_carrier(snapshots, scan.subcarriers_hz)
        if self._density_hz is None:
            edges = np.linspace(0, spectrum.size, _SPECTRUM_POINTS, endpoint=False).astype(int)
            self.spectrum = np.array([offset_hz[edges] + steady.offset_hz, np.maximum.reduceat(spectrum, edges)])
        if carrier is None:
            return coasting
        self._density_hz = carrier.density_hz

        def through(time_s: float, found_hz: float) -> Track:
            start_hz = found_hz - carrier.drift_hz_per_s * (time_s - work.begin_s)
            return steady._replace(offset_hz=start_hz, drift_hz_per_s=carrier.drift_hz_per_s)

        track = through(middle_s, steady.offset_hz + carrier.offset_hz)
        shifts_hz = track.line_shift_hz or _line_shifts(work, track, length_s)
        self._last_fix = self._probe(work, track, at_end=False) or (work.begin_s, track.offset_hz)
        return through(*self._last_fix)._replace(line_shift_hz=shifts_hz)


def _line_shifts(work: Slice, track: Track, length_s: float) -> tuple[float, ...]:
    """How far each line is from where its offset puts it, if that is more than the solver takes in."""
    length_s = min(length_s, 0.5)
    shifts_hz = []
    for number, line in enumerate(work.scan.lines):
        found_hz = None
        if line.kind != "carrier":
            snapshots = _look(work, track, [number], work.end_s - length_s, length_s, _PROBE_RATE_HZ)
            in_place = measure_offset(snapshots, 15.0, shared=True) is not None
            found_hz = None if in_place else measure_offset(snapshots, _LINE_REACH_HZ, shared=True)
        shifts_hz.append(found_hz or 0.0)
    return tuple(shifts_hz)


def _look(
    work: Slice, track: Track, lines: list[int], begin_s: float, length_s: float, rate_hz: float
) -> list[Snapshot]:
    """Each of `lines` at each station that has data, at `rate_hz` or a little more."""
    snapshots = []
    grids: dict[int, Grid] = {}
    for line in lines:
        for station, entry in work.scan.bands[work.scan.lines[line].channel].inputs.items():
            thread = entry.thread
            if thread.sample_rate_hz not in grids:
                segment_s = max(int(thread.sample_rate_hz / rate_hz), 1) / thread.sample_rate_hz
                pieces = round(length_s / 0.05) or 1
                count = max(int(length_s / pieces / segment_s + 1e-6), 1)
                starts_s = begin_s + np.arange(pieces) * count * segment_s
                grids[thread.sample_rate_hz] = Grid(work, starts_s, np.full(pieces, count), segment_s)
            grid = grids[thread.sample_rate_hz]
            cut = grid.cut(station, [line_mixer(work.scan, track, line, station, grid.node_s)])
            parts: list[Complex] = []
            for chunk in chunks(cut.count.size, bytes_per_s(thread) * length_s / cut.count.size, _CHUNK_BYTES):
                span = cut.span(chunk)
                packed = work.recordings[station].read({thread: span})[thread]
                parts.append(decimate(cut.stream(chunk, packed, span), cut.count[chunk]).ravel())
            low_hz, high_hz = (float(edge.mean()) for edge in passband_hz(cut))
            samples = np.concatenate(parts)
            if samples.any() and low_hz < rate_hz / 4 and high_hz > -rate_hz / 4:
                snapshots.append(Snapshot(samples, 1 / grid.segment_s, low_hz, high_hz))
    return snapshots
