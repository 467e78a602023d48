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
from .._measurement import CARRIER_SNR, Phases, Unwrapped, snr_of
from .bias import ArcPhases, GoodGroups, level_arc
from .group_delay import GroupDelays


class ScanPhases(NamedTuple):
    start_s: float  # from the job's epoch
    phases: Phases  # calibrated, at the phase integration
    carrier: Unwrapped  # joined into arcs, whose numbers are its `segment`
    group: GroupDelays
    group_arc: Integers  # [row of `group`]: the arc with which its path is continuous, or -1
    rate_sigma: Array  # [row]: the error of the rate that the calibration took out of the phases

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
    modulus_s: Array
    undetected_s: Array


class Pass(NamedTuple):
    carrier: list[PhaseDelays]  # for each scan
    lines: list[dict[Line, PhaseDelays]]  # for each scan
    divergence_s: float  # of the carrier's worst arc


class _LineRows(NamedTuple):
    frequency_hz: Array
    phase_cycles: Array
    sigma_cycles: Array
    flag: Flags


def phase_delays(scans: Sequence[ScanPhases]) -> Pass:
    """Return the phase delays of one spacecraft on one baseline, from its scans in order of time.

    The phase delay is `(phase - bias) / f` in seconds, with one bias for each arc, from the group delays. It is found
    for the carrier, and then for each tone, whose phase is unwrapped along the carrier's.
    """
    whole = concatenated([scan.carrier._replace(time_s=scan.start_s + scan.carrier.time_s) for scan in scans])
    groups = concatenated([GoodGroups.of(scan.group, scan.start_s, scan.group_arc) for scan in scans])
    path_s = np.concatenate([scan.phases.path_s for scan in scans])
    # The rate's error is taken to keep its sign, as it does between two calibrators.
    drift_s = np.cumsum(
        np.diff(whole.time_s, prepend=whole.time_s[0]) * np.concatenate([scan.rate_sigma for scan in scans])
    )

    def delays(line: _LineRows) -> tuple[PhaseDelays, float]:
        phases = ArcPhases(whole.time_s, path_s, line.frequency_hz, line.phase_cycles)
        return _without_bias(
            phases, line, whole.segment, groups, lambda time_s: np.interp(time_s, whole.time_s, drift_s)[:, None]
        )

    carrier, divergence_s = delays(_LineRows(whole.frequency_hz, whole.phase_cycles, whole.sigma_cycles, whole.flag))
    listed = [[line for line in scan.phases.lines if line.kind != "band"] for scan in scans]
    by_line = {}
    for line in dict.fromkeys(line for lines in listed for line in lines):
        rows = concatenated([_line_in(scan.phases, line) for scan in scans])
        flags = np.where(is_good(rows.flag), whole.flag, rows.flag)
        cycles = _along_carrier(
            rows.frequency_hz * carrier.residual_s, rows.phase_cycles, is_good(flags), whole.segment
        )
        of_tone, _ = delays(rows._replace(phase_cycles=cycles, flag=flags))
        by_line[line] = _by_scan(of_tone, scans)
    lines_by_scan = [{line: by_line[line][n] for line in lines} for n, lines in enumerate(listed)]
    return Pass(_by_scan(carrier, scans), lines_by_scan, divergence_s)


def _by_scan(whole: PhaseDelays, scans: Sequence[ScanPhases]) -> list[PhaseDelays]:
    """With times from each scan's start again."""
    edges = np.cumsum([0] + [scan.phases.time_s.size for scan in scans])
    return [
        rows_of(whole, slice(first, end))._replace(time_s=scan.phases.time_s)
        for scan, (first, end) in zip(scans, pairwise(edges))
    ]


def _without_bias(
    phases: ArcPhases, line: _LineRows, arc: Integers, groups: GoodGroups, drift_at: Callable[[Array], Array]
) -> tuple[PhaseDelays, float]:
    """Return one tone's phase delays, with each arc's bias taken out, and their greatest drift from the group delays.

    This is Chen et al.'s eq. 2 to 4. An arc that has no group delay keeps its shape, and is flagged.
    """
    residual_s, bias_sigma_s, modulus_s, undetected_s = np.full((4, arc.size), np.nan)
    flags = line.flag.copy()
    has_no_bias = np.zeros(arc.size, bool)
    divergence_s = 0.0
    known = np.flatnonzero(np.isfinite(line.phase_cycles))
    for rows in np.split(known, np.flatnonzero(np.diff(arc[known])) + 1) if known.size else []:
        of_arc = rows_of(phases, rows)
        if levelled := level_arc(of_arc, rows_of(groups, groups.arc == arc[rows[0]]), drift_at):
            residual_s[rows], bias_sigma_s[rows], modulus_s[rows], undetected_s[rows], _ = levelled
            divergence_s = max(divergence_s, levelled.divergence_s)
        else:
            residual_s[rows] = (of_arc.phase_cycles - of_arc.phase_cycles.mean()) / of_arc.frequency_hz
            has_no_bias[rows] = True
    flag(flags, has_no_bias, Flag.NO_BIAS)
    sigma_s = np.where(np.isnan(residual_s), np.nan, line.sigma_cycles / line.frequency_hz)
    snr = snr_of(line.sigma_cycles)
    delays = PhaseDelays(phases.time_s, residual_s, sigma_s, snr, flags, arc, bias_sigma_s, modulus_s, undetected_s)
    return delays, divergence_s


def _line_in(phases: Phases, line: Line) -> _LineRows:
    """Return one tone's phases and flags in a scan. If the scan lacks it, all rows are flagged."""
    number = phases.lines.index(line) if line in phases.lines else 0
    of_tone = phases.measured.of(number)
    flags = no_flags(phases.time_s.size)
    flag(flags, line not in phases.lines, Flag.NO_DATA)
    flag(flags, phases.untracked & (of_tone.snr <= CARRIER_SNR), Flag.UNTRACKED)
    flag(flags, np.isinf(of_tone.variance), Flag.NO_DATA)
    flag(flags, of_tone.snr <= CARRIER_SNR, Flag.NO_SIGNAL)
    sigma_cycles = np.where(is_good(flags), np.sqrt(of_tone.variance), np.nan)
    flag(flags, not phases.usable[number], Flag.UNCALIBRATED)
    return _LineRows(of_tone.frequency_hz, of_tone.phase_cycles, sigma_cycles, flags)


def _along_carrier(expected_cycles: Array, phase_cycles: Array, good: Mask, arc: Integers) -> Array:
    """A line needs no unwrapping of its own: within an arc it keeps its distance from the carrier's path."""
    rest = np.where(good, phase_cycles - expected_cycles, 0)
    level = np.zeros(arc.max() + 1, complex)
    np.add.at(level, arc, turn(rest) * good)
    return np.where(good, expected_cycles + wrap(rest - angle_cycles(level)[arc]), np.nan)
