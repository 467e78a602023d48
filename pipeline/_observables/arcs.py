"""One spacecraft's carrier on one baseline, joined from point to point into arcs where its integers are resolved."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._common import wrap
from .calibrated_rows import CalibratedRows, steps_on
from .calibration import BaselineCalibration

_SAME_CARRIER_HZ = 1e6  # a larger change between scans is another transmitter, or another mode


class Gap(NamedTuple):
    time_s: float  # of the first row after it, from the job's epoch
    length_s: float
    miss_s: float  # how far the float ambiguity is from an integer
    sigma_s: float
    joined: bool


class Interval(NamedTuple):
    """From one calibrator scan to the next, on one baseline."""

    scans: tuple[int, int]
    cycles: str  # "fixed", "float" or "broken"
    drift_sigma_s: float


class Arcs:
    """Takes the points in order of time. One part of a pass goes on from the last through a point that both hold."""

    def __init__(self) -> None:
        self.rows: list[CalibratedRows] = []  # `carrier.segment` is the arc's number
        self.gaps: list[Gap] = []
        self._last: CalibratedRows | None = None  # with a phase, and as the present part has it
        self._last_key: tuple[int, float] | None = None
        self._last_time_s = 0.0
        self._arc = -1
        self._shift_cycles = 0.0
        self._shift_s = 0.0

    def add_part(self, baseline: BaselineCalibration, points: list[CalibratedRows], is_new: list[bool]) -> None:
        """Add the points of one part of the pass that are `is_new`. A point that two parts share aligns their
        levels.
        """
        earlier = self._last
        self._last = None
        for rows, new in zip(points, is_new):
            point = baseline.points[rows.number]
            if new:
                if np.isfinite(rows.ambiguity_cycles):
                    self._join(baseline, rows)
                    self._last_key = point.scan, point.begin_s
                self.rows.append(self._shifted(rows))
            elif earlier and (point.scan, point.begin_s) == self._last_key and np.isfinite(rows.ambiguity_cycles):
                self._shift_cycles += rows.correction_cycles - earlier.correction_cycles
                self._shift_s += earlier.level_s - rows.level_s
                self._last = rows

    def _join(self, baseline: BaselineCalibration, rows: CalibratedRows) -> None:
        """Join a point to the arc before it if the integer across the gap is resolved, and else start a new arc.

        A change of carrier or channel, or a step at either station, always starts a new arc.
        """
        last = self._last
        self._last = rows
        has_phase = np.flatnonzero(np.isfinite(rows.carrier.phase_cycles))
        first_s, last_s = (
            baseline.calibration.geometry.scans[rows.number].start_s + rows.carrier.time_s[has_phase[[0, -1]]]
        )
        length_s = first_s - self._last_time_s
        self._last_time_s = last_s
        if last is None:
            self._arc += 1
            return
        before = baseline.points[last.number]
        after = baseline.points[rows.number]
        sky_hz = after.carrier.frequency_hz[0]
        is_same = abs(sky_hz - before.carrier.frequency_hz[-1]) < _SAME_CARRIER_HZ and length_s > 0
        is_same &= before.carrier.channel[0] == after.carrier.channel[0]
        is_sound = not _holds_step(baseline, before.end_s, after.begin_s)
        segment_before = last.carrier.segment[np.isfinite(last.carrier.phase_cycles)][-1]
        if is_sound and last.scan == rows.scan and segment_before == rows.carrier.segment[has_phase[0]]:
            return
        ambiguities = baseline.calibration.estimated.ambiguities
        change = {rows.number: 1, last.number: -1}
        is_joined = is_same and is_sound and ambiguities.is_resolved(change, *baseline.pair)
        if is_joined:
            self._shift_cycles -= np.rint(rows.ambiguity_cycles - last.ambiguity_cycles)
        else:
            self._arc += 1
        if is_same and is_sound:
            cycles, sigma_cycles = ambiguities.estimate(change, *baseline.pair, at_first=True)
            self.gaps.append(Gap(first_s, length_s, wrap(cycles) / sky_hz, sigma_cycles / sky_hz, bool(is_joined)))

    def _shifted(self, rows: CalibratedRows) -> CalibratedRows:
        """Return the rows with the arc's number, and with their phases and path moved onto the arc's level."""
        carrier = rows.carrier._replace(
            phase_cycles=rows.carrier.phase_cycles + self._shift_cycles,
            segment=np.full(rows.carrier.time_s.size, max(self._arc, 0)),
        )
        return rows._replace(
            group=rows.group._replace(path_s=rows.group.path_s + self._shift_s),
            phases=rows.phases.minus(np.array(-self._shift_cycles), -self._shift_s),
            carrier=carrier,
            arc=self._arc if np.isfinite(rows.ambiguity_cycles) else -1,
        )


def _holds_step(baseline: BaselineCalibration, begin_s: float, end_s: float) -> bool:
    """Return whether a step was found, or is declared, at either station between two times."""
    breaks_s = baseline.calibration.geometry.schedule.breaks_s
    spans_s = [(event.after_s, event.before_s) for event in steps_on(baseline)]
    spans_s += [(time_s, time_s) for station in baseline.pair for time_s in breaks_s[station]]
    return any(after_s <= end_s + 1e-6 and before_s >= begin_s - 1e-6 for after_s, before_s in spans_s)


def calibrator_intervals(baseline: BaselineCalibration, number: int) -> Iterator[Interval]:
    """Yield those between the calibrator scans that lie round a spacecraft's point, or beside it."""
    ambiguities = baseline.calibration.estimated.ambiguities
    for first, second in pairwise(baseline.calibrators(number)):
        before = baseline.points[first]
        after = baseline.points[second]
        change = {second: 1, first: -1}
        cycles = "fixed" if ambiguities.is_resolved(change, *baseline.pair) else "float"
        sigma_s = (
            ambiguities.estimate(change, *baseline.pair).sigma / after.carrier.frequency_hz[0] * (cycles == "float")
        )
        is_broken = _holds_step(baseline, before.end_s, after.begin_s)
        yield Interval((before.scan, after.scan), "broken" if is_broken else cycles, np.nan if is_broken else sigma_s)
