"""The GPU back end. Batches go round a fixed ring of slots, so one is copied while another is computed."""

import queue
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..interface import BackendUnavailable, Spectra, Stream, ToneSums
from . import runtime
from .batches import Results, start_spectra, start_tones
from .kernels import Library
from .slot import Full, Slot

__all__ = ["CudaBackend", "runtime"]

SLOTS = 3
SLOT_BYTES = 2**30  # at most
TRANSFORM_POINTS = 2**21  # in one call of cuFFT
_FREE_SHARE = 0.6
_LEAST_SLOT_BYTES = 2**16
_OUT_OF_MEMORY = 2  # the status code, in both the CUDA runtime and cuFFT


class CudaBackend:
    def __init__(self, device: int = 0) -> None:
        self._cuda = runtime.load()
        self._cupy, self._device = self._cuda.cupy, device
        if device >= (devices := self._cupy.cuda.runtime.getDeviceCount()):
            raise BackendUnavailable(f"there is no GPU {device}; this machine shows {devices}, counted from 0")
        self._library = Library(self._cupy)
        self._free: queue.Queue[Slot] = queue.Queue()
        with self._cupy.cuda.Device(device):
            self.name: str = self._cupy.cuda.runtime.getDeviceProperties(device)["name"].decode()
            free_bytes, _ = self._cupy.cuda.runtime.memGetInfo()
            for _ in range(SLOTS):
                self._free.put(Slot(self._cuda, min(SLOT_BYTES, int(free_bytes * _FREE_SHARE / SLOTS))))

    def cross_spectra(
        self, streams: Sequence[Stream], count: NDArray[np.int64], points: int, *, tapered: bool = False
    ) -> Spectra:
        pairs = len(streams) * (len(streams) + 1) // 2
        products = np.empty((len(streams[0].channel), len(count), pairs, points), np.complex64)
        segments = np.empty((len(count), pairs), np.int64)
        self._run(
            lambda slot, pieces: start_spectra(
                slot, self._library, streams, count, pieces, points, tapered, TRANSFORM_POINTS
            ),
            products,
            segments,
        )
        return Spectra(products, segments)

    def tone_sums(self, stream: Stream, count: NDArray[np.int64]) -> ToneSums:
        sums, segments = np.empty((len(stream.channel), len(count)), complex), np.empty(len(count), np.int64)
        self._run(lambda slot, pieces: start_tones(slot, self._library, stream, count, pieces), sums, segments)
        return ToneSums(sums, segments)

    def _run(self, start: Callable[[Slot, slice], Results], sums: NDArray[Any], segments: NDArray[np.int64]) -> None:
        held: deque[Slot] = deque()
        running: deque[tuple[slice, Results]] = deque()

        def finish_oldest() -> None:
            held[0].wait()
            pieces, results = running.popleft()
            sums[:, pieces], segments[pieces] = results
            self._free.put(held.popleft())

        # At least two batches, so that even a lone caller overlaps copying and computing.
        first, size = 0, -(-len(segments) // 2)
        with self._cupy.cuda.Device(self._device):
            try:
                while first < len(segments):
                    try:
                        # Waiting for a slot while holding one could deadlock two callers.
                        held.append(self._free.get(block=not held))
                    except queue.Empty:
                        finish_oldest()
                        continue
                    pieces, results = self._start_what_fits(held[-1], start, first, min(size, len(segments) - first))
                    running.append((pieces, results))
                    first, size = pieces.stop, pieces.stop - pieces.start
                while held:
                    finish_oldest()
            finally:
                for slot in held:
                    try:
                        slot.stream.synchronize()
                    finally:
                        self._free.put(slot)

    def _start_what_fits(
        self, slot: Slot, start: Callable[[Slot, slice], Results], first: int, size: int
    ) -> tuple[slice, Results]:
        while size and slot.size_bytes >= _LEAST_SLOT_BYTES:
            try:
                with slot.stream:
                    slot.begin()
                    return slice(first, first + size), start(slot, slice(first, first + size))
            except Full:
                size //= 2
                continue
            except (MemoryError, RuntimeError) as error:
                code = getattr(error, "status", getattr(error, "result", None))
                if not isinstance(error, MemoryError) and code != _OUT_OF_MEMORY:
                    raise
            # Outside the handler, whose traceback would keep the old buffers alive.
            slot.shrink()
            self._cupy.get_default_memory_pool().free_all_blocks()
        raise BackendUnavailable(
            f"GPU {self._device} has too little free memory: one piece of this job does not fit in "
            f"{slot.size_bytes >> 20} MiB. Free some, or use fewer channels or spectral points"
        )
