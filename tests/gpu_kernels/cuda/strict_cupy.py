"""A stand-in for the part of CuPy that the back end uses, stricter than the real one.

Nothing on a stream happens until something waits for it, which is as late as CUDA allows. Memory starts as
NaN. Every call is first bound to the signature of the installed CuPy's function of the same name.
"""

import ctypes
import functools
import inspect
import math
import re
import threading
import weakref
from collections import deque
from types import SimpleNamespace

import cupy
import cupyx.scipy.fft
import host_build
import numpy as np
from cupy.cuda import cufft

from dorfringe.gpu_kernels.cuda.runtime import Cuda

_emulator = threading.RLock()


class Misuse(AssertionError):
    pass


def require(holds, rule):
    if not holds:
        raise Misuse(rule)


def signature_of(real):
    """Compiled functions keep their signature, with C types, in their docstring."""
    lines = re.findall(r"^(?:[\w.]+\.)?\w+\((.*)\)(?: -> .*)?$", real.__doc__ or "", re.MULTILINE)
    if real is cupy.RawKernel.__call__:
        lines = lines[1:]  # the first has only **kwargs
    else:
        try:
            return inspect.signature(real)
        except ValueError:
            pass
    parameters = (re.sub(r"=.*", "=None", item.replace("\\", "")).split()[-1] for item in lines[0].split(", ") if item)
    return inspect.signature(eval(f"lambda {', '.join(parameters)}: None"))


def like(real):
    expected = signature_of(real)

    def decorate(function):
        @functools.wraps(function)
        def checked(*arguments, **options):
            expected.bind(*arguments[inspect.isclass(real) :], **options)
            return function(*arguments, **options)

        return checked

    return decorate


