"""Back ends by name. Each is imported only when it is asked for."""

import threading

from .interface import Backend

_lock = threading.Lock()
_opened: dict[tuple[str, int], Backend] = {}


def open_backend(name: str, device: int = 0) -> Backend:
    """This process's one instance of a back end."""
    with _lock:
        if (name, device) not in _opened:
            _opened[name, device] = _create(name, device)
        return _opened[name, device]


def _create(name: str, device: int) -> Backend:
    if name == "reference":
        from .reference import ReferenceBackend

        return ReferenceBackend()
    from .cpu import CpuBackend

    return CpuBackend()


def choose_backend(name: str, device: int = 0) -> tuple[str, str]:
    """The back end to use, and why."""
    return ("cpu", "the only fast one") if name == "auto" else (name, "as asked")
