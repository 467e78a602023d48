"""Numba, set up for kernels: no allocation, no exceptions, no interpreter lock, and cached on disk."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import cpu_target

from ..cache import writable_cache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_CACHE = writable_cache("NUMBA_CACHE_DIR", "numba")


@cache
def _version() -> str:
    """Numba notices a change to a kernel's own file only; and unlike nodes may share a home folder."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    processor = repr(cpu_target.target_context.codegen().magic_tuple()).encode()  # its name and its features
    return "-".join(hashlib.sha256(part).hexdigest()[:12] for part in (sources, processor))


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    if _CACHE is None:
        return cast(F, numba.njit(**_OPTIONS)(function))
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_CACHE / _version())
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


def inline(function: F) -> F:
    """Compile a part of a kernel. Constant arguments remove the branches that they decide."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
