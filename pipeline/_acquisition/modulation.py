"""Finding modulated power in one baseline's cross-spectra, and choosing the bins that are worth correlating."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._common import Array, Complex, Integers, Mask, noise_limit, power, ratio, refined_peak, turn
from .craft import DISTINCT_DOPPLER_HZ

_LONE_BIN_VARIANCE = 0.52  # the taper ties neighbours together, so a bin alone has half the noise that it adds to a sum
_SPARED_SHARE = 0.03  # of the information
_LEAST_TONE_BINS = 2.5  # on either side of a tone: the taper's main lobe
_NARROW_BINS = 11
_NARROW_HEIGHT = 3.0  # a feature this far above the median of so many bins is all but a tone
_TONE_SHARE = 0.3  # of a bin's power, above the usual, at both stations
_USUAL_CELLS = 64  # of a smooth spectrum
_MOST_CELLS = 384  # of a comb; these two bound the size of correlation.h5
_FOREIGN_SHARE = 0.003  # of another spacecraft's power; its phase is arbitrary, so even 1% would bias a slope
# By bits: shares of the power, and the rms delay error on a baseline, from sampling BPSK at ten samples to a symbol.
_TIMING_SAMPLES = {
    1: ((0.4, 0.69, 0.77, 0.81, 0.89, 0.97), (0.0, 0.014, 0.026, 0.042, 0.11, 0.21)),
    2: ((0.6, 0.74, 0.81, 0.845, 0.92, 0.98), (0.0, 0.0036, 0.011, 0.022, 0.07, 0.13)),
}
_WITH_CARRIER = 0.35  # phase modulation that leaves a carrier suffers this much of that


class ModulationFringe(NamedTuple):
    """Arrays are over the bins."""

    fringe_hz: float  # the rate at which A conj(B) turns
    snr: float  # of the best run of bins, as power over noise
    coherence: Array  # smoothed as far as it took to detect it; zero where there is none
    excess: Array  # the square of the coherence, minus that of the noise; not smoothed
    noise: float  # the square of the coherence that noise gives one bin

    def middle_and_width(self, frequency: Array) -> tuple[float, float]:
        """Return the mean of the bins' frequencies, and their rms spread, weighted by what each tells of the phase."""
        weight = _information(np.sqrt(np.maximum(self.excess, 0))) * (self.coherence > 0)
        middle = float(ratio(weight @ frequency, weight.sum()))
        # A bin far out that noise has raised would make a narrow signal look wide.
        weight *= self.excess > 10 * self.noise if self.excess.max() > 20 * self.noise else 1
        return middle, float(ratio(weight @ (frequency - middle) ** 2, weight.sum())) ** 0.5


def without_local_tones(coherence: Complex, dump_s: float, doppler_hz: float) -> Complex:
    """Subtract what is fixed in the stations' frames, such as a phase-cal comb. `doppler_hz` is A's minus B's."""
    if abs(doppler_hz) <= DISTINCT_DOPPLER_HZ:
        return coherence
    rotation = turn(-doppler_hz * dump_s * np.arange(len(coherence)))[:, None]
    return np.asarray(coherence - rotation * (coherence * rotation.conj()).mean(axis=0))


def find_modulation(coherence: Complex, looks: Array, dump_s: float) -> ModulationFringe | None:
    """Search one baseline for the fringe of a modulated signal. Return None if the best peak may be noise.

    The search is over fringe rate, and over delay in runs of bins of every width. `coherence` is [dump, bin], and
    `looks` is the number of independent products in each dump.
    """
    dumps, bins = coherence.shape
    if not (total := float(looks.sum())):
        return None
    by_rate = fft.fft(coherence * (looks / total**0.5).astype(np.float32)[:, None], 2 * dumps, axis=0)
    widths = 4 ** np.arange(int(np.ceil(np.log(bins) / np.log(4))) + 1)
    heights = np.max([_run_power(by_rate, width).max(axis=1) for width in widths.tolist()], axis=0)
    best = int(heights.argmax())
    if heights[best] < noise_limit(1, by_rate.size * widths.size * 2):
        return None
    peak = refined_peak(np.sqrt(heights), best)
    cycles_per_dump = float((peak / heights.size + 0.5) % 1 - 0.5)
    spectrum = (turn(-cycles_per_dump * np.arange(dumps)) * looks / total**0.5) @ coherence
    excess = (power(spectrum) - _LONE_BIN_VARIANCE * (spectrum != 0)) / total
    strength = _strength(spectrum, widths) / total**0.5
    return ModulationFringe(
        cycles_per_dump / dump_s, float(heights[best]), strength, excess, _LONE_BIN_VARIANCE / total
    )


