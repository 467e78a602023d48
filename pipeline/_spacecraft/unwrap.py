"""The carrier's phase through one scan: unwrapped, with outliers flagged, and cut wherever it may have slipped."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._calibration import Calibration
from .._data import Array, Flags, Integers, angle_cycles, flag, no_flags, ratio, turn, wrap
from .line_phases import LinePhases

CARRIER_SNR = 15.0  # power over noise at each station; noise alone passes it in three rows of ten million
_LEAST_JUMP_CYCLES = 0.03
_MOST_STEP_CYCLES = 0.3


class Unwrapped(NamedTuple):
    """Arrays over the rows of one baseline in one scan."""

    time_s: Array
    frequency_hz: Array
    phase_cycles: Array  # not a number without a signal
    sigma_cycles: Array
    flag: Flags
    stretch: Integers  # counts up at each dropout or jump

    @property
    def snr(self) -> Array:
        return np.asarray(np.nan_to_num(1 / (2 * np.pi * self.sigma_cycles)))


def unwrap_carrier(phases: LinePhases, calibration: Calibration, start_s: float) -> Unwrapped:
    carriers = phases.carriers
    flags = no_flags(phases.time_s.size)
    flag(flags, np.isinf(phases.variance[carriers]).all(axis=0), "no_data")
    phase_cycles, weight = _combine(phases, carriers)
    flag(flags, weight == 0, "no_signal")
    sigma_cycles = np.where(weight > 0, ratio(1, np.sqrt(weight)), np.nan)
    rest_cycles = phase_cycles - phases.guide_cycles

    rows = np.flatnonzero(flags == "")
    step, jump = _steps(rest_cycles[rows], sigma_cycles[rows], rows)
    # One point that leaves the path and comes back is an outlier, not two slips.
    lone = np.flatnonzero(jump[:-1] & jump[1:]) + 1
    flags[rows[lone]] = "outlier"
    kept = np.delete(rows, lone)
    step, jump = _steps(rest_cycles[kept], sigma_cycles[kept], kept)
    cuts = np.flatnonzero(jump | (np.diff(kept) > 2)) + 1
    # A jump falls inside one of the two integrations beside it, and spoils that one.
    beside = np.flatnonzero(jump & (np.diff(kept) == 1))
    flags[kept[np.r_[beside, beside + 1]]] = "phase_jump"
    unwrapped, stretch = np.full(flags.size, np.nan), np.zeros(flags.size, np.int64)
    if kept.size:
        unwrapped[kept] = phases.guide_cycles[kept] + rest_cycles[kept[0]] + np.r_[0, np.cumsum(step)]
        unwrapped[flags != ""], stretch[kept[cuts]] = np.nan, 1
    if not calibration.usable[[phases.lines[n].channel for n in carriers]].any():
        flag(flags, True, "uncalibrated")
    flag(flags, calibration.broken(start_s + phases.time_s), "calibration_break")
    return Unwrapped(
        phases.time_s, phases.frequency_hz[carriers[0]], unwrapped, sigma_cycles, flags, np.cumsum(stretch)
    )


def _combine(phases: LinePhases, carriers: list[int]) -> tuple[Array, Array]:
    """The weighted mean over the channels that hold the carrier, on the level of the first that sees it."""
    weight = np.where(phases.weaker_snr[carriers] > CARRIER_SNR, 1 / phases.variance[carriers], 0)
    phasor = turn(phases.phase_cycles[carriers]).astype(complex)
    # The choice must not change from scan to scan, or the level would.
    totals = weight.sum(axis=1)
    main = int(np.argmax(totals >= totals.max() / 10))
    level = (np.minimum(weight, weight[main]) * phasor * phasor[main].conj()).sum(axis=1)
    weight[level == 0] = 0
    return angle_cycles((weight * phasor * turn(-angle_cycles(level))[:, None]).sum(axis=0)), weight.sum(axis=0)


def _steps(phase_cycles: Array, sigma_cycles: Array, rows: Integers) -> tuple[Array, np.ndarray]:
    """The change from each point to the next, and whether noise and the path's own roughness cannot explain it."""
    step, apart = wrap(np.diff(phase_cycles)), np.diff(rows)
    if not step.size:
        return step, step > 0
    usual = ndimage.median_filter(step / apart, 9, mode="reflect") if step.size > 2 else np.zeros(step.size)
    surprise = wrap(step - usual * apart)
    rough = 1.48 * ndimage.median_filter(np.abs(surprise), 31, mode="reflect") if step.size > 4 else 0
    noise = np.maximum(np.hypot(sigma_cycles[1:], sigma_cycles[:-1]), rough)
    limit = np.clip(6 * noise, _LEAST_JUMP_CYCLES, _MOST_STEP_CYCLES)
    return step, (np.abs(surprise) > limit) | (np.abs(step) > _MOST_STEP_CYCLES)
