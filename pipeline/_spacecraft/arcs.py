"""The carrier's phase through a pass, with each stretch joined to the last where that is safe."""

from typing import NamedTuple

import numpy as np

from .._common import Array, Integers, rows_of, wrap
from .bias import GoodGroups
from .connect import connect_scans
from .unwrap import Unwrapped

_SAME_CARRIER_HZ = 1e6  # a larger change between scans is another transmitter, or another mode


class Gap(NamedTuple):
    time_s: float  # of the first point after it, from the job's epoch
    length_s: float
    miss_s: float  # how far the estimated offset is from whole cycles
    sigma_s: float
    joined: bool


class Arcs(NamedTuple):
    phase_cycles: Array  # [row]
    arc: Integers  # [row]
    gaps: list[Gap]


def join_stretches(carrier: Unwrapped, groups: GoodGroups, first_arc: int) -> Arcs:
    """`carrier` runs through all the scans, with times from the job's epoch."""
    phase_cycles, arc, gaps = carrier.phase_cycles.copy(), np.full(carrier.time_s.size, first_arc), []
    for rows in _runs_of_one_carrier(carrier):
        run = _join_run(rows_of(carrier, rows), groups)
        phase_cycles[rows], arc[rows] = run.phase_cycles, first_arc + run.arc
        first_arc = int(arc[rows[-1]]) + 1
        gaps += run.gaps
    # A row without a phase takes the number of the arc before it.
    return Arcs(phase_cycles, np.maximum.accumulate(arc), gaps)


def _runs_of_one_carrier(carrier: Unwrapped) -> list[Integers]:
    """The rows that have a phase, cut where the frequency leaps or scans overlap."""
    rows = np.flatnonzero(np.isfinite(carrier.phase_cycles))
    leaps = np.abs(np.diff(carrier.frequency_hz[rows])) > _SAME_CARRIER_HZ
    overlaps = np.diff(carrier.time_s[rows]) <= 0
    return np.split(rows, np.flatnonzero(leaps | overlaps) + 1) if rows.size else []


def _join_run(run: Unwrapped, groups: GoodGroups) -> Arcs:
    time_s, sky_hz = run.time_s, float(run.frequency_hz.mean())
    # A change of frequency moves the phase by that change times the delay, which is no step in the path.
    group_s = np.interp(time_s, groups.time_s, groups.residual_s) if groups.time_s.size else 0.0
    level_cycles = run.phase_cycles - (run.frequency_hz - sky_hz) * group_s
    connection = connect_scans(time_s, level_cycles / sky_hz, run.stretch, frequency_hz=sky_hz)
    whole_cycles = np.rint(connection.delay_s * sky_hz - level_cycles)

    miss_s = wrap(connection.estimate_s * sky_hz) / sky_hz
    gaps = [
        Gap(
            time_s=float(time_s[after]),
            length_s=float(time_s[after] - time_s[after - 1]),
            miss_s=float(miss_s[gap]),
            sigma_s=float(connection.sigma_s[gap]),
            joined=bool(connection.joined[gap]),
        )
        for gap, after in enumerate(np.flatnonzero(np.diff(run.stretch)) + 1)
    ]
    return Arcs(run.phase_cycles + whole_cycles, connection.arc, gaps)
