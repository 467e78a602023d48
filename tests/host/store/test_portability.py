"""File systems without locks, systems without Unix's calls, and unlike nodes with one home folder."""

import ctypes
import errno
import fcntl
import os
import subprocess
import sys
import threading

import pytest
from helpers import assert_accurate
from processes import LIKE_WINDOWS

from dorfringe import host
from dorfringe.gpu_kernels.cuda import runtime
from dorfringe.host._base import locked, locks


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS], ids=["nfs", "lustre"])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "_BEAT_S", 0.01)


def test_without_locks_a_second_writer_is_still_refused(no_locks, tmp_path):
    with locked(tmp_path), pytest.raises(host.InputError, match="another run is writing"), locked(tmp_path):
        pass
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]


def test_without_locks_a_killed_runs_folder_is_taken_over(no_locks, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_SILENCE_S", 0.1)
    (tmp_path / ".held").write_bytes(b"its last beat")
    with locked(tmp_path):
        assert (tmp_path / ".held").read_bytes() != b"its last beat"


def test_without_locks_a_waiting_writer_gets_its_turn(no_locks, tmp_path):
    order = []

    def second():
        with locked(tmp_path, wait=True):
            order.append("second")

    with locked(tmp_path):
        (thread := threading.Thread(target=second)).start()
        thread.join(0.1)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


@pytest.mark.long
def test_a_run_without_the_names_that_only_unix_has(observation):
    subprocess.run([*LIKE_WINDOWS, "run", "job.toml", "-o", "out"], cwd=observation, check=True)
    assert_accurate(observation / "truth.csv", observation / "out")


@pytest.mark.parametrize(("platform", "file"), [("linux", "libcuda.so.1"), ("win32", "nvcuda.dll")])
def test_the_driver_is_sought_under_its_systems_name(platform, file, monkeypatch):
    def absent(name):
        raise OSError(f"{name} is absent")

    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(ctypes, "CDLL", absent)
    assert runtime.survey(stop_at_first=True)[0].detail.startswith(f"{file} is absent")
