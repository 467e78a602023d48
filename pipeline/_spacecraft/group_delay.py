"""A spacecraft's group delay by bandwidth synthesis (Chen et al. 2012, section 2.1 and eq. 1)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import (
    RIPPLE_CYCLES,
    Array,
    Corrections,
    Flag,
    Flags,
    Line,
    Mask,
    angle_cycles,
    chi2_limit,
    flag,
    flag_survivors,
    is_good,
    no_flags,
    ratio,
    slope_weights,
    turn,
    wrap,
)
from .ambiguity import NEAR_RUNG_HZ, Rungs, Settlement, Slope, settle
from .phases import Phases

LINE_SNR = 9.0  # power over noise, at each station, for a line to be used in a row
_SURE_SNR = 25.0
_LINE_RIPPLE_CYCLES = 5e-4
_WANDER_S = 3e-9  # how far the media may move the group delay from the carrier's path within a scan
_REFUTING_SIGMAS = 5.0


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
    settled_by: Flags  # what settled the ambiguity; empty in a flagged row
    refutes_model: Mask  # the signal has shown the model to be worse than the job says
    timing_sigma_s: Array  # from coarse sampling of a strong band; it does not average down

    @property
    def calibration_sigma_s(self) -> Array:
        shared_s = np.hypot(np.linalg.norm(self.gradient, axis=1), self.timing_sigma_s)
        return np.where(np.isnan(self.residual_s), np.nan, shared_s)

    @property
    def sigma_s(self) -> Array:
        return np.hypot(self.noise_sigma_s, self.calibration_sigma_s)

    def without_model(self) -> "GroupDelays":
        """With the rows flagged that only the model settled."""
        doubtful = self.settled_by == "model"
        return self._replace(
            flag=np.where(doubtful, Flag.AMBIGUOUS, self.flag), settled_by=np.where(doubtful, "", self.settled_by)
        )


def group_delays(phases: Phases, calibration: Corrections, start_s: float, model_sigma_s: float) -> GroupDelays:
    """From calibrated phases. The ladder is climbed once, on the whole scan; each row is then fitted alone."""
    measured, time_s = phases.measured, phases.time_s
    seen = _seen(phases)
    weight = np.where(seen & phases.usable[:, None], 1 / (measured.own_variance + 2 * measured.burst_variance), 0)
    flags = _missing(phases, seen, weight)
    weight[:, ~is_good(flags)] = 0
    anchor = int((weight.sum(axis=1) * np.count_nonzero(weight, axis=1)).argmax())
    used = (weight * (weight[anchor] > 0)).any(axis=1)
    weight[~used] = 0
    flag(flags, ~slope_weights(measured.frequency_hz, weight).any(axis=0), Flag.NO_SIGNAL)

    guide_s = phases.path_s - phases.path_s.mean()
    snr = np.sqrt(np.sum(np.where(seen, 1 / measured.own_variance, 0), axis=0)) / (2 * np.pi)
    gradients = np.array(
        [calibration.gradient(phases.calibrated_by, f, start_s + t) for f, t in zip(measured.frequency_hz.T, time_s)]
    )
    blank = np.where(is_good(flags), 0, np.nan)
    if not is_good(flags).any():
        nothing = no_flags(flags.size), is_good(flags), blank
        return GroupDelays(
            time_s, phases.span_s, blank, blank, gradients[:, 0] * 0, snr, flags, phases.path_s, *nothing
        )

    # With the path taken out, each line keeps its distance from the anchor through the scan.
    span_hz = measured.frequency_hz - measured.frequency_hz[anchor]
    steady_cycles = measured.phase_cycles - span_hz * guide_s
    rungs = _rungs(phases, steady_cycles, weight, used, anchor, gradients.mean(axis=0), calibration.measured)
    settlement = settle(rungs, model_sigma_s)
    unwrapped = np.zeros(used.size)
    unwrapped[used] = settlement.ladder.phase_cycles
    fit = _fit_rows(measured.frequency_hz, steady_cycles, unwrapped, weight)
    timing_s = abs((fit.h * measured.timing_cycles).sum(axis=0))

    flag(flags, calibration.broken(start_s + time_s), Flag.CALIBRATION_BREAK)
    _flag_scan(flags, settlement, rungs.lines, calibration.measured)
    flag(flags, fit.chi2 > chi2_limit(np.count_nonzero(weight, axis=0) - 2, 1e-6), Flag.INCONSISTENT)
    flag(flags, np.abs(fit.change_s) > 6 * np.hypot(fit.sigma_s, timing_s) + _WANDER_S, Flag.OUTLIER)
    flag_survivors(flags, Flag.INCONSISTENT, Flag.OUTLIER)
    residual_s = guide_s + unwrapped @ fit.h + fit.change_s + blank
    gradient = np.einsum("lr,rle->re", fit.h, gradients)
    settled_by = np.where(is_good(flags), settlement.by, "").astype(object)
    sigma_s = np.sqrt(model_sigma_s**2 + fit.sigma_s**2 + timing_s**2 + (gradient**2).sum(axis=1))
    is_far = (is_good(flags)) & (settlement.by != "model") & (abs(residual_s) > _REFUTING_SIGMAS * sigma_s)
    more = settled_by, is_far | settlement.refutes_model, timing_s
    return GroupDelays(
        time_s, phases.span_s, residual_s, fit.sigma_s + blank, gradient, snr, flags, phases.path_s, *more
    )


def _seen(phases: Phases) -> Mask:
    """Noise passes the threshold in a row now and then, but not in many, and not by much."""
    seen = phases.measured.snr > LINE_SNR
    rows = seen.sum(axis=1)
    return np.asarray(seen & ((rows * 5 >= rows.max()) | (phases.measured.snr.max(axis=1) > _SURE_SNR))[:, None])


def _missing(phases: Phases, seen: Mask, weight: Array) -> Flags:
    """Why a row has no slope at all."""
    frequency_hz, flags = phases.measured.frequency_hz, no_flags(phases.time_s.size)
    no_slope = ~slope_weights(frequency_hz, seen * 1.0).any(axis=0)
    flag(flags, phases.untracked & no_slope, Flag.UNTRACKED)
    flag(flags, np.isinf(phases.measured.variance).all(axis=0), Flag.NO_DATA)
    flag(flags, no_slope, Flag.NO_SIGNAL)
    flag(flags, ~slope_weights(frequency_hz, weight).any(axis=0), Flag.UNCALIBRATED)
    return flags


def _rungs(
    phases: Phases, steady_cycles: Array, weight: Array, used: Mask, anchor: int, gradient: Array, calibrated: bool
) -> Rungs:
    """Each used line's mean phase from the anchor's, over the rows that have both."""
    measured = phases.measured
    own_weight = np.where((weight > 0) & (weight[anchor] > 0), 1 / measured.own_variance, 0)
    pair_weight = ratio(own_weight * own_weight[anchor], own_weight + own_weight[anchor])
    share = ratio(pair_weight, pair_weight.sum(axis=1, keepdims=True))
    mean_cycles = angle_cycles((share * turn(steady_cycles - steady_cycles[anchor])).sum(axis=1))
    span_hz = (share * (measured.frequency_hz - measured.frequency_hz[anchor])).sum(axis=1)
    variance = ratio(share**2, own_weight).sum(axis=1)

    # Lines that were seen in only some of the rows share the anchor's noise in those rows.
    from_anchor = (share - share[anchor]) * np.sqrt(ratio(1, own_weight[anchor]))
    bursts = share * np.sqrt(measured.burst_variance)
    timing = measured.timing_cycles[:, 0]
    same_channel = np.equal.outer(phases.calibrated_by, phases.calibrated_by)
    covariance = np.diag(variance + _LINE_RIPPLE_CYCLES**2) + from_anchor @ from_anchor.T + gradient @ gradient.T
    covariance += same_channel * (bursts @ bursts.T + np.outer(timing, timing) + calibrated * RIPPLE_CYCLES**2)

    slopes = []
    for lower, upper in phases.bands:
        if used[lower] and used[upper] and (width_hz := span_hz[upper] - span_hz[lower]) > 1:
            delay_s = share[lower] @ (steady_cycles[upper] - steady_cycles[lower]) / width_hz
            sigma_cycles = np.sqrt(variance[lower] + variance[upper] + (timing[upper] - timing[lower]) ** 2)
            slopes.append(Slope(delay_s, sigma_cycles / width_hz, width_hz))
    lines = [line for line, is_used in zip(phases.lines, used) if is_used]
    return Rungs(lines, span_hz[used], mean_cycles[used], covariance[np.ix_(used, used)], slopes)


class _RowFit(NamedTuple):
    h: Array  # [line, row]: the delay is the sum of `h x phase`
    change_s: Array  # from the scan's delay
    sigma_s: Array
    chi2: Array


def _fit_rows(frequency_hz: Array, phase_cycles: Array, scan_cycles: Array, weight: Array) -> _RowFit:
    """Eq. 1 as weighted least squares, on what each row's phases differ by from the scan's."""
    departure = phase_cycles - scan_cycles[:, None]
    departure = wrap(departure - np.take_along_axis(departure, weight.argmax(axis=0)[None], axis=0))
    h = slope_weights(frequency_hz, weight)
    change_s = (h * departure).sum(axis=0)
    misfit = departure - (frequency_hz - frequency_hz[0]) * change_s
    misfit -= ratio((weight * misfit).sum(axis=0), weight.sum(axis=0))
    chi2 = (ratio(weight, 1 + weight * _LINE_RIPPLE_CYCLES**2) * misfit**2).sum(axis=0)
    return _RowFit(h, change_s, np.sqrt(ratio(h**2, weight).sum(axis=0)), chi2)


def _flag_scan(flags: Flags, settlement: Settlement, lines: Sequence[Line], calibrated: bool) -> None:
    if not calibrated:
        flag(flags, not (settlement.consistent and _verifiable(lines)), Flag.UNCALIBRATED)
    flag(flags, not settlement.by, Flag.AMBIGUOUS)
    flag(flags, not settlement.consistent, Flag.INCONSISTENT)


def _verifiable(lines: Sequence[Line]) -> bool:
    """Without a calibrator: are the lines in one channel, or in enough to show that their phases are aligned?"""
    channels = {line.channel for line in lines}
    middles_hz = [np.mean([line.offset_hz for line in lines if line.channel == channel]) for channel in channels]
    return len(channels) == 1 or len({round(hz / NEAR_RUNG_HZ) for hz in middles_hz}) >= 3
