"""Where one channel holds this spacecraft's modulated power, and how long that has to be correlated."""

from collections.abc import Sequence

import numpy as np

from .._common import Array, Mask, turn
from .snapshot import DISTINCT_DOPPLER_HZ
from .survey import (
    BandFringe,
    cell_bins_for,
    clear_of_companions,
    clear_of_lines,
    find_modulation,
    seconds_to_reach,
    shared_tones,
    stray_lines,
    timing_sigma_samples,
    whole_cells,
    worth_correlating,
)
from .track import Window
from .view import TrackedView

_TRANSFORM = 8192  # samples; longer ones are slow
_FINEST_HZ, _COARSEST_HZ = 800.0, 2000.0  # the bins must part a subcarrier's data from the carrier
_MOST_CELLS = 160  # beyond this, a band that has grown gets wider cells


class ChannelSurvey:
    """The two strongest stations show where the power is, and the two weakest how long it has to be correlated.

    `ranked` lists the stations, strongest first. `seen_hz` gives the shift of each listed offset that has a line.
    """

    def __init__(
        self,
        view: TrackedView,
        channel: int,
        line_hz: float,
        ranked: list[int],
        length_s: float,
        seen_hz: dict[float, float],
        separations_hz: Sequence[float],
    ) -> None:
        recorded, stations = view.channels[channel], sorted({*ranked[:2], *ranked[-2:]})
        bin_hz = float(np.clip(2 * recorded.width_hz / _TRANSFORM, _FINEST_HZ, _COARSEST_HZ))
        self._look = view.look_across(channel, line_hz, stations, bin_hz, view.cell_dump_s, length_s)
        self._ranked, self._samplers, self._has_line = ranked, list(recorded.samplers.values()), line_hz in seen_hz
        self._power = self._look.spectra.power[[stations.index(station) for station in ranked[:2]]]

        lines_hz = np.array([offset_hz + shift_hz - line_hz for offset_hz, shift_hz in seen_hz.items()])
        self._allowed: Mask = self._clear_of(self._bins(lines_hz)) & self._power.all(axis=0)
        self._found = self._find(*ranked[:2])
        if self._found and (strays := self._strays(view, self._found)).size:
            self._allowed &= self._clear_of(strays)
            self._found = self._find(*ranked[:2])
        if self._found and (others_hz := view.companion_lines_hz(separations_hz, self._look)).size:
            self._allowed &= clear_of_companions(self._found.coherence, self._allowed, self._bins(others_hz))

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
        if not cells.size:
            return None
        return window._replace(cell_bins=cell_bins, cells=cells, timing_sigma_s=self._timing_sigma_s())

    def seconds_to_reach(self, sigma_s: float) -> float:
        weakest = self._found if len(self._ranked) == 2 else self._find(*self._ranked[-2:])
        if not weakest:
            return np.inf
        coherence, look = weakest.coherence * self._chosen(), self._look
        return seconds_to_reach(sigma_s, look.offset_hz, coherence, look.window.bin_hz, 0.0 if self._has_line else None)

    def _bins(self, offset_hz: Array) -> Array:
        return np.asarray(offset_hz / self._look.window.bin_hz - self._look.spectra.bins[0])

    def _clear_of(self, line_bins: Array) -> Mask:
        spectra = self._look.spectra
        return clear_of_lines(spectra.power, line_bins, spectra.looks.sum(axis=1).max())

    def _strays(self, view: TrackedView, found: BandFringe) -> Array:
        line_hz = self._look.window.line_hz
        listed_hz = np.array([line.offset_hz - line_hz for line in view.craft.lines])
        # Stations that the Earth turns alike correlate their combs fully, and two teeth may pass for a pair.
        is_distinct = np.ptp(view.doppler_hz(line_hz)[self._ranked[:2]]) > DISTINCT_DOPPLER_HZ
        centre = float(self._bins(np.zeros(1))[0])
        strays = stray_lines(found.coherence, centre, self._bins(listed_hz), pairs_count=bool(is_distinct))
        return np.union1d(strays, shared_tones(self._power * self._allowed, found.coherence)) * 1.0

    def _find(self, a: int, b: int) -> BandFringe | None:
        coherence, looks = self._look.baseline(a, b)
        return find_modulation(coherence * self._allowed, looks, self._look.stretch.dump_s)

    def _chosen(self) -> Mask:
        assert self._found
        return worth_correlating(self._found.coherence, self._allowed)

    def _timing_sigma_s(self) -> float:
        assert self._found
        coherence, looks = self._look.baseline(*self._ranked[:2])
        still = turn(-self._found.fringe_hz * self._look.stretch.dump_s * np.arange(looks.size)) * looks / looks.sum()
        level = np.sqrt(self._power.prod(axis=0))
        correlated_share = float(abs(still @ coherence) @ level / level.sum())
        return max(
            timing_sigma_samples(correlated_share, sampler.bits, has_line=self._has_line) / sampler.rate_hz
            for sampler in self._samplers
        )
