"""Tracing a kernel, compiling it for this processor, keeping it on disk, and calling it."""

import ctypes
import hashlib
import inspect
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numpy as np
from llvmlite import binding, ir

from ..cache import writable_cache
from .values import Memory, Value, builder, llvm_type

_lock = threading.RLock()  # LLVM's context serves one thread at a time
_DIGEST_BYTES = 32


class Target(NamedTuple):
    triple: str
    processor: str
    features: str

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")


@cache
def target() -> Target:
    """This processor, or the one that Numba's settings name."""
    processor = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if processor == "generic" else None)
    if features is None:
        features = ""
        with suppress(RuntimeError):  # on some systems LLVM cannot tell
            features = binding.get_host_cpu_features().flatten()
    return Target(binding.get_process_triple(), processor or binding.get_host_cpu_name(), features)


class Kernel:
    """Called with contiguous arrays and integers. It is compiled for each set of element types and constants.

    Constants must be hashable, and have a `repr` that says all about them.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._compiled: dict[Any, Callable[..., None]] = {}

    def __call__(self, *arguments: Any, **constants: Any) -> None:
        dtypes = tuple(argument.dtype if isinstance(argument, np.ndarray) else None for argument in arguments)
        if (key := (dtypes, *constants.items())) not in self._compiled:
            with _lock:
                self._compiled[key] = self._compiled.get(key) or _load(self._cached(dtypes, constants), len(dtypes))
        self._compiled[key](
            *(_address(argument) if isinstance(argument, np.ndarray) else argument for argument in arguments)
        )

    def _cached(self, dtypes: tuple[Any, ...], constants: dict[str, Any]) -> bytes:
        """A file holds its code's digest, and then the code."""
        sources = _digest_of_sources(Path(inspect.getfile(self._function)).parent)
        variant = hashlib.sha256(repr((sources, dtypes, constants)).encode()).hexdigest()[:24]
        if (folder := _cache_folder()) is None:
            return self.machine_code(dtypes, constants)
        path = folder / f"{self._function.__name__.strip('_')}-{variant}.o"
        with suppress(OSError):
            kept = path.read_bytes()
            if kept[:_DIGEST_BYTES] == hashlib.sha256(kept[_DIGEST_BYTES:]).digest():
                return kept[_DIGEST_BYTES:]
        code = self.machine_code(dtypes, constants)
        with suppress(OSError):
            path.write_bytes(hashlib.sha256(code).digest() + code)
        return code

    def machine_code(self, dtypes: tuple[Any, ...], constants: dict[str, Any]) -> bytes:
        module = binding.parse_assembly(str(self._trace(dtypes, constants)))
        machine = _machine()
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        module.verify()
        options = binding.create_pipeline_tuning_options(speed_level=1)
        options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
        passes = binding.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))

    def _trace(self, dtypes: tuple[Any, ...], constants: dict[str, Any]) -> Any:
        module = ir.Module()
        kind = ir.FunctionType(ir.VoidType(), [llvm_type(np.int64)] * len(dtypes))
        function = ir.Function(module, kind, "run")
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64  # or vectors that are spilled would straddle cache lines
        token = builder.set(ir.IRBuilder(function.append_basic_block()))
        try:
            values = [Value(argument, np.int64) for argument in function.args]
            arguments = [
                value if dtype is None else Memory.at(value, _element(dtype)) for value, dtype in zip(values, dtypes)
            ]
            self._function(*arguments, **constants)
            builder.get().ret_void()
        finally:
            builder.reset(token)
        return module


kernel = Kernel


def _element(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """A kernel sees complex numbers as their parts, and truth values as bytes."""
    return np.dtype({"c": f"f{dtype.itemsize // 2}", "b": "u1"}.get(dtype.kind, dtype))


def _address(array: np.ndarray) -> int:
    if not array.flags.c_contiguous:
        raise ValueError("a kernel takes contiguous arrays")
    return array.ctypes.data


def _machine() -> Any:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    triple, processor, features = target()
    # The code is loaded at any address. On x86 that takes absolute addresses, which `jit` makes 64 bits wide.
    reloc = "static" if triple.startswith("x86") else "default"
    return binding.Target.from_triple(triple).create_target_machine(processor, features, 2, reloc, jit=True)


def _load(code: bytes, arguments: int) -> Callable[..., None]:
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function: Any = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)(engine.get_function_address("run"))
    function.engine = engine  # which owns the code
    return function  # type: ignore[no-any-return]


@cache
def _digest_of_sources(folder: Path) -> str:
    """Of a kernel's own package, and of all that it may call."""
    paths = sorted(folder.glob("*.py")) + sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _cache_folder() -> Path | None:
    """Unlike nodes may share a home folder."""
    if (parent := writable_cache("NUMBA_CACHE_DIR", "cpu")) is None:
        return None
    folder = parent / hashlib.sha256(repr((target(), llvmlite.__version__)).encode()).hexdigest()[:16]
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
    return folder
