"""How slices are computed, and the pool of threads that does it on this machine."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from ...gpu_kernels import Backend, choose_backend, open_backend
from .._base import usable_cores
from .._recordings import checked_reads
from .._store import PHASE_CAL, Sums
from .engine import Engine
from .phase_cal import extract_phase_cal
from .quasar import correlate_quasar
from .slices import Slice
from .spacecraft import correlate_spacecraft

# Of packed samples, for quasars and for spacecraft: enough to hide the cost of a call.
_CHUNK_BYTES = {"reference": (2**21, 2**21), "cpu": (2**26 + 2**23, 2**27), "cuda": (2**30 + 2**27, 2**27)}
_MOST_GPU_THREADS = 8  # by default; they can fill a GPU's bus, and each has a chunk in memory


@dataclass(frozen=True)
class Worker:
    """It holds only names, so it can be sent to another machine."""

    backend: str
    device: int = 0
    chunk_bytes: int | None = None
    threads: int = 1  # that share each slice

    def __call__(self, work: Slice) -> Sums:
        name, _ = choose_backend(self.backend, self.device)
        return self.compute(work, open_backend(name, self.device), name)

    def warm_up(self) -> None:
        """A GPU is checked, which compiles its usual kernels."""
        open_backend(choose_backend(self.backend, self.device)[0], self.device)

    def compute(self, work: Slice, backend: Backend, name: str) -> Sums:
        engine = Engine(backend, self.chunk_bytes or _CHUNK_BYTES[name][bool(work.scan.craft)], self.threads)
        with checked_reads(work.recordings):
            sums = correlate_spacecraft(work, engine) if work.scan.craft else correlate_quasar(work, engine)
            if work.scan.phase_cal_hz and (tones := extract_phase_cal(work, engine)).size:
                sums[PHASE_CAL] = tones
        return sums


class Pool(NamedTuple):
    executor: Executor
    width: Callable[[], int]  # how many slices it can work on at once
    backend: str  # what its workers use
    reason: str
    threads: int = 1  # that one task may use


@contextmanager
def local_pool(threads: int | None, backend: str, device: int = 0, reason: str | None = None) -> Iterator[Pool]:
    name, why = choose_backend(backend, device)
    width = threads or (min(usable_cores(), _MOST_GPU_THREADS) if name == "cuda" else usable_cores())
    executor = ThreadPoolExecutor(width)
    try:
        yield Pool(executor, lambda: width, name, reason or why, width)
    finally:
        executor.shutdown(cancel_futures=True)
