"""Loops, branches and variables in the kernel that is being traced. A traced loop cannot be left with `break`."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .values import Memory, Value, builder, constant


class Variable:
    """A value that a loop or a branch changes. LLVM keeps it in a register."""

    def __init__(self, initial: Any, dtype: DTypeLike = np.int64) -> None:
        first = constant(initial, dtype)
        self._lanes = first.lanes
        self._place = Memory.on_stack(max(first.lanes, 1), first.dtype)
        self.value = first

    @property
    def value(self) -> Value:
        return self._place.vector(0, self._lanes)

    @value.setter
    def value(self, new: Value | int) -> None:
        self._place[0] = constant(new, self._place.dtype).splat(self._lanes)


def when(condition: Value) -> AbstractContextManager[Any]:
    return builder.get().if_then(condition.llvm)  # type: ignore[no-any-return]


def while_(condition: Callable[[], Value]) -> Iterator[None]:
    """As `for _ in while_(lambda: ...)`."""
    emitter = builder.get()
    test, body, after = (emitter.append_basic_block() for _ in range(3))
    emitter.branch(test)
    emitter.position_at_end(test)
    emitter.cbranch(condition().llvm, body, after)
    emitter.position_at_end(body)
    yield
    emitter.branch(test)
    emitter.position_at_end(after)


def loop(end: Value | int, *, start: Value | int = 0, step: Value | int = 1) -> Iterator[Value]:
    counter = Variable(start)
    for _ in while_(lambda: counter.value < end):
        yield counter.value
        counter.value += step