def coarse_delay_s(coherence: Complex, looks: Array, bin_hz: float) -> float:
    """Return the delay of the fringe in [dump, bin], or zero if none shows. Of a comb's peaks, it is the least."""
    used = np.flatnonzero(coherence.any(axis=0))
    if not used.size:
        return 0.0
    weighted = coherence[:, used[0] : used[-1] + 1] * looks[:, None].astype(np.float32)
    size = fft.next_fast_len(2 * weighted.shape[1])
    height = power(fft.fft2(weighted, (2 * len(looks), size))).max(axis=0) / max(float(power(weighted).sum()), 1e-30)
    is_peak = height > max(0.8 * height.max(), 2 * noise_limit(1, 2 * len(looks) * size))
    return float(abs(fft.fftfreq(size, bin_hz))[is_peak].min()) if is_peak.any() else 0.0


def _run_power(spectrum: Complex, width: int) -> Array:
    """Power over noise in each run of `width` bins along the last axis, at the delay that makes it most."""
    if width == 1:
        return np.asarray(power(spectrum) / _LONE_BIN_VARIANCE)
    bins = spectrum.shape[-1]
    width = min(width, bins)
    padded = np.pad(spectrum, [(0, 0)] * (spectrum.ndim - 1) + [(0, -bins % width)])
    runs = padded.reshape(*spectrum.shape[:-1], -1, width)
    return np.asarray(power(fft.fft(runs, 2 * width)).max(axis=-1) / width)


def _strength(spectrum: Complex, widths: Integers) -> Array:
    """Return each bin's amplitude in units of the noise, from the narrowest run of bins in which it is detected.

    What is found is taken out before wider runs are tried.
    """
    strength = np.zeros(spectrum.size)
    rest = spectrum.copy()
    limit = noise_limit(1, 2 * spectrum.size * widths.size, 1e-2)
    for width in np.minimum(widths, spectrum.size):
        height = np.repeat(_run_power(rest, width), width)[: spectrum.size]
        found = (height > limit) & (rest != 0)
        strength[found] = abs(rest[found]) if width == 1 else np.sqrt(height[found] / width)
        rest[found] = 0
    return strength


def clear_of_tones(power_spectra: Array, tone_bins: Array, looks: float) -> Mask:
    """Return the bins into which tones at `tone_bins` leak less than a third of the noise. Spectra are [station,
    bin].
    """
    place = np.arange(power_spectra.shape[1])
    clear = np.ones(power_spectra.shape[1], bool)
    floors = np.array([np.median(row[row > 0]) if row.any() else np.inf for row in power_spectra])
    for line in tone_bins:
        peak = (power_spectra[:, abs(place - line) <= 1].max(axis=1, initial=0) / floors).max()
        # The taper's sidelobes, k bins out, are below (pi k^3)^-2.
        clear &= abs(place - line) > max((3 * peak * looks**0.5 / np.pi**2) ** (1 / 6), _LEAST_TONE_BINS)
    return clear


def shared_tones(power_spectra: Array, coherence: Array) -> Integers:
    """The bins in which both stations have a tone that hardly correlates: one that each generates itself."""
    usual = ndimage.median_filter(power_spectra, (1, _NARROW_BINS))
    share = np.maximum(1 - ratio(usual, power_spectra), 0) * (power_spectra > 0)
    # A tone from the sky would have the geometric mean of its shares of the power as its coherence.
    return np.flatnonzero((share.min(axis=0) > _TONE_SHARE) & (coherence < np.sqrt(share.prod(axis=0)) / 3))


def narrow_peaks(coherence: Array, centre_bin: float) -> tuple[Integers, Mask]:
    """Return the bins of features that are all but tones, and which of them have a twin across the centre."""
    is_top = coherence == ndimage.maximum_filter1d(coherence, 5)
    usual = ndimage.median_filter(coherence, _NARROW_BINS, mode="constant")  # so that a tone at an end is narrow too
    tops = np.flatnonzero(is_top & (coherence > _NARROW_HEIGHT * usual))
    mirror = abs(2 * centre_bin - tops[:, None] - np.arange(coherence.size)) <= 1
    return tops, (mirror * coherence).max(axis=1, initial=0) > coherence[tops] / _NARROW_HEIGHT


def stray_tones(unpaired: Integers, listed_bins: Array) -> Integers:
    """Return those that are at no listed offset, and so may not be the spacecraft's: phase-cal tones, for one."""
    return np.asarray(unpaired[~(abs(unpaired[:, None] - listed_bins) <= _LEAST_TONE_BINS).any(axis=1)])


