"""Builds kernel source for the host with g++, and launches it through emulator.cpp."""

import atexit
import ctypes
import itertools
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
COMPILER = ["g++", "-O2", "-fPIC", "-U_FORTIFY_SOURCE", "-fno-strict-aliasing"]
CHECKS = [
    "-fsanitize=kernel-address,bounds-strict",
    *("--param=asan-instrumentation-with-call-threshold=0", "--param=asan-stack=0", "--param=asan-globals=0"),
]
_numbers = itertools.count()


class KernelFault(Exception):
    pass


@cache
def _emulator_object():
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run([*COMPILER, "-std=c++17", "-c", HERE / "emulator.cpp", "-o", folder / "emulator.o"], check=True)
    return folder / "emulator.o"


@cache
def build(code, options):
    stem = _emulator_object().with_name(f"module{next(_numbers)}")
    exports = "".join(f"\nEXPORT({name})" for name in re.findall(r"__global__ void BOUNDS (\w+)\(", code))
    stem.with_suffix(".cpp").write_text(f'#include "{HERE / "emulated.h"}"\n{code}{exports}\n')
    subprocess.run(
        [*COMPILER, *CHECKS, *options, "-c", stem.with_suffix(".cpp"), "-o", stem.with_suffix(".o")],
        check=True,
    )
    objects = [stem.with_suffix(".o"), _emulator_object()]
    subprocess.run(["g++", "-shared", "-Wl,-Bsymbolic", *objects, "-o", stem.with_suffix(".so")], check=True)
    library = ctypes.CDLL(str(stem.with_suffix(".so")))
    library.launch.restype = ctypes.c_char_p
    library.traffic.restype = ctypes.c_longlong
    return library


def signature(library, name):
    """Each parameter's dtype, and whether it is an array."""
    function = getattr(library, f"{name}_signature")
    function.restype = ctypes.POINTER(ctypes.c_char_p)
    codes = [code.decode() for code in itertools.takewhile(bool, function())]
    return [(np.dtype(code.lstrip("*")), code.startswith("*")) for code in codes]


def launch(library, name, grid, block, arguments, order, counted):
    """Arguments are NumPy arrays and NumPy scalars. If `counted`, it gives the bytes of global memory moved."""
    arrays = [argument for argument in arguments if isinstance(argument, np.ndarray)]
    values = (np.uint64(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments)
    slots = b"".join(value.tobytes().ljust(8, b"\0") for value in values)
    bounds = np.array([(array.ctypes.data, array.ctypes.data + array.nbytes) for array in arrays], np.uint64)
    shape = np.array([*grid, 1, 1][:3] + [*block, 1, 1][:3], np.uint32)
    thread = getattr(library, f"{name}_thread")
    if fault := library.launch(thread, slots, len(arguments), bounds.ctypes, len(arrays), shape.ctypes, order, counted):
        raise KernelFault(f"{name}: {fault.decode()}")
    return library.traffic()
