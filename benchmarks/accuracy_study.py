"""The seeded accuracy study: prints the table in docs/accuracy.md, and fails if a figure is out of bounds.

Usage: python accuracy_study.py [PART...]
"""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import cycle_trials
import event_trials
import numpy as np
from compare_with_truth import errors, read_rows
from station_trials import papers_pass, random_pass, trial

from dorfringe.host import correlate
from dorfringe.host._job import pass_schedule
from dorfringe.host._products.tables import write_tables
from dorfringe.host._simulator import (
    EFFICIENCY,
    Dropout,
    Recorder,
    Scenario,
    Truth,
    schedule,
    write_correlation,
    write_observation,
    write_truth,
)
from dorfringe.host._simulator.scenario import CARRIER_HZ, dor_bands
from dorfringe.host._simulator.truth import turbulence_s
from dorfringe.host._store import open_store
from dorfringe.pipeline import connect_scans
from dorfringe.pipeline._solve import solve_pass

IDEAL = {"dispersive_phase_deg": 0.0}  # these stations see tones and quasars alike, and the job says so
PAIR = Scenario(recorders=(Recorder(),) * 2, processing={"spectral_points": 16}, budget=IDEAL)
misses = []


def report(name, value, low=-np.inf, high=np.inf):
    holds = low <= value <= high
    bounds = f"{low:g} to {high:g}" if np.isfinite(low + high) else f"at most {high:g}" if high < np.inf else ""
    print(f"{name:<76}{float(f'{value:.3g}'):9g}  {bounds}{'' if holds else '  MISSED'}", flush=True)
    misses.extend([] if holds else [name])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def observe(scenario, baseband=False):
    """Each table's errors for each baseline, and the flags of the raw fringes."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if baseband:
            correlate(write_observation(scenario, folder), folder, backend="cpu")
        else:
            write_correlation(truth := Truth(scenario), folder)
            write_truth(truth, folder / "truth.csv")
        with open_store(folder / "correlation.h5") as store:
            write_tables(store.job, solve_pass(pass_schedule(store.job), store), folder)
        columns = {"group": "residual_s", "phase": "residual_s", "tone_phase": "residual_s"}
        found = {key: errors(folder / "truth.csv", folder / f"{key}_delay.csv", c) for key, c in columns.items()}
        found["delta"] = errors(folder / "truth.csv", folder / "delta_dor.csv", "delta_dor_s")
        found = {key: list(value.values()) for key, value in found.items()}
        return found | {"fringes": read_rows(folder / "fringes.csv")}


def observe_all(scenarios):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(observe, scenarios, chunksize=max(len(scenarios) // 50, 1)))


def column(found, name):
    return np.array([float(row[name]) for row in found.rows])


def paper():
    base = replace(PAIR, scans=schedule(4, 300, 1800, 0), carrier_dbhz=26.0, turbulence_s=10e-12, drift_hz_per_s=0.5)
    runs = observe_all([replace(base, seed=seed, correlation={"CAL": 0.05, "REF": 0.01}) for seed in range(60)])
    group, phase, delta = ([run[key][0] for run in runs] for key in ("group", "phase", "delta"))
    report(
        "paper's level: span of 5 s group delays in a scan, ns", np.mean([np.ptp(g.error_s[:60]) for g in group]) * 1e9
    )
    arcs = [(p.error_s[own], column(p, "bias_sigma_s")[own]) for p in phase for own in _arcs(p)]
    report(
        "paper's level: 1 s phase delay scatter, ps",
        rms(np.concatenate([e - e.mean() for e, _ in arcs])) * 1e12,
        high=1.5,
    )
    report("paper's level: bias rms, ps", rms([e.mean() for e, _ in arcs]) * 1e12)
    report("paper's level: bias / bias_sigma_s, rms", rms([e.mean() / sigma.mean() for e, sigma in arcs]), 0.8, 1.25)
    report("paper's level: arcs in a pass of four scans", len(arcs) / len(phase))
    report(
        "paper's level: Delta-DOR error / sigma_s, rms",
        rms(np.concatenate([d.error_s / d.sigma_s for d in delta])),
        0.8,
        1.25,
    )


def _arcs(found):
    arc = column(found, "arc")
    return [arc == label for label in np.unique(arc)]


def bounds_s(scenario, group_s):
    """Cramer-Rao, for two equal stations and 2-bit samples: group delay over `group_s`, phase delay over 1 s."""
    offset_hz, strength_dbhz = np.array(scenario.lines()).T
    information = EFFICIENCY[2] * 10 ** (strength_dbhz / 10) * (2 * np.pi) ** 2
    spread = information @ (offset_hz - np.average(offset_hz, weights=information)) ** 2
    return (spread * group_s) ** -0.5, information[0] ** -0.5 / CARRIER_HZ


def _against_bound(label, scenario, runs, group_s):
    for key, bound_s in zip(("group", "phase"), bounds_s(scenario, group_s)):
        found = [own for run in runs for own in run[key]]
        centred = [own.error_s - own.error_s.mean() for own in found]
        report(f"{label}: {key} scatter / bound", rms(np.concatenate(centred)) / bound_s, high=1.05)
        scaled = [(own.error_s if key == "group" else e) / own.sigma_s for own, e in zip(found, centred)]
        report(f"{label}: {key} error / sigma_s, rms", rms(np.concatenate(scaled)), 0.8, 1.25)


def bound():
    for dbhz in (55, 45, 35, 25):
        base = replace(PAIR, scans=schedule(1, 300, 60), carrier_dbhz=dbhz)
        _against_bound(f"{dbhz} dB-Hz", base, observe_all([replace(base, seed=seed) for seed in range(30)]), 5)


def bound_from_samples():
    """The channels are wide enough for the lines to be weak in a sample, as the quantisation loss assumes."""
    for dbhz, width_hz, scan_s in ((55, 2e6, 40), (40, 250e3, 120), (25, 250e3, 120)):
        scenario = Scenario(
            recorders=(Recorder(),) * 4,
            bands=dor_bands(width_hz),
            scans=schedule(1, scan_s, 10),
            carrier_dbhz=dbhz,
            budget=IDEAL,
            processing={"spectral_points": 64, "group_integration_s": 1},
        )
        _against_bound(f"{dbhz} dB-Hz, from 2-bit samples", scenario, [observe(scenario, True)], 1)


def _gap(seed):
    random = np.random.default_rng([3, seed])
    time_s = np.r_[0:300, 600:900]
    delay_s = turbulence_s(random, 900, 10e-12)[time_s] + random.normal(0, 0.5e-12, 600) + 2e-12 * time_s
    true_s = random.integers(-50, 50) / CARRIER_HZ
    delay_s[300:] += true_s
    results = []
    for method in ("turbulence", "polynomial"):
        found = connect_scans(time_s, delay_s, time_s > 400, method=method, frequency_hz=CARRIER_HZ)
        wrong = found.joined[0] and abs(found.offset_s[0] - true_s) > 1e-12
        results.append((found.estimate_s[0] - true_s, found.sigma_s[0], found.joined[0], wrong))
    return results


def gaps():
    with ProcessPoolExecutor() as pool:
        trials = np.array(list(pool.map(_gap, range(1000), chunksize=50)))
    for method, (error_s, sigma_s, joined, wrong) in zip(("turbulence", "polynomial"), trials.transpose(1, 2, 0)):
        report(
            f"gaps, {method}: error before rounding, ps rms",
            rms(error_s) * 1e12,
            high=10 if method == "turbulence" else np.inf,
        )
        report(f"gaps, {method}: error / sigma_s, rms", rms(error_s / sigma_s), 0.8, 1.25)
        report(f"gaps, {method}: more than half a cycle out, of 1000", np.sum(np.abs(error_s) * CARRIER_HZ > 0.5))
        report(f"gaps, {method}: joined, of 1000", joined.sum())
        report(f"gaps, {method}: joined wrongly, of 1000", wrong.sum(), high=0)


def noise():
    """In half of the trials one station has noise alone; in the rest both do."""
    scans, trials = schedule(2, 10, 2), []
    for seed in range(1000):
        trials.append(replace(PAIR, seed=seed, scans=scans, correlation={"CAL": 0.2, "REF": 0.0}, carrier_dbhz=-200.0))
        if seed % 2:
            trials[-1] = replace(trials[-1], carrier_dbhz=45.0, dropouts=(Dropout(seed // 2 % 2, 0, 1e4),))
    runs = observe_all(trials)
    unflagged = sum(run[key][0].error_s.size for run in runs for key in ("group", "phase", "tone_phase", "delta"))
    unflagged += sum(row["source"] == "REF" and not row["flag"] for run in runs for row in run["fringes"])
    report("noise alone: unflagged delays in 1000 trials", unflagged, high=0)


def threshold():
    """Where the subcarriers are too weak, the model is trusted; so a job that overrates its model can go wrong."""
    for model_sigma_s, most_wrong in ((600e-9, 1), (20e-9, np.inf)):
        random, label = np.random.default_rng(4), f"near the threshold, model_sigma_s = {model_sigma_s:g}"
        base = replace(PAIR, scans=schedule(1, 30, 4), processing=PAIR.processing | {"model_sigma_s": model_sigma_s})
        runs = observe_all(
            [
                replace(base, seed=seed, carrier_dbhz=random.uniform(12, 28), orbit_error_s=random.uniform(-1e-6, 1e-6))
                for seed in range(1000)
            ]
        )
        group = [run["group"][0] for run in runs]
        wrong = [np.sum(np.abs(own.error_s) > np.maximum(13e-9, 5 * own.sigma_s)) for own in group]
        report(f"{label}: trials with good group delays, of 1000", sum(own.error_s.size > 0 for own in group))
        report(f"{label}: trials with a wrong ambiguity", np.count_nonzero(wrong))
        report(f"{label}: such rows", sum(wrong), high=most_wrong)


def alternating():
    base = Scenario(scans=schedule(3, 20, 10, 5), clock_drift=3e-12, turbulence_s=10e-12)
    runs = [observe(replace(base, seed=seed), True) for seed in range(1, 13)]
    scaled = np.concatenate([delta.error_s / delta.sigma_s for run in runs for delta in run["delta"]])
    phases, label = [phase for run in runs for phase in run["phase"]], "12 alternating passes, from samples"
    report(f"{label}: good Delta-DOR rows, of 108", scaled.size, 108, 108)
    report(f"{label}: Delta-DOR error / sigma_s, rms", rms(scaled), 0.8, 1.25)
    # With honest sigmas one row in 370 lies beyond three of them, and three rows in 108 would be suspect.
    report(f"{label}: rows beyond 3 sigma", np.sum(np.abs(scaled) > 3), high=2)
    report(f"{label}: worst error / sigma_s", np.abs(scaled).max())
    report(f"{label}: most arcs on a baseline", max(len(_arcs(phase)) for phase in phases), high=1)
    report(f"{label}: worst range of phase errors, ps", max(np.ptp(phase.error_s) for phase in phases) * 1e12, high=59)


def _trials(scenarios, trial=trial):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(trial, scenarios))


def stations():
    found, label = _trials(map(random_pass, range(300))), "300 passes by real stations"
    for key, name in (("group", "group delay"), ("delta_dor", "Delta-DOR"), ("bias", "arc bias")):
        scaled = np.concatenate([getattr(own, key) for own in found])
        report(f"{label}: {name} error / sigma, rms", rms(scaled), 0.8, 1.2)
    report(f"{label}: with an unflagged row beyond 5 sigma", sum(own.worst > 5 for own in found), high=1)
    report(f"{label}: worst row, sigmas", max(own.worst for own in found))
    report(f"{label}: share of good group delays", sum(own.good_rows for own in found) / sum(own.rows for own in found))
    report(f"{label}: gaps joined", sum(own.joined for own in found))
    report(f"{label}: wrong joins", sum(own.wrong_joins for own in found), high=0)


def papers_schedule():
    found, label = _trials(map(papers_pass, range(20))), "20 passes on the paper's schedule under 30 ps"
    report(f"{label}: share of gaps joined", sum(own.joined for own in found) / sum(own.gaps for own in found), 0.95, 1)
    report(f"{label}: wrong joins", sum(own.wrong_joins for own in found), high=0)


def whole_cycles():
    found, label = _trials(map(cycle_trials.random_pass, range(120)), cycle_trials.trial), "120 passes against a quasar"
    report(f"{label}: with a wrong whole number", sum(own.is_wrong for own in found), high=1)
    report(f"{label}: whose fit disagrees", sum(not own.fits for own in found))
    report(f"{label}: worst row, sigmas", max(own.worst for own in found))
    report(
        f"{label}: fixed rows from the geometry, ps rms", rms([o.fixed_rms_s for o in found if o.fixed_share]) * 1e12
    )
    for kind in ("group", "floating", "fixed"):
        sigmas = np.array([own.miss_sigmas[kind] for own in found if kind in own.miss_sigmas])
        report(f"{label}: {kind} offsets", sigmas.size)
        for size in (1, 2, 3):
            claimed = 1 - np.exp(-(size**2) / 2)
            least = claimed - 3 * np.sqrt(claimed * (1 - claimed) / sigmas.size)
            report(f"{label}: {kind} offsets within {size} sigma, of {claimed:.2f}", np.mean(sigmas < size), least, 1)
    for stations, (low, high) in product((3, 4), pairwise((0, 1.5, 3, 4.5, 6.1))):
        some = [own for own in found if own.stations == stations and low < own.hours <= high]
        name = f"{len(some)} passes of {stations} stations, {low} to {high} h"
        report(f"{name}: share of rows fixed", np.mean([own.fixed_share for own in some]))
        for kind in ("group", "floating", "fixed"):
            if misses_nrad := [own.miss_nrad[kind] for own in some if kind in own.miss_nrad]:
                report(f"{name}: {kind} offset's error, nrad rms", rms(misses_nrad))


def events():
    found = _trials(range(500), event_trials.random_trial)
    for name, value, low, high in event_trials.figures(found):
        report(f"500 passes, half with steps: {name}", value, low, high)


if __name__ == "__main__":
    parts = (
        paper,
        bound,
        bound_from_samples,
        gaps,
        noise,
        threshold,
        alternating,
        stations,
        papers_schedule,
        whole_cycles,
        events,
    )
    for part in parts:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
    sys.exit(f"missed: {misses}" if misses else 0)
