"""A reference quasar's delay across the channels, with the calibration taken out."""

from typing import NamedTuple

import numpy as np

from .._common import (
    RIPPLE_CYCLES,
    Array,
    Flag,
    Integers,
    Mask,
    Probed,
    band_footprints,
    climb,
    combined_sigma,
    slope_weights,
)
from .._quasar import BaselineFit, QuasarDelay
from .applied import AppliedCalibration
from .modes import Served

_REFUTING_SIGMAS = 4  # a single-band delay this far from the model is trusted over it


class ReferenceDelay(NamedTuple):
    """In one band of one baseline."""

    quasar: QuasarDelay
    phase_cycles: float  # at the middle of the calibration's band, but for whole cycles
    fit: BaselineFit


def reference_delay(
    fit: BaselineFit, served: Served, applied: AppliedCalibration, model_sigma_s: float
) -> ReferenceDelay:
    used = fit.solved & served.usable
    if not used.any():
        cause = Flag.UNCALIBRATED if fit.solved.any() else Flag.NO_FRINGE if fit.has_data.any() else Flag.NO_DATA
        return ReferenceDelay(QuasarDelay(fit.time_s, np.nan, np.nan, np.nan, 0.0, cause), np.nan, fit)
    middle_hz, variance = fit.middle_hz[used], fit.phase_variance[used]
    phases, slopes = _calibrated(fit, used, served.channel[used], applied)

    share = (1 / fit.delay_variance[used]) / (1 / fit.delay_variance[used]).sum()
    single_s, by_slope = float(share @ slopes.value), share @ slopes.gradient
    single_sigma_s = combined_sigma(np.sqrt(fit.delay_variance[used]))
    clock_cycles = applied.calibration.clock_cycles(applied.start_s + fit.time_s + np.array([-0.5, 0.5]))
    rate = fit.rates.phase - float(clock_cycles[1] - clock_cycles[0]) / applied.calibration.sky_hz
    snr = float(np.sqrt(np.sum(1 / variance)) / (2 * np.pi))
    quasar = QuasarDelay(fit.time_s, single_s, single_sigma_s, rate, snr, Flag.GOOD, gradient=by_slope)

    # A quasar's position is known, so the model helps the single-band delay to start the ladder.
    slope_variance = single_sigma_s**2 + by_slope @ by_slope
    is_refuted = abs(single_s) > _REFUTING_SIGMAS * np.sqrt(model_sigma_s**2 + slope_variance)
    trust = 1.0 if is_refuted else model_sigma_s**2 / (model_sigma_s**2 + slope_variance)
    covariance = np.diag(variance + RIPPLE_CYCLES**2) + phases.gradient @ phases.gradient.T
    anchor = int(variance.argmin())
    ladder = climb(
        middle_hz, phases.value, covariance, anchor, trust * single_s, float(np.sqrt(trust * slope_variance))
    )
    h = slope_weights(middle_hz, 1 / variance)
    if 0 < (sigma_s := float(np.sqrt(h**2 @ variance))) < single_sigma_s:
        cause = Flag.AMBIGUOUS if ladder.ambiguous else Flag.GOOD if ladder.consistent else Flag.INCONSISTENT
        quasar = quasar._replace(
            delay_s=float(h @ ladder.phase_cycles),
            sigma_s=sigma_s,
            flag=cause,
            synthesised=True,
            gradient=h @ phases.gradient,
        )
    if applied.broken(np.array([fit.time_s]))[0]:
        quasar = quasar._replace(flag=Flag.CALIBRATION_BREAK)
    at_middle = ladder.phase_cycles + phases.value[anchor] - (middle_hz - applied.calibration.sky_hz) * quasar.delay_s
    return ReferenceDelay(quasar, float(np.average(at_middle, weights=1 / variance)), fit)


def as_its_own_calibrator(found: ReferenceDelay) -> ReferenceDelay:
    """It has no residual, and its noise is already in the gradient of whatever is compared with it."""
    gradient = np.zeros_like(found.quasar.gradient)
    return found._replace(quasar=found.quasar._replace(delay_s=0.0, sigma_s=0.0, flag=Flag.GOOD, gradient=gradient))


class _Calibrated(NamedTuple):
    value: Array  # [channel]
    gradient: Array  # [channel, error]


def _calibrated(
    fit: BaselineFit, used: Mask, channel: Integers, applied: AppliedCalibration
) -> tuple[_Calibrated, _Calibrated]:
    """Each channel's phase and slope. Like a band of telemetry, a channel stands as two lines, one on each side."""
    profiles = fit.ripple.profile[used] + 1e-12
    offset_hz = fit.ripple.sky_hz[used] - fit.middle_hz[used, None]
    sides = [band_footprints(own_hz, profile) for own_hz, profile in zip(offset_hz, profiles)]
    side_hz = np.array([[side.offset_hz for side in own] for own in sides])  # [channel, 2]
    probed = Probed(
        channel=np.repeat(channel, 2),
        footprints=[side.footprint for own in sides for side in own],
        frequency_hz=(fit.middle_hz[used, None] + side_hz).reshape(-1, 1),
        time_s=np.array([fit.time_s]),
    )
    cycles = (
        fit.phase_cycles[used, None] + side_hz * fit.delay_s[used, None] - applied.phase_cycles(probed).reshape(-1, 2)
    )
    gradient = applied.gradient(probed).reshape(channel.size, 2, -1)
    to_slope = np.array([-1, 1]) / np.diff(side_hz)
    to_phase = 0.5 - side_hz.mean(axis=1, keepdims=True) * to_slope
    phases, slopes = (
        _Calibrated((h * cycles).sum(axis=1), np.einsum("cs,cse->ce", h, gradient)) for h in (to_phase, to_slope)
    )
    return phases, slopes
