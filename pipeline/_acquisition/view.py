"""A slice of a spacecraft scan, as the tracker sees it: what was recorded, and ways to take snapshots of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from itertools import chain, combinations
from typing import NamedTuple, Protocol

import numpy as np
from scipy import ndimage

from .._common import Array, Complex, Integers, Line, ratio, turn
from .craft import Craft
from .track import PredictedDoppler, Track, Tracks, Window

_LEAST_TRANSFORM = 64  # samples; shorter ones would leave the fast kernels
_LONGEST_TRANSFORM = 2**18
_STOP_BAND = 1e-4  # of the highest power in a channel
_WIDER_THAN_TONES = 9  # bins
_NEAR_CHANNEL = 0.6  # widths from a channel's middle, within which a tone's modulation may reach into it
_COMPANION_REACH_HZ = 250e3  # how far another spacecraft's telemetry may reach from its tone


class Snapshot(NamedTuple):
    """One station's samples, mixed with the delay model and a trial track, and decimated."""

    station: int
    samples: Complex
    rate_hz: float
    low_hz: float  # the station's passband, from the frequency that was mixed to zero
    high_hz: float
    spike_hz: float = np.nan  # where a software radio has its 0 Hz
    doppler_hz: float = 0.0  # that frequency at the station, minus the same at the geocentre

    @property
    def length_s(self) -> float:
        return self.samples.size / self.rate_hz

    def dechirped(self, drift_hz_per_s: float) -> Complex:
        """With a drift about the middle taken out."""
        if not drift_hz_per_s:
            return self.samples
        time_s = (np.arange(self.samples.size) + 0.5) / self.rate_hz - self.length_s / 2
        return np.asarray(self.samples * turn(-drift_hz_per_s * time_s**2 / 2))


class Sampler(NamedTuple):
    rate_hz: int
    bits: int


class RecordedChannel(NamedTuple):
    low_hz: float
    width_hz: float
    samplers: dict[int, Sampler]  # by station, for those that have it
    polarisation: str

    def resolution_hz(self, wanted_hz: float) -> float:
        """The coarsest bins within `wanted_hz` that make each station's transform whole and, if they can, fast."""
        rates_hz = [sampler.rate_hz for sampler in self.samplers.values()]
        unit_hz = math.gcd(*rates_hz)
        wanted_hz = min(wanted_hz, min(rates_hz) / _LEAST_TRANSFORM)
        most_halvings = math.log2(_LONGEST_TRANSFORM * unit_hz / max(rates_hz))
        halvings = min(math.ceil(math.log2(unit_hz / wanted_hz) - 1e-9), most_halvings)
        return float(unit_hz / 2 ** max(int(halvings), 0))


class Dumps(NamedTuple):
    begin_s: float
    dump_s: float
    dumps: int


class ChannelSpectra(NamedTuple):
    """Baselines are those among `stations`, in the usual order."""

    stations: list[int]
    bins: Integers  # counted from the tone
    cross: Complex  # [baseline, dump, bin]: means of A conj(B)
    looks: Array  # [baseline, dump]
    power: Array  # [station, bin]: zero outside the station's channel


class ChannelSnapshot(NamedTuple):
    """A whole channel's cross-spectra at the end of a slice."""

    window: Window
    dumps: Dumps
    spectra: ChannelSpectra

    @property
    def offset_hz(self) -> Array:
        """Of each bin, from the window's tone."""
        return self.spectra.bins * self.window.bin_hz

    def bins_of(self, offset_hz: Array) -> Array:
        """Return the places of frequencies among the bins."""
        return np.asarray(offset_hz / self.window.bin_hz - self.spectra.bins[0])

    def power_at(self, stations: list[int]) -> Array:
        return self.spectra.power[[self.spectra.stations.index(station) for station in stations]]

    def baseline(self, a: int, b: int) -> tuple[Complex, Array]:
        """Return the coherence of A conj(B) as [dump, bin], and the number of independent products in each dump."""
        stations, _, cross, looks, power = self.spectra
        i = stations.index(a)
        j = stations.index(b)
        number = list(combinations(range(len(stations)), 2)).index((min(i, j), max(i, j)))
        level = np.sqrt(power[i] * power[j])
        # A filter's stop band holds only images and leakage, which correlate with the phase of another frequency.
        is_passed = level > _STOP_BAND * ndimage.median_filter(level, _WIDER_THAN_TONES).max()
        coherence = cross[number] * ratio(is_passed, level).astype(np.float32)
        return coherence if i < j else coherence.conj(), looks[number]


