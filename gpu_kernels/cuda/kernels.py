"""Compiling the .cu files, and launching their kernels with arguments checked against the source."""

import re
import threading
from importlib.resources import files
from typing import Any

import numpy as np

from ..interface import Encoding

OPTIONS = ("--std=c++17",)
_READ_SAMPLES = ("samples.cu", "transform.cu")
_TYPES = {
    "int": np.int32,
    "unsigned int": np.uint32,
    "long long": np.int64,
    "unsigned long long": np.uint64,
    "float": np.float32,
    "double": np.float64,
    "float2": np.complex64,
}


def source(name: str) -> str:
    parts = ("common.cuh", "samples.cuh", name) if name in _READ_SAMPLES else ("common.cuh", name)
    return "\n".join(files(__package__).joinpath(part).read_text() for part in parts)


def constant(name: str, file: str) -> int:
    """A `constexpr` of a kernel file, so that launches cannot drift apart from it."""
    (value,) = re.findall(rf"constexpr int {name} = (\d+);", source(file))
    return int(value)


BLOCK = constant("BLOCK", "segments.cu")
WARP = constant("WARP", "segments.cu")


def format_options(encoding: Encoding, length: int | None = None) -> tuple[str, ...]:
    options = f"-DBITS={encoding.bits}", f"-DIS_COMPLEX={int(encoding.is_complex)}"
    return (*options, f"-DLENGTH={length}") if length else options


class Kernel:
    """CuPy passes on whatever it is given, so a wrong type would give nonsense and no error."""

    def __init__(self, function: Any, name: str, code: str) -> None:
        self._function = function
        self._name = name
        (parameters,) = re.findall(rf"__global__ void BOUNDS {name}\(([^)]*)\)", code)
        found = re.findall(r"\s*(?:const )?([\w ]+?)(\*?) (\w+)(?:,|$)", parameters)
        self._parameters = [(label, _TYPES[kind], bool(star)) for kind, star, label in found]

    def __call__(self, grid: tuple[int, ...], *arguments: Any) -> None:
        """Arrays are given as regions of a slot."""
        sized = []
        for (label, kind, is_array), argument in zip(self._parameters, arguments, strict=True):
            if is_array and argument.dtype != kind:
                raise TypeError(f"{self._name}: {label} must be an array of {kind.__name__}")
            sized.append(argument.device if is_array else kind(argument))
        self._function(tuple(map(int, grid)), (BLOCK,), tuple(sized))


class Library:
    """Each kernel variant, compiled when it is first needed."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._lock = threading.Lock()
        self._kernels: dict[tuple[str, tuple[str, ...]], Kernel] = {}

    def get(self, file: str, name: str, variant: tuple[str, ...] = ()) -> Kernel:
        options = OPTIONS + variant
        with self._lock:
            if (name, options) not in self._kernels:
                code = source(file)
                function = self._cupy.RawModule(code=code, options=options).get_function(name)
                self._kernels[name, options] = Kernel(function, name, code)
            return self._kernels[name, options]
