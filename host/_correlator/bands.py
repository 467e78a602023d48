"""Matching the stations' channels by sky frequency and polarisation, whatever their order or sideband."""

from dataclasses import dataclass

from .._recordings.recording import Input
from .._schema import Job


@dataclass(frozen=True)
class Band:
    """A channel of the results, and the input that supplies it at each station that has one."""

    low_hz: float
    width_hz: float
    inputs: dict[int, Input]

    def segment_samples(self, station: int, points: int) -> float:
        return self.inputs[station].thread.sample_rate_hz * points / self.width_hz


def _overlap_hz(a: Input, b: Input) -> float:
    hands = {a.channel.polarisation, b.channel.polarisation} - {""}
    return min(a.high_hz, b.high_hz) - max(a.low_hz, b.low_hz) if len(hands) < 2 else 0.0


def match_bands(job: Job, inputs: list[list[Input]]) -> list[Band]:
    """The narrowest channels define the bands, so a wide channel can serve several narrow ones."""
    stations = sorted(range(len(inputs)), key=lambda s: job.stations[s].channels is not None)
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
        band = Band(own.low_hz, own.width_hz, {s: inputs[s][chosen[s]] for s in sorted(chosen)})
        found.append((_place_in_job(job, band, chosen, stations), band))
    return [band for _, band in sorted(found, key=lambda item: item[0])]


def _place_in_job(job: Job, band: Band, chosen: dict[int, int], stations: list[int]) -> tuple[int, int, float]:
    """Bands are numbered as the job's own list is, or else as the first station's."""
    lead = next(station for station in stations if station in chosen)
    if job.channels and job.stations[lead].channels is not None:
        distance_hz = [abs(band.low_hz + band.width_hz / 2 - _middle_hz(job, c)) for c in range(len(job.channels))]
        return 0, distance_hz.index(min(distance_hz)), band.low_hz
    return 0 if job.channels else stations.index(lead), chosen[lead], band.low_hz


def _middle_hz(job: Job, index: int) -> float:
    channel = job.channels[index]
    return channel.sky_hz + channel.sample_rate_hz / 4 * (1 if channel.sideband == "U" else -1)
