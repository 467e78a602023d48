"""What is known of a spacecraft's signal before a scan is read."""

from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from ...pipeline._common import Array, Line
from ...pipeline._model import ScanModel
from ...pipeline._spacecraft import MAX_DRIFT_HZ_PER_S, NEAR_HZ
from .._job import Job, Source
from .bands import Band

_SAME_SIGNAL_HZ = 1e3  # sources that are listed closer than this are two names for one signal


class Companion(NamedTuple):
    """Another spacecraft in the same beam."""

    separation_hz: float  # of its carrier from this one's
    tones_hz: list[float]  # from its own carrier


class Craft(NamedTuple):
    name: str
    nominal_hz: float
    time_s: Array
    expected_hz: Array  # [time]: the received carrier less `nominal_hz`
    moved_hz: float | None  # from the source's by the scan's own carrier, which outweighs what earlier scans found
    lines: list[Line]
    subcarriers_hz: list[float]
    companions: list[Companion]

    def expected_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.time_s, self.expected_hz))

    def ratio(self, offset_hz: float) -> float:
        """A line's frequency over the carrier's. The Doppler shift scales them all."""
        return 1 + offset_hz / self.nominal_hz


def plan_crafts(job: Job, models: list[ScanModel], bands: list[list[Band]]) -> dict[int, Craft]:
    """By scan."""
    sources = {index: source for index, scan in enumerate(job.scans) if (source := job.source_of(scan)).nominal_hz}
    crafts = {index: _craft(job, index, source, models[index], bands[index]) for index, source in sources.items()}
    indices = np.array(list(crafts), int)
    start_ns, end_ns = (np.array([getattr(job.scans[n], key) for n in crafts]) for key in ("start_ns", "end_ns"))
    for index, craft in crafts.items():
        scan = job.scans[index]
        overlapping = indices[(start_ns < scan.end_ns) & (end_ns > scan.start_ns)].tolist()
        for other in {crafts[n].name: n for n in overlapping if crafts[n].name != craft.name}.values():
            own_hz, other_hz = (own.nominal_hz + float(own.expected_hz.mean()) for own in (craft, crafts[other]))
            if abs(other_hz - own_hz) > _SAME_SIGNAL_HZ:
                craft.companions.append(Companion(other_hz - own_hz, sources[other].tone_offsets_hz))
    return crafts


def _craft(job: Job, index: int, source: Source, model: ScanModel, bands: list[Band]) -> Craft:
    scan, nominal_hz = job.scans[index], source.nominal_hz
    assert nominal_hz
    expected_hz: Array = np.zeros(model.time_s.size)
    if source.transmit_hz:
        assert model.distance_m is not None
        # The distance is that of the light's path, so its rate gives the ratio of emitted to received time.
        expected_hz = -nominal_hz * np.gradient(model.distance_m, model.time_s, edge_order=2) / speed_of_light
    moved_hz = scan.carrier_hz - nominal_hz - float(expected_hz[0]) if scan.carrier_hz else None
    expected_hz = expected_hz + (moved_hz or 0.0)
    wander_hz = NEAR_HZ + MAX_DRIFT_HZ_PER_S * scan.duration_s
    lines = _lines(source, nominal_hz, bands, expected_hz.min() - wander_hz, expected_hz.max() + wander_hz)
    return Craft(source.name, nominal_hz, model.time_s, expected_hz, moved_hz, lines, source.subcarrier_offsets_hz, [])


def _lines(source: Source, nominal_hz: float, bands: list[Band], low_hz: float, high_hz: float) -> list[Line]:
    """Each line in each band that it could turn up in, band by band. The carrier is expected between these offsets."""
    listed = [Line("carrier", 0.0, 0)]
    listed += [Line("subcarrier", hz, 0) for hz in source.subcarrier_offsets_hz]
    listed += [Line("tone", hz, 0) for hz in source.tone_offsets_hz]

    def edges_hz(line: Line, band: Band) -> tuple[float, float]:
        """The offsets of the carrier that put the line at the band's edges."""
        lowest_hz = band.low_hz - nominal_hz - line.offset_hz
        return lowest_hz, lowest_hz + band.width_hz

    def may_enter(line: Line, band: Band) -> bool:
        lowest_hz, highest_hz = edges_hz(line, band)
        return lowest_hz < high_hz and highest_hz > low_hz

    # The first line that was recorded is searched for through its whole channel, and the others move with it.
    guide = next((line for line in listed if any(may_enter(line, band) for band in bands)), None)
    if guide is None:
        return []
    searched_hz = [edge_hz for band in bands if may_enter(guide, band) for edge_hz in edges_hz(guide, band)]
    low_hz, high_hz = min(low_hz, *searched_hz), max(high_hz, *searched_hz)
    return [line._replace(channel=n) for n, band in enumerate(bands) for line in listed if may_enter(line, band)]
