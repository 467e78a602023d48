"""Complex vectors, and the few operations that each kind of processor has its own way to do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..jit import Memory, Value, constant, intrinsic, select, shuffle, target

LINE_BYTES = 64


def register_lanes() -> int:
    """Floats in a vector. Where registers hold only four, they are used in pairs."""
    return 16 if target().has("avx512bw") else 8


def aligned(size: int, dtype: DTypeLike) -> NDArray[Any]:
    """Room that begins on a cache line, so that no vector straddles two."""
    size_bytes = size * np.dtype(dtype).itemsize
    raw = np.empty(size_bytes + LINE_BYTES, np.uint8)
    return raw[-raw.ctypes.data % LINE_BYTES :][:size_bytes].view(dtype)


@dataclass(frozen=True)
class Complex:
    real: Value
    imag: Value

    @classmethod
    def zeros(cls, lanes: int) -> "Complex":
        return cls(constant(np.zeros(lanes), np.float32), constant(np.zeros(lanes), np.float32))

    def __add__(self, other: "Complex") -> "Complex":
        return type(self)(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return type(self)(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Complex | Value | float") -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        real = self.real * other.real - self.imag * other.imag
        return Complex(real, self.real * other.imag + self.imag * other.real)

    def add_product(self, a: "Complex", b: "Complex | Value | float") -> "Complex":
        """In fused steps."""
        if not isinstance(b, Complex):
            return self + a * b
        return Complex(self.real + a.real * b.real - a.imag * b.imag, self.imag + a.real * b.imag + a.imag * b.real)

    def interleaved(self) -> Value:
        """As NumPy keeps complex numbers."""
        return shuffle([self.real, self.imag], np.arange(2 * self.real.lanes).reshape(2, -1).T.ravel())


def fma(a: Value, b: Value | float, c: Value) -> Value:
    """`a b + c`, fused even where the product is used again."""
    return intrinsic("fmuladd", np.float32, a.lanes, a, constant(b, np.float32).splat(a.lanes), c)


def wrapped(cycles: Value) -> Value:
    """Without the whole cycles, and only then in single precision."""
    return (cycles - cycles.rint()).astype(np.float32)


def phasor(cycles: Value) -> Complex:
    """`exp(2 pi i cycles)` to 3e-7: the Taylor series of the half angle, squared."""
    reduced = wrapped(cycles)
    square = reduced * reduced

    def series(powers: range) -> Any:
        total: Any = None
        for n in reversed(powers):
            term = (-1) ** (n // 2) * math.pi**n / math.factorial(n)
            total = term if total is None else total * square + term
        return total

    half = Complex(series(range(0, 13, 2)), series(range(1, 12, 2)) * reduced)
    return half * half


def columns(rows: Sequence[Memory], first: Value | int) -> list[Value]:
    """Four consecutive 32-bit elements of each row, as four vectors with a lane for each row.

    Registers are filled in 128-bit parts as they are loaded, so that no shuffle has to cross between the parts.
    """
    quads = [shuffle([row.vector(first, 4) for row in rows[r::4]]) for r in range(4)]
    lanes = len(rows)

    def in_parts(a: Value, b: Value, from_a: list[int], from_b: list[int], *, alternating: bool) -> Value:
        order = np.array([from_a, np.add(from_b, lanes)])
        return shuffle([a, b], (np.arange(0, lanes, 4)[:, None] + (order.T if alternating else order).ravel()).ravel())

    found = []
    for half in ([0, 1], [2, 3]):
        upper, lower = (in_parts(quads[r], quads[r + 1], half, half, alternating=True) for r in (0, 2))
        found += [in_parts(upper, lower, pair, pair, alternating=False) for pair in ([0, 1], [2, 3])]
    return found


def _by_registers(names: dict[int, str], dtype: DTypeLike, *vectors: Value) -> Value:
    """An x86 instruction, named by its width in bits, on as many registers as the vectors fill."""
    lanes = vectors[0].lanes
    total_bits = lanes * vectors[0].dtype.itemsize * 8
    bits = min(total_bits, 32 * register_lanes())
    results = []
    for part in np.arange(lanes).reshape(total_bits // bits, -1):
        operands = (shuffle([vector], part) for vector in vectors)
        results.append(intrinsic(f"x86.{names[bits]}", dtype, bits // 8 // np.dtype(dtype).itemsize, *operands))
    return shuffle(results)


def look_up(levels: Sequence[float], codes: Value) -> Value:
    """The level that each lane's lowest bits name. The bits above do not matter."""
    if target().has("avx2") and len(levels) <= 4:
        names = {256: "avx.vpermilvar.ps.256", 512: "avx512.vpermilvar.ps.512"}
        return _by_registers(names, np.float32, constant(np.resize(levels, codes.lanes), np.float32), codes)
    if len(levels) == 1:
        return constant(levels * codes.lanes, np.float32)  # type: ignore[operator]
    half = len(levels) // 2
    return select((codes & half) != 0, look_up(levels[half:], codes), look_up(levels[:half], codes))


def look_up_bytes(levels: Sequence[int], codes: Value) -> Value:
    """The same for bytes, each of which is below 16. It needs AVX2."""
    table = constant(np.resize(levels, codes.lanes), np.int8)
    return _by_registers({256: "avx2.pshuf.b", 512: "avx512.pshuf.b.512"}, np.int8, table, codes)


def look_up_words(levels: Sequence[int], words: Value, shift: Value) -> Value:
    """Return the level that two bits of each 16-bit lane name, from bit `shift` on. It needs AVX2.

    The levels are multiples of 256. `shift` is at most 14, and the same from call to call.
    """
    if target().has("avx512bw") and words.lanes == 32:
        table = constant(np.resize(levels, 32), np.int16)
        return intrinsic("x86.avx512.permvar.hi.512", np.int16, 32, table, (words >> shift).view(np.int16))
    # AVX2 shifts words by unlike amounts only in a product. A byte with its top bit set looks up zero.
    at_top = words * (constant(2**14, np.uint16).splat(words.lanes) >> shift)
    indices = at_top >> 6 & 0x0300 | 0x0080
    return look_up_bytes([level // 256 for level in levels], indices.view(np.int8)).view(np.int16)


def fraction_product(a: Value, b: Value) -> Value:
    """Return `a b / 32768` in 16 bits, rounded. It needs AVX2."""
    return _by_registers({256: "avx2.pmul.hr.sw", 512: "avx512.pmul.hr.sw.512"}, np.int16, a, b)


def add_products(total: Value, a: Value, b: Value) -> Value:
    """Adds the products of both 16-bit halves of each lane. It needs AVX2, and LLVM fuses it where there is VNNI."""
    names = {256: "avx2.pmadd.wd", 512: "avx512.pmaddw.d.512"}
    return total + _by_registers(names, np.int32, a.view(np.int16), b.view(np.int16))
