"""The quasar fringe fit: a search in delay and rate, refined below the grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._common import (
    Array,
    Complex,
    Flag,
    Flags,
    Mask,
    Visibilities,
    angle_cycles,
    flag,
    no_flags,
    noise_limit,
    power,
    ratio,
    turn,
)
from .interference import cross_spikes, leakage, spoilt, tainted

FALSE_DETECTION_CHANCE = 1e-6
_SEARCH_DUMPS = 64  # a strong source is found in this many; the rest are then averaged
_RATE_LOOKS = 2**22  # cells of a search plane that are held at once
# A known phase, from frequencies as [channel, point] and times as [dump, 1, 1].
KnownPhase = Callable[[Array, Array], Array]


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


class Fringes(NamedTuple):
    has_data: Mask  # [channel]
    detected: Mask  # [channel]
    own: Peak  # each channel's own delay and rate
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


@dataclass(frozen=True)
class _Data:
    """Cross-spectra scaled so that a channel's mean point has unit noise in one segment."""

    time_s: Array  # [dump], from the middle of the data
    middle_hz: Array  # [channel]
    offset_hz: Array  # [channel, point]
    cross: Complex  # [channel, dump, point]
    segments: Array  # [channel, dump]
    shape: Array  # [channel, point]: the expected amplitude and noise; zero where a point is left out
    natural: Array  # the same, with no point left out
    rate_removed: float = 0.0

    @property
    def noise(self) -> Array:
        """The variance of each channel's complex sum."""
        return np.asarray((self.shape**2).sum(axis=1) * self.segments.sum(axis=1))

    @property
    def point_noise(self) -> Array:
        """The rms of each point's sum over time."""
        return np.asarray(self.natural * np.sqrt(self.segments.sum(axis=1))[:, None])

    @property
    def kept(self) -> Mask:
        return self.shape > 0

    def over_time(self, rate: Array, *, everywhere: bool = False) -> Complex:
        """Sum along each channel's rate, leaving [channel, point]."""
        spectrum = (turn(-np.outer(self.middle_hz * rate, self.time_s))[:, None] @ self.cross)[:, 0]
        return np.asarray(spectrum * (self.kept | everywhere))

    def over_frequency(self, delay_s: Array) -> Complex:
        return np.asarray((self.cross @ (turn(-self.offset_hz * delay_s[:, None]) * self.kept)[..., None])[..., 0])


