"""Where one channel holds this spacecraft's modulated power, and how long that has to be correlated."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import Array, Mask, turn
from .craft import DISTINCT_DOPPLER_HZ
from .modulation import (
    ModulationFringe,
    cell_bins_for,
    clear_of_companions,
    clear_of_tones,
    coarse_delay_s,
    find_modulation,
    narrow_peaks,
    seconds_to_reach,
    shared_tones,
    stray_tones,
    timing_sigma_samples,
    whole_cells,
    worth_correlating,
)
from .tone_frequency import find_pure_tone
from .track import Window
from .view import ChannelSnapshot, TrackedView

IN_PLACE_HZ = 15.0  # a tone is this near to where the track puts it; the solver takes in as much
_TRANSFORM = 8192  # samples; longer ones are slow
_USUAL_BINS_HZ = 800.0, 2000.0  # the least and the most; they must part a subcarrier's data from the carrier
_SIGMAS_IN_TRANSFORM = 16  # of the model; so a code that repeats within the model's reach shows as a comb
_DELAYS_IN_CELL = 8  # a cell's width is at most the inverse of so many times the delay; it then loses 3% of its signal
_FINEST_BIN_HZ = 4.0  # resolves 50 baud, in transforms of an eighth of a slice
_ZOOM = 4
_ZOOMED_TRANSFORMS = 128  # are enough for a signal that has already been found
_ZOOMED_BINS = 128  # to each side of the signal
_RESOLVED_BINS = 2.5  # rms; the solver needs 1.5 for a slope
_RESOLVED_CELLS = 4  # rms; the signal looks narrower to the solver, which has taken its fringe's wander out
_SYMMETRY_S = 0.25  # tells two teeth of a comb apart to a few hertz


class _Surveyed(NamedTuple):
    snapshot: ChannelSnapshot
    allowed: Mask  # [bin]: it holds no tone, and nothing of another spacecraft
    found: ModulationFringe | None


def _clear_of(snapshot: ChannelSnapshot, tone_bins: Array) -> Mask:
    return clear_of_tones(snapshot.spectra.power, tone_bins, snapshot.spectra.looks.sum(axis=1).max())


def _find(snapshot: ChannelSnapshot, allowed: Mask, pair: list[int]) -> ModulationFringe | None:
    coherence, looks = snapshot.baseline(*pair)
    return find_modulation(coherence * allowed, looks, snapshot.dumps.dump_s)


class ChannelSurvey:
    """The two strongest stations show where the power is, and the two weakest how long it has to be correlated.

    `ranked` lists the stations, strongest first. `seen_hz` gives the shift of each listed offset that has a tone.
    """

    def __init__(
        self,
        view: TrackedView,
        channel: int,
        tone_hz: float,
        ranked: list[int],
        length_s: float,
        seen_hz: dict[float, float],
        separations_hz: Sequence[float],
    ) -> None:
        self._view = view
        self._channel = channel
        self._tone_hz = tone_hz
        self._ranked = ranked
        self._seen_hz = seen_hz
        self._separations_hz = separations_hz
        recorded = view.channels[channel]
        usual_hz = float(np.clip(2 * recorded.width_hz / _TRANSFORM, *_USUAL_BINS_HZ))
        bin_hz = recorded.resolution_hz(usual_hz / max(usual_hz * _SIGMAS_IN_TRANSFORM * view.craft.model_sigma_s, 1))
        self._snapshot, self._allowed, self._found = self._survey(bin_hz, length_s, np.inf)
        self.has_data = bool(self._snapshot.baseline(*ranked[:2])[1].any())
        # Where no two tones give a delay, all rests on the slope of the modulated signal, however narrow that is.
        while self.has_data and len(seen_hz) < 2 and tone_hz == 0 and self._is_unresolved():
            bin_hz = recorded.resolution_hz(max(bin_hz / _ZOOM, _FINEST_BIN_HZ))
            if bin_hz >= self._snapshot.window.bin_hz:
                break
            finer_s = max(length_s, _ZOOMED_TRANSFORMS / bin_hz) if self._found else view.length_s
            finer = self._survey(bin_hz, min(finer_s, view.length_s), _ZOOMED_BINS * bin_hz)
            if self._found and not finer.found:
                break
            self._snapshot, self._allowed, self._found = finer

    def _is_unresolved(self) -> bool:
        """What was not found may lie under the carrier, or be too narrow to show in so much noise."""
        return not self._found or self._found.middle_and_width(self._snapshot.spectra.bins * 1.0)[1] < _RESOLVED_BINS

    def _survey(self, bin_hz: float, length_s: float, reach_hz: float) -> _Surveyed:
        """Find the modulated power, without the tones, what the stations generate, and other spacecraft."""
        view = self._view
        strongest = self._ranked[:2]
        stations = sorted({*strongest, *self._ranked[-2:]})
        snapshot = view.across(self._channel, self._tone_hz, stations, bin_hz, view.cell_dump_s, length_s, reach_hz)
        tones_hz = np.array([offset_hz + shift_hz - self._tone_hz for offset_hz, shift_hz in self._seen_hz.items()])
        allowed = _clear_of(snapshot, snapshot.bins_of(tones_hz)) & snapshot.power_at(strongest).all(axis=0)
        found = _find(snapshot, allowed, strongest)
        if found and (strays := self._strays(snapshot, allowed, found)).size:
            allowed &= _clear_of(snapshot, strays)
            found = _find(snapshot, allowed, strongest)
        if found and (others_hz := view.companion_tones_hz(self._separations_hz, snapshot)).size:
            allowed &= clear_of_companions(found.coherence, allowed, snapshot.bins_of(others_hz))
        return _Surveyed(snapshot, allowed, found)

    def window(self, earlier: Window | None) -> Window | None:
        """Return the spectral cells that are worth correlating, or None if the channel has no modulated power.

        A scan keeps the size of its `earlier` cells, unless the signal has grown far wider.
        """
        if not self._found:
            return None
        window = self._snapshot.window
        chosen = self._chosen()
        widest_bins = max(int(1 / (_DELAYS_IN_CELL * self._largest_delay_s(chosen) * window.bin_hz + 1e-9)), 1)
        # A strong narrow signal has wide skirts, but its information is in its middle, which must stay resolved.
        width_bins = self._found.middle_and_width(self._snapshot.spectra.bins * 1.0)[1]
        widest_bins = min(widest_bins, max(int(width_bins / _RESOLVED_CELLS), 1))
        cell_bins = min(cell_bins_for(self._found, chosen), widest_bins)
        is_alike = earlier and (earlier.line_hz, earlier.bin_hz) == (window.line_hz, window.bin_hz)
        is_alike = is_alike and earlier and earlier.cell_bins <= 1.5 * widest_bins
        if earlier and is_alike and cell_bins / 2.5 <= earlier.cell_bins and (cell_bins > 1 or earlier.cell_bins < 4):
            cell_bins = earlier.cell_bins
        cells = whole_cells(self._snapshot.spectra.bins, chosen, self._allowed, self._found.coherence, cell_bins)
        if not cells.size:
            return None
        return window._replace(cell_bins=cell_bins, cells=cells, timing_sigma_s=self._timing_sigma_s())

    def _largest_delay_s(self, chosen: Mask) -> float:
        """Return the largest residual delay that the snapshot shows on a baseline, or that the job allows for."""
        snapshot = self._snapshot
        delays_s = [self._view.craft.model_sigma_s]
        for station in self._ranked[1:]:
            if station in snapshot.spectra.stations:
                coherence, looks = snapshot.baseline(self._ranked[0], station)
                delays_s.append(abs(coarse_delay_s(coherence * chosen, looks, snapshot.window.bin_hz)))
        return max(delays_s)

    def seconds_to_reach(self, sigma_s: float) -> float:
        weakest = self._found if len(self._ranked) == 2 else _find(self._snapshot, self._allowed, self._ranked[-2:])
        if not weakest:
            return np.inf
        coherence = weakest.coherence * self._chosen()
        tone_hz = 0.0 if self._tone_hz in self._seen_hz else None
        return seconds_to_reach(sigma_s, self._snapshot.offset_hz, coherence, self._snapshot.window.bin_hz, tone_hz)

    def _strays(self, snapshot: ChannelSnapshot, allowed: Mask, found: ModulationFringe) -> Array:
        """Return the bins of narrow tones that correlate and are not this spacecraft's, such as phase-cal and
        interference.
        """
        strongest = self._ranked[:2]
        listed_hz = np.array([line.offset_hz - self._tone_hz for line in self._view.craft.lines])
        peaks, is_paired = narrow_peaks(found.coherence, float(snapshot.bins_of(np.zeros(1))[0]))
        # Stations that the Earth turns alike correlate their phase-cal combs fully, and two teeth may pass for a pair.
        is_distinct = np.ptp(self._view.doppler_hz(self._tone_hz)[strongest]) > DISTINCT_DOPPLER_HZ
        if is_paired.any() and not is_distinct:
            best = peaks[np.argmax(found.coherence[peaks] * is_paired)]
            is_paired &= self._is_symmetric(float(snapshot.offset_hz[best]), snapshot.window.bin_hz)
        strays = stray_tones(peaks[~is_paired], snapshot.bins_of(listed_hz))
        return np.union1d(strays, shared_tones(snapshot.power_at(strongest) * allowed, found.coherence)) * 1.0

    def _is_symmetric(self, offset_hz: float, bin_hz: float) -> bool:
        """Return whether there are tones at about this offset that lie exactly alike on both sides, as a code's do."""
        view = self._view
        reach_hz = 1.5 * bin_hz
        length_s = min(_SYMMETRY_S, view.length_s)
        total_hz = -2 * self._seen_hz.get(self._tone_hz, 0.0)
        for side_hz in (-offset_hz, offset_hz):
            shifted = view.tracked(replace(view.track, shift_hz={self._tone_hz: side_hz}))
            snapshots = shifted.snapshots_at(self._tone_hz, view.end_s - length_s, length_s, max(4 * reach_hz, 1e3))
            tone = find_pure_tone(snapshots, reach_hz, 0.0)
            total_hz += tone.offset_hz if tone else np.inf
        return abs(total_hz) < 2 * IN_PLACE_HZ

    def _chosen(self) -> Mask:
        assert self._found
        return worth_correlating(self._found.coherence, self._allowed)

    def _timing_sigma_s(self) -> float:
        """Return the delay error that coarse sampling gives a strongly correlated signal, at the worst station."""
        assert self._found
        coherence, looks = self._snapshot.baseline(*self._ranked[:2])
        cycles = self._found.fringe_hz * self._snapshot.dumps.dump_s * np.arange(looks.size)
        level = np.sqrt(self._snapshot.power_at(self._ranked[:2]).prod(axis=0))
        recorded = self._view.channels[self._channel]
        surveyed = min(level.size * self._snapshot.window.bin_hz / recorded.width_hz, 1.0)
        whole = level.sum() + np.median(level) * level.size * (1 / surveyed - 1)
        correlated_share = float(abs(turn(-cycles) * looks / looks.sum() @ coherence) @ level / whole)
        has_tone = self._tone_hz in self._seen_hz
        return max(
            timing_sigma_samples(correlated_share, sampler.bits, has_tone=has_tone) / sampler.rate_hz
            for sampler in recorded.samplers.values()
        )
