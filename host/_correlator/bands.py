"""Matching the stations' channels by sky frequency and polarisation, whatever their order or sideband."""

from collections.abc import Container
from dataclasses import dataclass, replace
from itertools import product

from ...pipeline._acquisition import RecordedChannel, Sampler
from ...pipeline._common import SkyChannel
from .._job import Channel, Job
from .._recordings import Input

_CIRCULAR_FEEDS = ("R", "L")
LINEAR_FEEDS = ("X", "H", "Y", "V")


@dataclass(frozen=True)
class Band:
    """A channel of the results, and the input that supplies it at each station that has one."""

    low_hz: float
    width_hz: float
    inputs: dict[int, Input]
    polarisation: str = ""

    @property
    def on_sky(self) -> SkyChannel:
        return SkyChannel(self.low_hz, self.width_hz, self.polarisation)

    def at(self, stations: Container[int]) -> "Band":
        """Without the other stations' inputs."""
        return replace(self, inputs={station: entry for station, entry in self.inputs.items() if station in stations})

    @property
    def recorded(self) -> RecordedChannel:
        threads = {station: entry.thread for station, entry in self.inputs.items()}
        samplers = {s: Sampler(thread.sample_rate_hz, thread.framing.encoding.bits) for s, thread in threads.items()}
        return RecordedChannel(self.low_hz, self.width_hz, samplers, self.polarisation)

    def segment_samples(self, station: int, points: int) -> float:
        return self.inputs[station].thread.sample_rate_hz * points / self.width_hz


def _overlap_hz(a: Input, b: Input, *, any_feeds: bool) -> float:
    feeds = {a.channel.polarisation, b.channel.polarisation} - {""}
    return min(a.high_hz, b.high_hz) - max(a.low_hz, b.low_hz) if any_feeds or len(feeds) < 2 else 0.0


def match_bands(job: Job, mode: str | None, inputs: list[list[Input]]) -> list[Band]:
    """The narrowest channels define the bands, so a wide channel can serve several narrow ones."""
    shared = [
        listed_mode.channels
        for listed_mode in job.modes
        if mode and listed_mode.name.casefold() == mode.casefold() and not listed_mode.stations
    ]
    listed = shared[0] if shared else job.channels
    own_lists = [job.channels_of(job.in_mode(station, mode)) for station in job.stations]
    differs = [not listed or of_station is not listed for of_station in own_lists]
    if not any(inputs):  # nothing has been recorded in this mode
        return [Band(_middle_hz(c) - c.sample_rate_hz / 4, c.sample_rate_hz / 2, {}) for c in max(own_lists, key=len)]
    stations = sorted(range(len(inputs)), key=lambda s: differs[s])
    found = []
    for seed, chosen in _matches(inputs, stations):
        supplied = {s: inputs[s][chosen[s]] for s in sorted(chosen)}
        feeds = [entry.channel.polarisation for entry in supplied.values()]
        polarisation = max(feeds, key=lambda feed: (feed in _CIRCULAR_FEEDS, feed))
        band = Band(seed.low_hz, seed.width_hz, supplied, polarisation)
        found.append((_place_in_job(listed, differs, band, chosen, stations), band))
    return [band for _, band in sorted(found, key=lambda item: item[0])]


def _matches(inputs: list[list[Input]], stations: list[int]) -> list[tuple[Input, dict[int, int]]]:
    """Return each band's narrowest input, and the number of the input that serves it at each station.

    A linear feed receives half the power of each circular hand. So where an array has both kinds, each hand is
    correlated with each linear feed, and the band has that hand.
    """
    every = [(s, c) for s in stations for c in range(len(inputs[s]))]
    feeds = {(s, c): inputs[s][c].channel.polarisation for s, c in every}
    circular = [(feed,) for feed in _CIRCULAR_FEEDS if feed in feeds.values()]
    linear = [alike for alike in (LINEAR_FEEDS[:2], LINEAR_FEEDS[2:]) if {*alike} & {*feeds.values()}]
    if not (circular and linear):
        return _match_among(inputs, every, any_feeds=False)
    found: list[tuple[Input, dict[int, int]]] = []
    for hand, alike in product(circular, linear):
        among = [place for place in every if feeds[place] in ("", *hand, *alike)]
        found += [match for match in _match_among(inputs, among, any_feeds=True) if match not in found]
    # A station that has only one of the linear feeds would leave the others to correlate twice over.
    return [(seed, chosen) for seed, chosen in found if not any(chosen.items() < other.items() for _, other in found)]


def _match_among(
    inputs: list[list[Input]], among: list[tuple[int, int]], *, any_feeds: bool
) -> list[tuple[Input, dict[int, int]]]:
    """`among` lists the station and the number of each input that may be used."""
    used: set[tuple[int, int]] = set()
    found = []
    for station, channel in sorted(among, key=lambda place: inputs[place[0]][place[1]].width_hz):
        if (station, channel) in used:
            continue
        seed = inputs[station][channel]
        chosen = {station: channel}
        for other in {s for s, _ in among} - {station}:
            overlap_hz, *_, number = max(
                (_overlap_hz(seed, inputs[s][c], any_feeds=any_feeds), (s, c) not in used, c == channel, -c)
                for s, c in among
                if s == other
            )
            if overlap_hz >= seed.width_hz / 4:
                chosen[other] = -number
        used |= chosen.items()
        found.append((seed, chosen))
    return found


def _place_in_job(
    listed: list[Channel], differs: list[bool], band: Band, chosen: dict[int, int], stations: list[int]
) -> tuple[int, int, float]:
    """Bands are numbered as the job's or the mode's own list is, or else as the first station's."""
    lead = next(station for station in stations if station in chosen)
    if listed and differs[lead]:
        distance_hz = [abs(band.low_hz + band.width_hz / 2 - _middle_hz(channel)) for channel in listed]
        return 0, distance_hz.index(min(distance_hz)), band.low_hz
    return 0 if listed else stations.index(lead), chosen[lead], band.low_hz


def _middle_hz(channel: Channel) -> float:
    width_hz = channel.sample_rate_hz / (2 if channel.centred else 1)
    return channel.sky_hz + width_hz / 2 * (1 if channel.sideband == "U" else -1)
