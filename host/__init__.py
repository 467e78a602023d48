"""dorfringe's commands as functions. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..gpu_kernels import BackendUnavailable
    from ._doctor import doctor
    from ._errors import InputError
    from ._init import init
    from ._inspect import inspect
    from ._model import model
    from ._run import correlate, run
    from ._service import serve
    from ._simulator import simulate
    from ._solve import solve

__all__ = [
    "BackendUnavailable",
    "InputError",
    "correlate",
    "doctor",
    "init",
    "inspect",
    "model",
    "run",
    "serve",
    "simulate",
    "solve",
]
# Each is imported on first use, so that the command line starts quickly.
_HOMES = {
    "BackendUnavailable": "..gpu_kernels",
    "InputError": "._errors",
    "correlate": "._run",
    "doctor": "._doctor",
    "init": "._init",
    "inspect": "._inspect",
    "model": "._model",
    "run": "._run",
    "serve": "._service",
    "simulate": "._simulator",
    "solve": "._solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
