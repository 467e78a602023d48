"""A fringe's peak: searched for on a grid of delay and rate, refined below its spacing, and measured."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._common import Array, Complex, angle_cycles, power, ratio, turn
from .interference import leakage
from .spectra import WeightedSpectra

_NEWTON_STEPS = 5  # from half a cell away, enough for float32
_CONVERGED_CYCLES = 1e-3  # across the band or the scan; the next step would be smaller by as much again
_EXCESS_SIGMAS = 4  # by which the scatter must pass the power spectra's noise to replace it
_LEAK_MARGIN = 1.5  # interference's leakage is only estimated, so more than that is discounted
_CELLS_AT_ONCE = 2**22  # of a search plane, to bound the memory


class Trial(NamedTuple):
    """A delay and a rate for each channel."""

    delay_s: Array
    rate: Array


class GridPeaks(NamedTuple):
    separate: Trial  # each channel's highest cell
    pooled: Trial  # that of their summed power, the same for all
    pooled_height: float  # in units of one channel's noise
    cells: int


def search_grid(spectra: WeightedSpectra) -> GridPeaks:
    """Return the highest cell of the delay-rate plane, for each channel and for the channels' summed power.

    The plane is the squared two-dimensional Fourier transform of the visibilities over time and frequency. It is padded
    twofold on both axes, so that no peak falls far between its cells.
    """
    channels, dumps, points = spectra.cross.shape
    rates = fft.next_fast_len(2 * dumps) if dumps > 1 else 1
    lags = 2 * points
    dump_s = spectra.time_s[1] - spectra.time_s[0] if dumps > 1 else 1.0
    rate_step = 1 / (rates * dump_s * spectra.middle_hz)
    lag_step_s = 1 / (lags * (spectra.offset_hz[:, 1] - spectra.offset_hz[:, 0]))
    rate_cell = fft.fftfreq(rates, 1 / rates)
    lag_cell = fft.fftfreq(lags, 1 / lags)

    each = Trial(np.zeros(channels), np.zeros(channels))
    pooled = np.zeros((rates, lags), np.float32)
    for channel in np.flatnonzero(spectra.live).tolist():
        plane = _plane(spectra, channel, rates, lags)
        row, column = np.unravel_index(plane.argmax(), plane.shape)
        each.rate[channel] = rate_cell[row] * rate_step[channel]
        each.delay_s[channel] = lag_cell[column] * lag_step_s[channel]
        # Channels are added on the finest of their grids.
        plane = plane[np.rint(rate_cell * rate_step.min() / rate_step[channel]).astype(int)]
        if not np.isclose(lag_step_s[channel], lag_step_s.min(), rtol=1e-4, atol=0):
            plane = plane[:, np.rint(lag_cell * lag_step_s.min() / lag_step_s[channel]).astype(int)]
        pooled += plane
    row, column = np.unravel_index(pooled.argmax(), pooled.shape)
    delay_s = lag_cell[column] * lag_step_s.min()
    rate = rate_cell[row] * rate_step.min()
    return GridPeaks(each, Trial(np.full(channels, delay_s), np.full(channels, rate)), float(pooled.max()), pooled.size)


def _plane(spectra: WeightedSpectra, channel: int, rates: int, lags: int) -> Array:
    """Return one channel's `|sum(V exp(-2 pi i (f delay + f0 t rate)))|^2` over its noise, as [rate, lag]."""
    weight = spectra.kept[channel] * np.float32(spectra.noise[channel] ** -0.5)
    by_rate = fft.fft(spectra.cross[channel] * weight, rates, axis=0)
    blocks = np.array_split(by_rate, math.ceil(rates * lags / _CELLS_AT_ONCE))
    return np.concatenate([power(fft.fft(block, lags)) for block in blocks])


class Peak(NamedTuple):
    """A fringe in each channel, as arrays over the channels. Delay and phase are those at `time_s`."""

    time_s: float
    frequency_hz: Array  # the weighted middle of the channel, where the phase is measured
    delay_s: Array
    rate: Array
    phase_cycles: Array
    snr: Array  # the inverse of the phase's error, in radians
    significance: Array  # the same, for the part of the amplitude that interference cannot explain
    delay_sigma_s: Array
    rate_sigma: Array

    def delay_at(self, time_s: float) -> Array:
        return self.delay_s + self.rate * (time_s - self.time_s)

    @property
    def phase_variance(self) -> Array:
        return np.asarray(1 / (2 * np.pi * np.maximum(self.snr, 1e-6)) ** 2)


