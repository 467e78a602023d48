"""Feeds a correlation through the pipeline, scan by scan and baseline by baseline."""

import os
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ...pipeline._calibration import Calibration, calibrate
from ...pipeline._data import Array, Line, ScanModel, Tones, Visibilities
from ...pipeline._delta_dor import DeltaDor, delta_dor
from ...pipeline._fringe import Fringes, fit_fringes
from ...pipeline._media import ionosphere_cycles
from ...pipeline._sky_offset import SkyOffset, sky_offset
from ...pipeline._spacecraft import (
    Gap,
    GroupDelays,
    Integrations,
    LinePhases,
    PhaseDelays,
    ScanPhases,
    Steadied,
    group_delays,
    integrations,
    line_phases,
    phase_delays,
    steady,
)
from ...pipeline._synthesis import QuasarDelay, calibrated_delay, raw_delay
from .._schema import Job
from .._store import Store
from .._time import NS

T = TypeVar("T")
Key = tuple[int, int]  # scan and baseline, by their places in the job


@dataclass
class Solution:
    job: Job
    models: list[ScanModel]
    calibrations: list[Calibration] = field(default_factory=list)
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


def scans_of(job: Job, *kinds: str) -> list[int]:
    """In order of time."""
    chosen = [index for index, scan in enumerate(job.scans) if job.source_of(scan).kind in kinds]
    return sorted(chosen, key=lambda index: job.scans[index].start_ns)


def calibrator_scans(job: Job) -> list[int]:
    """Without calibrators, the reference quasars serve."""
    return scans_of(job, "calibrator") or scans_of(job, "reference")


def start_s(job: Job, index: int) -> float:
    """From the job's epoch."""
    return (job.scans[index].start_ns - job.epoch_s * NS) / NS


def middle_s(job: Job, index: int) -> float:
    """From the scan's start, in whole microseconds."""
    return round(job.scans[index].duration_s * 5e5) / 1e6


@dataclass(frozen=True)
class BaselineScan:
    """What is known beforehand of one baseline's phase in one scan: the ionosphere, and the calibration."""

    job: Job
    index: int
    baseline: int
    model: ScanModel
    calibration: Calibration | None = None

    def known_cycles(self, channel: np.ndarray, frequency_hz: Array, time_s: Array) -> Array:
        tec_tecu = self.model.baseline_tec_tecu(*self.job.baselines[self.baseline], time_s)
        cycles = ionosphere_cycles(tec_tecu, frequency_hz)
        if self.calibration is None:
            return cycles
        return cycles + self.calibration.phase_at(channel, frequency_hz, start_s(self.job, self.index) + time_s)

    def fringes(self, visibilities: Visibilities) -> Fringes:
        channel = np.arange(len(visibilities.frequency_hz))[:, None]
        usable = self.calibration.usable if self.calibration else None
        return fit_fringes(visibilities, lambda f, t: self.known_cycles(channel, f, t), usable=usable)

    def phases(self, tones: Tones, steadied: Steadied, rows: Integrations, first_s: float = 0.0) -> LinePhases:
        """`tones` may begin `first_s` into the scan."""
        assert self.calibration is not None
        within = Integrations(rows.time_s - first_s, rows.edge_s - first_s)
        phases = line_phases(tones, steadied, *self.job.baselines[self.baseline], within)._replace(time_s=rows.time_s)
        channel = np.array([line.channel for line in tones.lines])
        known_cycles = self.known_cycles(channel[:, None], phases.frequency_hz, rows.time_s)
        usable = self.calibration.usable[channel]
        carrier = max(phases.carriers, key=lambda line: bool(usable[line]))
        # A carrier in an uncalibrated channel would still hold the clocks' drift.
        spare = np.isin(np.arange(channel.size), phases.carriers) & ~usable & usable[carrier]
        return phases._replace(weaker_snr=phases.weaker_snr * ~spare[:, None]).less(known_cycles, carrier)

    def group(self, phases: LinePhases) -> GroupDelays:
        assert self.calibration is not None
        return group_delays(phases, self.calibration, start_s(self.job, self.index), self.job.processing.model_sigma_s)


