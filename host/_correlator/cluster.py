"""Slices on a dask.distributed cluster. Workers read the recordings themselves, and return only sums."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ...gpu_kernels import BackendUnavailable, choose_backend
from .._base import program_version
from .workers import Pool

log = logging.getLogger("dorfringe")
_CONNECT_S = 10
_RECOUNT_S = 2.0


@contextmanager
def cluster_pool(address: str, backend: str, device: int) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise BackendUnavailable("--scheduler needs Dask: install dorfringe with the extra `cluster`") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendUnavailable(f"{address}: no Dask scheduler answers there ({error})") from None
    with client:
        try:
            version = client.run_on_scheduler(program_version)
        except ImportError:
            version = "none"
        if version != program_version():  # it unpacks each task on its way to a worker
            raise BackendUnavailable(f"{address}: the scheduler has dorfringe {version}, not {program_version()}")
        if not client.nthreads():
            log.info("waiting for a worker to join %s", address)
            client.wait_for_workers(1)
        try:
            versions = set(client.run(program_version).values())
        except ImportError:
            versions = {"none"}
        if versions != {program_version()}:
            raise BackendUnavailable(
                f"{address}: workers have dorfringe {', '.join(sorted(versions))}, not {program_version()}"
            )
        names = sorted({name for name, _ in client.run(choose_backend, backend, device).values()})
        counted_s = -_RECOUNT_S
        threads = 1

        def width() -> int:
            """Workers may come and go."""
            nonlocal counted_s, threads
            if time.monotonic() - counted_s > _RECOUNT_S:
                counted_s = time.monotonic()
                threads = max(sum(client.nthreads().values()), 1)
            return threads

        try:
            yield Pool(
                client.get_executor(pure=False), width, "+".join(names), f"{width()} worker threads at {address}"
            )
        except KilledWorker as error:
            raise BackendUnavailable(
                f"{address}: one slice has ended several workers in turn, the last being {error.last_worker.address}; "
                "see their logs, and whether they have too little memory"
            ) from None
