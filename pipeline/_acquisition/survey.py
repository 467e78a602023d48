"""Finding modulated power in one baseline's cross-spectra, and choosing the bins that are worth correlating."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._common import Array, Complex, Integers, Mask, noise_limit, power, ratio, turn, vertex
from .snapshot import DISTINCT_DOPPLER_HZ

_FALSE_ALARM = 1e-5  # in one survey; a false band costs only time
_LONE_BIN_VARIANCE = 0.52  # the taper ties neighbours together, so a bin alone has half the noise that it adds to a sum
_SPARED_SHARE = 0.03  # of the information
_LEAST_LINE_BINS = 2.5  # on either side of a line: the taper's main lobe
_NARROW_BINS, _NARROW_HEIGHT = 11, 3.0  # a feature this far above the median of so many bins is all but a line
_TONE_SHARE = 0.3  # of a bin's power, above the usual, at both stations
_MOST_CELLS = 64  # bounds the size of correlation.h5
_FOREIGN_SHARE = 0.003  # of another spacecraft's power; its phase is arbitrary, so even 1% would bias a narrow rung
# By bits: shares of the power, and the rms delay error on a baseline, from sampling BPSK at ten samples to a symbol.
_TIMING_SAMPLES = {
    1: ((0.4, 0.69, 0.77, 0.81, 0.89, 0.97), (0.0, 0.014, 0.026, 0.042, 0.11, 0.21)),
    2: ((0.6, 0.74, 0.81, 0.845, 0.92, 0.98), (0.0, 0.0036, 0.011, 0.022, 0.07, 0.13)),
}
_WITH_CARRIER = 0.35  # phase modulation that leaves a carrier suffers this much of that


class BandFringe(NamedTuple):
    """Arrays are over the bins."""

    fringe_hz: float  # the rate at which A conj(B) turns
    snr: float  # of the best band, as power over noise
    coherence: Array  # smoothed as far as it took to detect it; zero where there is none
    excess: Array  # the square of the coherence, less that of the noise; not smoothed


def without_local_tones(coherence: Complex, dump_s: float, doppler_hz: float) -> Complex:
    """Less what is fixed in the stations' frames, such as a phase-cal comb. `doppler_hz` is A's less B's."""
    if abs(doppler_hz) <= DISTINCT_DOPPLER_HZ:
        return coherence
    rotation = turn(-doppler_hz * dump_s * np.arange(len(coherence)))[:, None]
    return np.asarray(coherence - rotation * (coherence * rotation.conj()).mean(axis=0))


def find_modulation(coherence: Complex, looks: Array, dump_s: float) -> BandFringe | None:
    """Search fringe rate, and delay in bands of every width. `coherence` is [dump, bin], and `looks` is [dump]."""
    dumps, bins = coherence.shape
    if not (total := float(looks.sum())):
        return None
    by_rate = fft.fft(coherence * (looks / total**0.5).astype(np.float32)[:, None], 2 * dumps, axis=0)
    widths = 4 ** np.arange(int(np.ceil(np.log(bins) / np.log(4))) + 1)
    heights = np.max([_band_power(by_rate, width).max(axis=1) for width in widths.tolist()], axis=0)
    best = int(heights.argmax())
    if heights[best] < noise_limit(1, by_rate.size * widths.size * 2, _FALSE_ALARM):
        return None
    peak = best + vertex(*np.sqrt(heights[np.arange(best - 1, best + 2) % heights.size]))
    cycles_per_dump = float((peak / heights.size + 0.5) % 1 - 0.5)
    spectrum = (turn(-cycles_per_dump * np.arange(dumps)) * looks / total**0.5) @ coherence
    excess = (power(spectrum) - _LONE_BIN_VARIANCE * (spectrum != 0)) / total
    return BandFringe(cycles_per_dump / dump_s, float(heights[best]), _strength(spectrum, widths) / total**0.5, excess)


def _band_power(spectrum: Complex, width: int) -> Array:
    """Power over noise in each run of `width` bins along the last axis, at the delay that makes it most."""
    if width == 1:
        return np.asarray(power(spectrum) / _LONE_BIN_VARIANCE)
    bins = spectrum.shape[-1]
    width = min(width, bins)
    padded = np.pad(spectrum, [(0, 0)] * (spectrum.ndim - 1) + [(0, -bins % width)])
    runs = padded.reshape(*spectrum.shape[:-1], -1, width)
    return np.asarray(power(fft.fft(runs, 2 * width)).max(axis=-1) / width)


def _strength(spectrum: Complex, widths: Integers) -> Array:
    """Each bin's amplitude, from the narrowest run that shows it. What is found is taken out before wider runs."""
    strength, rest = np.zeros(spectrum.size), spectrum.copy()
    limit = noise_limit(1, 2 * spectrum.size * widths.size, 1e-2)
    for width in np.minimum(widths, spectrum.size):
        height = np.repeat(_band_power(rest, width), width)[: spectrum.size]
        found = (height > limit) & (rest != 0)
        strength[found] = abs(rest[found]) if width == 1 else np.sqrt(height[found] / width)
        rest[found] = 0
    return strength


def clear_of_lines(power_spectra: Array, line_bins: Array, looks: float) -> Mask:
    """The bins into which lines at these places leak less than a third of the noise. Spectra are [station, bin]."""
    place, clear = np.arange(power_spectra.shape[1]), np.ones(power_spectra.shape[1], bool)
    floors = np.array([np.median(own[own > 0]) if own.any() else np.inf for own in power_spectra])
    for line in line_bins:
        peak = (power_spectra[:, abs(place - line) <= 1].max(axis=1, initial=0) / floors).max()
        # The taper's sidelobes, k bins out, are below (pi k^3)^-2.
        clear &= abs(place - line) > max((3 * peak * looks**0.5 / np.pi**2) ** (1 / 6), _LEAST_LINE_BINS)
    return clear


