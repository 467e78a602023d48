"""Finding a signal that has no tone, by the fringe of its modulated power. The resolution follows its width."""

from collections.abc import Sequence

import numpy as np

from .._common import Array, Mask
from .budget import SearchBudget
from .craft import MAX_FRINGE_HZ
from .modulation import ModulationFringe, find_modulation, without_local_tones
from .track import FrequencyEstimate, PredictedDoppler
from .view import ChannelSnapshot, TrackedView, View

COARSE_BIN_HZ = 4000.0  # each dump of the search then has several transforms
FINE_BIN_HZ = 62.5  # holds the narrowest signal, and so no more noise than it has to
_ZOOM = 8
_COARSE_BINS = 512  # across a wide channel
_FINE_REACH_HZ = 64e3  # to each side of where the signal is expected
_DUMP_S = 0.002  # reaches just beyond MAX_FRINGE_HZ
_UNRESOLVED_BINS = 1.2  # rms; the taper alone gives a tone about half of this
_OTHER_CHANNEL = 4
_REFERENCES = 3  # stations tried as the reference, in case the first are deaf


def find_modulated_signal(
    view: View,
    expected: PredictedDoppler,
    delay_s: Array,
    separations_hz: Sequence[float],
    length_s: float,
    bin_hz: float,
    budget: SearchBudget | None,
) -> FrequencyEstimate | None:
    """Search the slice's end with bins of `bin_hz`, and then with finer ones while the signal is unresolved."""
    found = _search(view.along(expected, delay_s), expected, separations_hz, length_s, bin_hz, budget)
    while found and found.width_hz < _UNRESOLVED_BINS * found.bin_hz and found.bin_hz > 2 * FINE_BIN_HZ:
        bin_hz = max(found.bin_hz / _ZOOM, FINE_BIN_HZ)
        finer = _search(view.along(found.doppler, delay_s), found.doppler, separations_hz, length_s, bin_hz)
        if not finer or finer.bin_hz >= found.bin_hz or finer.seen.sum() < found.seen.sum():
            break
        found = finer
    return found


def _search(
    view: TrackedView,
    expected: PredictedDoppler,
    separations_hz: Sequence[float],
    length_s: float,
    bin_hz: float,
    budget: SearchBudget | None = None,
) -> FrequencyEstimate | None:
    """Return the signal in the first listed channel that shows a fringe."""
    is_coarse = bin_hz > COARSE_BIN_HZ / 2
    # Long transforms are slow, and a narrow signal is in the carrier's channel.
    for place, (channel, tone_hz) in enumerate(list(view.listed_channels().items())[: None if is_coarse else 1]):
        recorded = view.channels[channel]
        bin_hz = recorded.resolution_hz(max(COARSE_BIN_HZ, recorded.width_hz / _COARSE_BINS) if is_coarse else bin_hz)
        # A long transform loses a fast fringe by itself. These dumps are short enough that none is left to alias.
        dump_s = max(_DUMP_S, 1 / (4 * bin_hz))
        reach_hz = np.inf if is_coarse else _FINE_REACH_HZ
        # The other channels are the less likely places, and so count as dearer.
        looked_s = length_s * _OTHER_CHANNEL ** bool(place)
        samples = sum(sampler.rate_hz for sampler in recorded.samplers.values()) * looked_s * (1 if is_coarse else 3)
        values = looked_s / dump_s * min(recorded.width_hz, 2 * reach_hz) / bin_hz * len(recorded.samplers) ** 2 / 4
        if budget and not budget.allows(view, "modulation", (channel, length_s), samples, values):
            continue
        found = view.across(channel, tone_hz, list(recorded.samplers), bin_hz, dump_s, length_s, reach_hz)
        others_hz = view.companion_tones_hz(separations_hz, found)
        is_ours = abs(found.offset_hz) < abs(found.offset_hz[:, None] - others_hz).min(axis=1, initial=np.inf)
        live = [station for station, power in zip(found.spectra.stations, found.spectra.power) if power.any()]
        for reference in live[:-1][:_REFERENCES]:
            if fringes := _fringes(view, found, is_ours, reference, live):
                return _estimate(view, found, expected, reference, fringes)
    return None


def _fringes(
    view: TrackedView, found: ChannelSnapshot, bins: Mask, reference: int, stations: list[int]
) -> dict[int, ModulationFringe]:
    """Return the fringe of each station times the conjugate of the reference station, where one is detected."""
    doppler_hz = view.doppler_hz(found.window.line_hz)
    dump_s = found.dumps.dump_s
    fringes = {}
    for station in (station for station in stations if station != reference):
        coherence, looks = found.baseline(station, reference)
        coherence = without_local_tones(coherence * bins, dump_s, doppler_hz[station] - doppler_hz[reference])
        if (fringe := find_modulation(coherence, looks, dump_s)) and abs(fringe.fringe_hz) <= MAX_FRINGE_HZ:
            fringes[station] = fringe
    return fringes


def _estimate(
    view: View, found: ChannelSnapshot, expected: PredictedDoppler, reference: int, fringes: dict[int, ModulationFringe]
) -> FrequencyEstimate:
    """Return the Doppler prediction as corrected by the fringes. The centroid of the power stands in for the carrier.

    A fringe frequency `df` at a station changes its delay rate by `-df / f`, about the median of the stations.
    """
    craft = view.craft
    begin_s, dump_s, dumps = found.dumps
    fringe_hz, snr = np.zeros((2, expected.rate.size))
    for station, fringe in fringes.items():
        fringe_hz[station] = fringe.fringe_hz
        snr[station] = fringe.snr
    best = fringes[int(snr.argmax())]
    snr[reference] = best.snr
    seen = snr > 0
    scale = craft.ratio(found.window.line_hz)
    rate = expected.rate - seen * (fringe_hz - np.median(fringe_hz[seen])) / (scale * craft.nominal_hz)
    middle_hz, width_hz = best.middle_and_width(found.offset_hz)
    doppler = expected.at(begin_s + dumps * dump_s / 2)
    doppler = doppler._replace(offset_hz=doppler.offset_hz + middle_hz / scale, rate=rate)
    return FrequencyEstimate(doppler, seen, snr / (dumps * dump_s), found.window.bin_hz, width_hz)
