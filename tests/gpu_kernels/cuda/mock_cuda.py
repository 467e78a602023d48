"""A pytest plugin that puts a mock of the CUDA calls under the real CuPy. It must be loaded before CuPy is.

CuPy calls CUDA through the tables that `cuda.bindings` exports, so those are pointed at Python. The driver and cuFFT
get stub libraries. NVRTC is real, and the launches go to the emulator. Work on a stream is done as late as CUDA allows.
"""

import ctypes
import itertools
import os
import subprocess
import sys
import tempfile
import threading
import traceback
from collections import defaultdict, deque
from ctypes import c_char_p, c_int, c_size_t, c_uint, c_void_p

import host_build
import numpy as np
from cuda.bindings import cydriver, cynvrtc, cyruntime

assert "cupy" not in sys.modules
os.environ["CUPY_CACHE_IN_MEMORY"] = "1"  # so that each module's source is seen as it is compiled
MEMORY_BYTES = 2**30
NOT_SUPPORTED = 801
calls, kept, handles, lock = {}, [], itertools.count(16), threading.RLock()
memory, pinned, queues, events, modules, functions, plans = {}, {}, defaultdict(deque), {}, {}, {}, {}
compiling = threading.local()


def mock(*types):
    def decorate(function):
        def guarded(*arguments):
            try:
                with lock:
                    return function(*arguments) or 0
            except Exception:
                traceback.print_exc()
                return 999

        calls[function.__name__] = ctypes.CFUNCTYPE(c_int, *types)(guarded)

    return decorate


def put(place, value, kind=c_size_t):
    kind.from_address(place).value = value


def array_at(address, among):
    """From there to the end of its allocation."""
    (found,) = (data[address - first :] for first, data in among.items() if first <= address < first + data.size)
    return found


def allocate(place, size, among):
    data = np.full(size + 512, 0xFF, np.uint8)
    data = data[-data.ctypes.data % 512 :][:size]
    among[data.ctypes.data] = data
    put(place, data.ctypes.data)


def drain(stream, until=None):
    while queues[stream] and (until is None or until in queues[stream]):
        queues[stream].popleft()()


def giving(name, value, kind=c_int):
    def call(place):
        put(place, value() if callable(value) else value, kind)

    call.__name__ = name
    mock(c_void_p)(call)


for name, value in {"cudaGetDeviceCount": 1, "cudaGetDevice": 0, "cuCtxGetDevice": 0}.items():
    giving(name, value)
for name in ("cudaDriverGetVersion", "cudaRuntimeGetVersion", "getLocalRuntimeVersion", "cuDriverGetVersion"):
    giving(name, 12090)
for name in ("cudaStreamCreateWithPriority", "cudaEventCreateWithFlags", "cuCtxGetCurrent"):
    giving(name, lambda: next(handles), c_size_t)
giving("cufftCreate", lambda: next(handles))
for name in ("cuInit", "cudaSetDevice", "cudaGetLastError", "cudaStreamDestroy", "cudaEventDestroy", "cuModuleUnload"):
    calls[name] = ctypes.CFUNCTYPE(c_int)(lambda: 0)
for name in ("cufftSetAutoAllocation", "cufftSetWorkArea", "cufftDestroy"):
    calls[name] = calls["cuInit"]


@mock(c_void_p, c_int, c_int)
def cudaDeviceGetAttribute(place, attribute, _):
    put(place, {75: 8, 76: 0}.get(attribute, 1024), c_int)  # it is an sm_80


@mock(c_void_p)
def cudaGetDeviceProperties(place):
    ctypes.memset(place, 0, 1000)
    ctypes.memmove(place, b"mock", 4)


@mock(c_void_p, c_void_p)
def cudaMemGetInfo(free, total):
    put(free, MEMORY_BYTES - sum(data.size for data in memory.values()))
    put(total, MEMORY_BYTES)


@mock(c_void_p, c_size_t)
def cudaMalloc(place, size):
    allocate(place, size, memory)


@mock(c_void_p, c_size_t)
def cudaHostAlloc(place, size):
    allocate(place, size, pinned)


@mock(c_void_p)
def cudaFree(address):
    for stream in list(queues):  # as CUDA does
        drain(stream)
    memory.pop(address, None)
    pinned.pop(address, None)


calls["cudaFreeHost"] = calls["cudaFree"]


@mock(c_void_p, c_void_p)
def cudaStreamIsCapturing(_, place):
    put(place, 0, c_int)


@mock(c_void_p, c_void_p, c_size_t, c_int, c_void_p)
def cudaMemcpyAsync(target, source, size, kind, stream):
    assert stream, "the default stream would serialise everything"
    to, origin = (memory, pinned) if kind == 1 else (pinned, memory)
    queues[stream].append(lambda: np.copyto(array_at(target, to)[:size], array_at(source, origin)[:size]))


