"""Scans and baselines are solved side by side; NumPy lets go of the interpreter lock."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")
_MOST_THREADS = 4  # each holds a whole scan's arrays


def side_by_side(function: Callable[[S], T], items: Iterable[S]) -> list[T]:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return list(pool.map(function, items))
