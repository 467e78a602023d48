"""Streams a job's slices through workers, a bounded number at a time, and stores the sums in order."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from ...gpu_kernels import TWO_BIT, choose_backend, open_backend, worst_error_rad
from ...pipeline._spacecraft import Tracker
from .._store import Journal, Sums, Writer
from .looks import with_track
from .plan import Slice, slices_of
from .quasar import correlate_quasar
from .setup import Setup
from .spacecraft import correlate_spacecraft

log = logging.getLogger("dorfringe")
# Of packed samples: enough to hide the cost of a call, which is far higher on a GPU.
_CHUNK_BYTES = {"reference": 2**21, "cpu": 2**24 + 2**21, "cuda": 2**26}


@dataclass(frozen=True)
class Worker:
    """How slices are computed. It holds only names, so it can be sent to another machine."""

    backend: str
    device: int = 0
    chunk_bytes: int | None = None

    def __call__(self, work: Slice) -> Sums:
        correlate = correlate_spacecraft if work.scan.craft else correlate_quasar
        name, _ = choose_backend(self.backend, self.device)
        return correlate(work, open_backend(name, self.device), self.chunk_bytes or _CHUNK_BYTES[name])

    def warm_up(self) -> None:
        worst_error_rad(open_backend(choose_backend(self.backend, self.device)[0], self.device), [TWO_BIT])


class Pool(NamedTuple):
    executor: Executor
    width: Callable[[], int]  # how many slices it can work on at once
    backend: str  # what its workers use


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_pool(threads: int | None, backend: str, device: int = 0) -> Iterator[Pool]:
    name, reason = choose_backend(backend, device)
    log.info("back end: %s (%s)", name, reason)
    width = threads or usable_cores()
    executor = ThreadPoolExecutor(width)
    try:
        yield Pool(executor, lambda: width, name)
    finally:
        executor.shutdown(cancel_futures=True)


def orchestrate(
    setup: Setup,
    worker: Worker,
    pool: Pool,
    journal: Journal,
    writer: Writer,
    advance: Callable[[float], None],
) -> None:
    """Compute every slice that the journal lacks. `advance` is told each slice's seconds of data."""
    pending: deque[tuple[Slice, Future[Sums] | Sums]] = deque()

    def store_oldest() -> None:
        work, sums = pending.popleft()
        if isinstance(sums, Future):
            sums = sums.result()
            journal.save(work.name, sums)
        writer.add(work.scan.index, work.first_dump, sums)
        advance(work.end_s - work.begin_s)

    writer.keep_warnings(setup.warnings)
    tracker = Tracker()
    for scan in sorted(setup.scans, key=lambda scan: scan.start_ns):
        lines = scan.craft.lines if scan.craft else []
        writer.begin_scan(scan.index, scan.model, scan.channels, scan.first_s, scan.dump_s, scan.dumps, lines)
        recordings = Slice(scan, 0, scan.dumps).reading(setup.recordings[scan.index]).recordings
        for work in slices_of(scan):
            work = with_track(tracker, work.reading(recordings))
            pending.append((work, journal.load(work.name) or pool.executor.submit(worker, work)))
            while len(pending) > 2 * pool.width():
                store_oldest()
        if scan.craft and tracker.spectrum is not None:
            writer.put(scan.index, "search_spectrum", tracker.spectrum)
    while pending:
        store_oldest()
