"""One baseline's cross-spectra of modulated power, and the bands that they hold."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._common import Array, Complex, Integers, Tones, angle_cycles, power, ratio, refined_peak, turn
from ..aliases import clear_of_aliases, may_alias

_DETECTION_SIGMAS = 4.0  # for a run of cells to count as signal
_MOST_COHERENCE = 0.995  # nearer to one, the weights would rest on the estimate's last digits
_TAPER_VARIANCE = 1 / 3  # of the frequencies that a bin takes in, in bins squared
_MOST_SHIFT_CELLS = 1.5  # the taper's reach; no power comes from further away
_BAND_GAP = 1 / 8  # of the span of all power in the channel; a wider gap parts two bands
_LEAST_GAP_CELLS = 4  # fewer may be a null in one band's spectrum
_SLOPE_CELLS = 1.5  # a band of less rms width than this is a line, and has no slope of its own
_LAG_PADDING = 8  # so that a parabola fits the delay spectrum's peak
_LAG_TIE = 0.9  # peaks as high as this share of the highest are one pattern's repeats
_CHUNK_S = 0.25  # over which the tracker's steering alone keeps a band coherent
_MOST_CHUNKS = 64  # are enough to find its delay


class Spectrum(NamedTuple):
    """The cells of one channel, rising in frequency, in those dumps that have any."""

    channel: int
    line_hz: float
    width_hz: float
    bin_hz: float
    dump_s: float
    timing_sigma_s: float
    dump: Integers  # [time]
    offset_hz: Array  # [cell]: from the line
    level: Array  # [cell]: the geometric mean of the two stations' powers
    coherence: Complex  # [time, cell]: its phase is `+2 pi frequency (residual - steering)`
    looks: Array  # [time, cell]

    @property
    def time_s(self) -> Array:
        return (self.dump + 0.5) * self.dump_s

    @property
    def place(self) -> Integers:
        """Of each cell, counted from the first in steps of its width."""
        return np.asarray(np.rint((self.offset_hz - self.offset_hz[0]) / self.width_hz), int)

    def line_sky_hz(self, tones: Tones) -> Array:
        """At each time."""
        return np.asarray(
            (1 + self.line_hz / tones.nominal_hz) * np.interp(self.time_s, tones.time_s, tones.carrier_hz)
        )


def spectra_of(tones: Tones, a: int, b: int) -> Iterator[Spectrum]:
    """Yield the cross-spectra of stations `a` and `b`, with `a < b`, as coherences [dump, spectral cell].

    Dumps in which the tracker did not hold both stations are left out, since their fringe may be an alias.
    """
    if (cells := tones.cells) is None:
        return
    stations = cells.power.shape[1]
    dumps = cells.cross.shape[2]
    baseline = list(combinations(range(stations), 2)).index((a, b))
    level = np.sqrt(cells.power[:, a] * cells.power[:, b])
    first_dump = np.minimum(np.rint(cells.start_s / tones.dump_s).astype(int), tones.carrier_hz.size - 1)
    good = (level > 0) & (cells.start_s < tones.time_s[-1]) & tones.steering.held[[a, b]][:, first_dump].all(axis=0)
    keys = np.stack([cells.channel, cells.line_hz, cells.width_hz, cells.bin_hz], axis=1)
    for key in np.unique(keys[good], axis=0):
        rows = np.flatnonzero(good & (keys == key).all(axis=1))
        starts_s, when = np.unique(cells.start_s[rows], return_inverse=True)
        offset_hz, cell = np.unique(cells.offset_hz[rows], return_inverse=True)
        coherence = np.zeros((starts_s.size, dumps, offset_hz.size), np.complex64)
        looks = np.zeros(coherence.shape, np.float32)
        coherence[when, :, cell] = cells.cross[rows, baseline] / level[rows, None]
        looks[when, :, cell] = cells.looks[rows, baseline]
        # Transforms that are longer than a dump overlap, so dumps are merged until their noise is independent.
        merged = next((n for n in range(1, dumps) if dumps % n == 0 and 2 * n * cells.dump_s * key[3] > 0.9), dumps)
        if merged > 1:
            shape = starts_s.size, -1, merged, offset_hz.size
            total = (coherence * looks).reshape(shape).sum(axis=2)
            looks = looks.reshape(shape).sum(axis=2)
            coherence = ratio(total, looks)
        dump_s = merged * cells.dump_s
        dump = np.rint(starts_s / dump_s).astype(int)[:, None] + np.arange(dumps // merged)
        if (live := looks.any(axis=2)).any():
            mean_level = np.bincount(cell, level[rows]) / np.bincount(cell)
            channel, line_hz, width_hz, bin_hz = key.tolist()
            layout = int(channel), line_hz, width_hz, bin_hz, dump_s, float(cells.timing_sigma_s[rows].max())
            yield Spectrum(*layout, dump[live], offset_hz, mean_level, coherence[live], looks[live])


class Band(NamedTuple):
    """Cells that give one phase, and one slope if they are wide enough."""

    cells: Integers
    coherence: Array  # [cell]: what is expected
    middle_hz: float  # from the spectrum's line
    from_middle_hz: Array  # [cell]: where the power in each truly lies
    width_hz: float  # rms; zero if the band has no slope
    delay_s: float  # the slope over the whole scan
    information: Array  # [cell]: how much each counts in both

    def modulus_s(self, cell_hz: float) -> float:
        """Return the period of a code that repeats, by which the slope is ambiguous; or zero.

        The delay resolution function is |sum of information x exp(2 pi i frequency delay)|. That of a comb comes
        back to its full height at the inverse of the teeth's spacing.
        """
        if not self.width_hz:
            return 0.0
        place = np.rint((self.from_middle_hz - self.from_middle_hz.min()) / cell_hz * _LAG_PADDING).astype(int)
        size = fft.next_fast_len(_LAG_PADDING * int(place.max() + 1), real=True)
        height = abs(fft.rfft(np.bincount(place, self.information / self.information.sum()), size))
        height = height[: int(0.4 * size / _LAG_PADDING)]  # the cells are a comb themselves
        is_peak = (height == ndimage.maximum_filter1d(height, 3)) & (np.minimum.accumulate(height) < 0.5)
        repeats = np.flatnonzero(is_peak & (height > _LAG_TIE**2))
        return float(refined_peak(height, repeats[0]) * _LAG_PADDING / (size * cell_hz)) if repeats.size else 0.0

    @property
    def weight(self) -> Array:
        """Coherence over its noise in phase, which makes the sum's phase the most likely one."""
        return _weight(self.coherence)


