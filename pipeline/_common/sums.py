"""The small arrays that the correlator hands to the science. Times are seconds from the scan's start."""

from typing import Literal, NamedTuple

import numpy as np

from .arrays import Array, Complex, Integers, Mask, turn
from .passbands import Passbands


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
    power_a: Array  # [channel, point]: means over segments; zero where the station received nothing
    power_b: Array
    passbands: Passbands | None = None  # of the two stations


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
    has_comb: bool = False  # the tone that was followed is one of many alike, so the carrier may be another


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
    first_s: float = 0.0  # how far into the scan they begin; their own times are counted from there
    passbands: Passbands | None = None

    @property
    def ratio(self) -> Array:
        """Each line's frequency over the carrier's. The Doppler shift scales them all."""
        return np.array([1 + line.offset_hz / self.nominal_hz for line in self.lines])

    @property
    def time_s(self) -> Array:
        """The dumps' middles."""
        return (np.arange(self.carrier_hz.size) + 0.5) * self.dump_s

    @property
    def end_s(self) -> float:
        """From the scan's start."""
        return self.first_s + self.carrier_hz.size * self.dump_s

    def reaches(self, duration_s: float) -> bool:
        """Whether no whole dump is left between the last and the end of a scan this long."""
        return (duration_s - self.end_s) / self.dump_s + 1e-6 < 1

    def frequency_hz(self) -> Array:
        """Of each line at the geocentre, as [line, dump]."""
        return np.asarray(self.ratio[:, None] * self.carrier_hz + self.steering.shift_hz)

    def unsteered(self) -> Complex:
        """The values with the tracker's steering undone, so that their phase is `-2 pi frequency residual`."""
        return np.asarray(self.value * turn(-self.frequency_hz() * self.steering.delay_s[:, None]))


class Comb(NamedTuple):
    """One station's phase-cal tones in one scan, as means over pieces of about a quarter of a second."""

    channel: Integers  # [tone]
    sky_hz: Array  # [tone]
    time_s: Array  # [piece]: the middles
    value: Complex  # [tone, piece]: its phase is `-2 pi frequency delay`, for a delay in the receiver
    good_s: Array  # [tone, piece]: the seconds of good data


Kind = Literal["spacecraft", "calibrator", "reference"]  # of a source
