"""The small arrays that the correlator hands to the science. Times are seconds from the scan's start."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Flags = NDArray[np.object_]  # strings; empty for a good row


def model_times_s(duration_s: float) -> Array:
    """Where a scan's model is sampled: every second or closer."""
    return np.linspace(0, duration_s, max(8, math.ceil(duration_s) + 1))


def smooth_curve(time_s: Array, value: Array) -> Callable[[Array], Array]:
    """A quintic spline along the last axis, or the polynomial through fewer than six points."""
    from scipy.interpolate import BarycentricInterpolator, make_interp_spline

    if time_s.size < 6:
        return BarycentricInterpolator(time_s, value, axis=-1)  # type: ignore[no-any-return]
    return make_interp_spline(time_s, value, k=5, axis=-1)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class ScanModel:
    time_s: Array
    delay_s: Array  # [station, time]: tau_s, without clocks
    tec_tecu: Array | None = None  # [station, time]: along the line of sight
    partial_s: Array | None = None  # [station, time, 2]: of the delay, for a radian east and north on the sky
    distance_m: Array | None = None  # [time]

    def arrays(self) -> dict[str, Array]:
        return {f.name: array for f in fields(self) if (array := getattr(self, f.name)) is not None}

    def tobytes(self) -> bytes:
        return b"".join(array.tobytes() for array in self.arrays().values())

    @cached_property
    def delay_at(self) -> Callable[[Array], Array]:
        """Each station's delay at any times in the scan, as [station, ...]."""
        return smooth_curve(self.time_s, self.delay_s)

    def baseline_delay_s(self, a: int, b: int, time_s: Array) -> Array:
        delay_s = self.delay_at(time_s)
        return np.asarray(delay_s[b] - delay_s[a])

    def baseline_tec_tecu(self, a: int, b: int, time_s: Array) -> Array:
        if self.tec_tecu is None:
            return np.zeros(np.shape(time_s))
        return np.asarray(np.interp(time_s, self.time_s, self.tec_tecu[b] - self.tec_tecu[a]))


class SkyChannel(NamedTuple):
    """A channel of one scan's results."""

    low_hz: float
    width_hz: float
    polarisation: str = ""


Channels = tuple[SkyChannel, ...]


class Visibilities(NamedTuple):
    """One baseline of a quasar scan. The phase of `cross` is `+2 pi frequency delay`."""

    time_s: Array  # [dump]
    frequency_hz: Array  # [channel, point]
    cross: Complex  # [dump, channel, point]: sums over segments
    segments: Array  # [dump, channel]
    power_a: Array  # [channel, point]: means over segments; zero where the station has no data
    power_b: Array


class Line(NamedTuple):
    """One spectral line of a spacecraft in one channel."""

    kind: Literal["carrier", "subcarrier", "tone", "band"]
    offset_hz: float
    channel: int


class Cells(NamedTuple):
    """Cross-spectra where a spacecraft has modulated power. A row is one cell of frequency in one slice of time."""

    dump_s: float
    start_s: Array  # [row]: of its first dump
    channel: Integers  # [row]
    line_hz: Array  # [row]: the listed offset whose Doppler shift it follows
    offset_hz: Array  # [row]: of its middle, from that line
    width_hz: Array  # [row]
    bin_hz: Array  # [row]: the transform's resolution
    timing_sigma_s: Array  # [row]: what coarse sampling may do to a slope
    power: Array  # [row, station]
    cross: Complex  # [row, baseline, dump]: means of A conj(B)
    looks: Array  # [row, baseline, dump]: how many independent products each mean is worth


class Steering(NamedTuple):
    """What the tracker did beyond following the carrier's frequency."""

    delay_s: Array  # [station, dump]: added to the model, to stop the fringes of a poor orbit
    held: Mask  # [station, dump]: the station's fringe rate was confirmed, so it is no alias
    guide_hz: Array  # [dump]: the offset of the line that was followed; not a number if there was none
    shift_hz: Array  # [line, dump]: from where its offset puts it


class Tones(NamedTuple):
    """A spacecraft scan: each line at each station, mixed with the delay model and the track."""

    dump_s: float
    nominal_hz: float
    lines: list[Line]
    carrier_hz: Array  # [dump]: the track, at the geocentre
    value: Complex  # [station, line, dump]: means, whose phase is `-2 pi frequency (residual - steering)`
    weight: Array  # [station, line, dump]: the share of good data
    steering: Steering
    cells: Cells | None = None

    @property
    def ratio(self) -> Array:
        """Each line's frequency over the carrier's. The Doppler shift scales them all."""
        return np.array([1 + line.offset_hz / self.nominal_hz for line in self.lines])

    @property
    def time_s(self) -> Array:
        """The dumps' middles."""
        return (np.arange(self.carrier_hz.size) + 0.5) * self.dump_s


def wrap(cycles: Any) -> Any:
    """Into the range from -1/2 to 1/2."""
    return cycles - np.rint(cycles)


def turn(cycles: Any) -> Any:
    """`exp(2 pi i cycles)` in single precision, with the whole cycles dropped first."""
    radians = np.asarray(2 * np.pi * wrap(cycles), np.float32)
    return np.cos(radians) + 1j * np.sin(radians)


def angle_cycles(value: Any) -> Any:
    return np.angle(value).astype(float) / (2 * np.pi)


def power(value: Any) -> Any:
    return np.square(np.abs(value))


def ratio(top: Any, bottom: Any) -> Any:
    """`top / bottom`, and zero where `bottom` is zero: no data, so no weight."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom != 0, top / bottom, 0)


def no_flags(rows: int) -> Flags:
    return np.full(rows, "", object)


def flag(flags: Flags, where: Any, cause: str) -> None:
    """Name the cause in rows that have none yet."""
    flags[(flags == "") & where] = cause


def flag_survivors(flags: Flags, *checks: str) -> None:
    """Where more rows fail these checks than pass them, the few that pass may have done so by chance."""
    flag(flags, np.isin(flags, checks).sum() > (flags == "").sum(), "unreliable")