def _weight(coherence: Array) -> Array:
    return np.asarray(coherence / (1 - coherence**2))


def without_aliases(spectrum: Spectrum, tones: Tones, a: int, b: int) -> Spectrum:
    """Leave out the cells at a channel's edges, as far as the filters' aliases would bias a slope there."""
    bands = bands_in(spectrum)
    if tones.passbands is None or not any(band.width_hz for band in bands):
        return spectrum
    looks = spectrum.looks.sum(axis=0, dtype=float)
    total = (spectrum.coherence * spectrum.looks).sum(axis=0, dtype=complex)
    information, misfit_rad = np.zeros((2, 1, looks.size))
    for band in bands:
        aligned = total[band.cells] * turn(-band.from_middle_hz * band.delay_s)
        aligned *= turn(-angle_cycles(aligned @ band.weight))
        misfit_rad[0, band.cells] = aligned.imag / (looks[band.cells] * band.coherence)
        information[0, band.cells] = 2 * band.information
    # A burst is too short for the aliases' fringe to turn, and the bursts of a scan may meet it in one phase.
    longest = max(run.size for run in np.split(spectrum.dump, np.flatnonzero(np.diff(spectrum.dump) > 9) + 1))
    coherence = tones.passbands.alias_coherence(a, b, longest * spectrum.dump_s)[[spectrum.channel]]
    if not may_alias(coherence, np.sqrt(information.sum(axis=1))):
        return spectrum
    sky_hz = spectrum.line_sky_hz(tones).mean() + spectrum.offset_hz[None]
    passbands = tones.passbands.of([a, b])
    inside = ratio(passbands.inside_hz(sky_hz), np.diff(passbands.edges_hz)[..., None])[:, [spectrum.channel]]
    kept = clear_of_aliases(sky_hz, misfit_rad, information, inside, coherence, None)[0]
    return spectrum._replace(
        offset_hz=spectrum.offset_hz[kept],
        level=spectrum.level[kept],
        coherence=spectrum.coherence[:, kept],
        looks=spectrum.looks[:, kept],
    )


def bands_in(spectrum: Spectrum) -> list[Band]:
    """Return the separate bands of correlated power in a spectrum whose fringe is stopped.

    Each has its centroid and rms width in hertz, weighted by each cell's information on the phase, and its delay in
    seconds if it is wide enough to show one.
    """
    looks = spectrum.looks.sum(axis=0, dtype=float)
    mean = ratio((spectrum.coherence * spectrum.looks).sum(axis=0, dtype=complex), looks)
    place = spectrum.place
    coherence = _amplitude(power(mean) - ratio(1, looks), ratio(1, looks), place)
    if not (found := np.flatnonzero(coherence)).size:
        return []
    true_hz = spectrum.offset_hz + _shifts_hz(spectrum, np.hypot(coherence, 0.5 * ratio(1, looks**0.5)), place)
    gaps = np.diff(place[found]) > max(_BAND_GAP * np.ptp(place[found]), _LEAST_GAP_CELLS)
    bands = []
    for cells in np.split(found, np.flatnonzero(gaps) + 1):
        weight = looks[cells] * _weight(coherence[cells])
        information = weight * coherence[cells]
        middle_hz = float(np.average(true_hz[cells], weights=information))
        from_middle_hz = true_hz[cells] - middle_hz
        width_hz = float(np.average(from_middle_hz**2, weights=information)) ** 0.5
        delay_s = 0.0
        if width_hz > _SLOPE_CELLS * spectrum.width_hz:
            delay_s = _delay_s((weight * mean[cells])[None], place[cells], spectrum.width_hz)
        else:
            width_hz = 0.0
        bands.append(Band(cells, coherence[cells], middle_hz, from_middle_hz, width_hz, delay_s, information))
    return bands


