"""The carrier's phase through a pass, with each stretch joined to the last where that is safe."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._common import Array, Integers, Mask, pairs_of, wrap
from .connect import connect_scans
from .unwrap import Unwrapped

_SAME_CARRIER_HZ = 1e6  # a larger change between scans is another transmitter, or another mode

_CLOSING_CYCLES = 0.2  # how far noise and the stations' Doppler shifts may move a closure phase over a gap


class Gap(NamedTuple):
    time_s: float  # of the first point after it, from the job's epoch
    length_s: float
    miss_s: float  # how far the estimated offset is from whole cycles
    sigma_s: float
    joined: bool


@dataclass
class Arcs:
    """One spacecraft on one baseline, as arrays over the rows of all its scans. Times are from the job's epoch."""

    time_s: Array
    phase_cycles: Array  # calibrated; not a number without a signal
    raw_cycles: Array  # at `sky_hz`, and with the clocks left in, so that it runs as the quasars' phase does
    sigma_cycles: Array
    sky_hz: Array  # the mean over the run of rows that could be joined
    run: Integers  # counts those runs
    opens: Mask  # an arc begins here
    gaps: dict[int, Gap]  # by the row after each

    @property
    def arc(self) -> Integers:
        """A row without a phase takes the number of the arc before it."""
        return np.asarray(np.maximum(np.cumsum(self.opens) - 1, 0))

    def join(self, row: int, whole_cycles: int, offset_cycles: float, sigma_cycles: float) -> None:
        """Bridge the gap before a row, by taking a whole number from all that follows."""
        self.phase_cycles[row:] -= whole_cycles
        self.raw_cycles[row:] -= whole_cycles
        self.opens[row] = False
        miss_s, sigma_s = (np.array([offset_cycles - whole_cycles, sigma_cycles]) / self.sky_hz[row]).tolist()
        self.gaps[row] = self.gaps[row]._replace(miss_s=miss_s, sigma_s=sigma_s, joined=True)

    def cut(self, row: int) -> None:
        self.opens[row] = True
        if row in self.gaps:
            self.gaps[row] = self.gaps[row]._replace(joined=False)


def join_stretches(carrier: Unwrapped, clock_cycles: Array, group_s: Array, section: Integers) -> Arcs:
    """By the spacecraft's own phase. Arrays run through all its scans; nothing is joined where `section` changes.

    `clock_cycles` is the common phase that the calibration took out, and `group_s` the residual group delay.
    """
    size = carrier.time_s.size
    arcs = Arcs(
        time_s=carrier.time_s,
        phase_cycles=carrier.phase_cycles.copy(),
        raw_cycles=carrier.phase_cycles + clock_cycles,
        sigma_cycles=carrier.sigma_cycles,
        sky_hz=carrier.frequency_hz.copy(),
        run=np.zeros(size, np.int64),
        opens=np.zeros(size, bool),
        gaps={},
    )
    for run, rows in enumerate(_runs_of_one_carrier(carrier, section)):
        time_s, sky_hz = carrier.time_s[rows], float(carrier.frequency_hz[rows].mean())
        # A change of frequency moves the phase by that change times the delay, which is no step in the path.
        raw_cycles = arcs.raw_cycles[rows] - (carrier.frequency_hz[rows] - sky_hz) * group_s[rows]
        connection = connect_scans(time_s, raw_cycles / sky_hz, carrier.stretch[rows], frequency_hz=sky_hz)
        whole_cycles = np.rint(connection.delay_s * sky_hz - raw_cycles)
        arcs.phase_cycles[rows] += whole_cycles
        arcs.raw_cycles[rows], arcs.sky_hz[rows], arcs.run[rows] = raw_cycles + whole_cycles, sky_hz, run
        arcs.opens[rows] = np.diff(connection.arc, prepend=-1) > 0
        for gap, after in enumerate(np.flatnonzero(np.diff(carrier.stretch[rows])) + 1):
            arcs.gaps[int(rows[after])] = Gap(
                time_s=float(time_s[after]),
                length_s=float(time_s[after] - time_s[after - 1]),
                miss_s=float(wrap(connection.estimate_s[gap] * sky_hz) / sky_hz),
                sigma_s=float(connection.sigma_s[gap]),
                joined=bool(connection.joined[gap]),
            )
    return arcs


def _runs_of_one_carrier(carrier: Unwrapped, section: Integers) -> list[Integers]:
    """The rows that have a phase, cut where the frequency leaps, scans overlap, or the section changes."""
    rows = np.flatnonzero(np.isfinite(carrier.phase_cycles))
    leaps = np.abs(np.diff(carrier.frequency_hz[rows])) > _SAME_CARRIER_HZ
    overlaps = np.diff(carrier.time_s[rows]) <= 0
    return np.split(rows, np.flatnonzero(leaps | overlaps | (np.diff(section[rows]) != 0)) + 1) if rows.size else []


def close_triangles(baselines: Sequence[Arcs]) -> None:
    """Two joined sides join the third. Where three gain a cycle, one of them is wrong, so all are cut."""
    pairs = pairs_of(len(baselines))
    triangles = [
        [baselines[pairs.index(side)] for side in ((a, b), (b, c), (a, c))]
        for a, b, c in combinations(range(pairs[-1][1] + 1), 3)
    ]
    for sides in triangles:
        for side, sign in zip(sides, (1, 1, -1)):
            for row, _, gain_cycles in _closure_steps(sides, open_side=side):
                if abs(wrap(gain_cycles)) < _CLOSING_CYCLES and row in side.gaps:
                    side.join(row, sign * round(gain_cycles), sign * gain_cycles, _CLOSING_CYCLES / 2)
    for sides in triangles:
        for row, previous, _ in _closure_steps(sides):
            for side in sides:
                for after_gap in [own for own in side.gaps if previous < own <= row] or [row]:
                    side.cut(after_gap)


def _closure_steps(sides: list[Arcs], open_side: Arcs | None = None) -> list[tuple[int, int, float]]:
    """Where one side alone begins an arc; or, without one, where none does and the closure phase moves much.

    Gives the row, the last row before it that all sides have, and the change of the closure phase between them.
    """
    ab, bc, ac = sides
    closure_cycles = ab.raw_cycles + bc.raw_cycles - ac.raw_cycles
    one_line = np.ptp([side.sky_hz for side in sides], axis=0) < _SAME_CARRIER_HZ / 100
    rows = np.flatnonzero(np.isfinite(closure_cycles) & one_line)
    gain_cycles, new_arcs = np.diff(closure_cycles[rows]), np.diff(sum(side.arc[rows] for side in sides))
    wanted = (new_arcs == 0) & (abs(gain_cycles) > 0.5)
    if open_side:
        wanted = (new_arcs == 1) & open_side.opens[rows[1:]]
    return list(zip(rows[1:][wanted].tolist(), rows[:-1][wanted].tolist(), gain_cycles[wanted].tolist()))
