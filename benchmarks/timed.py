"""`timed.py BACKEND JOB...` correlates each job in one process, once it is warm. It works with any version.

With `cuda`, the shipped launch code drives a GPU whose kernels and copies take no time, so the host's share is left.
"""

import contextlib
import json
import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from dorfringe import host

launches = []


class Nothing(contextlib.nullcontext):
    """Takes any call, and has any attribute."""

    def __init__(self, *_, **__):
        super().__init__()

    def __call__(self, *_, **__):
        return self

    def __getattr__(self, _):
        return self


class Array(Nothing):
    def __init__(self, size, dtype):
        super().__init__()
        self.size, self.dtype = size, np.dtype(dtype)

    def __getitem__(self, place):
        return Array(place.stop - place.start, self.dtype)

    def view(self, dtype):
        return Array(self.size * self.dtype.itemsize // np.dtype(dtype).itemsize, dtype)


class Code(Nothing):
    """A module of kernels, or a plan of cuFFT."""

    def get_function(self, name):
        return self.fft

    def fft(self, *_):
        launches.append(None)


def idle_gpu():
    from dorfringe.gpu_kernels import backends
    from dorfringe.gpu_kernels.cuda import runtime

    cupy, cuda = Nothing(), Nothing()
    cupy.cuda, cupy.empty, cupy.RawModule = cuda, Array, Code
    cuda.alloc_pinned_memory = cuda.PinnedMemory = lambda size: np.zeros(size, np.uint8)
    cuda.PinnedMemoryPointer = lambda memory, _: memory
    cuda.runtime = SimpleNamespace(
        getDeviceCount=lambda: 1, getDeviceProperties=lambda _: {"name": b"idle"}, memGetInfo=lambda: (40 * 2**30,) * 2
    )
    cufft = SimpleNamespace(Plan1d=Code, CUFFT_C2C=0, CUFFT_FORWARD=0)
    runtime.load = lambda: SimpleNamespace(cupy=cupy, cufft=cufft, get_fft_plan=Code)
    runtime.survey = lambda **_: [runtime.Part("driver", True, "idle")]
    backends.worst_error_rad = lambda *_: 0.0


def correlate(job, backend):
    launches.clear()
    began_s, began_cpu_s = time.perf_counter(), time.process_time()
    host.correlate(
        job, job.with_suffix(""), backend=backend, overwrite=True, threads=int(os.environ.get("THREADS", 0)) or None
    )
    return {
        "wall_s": time.perf_counter() - began_s,
        "cpu_s": time.process_time() - began_cpu_s,
        "launches": len(launches),
    }


def into_page_cache(folder):
    room = bytearray(2**24)
    for path in folder.glob("*.vdif"):
        with path.open("rb", buffering=0) as file:
            while file.readinto(room):
                pass


if __name__ == "__main__":
    backend, jobs = sys.argv[1], [Path(name) for name in sys.argv[2:]]
    if backend == "cuda":
        idle_gpu()
    into_page_cache(jobs[0].parent)
    correlate(jobs[0], backend)
    print(json.dumps([correlate(job, backend) for job in jobs]))