def _amplitude(excess: Array, sigma: Array, place: Integers) -> Array:
    """Return each cell's coherence: the root of its power above the noise, or zero where none is detected.

    The power, `excess`, is averaged over as few neighbours as it takes to detect it.
    """
    weight = ratio(1, sigma**2)
    amplitude = np.zeros(place.size)
    for reach in (0, 1, 4, 13, 40):
        near = (abs(place[:, None] - place) <= reach) * weight * (amplitude == 0)
        total = near.sum(axis=1)
        mean = ratio(near @ excess, total)
        # A single cell's noise is far from Gaussian.
        found = (amplitude == 0) & (mean * total**0.5 > _DETECTION_SIGMAS * (1 if reach else 2))
        amplitude[found] = mean[found] ** 0.5
    return np.asarray(np.minimum(amplitude, _MOST_COHERENCE))


def _shifts_hz(spectrum: Spectrum, coherence: Array, place: Integers) -> Array:
    """How far the power in each cell lies from its middle, towards where the spectrum is higher.

    By Tweedie's formula, that is the variance of the cell's response times the slope of the spectrum's logarithm.
    """
    variance = (spectrum.width_hz**2 - spectrum.bin_hz**2) / 12 + _TAPER_VARIANCE * spectrum.bin_hz**2
    height = np.log(np.maximum(coherence * spectrum.level, 1e-30))
    slope = np.zeros(place.size)
    for run in np.split(np.arange(place.size), np.flatnonzero(np.diff(place) > 1) + 1):
        if run.size > 1:
            slope[run] = np.gradient(height[run]) / spectrum.width_hz
    most_hz = _MOST_SHIFT_CELLS * spectrum.width_hz
    return np.asarray(np.clip(variance * slope, -most_hz, most_hz))


def _delay_s(weighted: Complex, place: Integers, cell_hz: float) -> float:
    """Return the delay at the peak of the Fourier transform of [time, cell] over frequency.

    The rows are added in power, so they may differ in phase. Of equal peaks, the one nearest zero is taken.
    """
    size = fft.next_fast_len(_LAG_PADDING * int(np.ptp(place) + 1))
    spread = np.zeros((len(weighted), size), np.complex64)
    spread[:, place - place[0]] = weighted
    height = np.sqrt(power(fft.fft(spread)).sum(axis=0))
    delay_s = fft.fftfreq(size, cell_hz)
    is_peak = (height == ndimage.maximum_filter1d(height, 3, mode="wrap")) & (height >= _LAG_TIE * height.max())
    peak = int(np.where(is_peak, abs(delay_s), np.inf).argmin())
    return float(delay_s[peak] + (refined_peak(height, peak) - peak) / (size * cell_hz))


class Beat(NamedTuple):
    series: Complex  # one for every dump of the scan
    dump_s: float
    sky_hz: float


def band_beat(tones: Tones, a: int, b: int) -> Beat | None:
    """Return the time series of station `a` times the conjugate of `b`, in the channel with the most correlated power.

    The cells are weighted by their coherence, and summed along the best delay.
    """
    best: tuple[float, Beat | None] = (0.0, None)
    for spectrum in spectra_of(tones, min(a, b), max(a, b)):
        terms = spectrum.coherence * spectrum.looks
        chunk = spectrum.dump // max(round(_CHUNK_S / spectrum.dump_s), 1)
        starts = np.flatnonzero(np.diff(chunk, prepend=-1))
        sums = np.add.reduceat(terms, starts)
        looks = np.add.reduceat(spectrum.looks, starts)
        squares = (looks**2).sum(axis=0, dtype=float)
        place = spectrum.place
        coherence = _amplitude(ratio((power(sums) - looks).sum(axis=0), squares), ratio(1, squares**0.5), place)
        weight = _weight(coherence) if coherence.any() else np.ones(place.size)
        if (strength := float(looks.sum(axis=0) @ (weight * coherence)) + 1e-9) > best[0]:
            delay_s = _delay_s(
                np.asarray(sums * weight, complex)[:: len(sums) // _MOST_CHUNKS + 1], place, spectrum.width_hz
            )
            series = np.zeros(max(int(tones.time_s[-1] / spectrum.dump_s + 0.5), spectrum.dump[-1] + 1), np.complex64)
            series[spectrum.dump] = terms @ (weight * turn(-spectrum.offset_hz * delay_s))
            sky_hz = float(spectrum.line_sky_hz(tones).mean() + np.average(spectrum.offset_hz, weights=weight))
            best = strength, Beat(series if a < b else series.conj(), spectrum.dump_s, sky_hz)
    return best[1]
