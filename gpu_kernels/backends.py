"""Back ends by name. Each is imported only when it is asked for."""

import threading

from .examples import TWO_BIT
from .interface import Backend, BackendUnavailable
from .selftest import TOLERANCE_RAD, worst_error_rad

_lock = threading.Lock()
_opened: dict[tuple[str, int], Backend | str] = {}  # or why it cannot be opened


def open_backend(name: str, device: int = 0) -> Backend:
    """This process's one instance of a back end. A GPU is used only after it has matched `reference`."""
    with _lock:
        if (name, device) not in _opened:
            try:
                _opened[name, device] = _checked_gpu(device) if name == "cuda" else _on_cpu(name)
            except BackendUnavailable as error:
                _opened[name, device] = str(error)
        if isinstance(backend := _opened[name, device], str):
            raise BackendUnavailable(backend)
        return backend


def _on_cpu(name: str) -> Backend:
    if name == "reference":
        from .reference import ReferenceBackend

        return ReferenceBackend()
    from .cpu import CpuBackend

    return CpuBackend()


def _checked_gpu(device: int) -> Backend:
    from .cuda import CudaBackend, runtime

    if not (last := runtime.survey(stop_at_first=True)[-1]).works:
        raise BackendUnavailable(f"CUDA cannot be used: {last.name}: {last.detail}")
    try:
        backend = CudaBackend(device)
        error_rad = worst_error_rad(backend, [TWO_BIT])
    except BackendUnavailable:
        raise
    except Exception as error:  # compiler, driver and library errors share no base class
        raise BackendUnavailable(f"GPU {device} failed its check: {type(error).__name__}: {error}") from error
    if error_rad > TOLERANCE_RAD:
        raise BackendUnavailable(f"GPU {device} failed its check: it differs from reference by {error_rad:.2g} rad")
    return backend


def choose_backend(name: str, device: int = 0) -> tuple[str, str]:
    """The back end to use, and why. Only "auto" ever falls back."""
    if name not in ("auto", "cuda"):
        return name, "as asked"
    try:
        gpu = open_backend("cuda", device)
    except BackendUnavailable as error:
        if name == "cuda":
            raise
        return "cpu", str(error)
    return "cuda", f"GPU {device}, {getattr(gpu, 'name', '')}, matched reference in a quick check"
