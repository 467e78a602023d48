"""All that is found in a pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common import Array, Estimate, Flags, Integers, Line, concatenated, is_good, rows_of
from .._estimation import Event, Raised
from .._measurement import CombRows, QuasarBand, RawFringes, Receivers, Unwrapped
from .._model import PassSchedule, ScanModel, divergence_tecu
from .arcs import Gap, Interval
from .closure import Closure, closure
from .cycle_pass import CyclePass
from .delta_dor import Budget, DeltaDor, QuasarDelay
from .derive import Key
from .divergence import Divergence
from .doppler import Doppler
from .group_delay import GroupDelays
from .phase_delay import PhaseDelays
from .referenced import Referenced
from .sky_offset import SkyOffset
from .two_bands import IonosphereFree


class PhaseConnection(NamedTuple):
    """How one spacecraft's phase was connected on one baseline."""

    gaps: list[Gap]
    intervals: list[Interval]
    divergence_s: float  # how far group and phase delay surely drift apart in the worst arc


class Series(NamedTuple):
    """The good rows of several scans on one baseline."""

    time_s: Array  # from the job's epoch
    residual_s: Array
    noise_sigma_s: Array
    shared_sigma_s: Array  # of the calibration, or of the arc's bias
    arc: Integers

    @property
    def sigma_s(self) -> Array:
        return np.hypot(self.noise_sigma_s, self.shared_sigma_s)


@dataclass(frozen=True)
class Solution:
    """Keys are a scan and a baseline, unless they are marked. A live run has only the first fields, and `carrier`."""

    schedule: PassSchedule
    models: dict[int, ScanModel]  # by scan
    receivers: Receivers
    carrier_hz: dict[int, float]  # each spacecraft scan's mean
    group: dict[Key, GroupDelays]
    doppler: dict[tuple[int, int], Doppler]  # by scan and station
    events: list[Event]
    carrier: dict[Key, Unwrapped] = field(default_factory=dict)  # calibrated
    quasars: list[QuasarBand] = field(default_factory=list)
    quasar_delays: dict[Key, list[QuasarDelay]] = field(default_factory=dict)  # of each band
    phase: dict[Key, PhaseDelays] = field(default_factory=dict)
    lines: dict[Key, dict[Line, PhaseDelays]] = field(default_factory=dict)
    connections: dict[tuple[str, int], PhaseConnection] = field(default_factory=dict)  # by source and baseline
    delta_dor: dict[Key, DeltaDor] = field(default_factory=dict)
    budgets: dict[Key, Budget] = field(default_factory=dict)  # of each Delta-DOR, or else against the calibrators
    ionosphere_free: dict[Key, dict[str, IonosphereFree]] = field(default_factory=dict)  # by the kind of delay
    sky_offsets: dict[int, SkyOffset] = field(default_factory=dict)  # by scan
    residual_rates: dict[Key, Estimate] = field(default_factory=dict)  # of the phase delay, at the scan's middle
    referenced: dict[Key, Referenced] = field(default_factory=dict)
    cycle_passes: list[CyclePass] = field(default_factory=list)
    phase_cal: dict[tuple[int, int], CombRows] = field(default_factory=dict)  # by scan and station
    raised: list[Raised] = field(default_factory=list)  # in each part of the pass
    refuted: set[str] = field(default_factory=set)  # the spacecraft whose model is worse than the job says
    failures: list[str] = field(default_factory=list)  # of optional steps

    @cached_property
    def raw(self) -> dict[Key, list[RawFringes]]:
        """Each band's fringes."""
        raw: dict[Key, list[RawFringes]] = {}
        for band in self.quasars:
            for baseline, fringes in enumerate(band.raw):
                raw.setdefault((band.scan, baseline), []).append(fringes)
        return raw

    def group_series(self, scans: Sequence[int], baseline: int) -> Series:
        parts = []
        for index in scans:
            rows = self.group[index, baseline]
            no_arc = np.zeros(rows.time_s.size, np.int64)
            series = Series(rows.time_s, rows.residual_s, rows.noise_sigma_s, rows.calibration_sigma_s, no_arc)
            parts.append(self._good(index, series, rows.flag))
        return concatenated(parts)

    def phase_series(self, scans: Sequence[int], baseline: int, line: Line | None = None) -> Series:
        """Of the carrier, or of one line in those scans that have it."""
        parts = []
        for index in scans:
            if rows := self.lines[index, baseline].get(line) if line else self.phase[index, baseline]:
                series = Series(rows.time_s, rows.residual_s, rows.sigma_s, rows.bias_sigma_s, rows.arc)
                parts.append(self._good(index, series, rows.flag))
        return concatenated(parts)

    def _good(self, index: int, series: Series, flags: Flags) -> Series:
        from_epoch = series._replace(time_s=self.schedule.scans[index].start_s + series.time_s)
        return rows_of(from_epoch, is_good(flags))

    def divergence(self, source: str, baseline: int) -> Divergence:
        scans = self.schedule.passes[source]
        group = self.group_series(scans, baseline)
        phase = self.phase_series(scans, baseline)
        if not phase.time_s.size:
            return Divergence(np.zeros(0), np.zeros(0), np.zeros(0))
        apart_s = group.residual_s - np.interp(group.time_s, phase.time_s, phase.residual_s)
        sky_hz = self.carrier_hz[scans[0]]
        return Divergence(group.time_s, divergence_tecu(apart_s, sky_hz), divergence_tecu(group.noise_sigma_s, sky_hz))

    def closures(self, index: int, triangle: tuple[int, int, int]) -> dict[str, Closure]:
        a, b, c = triangle
        sides = [self.schedule.baselines.index(side) for side in ((a, b), (b, c), (a, c))]
        return {
            "group": closure(*(self.group[index, side] for side in sides)),
            "phase": closure(*(self.phase[index, side] for side in sides)),
        }
