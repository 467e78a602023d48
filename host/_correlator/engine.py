"""What a slice is computed with: a back end, a size of chunk, and threads that share the chunks."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from ...gpu_kernels import Backend

Item = TypeVar("Item")
Result = TypeVar("Result")
_LEAST_SHARED_BYTES = 2**22  # a thread costs more than computing less would take


class Engine(NamedTuple):
    backend: Backend
    chunk_bytes: int  # of packed samples in one call
    threads: int = 1

    def for_bytes(self, total_bytes: float) -> "Engine":
        """With no more threads than are worth starting."""
        return self._replace(threads=max(min(self.threads, int(total_bytes / _LEAST_SHARED_BYTES)), 1))

    def share_bytes(self, total_bytes: float) -> float:
        """What one call takes, so that every thread has one."""
        return min(self.chunk_bytes, max(total_bytes / self.threads, _LEAST_SHARED_BYTES))

    def chunks(self, pieces: int, piece_bytes: float, total_bytes: float | None = None) -> list[slice]:
        size = max(int(self.share_bytes(total_bytes or pieces * piece_bytes) // max(piece_bytes, 1)), 1)
        size = -(-pieces // -(-pieces // size))
        return [slice(first, min(first + size, pieces)) for first in range(0, pieces, size)]

    def each(self, compute: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """In order, and with few results held at a time."""
        if self.threads == 1 or len(items) < 2:
            yield from map(compute, items)
            return
        with ThreadPoolExecutor(self.threads) as executor:
            pending: deque[Future[Result]] = deque()
            for item in items:
                pending.append(executor.submit(compute, item))
                if len(pending) > self.threads:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)
