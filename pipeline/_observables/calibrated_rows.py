"""The rows that one normal point serves, on one baseline, with the calibration subtracted."""

from typing import NamedTuple

import numpy as np

from .._common import Array, Flag, Flags, Mask, flag, is_good, no_flags
from .._estimation import Coordinates, Event
from .._measurement import Phases, Piece, Unwrapped, between
from .calibration import NUDGE_HZ, BaselineCalibration
from .group_delay import GroupDelays, Resolved, group_delays

_UNWRAPPING_CYCLES = 0.1  # one sigma of a predicted phase, so that a wrong integer is five sigma away


class CalibratedRows(NamedTuple):
    """Times are from the scan's start. The path is on the level of the estimate, so that it runs on across a step."""

    number: int  # of the point, in its part
    scan: int
    group: GroupDelays
    phases: Phases  # at the phase integration
    carrier: Unwrapped
    correction_cycles: float  # subtracted from the carrier, as a mean
    ambiguity_cycles: float  # the carrier's phase minus its estimate; not a number without a good row
    level_s: float  # of the path
    rate_sigma: float  # of the carrier's correction
    sky_cycles: Array  # [row]: the carrier with only the instruments subtracted, about its mean
    arc: int = -1  # once it has been joined to others, and if it has a phase


def calibrated_rows(baseline: BaselineCalibration, pieces: dict[int, Piece]) -> list[CalibratedRows]:
    """`pieces` holds, for some spacecraft points, this baseline's piece of the scan."""
    numbers = list(pieces)
    errors = zip(baseline.group_errors(numbers), baseline.undetected_s(numbers), baseline.rate_sigmas(numbers))
    return [
        _calibrated(baseline, number, pieces[number].between(*baseline.points[number].rows_s), *of_point)
        for number, of_point in zip(numbers, errors)
    ]


