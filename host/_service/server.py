"""The command `serve`."""

import ipaddress
import logging
import socket
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from ...gpu_kernels import BackendUnavailable
from .._base import InputError, locked

log = logging.getLogger("dorfringe")
_SHORTEST_TOKEN = 16


def serve(
    data_roots: Sequence[str | PathLike[str]] = (".",),
    folder: str | PathLike[str] = "dorfringe-service",
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    token: str | None = None,
    workers: int = 1,
    backend: str = "auto",
    device: int = 0,
    scheduler: str | None = None,
) -> None:
    """Serve until stopped. Jobs run in new processes, so call this under `if __name__ == "__main__":`.

    Args:
        data_roots: Jobs may read only under these folders.
        folder: For the queue's database and the jobs' results; nothing else is written.
        host: The address to listen on. Any but a loopback address needs a token.
        port: The port; 0 takes a free one, which is logged.
        token: If given, requests must carry it as a bearer token.
        workers: How many jobs run at once.
        backend: As for `correlate`.
        device: As for `correlate`.
        scheduler: As for `correlate`.

    Raises:
        InputError: For an unsafe address, a short token, a missing root, or a folder that another server holds.
    """
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        raise InputError(f"{host!r} is not an IP address") from None
    if token is None and not address.is_loopback:
        raise InputError(
            f"{host} is not a loopback address, so a token is needed: set DORFRINGE_TOKEN or give --token-file"
        )
    if token is not None and not (len(token) >= _SHORTEST_TOKEN and token.isascii() and token.isprintable()):
        raise InputError(f"the token must be {_SHORTEST_TOKEN} or more printable ASCII characters")
    roots = [Path(root).resolve() for root in ([data_roots] if isinstance(data_roots, str | PathLike) else data_roots)]
    if missing := [root for root in roots if not root.is_dir()]:
        raise InputError(f"{missing[0]}: the data root is not a folder")
    if not roots or workers < 1 or not 0 <= port < 2**16:
        raise InputError("at least one data root and one worker are needed, and a port from 0 to 65535")
    try:
        import uvicorn

        from .app import create_app
    except ImportError as error:
        raise BackendUnavailable(f"serve needs {error.name}: install dorfringe with the extra `service`") from None
    from .dispatcher import Dispatcher
    from .queue import Queue

    home = Path(folder).resolve()
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    with locked(home) as has_locks, socket.create_server((str(address), port), family=family) as listener:
        options = {"backend": backend, "device": device, "scheduler": scheduler}
        queue = Queue(home / "jobs.sqlite", has_locks=has_locks)
        dispatcher = Dispatcher(queue, home / "jobs", roots, workers, options)
        config = uvicorn.Config(
            create_app(dispatcher, token), log_level="warning", timeout_graceful_shutdown=2, proxy_headers=False
        )
        log.info(
            "serving on http://%s:%d", f"[{address}]" if address.version == 6 else address, listener.getsockname()[1]
        )
        uvicorn.Server(config).run([listener])
