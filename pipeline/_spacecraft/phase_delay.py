"""Phase delay: the carrier's phase over its frequency, moved onto the group delays (Chen et al. 2012, eq. 2 to 5)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import (
    Array,
    Corrections,
    Flag,
    Flags,
    Integers,
    Line,
    Mask,
    angle_cycles,
    flag,
    is_good,
    no_flags,
    robust_mean,
    turn,
    wrap,
)
from .baseline import CARRIER_SNR
from .connect import connect_scans
from .group_delay import GroupDelays
from .phases import Phases
from .unwrap import Unwrapped

_SAME_CARRIER_HZ = 1e6  # a larger change between scans is another transmitter, or another mode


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


class Gap(NamedTuple):
    time_s: float  # of the first point after it, from the job's epoch
    length_s: float
    miss_s: float  # how far the estimated offset is from whole cycles
    sigma_s: float
    joined: bool


class Pass(NamedTuple):
    carrier: list[PhaseDelays]  # for each scan
    lines: list[dict[Line, PhaseDelays]]  # for each scan
    gaps: list[Gap]


class _Groups(NamedTuple):
    """The good group delays of a pass."""

    time_s: Array
    span_s: Array
    residual_s: Array
    sigma_s: Array
    gradient: Array
    timing_sigma_s: Array
    path_s: Array


def phase_delays(scans: Sequence[ScanPhases], calibration: Corrections, first_arc: int = 0) -> Pass:
    """One spacecraft on one baseline, through all its scans, which are in order of time."""
    parts = [scan.carrier for scan in scans]
    first_stretch = np.cumsum([0] + [part.stretch[-1] + 1 for part in parts])
    shifted = [
        part._replace(time_s=part.time_s + scan.start_s, stretch=part.stretch + first)
        for part, scan, first in zip(parts, scans, first_stretch)
    ]
    whole = Unwrapped(*map(np.concatenate, zip(*shifted)))
    groups = _good_groups(scans)
    cycles, arc, gaps = _connect(whole, groups, first_arc)
    smooth_s = np.concatenate([scan.phases.path_s for scan in scans])
    ends = np.cumsum([part.time_s.size for part in parts])[:-1]

    def corrected(frequency_hz: Array, phase_cycles: Array, sigma_cycles: Array, flags: Flags) -> list[PhaseDelays]:
        residual_s, bias_sigma_s = _remove_bias(
            whole.time_s, smooth_s, frequency_hz, phase_cycles, flags, arc, groups, calibration
        )
        sigma_s = np.where(np.isnan(residual_s), np.nan, sigma_cycles / frequency_hz)
        columns = residual_s, sigma_s, np.nan_to_num(1 / (2 * np.pi * sigma_cycles)), flags, arc, bias_sigma_s
        return [PhaseDelays(part.time_s, *own) for part, *own in zip(parts, *(np.split(c, ends) for c in columns))]

    carrier = corrected(whole.frequency_hz, cycles, whole.sigma_cycles, whole.flag.copy())
    path_s = np.concatenate([scan.residual_s for scan in carrier])
    by_line = {}
    listed = [[line for line in scan.phases.lines if line.kind != "band"] for scan in scans]
    for line in dict.fromkeys(line for lines in listed for line in lines):
        columns = zip(*(_line_in(scan.phases, line) for scan in scans))
        frequency_hz, phase_cycles, sigma_cycles, flags = map(np.concatenate, columns)
        flags = np.where(is_good(flags), whole.flag, flags)
        unwrapped = _along_carrier(frequency_hz * path_s, phase_cycles, is_good(flags), arc)
        by_line[line] = corrected(frequency_hz, unwrapped, sigma_cycles, flags)
    return Pass(carrier, [{line: by_line[line][n] for line in lines} for n, lines in enumerate(listed)], gaps)


def _connect(whole: Unwrapped, groups: _Groups, first_arc: int) -> tuple[Array, Integers, list[Gap]]:
    """The phase with each stretch joined to the last where that is safe, and each row's arc."""
    rows = np.flatnonzero(np.isfinite(whole.phase_cycles))
    cycles, arc, gaps = whole.phase_cycles.copy(), np.full(whole.time_s.size, first_arc), []
    apart = (np.abs(np.diff(whole.frequency_hz[rows])) > _SAME_CARRIER_HZ) | (np.diff(whole.time_s[rows]) <= 0)
    for run in np.split(rows, np.flatnonzero(apart) + 1) if rows.size else []:
        sky_hz = float(whole.frequency_hz[run].mean())
        # A change of frequency moves the phase by that change times the delay, which is no step in the path.
        group_s = np.interp(whole.time_s[run], groups.time_s, groups.residual_s) if groups.time_s.size else 0.0
        level_cycles = cycles[run] - (whole.frequency_hz[run] - sky_hz) * group_s
        connection = connect_scans(whole.time_s[run], level_cycles / sky_hz, whole.stretch[run], frequency_hz=sky_hz)
        cycles[run] += np.rint(connection.delay_s * sky_hz - level_cycles)
        arc[run] = first_arc + connection.arc
        first_arc = int(arc[run[-1]]) + 1
        after = np.flatnonzero(np.diff(whole.stretch[run])) + 1
        time_s = whole.time_s[run]
        misses_s = wrap(connection.estimate_s * sky_hz) / sky_hz
        facts = (
            time_s[after],
            time_s[after] - time_s[after - 1],
            misses_s,
            connection.sigma_s,
            connection.joined,
        )
        gaps += [Gap(*gap) for gap in zip(*(fact.tolist() for fact in facts))]
    return cycles, np.maximum.accumulate(arc), gaps


