"""How many cores this process may use, and how a shortage of memory shows itself."""

import errno
import math
import os
from contextlib import suppress
from pathlib import Path

_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")  # of the container
# What Python, the loader and HDF5 say when they get no memory.
_SHORTAGES = ("can't start new thread", "failed to map segment", "cannot allocate memory", "memory allocation failed")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota_us, period_us = map(int, _CPU_QUOTA.read_text().split())
        return min(cores, math.ceil(quota_us / period_us))
    return cores


def memory_shortage(error: BaseException | None) -> str | None:
    """Return a message if an error, or one that led to it, came from too little memory."""
    while error:
        is_stated = any(words in str(error).lower() for words in _SHORTAGES)
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM or is_stated:
            detail = f" ({str(error).strip().splitlines()[-1][:120]})" if str(error).strip() else ""
            return f"there is too little memory{detail}; allow more, or use fewer threads or spectral_points"
        error = error.__cause__ or error.__context__
    return None
