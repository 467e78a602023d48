"""Numba, set up for kernels: no allocation, no exceptions, no interpreter lock, and cached on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from ..cache import writable_cache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_CACHE = writable_cache("NUMBA_CACHE_DIR", "numba")
# Numba notices a change to a kernel's own file only, and not to the files that it calls into.
_SOURCES = hashlib.sha256(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    if _CACHE is None:
        return cast(F, numba.njit(**_OPTIONS)(function))
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_CACHE / _SOURCES.hexdigest()[:16])
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


def inline(function: F) -> F:
    """Compile a part of a kernel. Constant arguments remove the branches that they decide."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
