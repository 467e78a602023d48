"""The quasar fringe fit: a search in delay and rate, refined below the grid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common import (
    Complex,
    Flag,
    Flags,
    Mask,
    Visibilities,
    flag,
    no_flags,
    noise_limit,
    ratio,
    turn,
)
from ..aliases import clear_of_aliases, may_alias
from .interference import cross_spikes, tainted
from .peak import GridPeaks, Peak, Trial, measure, refine, search_grid
from .spectra import KnownPhase, WeightedSpectra, weighted_spectra

FALSE_DETECTION_CHANCE = 1e-6  # anywhere in the window; a pass has thousands of channels and scans
_SEARCH_DUMPS = 64  # a strong source is found in this many; the rest are then averaged
_MOST_AVERAGED = 16  # dumps in one; what the short search leaves of the rate must not wash the fringe out
_SURE = 2  # times the threshold, before the short search is trusted


class Fringes(NamedTuple):
    has_data: Mask  # [channel]
    detected: Mask  # [channel]
    separate: Peak  # each channel's own delay and rate
    tied: Peak  # each channel's own delay, at the common rate
    pooled: Peak  # one delay and one rate for all, with a free phase in each channel
    pooled_detected: bool
    spectrum: Complex  # [channel, point]: averaged along the common rate, as a correlation coefficient

    @property
    def flags(self) -> Flags:
        """For each channel."""
        flags = no_flags(self.detected.size)
        flag(flags, ~self.has_data, Flag.NO_DATA)
        flag(flags, ~self.detected, Flag.NO_FRINGE)
        return flags


def fit_fringes(visibilities: Visibilities, known: KnownPhase | None = None, *, usable: Mask | None = None) -> Fringes:
    """Search the whole lag range and rate window, after taking out a `known` phase."""
    return fit_spectra(usable_spectra(visibilities, known, usable))


def usable_spectra(visibilities: Visibilities, known: KnownPhase | None, usable: Mask | None) -> WeightedSpectra:
    """Return the weighted spectra without the channels' edges, as far as aliases would bias the delay there."""
    spectra = weighted_spectra(visibilities, known, usable)
    passbands = visibilities.passbands
    if passbands is None:
        return spectra
    coherence = passbands.alias_coherence(0, 1, float(np.ptp(spectra.time_s)))
    # A first fit costs time, so it is made only if even a correlation of one could be biased.
    if not may_alias(coherence, np.sqrt(2 * spectra.kept.sum(axis=1) * spectra.segments.sum(axis=1))):
        return spectra
    fringes = fit_spectra(spectra)
    snr = fringes.separate.snr * fringes.detected
    if not may_alias(coherence, snr):
        return spectra
    aligned = fringes.spectrum * turn(-spectra.offset_hz * fringes.tied.delay_s[:, None])
    used = aligned != 0
    misfit_rad = ratio(aligned, ratio(aligned.sum(axis=1), used.sum(axis=1))[:, None]).imag
    information = used * ratio(snr**2, used.sum(axis=1))[:, None]
    sky_hz = visibilities.frequency_hz
    inside = ratio(passbands.inside_hz(sky_hz), np.diff(passbands.edges_hz)[..., None])
    kept = clear_of_aliases(sky_hz, misfit_rad, information, inside, coherence, spectra.natural)
    return weighted_spectra(visibilities, known, kept & spectra.kept)


def fit_spectra(whole: WeightedSpectra) -> Fringes:
    """Fit one baseline's fringe in each channel alone, and in all channels with one delay and one rate.

    A fringe is detected if noise would reach its power anywhere in the searched plane only with the chance
    `FALSE_DETECTION_CHANCE`.
    """
    spectra, grid = _search_without_interference(_shortened(whole))
    live = whole.live
    cells = grid.cells * whole.time_s.size // spectra.time_s.size  # that were searched, in effect

    each = measure(spectra, refine(spectra, grid.separate))
    detected = live & (each.significance**2 / 2 > noise_limit(1, cells, FALSE_DETECTION_CHANCE))

    common = refine(spectra, grid.pooled, share_delay=True, share_rate=True)
    pooled = measure(spectra, common)
    pooled_detected = (pooled.significance**2).sum() / 2 > noise_limit(int(live.sum()), cells, FALSE_DETECTION_CHANCE)

    tied = refine(spectra, Trial(np.where(detected, each.delay_s, common.delay_s), common.rate), share_rate=True)
    spectrum = ratio(spectra.over_time(tied.rate), spectra.shape * spectra.segments.sum(axis=1)[:, None])
    return Fringes(live, detected, each, measure(spectra, tied), pooled, bool(pooled_detected), spectrum)


def _shortened(spectra: WeightedSpectra) -> WeightedSpectra:
    """Return a long scan of a strong source averaged along the rate that a short part of it shows, to save time."""
    dumps = spectra.time_s.size
    if dumps <= 2 * _SEARCH_DUMPS:
        return spectra
    trial = search_grid(spectra.busiest(_SEARCH_DUMPS))
    if trial.pooled_height > _SURE * noise_limit(int(spectra.live.sum()), trial.cells, FALSE_DETECTION_CHANCE):
        return spectra.averaged(float(trial.pooled.rate[0]), min(dumps // _SEARCH_DUMPS, _MOST_AVERAGED))
    return spectra


def _search_without_interference(spectra: WeightedSpectra) -> tuple[WeightedSpectra, GridPeaks]:
    """Search the grid of delay and rate, and return the spectra without interference, and the peaks.

    Tones that correlate show only once each channel's rate is known. If there are any, the search is repeated without
    them, and without the spectral points that they leak into.
    """
    grid = search_grid(spectra)
    amplitude = np.abs(spectra.over_time(grid.separate.rate, everywhere=True))
    kept = spectra.kept & ~cross_spikes(ratio(amplitude, spectra.point_noise) * spectra.kept)
    kept &= ~tainted(amplitude, spectra.point_noise, kept)
    if np.array_equal(kept, spectra.kept):
        return spectra, grid
    spectra = replace(spectra, shape=spectra.shape * kept)
    return spectra, search_grid(spectra)
