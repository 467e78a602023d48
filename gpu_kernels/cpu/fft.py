"""One segment, from packed samples to its corrected spectrum, without leaving the cache.

With `L` lanes and `M` rows, sample `n = L i + l` is in lane `l` of row `i`, and bin `k = k1 + M k2`:

    X[k] = sum over l of  exp(-2 pi i l k2 / L)  exp(-2 pi i l k1 / N) m[l]  Y[k1, l]
    Y[k1, l] = sum over i of  exp(-2 pi i i k1 / M)  m[L i] x[L i + l]

So all lanes first make one transform along the rows, with no shuffle. Each square of rows is then transposed, and a
short transform across it gives rows of consecutive bins. The mixer `m` is split between the two.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..interface import Encoding, hann
from ..jit import Memory, Value, constant, loop
from .samples import Consecutive, decode
from .vectors import LINE_BYTES, Complex, Numbers, Rows, columns, fma, phasor, wrapped

SMALLEST = 64  # samples: a square of eight lanes
_RADIX = 8
_MOST_ASKED_BYTES = 1024
Row = TypeVar("Row", int, Value)
Term = tuple[Complex, Any]  # and what it is multiplied by: complex or real, or in a transform's first term, None


def dft(term: Callable[[int], Term], size: int) -> list[Complex]:
    """Of terms 0 to `size - 1`, in registers. LLVM drops the work for results that are not used."""
    if size == 2:
        value, factor = term(0)
        first = value if factor is None else value * factor
        total = first.add_product(*term(1))
        return [total, Complex(fma(first.real, 2, -total.real), fma(first.imag, 2, -total.imag))]
    even, odd = dft(lambda n: term(2 * n), size // 2), dft(lambda n: term(2 * n + 1), size // 2)
    pairs = [_butterfly(e, o, k / size) for k, (e, o) in enumerate(zip(even, odd))]
    return [pair[0] for pair in pairs] + [pair[1] for pair in pairs]


def _butterfly(a: Complex, b: Complex, cycles: float) -> tuple[Complex, Complex]:
    """`a + b exp(-2 pi i cycles)`, and `a` less the same. With the cosine taken out, each step is one fused one."""
    if cycles in (0, 1 / 4):
        turned = Complex(b.imag, -b.real) if cycles else b
        return a + turned, a - turned
    cosine, tangent = math.cos(2 * math.pi * cycles), math.tan(2 * math.pi * cycles)
    real, imag = fma(b.imag, tangent, b.real), fma(b.real, -tangent, b.imag)
    plus, minus = (Complex(fma(real, scale, a.real), fma(imag, scale, a.imag)) for scale in (cosine, -cosine))
    return plus, minus


def _order(lanes: int) -> NDArray[np.int64]:
    """The `l` that each lane holds.

    Each four lanes, which are transposed together, are then first transformed together. And with a sample in each
    byte, repeating a row's words fills the lanes.
    """
    return np.array([0, 4, 2, 6, 1, 5, 3, 7]) if lanes == 8 else np.arange(lanes).reshape(4, -1).T.ravel()


@lru_cache(maxsize=16)
def fixed_table(length: int, lanes: int) -> NDArray[np.float32]:
    """`exp(-2 pi i k / M)` for each row, and then the taper."""
    twiddle = np.exp(-2j * np.pi * np.arange(length // lanes) / (length // lanes)).astype(np.complex64)
    return np.concatenate(
        [twiddle.view(np.float32), hann(length).reshape(-1, lanes)[:, _order(lanes)].ravel()], dtype=np.float32
    )


class Segment(NamedTuple):
    first_bit: Value  # the address of the channel's first code
    sign: Value  # of Q
    phase_cycles: Value  # of the mixer, at the first sample
    early: Value  # in samples
    following: Memory  # about where the next segment's bytes are


@dataclass(frozen=True)
class Transform:
    """A *mixer table* holds `exp(-2 pi i l k1 / N) m[l]` as [square, l] rows with a lane for each k1; then `m[L i]`."""

    encoding: Encoding
    length: int
    lanes: int
    tapered: bool
    kept: int  # values of k2 that hold a wanted bin

    @property
    def rows(self) -> int:
        return self.length // self.lanes

    @property
    def squares(self) -> int:
        return self.rows // self.lanes

    @property
    def table_floats(self) -> int:
        return 2 * (self.length + self.rows)

    @property
    def work_floats(self) -> int:
        return 2 * (_padded(self.rows) * self.lanes + self.squares + self.lanes)

    def fill_mixer_table(self, table: Memory, slope_cycles: Value) -> None:
        for first in loop(self.rows, step=self.lanes):
            k1 = first.astype(np.int32) + np.arange(self.lanes)
            for own in loop(self.lanes):
                twiddle_cycles = (k1 * own.astype(np.int32)).astype(np.float32) * (-1 / self.length)
                Rows(table, self.lanes)[first + own] = phasor(
                    twiddle_cycles + wrapped(slope_cycles * own.astype(float))
                )
            Numbers(table + 2 * self.length)[first] = phasor(slope_cycles * self.lanes * k1.astype(float))

    def run(self, segment: Segment, fixed: Memory, table: Memory, work: Memory, spectrum: Rows) -> None:
        """Row `r` of `spectrum` gets the bins from `r x lanes` on."""
        # The ramp that corrects the fractional sample: within a square's first row, and from square to square.
        lane, per_bin_cycles = np.arange(self.lanes), segment.early * (1 / self.length)
        within, by_square = (
            phasor(segment.phase_cycles + per_bin_cycles * lane),
            Numbers(work + 2 * _padded(self.rows) * self.lanes),
        )
        for square in loop(self.squares + 1, step=self.lanes):
            by_square[square] = phasor(per_bin_cycles * self.lanes * (square.astype(np.float32) + lane))

        zero, rows = constant(0, np.int64), Rows(work, self.lanes)
        self._along(partial(self._leaf, segment, fixed, table), zero, self.rows, Numbers(fixed), rows)
        for square in loop(self.squares):
            ramp = within * by_square[square]
            found = self._across(rows + _padded(square * self.lanes), Rows(table, self.lanes) + square * self.lanes)
            for k2, bins in enumerate(found[: self.kept]):
                spectrum[square + k2 * self.squares] = bins * ramp
                (spectrum + (square + k2 * self.squares + 2)).prefetch(1)
                ramp *= by_square[self.squares]

    def _leaf(self, segment: Segment, fixed: Memory, table: Memory, first: Value) -> list[Complex]:
        """Unpacks, mixes and transforms eight evenly spaced rows. It asks for as much of the next segment."""
        encoding, leaf_bytes = self.encoding, _RADIX * self.lanes * self.encoding.sample_bits // 8
        samples, mixer = (
            Consecutive(encoding, segment.first_bit, _order(self.lanes)),
            Numbers(table + 2 * self.length),
        )
        next_words = Consecutive(encoding, segment.first_bit + 32, _order(self.lanes))
        for byte in range(0, min(leaf_bytes, _MOST_ASKED_BYTES), LINE_BYTES):
            (segment.following + (first * leaf_bytes + byte)).prefetch(1)

        def term(n: int) -> Term:
            row = first + n * (self.rows // _RADIX)
            codes = samples.codes(row)
            value: Complex | Value = decode(encoding, codes)
            if encoding.is_complex:
                quadrature = next_words.codes(row) if encoding.is_float else codes >> encoding.bits
                value = Complex(decode(encoding, codes), decode(encoding, quadrature) * segment.sign)
            if self.tapered:
                value = value * (fixed + 2 * self.rows).vector(row * self.lanes, self.lanes)
            return mixer[row], value

        return dft(term, _RADIX)

    def _along(
        self, leaf: Callable[[Value], list[Complex]], first: Value, size: int, twiddle: Numbers, out: Rows
    ) -> None:
        """Transforms `size` evenly spaced rows, by decimation in time. Going depth first keeps to the cache."""
        apart = self.rows // size
        if size == _RADIX:
            for n, z in enumerate(leaf(first)):
                out[n] = z
            return
        radix = _radix(size)
        part = size // radix
        for r in loop(radix):
            self._along(leaf, first + r * apart, part, twiddle, out + _padded(r * part))
        for k in loop(part):
            rows, turn = out + _padded(k), k * apart
            found = dft(lambda r: (rows[_padded(r * part)], twiddle[r * turn] if r else None), radix)  # noqa: B023
            for n, z in enumerate(found):
                rows[_padded(n * part)] = z

    def _across(self, rows: Rows, table: Rows) -> list[Complex]:
        @cache
        def transposed(first_lane: int) -> list[Complex]:
            real, imag = ([(rows + row).floats + part for row in range(self.lanes)] for part in (0, self.lanes))
            return list(map(Complex, columns(real, first_lane), columns(imag, first_lane)))

        def term(own: int) -> Term:
            lane = _order(self.lanes).tolist().index(own)
            return transposed(lane // 4 * 4)[lane % 4], table[own] if own else None

        return dft(term, self.lanes)


def _padded(row: Row) -> Row:
    """A spare row now and then keeps a butterfly's rows out of each other's cache sets."""
    return row + (row >> 6)


def _radix(size: int) -> int:
    """Eight where it can be; and four times four, not eight times two."""
    return 4 if size // _RADIX == 16 else min(size // _RADIX, _RADIX)