@mock(c_void_p, c_void_p)
def cudaEventRecord(event, stream):
    queues[stream].append(mark := lambda: None)
    events[event] = stream, mark


@mock(c_void_p)
def cudaEventSynchronize(event):
    drain(*events[event])


@mock(c_void_p)
def cudaStreamSynchronize(stream):
    drain(stream)


@mock(c_void_p, c_void_p)
def cuModuleLoadData(place, _):
    put(place, handle := next(handles))
    modules[handle] = host_build.build(compiling.code, compiling.options)


@mock(c_void_p, c_void_p, c_char_p)
def cuModuleGetFunction(place, module, name):
    put(place, handle := next(handles))
    functions[handle] = modules[module], name.decode()


@mock(c_void_p, *[c_uint] * 7, c_void_p, ctypes.POINTER(c_void_p))
def cuLaunchKernel(function, *given):
    *shape, _, stream, places = given
    library, name = functions[function]
    values = [
        array_at(c_size_t.from_address(places[number]).value, memory)
        if is_array
        else np.frombuffer(ctypes.string_at(places[number], dtype.itemsize), dtype)[0]
        for number, (dtype, is_array) in enumerate(host_build.signature(library, name))
    ]
    queues[stream].append(lambda: host_build.launch(library, name, shape[:3], shape[3:], values, 2, False))


@mock(c_int, c_int, c_int, c_int, c_void_p)
def cufftMakePlan1d(plan, length, _, batch, work_bytes):
    plans[plan] = {"shape": (batch, length)}
    put(work_bytes, 8 * batch * length)


@mock(c_int, c_void_p)
def cufftSetStream(plan, stream):
    plans[plan]["stream"] = stream


@mock(c_int, c_void_p, c_void_p, c_int)
def cufftExecC2C(plan, source, target, direction):
    assert (source, direction) == (target, -1)
    shape = plans[plan]["shape"]
    data = array_at(source, memory)[: 8 * shape[0] * shape[1]].view(np.complex64).reshape(shape)
    queues[plans[plan]["stream"]].append(np.errstate(all="ignore")(lambda: np.copyto(data, np.fft.fft(data))))


def _api(name, result, *types):
    return ctypes.PYFUNCTYPE(result, *types)((f"PyCapsule_{name}", ctypes.pythonapi))


def point(module, name, function):
    """Returns the address that it had."""
    capsule = module.__pyx_capi__[name]
    signature = _api("GetName", c_void_p, ctypes.py_object)(capsule)
    earlier = _api("GetPointer", c_void_p, ctypes.py_object, c_void_p)(capsule, signature)
    _api("SetPointer", c_int, ctypes.py_object, c_void_p)(capsule, ctypes.cast(function, c_void_p))
    kept.append(function)
    return earlier


def unknown(name):
    return ctypes.CFUNCTYPE(c_int)(lambda: print(f"{name} is not mocked", file=sys.stderr) or NOT_SUPPORTED)


for module in (cyruntime, cydriver):
    for name in module.__pyx_capi__.keys() - {"cudaGetErrorName", "cudaGetErrorString"}:
        point(module, name, calls.get(name) or unknown(name))

Create = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p, c_int, c_void_p, c_void_p)
Compile = ctypes.CFUNCTYPE(c_int, c_void_p, c_int, ctypes.POINTER(c_char_p))


@Create
def create_program(program, code, *more):
    compiling.code = ctypes.string_at(code).decode()
    return real_create(program, code, *more)


@Compile
def compile_program(program, count, options):
    compiling.options = tuple(
        one.decode() for one in map(options.__getitem__, range(count)) if one.startswith((b"-D", b"--std"))
    )
    return real_compile(program, count, options)


real_create = Create(point(cynvrtc, "nvrtcCreateProgram", create_program))
real_compile = Compile(point(cynvrtc, "nvrtcCompileProgram", compile_program))

calls["cuGetExportTable"] = ctypes.CFUNCTYPE(c_int)(lambda: NOT_SUPPORTED)  # NVRTC asks it for the driver's cache
# Each stub hands its six registers on.
stubbed = [name for name in calls if name.startswith("cufft")] + ["cuInit", "cuDriverGetVersion", "cuGetExportTable"]
stubs = "".join(
    f"int {name}(long a, long b, long c, long d, long e, long f) {{ return ((int (*)(long, ...))"
    f"{ctypes.cast(calls[name], c_void_p).value}ul)(a, b, c, d, e, f); }}\n"
    for name in stubbed
)
with tempfile.TemporaryDirectory() as folder:
    command = ["gcc", "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", "-xc", "-", "-o", f"{folder}/libcuda.so.1"]
    subprocess.run(command, input=stubs, text=True, check=True)
    kept.append(ctypes.CDLL(f"{folder}/libcuda.so.1", ctypes.RTLD_GLOBAL))
