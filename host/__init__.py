"""dorfringe's commands as functions. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

from ._base import importing_on_use

if TYPE_CHECKING:
    from ..gpu_kernels import BackendUnavailable
    from ._base import InputError
    from ._commands import (
        check,
        correlate,
        doctor,
        export,
        init,
        inspect,
        load,
        model,
        open_correlation,
        run,
        simulate,
        solve,
    )
    from ._service import serve

__all__ = [
    "BackendUnavailable",
    "InputError",
    "check",
    "correlate",
    "doctor",
    "export",
    "init",
    "inspect",
    "load",
    "model",
    "open_correlation",
    "run",
    "serve",
    "simulate",
    "solve",
]
_ELSEWHERE = {"BackendUnavailable": "..gpu_kernels", "InputError": "._base", "serve": "._service"}
__getattr__ = importing_on_use(__name__, dict.fromkeys(__all__, "._commands") | _ELSEWHERE)
