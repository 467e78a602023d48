"""Scans and baselines are solved side by side; NumPy lets go of the interpreter lock."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")
_MOST_THREADS = 4  # each holds a whole scan's arrays
_threads = ContextVar("threads", default=1)  # a new thread has the default, so it starts no more


@contextmanager
def solving_threads(threads: int) -> Iterator[None]:
    """Let `side_by_side` use so many threads, where this one calls it."""
    previous = _threads.set(min(threads, _MOST_THREADS))
    try:
        yield
    finally:
        _threads.reset(previous)


def side_by_side(function: Callable[[S], T], items: Iterable[S]) -> list[T]:
    if _threads.get() == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(_threads.get()) as pool:
        return list(pool.map(function, items))
