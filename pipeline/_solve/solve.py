"""The order of the science. Section numbers are those of Chen et al. 2012."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby
from typing import TypeVar

import numpy as np

from .._calibration import Calibration, ModeCalibration
from .._common import Visibilities
from .._navigation import SkyOffset, delta_dor, sky_offset
from .._quasar import Fringes, QuasarDelay, fit_fringes, raw_delay
from .._spacecraft import Phases, ScanPhases, integrations, phase_delays, steady
from .baseline_scan import BaselineScan
from .schedule import Correlation, PassSchedule
from .solution import CalibratorFit, Key, Learnt, Solution

T = TypeVar("T")
_MOST_THREADS = 4  # each holds a whole scan's arrays


def solve_pass(schedule: PassSchedule, correlation: Correlation, learnt: Learnt | None = None) -> Solution:
    """Solve the scans that `correlation` holds.

    A batch run calls this once. A live run calls it on each new stretch of data, with one `learnt` for all calls,
    which is brought up to date.
    """
    models = {index: correlation.model(index) for index in range(len(schedule.scans)) if correlation.holds(index)}
    solution = Solution(schedule, models, learnt or Learnt())

    # Quasars: what the clocks and the instruments add to each channel's phase.
    _each_baseline(schedule, partial(_calibrate, solution, correlation))
    _each_baseline(schedule, partial(_measure_references, solution, correlation))

    # Section 2.1: each scan's group delays, by bandwidth synthesis. The carrier is unwrapped with them.
    whole_scans: dict[Key, Phases] = {}
    for index in _held(solution, schedule.scans_of("spacecraft")):
        whole_scans |= _measure_spacecraft(solution, correlation, index)
    _distrust_refuted_models(solution)

    # Sections 2.2 and 3: the carrier's phase is joined across gaps, and moved onto the group delays.
    for source, scans in schedule.passes.items():
        for baseline in range(len(schedule.baselines)):
            if whole := {index: whole_scans[index, baseline] for index in scans if (index, baseline) in whole_scans}:
                _join_and_compare(solution, source, baseline, whole)

    for index in schedule.scans_of("spacecraft"):
        if (index, 0) in whole_scans and (offset := _sky_offset(solution, index)):
            solution.sky_offsets[index] = offset
    return solution


def _each_baseline(schedule: PassSchedule, function: Callable[[int], T]) -> list[T]:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return list(pool.map(function, range(len(schedule.baselines))))


def _held(solution: Solution, scans: Sequence[int]) -> list[int]:
    return [index for index in scans if index in solution.models]


def _baseline_scan(solution: Solution, correlation: Correlation, index: int, baseline: int) -> BaselineScan:
    return BaselineScan(solution.schedule, index, baseline, solution.models[index], correlation.channels(index))


def _fit_raw(solution: Solution, key: Key, visibilities: Visibilities) -> Fringes:
    solution.fringes[key] = fringes = fit_fringes(visibilities)
    solution.raw[key] = raw_delay(fringes)
    return fringes


def _calibrate(solution: Solution, correlation: Correlation, baseline: int) -> None:
    """Fit the new calibrator scans, and make a calibration for each set of channels from all that are in."""
    schedule, fits = solution.schedule, solution.learnt.calibrators
    if not (new := _held(solution, schedule.calibrators)):
        return
    for index in new:
        scan = _baseline_scan(solution, correlation, index, baseline)
        visibilities = correlation.visibilities(index, baseline)
        raw = _fit_raw(solution, (index, baseline), visibilities)
        fringes = raw if scan.model.tec_tecu is None else scan.fringes(visibilities)
        fits[index, baseline] = CalibratorFit(scan.channels, fringes)
    by_mode = defaultdict(list)
    for index in schedule.calibrators:
        if fit := fits.get((index, baseline)):
            by_mode[fit.channels].append((schedule.scans[index].start_s, fit.fringes))
    solution.learnt.modes[baseline] = [ModeCalibration.of(channels, scans) for channels, scans in by_mode.items()]


def _measure_references(solution: Solution, correlation: Correlation, baseline: int) -> None:
    modes = solution.learnt.modes.get(baseline, [])
    for index in _held(solution, solution.schedule.scans_of("reference")):
        key, visibilities = (index, baseline), correlation.visibilities(index, baseline)
        is_calibrator = key in solution.learnt.calibrators
        if not is_calibrator:
            _fit_raw(solution, key, visibilities)
        quasar, calibration = _baseline_scan(solution, correlation, *key).reference(visibilities, modes)
        if is_calibrator and not quasar.flag:
            # It is its own calibration: its noise is already in the gradient of what is compared with it.
            quasar = quasar._replace(sigma_s=0.0, gradient=quasar.gradient * 0)
        solution.references[key], solution.calibrations[key] = quasar, calibration


def _measure_spacecraft(solution: Solution, correlation: Correlation, index: int) -> dict[Key, Phases]:
    """Returns each baseline's phases, if the scan is there whole. A stretch of one may hold no integration yet."""
    schedule, tones = solution.schedule, correlation.tones(index)
    duration_s = schedule.scans[index].duration_s
    group_rows = integrations(tones, duration_s, schedule.group_integration_s)
    phase_rows = integrations(tones, duration_s, schedule.phase_integration_s)
    is_whole = tones.first_s == 0 and tones.reaches(duration_s)
    steadied, whole = steady(tones), {}
    solution.carrier_hz[index] = float(tones.carrier_hz.mean())

    def measure(baseline: int) -> None:
        key, modes = (index, baseline), solution.learnt.modes.get(baseline, [])
        scan = _baseline_scan(solution, correlation, *key).for_tones(tones, modes)
        solution.calibrations[key] = scan.calibration
        if group_rows.time_s.size:
            solution.group[key] = scan.group(scan.phases(tones, steadied, group_rows))
        if phase_rows.time_s.size:
            phases = scan.phases(tones, steadied, phase_rows)
            solution.carrier[key] = scan.carrier(phases)
            if is_whole:
                whole[key] = phases

    _each_baseline(schedule, measure)
    return whole


