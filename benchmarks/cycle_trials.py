"""Passes drawn at random, and what becomes of their whole cycles and their offsets on the sky."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from station_trials import WIDE, solved

from dorfringe.host._simulator import Recorder, Truth
from dorfringe.host._simulator.scenario import CARRIER_HZ, Scan, Sky
from dorfringe.pipeline._common import is_good

DRIFT_NRAD_PER_H, ZENITH_M = 0.1, 0.005
STATED = {"orbit_drift_nrad_per_h": DRIFT_NRAD_PER_H, "zenith_sigma_m": ZENITH_M}


class Outcome(NamedTuple):
    hours: float
    stations: int
    fixed_share: float  # of the good rows
    is_wrong: bool  # any fixed row is half a cycle out
    fixed_rms_s: float  # from the geometry
    worst: float  # of any good row's error over its sigmas
    fits: bool
    miss_nrad: dict[str, float]  # by the kind of offset
    miss_sigmas: dict[str, float]  # in units of its ellipse


def alternating(hours, scan_s=270, cycle_s=600):
    """The reference quasar and the spacecraft in turn, between calibrators."""
    count = 2 * max(round(hours * 3600 / cycle_s), 1) + 1
    inner = [Scan("PROBE" if n % 2 else "REF", 420 + cycle_s // 2 * n, scan_s) for n in range(count)]
    return Scan("CAL", 0, 300), *inner, Scan("CAL", inner[-1].start_s + scan_s + 120, 300)


def steady_pass(hours, seed=1, stations=3, **sky):
    """Centred on the spacecraft's transit of the array."""
    scans = alternating(hours)
    return replace(
        WIDE,
        seed=seed,
        scans=scans,
        recorders=(Recorder(),) * stations,
        processing={"spectral_points": 32, "quasar_integration_s": 2.0} | STATED,
        budget={},
        tone_dump_s=0.05,
        subcarrier_offsets_hz=(),
        carrier_dbhz=42.0,
        correlation={"CAL": 5e-3, "REF": 2e-3},
        turbulence_s=20e-12,
        drift_hz_per_s=0.1,
        sky=Sky(**{"offset_nrad": (60, -35), "east_deg": 105 + 15 * scans[-1].start_s / 7200} | sky),
    )


def random_pass(seed):
    random = np.random.default_rng([17, seed])
    hours, stations = random.uniform(0.5, 6), int(random.integers(3, 5))
    scenario = steady_pass(
        hours,
        seed,
        stations,
        offset_nrad=random.normal(0, 50, 2),
        drift_nrad_per_h=random.normal(0, DRIFT_NRAD_PER_H, 2),
        zenith_m=ZENITH_M,
        zenith_tecu=random.uniform(0, 15),
        apart_s=random.uniform(1e-12, 5e-12),
        position_m=0.02,
        dispersive_deg=0.2,
    )
    return replace(
        scenario,
        sky=scenario.sky._replace(east_deg=scenario.sky.east_deg + random.uniform(-15, 15)),
        carrier_dbhz=random.uniform(38, 46),
        turbulence_s=random.uniform(5e-12, 30e-12),
        ripple_deg=random.uniform(0, 2),
        channel_drift_cycles=random.uniform(0, 1) / 360 * hours,
    )


def outcome(truth, solution):
    scenario, errors_s, sigmas_s, fixed = truth.scenario, [], [], []
    for (index, baseline), (_, _, rows) in solution.referenced.items():
        good, (a, b) = is_good(rows.flag), solution.schedule.baselines[baseline]
        time_s = scenario.scans[index].start_s + rows.time_s[good]
        true_s = truth.orbit_error_s("PROBE", b, time_s) - truth.orbit_error_s("PROBE", a, time_s)
        errors_s.append(rows.residual_s[good] - true_s)
        sigmas_s.append(np.hypot(rows.sigma_s, rows.bias_sigma_s)[good])
        fixed.append(rows.is_fixed[good])
    error_s, sigma_s, is_fixed = map(np.concatenate, (errors_s, sigmas_s, fixed))
    found, miss_nrad, miss_sigmas = solution.cycle_passes[0], {}, {}
    hours = (found.middle_s - scenario.duration_s / 2) / 3600
    true_rad = (np.array(scenario.sky.offset_nrad) + np.array(scenario.sky.drift_nrad_per_h) * hours) * 1e-9
    for kind, offset in found.offsets._asdict().items():
        if offset:
            miss_rad = offset.offset_rad - true_rad
            miss_nrad[kind] = np.linalg.norm(miss_rad) * 1e9
            miss_sigmas[kind] = (miss_rad @ np.linalg.solve(offset.covariance_rad2, miss_rad)) ** 0.5
    spacecraft = [scan for scan in scenario.scans if scan.source == "PROBE"]
    return Outcome(
        hours=(spacecraft[-1].start_s - spacecraft[0].start_s + 600) / 3600,
        stations=len(scenario.recorders),
        fixed_share=is_fixed.mean(),
        is_wrong=bool((abs(error_s[is_fixed]) > 0.5 / CARRIER_HZ).any()),
        fixed_rms_s=np.sqrt(np.mean(error_s[is_fixed] ** 2)) if is_fixed.any() else np.nan,
        worst=np.max(abs(error_s) / sigma_s),
        fits=found.fits,
        miss_nrad=miss_nrad,
        miss_sigmas=miss_sigmas,
    )


def trial(scenario):
    return outcome(truth := Truth(scenario), solved(truth))
