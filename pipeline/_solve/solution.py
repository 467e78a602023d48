"""All that is found in a pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._calibration import Calibration, Fault, Knot, Leg, ModeCalibration, ReferenceDelay
from .._common import Array, Channels, Estimate, Flags, Integers, Line, Mask, concatenated, is_good, rows_of
from .._model import ScanModel, divergence_tecu
from .._navigation import (
    Budget,
    Closure,
    CycleSolution,
    DeltaDor,
    Divergence,
    Doppler,
    Epoch,
    IonosphereFree,
    ReferencedDelays,
    SkyOffset,
    closure,
)
from .._quasar import Fringes, QuasarDelay
from .._spacecraft import Gap, GroupDelays, PhaseDelays, Unwrapped
from .schedule import PassSchedule

Key = tuple[int, int]  # scan and baseline


class QuasarBand(NamedTuple):
    """One band of a quasar scan, solved for the stations."""

    scan: int
    channels: Channels  # of the whole scan
    band: int  # its place among the scan's bands
    knots: list[Knot]  # for each baseline


class RawFringes(NamedTuple):
    """One band of a quasar scan on one baseline alone, with nothing taken out."""

    band: Mask  # [channel]
    name: str
    fringes: Fringes
    delay: QuasarDelay


class Reference(NamedTuple):
    """One band of a reference scan on one baseline."""

    calibration: Calibration
    found: ReferenceDelay


class Chained(NamedTuple):
    """A reference scan's phase on one baseline, put on the level of the scans before it."""

    leg: Leg
    arc: int  # the first scan on that level
    turbulence_s: float | None  # that the scans around it show


class Referenced(NamedTuple):
    """A spacecraft scan on one baseline."""

    reference_scans: dict[int, float]  # each with its weight
    reference: str
    delays: ReferencedDelays


class CyclePass(NamedTuple):
    """One craft against one reference, through scans whose whole cycles are solved together."""

    scans: list[int]
    hub: int  # the station whose baselines were fitted
    epochs: list[Epoch]
    found: CycleSolution


@dataclass(frozen=True)
class Learnt:
    """What a live run carries from one stretch of data to the next."""

    quasars: list[QuasarBand] = field(default_factory=list)
    bands: list[list[list[ModeCalibration]]] = field(default_factory=list)  # for each band of each mode, by baseline
    faults: list[Fault] = field(default_factory=list)
    poor_models: set[str] = field(default_factory=set)  # the spacecraft whose signal has refuted theirs

    def modes(self, baseline: int) -> list[ModeCalibration]:
        return [mode for band in self.bands for mode in band[baseline]]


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
    schedule: PassSchedule
    models: dict[int, ScanModel]  # by scan, for those that were solved
    learnt: Learnt
    # Quasars
    raw: dict[Key, list[RawFringes]] = field(default_factory=dict)
    references: dict[Key, list[Reference]] = field(default_factory=dict)
    counted: dict[int, list[Calibration]] = field(default_factory=dict)  # by baseline, with their final whole cycles
    chains: dict[Calibration, dict[int, Chained]] = field(default_factory=dict)  # by scan, in order of time
    # Spacecraft
    carrier_hz: dict[int, float] = field(default_factory=dict)  # each scan's mean
    calibrations: dict[Key, Calibration] = field(default_factory=dict)  # that served each scan
    spanned_hz: dict[Key, float] = field(default_factory=dict)  # by the lines of the group delay
    group: dict[Key, GroupDelays] = field(default_factory=dict)
    carrier: dict[Key, Unwrapped] = field(default_factory=dict)
    joined: dict[Key, Unwrapped] = field(default_factory=dict)  # the same, with arcs for stretches
    final: dict[Key, Calibration] = field(default_factory=dict)  # whose whole cycles that has
    phase: dict[Key, PhaseDelays] = field(default_factory=dict)
    lines: dict[Key, dict[Line, PhaseDelays]] = field(default_factory=dict)
    gaps: dict[tuple[str, int], list[Gap]] = field(default_factory=dict)  # by source and baseline
    divergence_s: dict[tuple[str, int], float] = field(default_factory=dict)  # likewise
    delta_dor: dict[Key, DeltaDor] = field(default_factory=dict)
    budgets: dict[Key, Budget] = field(default_factory=dict)  # of the good ones
    ionosphere_free: dict[Key, dict[str, IonosphereFree]] = field(default_factory=dict)  # by the kind of delay
    sky_offsets: dict[int, SkyOffset] = field(default_factory=dict)  # by scan
    referenced: dict[Key, Referenced] = field(default_factory=dict)
    cycle_passes: list[CyclePass] = field(default_factory=list)
    residual_rates: dict[Key, Estimate] = field(default_factory=dict)  # of the phase delay, at the scan's middle
    doppler: dict[tuple[int, int], Doppler] = field(default_factory=dict)  # by scan and station

    def held(self, scans: Sequence[int]) -> list[int]:
        return [index for index in scans if index in self.models]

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
        group, phase = self.group_series(scans, baseline), self.phase_series(scans, baseline)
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
