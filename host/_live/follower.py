"""Computing each slice as soon as its data are in."""

import hashlib
import heapq
import json
import logging
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...pipeline._acquisition import Tracker
from ...pipeline._common import NS
from ...pipeline._model import ScanModel
from .._base import Progress, counter, whole_file
from .._correlator import Pool, Setup, Slice, Worker, follow, whole
from .._job import JobFile
from .._store import LIVE_STATIONS, Journal, Sums
from .solver import LiveSolver
from .watcher import POLL_S, Watcher

log = logging.getLogger("dorfringe")
_STATIONS_EVERY_S = 1.0


class _Saved(NamedTuple):
    scan: int
    first_dump: int
    name: str
    digest: str


class Follower:
    """Writes the live tables. Its slices go into the journal, so the final run has little left to compute."""

    def __init__(
        self, job_file: JobFile, models: list[ScanModel], worker: Worker, pool: Pool, journal: Journal
    ) -> None:
        self._job_file = job_file
        self._models = models
        self._pool = pool
        self._journal = journal
        self._worker = replace(worker, threads=pool.threads)  # slices come one at a time
        self._pending: deque[tuple[Slice, Future[Sums]]] = deque()
        self._saved: list[_Saved] = []

    def follow(self, folder: Path, late_s: float, idle_s: float, progress: Progress | None) -> None:
        job = self._job_file.job
        watcher = Watcher(self._job_file, self._models, late_s, idle_s)
        solver = LiveSolver(job, folder)
        advance = counter(progress, sum(scan.duration_s for scan in job.scans))

        def finish(most_left: int) -> None:
            while self._pending and (len(self._pending) > most_left or self._pending[0][1].done()):
                work, future = self._pending.popleft()
                solver.add(work, sums := future.result())
                self._journal.save(work.name, sums)
                self._saved.append(_Saved(work.scan.index, work.first_dump, work.name, _digest(work)))
                advance(work.end_s - work.begin_s)

        log.info("following the recordings")
        wait([self._pool.executor.submit(self._worker.warm_up)])
        shown_s = -_STATIONS_EVERY_S
        for work in self._arrivals(watcher):
            if time.monotonic() - shown_s >= _STATIONS_EVERY_S:
                shown_s = time.monotonic()
                # Windows does not replace a file while the server reads it.
                with suppress(PermissionError), whole_file(folder / LIVE_STATIONS, durable=False) as draft:
                    draft.write_text(json.dumps({"version": 1, "stations": watcher.stations()}))
            if work is None:
                time.sleep(POLL_S)
            else:
                self._pending.append((work, self._pool.executor.submit(self._worker, work)))
            finish(2 * self._pool.width())
        finish(0)

    def _arrivals(self, watcher: Watcher) -> Iterator[Slice | None]:
        """Each slice once its data are in, and None while there is nothing to do."""
        scans = self._job_file.job.scans
        trackers = defaultdict[str, Tracker](Tracker)
        order = sorted(range(len(scans)), key=lambda index: scans[index].start_ns)
        # The slice that begins first is next, so scans in one beam take turns.
        due = [(scans[index].start_ns, index, 0) for index in order]
        while due:
            _, index, first_dump = due[0]
            if (work := watcher.next_slice(index, first_dump)) is None:
                if watcher.is_idle(index):
                    log.warning("no new data for %g s; finishing with what there is", watcher.idle_s)
                    return
                yield None
                continue
            heapq.heappop(due)
            if craft := work.scan.craft:
                work = replace(work, tracks=follow(trackers[craft.name], work, self._pool.threads)[1])
            yield work
            if work.first_dump + work.dumps < work.scan.dumps:
                heapq.heappush(
                    due, (scans[index].start_ns + round(work.end_s * NS), index, work.first_dump + work.dumps)
                )
        # A late station is left out of the live rows, but not out of the final ones.
        while not (watcher.all_arrived() or watcher.is_idle(order[-1])):
            yield None

    def keep_what_holds(self, setup: Setup) -> None:
        """Drop the slices whose frames are no longer the ones that a batch run would use."""
        final = {(scan.index, work.first_dump): work for scan in setup.scans for work in whole(scan).parts()}
        for saved in self._saved:
            work = final.get((saved.scan, saved.first_dump))
            if work is None or _digest(work.reading(setup.recordings[saved.scan])) != saved.digest:
                self._journal.drop(saved.name)


def _digest(work: Slice) -> str:
    """Of the slice's layout, and of where its frames lie in the files."""
    scan = work.scan
    digest = hashlib.sha256(repr((work.dumps, scan.dump_s, scan.bands)).encode())
    for recording, times_s in zip(work.recordings, scan.station_times_s(work.begin_s, work.end_s)):
        digest.update(repr(recording.frames_during(scan.epoch_s, *times_s)).encode())
    return digest.hexdigest()