def calibration_from(job: Job, fringes: dict[int, Fringes], channels: int) -> Calibration:
    """From one baseline's fits of those calibrator scans that are in."""
    if not fringes:
        return Calibration.none(channels, usable=not calibrator_scans(job))
    return calibrate([(start_s(job, index), fit) for index, fit in fringes.items()], channels)


def _each_baseline(job: Job, function: Callable[[int], T]) -> list[T]:
    """A few at a time: each holds a whole scan's arrays."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return list(pool.map(function, range(len(job.baselines))))


def solve_store(store: Store, job: Job) -> Solution:
    solution = Solution(job, [store.model(index) for index in range(len(job.scans))])
    solution.calibrations = _each_baseline(job, lambda baseline: _solve_quasars(store, solution, baseline))
    solution.references = dict(sorted(solution.references.items()))
    passes: dict[tuple[str, int], dict[int, ScanPhases]] = defaultdict(dict)
    for index in solution.scans_of("spacecraft"):
        for baseline, phases in enumerate(_solve_spacecraft_scan(store, solution, index)):
            passes[job.source_of(job.scans[index]).name, baseline][index] = phases
    for (source, baseline), scans in passes.items():
        whole = phase_delays(list(scans.values()), solution.calibrations[baseline])
        solution.gaps[source, baseline] = whole.gaps
        references = [
            quasar._replace(time_s=start_s(job, index) + quasar.time_s)
            for (index, own), quasar in solution.references.items()
            if own == baseline
        ]
        for (index, scan), carrier, lines in zip(scans.items(), whole.carrier, whole.lines):
            solution.phase[index, baseline] = carrier
            solution.lines[index, baseline] = dict(zip(scan.phases.lines, lines))
            solution.delta_dor[index, baseline] = delta_dor(scan.group, scan.start_s, middle_s(job, index), references)
    offsets = {index: _sky_offset(solution, index) for index in solution.scans_of("spacecraft")}
    solution.sky_offsets = {index: offset for index, offset in offsets.items() if offset}
    return solution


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


def _solve_quasars(store: Store, solution: Solution, baseline: int) -> Calibration:
    job, for_calibration = solution.job, {}
    calibrators = calibrator_scans(job)

    def fit_raw(index: int) -> Visibilities:
        visibilities = store.visibilities(index, baseline)
        solution.fringes[index, baseline] = fringes = fit_fringes(visibilities)
        solution.raw[index, baseline] = raw_delay(fringes)
        return visibilities

    for index in calibrators:
        visibilities, model = fit_raw(index), solution.models[index]
        with_media = BaselineScan(job, index, baseline, model)
        for_calibration[index] = (
            solution.fringes[index, baseline] if model.tec_tecu is None else with_media.fringes(visibilities)
        )
    calibration = calibration_from(job, for_calibration, store.channel_low_hz.size)
    for index in solution.scans_of("reference"):
        visibilities = store.visibilities(index, baseline) if index in calibrators else fit_raw(index)
        fringes = BaselineScan(job, index, baseline, solution.models[index], calibration).fringes(visibilities)
        quasar = calibrated_delay(fringes, calibration, start_s(job, index), job.processing.model_sigma_s)
        if index in calibrators and not quasar.flag:
            # It is its own calibration: its noise is already in the gradient of what is compared with it.
            quasar = quasar._replace(sigma_s=0.0, gradient=quasar.gradient * 0)
        solution.references[index, baseline] = quasar
    return calibration


def _solve_spacecraft_scan(store: Store, solution: Solution, index: int) -> list[ScanPhases]:
    job, tones = solution.job, store.tones(index)
    steadied = steady(tones)
    solution.carrier_hz[index] = float(tones.carrier_hz.mean())
    duration_s, processing = job.scans[index].duration_s, job.processing

    def solve(baseline: int) -> ScanPhases:
        scan = BaselineScan(job, index, baseline, solution.models[index], solution.calibrations[baseline])
        group = scan.group(scan.phases(tones, steadied, integrations(duration_s, processing.group_integration_s)))
        phases = scan.phases(tones, steadied, integrations(duration_s, processing.phase_integration_s))
        return ScanPhases(start_s(job, index), phases, group)

    results = _each_baseline(job, solve)
    solution.group |= {(index, baseline): scan.group for baseline, scan in enumerate(results)}
    return results
