"""Speed over that of version 0.2.0, which runs in turn with this one. Figures are medians of three rounds.

A scan's cost is the CPU time that a longer job takes over a shorter one, so start-up and the first search are left out.
"""

import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from workloads import FOUR_HOURS, Workload, cost, lock_on_gpu_host_s, more_cpu_s, timed

from dorfringe.gpu_kernels.jit import target

ROUNDS = range(3)
LINES = Workload(spacecraft=True)
CYCLE_S = (2, 34)  # they differ by one of the tracker's cycles, which holds a burst
WITHOUT_VNNI = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
SCANS = {  # each with its two lengths, and the ratio that is required
    "spacecraft, 8-bit complex": (Workload(True, bits=8, is_complex=True), (2, 10), 0.95),
    "quasar": (Workload(), (1, 9), 1.3),
    "quasar, 8 stations of 8 x 64 MS/s, 128 points": (
        Workload(False, 8, 8, points=128, rate_hz=64_000_000),
        (0.05, 0.55),
        1.3,
    ),
    "quasar, 16384 points": (Workload(points=16384), (1, 5), 1.4),
    "quasar, 16 stations": (Workload(stations=16), (0.25, 1.25), 1.3),
}


def jobs_of(workload, folder, lengths_s):
    workload.write(folder, lengths_s[1])
    return [workload.job(folder, length_s) for length_s in lengths_s]


def in_turn(pythons, measure):
    """As [round, version]."""
    return np.array([[measure(python) for python in pythons] for _ in ROUNDS])


def report(figure, name, workload, lengths_s, cpu_s, low):
    for version, own_s in zip(("0.2.0", "now"), np.median(cpu_s, axis=0)):
        figure(f"{name}, {version}: Msample per CPU s", workload.samples_per_s * np.ptp(lengths_s) / own_s / 1e6)
    figure(f"{name}: ratio", np.median(cpu_s[:, 0] / cpu_s[:, 1]), low)


def assert_held(job, has_band):
    with h5py.File(job.with_suffix("") / "correlation.h5") as file:
        assert ("cells" in file["scans/0"]) == has_band
        assert file["scans/0/held"][()].all()
        assert np.abs(file["scans/0/carrier_hz"][()] - 8471e6 - 1200).max() < 5


def test_spacecraft_scans(pythons, once, figure, folder):
    jobs, telemetry = jobs_of(LINES, folder, CYCLE_S), jobs_of(replace(LINES, telemetry=True), folder / "band", CYCLE_S)
    ways = {"with VNNI": {}, "without VNNI": WITHOUT_VNNI} if target().has("avx512vnni") else {"without VNNI": {}}

    def measure():
        found = {
            way: in_turn(pythons, lambda own, how=how: more_cpu_s(jobs, python=own, **how)) for way, how in ways.items()
        }
        return found, [more_cpu_s(telemetry, python=pythons[1]) for _ in ROUNDS]

    cpu_s, telemetry_s = once(measure)
    assert_held(jobs[1], False)
    assert_held(telemetry[1], True)
    for way, own_s in cpu_s.items():
        report(figure, f"spacecraft, {way}", LINES, CYCLE_S, own_s, 0.95)
    figure("spacecraft with telemetry: Msample per CPU s", LINES.samples_per_s * 32 / np.median(telemetry_s) / 1e6)


@pytest.mark.parametrize("name", SCANS)
def test_scans(name, pythons, once, figure, folder):
    workload, lengths_s, low = SCANS[name]
    jobs = jobs_of(workload, folder, lengths_s)
    report(
        figure, name, workload, lengths_s, once(lambda: in_turn(pythons, lambda own: more_cpu_s(jobs, python=own))), low
    )


@pytest.mark.parametrize(
    ("name", "workload", "lengths_s"), [("quasar", Workload(), (4, 20)), ("spacecraft", LINES, (4, 36))]
)
def test_the_host_of_an_idle_gpu(name, workload, lengths_s, pythons, once, figure, folder):
    jobs = jobs_of(workload, folder, lengths_s)
    cpu_s = once(lambda: in_turn(pythons, lambda own: more_cpu_s(jobs, "cuda", python=own)))
    report(figure, f"the host of an idle GPU, {name}", workload, lengths_s, cpu_s, 0.95)
    (found,) = timed(jobs[1:], "cuda", python=pythons[1])
    figure(f"{name}: launches for a second of data", found["launches"] / lengths_s[1], 1, 30)


@pytest.mark.parametrize(
    ("name", "workload", "lengths_s"), [("quasar", Workload(), (1, 9)), ("spacecraft", LINES, CYCLE_S)]
)
def test_plain_reads(name, workload, lengths_s, pythons, once, figure, folder):
    jobs = jobs_of(workload, folder, lengths_s)
    cpu_s = once(lambda: in_turn(pythons, lambda python: more_cpu_s(jobs, python=python, DORFRINGE_PLAIN_READS="1")))
    figure(f"{name}, with plain reads: ratio", np.median(cpu_s[:, 0] / cpu_s[:, 1]), 0.6)


@pytest.mark.parametrize(("stations", "length_s"), [(4, 32), (16, 16)])
def test_the_lock_on_a_gpus_host(stations, length_s, pythons, once, figure, folder):
    workload = Workload(stations=stations)
    workload.write(folder, length_s)
    job = workload.job(folder, length_s)
    held_s = once(lambda: in_turn(pythons, lambda python: lock_on_gpu_host_s(job, python))) / length_s
    figure(f"a GPU's host, {stations} stations: lock, ms for a second of data", 1e3 * np.median(held_s[:, 1]))
    figure(f"a GPU's host, {stations} stations: lock, over 0.2.0's", np.median(held_s[:, 1] / held_s[:, 0]), high=1 / 3)


def test_a_small_job(pythons, once, figure, folder):
    job = (
        Path(os.environ.get("DORFRINGE_DATA", Path(__file__).parents[2] / "shared/data")) / "dor-three-station/job.toml"
    )
    if not job.exists():
        pytest.skip("needs the reference data")

    def first_and_warm_s(python):
        shutil.rmtree(folder / "cache", ignore_errors=True)
        how = {"python": python, "NUMBA_CACHE_DIR": str(folder / "cache")}
        return [cost("run", job, "-o", folder / "out", "--overwrite", **how).wall_s for _ in range(2)]

    for name, wall_s in zip(
        ("the first time", "warm"), np.moveaxis(once(lambda: in_turn(pythons, first_and_warm_s)), 2, 0)
    ):
        figure(f"run on dor-three-station, {name}: s", np.median(wall_s[:, 1]))
        figure(f"run on dor-three-station, {name}: ratio", np.median(wall_s[:, 0] / wall_s[:, 1]), 0.95)


@pytest.mark.parametrize("name", FOUR_HOURS)
def test_solving_four_hours(name, pythons, once, figure, folder):
    """The baseline simulates the pass, so that both can read it."""
    script = f"from dorfringe import host; host.simulate('pass', **{FOUR_HOURS[name]})"
    subprocess.run([pythons[0], "-c", script], cwd=folder, check=True)
    before_s, now_s = once(lambda: [cost("solve", folder / "pass", python=python).wall_s for python in pythons])
    figure(f"solve, 4 hours, 4 stations, {name}: over the baseline's", now_s / before_s, high=1.5)
    figure(f"solve, 4 hours, 4 stations, {name}: s", now_s, high=30)
