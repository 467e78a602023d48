"""The science, as functions of small arrays. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._measurement import FringeFit, fit_fringe
    from ._observables import (
        Connection,
        RealtimeBias,
        SynthesisedDelay,
        UnbiasedDelay,
        connect_scans,
        remove_bias,
        synthesise_delay,
    )

__all__ = [
    "Connection",
    "FringeFit",
    "RealtimeBias",
    "SynthesisedDelay",
    "UnbiasedDelay",
    "connect_scans",
    "fit_fringe",
    "remove_bias",
    "synthesise_delay",
]


def __getattr__(name: str) -> Any:
    """Each is imported on first use, so that a command loads only the subpackages that it needs."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(
        import_module("._measurement" if name in ("FringeFit", "fit_fringe") else "._observables", __name__), name
    )
