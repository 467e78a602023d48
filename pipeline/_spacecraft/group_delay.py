"""A spacecraft's group delay by bandwidth synthesis (Chen et al. 2012, section 2.1 and eq. 1)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common import (
    Array,
    Corrections,
    Flag,
    Flags,
    Line,
    Mask,
    chi2_limit,
    flag,
    flag_survivors,
    is_good,
    no_flags,
    ratio,
    slope_weights,
    wrap,
)
from .ambiguity import NEAR_RUNG_HZ, Settlement, settle
from .phases import Measured, Phases
from .rungs import LINE_RIPPLE_CYCLES, Weighted, mean_rungs

LINE_SNR = 9.0  # power over noise, at each station, for a line to be used in a row
_SURE_SNR = 25.0  # noise never reaches this, so one such row shows that the line is there
_RARE = 5  # a line seen in this many times fewer rows than the best may be noise
_WANDER_S = 3e-9  # how far the media may move the group delay from the carrier's path within a scan
_OUTLIER_SIGMAS = 6  # beyond that
_MISFIT_CHANCE = 1e-6  # a pass has many thousands of rows
_REFUTING_SIGMAS = 5.0  # a delay this far from the model shows it to be worse than the job says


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
    settled_by: NDArray[np.object_]  # what settled the ambiguity; empty in a flagged row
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


def group_delays(phases: Phases, calibration: Corrections, model_sigma_s: float) -> GroupDelays:
    """From calibrated phases. The ladder is climbed once, on the whole scan; each row is then fitted alone."""
    measured, seen = phases.measured, _seen(phases)
    path_s = phases.path_s - phases.path_s.mean()
    lines, flags = _choose_lines(phases, seen, path_s)
    gradients = calibration.gradient(phases.probed)
    blank = np.where(is_good(flags), 0, np.nan)
    unmeasured = GroupDelays(
        time_s=phases.time_s,
        span_s=phases.span_s,
        residual_s=blank,
        noise_sigma_s=blank,
        gradient=np.zeros(gradients[:, 0].shape, np.float32),
        snr=np.sqrt(np.sum(np.where(seen, 1 / measured.own_variance, 0), axis=0)) / (2 * np.pi),
        flag=flags,
        path_s=phases.path_s,
        settled_by=np.full(flags.size, "", object),
        refutes_model=np.zeros(flags.size, bool),
        timing_sigma_s=blank,
    )
    if not is_good(flags).any():
        return unmeasured

    rungs = mean_rungs(phases, lines, gradients.mean(axis=0), calibration.measured)
    settlement = settle(rungs, model_sigma_s)
    scan_cycles = np.zeros(lines.used.size)
    scan_cycles[lines.used] = settlement.ladder.phase_cycles
    fit = _fit_rows(measured, lines, scan_cycles)

    flag(flags, calibration.broken(phases.time_s), Flag.CALIBRATION_BREAK)
    _flag_scan(flags, settlement, rungs.lines, calibration.measured)
    _flag_rows(flags, fit, lines)
    delays = unmeasured._replace(
        residual_s=path_s + scan_cycles @ fit.h + fit.change_s + blank,
        noise_sigma_s=fit.sigma_s + blank,
        gradient=np.einsum("lr,rle->re", fit.h, gradients).astype(np.float32),  # a day's would take 60 MB
        settled_by=np.where(is_good(flags), settlement.by, "").astype(object),
        timing_sigma_s=fit.timing_sigma_s,
    )
    return delays._replace(refutes_model=_refutes_model(delays, settlement, model_sigma_s))


def spanned_hz(phases: Phases) -> float:
    """By the lines that are seen and calibrated."""
    is_used = phases.usable & (phases.measured.snr.max(axis=1) > LINE_SNR)
    used_hz = np.median(phases.measured.frequency_hz[is_used], axis=1)
    return float(np.ptp(used_hz)) if used_hz.size else 0.0


def _choose_lines(phases: Phases, seen: Mask, path_s: Array) -> tuple[Weighted, Flags]:
    """Those that are seen, calibrated, and seen together with the anchor; and the rows that they give no slope in."""
    measured = phases.measured
    weight = np.where(seen & phases.usable[:, None], 1 / (measured.own_variance + 2 * measured.burst_variance), 0)
    flags = _missing(phases, seen, weight)
    weight[:, ~is_good(flags)] = 0
    anchor = int((weight.sum(axis=1) * np.count_nonzero(weight, axis=1)).argmax())
    used = (weight * (weight[anchor] > 0)).any(axis=1)
    weight[~used] = 0
    flag(flags, ~slope_weights(measured.frequency_hz, weight).any(axis=0), Flag.NO_SIGNAL)
    span_hz = measured.frequency_hz - measured.frequency_hz[anchor]
    return Weighted(weight, used, anchor, measured.phase_cycles - span_hz * path_s), flags


def _seen(phases: Phases) -> Mask:
    """Noise passes the threshold in a row now and then, but not in many, and not by much."""
    seen = phases.measured.snr > LINE_SNR
    rows = seen.sum(axis=1)
    return np.asarray(seen & ((rows * _RARE >= rows.max()) | (phases.measured.snr.max(axis=1) > _SURE_SNR))[:, None])


def _missing(phases: Phases, seen: Mask, weight: Array) -> Flags:
    """Why a row has no slope at all."""
    frequency_hz, flags = phases.measured.frequency_hz, no_flags(phases.time_s.size)
    no_slope = ~slope_weights(frequency_hz, seen * 1.0).any(axis=0)
    flag(flags, phases.untracked & no_slope, Flag.UNTRACKED)
    flag(flags, np.isinf(phases.measured.variance).all(axis=0), Flag.NO_DATA)
    flag(flags, no_slope, Flag.NO_SIGNAL)
    flag(flags, ~slope_weights(frequency_hz, weight).any(axis=0), Flag.UNCALIBRATED)
    return flags


class _RowFit(NamedTuple):
    h: Array  # [line, row]: the delay is the sum of `h x phase`
    change_s: Array  # from the scan's delay
    sigma_s: Array
    timing_sigma_s: Array
    chi2: Array


def _fit_rows(measured: Measured, lines: Weighted, scan_cycles: Array) -> _RowFit:
    """Eq. 1 as weighted least squares, on what each row's phases differ by from the scan's."""
    frequency_hz, weight = measured.frequency_hz, lines.weight
    departure = lines.steady_cycles - scan_cycles[:, None]
    of_best_line = np.take_along_axis(departure, weight.argmax(axis=0)[None], axis=0)
    departure = wrap(departure - of_best_line)
    h = slope_weights(frequency_hz, weight)
    change_s = (h * departure).sum(axis=0)
    misfit = departure - (frequency_hz - frequency_hz[0]) * change_s
    misfit -= ratio((weight * misfit).sum(axis=0), weight.sum(axis=0))
    chi2 = (ratio(weight, 1 + weight * LINE_RIPPLE_CYCLES**2) * misfit**2).sum(axis=0)
    sigma_s = np.sqrt(ratio(h**2, weight).sum(axis=0))
    return _RowFit(h, change_s, sigma_s, abs((h * measured.timing_cycles).sum(axis=0)), chi2)


def _flag_rows(flags: Flags, fit: _RowFit, lines: Weighted) -> None:
    freedom = np.count_nonzero(lines.weight, axis=0) - 2
    flag(flags, fit.chi2 > chi2_limit(freedom, _MISFIT_CHANCE), Flag.INCONSISTENT)
    allowed_s = _OUTLIER_SIGMAS * np.hypot(fit.sigma_s, fit.timing_sigma_s) + _WANDER_S
    flag(flags, np.abs(fit.change_s) > allowed_s, Flag.OUTLIER)
    flag_survivors(flags, Flag.INCONSISTENT, Flag.OUTLIER)


def _refutes_model(delays: GroupDelays, settlement: Settlement, model_sigma_s: float) -> Mask:
    is_far = abs(delays.residual_s) > _REFUTING_SIGMAS * np.hypot(model_sigma_s, delays.sigma_s)
    return np.asarray((is_good(delays.flag) & is_far & (settlement.by != "model")) | settlement.refutes_model)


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
