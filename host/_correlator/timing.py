"""How fast a back end takes a scan from its files to its sums."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ...gpu_kernels import Backend
from ...pipeline._acquisition import Track
from .._base import usable_cores
from .setup import Setup
from .slices import whole
from .workers import Worker

_ROUNDS = 3  # the first compiles


def scan_samples_per_s(setup: Setup, index: int, backend: Backend, name: str) -> float:
    """With all cores. A spacecraft is not searched for, but taken to be where the job says."""
    scan = setup.scans[index]
    work, still = whole(scan).reading(setup.recordings[index]), np.zeros((len(scan.clocks), 2))
    track = Track(np.array([0, work.end_s]), still[0], still, 0.0, still[:, 0], held=still[:, 0] == 0)
    slices = [replace(own, tracks=(track,) if scan.craft else ()) for own in work.parts()]
    worker, durations_s = Worker(name, threads=-(-usable_cores() // len(slices))), []
    with ThreadPoolExecutor(usable_cores()) as executor:
        for _ in range(_ROUNDS):
            begin_s = time.perf_counter()
            list(executor.map(lambda own: worker.compute(own, backend, name), slices))
            durations_s.append(time.perf_counter() - begin_s)
    rate_hz = sum(entry.thread.sample_rate_hz for band in scan.bands for entry in band.inputs.values())
    return rate_hz * (work.end_s - work.begin_s) / min(durations_s)
