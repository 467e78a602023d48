"""One place in the ring: a stream, its FFT plans, and buffers that are allocated once and carved up per batch."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .runtime import Cuda, DeviceArray

_ALIGN = 256
_MOST_PLANS = 4


class Full(Exception):
    """The batch does not fit in this slot. Nothing has been started."""


class _Arena:
    """A device buffer handed out from the front, with a pinned twin if it is copied."""

    def __init__(self, cupy: Any, size: int, *, pinned: bool) -> None:
        self.device = cupy.empty(size, np.uint8)
        self.host = (
            np.frombuffer(cupy.cuda.alloc_pinned_memory(size), np.uint8, size) if pinned else np.empty(0, np.uint8)
        )
        self.used = 0

    def take(self, shape: tuple[int, ...], dtype: DTypeLike) -> slice:
        place = slice(self.used, self.used + math.prod(shape) * np.dtype(dtype).itemsize)
        self.used = (place.stop // _ALIGN + 2) * _ALIGN
        if self.used > self.device.size:
            raise Full
        return place


class Slot:
    def __init__(self, cuda: Cuda, size_bytes: int) -> None:
        self._cuda = cuda
        self.stream = cuda.cupy.cuda.Stream(non_blocking=True)
        self._done = cuda.cupy.cuda.Event(block=True, disable_timing=True)
        self.size_bytes = size_bytes
        self._arenas: list[_Arena] = []
        self._plans: dict[tuple[int, int], Any] = {}
        self._staged: list[tuple[slice, NDArray[Any]]] = []

    def begin(self) -> None:
        """Start to lay out a batch. The last one must have been waited for."""
        if not self._arenas:
            shares = (16, True), (8, True), (1.25, False)
            self._arenas = [_Arena(self._cuda.cupy, int(self.size_bytes / n), pinned=pinned) for n, pinned in shares]
        self._staged.clear()
        for arena in self._arenas:
            arena.used = 0

    def shrink(self) -> None:
        """After the device ran out of memory."""
        self.stream.synchronize()
        self._arenas, self._plans, self.size_bytes = [], {}, self.size_bytes // 2

    def send(self, array: NDArray[Any], dtype: DTypeLike) -> DeviceArray:
        """A flat device array that will hold `array` once `upload` has been called."""
        arena, flat = self._arenas[0], np.asarray(array, dtype).ravel()
        place = arena.take(flat.shape, dtype)
        self._staged.append((place, flat))
        return arena.device[place].view(dtype)

    def result(self, shape: tuple[int, ...], dtype: DTypeLike) -> tuple[DeviceArray, NDArray[Any]]:
        """A flat device array, and the host array that `download` and `wait` fill from it."""
        arena = self._arenas[1]
        place = arena.take(shape, dtype)
        return arena.device[place].view(dtype), arena.host[place].view(dtype).reshape(shape)

    def scratch(self, size: int, dtype: DTypeLike) -> DeviceArray:
        arena = self._arenas[2]
        return arena.device[arena.take((size,), dtype)].view(dtype)

    def plans(self, shapes: set[tuple[int, int]]) -> dict[tuple[int, int], Any]:
        """This stream's own plans, by length and batch: a plan's work area must not serve two streams."""
        if len(shapes | self._plans.keys()) > _MOST_PLANS:
            self._plans = {shape: plan for shape, plan in self._plans.items() if shape in shapes}
        for length, batch in shapes - self._plans.keys():
            self._plans[length, batch] = self._cuda.cufft.Plan1d(length, self._cuda.cufft.CUFFT_C2C, batch)
        return self._plans

    def transform(self, plan: Any, data: DeviceArray) -> None:
        plan.fft(data, data, self._cuda.cufft.CUFFT_FORWARD)

    def upload(self) -> None:
        arena = self._arenas[0]
        for place, array in self._staged:
            arena.host[place] = array.view(np.uint8)
        self._staged.clear()
        arena.device.data.copy_from_host_async(arena.host.ctypes.data, arena.used, self.stream)

    def download(self) -> None:
        arena = self._arenas[1]
        arena.device.data.copy_to_host_async(arena.host.ctypes.data, arena.used, self.stream)
        self.stream.record(self._done)

    def wait(self) -> None:
        """Until this returns, the pinned buffers belong to the copies."""
        self._done.synchronize()
