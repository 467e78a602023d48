"""From one quasar scan to the next on one baseline: how the channels' phases moved, and whether drift explains it."""

import math
from typing import NamedTuple

import numpy as np

from .._common import EXCESS_CHANCE, Array, Estimate, Mask, chi2_limit, climb, misfit_chi2, slope_weights, weighted_mean
from .._quasar import BaselineFit, Rates
from .rates import clock_rates, turbulent_rate

_JITTER_CYCLES = 0.008  # three degrees: a channel may move this much from the others at any time, and be no break
_CABLE_DRIFT_S = 1e-9  # likewise, for the slopes within the channels
SKY_RATE, _LEAST_SKY_S = 1.5e-13, 30e-12  # how far the model's error towards one quasar may move: 0.5 ns in an hour
_BREAK_SIGMAS = 5.0
_UNEXPLAINED_CHANCE = 1e-3  # a change that the stated drift gives less often than this goes into the sigma
_HIDDEN_DRIFT = 1.5  # drift too small to show still moves the delay, by about as much as the noise does


class Stability(NamedTuple):
    """What the job says of the instruments."""

    drift_cycles_per_s: float  # rms, of each channel's phase at each station
    model_sigma_s: float
    flat_passbands: bool

    @property
    def baseline_drift_cycles_per_s(self) -> float:
        return float(2**0.5 * self.drift_cycles_per_s)


class Knot(NamedTuple):
    """A quasar scan on one baseline. Times are from the job's epoch."""

    scan: int
    source: str
    start_s: float
    duration_s: float
    fit: BaselineFit
    delay_rates: tuple[float, float]  # of the two stations, by the model

    @property
    def time_s(self) -> float:
        return self.start_s + self.fit.time_s

    @property
    def rates(self) -> Rates:
        """With the troposphere counted as an error."""
        own, turbulent = self.fit.rates, turbulent_rate(self.duration_s)
        return own._replace(
            phase_sigma=math.hypot(own.phase_sigma, turbulent), group_sigma=math.hypot(own.group_sigma, turbulent)
        )

    def phase_at(self, middle_hz: Array) -> Array:
        return np.asarray(self.fit.phase_cycles + (middle_hz - self.fit.middle_hz) * self.fit.delay_s)


class Step(NamedTuple):
    elapsed_s: float
    common_cycles: float  # the change at the band's middle, but for whole cycles
    channel_cycles: Array  # [channel]: each one's change beyond that
    rates: Rates  # the phase's from the fringe rates at both ends, and the group's from the change of delay
    drift_cycles_per_s: float  # of one channel against the others, as far as it shows
    unexplained_cycles: Array  # [channel]: a change that drift does not explain, and that may have come at any time
    same_source: bool
    broken: bool


