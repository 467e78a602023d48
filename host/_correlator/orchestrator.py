"""Streams a job's slices through workers, a bounded number at a time, and stores the sums in order."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace

from ...pipeline._acquisition import Track, Tracker
from ...pipeline._common import Array
from .._store import Journal, Sums, Writer, merge
from .looks import follow
from .plan import ScanPlan
from .setup import Setup
from .slices import MOST_STEPS, Slice, joined_steps, whole
from .workers import Pool, Worker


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
        writer.add(work.scan.index, work.first_dump, sums, work.channels.start if work.channels else 0)
        advance((work.end_s - work.begin_s) * (len(work.channels) / len(work.scan.bands) if work.channels else 1))

    scans = sorted(setup.scans, key=lambda scan: scan.start_ns)
    tracking = _Tracking(setup, scans, pool)
    # A job of few slices shares each among threads, so that it uses all cores too.
    steps = {scan.index: joined_steps(scan, on_gpu=pool.backend == "cuda") for scan in scans}
    slices = sum(-(-scan.dumps // (scan.dumps_per_step * steps[scan.index])) for scan in scans)
    worker = replace(worker, threads=-(-2 * pool.threads // slices) if 0 < slices < 2 * pool.threads > 2 else 1)
    for scan in scans:
        lines = scan.craft.lines if scan.craft else []
        writer.begin_scan(
            scan.index, scan.model, scan.channels, scan.passbands, scan.first_s, scan.dump_s, scan.dumps, lines
        )
        for block in tracking.blocks(scan) if scan.craft else _blocks(setup, scan):
            for work in block.parts(steps[scan.index]):
                pending.append((work, _saved(journal, work) or pool.executor.submit(worker, work)))
                while len(pending) > 2 * pool.width():
                    store_oldest()
        if scan.craft and tracking.spectrum is not None:
            writer.put(scan.index, "search_spectrum", tracking.spectrum)
    while pending:
        store_oldest()


def _blocks(setup: Setup, scan: ScanPlan) -> Iterator[Slice]:
    """The longest slices, each with its part of the index."""
    runs = scan.channel_runs
    for channels in runs if len(runs) > 1 else [None]:
        for block in replace(whole(scan), channels=channels).reading(setup.recordings[scan.index]).parts(MOST_STEPS):
            yield block.reading(block.recordings)


def _saved(journal: Journal, work: Slice) -> Sums | None:
    """By an earlier run; or step by step, by a live one."""
    if (sums := journal.load(work.name)) or work.dumps <= work.scan.dumps_per_step:
        return sums
    steps = []
    for step in work.parts():
        if not (sums := journal.load(step.name)):
            return None
        steps.append(sums)
    return merge(steps)


class _Tracking:
    """The tracker goes from worker to worker, and keeps a block ahead of the correlation."""

    def __init__(self, setup: Setup, scans: list[ScanPlan], pool: Pool) -> None:
        self._pool = pool
        self._blocks = (block for scan in scans if scan.craft for block in _blocks(setup, scan))
        self._ahead = self._start(Tracker())
        self.spectrum: Array | None = None

    def _start(self, tracker: Tracker) -> tuple[Slice, Future[tuple[Tracker, tuple[Track, ...]]]] | None:
        block = next(self._blocks, None)
        return (block, self._pool.executor.submit(follow, tracker, block, self._pool.threads)) if block else None

    def blocks(self, scan: ScanPlan) -> Iterator[Slice]:
        while self._ahead and self._ahead[0].scan is scan:
            block = self._ahead[0]
            (tracker, tracks) = self._ahead[1].result()
            self.spectrum = tracker.spectrum
            self._ahead = self._start(tracker)
            yield replace(block, tracks=tracks)
