"""What is known of a spacecraft's signal before a scan is read, and the limits within which it is followed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, Line, SkyChannel
from .._model import C, ScanModel

SEARCH_REACH_HZ = 52e3  # a carrier this near to where it is expected is found by the first, narrow search
MAX_DRIFT_HZ_PER_S = 320.0  # an uplink ramp or a low orbit reaches 300
MAX_FRINGE_HZ = 245.0  # between two stations: 29 ns/s at X band, 7.6 ns/s at Ka band
MAX_FRINGE_DRIFT_HZ_PER_S = 4.0  # 1.2e-10 s/s^2 at Ka band
# If the Earth's turning parts two stations by less than this, the sky cannot be told from a tone that both generate.
DISTINCT_DOPPLER_HZ = 20.0


class Listed(NamedTuple):
    """What the job says of a spacecraft."""

    name: str
    nominal_hz: float
    is_transmitted: bool  # that frequency is the one sent, not the one received
    subcarriers_hz: list[float]
    tones_hz: list[float]


class Companion(NamedTuple):
    """Another spacecraft in the same beam."""

    separation_hz: float  # of its carrier from this one's
    tones_hz: list[float]  # from its own carrier


class Craft(NamedTuple):
    name: str
    nominal_hz: float
    time_s: Array
    expected_hz: Array  # [time]: the received carrier minus `nominal_hz`
    moved_hz: float | None  # from the source's by the scan's own carrier, which outweighs what earlier scans found
    lines: list[Line]
    subcarriers_hz: list[float]
    companions: list[Companion]
    model_sigma_s: float = 0.0  # how good the job says that the a priori delay is

    def expected_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.time_s, self.expected_hz))

    def ratio(self, offset_hz: float) -> float:
        """A tone's frequency over the carrier's. The Doppler shift scales them all."""
        return 1 + offset_hz / self.nominal_hz


def expect_signal(listed: Listed, start_hz: float | None, model: ScanModel, channels: Sequence[SkyChannel]) -> Craft:
    """Predict the received carrier through a scan, and list the tones that each channel may hold.

    A transmitted frequency is shifted by `-f (d distance / dt) / c`. `start_hz` is the received carrier at the scan's
    start, if the job gives it; the prediction is then moved to pass through it.
    """
    nominal_hz = listed.nominal_hz
    expected_hz: Array = np.zeros(model.time_s.size)
    if listed.is_transmitted:
        assert model.distance_m is not None
        # The distance is that of the light's path, so its rate gives the ratio of emitted to received time.
        expected_hz = -nominal_hz * np.gradient(model.distance_m, model.time_s, edge_order=2) / C
    moved_hz = start_hz - nominal_hz - float(expected_hz[0]) if start_hz else None
    expected_hz = expected_hz + (moved_hz or 0.0)
    wander_hz = SEARCH_REACH_HZ + MAX_DRIFT_HZ_PER_S * model.time_s[-1]
    lines = _lines(listed, channels, expected_hz.min() - wander_hz, expected_hz.max() + wander_hz)
    return Craft(listed.name, nominal_hz, model.time_s, expected_hz, moved_hz, lines, listed.subcarriers_hz, [])


def _lines(listed: Listed, channels: Sequence[SkyChannel], low_hz: float, high_hz: float) -> list[Line]:
    """Return each listed tone once for each channel that it could turn up in.

    The carrier is expected between `low_hz` and `high_hz` from its nominal frequency.
    """
    lines = [Line("carrier", 0.0, 0)]
    lines += [Line("subcarrier", hz, 0) for hz in listed.subcarriers_hz]
    lines += [Line("tone", hz, 0) for hz in listed.tones_hz]

    def edges_hz(line: Line, channel: SkyChannel) -> tuple[float, float]:
        """The offsets of the carrier that put the tone at the channel's edges."""
        lowest_hz = channel.low_hz - listed.nominal_hz - line.offset_hz
        return lowest_hz, lowest_hz + channel.width_hz

    def may_enter(line: Line, channel: SkyChannel) -> bool:
        lowest_hz, highest_hz = edges_hz(line, channel)
        return lowest_hz < high_hz and highest_hz > low_hz

    # The first tone that was recorded is searched for through its whole channel, and the others move with it.
    guide = next((line for line in lines if any(may_enter(line, channel) for channel in channels)), None)
    if guide is None:
        return []
    searched_hz = [edge_hz for channel in channels if may_enter(guide, channel) for edge_hz in edges_hz(guide, channel)]
    low_hz = min(low_hz, *searched_hz)
    high_hz = max(high_hz, *searched_hz)
    return [
        line._replace(channel=n) for n, channel in enumerate(channels) for line in lines if may_enter(line, channel)
    ]
