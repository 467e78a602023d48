"""One place in the ring: a stream, its FFT plans, and buffers that are carved up anew for each batch."""

import math
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .runtime import Cuda, DeviceArray

_ALIGN = 256
_MOST_PLANS = 4
_HEADROOM = 1.06  # so that batches of about one size share their buffers
_SHORTAGE_S = 10.0  # after which memory that was short is tried for again
_CUFFT_INTERNAL_ERROR = 5  # which it also gives when it cannot allocate a plan's work area


class Full(Exception):
    """The batch does not fit in this slot. Nothing has been started."""


class NoPinnedMemory(MemoryError):
    """It is the host that is short of memory, and not the GPU."""


class _Arena:
    """A device buffer handed out from the front, with a pinned twin if it is copied."""

    def __init__(self, *, pinned: bool) -> None:
        self._pinned = pinned
        self.used = 0
        self.release()

    def release(self) -> None:
        self.size = 0
        self.device: DeviceArray = None
        self.host: NDArray[np.uint8] = np.empty(0, np.uint8)

    def allocate(self, cupy: Any, size: int) -> None:
        self.device = cupy.empty(size, np.uint8)
        if self._pinned:
            try:
                # Not from CuPy's pool, which rounds up to a power of two and keeps what is freed.
                memory = cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(size), 0)
            except (MemoryError, RuntimeError) as error:
                raise NoPinnedMemory(str(error)) from None
            self.host = np.frombuffer(memory, np.uint8, size)
        self.size = size


class Region:
    """An array in an arena. It has memory once the slot has been uploaded."""

    def __init__(self, arena: _Arena, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._arena = arena
        self._shape = shape
        self.dtype = np.dtype(dtype)
        self.size = math.prod(shape)
        self._place = slice(arena.used, arena.used + self.size * self.dtype.itemsize)
        arena.used = (self._place.stop // _ALIGN + 2) * _ALIGN

    @cached_property
    def device(self) -> DeviceArray:
        return self._arena.device[self._place].view(self.dtype)

    @property
    def host(self) -> NDArray[Any]:
        return self._arena.host[self._place].view(self.dtype).reshape(self._shape)


class Slot:
    def __init__(self, cuda: Cuda, most_bytes: int) -> None:
        self._cuda = cuda
        self.most_bytes = self._usual_bytes = most_bytes
        self._shrunk_s = 0.0
        self.stream = cuda.cupy.cuda.Stream(non_blocking=True)
        self._done = cuda.cupy.cuda.Event(block=True, disable_timing=True)
        self._arenas = self._inputs, self._results, self._scratch = [
            _Arena(pinned=is_pinned) for is_pinned in (True, True, False)
        ]
        self._plans: dict[tuple[int, int], Any] = {}
        self._fills: list[tuple[Region, Callable[[NDArray[Any]], None]]] = []

    def begin(self) -> None:
        """Start to lay out a batch. The last one must have been waited for."""
        self._fills.clear()
        for arena in self._arenas:
            arena.used = 0

    def recover(self, *, at_once: bool = False) -> None:
        """A shortage may have been another program's, and brief."""
        if at_once or time.monotonic() - self._shrunk_s > _SHORTAGE_S:
            self.most_bytes = self._usual_bytes

    def shrink(self) -> None:
        """After memory ran out."""
        self._shrunk_s = time.monotonic()
        self.stream.synchronize()
        self.most_bytes = min(self.most_bytes, int(_HEADROOM * sum(arena.used for arena in self._arenas))) // 2
        self._plans = {}
        for arena in self._arenas:
            arena.release()
        self._cuda.cupy.get_default_memory_pool().free_all_blocks()

    def send_by(self, fill: Callable[[NDArray[Any]], None], size: int, dtype: DTypeLike) -> Region:
        """`fill` will be given the pinned memory to write into."""
        self._fills.append((region := Region(self._inputs, (size,), dtype), fill))
        return region

    def send(self, array: ArrayLike, dtype: DTypeLike) -> Region:
        flat = np.asarray(array, dtype).ravel()
        return self.send_by(lambda pinned: np.copyto(pinned, flat), flat.size, dtype)

    def result(self, shape: tuple[int, ...], dtype: DTypeLike) -> Region:
        """`download` and `wait` fill its host array."""
        return Region(self._results, shape, dtype)

    def scratch(self, size: int, dtype: DTypeLike) -> Region:
        return Region(self._scratch, (size,), dtype)

    def upload(self) -> None:
        """Ends the laying out."""
        if any(arena.used > arena.size for arena in self._arenas):
            self._grow()
        for region, fill in self._fills:
            fill(region.host)
        self._fills.clear()
        self._inputs.device.data.copy_from_host_async(self._inputs.host.ctypes.data, self._inputs.used, self.stream)

    def _grow(self) -> None:
        sizes = [arena.size if arena.used <= arena.size else int(_HEADROOM * arena.used) for arena in self._arenas]
        if sum(sizes) > self.most_bytes:
            sizes = [arena.used for arena in self._arenas]
        if sum(sizes) > self.most_bytes:
            raise Full
        changed = [(arena, size) for arena, size in zip(self._arenas, sizes) if size != arena.size]
        for arena, _ in changed:
            arena.release()
        self._cuda.cupy.get_default_memory_pool().free_all_blocks()
        for arena, size in changed:
            arena.allocate(self._cuda.cupy, size)

    def keep_plans(self, shapes: set[tuple[int, int]]) -> None:
        """Makes room for these, by batch and length, before anything of the batch runs."""
        if len(shapes | self._plans.keys()) > _MOST_PLANS:
            self._plans = {shape: plan for shape, plan in self._plans.items() if shape in shapes}

    def transform(self, data: DeviceArray, shape: tuple[int, int]) -> None:
        """In place. Each slot has its own plans, since a plan's work area must not serve two streams."""
        if shape not in self._plans:
            try:
                self._plans[shape] = self._cuda.get_fft_plan(data.reshape(shape), axes=-1)
            except RuntimeError as error:
                if getattr(error, "result", None) == _CUFFT_INTERNAL_ERROR:
                    raise MemoryError(str(error)) from None
                raise
        self._plans[shape].fft(data, data, self._cuda.cufft.CUFFT_FORWARD)

    def download(self) -> None:
        self._results.device.data.copy_to_host_async(self._results.host.ctypes.data, self._results.used, self.stream)
        self.stream.record(self._done)

    def wait(self) -> None:
        """Until this returns, the pinned buffers belong to the copies."""
        self._done.synchronize()
