"""What real signals and real stations cost, side by side with version 0.1.0, which knew only ideal ones."""

import subprocess
import sys
import sysconfig
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from workloads import FOUR_HOURS, Workload, correlate, cost

BASELINE = "03d2e9d"
LENGTHS_S = (2, 34)  # they differ by one of the tracker's cycles, which holds a burst


def baseline_python(folder):
    """An interpreter that has the baseline installed, and this environment's other packages."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    (packages,) = folder.glob("lib/*/site-packages")
    source = f"git+{Path(__file__).parents[1].as_uri()}@{BASELINE}"
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", packages, source], check=True)
    (packages / "others.pth").write_text(sysconfig.get_path("purelib"))
    return str(folder / "bin" / "python")


def test_spacecraft_scans(once, figure, folder):
    lines = Workload(spacecraft=True)
    jobs = {}
    for name, workload in (("lines", lines), ("telemetry", replace(lines, telemetry=True))):
        workload.write(folder / name, LENGTHS_S[1])
        jobs[name] = [workload.job(folder / name, length_s) for length_s in LENGTHS_S]
    runs = [("lines", baseline_python(folder / "baseline")), ("lines", sys.executable), ("telemetry", sys.executable)]
    for name, python in runs:  # compiles the kernels
        correlate(jobs[name][0], python=python)

    def one_round():
        return [[correlate(job, python=python).cpu_s for job in jobs[name]] for name, python in runs]

    cpu_s = np.array(once(lambda: [one_round() for _ in range(3)]))  # [round, run, length]
    for name in jobs:
        with h5py.File(jobs[name][1].with_suffix("") / "correlation.h5") as file:
            assert ("cells" in file["scans/0"]) == (name == "telemetry")
            assert file["scans/0/held"][()].all()
    for measure, cost_s in (("without start-up", np.diff(cpu_s)[..., 0]), ("whole process", cpu_s[..., 1])):
        ratios = np.median(cost_s[:, 1:] / cost_s[:, :1], axis=0)
        figure(f"pure lines over the baseline's, {measure}", ratios[0], high=1.15)
        figure(f"telemetry over the baseline's pure lines, {measure}", ratios[1], high=2)


@pytest.mark.parametrize("name", FOUR_HOURS)
def test_solving_four_hours(name, once, figure, folder):
    """The baseline simulates the pass, so that both can read it."""
    pythons = baseline_python(folder / "baseline"), sys.executable
    script = f"from dorfringe import host; host.simulate('pass', **{FOUR_HOURS[name]})"
    subprocess.run([pythons[0], "-c", script], cwd=folder, check=True)
    before_s, now_s = once(lambda: [cost("solve", folder / "pass", python=python).wall_s for python in pythons])
    figure(f"solve, 4 hours, 4 stations, {name}: over the baseline's", now_s / before_s, high=1.5)
