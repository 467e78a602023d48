"""Names that a package imports only when they are first used, so that a command loads no more than it needs."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def importing_on_use(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A `__getattr__` for `package`. `homes` gives the module of each name, relative to the package."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], package), name)

    return find
