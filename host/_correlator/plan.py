"""The unit of work, and how a scan is cut into such units."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...pipeline._acquisition import Craft
from ...pipeline._common import NS, Array, Channels, Passbands
from ...pipeline._model import Clock, ScanModel
from .._job import Job
from .._recordings import OnSource
from .bands import LINEAR_FEEDS, Band
from .crafts import plan_crafts

TONE_DUMP_S = 0.01  # leaves the solver 50 Hz on either side of the track
CELL_DUMPS = 5  # of those, in one dump of a modulated band
_TONE_STEP_S = 2.0  # short enough for live rows, and long enough to hide the overheads
_QUASAR_STEP_S = 1.0
_SLICE_PRODUCTS = 2**23  # bounds a slice's memory


@dataclass(frozen=True)
class ScanPlan:
    index: int
    start_ns: int
    epoch_s: int
    phase_epoch_s: int  # from which the oscillators' phases are counted; scans that are added keep the others'
    model: ScanModel
    clocks: list[Clock]  # counted from the scan's start
    bands: list[Band]
    points: int
    first_s: float  # when the first dump begins
    dump_s: float
    dumps: int
    craft: Craft | None
    on_source: dict[int, OnSource]  # for the stations that come late or leave early
    # By station and channel: the least and the most by which a steered oscillator is above its nominal frequency.
    retuned_hz: dict[tuple[int, int], tuple[float, float]] = field(default_factory=dict)
    phase_cal_hz: dict[int, float] = field(default_factory=dict)  # by station: the spacing of its comb

    @property
    def channels(self) -> Channels:
        return tuple(band.on_sky for band in self.bands)

    @cached_property
    def passbands(self) -> Passbands:
        """A quasar's spectral channels follow the stations' common Doppler shift, so that only the differences cost."""
        shape = len(self.clocks), len(self.bands)
        edges_hz = np.zeros((*shape, 2))
        is_complex, is_linear = np.zeros((2, *shape), bool)
        shift_hz = np.zeros(len(self.bands))
        delay_rate = self.model.rates_at_ends(self.clocks)
        for channel, band in enumerate(self.bands):
            for station, entry in band.inputs.items():
                least_hz, most_hz = self.retuned_hz.get((station, channel), (0.0, 0.0))
                edges_hz[station, channel] = entry.low_hz + most_hz, entry.high_hz + least_hz
                is_complex[station, channel] = entry.is_complex
                is_linear[station, channel] = entry.channel.polarisation in LINEAR_FEEDS
            if band.inputs and not self.craft:
                shift_hz[channel] = self._common_doppler_hz(band, delay_rate)
        return Passbands(edges_hz, is_complex, is_linear, delay_rate, shift_hz)

    def _common_doppler_hz(self, band: Band, delay_rate: Array) -> float:
        """Return the median over the stations, to the nearest spectral channel."""
        point_hz = band.width_hz / self.points
        doppler_hz = band.low_hz * float(np.median(delay_rate[list(band.inputs)].mean(axis=1)))
        return round(doppler_hz / point_hz) * point_hz

    def lateness_s(self, time_s: Array) -> Array:
        return self.model.lateness_s(self.clocks, time_s)

    def station_times_s(self, begin_s: float, end_s: float) -> Array:
        """A stretch of the scan by each station's clock, as [station, 2] in seconds from the job's epoch."""
        time_s = np.array([begin_s, end_s])
        return np.asarray(self.lateness_s(time_s) + time_s + (self.start_ns - self.epoch_s * NS) / NS)

    @property
    def dumps_per_step(self) -> int:
        if self.craft:
            return round(_TONE_STEP_S / self.dump_s)
        return max(min(round(_QUASAR_STEP_S / self.dump_s), _SLICE_PRODUCTS // self.products), 1)

    @property
    def products(self) -> int:
        """About how many a quasar has in one dump."""
        return max(len(self.clocks) ** 2 // 2, 1) * len(self.bands) * self.points

    @property
    def channel_runs(self) -> list[range]:
        """A quasar scan of which even one dump is too much for a slice is correlated some channels at a time."""
        channels = len(self.bands)
        size = channels if self.craft else max(_SLICE_PRODUCTS * channels // self.products, 1)
        return [range(first, min(first + size, channels)) for first in range(0, channels, size)]


def plan_scans(job: Job, models: list[ScanModel], bands: list[list[Band]]) -> list[ScanPlan]:
    crafts = plan_crafts(job, models, bands)
    return [_plan_scan(job, index, models[index], bands[index], crafts.get(index)) for index in range(len(models))]


def _plan_scan(job: Job, index: int, model: ScanModel, bands: list[Band], craft: Craft | None) -> ScanPlan:
    scan = job.scans[index]
    points = job.processing.spectral_points
    if craft:
        first_s = 0.0
        dump_s = TONE_DUMP_S
        dumps = int(scan.duration_s / TONE_DUMP_S + 1e-6)
    else:
        segment_s = points / min(band.width_hz for band in bands)
        dump_s, dumps = quasar_dumps(scan.duration_s, job.processing.quasar_integration_s, segment_s)
        first_s = (scan.duration_s - dumps * dump_s) / 2
    clocks = [station.clock_from(scan.start_ns) for station in job.stations]
    return ScanPlan(
        index=index,
        start_ns=scan.start_ns,
        epoch_s=job.epoch_s,
        phase_epoch_s=job.epoch_s,
        model=model,
        clocks=clocks,
        bands=bands,
        points=points,
        first_s=first_s,
        dump_s=dump_s,
        dumps=dumps,
        craft=craft,
        phase_cal_hz={n: spacing_hz for n in job.stays[index] if (spacing_hz := job.stations[n].phase_cal_hz)},
        on_source={
            n: _on_source(job, index, n, clocks[n])
            for n, stay in job.stays[index].items()
            if stay != (0, scan.duration_s)
        },
    )


def _on_source(job: Job, index: int, station: int, clock: Clock) -> OnSource:
    """At the scan's own ends nothing is cut, since the geometric delay needs a little more."""
    scan = job.scans[index]
    (begin_s, end_s) = job.stays[index][station]
    origin_s, start_ns = divmod(scan.start_ns, NS)
    first_s, last_s = (start_ns / NS + time_s + clock.at(time_s) for time_s in (begin_s, end_s))
    return OnSource(origin_s, first_s if begin_s else -np.inf, last_s if end_s < scan.duration_s else np.inf)


def quasar_dumps(duration_s: float, wanted_s: float, segment_s: float) -> tuple[float, int]:
    """The length and number of dumps. Where a dump holds few transforms, it is fitted to them."""
    # Even a short scan gets a few, so that it has a fringe rate.
    dumps = max(math.ceil(duration_s / wanted_s - 1e-6), min(int(duration_s / 0.02), 4), 1)
    if duration_s / dumps >= 64 * segment_s:
        return duration_s / dumps, dumps
    dump_s = max(int(duration_s / dumps / segment_s + 1e-6), 1) * segment_s
    return dump_s, int(duration_s / dump_s + 1e-6)
