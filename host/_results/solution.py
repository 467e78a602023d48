"""Feeds a correlation through the pipeline, scan by scan and baseline by baseline."""

import os
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import groupby
from typing import TypeVar

import numpy as np

from ...pipeline._calibration import Calibration, ModeCalibration
from ...pipeline._common import Line, Visibilities
from ...pipeline._model import ScanModel
from ...pipeline._navigation import DeltaDor, SkyOffset, delta_dor, sky_offset
from ...pipeline._quasar import Fringes, QuasarDelay, fit_fringes, raw_delay
from ...pipeline._spacecraft import Gap, GroupDelays, PhaseDelays, ScanPhases, integrations, phase_delays, steady
from .._schema import Job
from .._store import Store
from .baseline_scan import BaselineScan, calibrate_modes
from .schedule import calibrator_scans, middle_s, scans_of, start_s

T = TypeVar("T")
Key = tuple[int, int]  # scan and baseline, by their places in the job


@dataclass
class Solution:
    job: Job
    models: list[ScanModel]
    calibrations: dict[Key, Calibration] = field(default_factory=dict)  # that served each scan
    fringes: dict[Key, Fringes] = field(default_factory=dict)
    raw: dict[Key, QuasarDelay] = field(default_factory=dict)
    references: dict[Key, QuasarDelay] = field(default_factory=dict)
    group: dict[Key, GroupDelays] = field(default_factory=dict)
    phase: dict[Key, PhaseDelays] = field(default_factory=dict)
    lines: dict[Key, dict[Line, PhaseDelays]] = field(default_factory=dict)
    carrier_hz: dict[int, float] = field(default_factory=dict)  # each spacecraft scan's mean
    gaps: dict[tuple[str, int], list[Gap]] = field(default_factory=dict)  # by source and baseline
    delta_dor: dict[Key, DeltaDor] = field(default_factory=dict)
    sky_offsets: dict[int, SkyOffset] = field(default_factory=dict)  # by scan
    advice: list[str] = field(default_factory=list)

    def scans_of(self, *kinds: str) -> list[int]:
        return scans_of(self.job, *kinds)

    def baseline_name(self, baseline: int) -> str:
        return "-".join(self.job.stations[station].id for station in self.job.baselines[baseline])


def _each_baseline(job: Job, function: Callable[[int], T]) -> list[T]:
    """A few at a time: each holds a whole scan's arrays."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return list(pool.map(function, range(len(job.baselines))))


def solve_store(store: Store, job: Job) -> Solution:
    solution = Solution(job, [store.model(index) for index in range(len(job.scans))])
    modes = _each_baseline(job, lambda baseline: _solve_quasars(store, solution, baseline))
    solution.references = dict(sorted(solution.references.items()))
    passes: dict[str, dict[int, list[ScanPhases]]] = defaultdict(dict)  # by source and scan, for each baseline
    for index in solution.scans_of("spacecraft"):
        passes[job.source_of(job.scans[index]).name][index] = _solve_spacecraft_scan(store, solution, index, modes)
    for source, scans in passes.items():
        scans = _without_refuted_model(scans)
        for baseline in range(len(job.baselines)):
            _solve_pass(solution, source, baseline, {index: own[baseline] for index, own in scans.items()})
    offsets = {index: _sky_offset(solution, index) for index in solution.scans_of("spacecraft")}
    solution.sky_offsets = {index: offset for index, offset in offsets.items() if offset}
    return solution


def _without_refuted_model(scans: dict[int, list[ScanPhases]]) -> dict[int, list[ScanPhases]]:
    """Once the signal has shown a spacecraft's model to be poor, that model settles nothing in its pass."""
    if not any(own.group.refutes_model.any() for baselines in scans.values() for own in baselines):
        return scans
    return {index: [own._replace(group=own.group.without_model()) for own in each] for index, each in scans.items()}