def _calibrated(
    baseline: BaselineCalibration, number: int, piece: Piece, error_s: Array, undetected_s: float, rate_sigma: float
) -> CalibratedRows:
    """Subtract the instruments and the calibrators' line from a point's rows, and form its group delays.

    The rows' path is known only but for a constant. It is shifted so that its mean is `level_s`: the estimate of the
    carrier's phase delay at this point, minus the calibrators' line.
    """
    point = baseline.points[number]
    calibration = baseline.calibration
    start_s = calibration.geometry.scans[number].start_s
    carrier_hz = float(point.carrier.frequency_hz.mean())
    group = piece.group
    phases = piece.phases

    def of_carrier(rows: Phases) -> Array:
        frequency_hz = (
            np.interp(rows.time_s, phases.time_s, piece.carrier.frequency_hz) if phases.time_s.size else carrier_hz
        )
        frequency_hz = np.broadcast_to(frequency_hz, (1, rows.time_s.size))
        return _corrections(baseline, number, piece.carrier_line, frequency_hz, rows.time_s, for_phase=True)[:, 0]

    def of_lines(rows: Phases, *, for_phase: bool) -> Array:
        return np.asarray(
            _corrections(baseline, number, rows, rows.measured.frequency_hz, rows.time_s, for_phase=for_phase).sum(
                axis=0
            )
        )

    instrument_cycles, common_cycles = of_carrier(phases)
    correction_cycles = instrument_cycles + common_cycles
    estimate_cycles = baseline.value(calibration.sky_phase(number), for_phase=True)
    level_cycles = estimate_cycles - baseline.value(
        baseline.common_phase(number, point.middle_s, carrier_hz), for_phase=True
    )
    level_s = level_cycles / carrier_hz
    inside = between(start_s + phases.time_s, point.begin_s, point.end_s)
    group = group.minus(of_lines(group, for_phase=False), of_carrier(group).sum(axis=0) / carrier_hz)
    phases = phases.minus(of_lines(phases, for_phase=True), correction_cycles / carrier_hz)
    # The estimate is of the mean over the point's epochs, which need not hold equally many rows.
    epochs = np.array_split(phases.path_s[inside], point.time_s.size) if inside.any() else [group.path_s, phases.path_s]
    shift_s = np.mean([path_s.mean() for path_s in epochs if path_s.size]) - level_s
    group = group.minus(np.zeros(()), shift_s)
    phases = phases.minus(np.zeros(()), shift_s)

    resolved = _resolved(baseline, number, group)
    delay_s = baseline.value(calibration.sky_delay(number)) - baseline.value(
        baseline.common_delay(number, point.middle_s)
    )
    delays = group_delays(
        group, resolved, delay_s + group.path_s - level_s, error_s, undetected_s, baseline.clock_s(number)
    )

    carrier = piece.carrier._replace(
        phase_cycles=piece.carrier.phase_cycles - correction_cycles, flag=piece.carrier.flag.copy()
    )
    used = inside & is_good(carrier.flag)
    flag(carrier.flag, ~np.isin(carrier.segment, carrier.segment[used][:1]), Flag.PHASE_JUMP)
    flag(carrier.flag, _in_a_step(baseline, number, phases, of_phase=True), Flag.CALIBRATION_BREAK)
    is_lost = piece.carrier_line.calibrated_by[0] in _uncalibrated(baseline, number)
    flag(
        carrier.flag,
        is_lost or calibration.observations.spans_break[list(baseline.pair), number].any(),
        Flag.UNCALIBRATED,
    )
    carrier.phase_cycles[np.isin(carrier.flag, [Flag.PHASE_JUMP, Flag.CALIBRATION_BREAK])] = np.nan
    ambiguity_cycles = np.nan
    if (used := used & np.isfinite(carrier.phase_cycles)).any():
        rest_cycles = (carrier.phase_cycles - carrier.frequency_hz * phases.path_s)[used]
        ambiguity_cycles = float(np.average(rest_cycles, weights=carrier.sigma_cycles[used] ** -2))
    return CalibratedRows(
        number=number,
        scan=point.scan,
        group=delays,
        phases=phases,
        carrier=carrier,
        correction_cycles=float(correction_cycles[inside].mean()) if inside.any() else 0.0,
        ambiguity_cycles=ambiguity_cycles,
        level_s=level_s,
        rate_sigma=rate_sigma,
        sky_cycles=carrier.phase_cycles - ambiguity_cycles + common_cycles - estimate_cycles,
    )


def _corrections(
    baseline: BaselineCalibration, number: int, lines: Phases, frequency_hz: Array, time_s: Array, *, for_phase: bool
) -> Array:
    """Return the instruments' phase and the calibrators', as [2, line, row].

    Each runs straight through the point's first and last epochs, and follows the Doppler shift along its group delay.
    """
    if not time_s.size:
        return np.zeros((2, *frequency_hz.shape))
    calibration = baseline.calibration
    point = baseline.points[number]
    middle_hz = np.median(frequency_hz, axis=1)
    shapes = [
        calibration.geometry.receivers.shapes(channel, sky_hz, footprint)
        for channel, sky_hz, footprint in zip(lines.calibrated_by.tolist(), middle_hz, lines.footprints)
    ]
    mean_epoch = calibration.observations.mean_epoch[number]
    at = Coordinates(
        epoch=np.repeat([mean_epoch - point.time_s.size, mean_epoch - 1, mean_epoch, mean_epoch], middle_hz.size),
        frequency_hz=np.add.outer([0, 0, 0, NUDGE_HZ], middle_hz).ravel(),
        channel=np.tile(lines.calibrated_by, 4),
        shapes=np.tile(shapes, (4, 1)),
    )
    first, last, mean, nudged = calibration.instrument_cycles(baseline.pair, at, for_phase=for_phase).reshape(4, -1, 1)
    since_s = calibration.geometry.scans[number].start_s + time_s - point.middle_s
    share = since_s / max(np.ptp(point.time_s), 1e-3)
    instrument = mean + (last - first) * share + (nudged - mean) / NUDGE_HZ * (frequency_hz - middle_hz[:, None])

    phase, delay_s = (mean + rate * since_s for mean, rate in baseline.common_lines(number, for_phase=for_phase))
    return np.array([instrument, phase + (frequency_hz - point.carrier.frequency_hz.mean()) * delay_s])


