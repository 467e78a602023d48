"""Checks jobs, starts their processes, and records how they end."""

import json
import logging
import multiprocessing
import shutil
import threading
from contextlib import suppress
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from .._base import confined, usable_cores
from .._correlator import prepare
from .._job import load_job, scan_models
from . import runner
from .queue import Queue, Record

log = logging.getLogger("dorfringe")
_CHECKED_BYTES = 2**30  # more than this is indexed when the job runs, not while the client waits
_KILLED = -9
_PRELOADED = ["_service.runner", "_commands.solving", "_products.report"]


class Dispatcher:
    def __init__(self, queue: Queue, folder: Path, roots: list[Path], workers: int, options: dict[str, Any]) -> None:
        self.queue = queue
        self._folder = folder
        self._roots = roots
        self._workers = workers
        self._options = options | {"threads": -(-usable_cores() // workers)}
        self._running: dict[str, BaseProcess] = {}
        self._checking = threading.Semaphore(2)
        self._stopping = threading.Event()
        self._changing = threading.Lock()  # held while a process is started or ended
        self._thread = threading.Thread(target=self._loop, daemon=True)
        self._context = _process_context()

    def submit(self, name: str, follow: bool, options: dict[str, Any]) -> Record | None:
        """Raises InputError for a bad job; None if the queue is full."""
        with self._checking, confined(self._roots):
            paths = [root / name for root in self._roots]
            job_file = load_job(next((path for path in paths if _exists(path)), paths[0]))
            models = scan_models(job_file)
            files = [
                path for station in job_file.job.stations for path in job_file.recordings(station, required=not follow)
            ]
            if not follow and sum(path.stat().st_size for path in files) < _CHECKED_BYTES:
                prepare(job_file, models)
        return self.queue.add(job_file.job.name, job_file.path, follow, options)

    def delete(self, record: Record) -> bool:
        """With its results; unless it has not ended. The record goes last, so that this can be tried again."""
        if record.finished_utc is None:
            return False
        with self._changing:
            if process := self._running.pop(record.id, None):  # it was cancelled only just now
                process.kill()
                process.join()
                process.close()
        with suppress(FileNotFoundError):
            shutil.rmtree(self.folder_of(record))
        self.queue.remove(record.id)
        return True

    def folder_of(self, record: Record) -> Path:
        return self._folder / record.id

    def with_progress(self, record: Record) -> Record:
        update = {"progress": 1.0} if record.state == "done" else _read(self.folder_of(record) / runner.PROGRESS)
        return record.model_copy(update=update)

    def running(self) -> list[Record]:
        return [self.with_progress(record) for job_id in list(self._running) if (record := self.queue.get(job_id))]

    @property
    def healthy(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self.queue.requeue_interrupted(crashed=True)
        self._thread.start()

    def stop(self) -> None:
        """Running jobs go on at the next start."""
        self._stopping.set()
        self._thread.join()
        for process in self._running.values():
            process.kill()
            process.join()
        self.queue.requeue_interrupted(crashed=False)

    def _loop(self) -> None:
        while not self._stopping.wait(0.05):
            try:
                with self._changing:
                    self._reap()
                    while len(self._running) < self._workers and (record := self.queue.claim()):
                        self._launch(record)
            except Exception:  # a full disk, say: the queue keeps its state, and it is tried again
                log.exception("the dispatcher failed")
                self._stopping.wait(5)

    def _launch(self, record: Record) -> None:
        options = self._options | record.options | {"follow": record.follow}
        options["threads"] = min(options["threads"], self._options["threads"])
        arguments = Path(record.job), self.folder_of(record), self._roots, options
        process = self._context.Process(target=runner.run_job, args=arguments)
        try:
            process.start()
        except (OSError, EOFError) as error:
            self.queue.finish(record.id, "failed", f"its process could not start: {error}")
        else:
            self._running[record.id] = process

    def _reap(self) -> None:
        for job_id, process in list(self._running.items()):
            record = self.queue.get(job_id)
            if process.exitcode is None:
                if record and record.state == "cancelled":
                    process.kill()
                continue
            outcome = _read(self._folder / job_id / runner.OUTCOME)
            cause = f"its process ended with status {process.exitcode}"
            cause += "; the system may have killed it for lack of memory" * (process.exitcode == _KILLED)
            self.queue.finish(job_id, **(outcome or {"state": "failed", "error": cause}))
            del self._running[job_id]
            process.close()


def _process_context() -> Any:
    """Where it can be, jobs are forked from a process that has only done the imports, so that they start at once."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    package = __name__.rsplit(".", 2)[0]
    context.set_forkserver_preload([*(f"{package}.{name}" for name in _PRELOADED), "scipy.interpolate"])
    return context


def _exists(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.exists()
    return False


def _read(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads(path.read_text()))
    return {}
