"""One baseline's instrumental phase, from its calibrator scans: linear in each channel, and between scans.

Clock offset and drift are part of that phase, so they come out of group delay and phase delay alike.
Times are seconds from the job's epoch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._common import Array, Integers, Mask, chi2_limit, climb, combined_sigma, misfit_chi2, slope_weights
from .._quasar import Fringes, Peak

_RATE_FLOOR = 5e-14  # what the troposphere adds to a scan's fringe rate
_CHANNEL_DRIFT_CYCLES = 0.08  # how far one channel's phase may plausibly wander from the others' between scans
_CHANNEL_DRIFT_S = 10e-9


@dataclass(frozen=True)
class Calibration:
    """Arrays are [scan, channel] unless marked."""

    time_s: Array  # [scan]
    usable: Mask  # [channel]
    middle_hz: Array  # [channel]
    phase_cycles: Array  # at the channel's middle; unwrapped from scan to scan
    delay_s: Array
    phase_sigma_cycles: Array
    delay_sigma_s: Array
    rate: Array  # [interval]: of the clock, before the first scan, between scans, and after the last
    rate_sigma: Array  # [interval]
    breaks: Mask  # [interval]: where the phases could not be carried across
    measured: bool = True

    @classmethod
    def none(cls, channels: int, *, usable: bool) -> "Calibration":
        zero, ends = np.zeros((1, channels)), np.zeros(2)
        return cls(
            np.zeros(1),
            np.full(channels, usable),
            zero[0],
            zero,
            zero,
            zero,
            zero,
            ends,
            ends,
            ends > 0,
            False,
        )

    def _shares(self, time_s: Array) -> tuple[Array, Array]:
        """Each scan's weight as [..., scan], and the time beyond the first or last scan."""
        shares = np.stack([np.interp(time_s, self.time_s, unit) for unit in np.eye(self.time_s.size)], axis=-1)
        return shares, time_s - np.clip(time_s, self.time_s[0], self.time_s[-1])

    def _interval(self, time_s: Array) -> Integers:
        return np.searchsorted(self.time_s, time_s)

    def phase_at(self, channel: Integers, frequency_hz: Array, time_s: Array) -> Array:
        """The arguments are broadcast against each other."""
        shares, beyond_s = self._shares(time_s)
        phase_cycles = (shares * self.phase_cycles.T[channel]).sum(axis=-1)
        delay_s = (shares * self.delay_s.T[channel]).sum(axis=-1)
        clock_s = self.rate[self._interval(time_s)] * beyond_s
        return np.asarray(phase_cycles + (frequency_hz - self.middle_hz[channel]) * delay_s + frequency_hz * clock_s)

    def gradient(self, channel: Integers, frequency_hz: Array, time_s: float) -> Array:
        """The change in each phase for one sigma of each independent error, as [line, error]."""
        shares, beyond_s = self._shares(np.asarray(time_s))
        own = np.eye(self.middle_hz.size)[channel][:, None] * shares[:, None]  # [line, scan, channel]
        lever_hz = (frequency_hz - self.middle_hz[channel])[:, None, None]
        # The clock's phase at the sky frequency is common to all lines, so only its slope is an error here.
        clock = (frequency_hz - self.middle_hz[0]) * beyond_s * self.rate_sigma[self._interval(np.asarray(time_s))]
        parts = [own * self.phase_sigma_cycles, own * self.delay_sigma_s * lever_hz, clock]
        return np.concatenate([part.reshape(channel.size, -1) for part in parts], axis=1)

    def broken(self, time_s: Array) -> Mask:
        return np.asarray(self.breaks[self._interval(time_s)])

    def drift_sigma(self, time_s: Array) -> Array:
        """The error of the rate that is taken out of phase delays."""
        return np.asarray(self.rate_sigma[self._interval(time_s)])


