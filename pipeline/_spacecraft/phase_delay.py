"""Phase delay: the carrier's phase over its frequency, moved onto the group delays (Chen et al. 2012, eq. 2 to 5)."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._common import (
    Array,
    Flag,
    Flags,
    Integers,
    Line,
    Mask,
    angle_cycles,
    concatenated,
    flag,
    is_good,
    no_flags,
    rows_of,
    turn,
    wrap,
)
from .baseline import CARRIER_SNR
from .bias import Apart, ArcPhases, GoodGroups, level_arc
from .group_delay import GroupDelays
from .phases import Phases, snr_of
from .unwrap import Unwrapped


class ScanPhases(NamedTuple):
    start_s: float  # from the job's epoch
    phases: Phases  # calibrated, at the phase integration
    carrier: Unwrapped
    group: GroupDelays

    def path_at(self, time_s: float) -> float:
        """The carrier's path at any time in the scan. With a poor orbit it is too curved for straight lines."""
        known_s, first = np.unique(np.r_[self.phases.time_s, self.group.time_s], return_index=True)
        path_s = np.r_[self.phases.path_s, self.group.path_s][first]
        near = np.sort(np.argsort(abs(known_s - time_s))[:3])
        return float(np.polyfit(known_s[near] - time_s, path_s[near], near.size - 1)[-1])


class PhaseDelays(NamedTuple):
    """One line on one baseline in one scan, as arrays over the rows."""

    time_s: Array
    residual_s: Array
    sigma_s: Array
    snr: Array
    flag: Flags
    arc: Integers
    bias_sigma_s: Array


class Pass(NamedTuple):
    carrier: list[PhaseDelays]  # for each scan
    lines: list[dict[Line, PhaseDelays]]  # for each scan
    apart: Apart  # of the carrier's worst arc


class _LineRows(NamedTuple):
    frequency_hz: Array
    phase_cycles: Array
    sigma_cycles: Array
    flag: Flags


class Joined(NamedTuple):
    """The carrier, as arrays over the rows of the scans."""

    phase_cycles: Array
    arc: Integers
    shift_cycles: Array  # what a better count of the calibration's cycles adds to every line


def phase_delays(scans: Sequence[ScanPhases], joined: Joined, drift_at: Callable[[Array], Array]) -> Pass:
    """One spacecraft on one baseline, through the scans that one calibration served, in order of time."""
    whole = whole_carrier(scans)
    groups = concatenated([GoodGroups.of(scan.group, scan.start_s) for scan in scans])
    path_s = np.concatenate([scan.phases.path_s for scan in scans])

    def delays(line: _LineRows) -> tuple[PhaseDelays, Apart]:
        phases = ArcPhases(whole.time_s, path_s, line.frequency_hz, line.phase_cycles)
        return _without_bias(phases, line, joined.arc, groups, drift_at)

    carrier_cycles = joined.phase_cycles + joined.shift_cycles
    carrier, apart = delays(_LineRows(whole.frequency_hz, carrier_cycles, whole.sigma_cycles, whole.flag))
    listed = [[line for line in scan.phases.lines if line.kind != "band"] for scan in scans]
    by_line = {}
    for line in dict.fromkeys(line for lines in listed for line in lines):
        rows = concatenated([_line_in(scan.phases, line) for scan in scans])
        flags = np.where(is_good(rows.flag), whole.flag, rows.flag)
        wrapped_cycles = rows.phase_cycles + joined.shift_cycles
        cycles = _along_carrier(rows.frequency_hz * carrier.residual_s, wrapped_cycles, is_good(flags), joined.arc)
        own, _ = delays(rows._replace(phase_cycles=cycles, flag=flags))
        by_line[line] = _by_scan(own, scans)
    lines_by_scan = [{line: by_line[line][n] for line in lines} for n, lines in enumerate(listed)]
    return Pass(_by_scan(carrier, scans), lines_by_scan, apart)


def whole_carrier(scans: Sequence[ScanPhases]) -> Unwrapped:
    """With times from the job's epoch, and stretches counted through the pass."""
    parts, first_stretch = [], 0
    for scan in scans:
        own = scan.carrier
        parts.append(own._replace(time_s=own.time_s + scan.start_s, stretch=own.stretch + first_stretch))
        first_stretch += own.stretch[-1] + 1
    return concatenated(parts)


def _by_scan(whole: PhaseDelays, scans: Sequence[ScanPhases]) -> list[PhaseDelays]:
    """With times from each scan's start again."""
    edges = np.cumsum([0] + [scan.phases.time_s.size for scan in scans])
    return [
        rows_of(whole, slice(first, end))._replace(time_s=scan.phases.time_s)
        for scan, (first, end) in zip(scans, pairwise(edges))
    ]


def _without_bias(
    phases: ArcPhases, line: _LineRows, arc: Integers, groups: GoodGroups, drift_at: Callable[[Array], Array]
) -> tuple[PhaseDelays, Apart]:
    """Eq. 2 to 4, arc by arc. An arc that has no group delay keeps its shape, and is flagged."""
    residual_s, bias_sigma_s = np.full((2, arc.size), np.nan)
    flags, has_no_bias = line.flag.copy(), np.zeros(arc.size, bool)
    apart = Apart()
    known = np.flatnonzero(np.isfinite(line.phase_cycles))
    for rows in np.split(known, np.flatnonzero(np.diff(arc[known])) + 1) if known.size else []:
        own = rows_of(phases, rows)
        if levelled := level_arc(own, groups, drift_at):
            residual_s[rows], bias_sigma_s[rows] = levelled.residual_s, levelled.bias_sigma_s
            apart = max(apart, levelled.apart)
        else:
            residual_s[rows] = (own.phase_cycles - own.phase_cycles.mean()) / own.frequency_hz
            has_no_bias[rows] = True
    flag(flags, has_no_bias, Flag.NO_BIAS)
    sigma_s = np.where(np.isnan(residual_s), np.nan, line.sigma_cycles / line.frequency_hz)
    delays = PhaseDelays(phases.time_s, residual_s, sigma_s, snr_of(line.sigma_cycles), flags, arc, bias_sigma_s)
    return delays, apart


def _line_in(phases: Phases, line: Line) -> _LineRows:
    """In a scan, which may lack it."""
    number = phases.lines.index(line) if line in phases.lines else 0
    own, flags = phases.measured.of(number), no_flags(phases.time_s.size)
    flag(flags, line not in phases.lines, Flag.NO_DATA)
    flag(flags, phases.untracked & (own.snr <= CARRIER_SNR), Flag.UNTRACKED)
    flag(flags, np.isinf(own.variance), Flag.NO_DATA)
    flag(flags, own.snr <= CARRIER_SNR, Flag.NO_SIGNAL)
    sigma_cycles = np.where(is_good(flags), np.sqrt(own.variance), np.nan)
    flag(flags, not phases.usable[number], Flag.UNCALIBRATED)
    return _LineRows(own.frequency_hz, own.phase_cycles, sigma_cycles, flags)


def _along_carrier(expected_cycles: Array, phase_cycles: Array, good: Mask, arc: Integers) -> Array:
    """A line needs no unwrapping of its own: within an arc it keeps its distance from the carrier's path."""
    rest = np.where(good, phase_cycles - expected_cycles, 0)
    level = np.zeros(arc.max() + 1, complex)
    np.add.at(level, arc, turn(rest) * good)
    return np.where(good, expected_cycles + wrap(rest - angle_cycles(level)[arc]), np.nan)