def clear_of_companions(coherence: Array, known: Mask, centre_bins: Array) -> Mask:
    """The bins free of other spacecraft whose tones are at these places.

    Their power is symmetric about those tones, so a bin is free if its mirror image is `known` and empty.
    """
    place = np.arange(coherence.size)
    centre = centre_bins[abs(place[:, None] - centre_bins).argmin(axis=1)]
    foreign = ndimage.maximum_filter1d(np.where(known, coherence, np.inf), 7, mode="constant", cval=np.inf)
    mirror = np.rint(2 * centre - place).astype(int)
    in_view = (mirror >= 0) & (mirror < place.size)
    return np.asarray(in_view & (foreign[np.where(in_view, mirror, 0)] <= _FOREIGN_SHARE * coherence))


def _information(coherence: Array) -> Array:
    """On the phase in radians, for each independent product."""
    squared = np.minimum(coherence, 0.99) ** 2
    return np.asarray(2 * squared / (1 - squared))


def worth_correlating(coherence: Array, allowed: Mask) -> Mask:
    """Return the bins that hold nearly all the information on the phase or its slope, with a margin to show their
    edges.
    """
    on_phase = _information(coherence * allowed)
    place = np.arange(coherence.size)
    on_slope = on_phase * (place - ratio(on_phase @ place, on_phase.sum())) ** 2
    chosen = np.zeros(coherence.size, bool)
    for information in (on_phase, on_slope):
        rising = np.sort(information)
        least = rising[np.searchsorted(np.cumsum(rising), _SPARED_SHARE * rising.sum())]
        chosen |= (information >= least) & (information > 0)
    return np.asarray(ndimage.maximum_filter1d(chosen, 5) & allowed)


def cell_bins_for(found: ModulationFringe, chosen: Mask) -> int:
    """Return how many bins to merge, so that a wide signal takes no more space than a narrow one.

    A code that repeats has a comb for a spectrum. Its bins stay apart, since a wide cell would have the phase of
    the tooth in it and not that of its middle.
    """
    mean = ndimage.uniform_filter1d(found.excess, _NARROW_BINS)
    roughness = ndimage.uniform_filter1d((found.excess - mean) ** 2, _NARROW_BINS)
    is_rough = roughness > mean**2 / 10 + 4 * found.noise * (2 * abs(mean) + found.noise)
    is_comb = np.sum(is_rough & chosen) > chosen.sum() / 2
    return 1 if is_comb else max(-(-int(chosen.sum()) // _USUAL_CELLS), 1)


def whole_cells(bins: Integers, chosen: Mask, allowed: Mask, coherence: Array, cell_bins: int) -> Integers:
    """Return the cells with a chosen bin and no barred one; or of too many, those that tell most of the slope."""
    if cell_bins > _NARROW_BINS / 2:  # a tone would give a wide cell the phase of another frequency
        usual = ndimage.median_filter(coherence, _NARROW_BINS)
        allowed = allowed & ~((usual > 0) & (coherence > _NARROW_HEIGHT * usual))
    cell = bins // cell_bins
    cells, count = np.unique(cell[allowed], return_counts=True)
    cells = np.intersect1d(cells[count == cell_bins], cell[chosen])
    on_phase = _information(coherence * allowed)
    leverage = (bins - ratio(on_phase @ bins, on_phase.sum())) ** 2
    worth = np.bincount(cell - cell[0], on_phase * (leverage + ratio(on_phase @ leverage, on_phase.sum())))
    return np.sort(cells[np.argsort(-worth[cells - cell[0]], kind="stable")[:_MOST_CELLS]])


def seconds_to_reach(sigma_s: float, offset_hz: Array, coherence: Array, bin_hz: float, line_hz: float | None) -> float:
    """How long these bins take to give a delay to `sigma_s`. A tone beside them is taken to be far stronger."""
    information_hz = bin_hz * _information(coherence)
    middle_hz = ratio(information_hz @ offset_hz, information_hz.sum()) if line_hz is None else line_hz
    per_s = information_hz @ (2 * np.pi * (offset_hz - middle_hz)) ** 2
    return float(1 / (per_s * sigma_s**2)) if per_s else np.inf


def timing_sigma_samples(correlated_share: float, bits: int, *, has_tone: bool) -> float:
    """How far a coarse sampler may move a strong signal's slope, given the share of the power that correlates.

    It sharpens the symbols' edges, and those alias. If the sample rate is a multiple of the symbol rate, the aliases
    correlate with the signal, and pull each station's delay towards its sampling instants.
    """
    if bits not in _TIMING_SAMPLES:
        return 0.0
    return float(np.interp(correlated_share, *_TIMING_SAMPLES[bits])) * (_WITH_CARRIER if has_tone else 1.0)