def calibrate(scans: Sequence[tuple[float, Fringes]], channels: int) -> Calibration:
    """From each calibrator scan's start and fringes. Scans that see fewer channels than the best are left out."""
    most = max(int(fringes.detected.sum()) for _, fringes in scans)
    kept = [(start_s, fringes) for start_s, fringes in scans if fringes.detected.sum() == most]
    usable = np.all([fringes.detected for _, fringes in kept], axis=0)
    if not usable.any():
        return Calibration.none(channels, usable=False)
    middle_hz = kept[0][1].tied.frequency_hz
    by_time = {start_s + f.tied.time_s: _moved(f.tied, start_s, middle_hz, usable) for start_s, f in kept}
    peaks = [by_time[time_s] for time_s in sorted(by_time)]
    steps = [_step(before, after) for before, after in pairwise(peaks)]
    between = [(rate, sigma, broken) for _, rate, sigma, broken in steps]
    first = between[0] if between and not between[0][2] else _own_rate(peaks[0])
    last = between[-1] if between and not between[-1][2] else _own_rate(peaks[-1])
    rate, rate_sigma, breaks = map(np.array, zip(first, *between, last))

    def spread(rows: Sequence[Array] | Array) -> Array:
        table = np.zeros((len(peaks), channels))
        table[:, usable] = rows
        return table

    return Calibration(
        np.array([peak.time_s for peak in peaks]),
        usable,
        middle_hz,
        spread(np.cumsum([peaks[0].phase_cycles] + [step[0] for step in steps], axis=0)),
        spread([peak.delay_s for peak in peaks]),
        spread([np.sqrt(peak.phase_variance) for peak in peaks]),
        spread([peak.delay_sigma_s for peak in peaks]),
        rate,
        rate_sigma,
        breaks,
    )


def _moved(peak: Peak, start_s: float, middle_hz: Array, usable: Mask) -> Peak:
    """The usable channels, with their phases at `middle_hz`."""
    phase_cycles = peak.phase_cycles + (middle_hz - peak.frequency_hz) * peak.delay_s
    peak = peak._replace(frequency_hz=middle_hz, phase_cycles=phase_cycles)
    return Peak(start_s + peak.time_s, *(array[usable] for array in peak[1:]))


def _rate_sigma(peak: Peak) -> float:
    return float(np.hypot(min(combined_sigma(peak.rate_sigma), 1e-9), _RATE_FLOOR))


def _own_rate(peak: Peak) -> tuple[float, float, bool]:
    """A short scan's rate is mostly noise, so it is used only where it is significant."""
    rate, sigma = float(peak.rate[0]), _rate_sigma(peak)
    return (rate, sigma, False) if abs(rate) > 3 * sigma else (0.0, float(np.hypot(rate, sigma)), False)


def _weighted(values: Array, variances: Array) -> tuple[float, float]:
    return float(np.average(values, weights=1 / variances)), float(1 / (1 / variances).sum())


def _step(before: Peak, after: Peak) -> tuple[Array, float, float, bool]:
    """Each channel's unwrapped change of phase, the clock rate, its sigma, and whether there is a break."""
    elapsed_s, frequency_hz = after.time_s - before.time_s, before.frequency_hz
    rates = np.array([before.rate[0], after.rate[0]])
    rate, variance = _weighted(rates, np.array([_rate_sigma(before), _rate_sigma(after)]) ** 2)
    variance += max(np.ptp(rates) ** 2 - 4 * (_rate_sigma(before) ** 2 + _rate_sigma(after) ** 2), 0) / 4
    by_rate = rate * elapsed_s, variance * elapsed_s**2
    by_slope = _weighted(after.delay_s - before.delay_s, after.delay_sigma_s**2 + before.delay_sigma_s**2)
    jumped = abs(by_rate[0] - by_slope[0]) > 6 * np.sqrt(by_rate[1] + by_slope[1]) + _CHANNEL_DRIFT_S
    change_s, variance = _weighted(np.array([by_rate[0], by_slope[0]]), np.array([by_rate[1], by_slope[1] + 1e-18]))

    change = after.phase_cycles - before.phase_cycles
    noise = before.phase_variance + after.phase_variance
    anchor = int(noise.argmin())
    ladder = climb(frequency_hz, change, np.diag(noise + _CHANNEL_DRIFT_CYCLES**2), anchor, change_s, variance**0.5)
    # If the channels have moved as one delay, that delay measures the clock too.
    h = slope_weights(frequency_hz, 1 / noise)
    across_s, chi2 = h @ ladder.phase_cycles, misfit_chi2(frequency_hz, ladder.phase_cycles, noise)
    agrees = abs(across_s - change_s) < 5 * np.sqrt(variance + h**2 @ noise)
    if h.any() and agrees and chi2 < chi2_limit(noise.size - 2, 1e-3):
        change_s, variance = _weighted(np.array([change_s, across_s]), np.array([variance, h**2 @ noise]))
    # The whole cycles at the sky frequency matter to phase delay alone, as a rate.
    sky_hz = frequency_hz[anchor]
    cycles = change[anchor] + np.rint(sky_hz * change_s - change[anchor])
    sigma_s = noise[anchor] ** 0.5 / sky_hz if sky_hz**2 * variance < 0.15**2 else variance**0.5
    return (
        cycles + ladder.phase_cycles,
        cycles / sky_hz / elapsed_s,
        sigma_s / elapsed_s,
        bool(jumped or ladder.ambiguous),
    )