def _distrust_refuted_models(solution: Solution) -> None:
    """Once the signal has shown a spacecraft's model to be poor, that model settles nothing in its pass."""
    scans, poor_models = solution.schedule.scans, solution.learnt.poor_models
    poor_models.update(scans[index].source for (index, _), group in solution.group.items() if group.refutes_model.any())
    for (index, baseline), group in solution.group.items():
        if scans[index].source in poor_models:
            solution.group[index, baseline] = group.without_model()


def _join_and_compare(solution: Solution, source: str, baseline: int, phases: dict[int, Phases]) -> None:
    """Phase delay and Delta-DOR. Scans are joined and compared only where one calibration served them."""
    scans, first_arc = solution.schedule.scans, 0
    gaps = solution.gaps[source, baseline] = []
    for _, run in groupby(phases, key=lambda index: id(solution.calibrations[index, baseline])):
        measured = {
            index: ScanPhases(
                scans[index].start_s, phases[index], solution.carrier[index, baseline], solution.group[index, baseline]
            )
            for index in run
        }
        calibration = solution.calibrations[next(iter(measured)), baseline]
        joined = phase_delays(list(measured.values()), calibration, first_arc)
        gaps += joined.gaps
        first_arc = int(joined.carrier[-1].arc[-1]) + 1
        references = _references(solution, baseline, calibration)
        for (index, scan), carrier, lines in zip(measured.items(), joined.carrier, joined.lines):
            solution.phase[index, baseline], solution.lines[index, baseline] = carrier, lines
            solution.delta_dor[index, baseline] = delta_dor(scan, scans[index].middle_s, references)


def _references(solution: Solution, baseline: int, calibration: Calibration) -> list[QuasarDelay]:
    """Those that this calibration served, with times from the job's epoch."""
    found = []
    for index in _held(solution, solution.schedule.scans_of("reference")):
        if solution.calibrations[index, baseline] is calibration:
            quasar = solution.references[index, baseline]
            found.append(quasar._replace(time_s=solution.schedule.scans[index].start_s + quasar.time_s))
    return found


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
