"""What navigators take from a pass: Delta-DOR with its error budget, ionosphere-free delays, rates and sky offsets."""

import math
from collections import defaultdict

import numpy as np

from .._calibration import Calibration
from .._common import Array
from .._navigation import (
    BandDelays,
    Budget,
    DeltaDor,
    Measurement,
    SkyOffset,
    delta_dor,
    error_budget,
    residual_rate,
    sky_of,
    sky_offset,
    without_ionosphere,
)
from .._quasar import QuasarDelay
from .._spacecraft import ScanPhases
from .solution import Key, Solution

_LEAST_BAND_RATIO = 1.2  # closer frequencies cannot tell the ionosphere from the rest


def find_delta_dors(solution: Solution, scans: dict[Key, ScanPhases]) -> None:
    references: dict[Calibration, dict[int, QuasarDelay]] = defaultdict(dict)  # with times from the job's epoch
    for (index, _), bands in solution.references.items():
        for calibration, found in bands:
            quasar = found.quasar._replace(time_s=solution.schedule.scans[index].start_s + found.quasar.time_s)
            if not quasar.flag:
                references[calibration][index] = quasar
    for key, scan in scans.items():
        middle_s = solution.schedule.scans[key[0]].middle_s
        solution.delta_dor[key] = delta = delta_dor(scan, middle_s, references[solution.calibrations[key]])
        if not delta.flag:
            solution.budgets[key] = _budget(solution, key, delta)


def _budget(solution: Solution, key: Key, delta: DeltaDor) -> Budget:
    (index, baseline), schedule = key, solution.schedule
    quasars, shares = zip(*delta.shares)
    middles_s = [schedule.scans[own].start_s + schedule.scans[own].middle_s for own in (index, *quasars)]
    measured = Measurement(
        sky_hz=solution.carrier_hz[index],
        spanned_hz=solution.spanned_hz[key],
        between_scans_s=float(np.ptp(middles_s)),
        spacecraft_noise_s=delta.spacecraft_noise_s,
        quasar_noise_s=max(delta.sigma_s**2 - delta.spacecraft_noise_s**2, 0) ** 0.5,
    )
    models = [solution.models[own] for own in quasars]
    return error_budget(
        schedule.budget,
        measured,
        sky_of(schedule.baselines[baseline], solution.models[index], models, np.array(shares)),
    )


def remove_ionosphere(solution: Solution) -> None:
    """For each scan that has one of the same spacecraft in another band, with the same start and length."""
    scans = solution.schedule.scans
    by_time = {(scan.source, scan.start_s, scan.duration_s): index for index, scan in enumerate(scans)}
    for index, baseline in solution.delta_dor:
        scan = scans[index]
        other = by_time.get((solution.schedule.other_bands.get(scan.source, ""), scan.start_s, scan.duration_s))
        if other is None or (other, baseline) not in solution.delta_dor:
            continue
        low_hz, high_hz = sorted(solution.carrier_hz[own] for own in (index, other))
        if high_hz > _LEAST_BAND_RATIO * low_hz:
            times_s = {"group": solution.group[index, baseline].time_s, "delta_dor": np.array([scan.middle_s])}
            solution.ionosphere_free[index, baseline] = {
                kind: without_ionosphere(
                    time_s, *(_band_delays(solution, kind, own, index, baseline, time_s) for own in (index, other))
                )
                for kind, time_s in times_s.items()
            }


def _band_delays(solution: Solution, kind: str, index: int, model_of: int, baseline: int, time_s: Array) -> BandDelays:
    """With residuals from the model of the scan `model_of`, in case the two sources have different ones."""
    rows = solution.group[index, baseline] if kind == "group" else solution.delta_dor[index, baseline]
    own_s, wanted_s = (
        solution.models[own].baseline_delay_s(*solution.schedule.baselines[baseline], time_s)
        for own in (index, model_of)
    )
    sigma_s, snr, flags = np.atleast_1d(rows.sigma_s), np.atleast_1d(rows.snr), np.array(rows.flag, object, ndmin=1)
    return BandDelays(solution.carrier_hz[index], rows.residual_s + (own_s - wanted_s), sigma_s, snr, flags)


def find_rates(solution: Solution) -> None:
    """Of the phase delays. The error of the clocks' rate is in their sigmas."""
    for key, phase in solution.phase.items():
        scan = solution.schedule.scans[key[0]]
        if rate := residual_rate(phase, scan.middle_s):
            drift_s = solution.final[key].drift_s(scan.start_s + scan.middle_s + np.array([-0.5, 0.5]))
            solution.residual_rates[key] = rate._replace(sigma=math.hypot(rate.sigma, *np.diff(drift_s, axis=0)[0]))


def find_sky_offsets(solution: Solution) -> None:
    for index in solution.schedule.scans_of("spacecraft"):
        if (index, 0) in solution.delta_dor and (offset := _sky_offset(solution, index)):
            solution.sky_offsets[index] = offset


def _sky_offset(solution: Solution, index: int) -> SkyOffset | None:
    """From Delta-DOR; or, in a job without reference quasars, from the calibrated group delay."""
    schedule, model = solution.schedule, solution.models[index]
    if model.partial_s is None or not schedule.calibrators:
        return None
    deltas = [solution.delta_dor[index, baseline] for baseline in range(len(schedule.baselines))]
    if solution.references:
        residual_s, sigma_s = np.array([(delta.residual_s, delta.sigma_s) for delta in deltas]).T
    else:
        residual_s, sigma_s = np.array([(delta.spacecraft_s, delta.spacecraft_sigma_s) for delta in deltas]).T
    good = np.flatnonzero(np.isfinite(residual_s))
    partial_s = model.partial_s[:, model.time_s.size // 2]
    return sky_offset([schedule.baselines[n] for n in good], residual_s[good], sigma_s[good], partial_s)
