"""A calibration as one scan sees it: the phase to take out of each line, and the errors of that."""

from dataclasses import dataclass

import numpy as np

from .._common import Array, Integers, Mask, Probed
from .baseline import Calibration
from .passband import shapes_on

_BEND_S = 43_200.0  # a channel's drift changes by its own size in half a day, so a straight line misses its middle
_TABLE_POINTS = 1024  # across a channel; many for each period of the finest ripple


@dataclass(frozen=True)
class AppliedCalibration:
    calibration: Calibration
    start_s: float  # of the scan, from the job's epoch
    delay_rates: tuple[float, float]  # of the two stations, by the model

    @property
    def measured(self) -> bool:
        return self.calibration.measured

    def broken(self, time_s: Array) -> Mask:
        return self.calibration.broken(self.start_s + time_s)

    def phase_cycles(self, probed: Probed) -> Array:
        """As [line, row]."""
        own, time_s = self.calibration, self.start_s + probed.time_s
        if not own.measured:
            return np.zeros(probed.frequency_hz.shape)
        knots, shares = self._shares(time_s)
        lever_hz = probed.frequency_hz - own.middle_hz[probed.channel, None]
        phase_cycles = own.phase_cycles[knots][:, probed.channel].T @ shares
        delay_s = np.array([own.knots[knot].fit.delay_s[probed.channel] for knot in knots]).T @ shares
        (before_s, after_s), (opening, closing) = own.beyond_s(time_s), own.ends
        clock_s = opening.group * before_s + closing.group * after_s
        cycles = (
            phase_cycles + lever_hz * delay_s + own.clock_cycles(time_s) + (probed.frequency_hz - own.sky_hz) * clock_s
        )

        for line, (channel, footprint) in enumerate(zip(probed.channel.tolist(), probed.footprints)):
            if passband := own.passbands.get(channel):
                sky_hz = probed.frequency_hz[line, :, None] + footprint.offset_hz
                table_hz = np.linspace(
                    sky_hz.min(), sky_hz.max() + 1, 2 + int(np.ptp(sky_hz) / passband.channel.width_hz * _TABLE_POINTS)
                )
                table = shapes_on(passband.channel, table_hz, self.delay_rates) @ passband.size_cycles
                at_middle, slope = (own.straight[channel][knots] @ passband.size_cycles).T @ shares
                cycles[line] += (
                    np.interp(sky_hz, table_hz, table) @ footprint.weight - at_middle - lever_hz[line] * slope
                )
        return np.asarray(cycles)

    def gradient(self, probed: Probed) -> Array:
        """As [row, line, error]. The errors are the same for all scans that this calibration serves."""
        own, time_s = self.calibration, self.start_s + probed.time_s
        if not own.measured:
            return np.zeros((time_s.size, probed.channel.size, 1))
        in_channel = np.eye(own.usable.size)[probed.channel][:, own.usable]  # [line, channel]
        parts = [self._noise(probed, in_channel), self._drift(probed, in_channel), self._clock(probed)]
        return np.concatenate([*parts, *(self._passband(probed, channel) for channel in own.passbands)], axis=2)

    def _shares(self, time_s: Array) -> tuple[Integers, Array]:
        """The knots that these times lie among, and the weight of each as [knot, row]."""
        known_s = self.calibration.time_s
        first, last = np.searchsorted(known_s, [time_s.min(), time_s.max()])
        knots = np.arange(max(first - 1, 0), min(last + 1, known_s.size))
        return knots, np.array([np.interp(time_s, known_s[knots], unit) for unit in np.eye(knots.size)])

    def _noise(self, probed: Probed, in_channel: Array) -> Array:
        """Of each knot's phase and slope in each channel."""
        own = self.calibration
        knots, shares = self._shares(self.start_s + probed.time_s)
        lever_hz = (probed.frequency_hz - own.middle_hz[probed.channel, None]).T[..., None]
        gradient = np.zeros((probed.time_s.size, probed.channel.size, len(own.knots), 2, in_channel.shape[1]))
        for knot, share in zip(knots, shares):
            fit, weight = own.knots[knot].fit, share[:, None, None] * in_channel
            gradient[:, :, knot, 0] = weight * np.sqrt(fit.phase_variance[own.usable])
            gradient[:, :, knot, 1] = weight * np.sqrt(fit.delay_variance[own.usable]) * lever_hz
        return gradient.reshape(*gradient.shape[:2], -1)

    def _drift(self, probed: Probed, in_channel: Array) -> Array:
        """Of each channel's phase: as stated beyond the ends, and between knots by what they show of it."""
        own, time_s = self.calibration, self.start_s + probed.time_s
        stated, (before_s, after_s) = own.stability.baseline_drift_cycles_per_s, own.beyond_s(time_s)
        bend_cycles, jump_cycles = np.zeros(time_s.size), np.zeros((time_s.size, probed.channel.size))
        for interval in set(own.interval(time_s).tolist()) - {0, len(own.knots)}:
            step, rows = own.steps[interval - 1], own.interval(time_s) == interval
            share = (time_s[rows] - own.time_s[interval - 1]) / step.elapsed_s
            bend_cycles[rows] = (
                min(step.drift_cycles_per_s, stated) * step.elapsed_s**2 * share * (1 - share) / (2 * _BEND_S)
            )
            # The rms error of a straight line through a jump that may have come at any time.
            jump_cycles[rows] = np.outer(np.sqrt(share * (1 - share)), step.unexplained_cycles[probed.channel])
        by_channel = [
            cycles[:, None, None] * in_channel for cycles in (stated * before_s, bend_cycles, stated * after_s)
        ]
        return np.concatenate([*by_channel, jump_cycles[..., None]], axis=2)

    def _clock(self, probed: Probed) -> Array:
        """Of its rate beyond the ends. Only the slope counts, since the rest is common to all lines."""
        own = self.calibration
        error_s = np.transpose(own.beyond_s(self.start_s + probed.time_s)) * [end.group_sigma for end in own.ends]
        return np.asarray((probed.frequency_hz - own.sky_hz).T[..., None] * error_s[:, None])

    def _passband(self, probed: Probed, channel: int) -> Array:
        """Of what the quasars cannot resolve of one channel's shape."""
        own, passband = self.calibration, self.calibration.passbands[channel]
        gradient = np.zeros((probed.time_s.size, probed.channel.size, passband.errors_cycles.shape[1]))
        knots, shares = self._shares(self.start_s + probed.time_s)
        for line in np.flatnonzero(probed.channel == channel).tolist():
            footprint, frequency_hz = probed.footprints[line], probed.frequency_hz[line, :, None]
            shapes = footprint.weight @ shapes_on(
                passband.channel, frequency_hz + footprint.offset_hz, self.delay_rates
            )
            at_middle, slope = np.einsum("kps,kr->prs", own.straight[channel][knots], shares)
            gradient[:, line] = (
                shapes - at_middle - (frequency_hz - own.middle_hz[channel]) * slope
            ) @ passband.errors_cycles
        return gradient