def _uncalibrated(baseline: BaselineCalibration, number: int) -> set[int]:
    resolutions = baseline.calibration.estimated.resolutions
    return {channel for station in baseline.pair for channel in resolutions[station, number].uncalibrated}


def _resolved(baseline: BaselineCalibration, number: int, group: Phases) -> Resolved:
    """Return which tones of a point are calibrated, how their ambiguity was resolved, and the rows' flags."""
    estimated = baseline.calibration.estimated
    stations = [estimated.resolutions[station, number] for station in baseline.pair]
    flags: Flags = no_flags(group.time_s.size)
    flag(flags, _in_a_step(baseline, number, group, of_phase=False), Flag.CALIBRATION_BREAK)
    for resolution in stations:
        flag(flags, bool(resolution.flag), resolution.flag)
    flag(flags, estimated.outliers[list(baseline.pair), number].any(), Flag.OUTLIER)
    # Outliers are outliers only while they are few. Otherwise the integers between the quasars' channels are in doubt.
    pair = list(baseline.pair)
    is_quasar = baseline.calibration.observations.is_quasar & estimated.has_tones[pair].all(axis=0)
    outliers = np.sum(estimated.outliers[pair].any(axis=0) & is_quasar)
    flag(flags, bool(outliers >= max(2, is_quasar.sum() / 2)), Flag.UNRELIABLE)
    is_calibrated = group.usable & ~np.isin(group.calibrated_by, list(_uncalibrated(baseline, number)))
    return Resolved(
        usable=is_calibrated & _within_reach(baseline, number, group),
        flag=flags,
        by=max((resolution.by for resolution in stations), key=lambda by: (by == "model", by)),
        modulus_s=min((resolution.modulus_s for resolution in stations if resolution.modulus_s), default=0.0),
    )


def _within_reach(baseline: BaselineCalibration, number: int, group: Phases) -> Mask:
    """Return the tones whose integer ambiguity follows from the point's delay. A weak one may show in one row alone."""
    scan = baseline.points[number].scan
    known = [n for n, point in enumerate(baseline.points) if point.scan == scan and baseline.has_delay[n]]
    if not known or not group.time_s.size:
        return np.ones(len(group.lines), bool)
    nearest = min(known, key=lambda other: abs(other - number))
    resolved_hz = baseline.calibration.observations.coordinates.frequency_hz[list(baseline.synthesis[nearest])]
    sky_hz = np.median(group.measured.frequency_hz, axis=1)
    beyond_hz = abs(sky_hz - sky_hz.clip(resolved_hz.min(), resolved_hz.max()))
    return np.asarray(beyond_hz * baseline.noise_s2[nearest] ** 0.5 < _UNWRAPPING_CYCLES)


def steps_on(baseline: BaselineCalibration) -> list[Event]:
    events = baseline.calibration.estimated.events
    return [event for event in events if event.is_step and {*event.stations} & {*baseline.pair}]


def _in_a_step(baseline: BaselineCalibration, number: int, rows: Phases, *, of_phase: bool) -> Mask:
    """Return the rows that the data cannot place on one side of a step."""
    time_s = baseline.calibration.geometry.scans[number].start_s + rows.time_s
    inside = np.zeros(time_s.size, bool)
    for event in steps_on(baseline):
        if of_phase or event.kind != "phase" or event.rivals:
            inside |= (time_s + rows.span_s / 2 > event.after_s + 1e-6) & (
                time_s - rows.span_s / 2 < event.before_s - 1e-6
            )
    return inside
