"""A spacecraft's group delay by bandwidth synthesis (Chen et al. 2012, section 2.1 and eq. 1)."""

from typing import NamedTuple

import numpy as np

from .._calibration import Calibration
from .._data import Array, Flags, Integers, Mask, angle_cycles, flag, no_flags, ratio, turn, wrap
from .._ladder import Ladder, climb, slope_weights
from .._statistics import chi2_limit
from .._synthesis import RIPPLE_CYCLES
from .line_phases import LinePhases

LINE_SNR = 9.0  # power over noise, at each station, for a line to be used in a row
_SUBCARRIER_SPAN_HZ = 500e3  # lines this near the carrier give the initial delay, whatever the job calls them
_LINE_RIPPLE_CYCLES = 5e-4
_WANDER_S = 3e-9  # how far the media may move the group delay from the carrier's path within a scan


class GroupDelays(NamedTuple):
    """One baseline in one scan, as arrays over the rows."""

    time_s: Array
    span_s: Array
    residual_s: Array
    noise_sigma_s: Array  # independent from row to row
    gradient: Array  # [row, error]: by the calibration's independent unit errors
    snr: Array
    flag: Flags
    guide_s: Array  # the carrier's path, but for a constant

    @property
    def calibration_sigma_s(self) -> Array:
        return np.where(np.isnan(self.residual_s), np.nan, np.linalg.norm(self.gradient, axis=1))

    @property
    def sigma_s(self) -> Array:
        return np.hypot(self.noise_sigma_s, self.calibration_sigma_s)


def group_delays(phases: LinePhases, calibration: Calibration, start_s: float, model_sigma_s: float) -> GroupDelays:
    """From calibrated phases. The ladder is climbed once, on the whole scan; each row is then fitted alone."""
    channel = np.array([line.channel for line in phases.lines])
    seen = phases.weaker_snr > LINE_SNR
    # Noise passes in a row now and then, but not in many, and not by much.
    seen &= ((seen.sum(axis=1) * 5 >= seen.sum(axis=1).max()) | (phases.weaker_snr.max(axis=1) > 25))[:, None]
    weight = np.where(seen & calibration.usable[channel][:, None], 1 / phases.variance, 0)
    flags = no_flags(phases.time_s.size)
    flag(flags, np.isinf(phases.variance).all(axis=0), "no_data")
    flag(flags, ~slope_weights(phases.frequency_hz, seen * 1.0).any(axis=0), "no_signal")
    flag(flags, ~slope_weights(phases.frequency_hz, weight).any(axis=0), "uncalibrated")
    weight[:, flags != ""] = 0

    guide_s = phases.guide_cycles / phases.frequency_hz.mean()
    guide_s = guide_s - guide_s.mean()
    anchor = int(weight.sum(axis=1).argmax())
    span_hz = phases.frequency_hz - phases.frequency_hz[anchor]
    steady_cycles = phases.phase_cycles - span_hz * guide_s
    mean_cycles, variance = _scan_means(steady_cycles, weight, anchor)
    used = np.isfinite(variance)
    weight[~used] = 0
    gradients = np.array(
        [calibration.gradient(channel, f, start_s + t) for f, t in zip(phases.frequency_hz.T, phases.time_s)]
    )
    h = slope_weights(phases.frequency_hz, weight)
    flag(flags, ~h.any(axis=0), "no_signal")
    blank = np.where(flags == "", 0, np.nan)
    snr = np.sqrt(np.sum(np.where(seen, 1 / phases.variance, 0), axis=0)) / (2 * np.pi)
    if not (flags == "").any():
        return GroupDelays(phases.time_s, phases.span_s, blank, blank, gradients[:, 0] * 0, snr, flags, guide_s)

    ladder = _climb(phases, used, anchor, mean_cycles, variance, gradients.mean(axis=0), calibration, model_sigma_s)
    unwrapped = np.zeros(used.size)
    unwrapped[used] = ladder.phase_cycles
    rows = np.arange(phases.time_s.size)
    departure = steady_cycles - unwrapped[:, None]
    departure = wrap(departure - departure[weight.argmax(axis=0), rows])
    change_s = (h * departure).sum(axis=0)
    noise_sigma_s = np.sqrt(ratio(h**2, weight).sum(axis=0))

    misfit = departure - span_hz * change_s
    misfit -= ratio((weight * misfit).sum(axis=0), weight.sum(axis=0))
    chi2 = (ratio(weight, 1 + weight * _LINE_RIPPLE_CYCLES**2) * misfit**2).sum(axis=0)
    flag(flags, calibration.broken(start_s + phases.time_s), "calibration_break")
    if not calibration.measured:
        flag(flags, not (ladder.consistent and _verifiable(channel[used], span_hz[used, 0])), "uncalibrated")
    flag(flags, ladder.ambiguous, "ambiguous")
    flag(flags, not ladder.consistent, "inconsistent")
    flag(flags, chi2 > chi2_limit(np.count_nonzero(weight, axis=0) - 2, 1e-6), "inconsistent")
    flag(flags, np.abs(change_s) > 6 * noise_sigma_s + _WANDER_S, "outlier")
    residual_s = guide_s + unwrapped @ h + change_s + blank
    gradient = np.einsum("lr,rle->re", h, gradients)
    return GroupDelays(phases.time_s, phases.span_s, residual_s, noise_sigma_s + blank, gradient, snr, flags, guide_s)


def _scan_means(phase_cycles: Array, weight: Array, anchor: int) -> tuple[Array, Array]:
    """Each line's mean phase from the anchor's, and the variance of the line's own part in that."""
    weight = weight * (weight[anchor] > 0)
    pair_weight = ratio(weight * weight[anchor], weight + weight[anchor])
    mean = (pair_weight * turn(phase_cycles - phase_cycles[anchor])).sum(axis=1)
    total = weight.sum(axis=1)
    return angle_cycles(mean), np.where(total > 0, ratio(1, total), np.inf)


def _climb(
    phases: LinePhases,
    used: Mask,
    anchor: int,
    mean_cycles: Array,
    variance: Array,
    gradient: Array,
    calibration: Calibration,
    model_sigma_s: float,
) -> Ladder:
    channel = np.array([line.channel for line in phases.lines])[used]
    covariance = np.diag(variance[used] + _LINE_RIPPLE_CYCLES**2) + gradient[used] @ gradient[used].T
    if calibration.measured:
        covariance += RIPPLE_CYCLES**2 * (channel[:, None] == channel)
    # With subcarriers the model is not relied on, even if they are missing: the job may be there because it is bad.
    recorded = np.isfinite(phases.variance.min(axis=1))
    near_hz = [
        abs(line.offset_hz)
        for line, there in zip(phases.lines, recorded)
        if there and line.offset_hz and (line.kind == "subcarrier" or abs(line.offset_hz) < _SUBCARRIER_SPAN_HZ)
    ]
    sigma_s = max(1 / (6 * min(near_hz)), model_sigma_s) if near_hz else model_sigma_s
    frequency_hz = phases.frequency_hz.mean(axis=1)[used]
    return climb(frequency_hz, mean_cycles[used], covariance, int(used[:anchor].sum()), 0.0, sigma_s)


def _verifiable(channel: Integers, offset_hz: Array) -> bool:
    """Without a calibrator: are the lines in one channel, or in enough to show that their phases are aligned?"""
    places = {round(float(offset_hz[channel == c].mean()) / _SUBCARRIER_SPAN_HZ) for c in channel}
    return len(set(channel)) == 1 or len(places) >= 3
