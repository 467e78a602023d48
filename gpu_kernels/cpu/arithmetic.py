"""The two kinds of number that a transform is made in, and the short transforms that are done in registers.

A lane has 32 bits. It holds a float of one segment, or 16-bit integers of two segments side by side.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..jit import Memory, Value, constant, shuffle
from .vectors import Complex, fma, fraction_product

FULL_SCALE = 32767
Term = tuple[Complex, Any]  # and what it is multiplied by: complex, real, or None


@dataclass(frozen=True)
class Fixed(Complex):
    """In 16 bits. A factor is a fraction of 32768, and a product is rounded."""

    def __mul__(self, other: Complex | Value | float) -> "Fixed":
        if isinstance(other, Complex):
            real = fraction_product(self.real, other.real) - fraction_product(self.imag, other.imag)
            return Fixed(real, fraction_product(self.real, other.imag) + fraction_product(self.imag, other.real))
        if not isinstance(other, Value):
            other = constant(round(other * FULL_SCALE), np.int16).splat(self.real.lanes)
        return Fixed(fraction_product(self.real, other), fraction_product(self.imag, other))

    def add_product(self, a: Complex, b: Complex | Value | float) -> Complex:
        return self + a * b

    @classmethod
    def of(cls, first: Complex, second: Complex, scale: Value | float = 1.0) -> "Fixed":
        """From floats of at most 1, one for each segment of a lane."""

        def paired(a: Value, b: Value) -> Value:
            low, high = ((part * (scale * FULL_SCALE)).rint().astype(np.int32) for part in (a, b))
            order = np.arange(0, 4 * a.lanes, 2).reshape(2, -1).T.ravel()
            return shuffle([low.view(np.int16), high.view(np.int16)], order)

        return cls(paired(first.real, second.real), paired(first.imag, second.imag))


def from_lanes(real: Value, imag: Value, is_fixed: bool) -> Complex:
    """Return the numbers that two vectors of 32-bit lanes hold."""
    return Fixed(real.view(np.int16), imag.view(np.int16)) if is_fixed else Complex(real, imag)


@dataclass(frozen=True)
class Rows:
    """Complex vectors in memory: each row holds its real parts, and then its imaginary ones."""

    floats: Memory
    lanes: int
    is_fixed: bool = False

    def __add__(self, row: Value | int) -> "Rows":
        return Rows(self.floats + row * (2 * self.lanes), self.lanes, self.is_fixed)

    def __getitem__(self, row: Value | int) -> Complex:
        floats = (self + row).floats
        return from_lanes(floats.vector(0, self.lanes), floats.vector(self.lanes, self.lanes), self.is_fixed)

    def __setitem__(self, row: Value | int, z: Complex) -> None:
        floats = (self + row).floats
        floats[0] = z.real.view(np.float32)
        floats[self.lanes] = z.imag.view(np.float32)


@dataclass(frozen=True)
class Numbers:
    """Single complex numbers in memory, as NumPy keeps them. One that is read fills all the lanes."""

    floats: Memory
    lanes: int
    is_fixed: bool = False

    def __getitem__(self, index: Value | int) -> Complex:
        real, imag = (self.floats[2 * index + part].splat(self.lanes) for part in range(2))
        return from_lanes(real, imag, self.is_fixed)

    def __setitem__(self, index: Value | int, z: Complex) -> None:
        """Write consecutive numbers, from a vector."""
        self.floats[2 * index] = Complex(z.real.view(np.float32), z.imag.view(np.float32)).interleaved()


def dft(term: Callable[[int], Term], size: int) -> list[Complex]:
    """Transform terms 0 to `size - 1`, for a power of two or an odd size. LLVM drops the work for unused results."""
    if size % 2:
        return _odd_dft([_product(*term(n)) for n in range(size)])
    if size == 2:
        first = _product(*term(0))
        value, factor = term(1)
        if isinstance(first, Fixed) or factor is None:
            second = _product(value, factor)
            return [first + second, first - second]
        total = first.add_product(value, factor)
        return [total, Complex(fma(first.real, 2, -total.real), fma(first.imag, 2, -total.imag))]
    even = dft(lambda n: term(2 * n), size // 2)
    odd = dft(lambda n: term(2 * n + 1), size // 2)
    pairs = [_butterfly(a, b, k / size) for k, (a, b) in enumerate(zip(even, odd))]
    return [pair[0] for pair in pairs] + [pair[1] for pair in pairs]


def _product(value: Complex, factor: Any) -> Complex:
    return value if factor is None else value * factor


def _less_and_plus_i(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    """Return `a - i b` and `a + i b`."""
    return type(a)(a.real + b.imag, a.imag - b.real), type(a)(a.real - b.imag, a.imag + b.real)


def _butterfly(a: Complex, b: Complex, cycles: float) -> tuple[Complex, Complex]:
    """Return `a` plus and minus `b exp(-2 pi i cycles)`."""
    cosine = math.cos(2 * math.pi * cycles)
    if cycles == 0:
        return a + b, a - b
    if cycles == 1 / 4:
        return _less_and_plus_i(a, b)
    if isinstance(b, Fixed):
        if cycles == 3 / 8:
            return _less_and_plus_i(a, Fixed(b.real + b.imag, b.imag - b.real) * -cosine)
        if cycles == 1 / 8:
            turned: Complex = Fixed(b.real + b.imag, b.imag - b.real) * cosine
        else:
            turned = _less_and_plus_i(b * cosine, b * math.sin(2 * math.pi * cycles))[0]
        return a + turned, a - turned
    # With the cosine taken out, each step is one fused one.
    tangent = math.tan(2 * math.pi * cycles)
    real = fma(b.imag, tangent, b.real)
    imag = fma(b.real, -tangent, b.imag)
    plus, minus = (Complex(fma(real, scale, a.real), fma(imag, scale, a.imag)) for scale in (cosine, -cosine))
    return plus, minus


def _odd_dft(x: Sequence[Complex]) -> list[Complex]:
    """Terms n and -n share a cosine and have opposite sines, and so do results k and -k."""
    size = len(x)
    sums = [x[n] + x[-n] for n in range(1, size // 2 + 1)]
    differences = [x[n] - x[-n] for n in range(1, size // 2 + 1)]
    found = [sum(sums, x[0])] * size
    for k in range(1, size // 2 + 1):
        radians = [2 * math.pi * k * n / size for n in range(1, size // 2 + 1)]
        even = x[0]
        odd = differences[0] * math.sin(radians[0])
        for total, angle in zip(sums, radians):
            even = even.add_product(total, math.cos(angle))
        for difference, angle in zip(differences[1:], radians[1:]):
            odd = odd.add_product(difference, math.sin(angle))
        found[k], found[-k] = _less_and_plus_i(even, odd)
    return found
