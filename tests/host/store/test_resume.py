"""Interrupted runs, and folders that hold something else."""

import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import time

import h5py
import interrupted
import numpy as np
import pytest
from helpers import TABLES, edit, process, table_bytes
from processes import DORFRINGE, started

from dorfringe import host
from dorfringe.host._base import locked
from dorfringe.host._correlator import Worker


@pytest.mark.long
def test_twenty_kills_resume_to_identical_tables(observation, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))  # for the fork server
    expected, random = table_bytes(process(observation)), np.random.default_rng(20)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["interrupted"])
    stages, calls = set(), interrupted.run_until_killed(observation, "counted", 0)
    for trial in range(20):
        out = observation / str(trial)
        # It kills itself at a random call, so the moment is seeded and owes nothing to the machine's speed.
        child = context.Process(target=interrupted.run_until_killed, args=(observation, out, random.integers(1, calls)))
        child.start()
        child.join()
        assert child.exitcode == -signal.SIGKILL
        whole = [name for name in TABLES if (out / name).exists()]
        assert all((out / name).read_bytes() == expected[name] for name in whole)
        stages.add((any(out.glob(".unfinished/*.sums")), (out / "correlation.h5").exists(), bool(whole)))
        assert table_bytes(process(observation, str(trial))) == expected
        assert not list(out.glob(".unfinished")) + list(out.glob(".*.part"))
    assert len(stages) >= 3


def stop_after_two_slices(observation):
    def stop(done_s, total_s):
        if done_s > 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        process(observation, progress=stop)


def test_saved_slices_are_not_computed_again_unless_they_are_torn(observation, monkeypatch):
    expected = table_bytes(process(observation, "unbroken"))
    stop_after_two_slices(observation)
    (torn,) = observation.glob("out/.unfinished/0-*.sums")
    torn.write_bytes(torn.read_bytes().replace(bytes(torn.read_bytes()[999:1003]), b"torn", 1))
    computed, compute = [], Worker.__call__
    monkeypatch.setattr(
        Worker,
        "__call__",
        lambda self, work: computed.append((work.scan.index, work.first_dump)) or compute(self, work),
    )
    assert table_bytes(process(observation)) == expected
    assert sorted(computed) == [(0, 0), (1, 200), (1, 400), (2, 0)]


@pytest.mark.long
def test_sigterm_and_a_full_disk(observation):
    expected, out = table_bytes(process(observation, "unbroken")), observation / "out"
    command = [*DORFRINGE, "run", observation / "job.toml", "-o", out, "--backend", "cpu"]

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    full = subprocess.run(command, preexec_fn=small_disk, capture_output=True, text=True)
    assert (full.returncode, full.stderr.splitlines()[-1]) == (
        1,
        f"dorfringe: error: {out / 'correlation.h5'}: File too large",
    ), full.stderr
    assert "Traceback" not in full.stderr
    with started(command, stderr=subprocess.PIPE, text=True) as running:
        assert running.stderr.readline().startswith("back end")
        running.terminate()
        assert running.wait() == 1
        assert "stopped" in running.stderr.read()
    assert table_bytes(process(observation)) == expected


@pytest.mark.parametrize(
    ("what", "finished"), [("job", False), ("job", True), ("model", False), ("recordings", False), ("recordings", True)]
)
def test_a_change_is_noticed_and_never_mixed_in(what, finished, observation):
    (process if finished else stop_after_two_slices)(observation)
    if what == "job":
        edit(observation / "job.toml", 'id = "Bj"', 'id = "Bj"\nclock_offset_s = 1e-4')
    elif what == "model":
        edit(observation / "delays.csv", "CAL,Sh", "CAL,Xx")
    else:
        os.utime(observation / "Bj_001.vdif", (time.time(), 1e9))
    cause = f"the {what.replace('model', 'job')} changed since"
    with pytest.raises(
        host.InputError, match="clock_offset_s.* changes the sums" if finished and what == "job" else cause
    ):
        process(observation)
    assert table_bytes(process(observation, overwrite=True)) == table_bytes(process(observation, "fresh"))


def test_other_results_and_other_runs_are_respected(observation):
    (out := observation / "out").mkdir()
    for name in ("report.html", "notes.txt"):
        (out / name).write_text("mine")
    with pytest.raises(host.InputError, match="not from this job"):
        process(observation)
    assert (out / "report.html").read_text() == "mine"
    with locked(out), pytest.raises(host.InputError, match="another run is writing"):
        process(observation, overwrite=True)
    process(observation, overwrite=True)
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.long
def test_solve_needs_no_recordings_and_checks_the_format(observation):
    expected = table_bytes(out := process(observation))
    for path in observation.glob("*.*"):
        path.unlink()
    host.solve(out)
    assert table_bytes(out) == expected
    assert host.solve(out, group_integration_s=3)["baselines"][0]["group_delay"]["rows"] == 2
    with h5py.File(out / "correlation.h5", "r+") as file:
        assert (file.attrs["version"], file["job_text"][()][:11]) == (3, b"version = 1")
        file.attrs["version"] = 4
    with pytest.raises(host.InputError, match="needs a newer dorfringe"):
        host.solve(out)
    (out / "correlation.h5").write_bytes((out / "correlation.h5").read_bytes()[:5000])
    with pytest.raises(host.InputError, match="not a readable HDF5 file"):
        host.solve(out)