class Samples(Protocol):
    """The recordings of one slice, which the host mixes along any track."""

    def lateness_s(self, time_s: Array) -> Array:
        """The model's delay and the clock, as [station, time]."""

    def snapshots(
        self, track: Track, lines: Sequence[int], begins_s: Sequence[float], length_s: float, rate_hz: float
    ) -> list[dict[int, list[Snapshot]]]:
        """For each snapshot, by tone: each station that has it in view, at `rate_hz` or a little more."""

    def spectra(self, track: Track, window: Window, stations: Sequence[int], span: Dumps) -> ChannelSpectra: ...


@dataclass(frozen=True)
class View:
    """Times are seconds from the scan's start."""

    craft: Craft
    channels: list[RecordedChannel]
    stations: int
    begin_s: float
    end_s: float
    cell_dump_s: float  # of the bands that will be correlated
    samples: Samples
    later_ends_s: Sequence[float] = ()  # of the following slices whose samples are at hand too

    @property
    def length_s(self) -> float:
        return self.end_s - self.begin_s

    def tracked(self, track: Track) -> "TrackedView":
        return TrackedView(*(getattr(self, member.name) for member in fields(View)), track=track)

    def along(self, doppler: PredictedDoppler, delay_s: Array | None = None) -> "TrackedView":
        """Mixed along a straight Doppler. `delay_s` is each station's steering at the start."""
        time_s = np.array([self.begin_s, self.end_s])
        zero = np.zeros(self.stations)
        offset_hz = np.array([doppler.at(t).offset_hz for t in time_s])
        rate = np.repeat(doppler.rate[:, None], 2, axis=1)
        return self.tracked(Track(time_s, offset_hz, rate, 0.0, zero if delay_s is None else delay_s, held=zero > 0))


