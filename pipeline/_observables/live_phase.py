"""One baseline's phase delay as it arrives: unwrapped onto what went before, with the real-time bias rule."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._common import Flag, is_good
from .._measurement import Unwrapped, snr_of
from .connect import connect_scans
from .group_delay import GroupDelays
from .phase_delay import PhaseDelays
from .realtime_bias import RealtimeBias

_HISTORY = 600  # points of an arc that are kept, for bridging a gap
_PATIENCE_S = 60.0  # how long a row waits for its arc's anchor


@dataclass
class _Arc:
    """Delays here are phases over `sky_hz`, so that the bias is a constant while the carrier drifts."""

    number: int
    sky_hz: float
    bias: RealtimeBias = field(default_factory=RealtimeBias)
    calibration_sigma_s: float = 0.0
    modulus_s: float = 0.0
    undetected_s: float = 0.0
    time_s: deque[float] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    delay_s: deque[float] = field(default_factory=lambda: deque(maxlen=_HISTORY))


class _Row(NamedTuple):
    time_s: float  # in its scan
    delay_s: float
    frequency_hz: float
    sigma_cycles: float
    flag: Flag
    arc: _Arc | None


class _Group(NamedTuple):
    time_s: float  # from the job's epoch
    residual_s: float
    noise_sigma_s: float
    calibration_sigma_s: float
    modulus_s: float
    undetected_s: float


class LivePhase:
    def __init__(self) -> None:
        self._arc: _Arc | None = None
        self._held: deque[_Row] = deque()
        self._groups: deque[_Group] = deque(maxlen=_HISTORY)

    def add_groups(self, group: GroupDelays, start_s: float) -> None:
        """Queue the good group delays, from which the phase delay's bias is estimated."""
        columns = (
            start_s + group.time_s,
            group.residual_s,
            group.noise_sigma_s,
            group.calibration_sigma_s,
            group.modulus_s,
            group.undetected_s,
        )
        self._groups.extend(map(_Group, *(column[is_good(group.flag)].tolist() for column in columns)))

    def add_phases(self, carrier: Unwrapped, first_new: int, start_s: float) -> None:
        """`carrier` covers a recent window, whose rows before `first_new` have been added already."""
        time_s = start_s + carrier.time_s
        segment = None
        whole_cycles = 0.0
        for row in range(first_new, time_s.size):
            if carrier.flag[row] == Flag.GOOD and carrier.segment[row] != segment:
                segment = carrier.segment[row]
                whole_cycles = self._attach(carrier, time_s, row)
            delay_s = np.nan
            if carrier.flag[row] == Flag.GOOD and self._arc:
                delay_s = (carrier.phase_cycles[row] + whole_cycles) / self._arc.sky_hz
                self._extend(self._arc, time_s[row], delay_s, carrier.frequency_hz[row])
            facts = carrier.frequency_hz[row], carrier.sigma_cycles[row], carrier.flag[row]
            self._held.append(_Row(carrier.time_s[row], delay_s, *facts, self._arc))

    def _attach(self, carrier: Unwrapped, time_s: np.ndarray, row: int) -> float:
        """The whole cycles that put a segment onto the arc; it starts a new arc if that is not safe."""
        in_segment = (carrier.segment == carrier.segment[row]) & (is_good(carrier.flag))
        arc = self._arc
        if arc:
            if (last := np.flatnonzero(in_segment & (time_s == arc.time_s[-1]))).size:
                # Each segment has an estimate of its own, whose level may differ a little from the last one's.
                return float(arc.delay_s[-1] * arc.sky_hz - carrier.phase_cycles[last[0]])
            in_segment[:row] = False
            times_s = np.r_[arc.time_s, time_s[in_segment]]
            delays_s = np.r_[arc.delay_s, carrier.phase_cycles[in_segment] / arc.sky_hz]
            if time_s[row] > arc.time_s[-1]:
                found = connect_scans(times_s, delays_s, times_s > arc.time_s[-1], frequency_hz=arc.sky_hz)
                if found.joined[0]:
                    return float(np.rint(-found.offset_s[0] * arc.sky_hz))
        self._arc = _Arc(arc.number + 1 if arc else 0, float(carrier.frequency_hz[row]))
        return 0.0

    def _extend(self, arc: _Arc, time_s: float, delay_s: float, frequency_hz: float) -> None:
        """Append a phase delay to its arc. Until the arc's bias is settled, pair it with the next group delay."""
        arc.time_s.append(time_s)
        arc.delay_s.append(delay_s)
        if arc.bias.bias_s is not None:
            return
        while self._groups and self._groups[0].time_s < arc.time_s[0] - 1e-6:
            self._groups.popleft()
        if not self._groups or self._groups[0].time_s > time_s:
            arc.bias.update(delay_s)
            return
        # The group delay is carried along the phase delay's path, from its own time to this one.
        group = self._groups.popleft()
        arc.calibration_sigma_s = group.calibration_sigma_s
        arc.modulus_s = group.modulus_s
        arc.undetected_s = group.undetected_s
        moved_s = delay_s - float(np.interp(group.time_s, arc.time_s, arc.delay_s))
        arc.bias.update(delay_s, group.residual_s * frequency_hz / arc.sky_hz + moved_s, group.noise_sigma_s)

    def take(self, *, everything: bool) -> PhaseDelays | None:
        """The rows that are due. They wait for their arc's anchor, but not past the end of their scan."""
        rows = []
        while self._held:
            time_s, delay_s, frequency_hz, sigma_cycles, flag, arc = self._held[0]
            residual_s = bias_sigma_s = np.nan
            if arc and not flag and arc.bias.bias_s is not None:
                residual_s = (delay_s - arc.bias.bias_s) * arc.sky_hz / frequency_hz
                bias_sigma_s = float(np.hypot(arc.bias.bias_sigma_s or 0.0, arc.calibration_sigma_s))
            elif not flag:
                if arc is self._arc and not everything and self._held[-1].time_s - time_s < _PATIENCE_S:
                    break
                flag = Flag.NO_BIAS
            self._held.popleft()
            sigma_s = np.nan if flag else sigma_cycles / frequency_hz
            number, *bounds_s = (arc.number, arc.modulus_s, arc.undetected_s) if arc else (0, np.nan, np.nan)
            rows.append((time_s, residual_s, sigma_s, snr_of(sigma_cycles), flag, number, bias_sigma_s, *bounds_s))
        return PhaseDelays(*map(np.array, zip(*rows))) if rows else None
