"""The carrier's phase through one scan: unwrapped, with outliers flagged, and cut wherever it may have slipped."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._common import (
    SIGMA_PER_MEDIAN,
    Array,
    Flag,
    Flags,
    Integers,
    Mask,
    angle_cycles,
    flag,
    flag_survivors,
    is_good,
    no_flags,
    ratio,
    turn,
    wrap,
)
from .baseline import CARRIER_SNR, flag_low_amplitudes
from .path import usual_steps
from .phases import Measured, Phases

_LEAST_JUMP_CYCLES = 0.03  # less than this is left in the arc: 3.5 ps at X band
_MOST_STEP_CYCLES = 0.3  # nearer to half a cycle, a step could be either way
_USUAL_STEPS = 9  # their median is the phase's own pace
_JUMP_SIGMAS = 6  # noise does not reach it in a day of rows
_ROUGH_STEPS = 31  # their median surprise is the phase's own roughness
_LEAST_MAIN_SHARE = 0.1  # of the best channel's weight, for an earlier one to set the level


class Unwrapped(NamedTuple):
    """Arrays over the rows of one baseline in one scan."""

    time_s: Array
    frequency_hz: Array
    phase_cycles: Array  # not a number without a signal
    sigma_cycles: Array
    flag: Flags
    segment: Integers  # counts up at each dropout or jump


def unwrap_carrier(phases: Phases) -> Unwrapped:
    """Return the carrier's phase on a baseline, unwrapped about the smooth path, and cut into phase segments.

    `phases` holds the carrier alone, in each channel that has it. A segment ends at a jump, or where more than one row
    in turn is missing.
    """
    frequency_hz = phases.measured.frequency_hz[0]
    flags = no_flags(phases.time_s.size)
    phase_cycles, weight = _combine(phases.measured)
    flag(flags, phases.untracked & (weight == 0), Flag.UNTRACKED)
    flag(flags, np.isinf(phases.measured.variance).all(axis=0), Flag.NO_DATA)
    flag(flags, weight == 0, Flag.NO_SIGNAL)
    flag_low_amplitudes(flags, phases.measured.snr.max(axis=0))
    sigma_cycles = np.where(weight > 0, ratio(1, np.sqrt(weight)), np.nan)
    path_cycles = frequency_hz * phases.path_s
    rest_cycles = phase_cycles - path_cycles

    def steps(rows: Integers) -> tuple[Array, Mask]:
        return _steps(rest_cycles[rows], frequency_hz.mean() * phases.path_s[rows], sigma_cycles[rows], rows)

    rows = np.flatnonzero(is_good(flags))
    step, jump = steps(rows)
    # One point that leaves the path and comes back is an outlier, not two slips.
    lone = np.flatnonzero(jump[:-1] & jump[1:]) + 1
    flags[rows[lone]] = Flag.OUTLIER
    kept = np.delete(rows, lone)
    step, jump = steps(kept)
    cuts = np.flatnonzero(jump | (np.diff(kept) > 2)) + 1
    # A jump falls inside one of the two integrations beside it, and spoils that one.
    beside = np.flatnonzero(jump & (np.diff(kept) == 1))
    flags[kept[np.r_[beside, beside + 1]]] = Flag.PHASE_JUMP
    flag_survivors(flags, Flag.OUTLIER, Flag.PHASE_JUMP)
    unwrapped = np.full(flags.size, np.nan)
    segment = np.zeros(flags.size, np.int64)
    if kept.size:
        unwrapped[kept] = path_cycles[kept] + rest_cycles[kept[0]] + np.r_[0, np.cumsum(step)]
        unwrapped[~is_good(flags)] = np.nan
        segment[kept[cuts]] = 1
    flag(flags, not phases.usable.any(), Flag.UNCALIBRATED)
    return Unwrapped(phases.time_s, frequency_hz, unwrapped, sigma_cycles, flags, np.cumsum(segment))


def main_carrier(carriers: Measured) -> int:
    """The first channel that sees the carrier well. The choice must not change from scan to scan."""
    totals = np.where(carriers.snr > CARRIER_SNR, 1 / carriers.variance, 0).sum(axis=1)
    return int(np.argmax(totals >= _LEAST_MAIN_SHARE * totals.max()))


def _combine(carriers: Measured) -> tuple[Array, Array]:
    """The weighted mean over the channels that hold the carrier, on the level of the first that sees it."""
    weight = np.where(carriers.snr > CARRIER_SNR, 1 / carriers.variance, 0)
    phasor = turn(carriers.phase_cycles).astype(complex)
    main = main_carrier(carriers)
    level = (np.minimum(weight, weight[main]) * phasor * phasor[main].conj()).sum(axis=1)
    weight[level == 0] = 0
    return angle_cycles((weight * phasor * turn(-angle_cycles(level))[:, None]).sum(axis=0)), weight.sum(axis=0)


def _steps(rest_cycles: Array, path_cycles: Array, sigma_cycles: Array, rows: Integers) -> tuple[Array, Mask]:
    """Return the change of the residual phase from each point to the next, in cycles, and whether it is a jump.

    A jump is a change that differs from its neighbours' by more than the noise and their scatter allow.
    """
    step = wrap(np.diff(rest_cycles))
    apart = np.diff(rows)
    if not step.size:
        return step, step > 0
    noise_cycles = np.hypot(sigma_cycles[1:], sigma_cycles[:-1])
    usual = ndimage.median_filter(step / apart, _USUAL_STEPS, mode="reflect") if step.size > 2 else np.zeros(step.size)
    surprise = wrap(step - usual * apart)
    jump = np.abs(surprise) > np.minimum(_limit(surprise, noise_cycles), _MOST_STEP_CYCLES)
    # A supple path may have followed a small jump, so the whole phase is judged too.
    whole = step + np.diff(path_cycles)
    surprise = (whole - usual_steps(whole / apart, _USUAL_STEPS) * apart) * (apart == 1) * (step.size > 4)
    return step, jump | (np.abs(step) > _MOST_STEP_CYCLES) | (np.abs(surprise) > _limit(surprise, noise_cycles))


def _limit(surprise: Array, noise_cycles: Array) -> Array:
    """Return the largest step that is no jump: six times the noise or the phase's own roughness, in cycles."""
    rough = (
        SIGMA_PER_MEDIAN * ndimage.median_filter(np.abs(surprise), _ROUGH_STEPS, mode="reflect")
        if surprise.size > 4
        else 0
    )
    return np.asarray(np.maximum(_JUMP_SIGMAS * np.maximum(noise_cycles, rough), _LEAST_JUMP_CYCLES))
