"""Matching the stations' channels by sky frequency and polarisation, whatever their order or sideband."""

from collections.abc import Container
from dataclasses import dataclass, replace

from ...pipeline._acquisition import RecordedChannel, Sampler
from ...pipeline._common import SkyChannel
from .._job import Channel, Job
from .._recordings import Input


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
        return replace(self, inputs={station: own for station, own in self.inputs.items() if station in stations})

    @property
    def recorded(self) -> RecordedChannel:
        threads = {station: entry.thread for station, entry in self.inputs.items()}
        samplers = {s: Sampler(thread.sample_rate_hz, thread.framing.encoding.bits) for s, thread in threads.items()}
        return RecordedChannel(self.low_hz, self.width_hz, samplers, self.polarisation)

    def segment_samples(self, station: int, points: int) -> float:
        return self.inputs[station].thread.sample_rate_hz * points / self.width_hz


def _overlap_hz(a: Input, b: Input) -> float:
    hands = {a.channel.polarisation, b.channel.polarisation} - {""}
    return min(a.high_hz, b.high_hz) - max(a.low_hz, b.low_hz) if len(hands) < 2 else 0.0


def match_bands(job: Job, mode: str | None, inputs: list[list[Input]]) -> list[Band]:
    """The narrowest channels define the bands, so a wide channel can serve several narrow ones."""
    shared = [own.channels for own in job.modes if mode and own.name.casefold() == mode.casefold() and not own.stations]
    listed = shared[0] if shared else job.channels
    own_lists = [job.channels_of(job.in_mode(station, mode)) for station in job.stations]
    differs = [not listed or own is not listed for own in own_lists]
    if not any(inputs):  # nothing has been recorded in this mode
        return [Band(_middle_hz(c) - c.sample_rate_hz / 4, c.sample_rate_hz / 2, {}) for c in max(own_lists, key=len)]
    stations = sorted(range(len(inputs)), key=lambda s: differs[s])
    waiting = [(s, c) for s in stations for c in range(len(inputs[s]))]
    used: set[tuple[int, int]] = set()
    found = []
    for station, channel in sorted(waiting, key=lambda place: inputs[place[0]][place[1]].width_hz):
        if (station, channel) in used:
            continue
        own, chosen = inputs[station][channel], {station: channel}
        for other in set(stations) - {station}:
            ranked = [
                (_overlap_hz(own, entry), (other, c) not in used, c == channel, -c)
                for c, entry in enumerate(inputs[other])
            ]
            if ranked and max(ranked)[0] >= own.width_hz / 4:
                chosen[other] = -max(ranked)[3]
        used |= chosen.items()
        supplied = {s: inputs[s][chosen[s]] for s in sorted(chosen)}
        band = Band(own.low_hz, own.width_hz, supplied, max(entry.channel.polarisation for entry in supplied.values()))
        found.append((_place_in_job(listed, differs, band, chosen, stations), band))
    return [band for _, band in sorted(found, key=lambda item: item[0])]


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