def fit_fringes(visibilities: Visibilities, known: KnownPhase | None = None, *, usable: Mask | None = None) -> Fringes:
    """Search the whole lag range and rate window, after taking out a `known` phase."""
    data, time_s = _prepare(visibilities, known, usable)
    live = data.noise > 0
    dumps = data.time_s.size
    if dumps > 2 * _SEARCH_DUMPS:
        first = int(np.convolve(data.segments.sum(axis=0), np.ones(_SEARCH_DUMPS), "valid").argmax())
        part = slice(first, first + _SEARCH_DUMPS)
        short = replace(data, time_s=data.time_s[part], cross=data.cross[:, part], segments=data.segments[:, part])
        look = _search(short)
        if look.pooled_height > 2 * noise_limit(int(live.sum()), look.cells, FALSE_DETECTION_CHANCE):
            data = _averaged(data, look.pooled_rate, min(dumps // _SEARCH_DUMPS, _SEARCH_DUMPS // 4))
    found = _search(data)
    amplitude = np.abs(data.over_time(found.rate, everywhere=True))
    kept = data.kept & ~cross_spikes(ratio(amplitude, data.point_noise) * data.kept)
    if (data.kept != (kept := kept & ~tainted(amplitude, data.point_noise, kept))).any():
        data = replace(data, shape=data.shape * kept)
        found = _search(data)
    cells = found.cells * dumps // data.time_s.size

    own = _measure(data, time_s, *_refine(data, found.delay_s, found.rate))
    detected = live & (own.significance**2 / 2 > noise_limit(1, cells, FALSE_DETECTION_CHANCE))
    start = np.full((2, live.size), [[found.pooled_delay_s], [found.pooled_rate]])
    delay_s, rate = _refine(data, *start, share_delay=True, share_rate=True)
    pooled = _measure(data, time_s, delay_s, rate)
    pooled_detected = (pooled.significance**2).sum() / 2 > noise_limit(int(live.sum()), cells, FALSE_DETECTION_CHANCE)
    delay_s, rate = _refine(data, np.where(detected, own.delay_s, delay_s), rate, share_rate=True)
    spectrum = ratio(data.over_time(rate), data.shape * data.segments.sum(axis=1)[:, None])
    return Fringes(live, detected, own, _measure(data, time_s, delay_s, rate), pooled, bool(pooled_detected), spectrum)


def _prepare(visibilities: Visibilities, known: KnownPhase | None, usable: Mask | None) -> tuple[_Data, float]:
    time_s, frequency_hz, cross, segments, power_a, power_b = visibilities
    segments = segments.T
    total, natural = segments.sum(axis=1, keepdims=True), np.sqrt(power_a * power_b)
    shape = natural * ~(spoilt(power_a, total) | spoilt(power_b, total))
    shape[:, 0] = 0  # the band's edge holds its own image
    if usable is not None:
        shape[~usable] = 0
    scale = ratio(np.count_nonzero(shape, axis=1), shape.sum(axis=1))[:, None]
    shape = shape * scale
    middle_s = float(ratio(segments.sum(axis=0) @ time_s, segments.sum()))
    middle_hz = frequency_hz[:, 0] + ratio(
        (shape * (frequency_hz - frequency_hz[:, :1])).sum(axis=1), shape.sum(axis=1)
    )
    factor = (scale * (natural > 0)).astype(np.complex64)
    scaled = np.array(cross.transpose(1, 0, 2), np.complex64, order="C")
    if known is not None:
        now = np.full((1, 1, 1), middle_s)
        factor *= turn(-known(frequency_hz, now)[0])
        change = known(middle_hz[:, None], time_s[:, None, None]) - known(middle_hz[:, None], now)
        scaled *= turn(-change).transpose(1, 0, 2)
    scaled *= factor[:, None]
    return _Data(
        time_s - middle_s, middle_hz, frequency_hz - middle_hz[:, None], scaled, segments, shape, natural * scale
    ), middle_s


def _averaged(data: _Data, rate: float, factor: int) -> _Data:
    """Take out a rate, and sum `factor` dumps into each."""
    starts = np.arange(0, data.time_s.size, factor)
    rotation = turn(-np.outer(data.middle_hz * rate, data.time_s))[:, None]
    parts = [rotation[..., i : i + factor] @ data.cross[:, i : i + factor] for i in starts]
    time_s = data.time_s[0] + (starts + (factor - 1) / 2) * (data.time_s[1] - data.time_s[0])
    segments = np.add.reduceat(data.segments, starts, axis=1)
    return replace(data, time_s=time_s, cross=np.concatenate(parts, axis=1), segments=segments, rate_removed=rate)


class _Search(NamedTuple):
    delay_s: Array
    rate: Array
    pooled_delay_s: float
    pooled_rate: float
    pooled_height: float
    cells: int


def _search(data: _Data) -> _Search:
    """Peaks on a grid of half the resolution: each channel's, and that of their summed power."""
    channels, dumps, points = data.cross.shape
    rates, lags = (fft.next_fast_len(2 * dumps) if dumps > 1 else 1), 2 * points
    dump_s = data.time_s[1] - data.time_s[0] if dumps > 1 else 1.0
    rate_step, lag_step_s = (
        1 / (rates * dump_s * data.middle_hz),
        1 / (lags * np.diff(data.offset_hz[:, :2])[:, 0]),
    )
    rate_cell, lag_cell = fft.fftfreq(rates, 1 / rates), fft.fftfreq(lags, 1 / lags)
    delay_s, rate, noise = np.zeros(channels), np.zeros(channels), data.noise
    pooled = np.zeros((rates, lags), np.float32)
    for c in np.flatnonzero(noise):
        by_rate = fft.fft(data.cross[c] * (data.kept[c] * np.float32(noise[c] ** -0.5)), rates, axis=0)
        blocks = np.array_split(by_rate, -(-rates * lags // _RATE_LOOKS))
        plane = np.concatenate([power(fft.fft(block, lags)) for block in blocks])
        i, j = np.unravel_index(plane.argmax(), plane.shape)
        rate[c], delay_s[c] = rate_cell[i] * rate_step[c], lag_cell[j] * lag_step_s[c]
        plane = plane[np.rint(rate_cell * rate_step.min() / rate_step[c]).astype(int)]
        if lag_step_s[c] > 1.0001 * lag_step_s.min():
            plane = plane[:, np.rint(lag_cell * lag_step_s.min() / lag_step_s[c]).astype(int)]
        pooled += plane
    i, j = np.unravel_index(pooled.argmax(), pooled.shape)
    pooled_at = float(lag_cell[j] * lag_step_s.min()), float(rate_cell[i] * rate_step.min())
    return _Search(delay_s, rate, *pooled_at, float(pooled[i, j]), pooled.size)


def _newton(terms: Complex, x: Array, noise: Array, shared: bool) -> Array:
    """A step in `p` towards the peak of `|sum(terms exp(-2 pi i p x))|^2`, for each channel or for all."""
    wide = terms.astype(complex)
    m0, m1, m2 = wide.sum(axis=1), (wide * x).sum(axis=1), (wide * x * x).sum(axis=1)
    slope, curvature = ratio((m1 * m0.conj()).imag, noise), ratio((m2 * m0.conj()).real - power(m1), noise)
    if shared:
        slope, curvature = np.full_like(slope, slope.sum()), np.full_like(slope, curvature.sum())
    reach = ratio(0.5, np.ptp(x, axis=1).max() if shared else np.ptp(x, axis=1))
    return np.asarray(np.clip(ratio(slope, 2 * np.pi * np.abs(curvature)), -reach, reach))


def _refine(
    data: _Data, delay_s: Array, rate: Array, *, share_delay: bool = False, share_rate: bool = False
) -> tuple[Array, Array]:
    noise, cycles_per_rate = data.noise, np.outer(data.middle_hz, data.time_s)
    for _ in range(5):
        spectrum = data.over_time(rate) * turn(-data.offset_hz * delay_s[:, None])
        delay_s = delay_s + _newton(spectrum, data.offset_hz, noise, share_delay)
        series = data.over_frequency(delay_s) * turn(-cycles_per_rate * rate[:, None])
        rate = rate + _newton(series, cycles_per_rate, noise, share_rate)
    return delay_s, rate


def _measure(data: _Data, time_s: float, delay_s: Array, rate: Array) -> Peak:
    """The noise is that of the power spectra, or the scatter about the fit where that is clearly larger."""
    spectrum = (data.over_time(rate) * turn(-data.offset_hz * delay_s[:, None])).astype(complex)
    total = spectrum.sum(axis=1)
    scatter = 2 * ((spectrum * turn(-angle_cycles(total))[:, None]).imag ** 2).sum(axis=1)
    points = np.maximum(ratio((data.shape**2).sum(axis=1) ** 2, (data.shape**4).sum(axis=1)), 1)
    noise = np.where(scatter > data.noise * (1 + 4 * np.sqrt(2 / points)), scatter, data.noise)
    leaked = leakage(np.abs(data.over_time(rate, everywhere=True)), data.point_noise, data.kept)
    significance = np.maximum(np.abs(total) - 1.5 * leaked, 0) * np.sqrt(ratio(2, noise))
    snr = np.sqrt(ratio(2 * power(total), noise + leaked**2 / 2))

    def sigma(x: Array, amplitude: Array, variance: Array) -> Array:
        """Of the slope of phase against `x`."""
        x = x - ratio((amplitude * x).sum(axis=1), amplitude.sum(axis=1))[:, None]
        leverage = ratio((amplitude * x**2).sum(axis=1), amplitude.sum(axis=1))
        spread = np.sqrt(ratio((variance * x**2).sum(axis=1), variance.sum(axis=1)))
        return np.where((snr > 0) & (spread > 1e-9), ratio(spread, 2 * np.pi * snr * leverage), np.inf)

    rate_sigma = sigma(np.outer(data.middle_hz, data.time_s), data.segments, data.segments)
    delay_sigma_s = sigma(data.offset_hz, data.shape, data.shape**2)
    return Peak(
        time_s,
        data.middle_hz,
        delay_s,
        rate + data.rate_removed,
        angle_cycles(total),
        snr,
        significance,
        delay_sigma_s,
        rate_sigma,
    )


def combined_sigma(sigma: Array) -> float:
    weight = float((1 / sigma**2).sum())
    return weight**-0.5 if weight else np.inf
