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
        from distributed import Client
    except ImportError:
        raise BackendUnavailable("--scheduler needs Dask: install dorfringe with the extra `cluster`") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendUnavailable(f"{address}: no Dask scheduler answers there ({error})") from None
    with client:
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
        counted_s, threads = -_RECOUNT_S, 1

        def width() -> int:
            """Workers may come and go."""
            nonlocal counted_s, threads
            if time.monotonic() - counted_s > _RECOUNT_S:
                counted_s, threads = time.monotonic(), max(sum(client.nthreads().values()), 1)
            return threads

        yield Pool(client.get_executor(pure=False), width, "+".join(names), f"{width()} worker threads at {address}")
