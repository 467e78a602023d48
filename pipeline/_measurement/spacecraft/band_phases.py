"""A phase and a slope for each integration, from each band of modulated power."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._common import (
    Array,
    Complex,
    Footprint,
    Integers,
    Line,
    Side,
    Tones,
    angle_cycles,
    band_footprints,
    power,
    ratio,
    turn,
)
from .cells import Band, Spectrum, bands_in, spectra_of, without_aliases
from .coherence import CounterRotated
from .phases import LEAST_SHARE, Integrations, Measured

_WHOLE_ROW = 0.95  # a band that covers less of a row is tied to the guide line at the moments that it does cover
_TYING_SNR = 50.0  # of the guide in those moments; a weaker one would add more noise than it takes away


class _Tie(NamedTuple):
    """For each row: what a band's moments lack of the whole row's phase, and the variance of that."""

    cycles: Array
    variance: Array


def band_phases(
    tones: Tones, counter_rotated: CounterRotated, a: int, b: int, rows: Integrations, path_s: Array, lines: Measured
) -> Iterator[tuple[Line, Footprint, Measured]]:
    """Yield two equivalent tones for each band of modulated power, with their phases in each integration.

    They lie one rms bandwidth below and above the band's centroid, so that their phases, in cycles, hold the band's
    phase and group delay. `path_s` is the baseline's residual delay at the rows' times.
    """
    for spectrum in spectra_of(tones, a, b):
        spectrum = without_aliases(_counter_rotated(spectrum, tones, counter_rotated, a, b), tones, a, b)
        row = np.searchsorted(rows.edge_s, spectrum.time_s) - 1
        inside = (row >= 0) & (row < rows.time_s.size)
        line_hz = (1 + spectrum.line_hz / tones.nominal_hz) * np.interp(rows.time_s, tones.time_s, tones.carrier_hz)
        tie = _tie(spectrum, tones, counter_rotated, a, b, rows, lines)
        for band in bands_in(spectrum):
            sums = _BandSums(spectrum, band, np.where(inside, row, rows.time_s.size), rows.time_s.size)
            # The track may have jumped within a row. The phase belongs to the frequency that the power had.
            moved_hz = sums.mean(spectrum.line_sky_hz(tones) - line_hz[row * inside])
            enough = sums.dumps * spectrum.dump_s >= min(LEAST_SHARE * np.diff(rows.edge_s).min(), 0.1)
            variance, noise_variance = (np.where(enough, 2 * variance, np.inf) for variance in sums.variances())
            modulus_s = band.modulus_s(spectrum.width_hz)
            for side_hz, footprint in _sides(band):
                footprint = footprint._replace(modulus_s=modulus_s, lag_range_s=1 / spectrum.width_hz)
                frequency_hz = line_hz + moved_hz + band.middle_hz + side_hz
                phase_cycles = frequency_hz * path_s + sums.phase_cycles + tie.cycles + side_hz * sums.delay_s()
                line = Line("band", spectrum.line_hz + band.middle_hz + side_hz, spectrum.channel)
                errors = variance, noise_variance, tie.variance, np.full(enough.size, side_hz * spectrum.timing_sigma_s)
                yield line, footprint, Measured(frequency_hz, phase_cycles, *errors, sums.snr * enough)


def _sides(band: Band) -> Sequence[Side]:
    if band.width_hz:
        return band_footprints(band.from_middle_hz, band.information)
    return [Side(0.0, Footprint(band.from_middle_hz, band.information / band.information.sum()))] * 2


def _counter_rotated(spectrum: Spectrum, tones: Tones, counter_rotated: CounterRotated, a: int, b: int) -> Spectrum:
    left_s = counter_rotated.path_s[[a, b]] - tones.steering.delay_s[[a, b]]
    delay_s = np.interp(spectrum.time_s, tones.time_s, left_s[1] - left_s[0])
    cycles = (spectrum.line_sky_hz(tones)[:, None] + spectrum.offset_hz) * delay_s[:, None]
    return spectrum._replace(coherence=spectrum.coherence * turn(-cycles))


class _BandSums:
    """A band's weighted sum in each row, and its first moment in frequency. `row` gives each dump's."""

    def __init__(self, spectrum: Spectrum, band: Band, row: Integers, rows: int) -> None:
        self._band = band
        self._row = row
        self._rows = rows
        weight = spectrum.looks[:, band.cells] * band.weight
        powers_hz = band.from_middle_hz[:, None] ** np.arange(3)
        terms = weight * spectrum.coherence[:, band.cells] * turn(-band.from_middle_hz * band.delay_s)
        self._series, self._moments = (terms @ powers_hz[:, :2]).T
        # What the sum should come to. With these weights, that is also twice the variance of its imaginary part.
        self._expected, first_hz, second_hz2 = ((weight * band.coherence) @ powers_hz).T
        self._sum = self._total(self._series)
        self._information = self._total(self._expected)
        middle_hz = ratio(self._total(first_hz), self._information)
        self._moment = self._total(self._moments) - middle_hz * self._sum
        self._width_hz2 = ratio(self._total(second_hz2), self._information) - middle_hz**2
        self.dumps = self._total((self._expected > 0) * 1.0)
        self.phase_cycles: Array = angle_cycles(self._sum)
        self.snr: Array = ratio(power(self._sum), self._total((weight * band.weight).sum(axis=1)))

    def _total(self, series: Array | Complex) -> Array:
        total = np.zeros(self._rows + 1, series.dtype)
        np.add.at(total, self._row, series)
        return np.asarray(total[:-1])

    def mean(self, series: Array) -> Array:
        return np.asarray(ratio(self._total(series * self._expected), self._information))

    def delay_s(self) -> Array:
        """The weighted least-squares slope of phase against frequency."""
        return np.asarray(self._band.delay_s + ratio(ratio(self._moment, self._sum).imag, 2 * np.pi * self._width_hz2))

    def variances(self) -> tuple[Array, Array]:
        """Return the variance of each row's phase in cycles squared, with and without the wander that all tones share.

        Both start from the thermal noise, and are raised if the dumps scatter significantly more.
        """
        thermal = np.where(self.snr > 0, ratio(self._information / 2, power(2 * np.pi * self._sum)), np.inf)
        if self._band.width_hz:  # a row that lacks some of the cells has less leverage
            thermal *= self._band.width_hz**2 / np.clip(self._width_hz2, 1e-9, self._band.width_hz**2)
        live = (self._row < self._rows) & (self._expected > 0)
        row = self._row[live]
        # In units of the thermal noise. The media move the imaginary part of the sum, but not the other two.
        unit = turn(-self.phase_cycles[row]) / np.sqrt(self._expected[live] / 2)
        in_phase = self._series[live] * unit
        expected = abs(unit * self._expected[live] * ratio(self._sum, self._information)[row])
        checks = [in_phase.imag, in_phase.real - expected]
        if self._band.width_hz:
            checks.append((self._moments[live] * unit).imag / self._band.width_hz)
        within = np.diff(row) == 0
        excess = min(_excess(float(np.sum(np.diff(check)[within] ** 2)) / 2, int(within.sum())) for check in checks)
        return thermal * max(_excess(float(np.sum(in_phase.imag**2)), int(within.sum())), excess), thermal * excess


def _excess(chi2: float, freedom: int) -> float:
    """The reduced chi-square, where it is clearly above one."""
    return chi2 / freedom if freedom and chi2 > freedom + 3 * np.sqrt(3 * freedom) else 1.0


def _tie(
    spectrum: Spectrum,
    tones: Tones,
    counter_rotated: CounterRotated,
    a: int,
    b: int,
    rows: Integrations,
    lines: Measured,
) -> _Tie:
    """Return the guide tone's phase over each row, minus its phase over the dumps that the modulated signal covers.

    The media move the phase too much in a second for a narrow tone spacing, so the same moments must be compared.
    """
    nothing = np.zeros(rows.time_s.size)
    guides = [number for number, line in enumerate(tones.lines) if line.offset_hz == counter_rotated.guide_hz]
    if not guides:
        return _Tie(nothing, nothing)
    guide = max(guides, key=lambda number: lines.snr[number].sum())
    edges = rows.edge_dumps(tones)
    weight = np.minimum(counter_rotated.weight[a, guide], counter_rotated.weight[b, guide])
    covered = np.isin((tones.time_s / spectrum.dump_s).astype(int), spectrum.dump)

    def total(series: Array | Complex) -> Array:
        running = np.r_[0, np.cumsum(series, dtype=np.result_type(series, float))]
        return np.asarray(np.diff(running[edges]))

    def beat(where: Array) -> Array:
        return np.asarray(
            total(counter_rotated.value[a, guide] * where) * total(counter_rotated.value[b, guide] * where).conj()
        )

    share = ratio(total(weight * covered), total(weight))
    tied = (share < _WHOLE_ROW) & (lines.snr[guide] * share > _TYING_SNR)
    cycles = angle_cycles(beat(weight) * beat(weight * covered).conj())
    return _Tie(cycles * tied, np.where(tied, lines.noise_variance[guide], 0) * ratio(1 - share, share))
