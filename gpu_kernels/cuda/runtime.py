"""Loading CuPy, and naming whatever part of CUDA is missing."""

import ctypes
import os
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from ..cache import writable_cache

_DRIVERS = {"win32": "nvcuda.dll"}
_INSTALL = "install dorfringe with the extra cuda12, which serves newer drivers too"

DeviceArray = Any  # a flat `cupy.ndarray`; the kernels' own signatures give its element type, which each launch checks


class Cuda(NamedTuple):
    cupy: Any
    cufft: Any
    get_fft_plan: Any


def load() -> Cuda:
    _cache()
    import cupy
    from cupy.cuda import cufft
    from cupyx.scipy.fft import get_fft_plan

    return Cuda(cupy, cufft, get_fft_plan)


def _cache() -> str:
    """CuPy makes its cache folder when it is imported, so this comes first."""
    folder = writable_cache("CUPY_CACHE_DIR", "cupy")
    if folder is None:
        raise OSError("no folder can be written")
    os.environ["CUPY_CACHE_DIR"] = str(folder)
    return str(folder)


def _driver() -> str:
    driver = ctypes.CDLL(_DRIVERS.get(sys.platform, "libcuda.so.1"))
    version = ctypes.c_int()
    if status := driver.cuInit(0):
        raise OSError(f"it finds no usable GPU (CUDA error {status})")
    driver.cuDriverGetVersion(ctypes.byref(version))
    return f"CUDA {version.value // 1000}.{version.value % 1000 // 10}"


def _cupy() -> str:
    import cupy

    return str(cupy.__version__)


def _nvrtc() -> str:
    from cupy.cuda import nvrtc

    return "{}.{}".format(*nvrtc.getVersion())


def _cufft() -> str:
    return str(load().cufft.getVersion())


class Part(NamedTuple):
    name: str
    works: bool
    detail: str


_PARTS: list[tuple[str, Callable[[], str], str]] = [
    ("driver", _driver, "install NVIDIA's driver; a container needs --gpus or --nv"),
    ("writable cache", _cache, "point CUPY_CACHE_DIR or TMPDIR at a writable folder"),
    ("CuPy", _cupy, _INSTALL),
    ("NVRTC", _nvrtc, _INSTALL),
    ("cuFFT", _cufft, _INSTALL),
]


def survey(*, stop_at_first: bool = False) -> list[Part]:
    parts = []
    for name, probe, remedy in _PARTS:
        try:
            parts.append(Part(name, True, probe()))
        except Exception as error:  # each library has its own way to fail to load
            cause = " ".join(str(error).split())[:160]
            parts.append(Part(name, False, f"{cause}; {remedy}"))
            if stop_at_first:
                break
    return parts
