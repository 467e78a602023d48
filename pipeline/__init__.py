"""The science, as functions of small arrays. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._spacecraft import Connection, RealtimeBias, connect_scans

__all__ = ["Connection", "RealtimeBias", "connect_scans"]
_HOMES = {"Connection": "._spacecraft", "connect_scans": "._spacecraft", "RealtimeBias": "._spacecraft"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
