"""Short passes with signals as they really are, and how their tables compare with the truth."""

import shutil
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from compare_with_truth import errors, read_rows
from helpers import from_baseband

from dorfringe.host._simulator import Modulation, Recorder, Scenario
from dorfringe.host._simulator.scenario import CARRIER_HZ, Band, Change, Scan

LOW_HZ, HIGH_HZ = CARRIER_HZ / 2200, CARRIER_HZ / 440


def around(offsets_hz, width_hz=100e3, carrier_hz=CARRIER_HZ):
    return tuple(Band(round(carrier_hz + hz - 0.47 * width_hz, -3), width_hz) for hz in offsets_hz)


def scans(duration_s):
    return Scan("REF", 0, 1), Scan("PROBE", 2, duration_s), Scan("REF", duration_s + 3, 1)


PLAIN = Scenario(
    recorders=(Recorder(),) * 2,
    bands=around((-HIGH_HZ, 0, LOW_HZ, HIGH_HZ)),
    scans=scans(4),
    processing={"spectral_points": 64, "group_integration_s": 2},
    correlation={"REF": 0.6},
    subcarrier_offsets_hz=(),
)
NO_LINES = {"tone_offsets_hz": (), "bands": around([0])}


class Score(NamedTuple):
    worst_sigmas: float  # of any unflagged row
    good_share: float  # in the table with the least
    settled_by: set


def score(folder, out, source="PROBE"):
    """Phase delay is judged twice: each arc's level, and each row about that level."""
    truth = folder / ("truth.csv" if source == "PROBE" else "truth_rover.csv")
    scaled, shares = [0.0], []
    for table in ("group_delay", "delta_dor", "phase_delay"):
        path = out / f"{table}.csv"
        shares.append(np.mean([not row["flag"] for row in read_rows(path) if row["source"] == source]))
        for error_s, sigma_s, rows in errors(truth, path).values():
            own = np.array([row["source"] == source for row in rows], bool)
            if table != "phase_delay":
                scaled += list(error_s[own] / sigma_s[own])
                continue
            arcs, bias_sigma_s = (np.array([float(row[key]) for row in rows]) for key in ("arc", "bias_sigma_s"))
            for arc in (own & (arcs == label) for label in np.unique(arcs[own])):
                level_s = np.median(error_s[arc])
                # 0.3 ps is for the drift that the calibrators' noise leaves, which `bias_sigma_s` holds.
                scaled += [
                    level_s / bias_sigma_s[arc].max(),
                    *((error_s[arc] - level_s) / np.hypot(sigma_s[arc], 3e-13)),
                ]
    settled_by = {row["settled_by"] for row in read_rows(out / "group_delay.csv") if row["source"] == source}
    return Score(float(np.abs(scaled).max()), min(shares), settled_by - {""})


def random_scenario(seed):
    """Over modulation, Doppler, residual rate, interference and strength. The job's `model_sigma_s` is true."""
    random = np.random.default_rng([seed, 500])
    uniform, chance = random.uniform, lambda share: random.random() < share

    def spread(low, high):
        return float(np.exp(uniform(np.log(low), np.log(high))))

    on_subcarrier = Modulation(
        random.choice(["sine", "square"]), spread(100, 4e3), uniform(8e3, 17e3), uniform(0.6, 1.3)
    )
    signal = [
        {"subcarrier_offsets_hz": (-15e3, 15e3) * chance(0.5)},
        {"telemetry": (on_subcarrier,), "subcarrier_offsets_hz": (on_subcarrier.subcarrier_hz,) * chance(0.5)},
        {"telemetry": (Modulation("nrz", spread(2e3, 15e3), 0, uniform(0.6, 1.3)),)},
        {"chip_rate_hz": spread(1e3, 30e3)},
        {"telemetry": (Modulation(random.choice(["nrz", "qpsk", "gmsk"]), spread(6e3, 25e3)),), **NO_LINES},
    ][seed % 5]
    scenario = replace(PLAIN, **signal)
    scenario = replace(scenario, bands=around((0, LOW_HZ, HIGH_HZ) if scenario.tone_offsets_hz else [0], 50e3))
    spurs = [(band.low_hz + uniform(2e3, 48e3), uniform(30, 50)) for band in scenario.bands if chance(0.3)]
    first_hz, step_hz, level = uniform(0, 10e3), random.choice([10e3, 25e3]), uniform(25, 40)
    comb = [(band.low_hz + hz, level) for band in scenario.bands for hz in np.arange(first_hz, 50e3, step_hz)]
    comb *= chance(0.15)
    recorder = Recorder(threads=len(scenario.bands), interference=tuple(comb))
    model_sigma_s = 1e-6 if chance(0.3) else 20e-9
    rate = random.choice([-1, 1]) * spread(1e-11, 25e-9)
    changes = [Change(uniform(2, 5), uniform(-8e3, 8e3)), Change(uniform(2, 5), 0, uniform(-150, 150))]
    return replace(
        scenario,
        seed=seed,
        scans=scans(3),
        recorders=(replace(recorder, interference=(*comb, *spurs)), replace(recorder, gain_db=uniform(-8, 0))),
        processing=PLAIN.processing | {"model_sigma_s": model_sigma_s, "group_integration_s": 1},
        carrier_dbhz=uniform(30, 62),
        carrier_offset_hz=uniform(-10e3, 10e3),
        drift_hz_per_s=uniform(-150, 150) * (2 if chance(0.2) else 1),
        changes=tuple(change for change in changes if chance(0.15)),
        phase_noise_cycles=spread(0.01, 0.6),
        orbit_error_s=random.normal() * model_sigma_s - 3.5 * rate,  # so that it is the error at the scan's middle
        orbit_error_rate=rate,
        orbit_error_acceleration=uniform(-1e-10, 1e-10) * chance(0.3),
    )


def trial(seed, parent):
    folder = parent / str(seed)
    found = score(folder, from_baseband(random_scenario(seed), folder))
    shutil.rmtree(folder)
    return found
