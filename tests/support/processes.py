"""dorfringe and its peers as real processes, and recordings replayed as a recorder would write them."""

import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import damage
import numpy as np

DORFRINGE = [sys.executable, "-m", "dorfringe.host"]
LIKE_WINDOWS = [sys.executable, Path(__file__).with_name("like_windows.py")]


def wait_for(condition, limit_s=120):
    """The limit only ends a hang; no test depends on speed."""
    deadline_s = time.monotonic() + limit_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.01)
    return found


@contextmanager
def started(command, **options):
    process = subprocess.Popen([str(word) for word in command], **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def dask_cluster(folder, workers=2):
    """A scheduler and worker processes on loopback. Gives the address, and the workers."""
    from distributed import Client

    file, quiet = folder / "scheduler.json", {"stderr": subprocess.DEVNULL, "cwd": folder}
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    with ExitStack() as stack:
        stack.enter_context(
            started([sys.executable, "-m", "distributed.cli.dask_scheduler", *common, "--port", "0"], **quiet)
        )
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", *common, "--nthreads", "1", "--no-nanny"]
        processes = [stack.enter_context(started(worker, **quiet)) for _ in range(workers)]
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(workers, 120)
            address = client.scheduler.address
        yield address, processes


class Replay:
    """Takes the VDIF files out of a folder, and puts their frames back as time passes."""

    def __init__(self, folder):
        self._files = {path: damage.frames_of(path)[0] for path in sorted(folder.glob("*.vdif"))}
        words = {path: frames[:, :8].copy().view("<u4") for path, frames in self._files.items()}
        first_s = min(own[0, 0] for own in words.values())
        numbers = {path: own[:, 1] & 0xFFFFFF for path, own in words.items()}
        self._ends_s = {
            path: own[:, 0] - first_s + (numbers[path] + 1) / (numbers[path].max() + 1) for path, own in words.items()
        }
        self.duration_s = max(own[-1] for own in self._ends_s.values())
        for path in self._files:
            path.unlink()

    def until(self, time_s, stations="", torn_bytes=0):
        """Write the frames that end by then, for stations whose names begin with `stations`, and part of the next."""
        for path, frames in self._files.items():
            size = int(np.searchsorted(self._ends_s[path], time_s + 1e-9)) * frames.shape[1]
            if size and path.name.startswith(stations):
                with path.open("ab") as file:
                    file.write(frames.ravel()[file.tell() : size + torn_bytes].tobytes())
