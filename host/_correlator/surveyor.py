"""Once a signal is held: which listed lines it really has, where its modulated power is, and how much of that to use.

Cross-correlating costs many times what mixing a line does. A band that carries the precision is correlated all the
time. One that only settles the ambiguity is correlated in bursts, each just long enough.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...pipeline._common import Array, Line, Mask, turn
from ...pipeline._spacecraft import (
    DISTINCT_DOPPLER_HZ,
    PROBE_RATE_HZ,
    BandFringe,
    cell_bins_for,
    clear_of_companions,
    clear_of_lines,
    find_modulation,
    find_pure_line,
    seconds_to_reach,
    shared_tones,
    stray_lines,
    timing_sigma_samples,
    whole_cells,
    worth_correlating,
)
from .looks import ChannelLook, companion_lines_hz, listed_channels, look, look_across, station_doppler_hz
from .plan import CELL_DUMPS, Slice
from .track import Window

_CYCLE_S = 32.0  # between surveys, and so between bursts; the live solver's window must hold one
_LINE_LOOK_S = 0.5
_LINE_REACH_HZ = 900.0
_IN_PLACE_HZ = 15.0  # the solver takes in this much
_LOOK_SAMPLES = 2**22  # at each station, for power that the job gives no reason to expect
_LONGEST_LOOK_S = 2.0
_TRANSFORM, _FINEST_HZ, _COARSEST_HZ = 8192, 800.0, 2000.0  # longer transforms are slow
_SIGMAS_IN_AMBIGUITY = 10
_LEAST_BURST_S = 0.25
_MOST_CELLS = 160


class Surveyor:
    """Takes the slices of one scan, in order."""

    def __init__(self) -> None:
        self._shift_hz: dict[float, float] = {}  # by offset, for the lines that were seen
        self._windows: dict[int, Window] = {}  # by channel, each with what is left of its burst
        self._due_s = -np.inf
        self._layout: object = None
        self._surveys = 0

    def complete(self, work: Slice, strength: Array, separations_hz: Sequence[float], *, is_new: bool) -> Slice:
        """Add the lines' shifts and the windows to a slice's track. `strength` is zero at stations without signal."""
        if (layout := work.scan.channels) != self._layout:  # in a live run, a late station may cut them anew
            self._layout, self._windows, self._due_s = layout, {}, -np.inf
        track = work.tracked[1]
        lacks_all = np.isnan(track.guide_hz) and not self._windows
        is_due = work.begin_s >= self._due_s and not (self._surveys and self._lacks_nothing(work))
        if np.count_nonzero(strength) > 1 and (is_new or lacks_all or is_due):
            self._survey(work, strength, separations_hz)
            self._due_s, self._surveys = work.begin_s + _CYCLE_S - 1e-6, self._surveys + 1
        windows = tuple(window for window in self._windows.values() if window.duration_s > 0 and track.held.any())
        for window in windows:
            left_s = window.duration_s - (work.end_s - work.begin_s)
            self._windows[window.channel] = window._replace(duration_s=left_s)
        shift_hz = {offset_hz: hz for offset_hz, hz in self._shift_hz.items() if hz}
        return replace(work, track=replace(track, shift_hz=shift_hz, windows=windows))

    def _lacks_nothing(self, work: Slice) -> bool:
        """Whether the last survey found a line at every listed offset, a subcarrier among them, and no band."""
        lines = work.tracked[0].lines
        has_rung = any(line.kind == "subcarrier" for line in lines)
        return has_rung and not self._windows and all(line.offset_hz in self._shift_hz for line in lines)

    def _survey(self, work: Slice, strength: Array, separations_hz: Sequence[float]) -> None:
        craft, track = work.tracked
        seen_hz = {} if np.isnan(track.guide_hz) else {track.guide_hz: 0.0} | _pure_lines(work)
        self._shift_hz |= seen_hz
        wide_hz = sorted({line.offset_hz for line in craft.lines if line.kind != "subcarrier"} & seen_hz.keys())
        # Without two lines for a wide rung, a band is all that there is, and can never be too good.
        enough_s = 1 / (_SIGMAS_IN_AMBIGUITY * np.diff(wide_hz).min()) if wide_hz[1:] else 0.0
        channels, is_wanting = listed_channels(work), False
        for channel, line_hz in channels.items():
            unseen = {line.kind for line in _lines_in(work, channel) if line.offset_hz not in seen_hz}
            ranked = sorted((s for s in work.scan.bands[channel].inputs if strength[s]), key=lambda s: -strength[s])
            # A tone that is a line carries only a faint copy of the telemetry.
            is_main = line_hz in (0.0, track.guide_hz)
            if len(ranked) < 2 or not (is_main or unseen or is_wanting):
                continue
            for length_s in _looks_s(work, channel, deeper=bool(unseen) and not self._surveys):
                survey = _ChannelSurvey(work, channel, line_hz, ranked, length_s, seen_hz, separations_hz)
                if window := survey.window(self._windows.get(channel)):
                    if enough_s and unseen <= {"subcarrier"}:
                        window = window._replace(duration_s=max(survey.seconds_to_reach(enough_s), _LEAST_BURST_S))
                        is_wanting = bool(track.guide_hz) and window.duration_s > _LONGEST_LOOK_S
                    self._windows[channel] = window
                    break


def _lines_in(work: Slice, channel: int) -> list[Line]:
    (craft, track), band = work.tracked, work.scan.bands[channel]
    carrier_hz = craft.nominal_hz + track.offset_hz[-1]
    own = (line for line in craft.lines if line.channel == channel)
    return [line for line in own if 0 < craft.ratio(line.offset_hz) * carrier_hz - band.low_hz < band.width_hz]


def _looks_s(work: Slice, channel: int, *, deeper: bool) -> list[float]:
    rate_hz = max(entry.thread.sample_rate_hz for entry in work.scan.bands[channel].inputs.values())
    brief_s = min(_LOOK_SAMPLES / rate_hz, _LONGEST_LOOK_S)
    return [brief_s, min(4 * brief_s, _LONGEST_LOOK_S)] if deeper and brief_s < _LONGEST_LOOK_S else [brief_s]


def _pure_lines(work: Slice) -> dict[float, float]:
    """For each listed offset that has a line: how far that is from its place, if more than the solver takes in."""
    craft, track = work.tracked
    others = [number for number, line in enumerate(craft.lines) if line.offset_hz != track.guide_hz]
    # If the carrier's offset is no Doppler shift, the tones have not scaled with it.
    spread = max((abs(craft.lines[number].offset_hz) for number in others), default=0.0) / craft.nominal_hz
    reach_hz = _LINE_REACH_HZ + spread * abs(track.offset_hz[-1])
    length_s = min(_LINE_LOOK_S, work.end_s - work.begin_s)
    by_line = look(work, others, work.end_s - length_s, length_s, max(PROBE_RATE_HZ, 4 * reach_hz))
    found = ((n, find_pure_line(snapshots, reach_hz, _IN_PLACE_HZ)) for n, snapshots in by_line.items())
    return {craft.lines[n].offset_hz: shift_hz for n, shift_hz in found if shift_hz is not None}


class _ChannelSurvey:
    """The two strongest stations show where the power is, and the two weakest how long it has to be correlated."""

    def __init__(
        self,
        work: Slice,
        channel: int,
        line_hz: float,
        ranked: list[int],
        length_s: float,
        seen_hz: dict[float, float],
        separations_hz: Sequence[float],
    ) -> None:
        rate_hz = 2 * work.scan.bands[channel].width_hz
        bin_hz = float(np.clip(rate_hz / _TRANSFORM, _FINEST_HZ, _COARSEST_HZ))
        stations, dump_s = sorted({*ranked[:2], *ranked[-2:]}), CELL_DUMPS * work.scan.dump_s
        self._look: ChannelLook = look_across(work, channel, line_hz, stations, bin_hz, dump_s, length_s)
        self._ranked, spectra = ranked, self._look.spectra
        self._threads = [entry.thread for entry in work.scan.bands[channel].inputs.values()]
        self._line_hz = 0.0 if line_hz in seen_hz else None
        lines_hz = np.array([offset_hz + hz - line_hz for offset_hz, hz in seen_hz.items()])
        self._allowed = self._clear_of(self._bins(lines_hz))
        self._power = spectra.power[[stations.index(station) for station in ranked[:2]]]
        self._allowed &= self._power.all(axis=0)
        self._found = self._find(*ranked[:2])
        if self._found and (strays := self._strays(work, self._found)).size:
            self._allowed &= self._clear_of(strays)
            self._found = self._find(*ranked[:2])
        if self._found and (others_hz := companion_lines_hz(work, separations_hz, self._look)).size:
            self._allowed &= clear_of_companions(self._found.coherence, self._allowed, self._bins(others_hz))

    def _bins(self, offset_hz: Array) -> Array:
        return np.asarray(offset_hz / self._look.window.bin_hz - self._look.spectra.bins[0])

    def _clear_of(self, line_bins: Array) -> Mask:
        spectra = self._look.spectra
        return clear_of_lines(spectra.power, line_bins, spectra.looks.sum(axis=1).max())

    def _strays(self, work: Slice, found: BandFringe) -> Array:
        line_hz = self._look.window.line_hz
        listed_hz = np.array([line.offset_hz - line_hz for line in work.tracked[0].lines])
        # Stations that the Earth turns alike correlate their combs fully, and two teeth may pass for a pair.
        is_distinct = np.ptp(station_doppler_hz(work, line_hz)[self._ranked[:2]]) > DISTINCT_DOPPLER_HZ
        centre = float(self._bins(np.zeros(1))[0])
        strays = stray_lines(found.coherence, centre, self._bins(listed_hz), pairs_count=bool(is_distinct))
        return np.union1d(strays, shared_tones(self._power * self._allowed, found.coherence)) * 1.0

    def _find(self, a: int, b: int) -> BandFringe | None:
        coherence, looks = self._look.baseline(a, b)
        return find_modulation(coherence * self._allowed, looks, self._look.stretch.dump_s)

    def _timing_s(self) -> float:
        assert self._found
        coherence, looks = self._look.baseline(*self._ranked[:2])
        still = turn(-self._found.fringe_hz * self._look.stretch.dump_s * np.arange(looks.size)) * looks / looks.sum()
        level = np.sqrt(self._power.prod(axis=0))
        share, has_line = float(abs(still @ coherence) @ level / level.sum()), self._line_hz is not None
        return max(
            timing_sigma_samples(share, thread.framing.encoding.bits, has_line=has_line) / thread.sample_rate_hz
            for thread in self._threads
        )

    def _chosen(self) -> Mask:
        assert self._found
        return worth_correlating(self._found.coherence, self._allowed)

    def window(self, earlier: Window | None) -> Window | None:
        """A scan keeps the size of its cells, unless the band has grown far wider."""
        if not self._found:
            return None
        window, chosen = self._look.window, self._chosen()
        if earlier and (earlier.line_hz, earlier.bin_hz) != (window.line_hz, window.bin_hz):
            earlier = None
        cell_bins = earlier.cell_bins if earlier else cell_bins_for(chosen)
        cells = whole_cells(self._look.spectra.bins, chosen, self._allowed, self._found.coherence, cell_bins)
        if cells.size > _MOST_CELLS:
            return self.window(None)
        return (
            window._replace(cell_bins=cell_bins, cells=cells, timing_sigma_s=self._timing_s()) if cells.size else None
        )

    def seconds_to_reach(self, sigma_s: float) -> float:
        weakest = self._found if len(self._ranked) == 2 else self._find(*self._ranked[-2:])
        if not weakest:
            return np.inf
        coherence, look = weakest.coherence * self._chosen(), self._look
        return seconds_to_reach(sigma_s, look.offset_hz, coherence, look.window.bin_hz, self._line_hz)
