"""The GPU back end. Batches go round a fixed ring of slots, so one is copied while another is computed."""

import queue
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ..interface import Backend, BackendUnavailable, Spectra, Stream, ToneSums
from . import runtime
from .batch import Part
from .kernels import Library
from .launches import FUSED_LENGTHS, Results, Transforms, start_spectra, start_tones
from .slot import Full, NoPinnedMemory, Slot

__all__ = ["CudaBackend", "runtime"]

SLOTS = 4
TRANSFORM_POINTS = 2**24  # in one call of cuFFT, on a GPU with room for it
_BATCH_BYTES = 2**27 + 2**23  # of packed samples
_FREE_SHARE = 0.7
_MOST_SLOT_BYTES = 2**32  # the kernels count a batch's segments in 32 bits
_LEAST_SLOT_BYTES = 2**16
_OUT_OF_MEMORY = 2  # the status code, in both the CUDA runtime and cuFFT


class CudaBackend(Backend):
    def __init__(self, device: int = 0, *, fused: bool = True) -> None:
        """Without `fused`, cuFFT makes the spectra of every length."""
        self._cuda = runtime.load()
        self._cupy = self._cuda.cupy
        self._device = device
        if device >= (devices := self._cupy.cuda.runtime.getDeviceCount()):
            raise BackendUnavailable(f"there is no GPU {device}; this machine shows {devices}, counted from 0")
        self._use_device()
        self.name: str = self._cupy.cuda.runtime.getDeviceProperties(device)["name"].decode()
        slot_bytes = min(int(self._cupy.cuda.runtime.memGetInfo()[0] * _FREE_SHARE / SLOTS), _MOST_SLOT_BYTES)
        self._transforms = Transforms(FUSED_LENGTHS if fused else (), min(TRANSFORM_POINTS, slot_bytes // 64))
        self._library = Library(self._cupy)
        # The slot that was used last comes first, so no more of them get memory than are needed.
        self._free: queue.LifoQueue[Slot] = queue.LifoQueue()
        for _ in range(SLOTS):
            self._free.put(Slot(self._cuda, slot_bytes))

    def _use_device(self) -> None:
        """For this thread, and for good: going back to GPU 0 would open a context on a card that may be another's."""
        self._cupy.cuda.Device(self._device).use()

    def cross_spectra(
        self, streams: Sequence[Stream], count: NDArray[np.int64], points: int, *, tapered: bool = False, run: int = 1
    ) -> Spectra:
        mixers = len(streams[0].channel)
        pairs = len(streams) * (len(streams) + 1) // 2
        runs = len(count) // run
        found = Spectra(np.empty((mixers, runs, pairs, points), np.complex64), np.empty((runs, pairs), np.int64))

        def start(slot: Slot, part: Part) -> Results:
            pieces = part._replace(pieces=slice(part.pieces.start * run, part.pieces.stop * run))
            return start_spectra(slot, self._library, streams, count, pieces, points, tapered, run, self._transforms)

        def keep(part: Part, results: Results) -> None:
            found.products[part.mixers, part.pieces] = results.sums.host
            found.segments[part.pieces] = results.segments.host.reshape(-1, run, pairs).sum(axis=1)

        batches = -(-sum(stream.packed.address.size * stream.packed.frame_bytes for stream in streams) // _BATCH_BYTES)
        self._run(start, keep, runs, mixers, batches)
        return found

    def tone_sums(self, stream: Stream, count: NDArray[np.int64]) -> ToneSums:
        return self.all_tone_sums([stream], [count])[0]

    def all_tone_sums(self, streams: Sequence[Stream], counts: Sequence[NDArray[np.int64]]) -> list[ToneSums]:
        pieces = len(counts[0])
        mixers = max(len(stream.channel) for stream in streams)
        sums = np.empty((len(streams), mixers, pieces), np.complex64)
        segments = np.empty((pieces, len(streams)), np.int64)

        def keep(part: Part, results: Results) -> None:
            sums[:, part.mixers, part.pieces], segments[part.pieces] = (result.host for result in results)

        self._run(lambda slot, part: start_tones(slot, self._library, streams, counts, part), keep, pieces, mixers)
        return [
            ToneSums(sums[n, : len(stream.channel)].astype(complex), segments[:, n]) for n, stream in enumerate(streams)
        ]

    def _run(
        self,
        start: Callable[[Slot, Part], Results],
        keep: Callable[[Part, Results], None],
        pieces: int,
        mixers: int,
        batches: int = 1,
    ) -> None:
        # A lone caller makes two batches, so that it overlaps copying and computing too.
        size = -(-pieces // max(batches, 2 if self._free.qsize() == SLOTS else 1))
        waiting = deque(
            Part(slice(first, min(first + size, pieces)), slice(0, mixers)) for first in range(0, pieces, size)
        )
        held: deque[Slot] = deque()
        running: deque[tuple[Part, Results]] = deque()

        def finish_oldest() -> None:
            held[0].wait()
            keep(*running.popleft())
            self._free.put(held.popleft())

        try:
            self._use_device()
            while waiting:
                try:
                    # Waiting for a slot while holding one could deadlock two callers.
                    held.append(self._free.get(block=not held))
                except queue.Empty:
                    finish_oldest()
                    continue
                running.append(self._start_what_fits(held[-1], start, waiting))
            while held:
                finish_oldest()
        except RuntimeError as error:
            if isinstance(error, BackendUnavailable) or _status(error) is None:
                raise
            raise BackendUnavailable(
                f"GPU {self._device} failed: {error}. See `dorfringe doctor`, or use --backend cpu"
            ) from error
        finally:
            for slot in held:
                with suppress(RuntimeError):  # the error that is on its way says why
                    slot.stream.synchronize()
                self._free.put(slot)

    def _start_what_fits(
        self, slot: Slot, start: Callable[[Slot, Part], Results], waiting: deque[Part]
    ) -> tuple[Part, Results]:
        """The first part that is waiting, or as much of it as the slot has room for."""
        slot.recover()
        lacks_pinned = False
        while slot.most_bytes >= _LEAST_SLOT_BYTES:
            try:
                with slot.stream:
                    slot.begin()
                    results = start(slot, waiting[0])
                return waiting.popleft(), results
            except Full:
                if not (halves := _halves(waiting.popleft())):
                    break
                waiting.extendleft(reversed(halves))
                continue
            except (MemoryError, RuntimeError) as error:
                if not (isinstance(error, MemoryError) or _status(error) == _OUT_OF_MEMORY):
                    raise
                lacks_pinned = isinstance(error, NoPinnedMemory)
            slot.shrink()  # outside the handler, whose traceback would keep the old buffers alive
        most_bytes = slot.most_bytes
        slot.recover(at_once=True)
        if lacks_pinned:
            raise BackendUnavailable(
                f"the host cannot pin {most_bytes >> 20} MiB of its own memory for GPU {self._device}. "
                "Free some, or raise the limit of locked memory"
            )
        raise BackendUnavailable(
            f"GPU {self._device} has too little free memory: one channel of one piece of this job does not fit in "
            f"{most_bytes >> 20} MiB. Free some, or use fewer spectral points"
        )


def _status(error: BaseException) -> int | None:
    """Return the code of an error of the CUDA runtime, the driver or cuFFT."""
    return getattr(error, "status", getattr(error, "result", None))


def _halves(part: Part) -> list[Part]:
    """By pieces if it can be; by mixers, the samples go up twice."""
    for name, span in part._asdict().items():
        if (middle := (span.start + span.stop + 1) // 2) < span.stop:
            return [part._replace(**{name: half}) for half in (slice(span.start, middle), slice(middle, span.stop))]
    return []