@dataclass(frozen=True)
class TrackedView(View):
    track: Track = field(kw_only=True)

    def sky_hz(self, line_hz: float) -> float:
        """Of the tone at a listed offset: at the geocentre, at the slice's end."""
        return float(self.craft.ratio(line_hz) * (self.craft.nominal_hz + self.track.offset_hz[-1]))

    def doppler_hz(self, line_hz: float) -> Array:
        """A tone's frequency at each station minus that at the geocentre, in the slice's last second."""
        return np.asarray(self.sky_hz(line_hz) * self._doppler(np.array([self.end_s]))[0])

    def _doppler(self, end_s: Array) -> Array:
        """As [time, station], and as a share of the frequency."""
        time_s = np.stack([np.maximum(end_s - 1, self.begin_s), end_s], axis=1)
        late_s = self.samples.lateness_s(time_s) + Tracks([self.track]).at(time_s).delay_s
        delay_rate = (late_s[..., 1] - late_s[..., 0]) / (time_s[:, 1] - time_s[:, 0])
        return np.asarray(1 / (1 + delay_rate.T) - 1)

    def snapshots(
        self, lines: Sequence[int], begin_s: float, length_s: float, rate_hz: float
    ) -> dict[int, list[Snapshot]]:
        """By tone: each station that has it in view, at `rate_hz` or a little more."""
        return self._snapshots(lines, [begin_s], [self.end_s], length_s, rate_hz)[0]

    def _snapshots(
        self, lines: Sequence[int], begins_s: Sequence[float], ends_s: Sequence[float], length_s: float, rate_hz: float
    ) -> list[dict[int, list[Snapshot]]]:
        """Each in the slice that has that end."""
        looks = self.samples.snapshots(self.track, lines, begins_s, length_s, rate_hz)
        for by_tone, doppler in zip(looks, self._doppler(np.array(ends_s)).tolist()):
            for line, snapshots in by_tone.items():
                sky_hz = self.sky_hz(self.craft.lines[line].offset_hz)
                by_tone[line] = [one._replace(doppler_hz=sky_hz * doppler[one.station]) for one in snapshots]
        return looks

    def snapshots_at(self, line_hz: float, begin_s: float, length_s: float, rate_hz: float) -> list[Snapshot]:
        """One listed tone, in every channel that may hold it."""
        return list(chain(*self.snapshots(self._tones_at(line_hz), begin_s, length_s, rate_hz).values()))

    def snapshots_at_ends(
        self, line_hz: float, ends_s: Sequence[float], length_s: float, rate_hz: float
    ) -> list[list[Snapshot]]:
        """The same at the ends of this slice and of later ones."""
        looks = self._snapshots(
            self._tones_at(line_hz), [end_s - length_s for end_s in ends_s], ends_s, length_s, rate_hz
        )
        return [list(chain(*by_tone.values())) for by_tone in looks]

    def _tones_at(self, line_hz: float) -> list[int]:
        return [number for number, line in enumerate(self.craft.lines) if line.offset_hz == line_hz]

    def across(
        self,
        channel: int,
        line_hz: float,
        stations: Sequence[int],
        bin_hz: float,
        dump_s: float,
        length_s: float,
        reach_hz: float,
    ) -> ChannelSnapshot:
        """Return the cross-spectra of a channel at the slice's end, in bins of `bin_hz` within `reach_hz` of a
        listed tone.
        """
        recorded = self.channels[channel]
        low_hz = recorded.low_hz - self.sky_hz(line_hz) - self.doppler_hz(line_hz)[list(stations)].mean()
        bins = int(low_hz // bin_hz) + np.arange(max(int(recorded.width_hz / bin_hz), 1))
        bins = bins[abs(bins) <= max(reach_hz / bin_hz, abs(bins).min())]
        window = Window(channel, line_hz, bin_hz, cell_bins=1, cells=bins)
        dumps = max(int(min(length_s, self.length_s) / dump_s + 1e-6), 1)
        span = Dumps(self.end_s - dumps * dump_s, dump_s, dumps)
        return ChannelSnapshot(window, span, self.samples.spectra(self.track, window, stations, span))

    def listed_channels(self) -> dict[int, float]:
        """The channels that two stations share and that hold a listed tone now, each with the offset of its main one.

        The carrier's comes first, then those of the tones from the carrier outwards.
        """
        channels: dict[int, float] = {}
        for line in sorted(self.craft.lines, key=lambda line: (line.kind == "subcarrier", abs(line.offset_hz))):
            recorded = self.channels[line.channel]
            from_middle_hz = self.sky_hz(line.offset_hz) - recorded.low_hz - recorded.width_hz / 2
            if len(recorded.samplers) > 1 and abs(from_middle_hz) < _NEAR_CHANNEL * recorded.width_hz:
                channels.setdefault(line.channel, line.offset_hz)
        return channels

    def tones_in(self, channel: int) -> list[Line]:
        recorded = self.channels[channel]
        lines = (line for line in self.craft.lines if line.channel == channel)
        return [line for line in lines if 0 < self.sky_hz(line.offset_hz) - recorded.low_hz < recorded.width_hz]

    def companion_tones_hz(self, separations_hz: Sequence[float], found: ChannelSnapshot) -> Array:
        """Other spacecraft's carriers and tones in or beside a channel, from its window's tone."""
        companions = zip(separations_hz, self.craft.companions)
        lines_hz = [apart_hz + tone_hz for apart_hz, other in companions for tone_hz in (0, *other.tones_hz)]
        from_hz = np.array(lines_hz) - found.window.line_hz
        offset_hz = found.offset_hz
        return np.asarray(from_hz[abs(from_hz - offset_hz.mean()) < np.ptp(offset_hz) + _COMPANION_REACH_HZ])
