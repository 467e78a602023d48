"""What is known beforehand of one scan, whatever it came from. Times are seconds from the scan's start."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, smooth_curve
from .clock import Clock
from .constants import C
from .ionosphere import ionosphere_cycles

_RATE_STEP_S = 0.1  # rounding then costs 1e-17, and the delay's third derivative less
_BY_STATION = {"delay_s", "tec_tecu", "partial_s", "feed_rad", "elevation_rad", "sun_elevation_rad", "projected_m"}
_BY_STATION |= {"troposphere_s", "lacks_zenith_delay"}


def model_times_s(duration_s: float) -> Array:
    """Where a scan's model is sampled: every second or closer."""
    return np.linspace(0, duration_s, max(8, math.ceil(duration_s) + 1))


def continued_s(known_s: Array, delay_s: Array, time_s: Array) -> Array:
    """Delays known for a part of a scan, at all its times. Beyond it they go on smoothly, as a parabola."""
    from scipy.interpolate import make_interp_spline

    curve = make_interp_spline(known_s, delay_s, k=5)
    nearest_s = np.clip(time_s, known_s[0], known_s[-1])
    beyond_s = time_s - nearest_s
    return np.asarray(curve(nearest_s) + curve(nearest_s, 1) * beyond_s + curve(nearest_s, 2) * beyond_s**2 / 2)


@dataclass(frozen=True)
class ScanModel:
    time_s: Array
    delay_s: Array  # [station, time]: tau_s, without clocks
    tec_tecu: Array | None = None  # [station, time]: along the line of sight
    partial_s: Array | None = None  # [station, time, 2]: of the delay, for a radian east and north on the sky
    distance_m: Array | None = None  # [time]
    feed_rad: Array | None = None  # [station, time]: the feed's angle on the sky, from north through east
    troposphere_s: Array | None = None  # [station, time]: the part of `delay_s`, if the model is the built-in one
    lacks_zenith_delay: Array | None = None  # [station]: one where that model has no measured zenith delay
    # At the scan's middle:
    elevation_rad: Array | None = None  # [station]
    sun_elevation_rad: Array | None = None  # [station]
    projected_m: Array | None = None  # [station, 3]: its position, across the line of sight
    direction: Array | None = None  # [3]: celestial
    sun_direction: Array | None = None  # [3]

    def arrays(self) -> dict[str, Array]:
        return {f.name: array for f in fields(self) if (array := getattr(self, f.name)) is not None}

    def among(self, stations: Sequence[int], count: int) -> "ScanModel":
        """The model of some of a job's stations, with zeros for the others."""
        wider = {}
        for name in self.arrays().keys() & _BY_STATION:
            array = getattr(self, name)
            wider[name] = np.zeros((count, *array.shape[1:]))
            wider[name][stations] = array
        return replace(self, **wider)

    def tobytes(self) -> bytes:
        return b"".join(array.tobytes() for array in self.arrays().values())

    @cached_property
    def delay_at(self) -> Callable[[Array], Array]:
        """Each station's delay at any times in the scan, as [station, ...]."""
        return smooth_curve(self.time_s, self.delay_s)

    def lateness_s(self, clocks: Sequence[Clock], time_s: Array) -> Array:
        """Return each station's clock reading minus `time_s`, when the wavefront of geocentric `time_s` reaches it.

        That is the geocentric delay plus the clock's offset, in seconds, as [station, time].
        """
        return np.array([delay_s + clock.at(time_s + delay_s) for delay_s, clock in zip(self.delay_at(time_s), clocks)])

    def rates_at_ends(self, clocks: Sequence[Clock]) -> Array:
        """Return the rate of each station's delay and clock together, as [station, 2], at the scan's start and end."""
        lateness_s = self.lateness_s(clocks, self.time_s[[0, 1, -2, -1]])
        return np.asarray(np.diff(lateness_s)[:, ::2] / np.diff(self.time_s)[[0, -1]])

    def baseline_delay_s(self, a: int, b: int, time_s: Array) -> Array:
        delay_s = self.delay_at(time_s)
        return np.asarray(delay_s[b] - delay_s[a])

    def baseline_rate(self, a: int, b: int, time_s: float) -> float:
        before_s, after_s = self.baseline_delay_s(a, b, time_s + np.array([-_RATE_STEP_S, _RATE_STEP_S]))
        return float(after_s - before_s) / (2 * _RATE_STEP_S)

    def baseline_tec_tecu(self, a: int, b: int, time_s: Array) -> Array:
        if self.tec_tecu is None:
            return np.zeros(np.shape(time_s))
        return np.asarray(np.interp(time_s, self.time_s, self.tec_tecu[b] - self.tec_tecu[a]))

    def partial_at(self, time_s: float) -> Array:
        """As [station, 2]. A second or less lies between the model's times."""
        assert self.partial_s is not None
        place = np.interp(time_s, self.time_s, np.arange(self.time_s.size))
        before = min(int(place), self.time_s.size - 2)
        return np.asarray(
            self.partial_s[:, before] * (before + 1 - place) + self.partial_s[:, before + 1] * (place - before)
        )

    @property
    def delay_rates(self) -> Array:
        """Of each station, as means over the scan."""
        return np.asarray((self.delay_s[:, -1] - self.delay_s[:, 0]) / np.ptp(self.time_s))

    @property
    def median_distance_m(self) -> float:
        assert self.distance_m is not None
        return float(np.median(self.distance_m))

    @property
    def light_time_s(self) -> float:
        """From the source to the geocentre; zero for a quasar, or if it is not known."""
        return 0.0 if self.distance_m is None else float(self.distance_m[0] / C)

    @property
    def has_media(self) -> bool:
        return self.tec_tecu is not None or self.feed_rad is not None

    def known_cycles(self, a: int, b: int, polarisation: ArrayLike, frequency_hz: Array, time_s: Array) -> Array:
        """What the ionosphere and the feeds add to a baseline's phase. The arguments are broadcast against each other.

        A right-hand wave turns from north through east, so a feed that has turned that way sees it later.
        """
        cycles = ionosphere_cycles(self.baseline_tec_tecu(a, b, time_s), frequency_hz)
        if self.feed_rad is None:
            return cycles
        hand = np.equal(polarisation, "R") * 1.0 - np.equal(polarisation, "L")
        return np.asarray(
            cycles + hand * np.interp(time_s, self.time_s, self.feed_rad[b] - self.feed_rad[a]) / (2 * np.pi)
        )
