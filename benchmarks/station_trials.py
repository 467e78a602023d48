"""Passes by real stations, drawn at random, and how far their results are from what an ideal processor would give.

That is the geometry, and the troposphere that interpolation between the quasars cannot remove.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dorfringe.host._job import pass_schedule
from dorfringe.host._simulator import Scenario, Truth, schedule, write_correlation
from dorfringe.host._simulator.scenario import CARRIER_HZ, Jump, Scan, dor_bands
from dorfringe.host._store import open_store
from dorfringe.pipeline._common import is_good
from dorfringe.pipeline._solve import solve_pass

WIDE = Scenario(
    bands=dor_bands(2e6),
    processing={"spectral_points": 32, "quasar_integration_s": 1.0},
    budget={"dispersive_phase_deg": 0.0},
    drift_hz_per_s=0.5,
    clock_drift=1e-12,
    orbit_error_s=8e-9,
    orbit_error_rate=3e-13,
)


class Outcome(NamedTuple):
    """Errors are over their sigmas."""

    group: np.ndarray  # of each scan's mean
    delta_dor: np.ndarray
    bias: np.ndarray  # of each arc
    worst: float  # of any good row
    gaps: int
    joined: int
    wrong_joins: int
    rows: int
    good_rows: int


def random_pass(seed):
    random = np.random.default_rng([7, seed])
    scans = schedule(3, 40, 60, slew_s=int(random.integers(10, 200)))
    hours, reference = sum(scans[-1][1:]) / 3600, 10 ** random.uniform(-3.2, -2)
    reset = Jump(int(random.integers(3)), scans[random.integers(1, len(scans))].start_s - 1, resets_phases=True)
    return replace(
        WIDE,
        seed=seed,
        scans=scans,
        carrier_dbhz=random.uniform(38, 48),
        ripple_deg=random.uniform(0, 3),
        curve_deg=random.uniform(0, 20),
        channel_drift_cycles=random.uniform(0, 3) / 360 * hours,
        turbulence_s=random.uniform(5e-12, 50e-12),
        correlation={"CAL": reference * 10 ** random.uniform(0.3, 1), "REF": reference},
        jumps=(reset,) * (random.random() < 0.15),
    )


def papers_pass(seed, turbulence_s=30e-12):
    """Two hours in which the reference quasar and the spacecraft take turns, between long calibrators."""
    inner = [Scan("PROBE" if n % 2 else "REF", 1920 + 300 * n, 270) for n in range(25)]
    scans = (Scan("CAL", 0, 1800), *inner, Scan("CAL", 9510, 1800))
    correlation = {"CAL": 3e-3, "REF": 1e-3}
    return replace(WIDE, seed=seed, scans=scans, carrier_dbhz=35.0, correlation=correlation, turbulence_s=turbulence_s)


def solved(truth):
    with tempfile.TemporaryDirectory() as name, open_store(write_correlation(truth, Path(name))) as store:
        return solve_pass(pass_schedule(store.job), store)


def residual_s(truth, source, pair, time_s):
    return truth.residual_s(source, pair[1], time_s) - truth.residual_s(source, pair[0], time_s)


def _between(truth, scans, pair, time_s):
    """The troposphere, interpolated between its means in these quasar scans."""
    spans_s = [np.linspace(scan.start_s, scan.start_s + scan.duration_s, 200) for scan in scans]
    return np.interp(time_s, np.mean(spans_s, axis=1), [residual_s(truth, "REF", pair, own).mean() for own in spans_s])


def outcome(truth, solution):
    scans, group, delta, bias, rows = truth.scenario.scans, [], [], [], [0.0]
    probes, wrong_joins = solution.schedule.passes["PROBE"], 0
    for baseline, pair in enumerate(solution.schedule.baselines):

        def error_s(series, pair=pair):
            calibrators = [scans[index] for index in solution.schedule.calibrators]
            ideal_s = residual_s(truth, "PROBE", pair, series.time_s) - _between(
                truth, calibrators, pair, series.time_s
            )
            return series.residual_s - ideal_s

        for index in probes:
            if (own := solution.group_series([index], baseline)).time_s.size:
                weight = own.noise_sigma_s**-2
                sigma_s = np.hypot(weight.sum() ** -0.5, own.shared_sigma_s.mean())
                group.append(np.average(error_s(own), weights=weight) / sigma_s)
                rows += list(error_s(own) / own.sigma_s)
            if not (found := solution.delta_dor[index, baseline]).flag:
                middle_s = np.array([scans[index].start_s + scans[index].duration_s / 2])
                references = [scan for scan in scans if scan.source == "REF"]
                ideal_s = residual_s(truth, "PROBE", pair, middle_s) - _between(truth, references, pair, middle_s)
                delta.append((found.residual_s - ideal_s[0]) / found.sigma_s)
        if (phase := solution.phase_series(probes, baseline)).time_s.size:
            scaled = error_s(phase) / phase.sigma_s
            rows += list(scaled)
            bias += [scaled[phase.arc == arc].mean() for arc in np.unique(phase.arc)]
            wrong_joins += _slips(phase, error_s(phase))
    gaps = [gap.joined for connection in solution.connections.values() for gap in connection.gaps]
    good = np.concatenate([is_good(own.flag) for own in solution.group.values()])
    worst = float(np.abs(rows + delta).max())
    return Outcome(
        *map(np.array, (group, delta, bias)), worst, len(gaps), sum(gaps), wrong_joins, good.size, good.sum()
    )


def _slips(phase, error_s):
    """Steps of half a cycle within an arc, beyond the steady tilt that a floating count of cycles leaves."""
    same_arc, step_s = np.diff(phase.arc) == 0, np.diff(phase.time_s)
    within_scans = same_arc & (step_s < 2)
    tilt = np.diff(error_s)[within_scans].sum() / max(step_s[within_scans].sum(), 1)
    return int(np.sum(same_arc & (abs(np.diff(error_s) - tilt * step_s) > 0.5 / CARRIER_HZ)))


def trial(scenario):
    return outcome(truth := Truth(scenario), solved(truth))
