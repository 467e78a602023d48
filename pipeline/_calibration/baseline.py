"""One baseline's clock and instruments in one band, through the calibrator scans between two declared breaks.

Each scan gives each channel a phase and a slope, and they run straight from scan to scan. The clocks are part of them,
so they come out of group delay and phase delay alike. Times are seconds from the job's epoch.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array, Channels, Integers, Mask
from .._quasar import Rates
from .cycles import Count
from .passband import Passband, straight_part
from .rates import ClockRates, clock_rates, turbulent_rate
from .step import Knot, Stability, Step


@dataclass(frozen=True, eq=False)
class Calibration:
    channels: Channels
    usable: Mask  # [channel]
    middle_hz: Array  # [channel]
    sky_hz: float  # the middle of the band
    knots: list[Knot]  # in order of time; none if nothing was measured
    steps: list[Step]  # from each knot to the next
    counts: list[Count]  # likewise
    passbands: dict[int, Passband]  # by channel; none where they are taken to be flat
    holds_s: tuple[float, float]  # outside these times, another quasar scan has shown a break
    stability: Stability

    @classmethod
    def none(cls, channels: Channels, *, usable: bool) -> "Calibration":
        middle_hz = np.array([channel.low_hz + channel.width_hz / 2 for channel in channels])
        always, still = (-np.inf, np.inf), Stability(0.0, 0.0, flat_passbands=True)
        return cls(
            channels, np.full(len(channels), usable), middle_hz, float(middle_hz.mean()), [], [], [], {}, always, still
        )

    @property
    def measured(self) -> bool:
        return bool(self.knots)

    @cached_property
    def time_s(self) -> Array:
        return np.array([knot.time_s for knot in self.knots])

    @cached_property
    def phase_cycles(self) -> Array:
        """As [knot, channel], at the channels' middles; unwrapped, and without the clock's common phase."""
        first = self.knots[0].phase_at(self.middle_hz)
        return np.asarray(np.cumsum([first, *(step.channel_cycles for step in self.steps)], axis=0))

    @cached_property
    def straight(self) -> dict[int, Array]:
        """By channel, as [knot, 2, shape]: how much of each shape of the passband a knot's phase and slope hold."""
        return {
            number: np.array([straight_part(own.channel, number, knot, self.middle_hz[number]) for knot in self.knots])
            for number, own in self.passbands.items()
        }

    @cached_property
    def ends(self) -> tuple[ClockRates, ClockRates]:
        """How the clock runs before the first knot, and after the last."""
        return self._end_rates(0), self._end_rates(-1)

    def _end_rates(self, end: int) -> ClockRates:
        """As it did in the interval beside that end, unless that had a break or compared two quasars."""
        if not self.steps or self.steps[end].broken or not self.steps[end].same_source:
            return clock_rates(self.knots[end].rates)
        step, count = self.steps[end], self.counts[end]
        per_rate, turbulent = self.sky_hz * step.elapsed_s, turbulent_rate(step.elapsed_s)
        phase_sigma = math.hypot(count.sigma_cycles / per_rate, turbulent)
        return clock_rates(
            Rates(count.cycles / per_rate, phase_sigma, step.rates.group, math.hypot(step.rates.group_sigma, turbulent))
        )

    def beyond_s(self, time_s: Array) -> tuple[Array, Array]:
        """How far before the first knot, as a negative time, and how far after the last."""
        return np.minimum(time_s - self.time_s[0], 0), np.maximum(time_s - self.time_s[-1], 0)

    def clock_cycles(self, time_s: Array) -> Array:
        """The phase that all channels share, from the first knot's."""
        if not self.measured:
            return np.zeros(np.shape(time_s))
        between = np.interp(time_s, self.time_s, np.cumsum([0.0, *(count.cycles for count in self.counts)]))
        (before_s, after_s), (opening, closing) = self.beyond_s(time_s), self.ends
        return np.asarray(between + self.sky_hz * (opening.phase * before_s + closing.phase * after_s))

    def clock_s(self, time_s: Array) -> Array:
        """The group delay that all channels share, from the first knot's."""
        changes_s = [step.rates.group * step.elapsed_s for step in self.steps]
        (before_s, after_s), (opening, closing) = self.beyond_s(time_s), self.ends
        between_s = np.interp(time_s, self.time_s, np.cumsum([0.0, *changes_s]))
        return np.asarray(between_s + opening.group * before_s + closing.group * after_s)

    def interval(self, time_s: Array) -> Integers:
        """0 before the first knot, and one more after each."""
        return np.searchsorted(self.time_s, time_s)

    def broken(self, time_s: Array) -> Mask:
        between = np.array([False, *(step.broken for step in self.steps), False])[self.interval(time_s)]
        return np.asarray(between | (time_s < self.holds_s[0]) | (time_s > self.holds_s[1]))

    def breaks_before(self, time_s: Array) -> Integers:
        """It counts up on entering and on leaving each stretch that is broken, so no phase is joined across one."""
        ending = np.cumsum([0, 0, *(step.broken for step in self.steps)])[self.interval(time_s)]
        return np.asarray(2 * (ending + (time_s >= self.holds_s[0])) + self.broken(time_s))

    def drift_s(self, time_s: Array) -> Array:
        """What the common phase may be wrong by, as a delay, for one sigma of each independent error: [time, error]."""
        if not self.measured:
            return np.zeros((time_s.size, 0))
        (before_s, after_s), (opening, closing) = self.beyond_s(time_s), self.ends
        share = np.clip((time_s[:, None] - self.time_s[:-1]) / np.maximum(np.diff(self.time_s), 1e-3), 0, 1)
        between_s = share * [count.sigma_cycles / self.sky_hz for count in self.counts]
        return np.column_stack([opening.phase_sigma * before_s, between_s, closing.phase_sigma * after_s])
