"""The phase delay's unknown level, from the group delays (Chen et al. 2012, eq. 3 to 5)."""

from typing import NamedTuple

import numpy as np

from .._common import Array, Corrections, Integers, is_good, robust_mean, rows_of
from .group_delay import GroupDelays


class GoodGroups(NamedTuple):
    """The good group delays of a pass. Times are from the job's epoch."""

    time_s: Array
    span_s: Array
    residual_s: Array
    sigma_s: Array  # from noise
    gradient: Array
    timing_sigma_s: Array
    path_s: Array

    @classmethod
    def of(cls, group: GroupDelays, start_s: float) -> "GoodGroups":
        every = cls(
            time_s=start_s + group.time_s,
            span_s=group.span_s,
            residual_s=group.residual_s,
            sigma_s=group.noise_sigma_s,
            gradient=group.gradient,
            timing_sigma_s=group.timing_sigma_s,
            path_s=group.path_s,
        )
        return rows_of(every, is_good(group.flag))


class ArcPhases(NamedTuple):
    """One line's rows in one arc."""

    time_s: Array
    path_s: Array
    frequency_hz: Array
    phase_cycles: Array


class Levelled(NamedTuple):
    residual_s: Array
    bias_sigma_s: Array


def level_arc(arc: ArcPhases, groups: GoodGroups, calibration: Corrections) -> Levelled | None:
    """Shift an arc onto the mean of the group delays in it (eq. 4), if it has any.

    The bias is a constant phase, and so not quite a constant delay while the frequency drifts.
    """
    nearest = _nearest(arc.time_s, groups.time_s)
    step_s = np.diff(arc.time_s).min() if arc.time_s.size > 1 else 0.0
    inside = abs(arc.time_s[nearest] - groups.time_s) <= np.maximum(groups.span_s, step_s) / 2 + 1e-6
    if not inside.any():
        return None
    groups, met = rows_of(groups, inside), rows_of(arc, nearest[inside])

    # Each group delay meets the nearest phase, carried along the path to its own time.
    sky_hz = met.frequency_hz
    phase_cycles = met.phase_cycles + sky_hz * (groups.path_s - met.path_s)
    bias_cycles = robust_mean(phase_cycles - sky_hz * groups.residual_s, sky_hz * groups.sigma_s)

    share = bias_cycles.share
    noise_s2 = (bias_cycles.sigma / sky_hz.mean()) ** 2
    calibration_s2 = np.sum((share @ groups.gradient) ** 2)
    timing_s2 = (share @ groups.timing_sigma_s) ** 2
    drift_s = calibration.drift_sigma(arc.time_s) * (arc.time_s - share @ groups.time_s)
    return Levelled(
        residual_s=(arc.phase_cycles - bias_cycles.value) / arc.frequency_hz,
        bias_sigma_s=np.sqrt(noise_s2 + calibration_s2 + timing_s2 + drift_s**2),
    )


def _nearest(known_s: Array, time_s: Array) -> Integers:
    after = np.minimum(np.searchsorted(known_s, time_s), known_s.size - 1)
    before = np.maximum(after - 1, 0)
    return np.where(abs(known_s[after] - time_s) < abs(known_s[before] - time_s), after, before)
