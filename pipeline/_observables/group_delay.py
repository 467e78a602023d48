"""A spacecraft's group delay by bandwidth synthesis (Chen et al. 2012, section 2.1 and eq. 1)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common import Array, Flag, Flags, Mask, chi2_limit, flag, is_good, no_flags, ratio, slope_weights, wrap
from .._estimation import LINE_CYCLES
from .._measurement import Phases

_WANDER_S = 3e-9  # how far the media may move the group delay from the carrier's path within a point
_OUTLIER_SIGMAS = 6  # beyond that
_MISFIT_CHANCE = 1e-6  # a pass has many thousands of rows


class GroupDelays(NamedTuple):
    """One baseline in one scan, as arrays over the rows."""

    time_s: Array
    span_s: Array
    residual_s: Array
    noise_sigma_s: Array  # independent from row to row
    gradient: Array  # [row, error]: by the calibration's independent unit errors
    snr: Array
    flag: Flags
    path_s: Array  # the carrier's path, but for a constant
    settled_by: NDArray[np.object_]  # what resolved the ambiguity; empty in a flagged row
    modulus_s: Array  # the spacing of the other solutions, if only the model resolved it
    undetected_s: Array  # the most that one step, too small to be found, could have moved it
    timing_sigma_s: Array  # from coarse sampling of a strong modulated signal; it does not average down
    clock_s: Array  # that the calibration took out, beyond the a priori clocks

    @property
    def calibration_sigma_s(self) -> Array:
        shared_s = np.hypot(np.linalg.norm(self.gradient, axis=1), self.timing_sigma_s)
        return np.where(np.isnan(self.residual_s), np.nan, shared_s)

    @property
    def sigma_s(self) -> Array:
        return np.hypot(self.noise_sigma_s, self.calibration_sigma_s)

    def flagged(self, rows: Mask, cause: Flag) -> "GroupDelays":
        flags = self.flag.copy()
        flag(flags, rows, cause)
        return self._replace(flag=flags, settled_by=np.where(is_good(flags), self.settled_by, ""))


class Resolved(NamedTuple):
    """What the estimation found of a point's rows on one baseline."""

    usable: Mask  # [line]: it is calibrated
    flag: Flags  # [row]
    by: str
    modulus_s: float


def group_delays(
    phases: Phases, resolved: Resolved, expected_s: Array, error_s: Array, undetected_s: float, clock_s: float
) -> GroupDelays:
    """Fit a straight line to each row's calibrated phases against frequency, by weighted least squares.

    `expected_s` is each row's delay by the estimate of the pass, which only unwraps the phases. `error_s` is the
    calibration's change of the delay for one sigma of each of its errors.
    """
    measured = phases.measured
    frequency_hz = measured.frequency_hz
    seen = phases.seen
    weight = np.where(seen & resolved.usable[:, None], 1 / (measured.noise_variance + 2 * measured.burst_variance), 0)
    h = slope_weights(frequency_hz, weight)
    flags = _missing(phases, seen)
    flags = np.where(is_good(flags) & (resolved.flag == Flag.CALIBRATION_BREAK), resolved.flag, flags)
    flag(flags, ~h.any(axis=0), Flag.UNCALIBRATED)
    blank = np.where(is_good(flags), 0, np.nan)
    flags = np.where(is_good(flags), resolved.flag, flags)

    departure = measured.phase_cycles - (frequency_hz - frequency_hz[0]) * expected_s
    departure = wrap(departure - np.take_along_axis(departure, weight.argmax(axis=0)[None], axis=0))
    change_s = (h * departure).sum(axis=0)
    sigma_s = np.sqrt(ratio(h**2, weight).sum(axis=0))
    timing_sigma_s = abs((h * measured.timing_cycles).sum(axis=0))

    # What the tones' misfit has in all rows is tested with the normal point, and is in the calibration's error.
    misfit = departure - (frequency_hz - frequency_hz[0]) * change_s
    misfit -= ratio((weight * misfit).sum(axis=0), weight.sum(axis=0))
    for line, used in enumerate(weight > 0):
        misfit[line] -= np.median(misfit[line, used]) if used.sum() > 2 else 0
    # An error of timing tilts the fitted line, which then misses the other phases.
    tilt_cycles = timing_sigma_s * (frequency_hz - ratio((weight * frequency_hz).sum(axis=0), weight.sum(axis=0)))
    chi2 = (ratio(weight, 1 + weight * (LINE_CYCLES**2 + tilt_cycles**2)) * misfit**2).sum(axis=0)
    flag(flags, chi2 > chi2_limit(np.count_nonzero(weight, axis=0) - 1, _MISFIT_CHANCE), Flag.INCONSISTENT)
    flag(flags, abs(change_s) > _OUTLIER_SIGMAS * np.hypot(sigma_s, timing_sigma_s) + _WANDER_S, Flag.OUTLIER)
    return GroupDelays(
        time_s=phases.time_s,
        span_s=phases.span_s,
        residual_s=expected_s + change_s + blank,
        noise_sigma_s=sigma_s + blank,
        gradient=np.tile(error_s.astype(np.float32), (flags.size, 1)),
        snr=np.sqrt(np.sum(np.where(seen, 1 / measured.noise_variance, 0), axis=0)) / (2 * np.pi),
        flag=flags,
        path_s=phases.path_s,
        settled_by=np.where(is_good(flags), resolved.by, "").astype(object),
        modulus_s=resolved.modulus_s + blank,
        undetected_s=undetected_s + blank,
        timing_sigma_s=timing_sigma_s,
        clock_s=clock_s + blank,
    )


def least_modulus_s(modulus_s: Array) -> float:
    """Return the modulus of a result that rests on rows with these."""
    return float(modulus_s[modulus_s > 0].min()) if (modulus_s > 0).any() else 0.0


def _missing(phases: Phases, seen: Mask) -> Flags:
    """Return why a row has no slope at all."""
    flags = no_flags(phases.time_s.size)
    no_slope = ~slope_weights(phases.measured.frequency_hz, seen * 1.0).any(axis=0)
    flag(flags, phases.untracked & no_slope, Flag.UNTRACKED)
    flag(flags, np.isinf(phases.measured.variance).all(axis=0), Flag.NO_DATA)
    flag(flags, no_slope, Flag.NO_SIGNAL)
    return flags