def step_between(before: Knot, after: Knot, middle_hz: Array, used: Mask, sky_hz: float, stability: Stability) -> Step:
    """In the `used` channels, whose phases are taken at `middle_hz`."""
    elapsed_s, same_source = max(after.time_s - before.time_s, 1e-3), before.source == after.source
    span_hz = middle_hz[used] - sky_hz
    change = (after.phase_at(middle_hz) - before.phase_at(middle_hz))[used]
    noise = (before.fit.phase_variance + after.fit.phase_variance)[used]
    drift_variance = (stability.baseline_drift_cycles_per_s * elapsed_s) ** 2

    # What the fringe rates lead one to expect of the delay, and what the slopes within the channels say.
    at_ends = _mean_rates(before.rates, after.rates)
    clock = clock_rates(at_ends)
    sky_s = math.hypot(SKY_RATE * elapsed_s, _LEAST_SKY_S) if same_source else stability.model_sigma_s
    expected = Estimate(clock.group * elapsed_s, math.hypot(clock.group_sigma * elapsed_s, sky_s))
    slope_variance = (before.fit.delay_variance + after.fit.delay_variance)[used]
    by_slope = weighted_mean((after.fit.delay_s - before.fit.delay_s)[used], np.sqrt(slope_variance))
    by_slope = by_slope._replace(sigma=math.hypot(by_slope.sigma, _CABLE_DRIFT_S))
    has_jumped = abs(by_slope.value - expected.value) > _BREAK_SIGMAS * math.hypot(by_slope.sigma, expected.sigma)
    start = by_slope if has_jumped else weighted_mean(*np.transpose([expected, by_slope]))

    anchor = int(noise.argmin())
    ladder = climb(span_hz, change, np.diag(noise + drift_variance + _JITTER_CYCLES**2), anchor, *start)
    change = ladder.phase_cycles + change[anchor]
    drift_cycles = _shown_drift_cycles(span_hz, change, noise, drift_variance)
    delay = _delay_change(span_hz, change, noise, drift_cycles, drift_variance, by_slope)
    common_cycles = float(np.average(change - span_hz * delay.value, weights=1 / noise))

    def in_channels(values: Array) -> Array:
        every = np.zeros(used.size)
        every[used] = values
        return every

    phase_sigma = at_ends.phase_sigma if same_source else math.hypot(at_ends.phase_sigma, sky_s / elapsed_s)
    return Step(
        elapsed_s=elapsed_s,
        common_cycles=common_cycles,
        channel_cycles=in_channels(change - common_cycles),
        rates=Rates(at_ends.phase, phase_sigma, delay.value / elapsed_s, delay.sigma / elapsed_s),
        drift_cycles_per_s=drift_cycles / elapsed_s,
        unexplained_cycles=in_channels(_unexplained(span_hz, change, noise + drift_variance, expected)),
        same_source=same_source,
        broken=bool(has_jumped or ladder.ambiguous or not ladder.consistent),
    )


def _mean_rates(before: Rates, after: Rates) -> Rates:
    """Where the two differ by more than their errors, the rate between them is as uncertain as they are apart."""
    phase = weighted_mean(np.array([before.phase, after.phase]), np.array([before.phase_sigma, after.phase_sigma]))
    group = weighted_mean(np.array([before.group, after.group]), np.array([before.group_sigma, after.group_sigma]))
    apart2 = max((after.phase - before.phase) ** 2 - 4 * (before.phase_sigma**2 + after.phase_sigma**2), 0) / 4
    return Rates(phase.value, (phase.sigma**2 + apart2) ** 0.5, group.value, (group.sigma**2 + apart2) ** 0.5)


def _shown_drift_cycles(span_hz: Array, change: Array, noise: Array, stated_variance: float) -> float:
    """The rms by which the channels left a straight line. Two cannot show it, so they get what the job states."""
    if (freedom := change.size - 2) < 1:
        return float(stated_variance**0.5)
    chi2 = misfit_chi2(span_hz, change, noise)
    return float(np.sqrt((chi2 / freedom - 1) * noise.mean())) if chi2 > chi2_limit(freedom, EXCESS_CHANCE) else 0.0


def _delay_change(
    span_hz: Array, change: Array, noise: Array, drift_cycles: float, stated_variance: float, by_slope: Estimate
) -> Estimate:
    """The clock's and the sky's part of the change, which drift in the channels disguises."""
    variance = noise + max(drift_cycles**2, stated_variance) if drift_cycles else noise * _HIDDEN_DRIFT**2
    h = slope_weights(span_hz, 1 / variance)
    across = Estimate(float(h @ change), float(np.sqrt(h**2 @ variance)))
    return across if 0 < across.sigma < by_slope.sigma else by_slope


def _unexplained(span_hz: Array, change: Array, variance: Array, expected: Estimate) -> Array:
    rest = change - span_hz * expected.value
    rest -= np.average(rest, weights=1 / variance)
    lever_hz = span_hz - np.average(span_hz, weights=1 / variance)
    chi2 = rest @ np.linalg.solve(np.diag(variance) + np.outer(lever_hz, lever_hz) * expected.sigma**2, rest)
    return np.asarray(rest * (chi2 > chi2_limit(change.size - 1, _UNEXPLAINED_CHANCE)))