def stand_in(order=0, memory_bytes=2**26, reported_bytes=None, devices=1, exclusive=(), counted=False):
    """A `Cuda`, and the record of what was done with it. The `exclusive` devices belong to another process."""
    gpu = SimpleNamespace(
        used=0,
        peak=0,
        pinned=[],
        most_pinned_bytes=math.inf,
        up=0,
        down=0,
        plans=weakref.WeakSet(),
        streams=[],
        most_busy=0,
        memory_bytes=memory_bytes,
        devices=set(),
        launches=0,
        traffic_bytes=0,
    )
    local = threading.local()

    def release(size):
        gpu.used -= size

    def open_context(device=None):
        """Each thread begins on device 0. Since CUDA 12, choosing a device opens a context there."""
        local.device = getattr(local, "device", 0) if device is None else device
        if local.device in exclusive:
            raise RuntimeError("cudaErrorDevicesUnavailable: CUDA-capable device(s) is/are busy or unavailable")
        gpu.devices.add(local.device)

    def reserve(owner, size):
        open_context()
        if gpu.used + size > gpu.memory_bytes:
            raise cupy.cuda.memory.OutOfMemoryError(size, gpu.used, gpu.memory_bytes)
        gpu.used += size
        gpu.peak = max(gpu.peak, gpu.used)
        weakref.finalize(owner, release, size)

    def current_stream():
        require(getattr(local, "stream", None), "the default stream would serialise everything")
        return local.stream

    class Device:
        @like(cupy.cuda.Device)
        def __init__(self, device):
            require(0 <= device < devices, "no such device")
            self.id = device

        @like(cupy.cuda.Device.use)
        def use(self):
            open_context(self.id)

        def __enter__(self):
            self._before = getattr(local, "device", 0)
            self.use()

        def __exit__(self, *_):
            open_context(self._before)

    class Stream:
        @like(cupy.cuda.Stream)
        def __init__(self, non_blocking=False):
            require(non_blocking, "a blocking stream waits for the default one")
            self.waiting, self.done = deque(), 0
            gpu.streams.append(self)

        def __enter__(self):
            local.stream = self

        def __exit__(self, *_):
            local.stream = None

        def add(self, operation):
            open_context()
            self.waiting.append(operation)
            gpu.most_busy = max(gpu.most_busy, sum(bool(stream.waiting) for stream in gpu.streams))

        def run_until(self, count):
            with _emulator:
                while self.done < count:
                    self.done += 1
                    self.waiting.popleft()()

        @like(cupy.cuda.Stream.record)
        def record(self, event):
            event.mark = self, self.done + len(self.waiting)

        @like(cupy.cuda.Stream.synchronize)
        def synchronize(self):
            self.run_until(self.done + len(self.waiting))

    class Event:
        @like(cupy.cuda.Event)
        def __init__(self, block=False, disable_timing=False):
            self.mark = None

        @like(cupy.cuda.Event.synchronize)
        def synchronize(self):
            if self.mark:
                self.mark[0].run_until(self.mark[1])

    class Pointer:
        def __init__(self, memory):
            self._memory = memory

        def _copy(self, address, size, stream, upwards):
            require(type(address) is int and type(size) is int, "addresses and sizes are Python integers")
            require(size <= self._memory.nbytes, "the copy overruns the device array")
            owners = [
                ref for ref in gpu.pinned if ref() is not None and 0 <= address - ref().ctypes.data <= ref().size - size
            ]
            require(owners, "an asynchronous copy needs pinned memory")

            def land():
                require(owners[0]() is not None, "a pinned buffer was freed before its copy ended")
                ends = self._memory.ctypes.data, address
                ctypes.memmove(*(ends if upwards else ends[::-1]), size)

            stream.add(land)

        @like(cupy.cuda.MemoryPointer.copy_from_host_async)
        def copy_from_host_async(self, mem, size, stream):
            gpu.up += size
            self._copy(mem, size, stream, True)

        @like(cupy.cuda.MemoryPointer.copy_to_host_async)
        def copy_to_host_async(self, mem, size, stream):
            gpu.down += size
            self._copy(mem, size, stream, False)

    class Array:
        def __init__(self, memory):
            self._memory = memory
            self.dtype, self.size, self.flags, self.data = (
                memory.dtype,
                memory.size,
                memory.flags,
                Pointer(memory),
            )

        def __getitem__(self, place):
            require(isinstance(place, slice) and place.stop <= self.size, "only slices inside the array")
            return Array(self._memory[place])

        @like(cupy.ndarray.view)
        def view(self, dtype):
            return Array(self._memory.view(dtype))

        @like(cupy.ndarray.reshape)
        def reshape(self, shape):
            return Array(self._memory.reshape(shape))

        def __array__(self, *_, **__):
            raise Misuse("a device array was used on the host")

    @like(cupy.empty)
    def empty(shape, dtype):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        memory = np.full(size, 0xFF, np.uint8)
        reserve(memory, size)
        return Array(memory.view(dtype))

    def pinned_memory(size):
        if size > gpu.most_pinned_bytes:
            raise cupy.cuda.runtime.CUDARuntimeError(2)
        memory = np.full(size, 0xFF, np.uint8)
        gpu.pinned.append(weakref.ref(memory))
        return memory

    class Kernel:
        def __init__(self, library, name):
            self._library, self._name, self._signature = library, name, host_build.signature(library, name)

        @like(cupy.RawKernel.__call__)
        def __call__(self, grid, block, args):
            require(all(type(n) is int and n > 0 for n in grid + block), "grid and block are positive integers")
            require(all(n <= most for n, most in zip(grid, (2**31 - 1, 65535, 65535))), "the grid is too large")
            require(math.prod(block) <= 1024 and (*block, 1, 1)[2] <= 64, "the block is too large")
            require(len(args) == len(self._signature), f"{self._name} takes {len(self._signature)} arguments")
            for place, (argument, (dtype, is_array)) in enumerate(zip(args, self._signature)):
                fits = isinstance(argument, Array if is_array else np.generic) and argument.dtype == dtype
                require(fits, f"{self._name}: argument {place} must be {'a device array of ' * is_array}{dtype}")
            values = [argument._memory if isinstance(argument, Array) else argument for argument in args]

            def run():
                gpu.traffic_bytes += host_build.launch(self._library, self._name, grid, block, values, order, counted)

            gpu.launches += 1
            current_stream().add(run)

    class RawModule:
        @like(cupy.RawModule)
        def __init__(self, code, options):
            require(type(options) is tuple, "options are a tuple")
            with _emulator:
                self._library = host_build.build(code, options)

        @like(cupy.RawModule.get_function)
        def get_function(self, name):
            return Kernel(self._library, name)

    class Plan1d:
        def __init__(self, batch, nx):
            self._shape, self._stream = (batch, nx), None
            reserve(self, 8 * batch * nx)
            gpu.plans.add(self)

        @like(cufft.Plan1d.fft)
        def fft(self, a, out, direction):
            self._stream = self._stream or current_stream()
            require(self._stream is current_stream(), "one plan was used on two streams")
            require(direction == cufft.CUFFT_FORWARD, "only forward is emulated")
            for array in (a, out):
                require(
                    isinstance(array, Array) and array.dtype == np.complex64,
                    "cuFFT needs complex64 on the device",
                )
                require(array.size == math.prod(self._shape), "the array does not match the plan")
            alive, shape = weakref.ref(self), self._shape

            def transform():
                require(alive(), "a plan was destroyed while it was in use")
                with np.errstate(all="ignore"):
                    out._memory[:] = np.fft.fft(a._memory.reshape(shape)).ravel()

            gpu.launches += 1
            gpu.traffic_bytes += 16 * a.size
            self._stream.add(transform)

    @like(cupyx.scipy.fft.get_fft_plan)
    def get_fft_plan(a, axes):
        require(a.dtype == np.complex64 and axes == -1, "only rows of complex64 are emulated")
        return Plan1d(*a._memory.shape)

    class Pool:
        @like(cupy.cuda.MemoryPool.free_all_blocks)
        def free_all_blocks(self):
            """Nothing is pooled here."""

    real = cupy.cuda.runtime
    runtime = SimpleNamespace(
        getDeviceCount=like(real.getDeviceCount)(lambda: devices),
        getDeviceProperties=like(real.getDeviceProperties)(lambda device: {"name": b"emulated"}),
        memGetInfo=like(real.memGetInfo)(lambda: (reported_bytes or gpu.memory_bytes - gpu.used, gpu.memory_bytes)),
    )
    cuda = SimpleNamespace(
        Device=Device,
        Stream=Stream,
        Event=Event,
        PinnedMemory=pinned_memory,
        PinnedMemoryPointer=lambda memory, _: memoryview(memory),
        runtime=runtime,
    )
    pool = like(cupy.get_default_memory_pool)(lambda: Pool())
    fake = SimpleNamespace(cuda=cuda, empty=empty, RawModule=RawModule, get_default_memory_pool=pool)
    return Cuda(fake, SimpleNamespace(CUFFT_FORWARD=cufft.CUFFT_FORWARD), get_fft_plan), gpu