def refine(spectra: WeightedSpectra, start: Trial, *, share_delay: bool = False, share_rate: bool = False) -> Trial:
    """Return the delay and the rate that maximise the fringe's amplitude, by Newton's method in each of them in turn.

    The amplitude is `|sum(V exp(-2 pi i (f delay + f0 t rate)))|`, where f is a spectral channel's offset from the
    channel's middle f0. A shared delay or rate maximises the sum of the channels' squared SNRs.
    """
    delay_s, rate = start
    cycles_per_rate = np.outer(spectra.middle_hz, spectra.time_s)
    for _ in range(_NEWTON_STEPS):
        spectrum = spectra.over_time(rate) * turn(-spectra.offset_hz * delay_s[:, None])
        delay_step_s = _newton_step(spectrum, spectra.offset_hz, spectra.noise, share_delay)
        delay_s = delay_s + delay_step_s
        series = spectra.over_frequency(delay_s) * turn(-cycles_per_rate * rate[:, None])
        rate_step = _newton_step(series, cycles_per_rate, spectra.noise, share_rate)
        rate = rate + rate_step
        turns = np.r_[delay_step_s * np.ptp(spectra.offset_hz, axis=1), rate_step * np.ptp(cycles_per_rate, axis=1)]
        if abs(turns).max() < _CONVERGED_CYCLES:
            break
    return Trial(delay_s, rate)


def _newton_step(terms: Complex, x: Array, noise: Array, shared: bool) -> Array:
    """Return a step in p towards the peak of `|sum(terms exp(-2 pi i p x))|^2`, from p = 0, for each channel.

    The step is the first derivative over the second, and is limited to half the resolution, `0.5 / range(x)`.
    """
    wide = terms.astype(complex)
    m0 = wide.sum(axis=1)
    m1 = (wide * x).sum(axis=1)
    m2 = (wide * x * x).sum(axis=1)
    slope = ratio((m1 * m0.conj()).imag, noise)
    curvature = ratio((m2 * m0.conj()).real - power(m1), noise)
    if shared:
        slope, curvature = np.full_like(slope, slope.sum()), np.full_like(slope, curvature.sum())
    reach = ratio(0.5, np.ptp(x, axis=1).max() if shared else np.ptp(x, axis=1))
    return np.asarray(np.clip(ratio(slope, 2 * np.pi * np.abs(curvature)), -reach, reach))


def measure(spectra: WeightedSpectra, at: Trial) -> Peak:
    """Return each channel's phase and errors at a given delay and rate.

    With S the coherent sum there and N the variance of its noise, the phase is arg S and the SNR is `|S| sqrt(2 / (N +
    L^2 / 2))`, where L is the amplitude that interference may have leaked into S. The significance, which decides
    detection, takes L off `|S|` instead, with a margin.
    """
    spectrum = (spectra.over_time(at.rate) * turn(-spectra.offset_hz * at.delay_s[:, None])).astype(complex)
    total = spectrum.sum(axis=1)
    noise = _noise(spectra, spectrum * turn(-angle_cycles(total))[:, None])
    leaked = leakage(np.abs(spectra.over_time(at.rate, everywhere=True)), spectra.point_noise, spectra.kept)
    snr = np.sqrt(ratio(2 * power(total), noise + leaked**2 / 2))
    return Peak(
        time_s=spectra.middle_s,
        frequency_hz=spectra.middle_hz,
        delay_s=at.delay_s,
        rate=at.rate + spectra.rate_removed,
        phase_cycles=angle_cycles(total),
        snr=snr,
        significance=np.maximum(np.abs(total) - _LEAK_MARGIN * leaked, 0) * np.sqrt(ratio(2, noise)),
        delay_sigma_s=_slope_sigma(spectra.offset_hz, spectra.shape, spectra.shape**2, snr),
        rate_sigma=_slope_sigma(np.outer(spectra.middle_hz, spectra.time_s), spectra.segments, spectra.segments, snr),
    )


def _noise(spectra: WeightedSpectra, aligned: Complex) -> Array:
    """Return the variance of each channel's sum: from the power spectra, or from the scatter if clearly larger."""
    scatter = 2 * (aligned.imag**2).sum(axis=1)
    points = np.maximum(ratio((spectra.shape**2).sum(axis=1) ** 2, (spectra.shape**4).sum(axis=1)), 1)
    return np.where(scatter > spectra.noise * (1 + _EXCESS_SIGMAS * np.sqrt(2 / points)), scatter, spectra.noise)


def _slope_sigma(x: Array, amplitude: Array, variance: Array, snr: Array) -> Array:
    """Return the sigma of the slope of phase against x, for terms of a given expected amplitude and variance.

    If the variance is proportional to the amplitude, this is `1 / (2 pi SNR x_rms)`.
    """
    x = x - ratio((amplitude * x).sum(axis=1), amplitude.sum(axis=1))[:, None]
    leverage = ratio((amplitude * x**2).sum(axis=1), amplitude.sum(axis=1))
    spread = np.sqrt(ratio((variance * x**2).sum(axis=1), variance.sum(axis=1)))
    return np.where((snr > 0) & (spread > 1e-9), ratio(spread, 2 * np.pi * snr * leverage), np.inf)
