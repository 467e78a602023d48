"""How fast a back end takes a scan from its files to its sums, and when that is far slower than it could be."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ...gpu_kernels import Backend
from ...gpu_kernels.cpu import lanes_for
from ...pipeline._acquisition import Track
from .._base import usable_cores
from .setup import Setup
from .slices import whole
from .workers import Worker

_ROUNDS = 3  # the first compiles


def scan_samples_per_s(setup: Setup, index: int, backend: Backend, name: str) -> float:
    """With all cores. A spacecraft is not searched for, but taken to be where the job says."""
    scan = setup.scans[index]
    work = whole(scan).reading(setup.recordings[index])
    still = np.zeros((len(scan.clocks), 2))
    track = Track(np.array([0, work.end_s]), still[0], still, 0.0, still[:, 0], held=still[:, 0] == 0)
    slices = [replace(its_parts, tracks=(track,) if scan.craft else ()) for its_parts in work.parts()]
    worker = Worker(name, threads=-(-usable_cores() // len(slices)))
    durations_s = []
    with ThreadPoolExecutor(usable_cores()) as executor:
        for _ in range(_ROUNDS):
            begin_s = time.perf_counter()
            list(executor.map(lambda step: worker.compute(step, backend, name), slices))
            durations_s.append(time.perf_counter() - begin_s)
    rate_hz = sum(entry.thread.sample_rate_hz for band in scan.bands for entry in band.inputs.values())
    return rate_hz * (work.end_s - work.begin_s) / min(durations_s)


def slow_transforms(setup: Setup) -> str | None:
    """Return a message if the CPU has no compiled transform for a quasar scan."""
    points = setup.job_file.job.processing.spectral_points
    bands = [band for scan in setup.scans if not scan.craft for band in scan.bands]
    ratios = {band.segment_samples(station, 1) for band in bands for station in band.inputs}

    def is_fast(trial: int) -> bool:
        return all(
            abs(trial * ratio - round(trial * ratio)) < 1e-9 and lanes_for(round(trial * ratio)) for ratio in ratios
        )

    if is_fast(points):
        return None
    others = sorted(filter(is_fast, range(points // 2, 2 * points + 128)), key=lambda trial: abs(trial - points))
    remedy = f"; {others[0]} would be fast" if others else ""
    return f"spectral_points = {points} gives transforms that are 10 to 40 times slower than the compiled ones{remedy}"