def _good_groups(scans: Sequence[ScanPhases]) -> _Groups:
    rows = []
    for start_s, _, _, group in scans:
        columns = start_s + group.time_s, group.span_s, group.residual_s, group.noise_sigma_s, group.gradient
        rows.append([column[is_good(group.flag)] for column in (*columns, group.timing_sigma_s, group.path_s)])
    return _Groups(*map(np.concatenate, zip(*rows)))


def _line_in(phases: Phases, line: Line) -> tuple[Array, Array, Array, Flags]:
    """A line's frequency, phase, sigma and flags in a scan, which may lack it."""
    number = phases.lines.index(line) if line in phases.lines else 0
    own, flags = phases.measured.of(number), no_flags(phases.time_s.size)
    flag(flags, line not in phases.lines, Flag.NO_DATA)
    flag(flags, phases.untracked & (own.snr <= CARRIER_SNR), Flag.UNTRACKED)
    flag(flags, np.isinf(own.variance), Flag.NO_DATA)
    flag(flags, own.snr <= CARRIER_SNR, Flag.NO_SIGNAL)
    sigma_cycles = np.where(is_good(flags), np.sqrt(own.variance), np.nan)
    flag(flags, not phases.usable[number], Flag.UNCALIBRATED)
    return own.frequency_hz, own.phase_cycles, sigma_cycles, flags


def _along_carrier(expected_cycles: Array, phase_cycles: Array, good: Mask, arc: Integers) -> Array:
    """A line needs no unwrapping of its own: within an arc it keeps its distance from the carrier's path."""
    rest = np.where(good, phase_cycles - expected_cycles, 0)
    level = np.zeros(arc.max() + 1, complex)
    np.add.at(level, arc, turn(rest) * good)
    return np.where(good, expected_cycles + wrap(rest - angle_cycles(level)[arc]), np.nan)


def _remove_bias(
    time_s: Array,
    path_s: Array,
    frequency_hz: Array,
    phase_cycles: Array,
    flags: Flags,
    arc: Integers,
    groups: _Groups,
    calibration: Corrections,
) -> tuple[Array, Array]:
    """Residual phase delays and their bias sigmas (eq. 3 and 4). Flags the arcs that have no group delay.

    The bias is a constant phase, and so not quite a constant delay while the frequency drifts.
    """
    residual_s, bias_sigma_s = np.full((2, time_s.size), np.nan)
    known = np.flatnonzero(np.isfinite(phase_cycles))
    for rows in np.split(known, np.flatnonzero(np.diff(arc[known])) + 1) if known.size else []:
        after = np.minimum(np.searchsorted(time_s[rows], groups.time_s), rows.size - 1)
        before = np.maximum(after - 1, 0)
        is_after = abs(time_s[rows[after]] - groups.time_s) < abs(time_s[rows[before]] - groups.time_s)
        nearest = rows[np.where(is_after, after, before)]
        step_s = np.diff(time_s[rows]).min() if rows.size > 1 else 0.0
        inside = abs(time_s[nearest] - groups.time_s) <= np.maximum(groups.span_s, step_s) / 2 + 1e-6
        own, nearest = _Groups(*(column[inside] for column in groups)), nearest[inside]
        if not own.time_s.size:
            residual_s[rows] = (phase_cycles[rows] - phase_cycles[rows].mean()) / frequency_hz[rows]
            flags[rows[flags[rows] == ""]] = Flag.NO_BIAS
            continue
        # Each group delay meets the nearest phase, carried along the path to its own time.
        sky_hz = frequency_hz[nearest]
        cycles = phase_cycles[nearest] + sky_hz * (own.path_s - path_s[nearest])
        bias_cycles, noise_cycles, share = robust_mean(cycles - sky_hz * own.residual_s, sky_hz * own.sigma_s)
        residual_s[rows] = (phase_cycles[rows] - bias_cycles) / frequency_hz[rows]
        drift_s = calibration.drift_sigma(time_s[rows]) * (time_s[rows] - share @ own.time_s)
        bias_sigma_s[rows] = np.sqrt(
            (noise_cycles / sky_hz.mean()) ** 2
            + np.sum((share @ own.gradient) ** 2)
            + (share @ own.timing_sigma_s) ** 2
            + drift_s**2
        )
    return residual_s, bias_sigma_s
