"""Memory for plain reads. It is used again, since the system takes longer to clear new pages than to read into them."""

import weakref
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .framing import Bytes

_SMALLEST_BYTES = 2**18  # the C library keeps smaller ones itself
_MOST_SPARE_BYTES = 2**29
_spare: deque[Bytes] = deque()  # the last that came back is first, and most likely still in a cache


class _Loan:
    def __init__(self, address: int, size: int, is_read_only: bool) -> None:
        self.__array_interface__ = {"version": 3, "data": (address, is_read_only), "shape": (size,), "typestr": "|u1"}


def lent(address: int, size: int, give_back: Callable[[], object], *, is_read_only: bool) -> Bytes:
    """Return an array of that memory. `give_back` is called when the last view of it is gone."""
    loan = _Loan(address, size, is_read_only)
    weakref.finalize(loan, give_back).atexit = False
    return np.asarray(loan)


def reused_bytes(size: int) -> Bytes:
    if size < _SMALLEST_BYTES:
        return np.empty(size, np.uint8)
    memory = _spare_of(size)
    return lent(memory.ctypes.data, size, partial(_keep, memory), is_read_only=False)


def _spare_of(size: int) -> Bytes:
    """A deque needs no lock, which matters since `_keep` may run in the middle of anything."""
    with suppress(IndexError):
        for _ in range(len(_spare)):
            if size <= (memory := _spare.popleft()).size <= 2 * size:
                return memory
            _spare.append(memory)
    return np.empty(size + size // 16, np.uint8)


def _keep(memory: Bytes) -> None:
    _spare.appendleft(memory)
    with suppress(IndexError):
        while sum(one.size for one in _spare.copy()) > _MOST_SPARE_BYTES:
            _spare.pop()