def shared_tones(power_spectra: Array, coherence: Array) -> Integers:
    """The bins in which both stations have a line that hardly correlates: one that each generates itself."""
    usual = ndimage.median_filter(power_spectra, (1, _NARROW_BINS))
    share = np.maximum(1 - ratio(usual, power_spectra), 0) * (power_spectra > 0)
    # A line from the sky would have the geometric mean of its shares of the power as its coherence.
    return np.flatnonzero((share.min(axis=0) > _TONE_SHARE) & (coherence < np.sqrt(share.prod(axis=0)) / 3))


def stray_lines(coherence: Array, centre_bin: float, listed_bins: Array, *, pairs_count: bool) -> Integers:
    """The bins of narrow features that may not be the spacecraft's, such as the teeth of a phase-cal comb.

    A feature is the spacecraft's if it is at a listed offset or, where `pairs_count`, has a twin across the centre.
    """
    is_top = coherence == ndimage.maximum_filter1d(coherence, 5)
    tops = np.flatnonzero(is_top & (coherence > _NARROW_HEIGHT * ndimage.median_filter(coherence, _NARROW_BINS)))
    listed = (abs(tops[:, None] - listed_bins) <= _LEAST_LINE_BINS).any(axis=1)
    mirror = abs(2 * centre_bin - tops[:, None] - np.arange(coherence.size)) <= 1
    paired = (mirror * coherence).max(axis=1, initial=0) > coherence[tops] / _NARROW_HEIGHT
    return np.asarray(tops[~(listed | (paired & pairs_count))])


def clear_of_companions(coherence: Array, known: Mask, centre_bins: Array) -> Mask:
    """The bins free of other spacecraft whose lines are at these places.

    Their power is symmetric about those lines, so a bin is free if its mirror image is `known` and empty.
    """
    place = np.arange(coherence.size)
    centre = centre_bins[abs(place[:, None] - centre_bins).argmin(axis=1)]
    foreign = ndimage.maximum_filter1d(np.where(known, coherence, np.inf), 7, mode="constant", cval=np.inf)
    mirror = np.rint(2 * centre - place).astype(int)
    in_view = (mirror >= 0) & (mirror < place.size)
    return np.asarray(in_view & (foreign[np.where(in_view, mirror, 0)] <= _FOREIGN_SHARE * coherence))


def _information(coherence: Array) -> Array:
    """On the phase in radians, for each look."""
    squared = np.minimum(coherence, 0.99) ** 2
    return np.asarray(2 * squared / (1 - squared))


def worth_correlating(coherence: Array, allowed: Mask) -> Mask:
    """The bins that hold nearly all that is known of the phase or of its slope, and a margin to show their edges."""
    on_phase, place = _information(coherence * allowed), np.arange(coherence.size)
    on_slope = on_phase * (place - ratio(on_phase @ place, on_phase.sum())) ** 2
    chosen = np.zeros(coherence.size, bool)
    for information in (on_phase, on_slope):
        rising = np.sort(information)
        least = rising[np.searchsorted(np.cumsum(rising), _SPARED_SHARE * rising.sum())]
        chosen |= (information >= least) & (information > 0)
    return np.asarray(ndimage.maximum_filter1d(chosen, 5) & allowed)


def cell_bins_for(chosen: Mask) -> int:
    """How many bins to merge, so that a wide band takes no more room than a narrow one."""
    return max(-(-int(chosen.sum()) // _MOST_CELLS), 1)


def whole_cells(bins: Integers, chosen: Mask, allowed: Mask, coherence: Array, cell_bins: int) -> Integers:
    """The cells with a chosen bin and no barred one. A line would give a wide cell the phase of another frequency."""
    if cell_bins > _NARROW_BINS / 2:
        usual = ndimage.median_filter(coherence, _NARROW_BINS)
        allowed = allowed & ~((usual > 0) & (coherence > _NARROW_HEIGHT * usual))
    cell = bins // cell_bins
    cells, count = np.unique(cell[allowed], return_counts=True)
    return np.intersect1d(cells[count == cell_bins], cell[chosen])


def seconds_to_reach(sigma_s: float, offset_hz: Array, coherence: Array, bin_hz: float, line_hz: float | None) -> float:
    """How long these bins take to give a delay to `sigma_s`. A line beside them is taken to be far stronger."""
    information_hz = bin_hz * _information(coherence)
    middle_hz = ratio(information_hz @ offset_hz, information_hz.sum()) if line_hz is None else line_hz
    per_s = information_hz @ (2 * np.pi * (offset_hz - middle_hz)) ** 2
    return float(1 / (per_s * sigma_s**2)) if per_s else np.inf


def timing_sigma_samples(correlated_share: float, bits: int, *, has_line: bool) -> float:
    """How far a coarse sampler may move a strong band's slope, given the share of the channel's power that correlates.

    It sharpens the symbols' edges, and those alias. If the sample rate is a multiple of the symbol rate, the aliases
    correlate with the signal, and pull each station's delay towards its sampling instants.
    """
    if bits not in _TIMING_SAMPLES:
        return 0.0
    return float(np.interp(correlated_share, *_TIMING_SAMPLES[bits])) * (_WITH_CARRIER if has_line else 1.0)