def _solve_pass(solution: Solution, source: str, baseline: int, scans: dict[int, ScanPhases]) -> None:
    """Phase delay and Delta-DOR. Scans are joined and compared only where one calibration served them."""
    job, first_arc, solution.gaps[source, baseline] = solution.job, 0, []
    for _, run in groupby(scans, key=lambda index: id(solution.calibrations[index, baseline])):
        indices = list(run)
        calibration = solution.calibrations[indices[0], baseline]
        whole = phase_delays([scans[index] for index in indices], calibration, first_arc)
        solution.gaps[source, baseline] += whole.gaps
        first_arc = int(whole.carrier[-1].arc[-1]) + 1
        references = [
            quasar._replace(time_s=start_s(job, index) + quasar.time_s)
            for (index, own), quasar in solution.references.items()
            if own == baseline and solution.calibrations[index, own] is calibration
        ]
        for index, carrier, lines in zip(indices, whole.carrier, whole.lines):
            key, scan = (index, baseline), scans[index]
            solution.group[key], solution.phase[key], solution.lines[key] = scan.group, carrier, lines
            solution.delta_dor[key] = delta_dor(scan, middle_s(job, index), references)


def _sky_offset(solution: Solution, index: int) -> SkyOffset | None:
    """From Delta-DOR; or, in a job without reference quasars, from the calibrated group delay."""
    job, model, referenced = solution.job, solution.models[index], bool(solution.references)
    if model.partial_s is None or not calibrator_scans(job):
        return None
    deltas = [solution.delta_dor[index, baseline] for baseline in range(len(job.baselines))]
    residual_s, sigma_s = np.array([delta[:2] if referenced else delta.spacecraft for delta in deltas]).T
    good = np.flatnonzero(np.isfinite(residual_s))
    partial_s = model.partial_s[:, model.time_s.size // 2]
    return sky_offset([job.baselines[n] for n in good], residual_s[good], sigma_s[good], partial_s)


def _baseline_scan(store: Store, solution: Solution, index: int, baseline: int) -> BaselineScan:
    return BaselineScan(solution.job, index, baseline, solution.models[index], store.channels(index))


def _solve_quasars(store: Store, solution: Solution, baseline: int) -> list[ModeCalibration]:
    job, for_calibration = solution.job, {}
    calibrators = calibrator_scans(job)

    def fit_raw(index: int) -> Visibilities:
        visibilities = store.visibilities(index, baseline)
        solution.fringes[index, baseline] = fringes = fit_fringes(visibilities)
        solution.raw[index, baseline] = raw_delay(fringes)
        return visibilities

    for index in calibrators:
        visibilities, scan = fit_raw(index), _baseline_scan(store, solution, index, baseline)
        has_media = scan.model.tec_tecu is not None
        for_calibration[index] = scan.fringes(visibilities) if has_media else solution.fringes[index, baseline]
    modes = calibrate_modes(job, for_calibration, {index: store.channels(index) for index in calibrators})
    for index in solution.scans_of("reference"):
        visibilities = store.visibilities(index, baseline) if index in calibrators else fit_raw(index)
        quasar, calibration = _baseline_scan(store, solution, index, baseline).reference(visibilities, modes)
        if index in calibrators and not quasar.flag:
            # It is its own calibration: its noise is already in the gradient of what is compared with it.
            quasar = quasar._replace(sigma_s=0.0, gradient=quasar.gradient * 0)
        solution.references[index, baseline], solution.calibrations[index, baseline] = quasar, calibration
    return modes


def _solve_spacecraft_scan(
    store: Store, solution: Solution, index: int, modes: list[list[ModeCalibration]]
) -> list[ScanPhases]:
    """For each baseline."""
    job, tones = solution.job, store.tones(index)
    steadied = steady(tones)
    solution.carrier_hz[index] = float(tones.carrier_hz.mean())
    duration_s, processing = job.scans[index].duration_s, job.processing

    def solve(baseline: int) -> ScanPhases:
        scan = _baseline_scan(store, solution, index, baseline).for_tones(tones, modes[baseline])
        solution.calibrations[index, baseline] = scan.calibration
        group = scan.group(scan.phases(tones, steadied, integrations(duration_s, processing.group_integration_s)))
        phases = scan.phases(tones, steadied, integrations(duration_s, processing.phase_integration_s))
        return ScanPhases(scan.start_s, phases, group)

    return _each_baseline(job, solve)
