"""Stretches of files mapped into memory, such that they hold no descriptor and a fault of the file kills no process.

Touching a mapped page that cannot be read raises SIGBUS, wherever that happens: mostly in a compiled kernel. The
handler here puts zeros in place of the map and notes the file, so that the work goes on to its end. `checked_maps`
then raises the error, before any result of that work is used.
"""

import ctypes
import mmap
import os
import platform
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from .._base import InputError
from .buffers import lent
from .framing import Bytes

# On these, Linux lays out the structures below as they are written.
_MACHINES = ("x86_64", "aarch64", "ppc64le")
_LARGE_PAGE_BYTES = 2**21  # one is mapped at a stroke, if the map holds all of it
_SA_SIGINFO = 4
_MAP_FIXED = 0x10
_MAP_FAILED = -1
_ADDRESS_IN_SIGINFO = 16  # bytes


class _Action(ctypes.Structure):
    _fields_ = [
        ("handler", ctypes.c_void_p),
        ("mask", ctypes.c_byte * 128),
        ("flags", ctypes.c_int),
        ("restorer", ctypes.c_void_p),
    ]


_maps: dict[int, tuple[int, Path, int]] = {}  # by address: the size, the file, and the byte at which the map begins
_faults: list[tuple[Path, int]] = []  # the file and the byte
_earlier_action = _Action()
_installing = threading.Lock()


@cache
def _libc() -> Any:
    """Its calls keep the interpreter lock: they are brief, and to win the lock back from another thread is not."""
    if sys.platform != "linux" or platform.machine() not in _MACHINES or sys.maxsize < 2**32:
        return None
    libc: Any = ctypes.PyDLL(None)
    libc.mmap.restype = ctypes.c_ssize_t
    libc.mmap.argtypes = [ctypes.c_ssize_t, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_int64]
    libc.madvise.argtypes = [ctypes.c_ssize_t, ctypes.c_size_t, ctypes.c_int]
    libc.munmap = ctypes.CDLL(None).munmap  # this one takes time for each page
    libc.munmap.argtypes = [ctypes.c_ssize_t, ctypes.c_size_t]
    return libc


def _on_bus_error(number: int, information: int, _: int) -> None:
    """Python may run here, because the fault comes from a read of samples, and never from within the interpreter."""
    touched = ctypes.c_ssize_t.from_address(information + _ADDRESS_IN_SIGINFO).value
    for address, (size, path, first_byte) in _maps.copy().items():
        if address <= touched < address + size:
            _faults.append((path, first_byte + touched - address))
            flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
            if _libc().mmap(address, size, mmap.PROT_READ, flags, -1, 0) != _MAP_FAILED:
                return
    _libc().sigaction(number, ctypes.byref(_earlier_action), None)  # it is someone else's
    signal.raise_signal(number)


_HANDLER = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_ssize_t, ctypes.c_void_p)(_on_bus_error)


def _install_handler() -> None:
    """Before each map, since another library may have put in a handler of its own."""
    handler = ctypes.cast(_HANDLER, ctypes.c_void_p).value
    present = _Action()
    with _installing:
        _libc().sigaction(signal.SIGBUS, None, ctypes.byref(present))
        if present.handler != handler:
            action = _Action(handler=handler, flags=_SA_SIGINFO)
            _libc().sigaction(signal.SIGBUS, ctypes.byref(action), ctypes.byref(_earlier_action))


def _unmap(address: int, size: int) -> None:
    del _maps[address]
    _libc().munmap(address, size)


def map_bytes(path: Path, descriptor: int, begin: int, end: int, *, sparse: bool) -> Bytes | None:
    """Return those bytes of an open file, or None if they cannot be mapped. Use them within `checked_maps`.

    Touching a page that has not been fetched reads megabytes round it, unless the map is `sparse`.
    """
    if _libc() is None or os.environ.get("DORFRINGE_PLAIN_READS", "0") not in ("", "0"):
        return None
    _install_handler()
    unit = _LARGE_PAGE_BYTES if end - begin > 2 * _LARGE_PAGE_BYTES else mmap.PAGESIZE
    first_byte = begin - begin % unit
    size = -(-(end - first_byte) // unit) * unit
    address = _libc().mmap(0, size, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, first_byte)
    if address == _MAP_FAILED:
        return None
    _maps[address] = size, path, first_byte
    if sparse:
        _libc().madvise(address, size, mmap.MADV_RANDOM)
    return lent(address, size, partial(_unmap, address, size), is_read_only=True)[begin - first_byte : end - first_byte]


@contextmanager
def checked_maps(paths: Iterable[Path]) -> Iterator[None]:
    """Raise InputError if a map of one of these files failed meanwhile, in place of whatever its zeros led to."""
    known = len(_faults)
    try:
        yield
    finally:
        used = set(paths) if _faults[known:] else set()
        for path, byte in _faults[known:]:
            if path in used:
                raise InputError(
                    f"{path}, byte {byte}: the recording was cut short while it was read, or its storage failed"
                ) from None
