"""Whole processes, from files to correlation.h5. Start-up is removed by timing two lengths.

Each round times FFTW beside the runs, and figures are medians over the rounds, since a shared machine's speed drifts.
"""

import os
import subprocess
import time

import damage
import h5py
import numpy as np
import pytest
from processes import DORFRINGE
from workloads import FOUR_HOURS, Workload, correlate, cost

from dorfringe import host
from dorfringe.gpu_kernels import open_backend, samples_per_s


def rounds(workload, folder, lengths_s, fftw, count, cores=(2,)):
    """For each round: FFTW's rate, and the short and the long run's costs as [wall, cpu, memory]."""
    workload.write(folder, lengths_s[1])
    jobs = [workload.job(folder, length_s) for length_s in lengths_s]

    found = []
    for _ in range(count):
        before, costs = fftw.points_per_cpu_s(), [[correlate(job, cores=own) for job in jobs] for own in cores]
        found.append(((before + fftw.points_per_cpu_s()) / 2, costs))
    if workload.spacecraft:
        with h5py.File(jobs[1].with_suffix("") / "correlation.h5") as file:
            assert np.abs(file["scans/0/carrier_hz"][()] - 8471e6 - 1200).max() < 5
    return np.array([own[0] for own in found]), np.array([own[1] for own in found])


def report_rate(figure, name, workload, lengths_s, fftw_rates, costs, low=None):
    rates = workload.samples_per_s * np.diff(lengths_s) / (costs[:, 1, 1] - costs[:, 0, 1])
    figure(f"{name}: Msample per CPU second", np.median(rates) / 1e6)
    figure(f"{name}: of FFTW's rate", np.median(rates / fftw_rates), low)


@pytest.mark.parametrize(("name", "lengths_s", "low"), [("quasar", (3, 30), 0.75), ("spacecraft", (10, 100), 4)])
def test_the_standard_workload(name, lengths_s, low, once, figure, fftw, folder):
    workload = Workload(spacecraft=name == "spacecraft")
    fftw_rates, costs = once(lambda: rounds(workload, folder, lengths_s, fftw, 3, (1, 2)))
    one, two = costs[:, 0], costs[:, 1]
    figure("FFTW: Mpoint per CPU second", np.median(fftw_rates) / 1e6)
    report_rate(figure, name, workload, lengths_s, fftw_rates, two, low)
    figure(f"{name}: two cores over one", np.median(np.diff(one[..., 0]) / np.diff(two[..., 0])), 1.8)
    figure(f"{name}: time for ten times the duration", np.median(two[:, 1, 0] / two[:, 0, 0]), high=11)
    figure(f"{name}: memory for ten times the duration", np.median(two[:, 1, 2] / two[:, 0, 2]), high=1.1)
    figure(f"{name}: peak memory, MB", two[..., 2].max() / 1e6, high=1000)


VARIANTS = {
    "quasar, 64 points": (Workload(points=64), (1, 13)),
    "quasar, 16384 points": (Workload(points=16384), (1, 6)),
    "quasar, 8 channels": (Workload(channels=8), (1, 6)),
    "quasar, 1-bit real": (Workload(bits=1), (1, 11)),
    "quasar, 1-bit complex": (Workload(bits=1, is_complex=True), (1, 9)),
    "quasar, 8-bit complex": (Workload(bits=8, is_complex=True), (1, 6)),
    "quasar, 2 stations": (Workload(stations=2), (1, 21)),
    "quasar, 8 stations": (Workload(stations=8), (1, 6)),
    "quasar, 16 stations": (Workload(stations=16), (1, 4)),
    "spacecraft, 8 channels": (Workload(True, channels=8), (2, 32)),
    "spacecraft, 1-bit real": (Workload(True, bits=1), (2, 62)),
    "spacecraft, 8-bit complex": (Workload(True, bits=8, is_complex=True), (2, 12)),
    "spacecraft, 2 stations": (Workload(True, stations=2), (2, 102)),
    "spacecraft, 8 stations": (Workload(True, stations=8), (2, 32)),
    "spacecraft, 16 stations": (Workload(True, stations=16), (2, 18)),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants(name, once, figure, fftw, folder):
    workload, lengths_s = VARIANTS[name]
    fftw_rates, costs = once(lambda: rounds(workload, folder, lengths_s, fftw, 1))
    report_rate(figure, name, workload, lengths_s, fftw_rates, costs[:, 0])


def test_cpu_against_reference(once, figure):
    fast, plain = once(lambda: [samples_per_s(open_backend(name), 1) for name in ("cpu", "reference")])
    for name, own, other in zip(("quasars", "tones"), fast, plain):
        figure(f"kernels, {name}: cpu over reference", own / other, 10)


def test_damaged_frames(once, figure, folder):
    """On a spacecraft scan, where reading weighs most, and with start-up taken out."""
    workload = Workload(spacecraft=True, stations=2)
    workload.write(folder, 42)
    short, job = workload.job(folder, 2), workload.job(folder, 42)
    clean = {path: path.read_bytes() for path in folder.glob("S?.vdif")}

    def least_cpu_s(own):
        return min(correlate(own).cpu_s for _ in range(2))

    def measure():
        start_s, clean_s, ratios = least_cpu_s(short), least_cpu_s(job), {}
        for how in damage.LOSSY + damage.HARMLESS + damage.VDIF_ONLY:
            for seed, (path, data) in enumerate(clean.items()):
                path.write_bytes(data)
                damage.spoil(path, how, seed=seed)
            os.sync()
            ratios[how.__name__] = (least_cpu_s(job) - start_s) / (clean_s - start_s)
        return ratios

    for name, ratio in once(measure).items():
        figure(f"time with 10% of frames damaged: {name.replace('_', ' ')}", ratio, high=1.5)


@pytest.mark.parametrize("name", FOUR_HOURS)
def test_solving_four_hours(name, once, figure, folder):
    host.simulate(folder, **FOUR_HOURS[name])
    figure(f"solve, 4 hours, 4 stations, {name}: s", once(lambda: cost("solve", folder).wall_s), high=30)


def test_start_up(once, figure, folder):
    def help_s():
        began_s = time.perf_counter()
        subprocess.run([*DORFRINGE, "--help"], check=True, capture_output=True)
        return time.perf_counter() - began_s

    figure("--help: s", once(lambda: np.median([help_s() for _ in range(9)])), high=0.3)
    job, saved = host.simulate(folder, stations=2, scan_s=2, calibrator_s=1), []
    for _ in range(2):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_DEBUG_CACHE": "1"}
        command = [*DORFRINGE, "run", job, "-o", folder / "out", "--overwrite"]
        saved.append(
            subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout.count(
                "data saved"
            )
        )
    figure("kernels compiled by a first run", saved[0], 1)
    figure("kernels compiled by a second run", saved[1], high=0)
