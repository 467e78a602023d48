"""What has to hold whatever the machine: scaling, the interpreter lock, reading, damage and start-up."""

import os
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import damage
import numpy as np
import pytest
from event_trials import ordinary_pass
from processes import DORFRINGE
from timed import into_page_cache
from workloads import Workload, correlate, cost, timed

from dorfringe import host
from dorfringe.gpu_kernels import open_backend, samples_per_s
from dorfringe.host._simulator import Recorder, Scenario, Truth, write_correlation
from dorfringe.host._simulator.scenario import Scan

_LOOKS_PER_S = 250  # of py-spy


def lock_held_s(job):
    """By py-spy, in a whole process."""
    spy = [Path(sys.executable).with_name("py-spy"), "record", "--gil", "--nonblocking", "-r", str(_LOOKS_PER_S)]
    command = [*DORFRINGE, "correlate", job, "-o", job.with_suffix(""), "--backend", "cpu", "--overwrite"]
    subprocess.run([*spy, "-f", "raw", "-o", job.with_suffix(".spy"), "--", *command], capture_output=True)
    stacks = job.with_suffix(".spy").read_text().splitlines()
    at_work = (line for line in stacks if re.search(r"concurrent/futures/thread|orchestrate \(", line))
    return sum(int(line.rsplit(" ", 1)[1]) for line in at_work) / _LOOKS_PER_S


@pytest.mark.parametrize(("name", "lengths_s"), [("quasar", (2, 20)), ("spacecraft", (13, 130))])
def test_a_long_scan(name, lengths_s, once, figure, folder):
    workload = Workload(spacecraft=name == "spacecraft")
    workload.write(folder, lengths_s[1])
    jobs = [workload.job(folder, length_s) for length_s in lengths_s]
    correlate(jobs[0])

    def measure():
        into_page_cache(folder)
        one, two = (np.array([correlate(job, cores=cores) for job in jobs]) for cores in (1, 2))
        return one, two, np.median([np.diff([lock_held_s(job) for job in jobs])[0] for _ in range(3)])

    one, two, lock_s = once(measure)
    figure(f"{name}: two cores over one", np.diff(one[:, 0])[0] / np.diff(two[:, 0])[0], 1.8)
    figure(f"{name}: memory for ten times the duration", two[1, 2] / two[0, 2], high=1.1)
    figure(f"{name}: peak memory, MB", two[:, 2].max() / 1e6, high=1000)
    figure(f"{name}: the lock is held, ms for a second of data", 1e3 * lock_s / np.ptp(lengths_s))
    figure(f"{name}: the lock is held, % of the CPU time", 100 * lock_s / np.diff(two[:, 1])[0], high=3)


@pytest.mark.parametrize("spacecraft", [False, True])
def test_a_cold_run_reads_what_it_needs(spacecraft, once, figure, folder):
    """3 s from the middle of 44 s."""
    workload = Workload(spacecraft, stations=2)
    workload.write(folder, 44)
    job = workload.job(folder, 3, cut=False)
    job.write_text(job.read_text().replace('T05:00"', 'T05:00:20"'))
    correlate(job)
    for path in folder.glob("*.vdif"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    read_bytes, needed_bytes = once(lambda: correlate(job).read_bytes), 2 * 3 * workload.frames_per_s * 8032
    name = f"a cold run on a {'spacecraft' if spacecraft else 'quasar'}: bytes read over those needed"
    figure(name, read_bytes / needed_bytes, 1, 1.3 + 2 * 8e6 / needed_bytes)


def test_cpu_against_reference(once, figure):
    fast, plain = once(lambda: [samples_per_s(open_backend(name), 1) for name in ("cpu", "reference")])
    for name, own, other in zip(("quasars", "tones"), fast, plain):
        figure(f"kernels, {name}: cpu over reference", own / other, 10)


def test_damaged_frames(once, figure, folder):
    """On a spacecraft scan, where reading weighs most. Sound and damaged files take turns; the least time counts."""
    workload = Workload(spacecraft=True, stations=2)
    workload.write(folder, 34)
    short, sound = workload.job(folder, 2), workload.job(folder, 34)
    (damaged := folder / "damaged.toml").write_text(sound.read_text().replace('["S', '["damaged-S'))

    def ratio(how):
        for seed in range(2):
            path = folder / f"damaged-S{seed}.vdif"
            path.write_bytes((folder / f"S{seed}.vdif").read_bytes())
            damage.spoil(path, how, seed=seed)
        os.sync()
        cpu_s = np.reshape([own["cpu_s"] for own in timed([short, sound, damaged] * 2)], (2, 3)).min(axis=0)
        return (cpu_s[2] - cpu_s[0]) / (cpu_s[1] - cpu_s[0])

    kinds = damage.LOSSY + damage.HARMLESS + damage.VDIF_ONLY
    for how, own in zip(kinds, once(lambda: list(map(ratio, kinds)))):
        figure(f"time with 10% of frames damaged: {how.__name__.replace('_', ' ')}", own, high=1.5)


def test_start_up(once, figure):
    def help_s():
        began_s = time.perf_counter()
        subprocess.run([*DORFRINGE, "--help"], check=True, capture_output=True)
        return time.perf_counter() - began_s

    figure("--help: s", once(lambda: np.median([help_s() for _ in range(9)])), high=0.3)


def test_solving_a_scan_of_one_day(once, figure, folder):
    """The channels are steady, since the calibrators are a day apart."""
    scans = Scan("CAL", 0, 4), Scan("REF", 6, 20), Scan("PROBE", 30, 86_400), Scan("CAL", 86_440, 4)
    scenario = Scenario(scans=scans, recorders=(Recorder(),) * 4, drift_hz_per_s=0.01)
    write_correlation(Truth(replace(scenario, processing={"channel_drift_deg_per_h": 0.1})), folder)
    spent = once(lambda: cost("solve", folder))
    assert np.mean(host.load(folder).phase_delay["flag"] == "") > 0.99
    figure("solve, a scan of one day, 4 stations: peak memory, MB", spent.peak_bytes / 1e6, high=2000)


def _solving(folder, **size):
    write_correlation(Truth(ordinary_pass(1, **size)), folder)
    spent = cost("solve", folder)
    assert np.mean(host.load(folder).delta_dor["flag"] == "") > 0.99
    return spent


def test_solving_ten_times_the_scans(once, figure, folder):
    """Both passes are of four stations, which nod every four minutes."""
    for cycles in (12, 36):
        short, long = (_solving(folder, stations=4, cycles=count) for count in (cycles, 10 * cycles))
        figure(f"solve, {20 * cycles} scans over {2 * cycles}: time", long.wall_s / short.wall_s, high=12)
    figure("solve, 720 scans: peak memory, MB", once(lambda: long.peak_bytes / 1e6))


def test_solving_thirty_stations(once, figure, folder):
    spent = once(lambda: _solving(folder, stations=30, cycles=7))
    figure("solve, half an hour, 30 stations: s", spent.wall_s)
    figure("solve, half an hour, 30 stations: peak memory, MB", spent.peak_bytes / 1e6)
