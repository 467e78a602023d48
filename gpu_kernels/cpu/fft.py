"""One or two segments, from packed samples to their corrected spectra, without leaving the cache.

With `L` lanes and `M` rows, sample `n = L i + l` is in lane `l` of row `i`, and bin `k = k1 + M k2`:

    X[k] = sum over l of  exp(-2 pi i l k2 / L)  exp(-2 pi i l k1 / N) m[l]  Y[k1, l]
    Y[k1, l] = sum over i of  exp(-2 pi i i k1 / M)  m[L i] x[L i + l]

So all lanes first make one transform along the rows, with no shuffle. Each square of rows is then transposed, and a
short transform across it gives rows of consecutive bins. The mixer `m` is split between the two.

In 16 bits, each pass is scaled so that no samples at all can make it overflow. Samples of one or two bits are always
near their largest value, so rounding then adds under 0.1% to their noise.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import accumulate, pairwise
from operator import mul
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..interface import Encoding, hann
from ..jit import Memory, Value, constant, loop, minimum, select
from .arithmetic import FULL_SCALE, Fixed, Numbers, Rows, Term, dft, from_lanes
from .samples import LEVEL_SCALE, Consecutive, Paired, decode
from .vectors import LINE_BYTES, Complex, columns, fraction_product, phasor, wrapped

_ODD_RADICES = 5, 3, 7
_MOST_ASKED_BYTES = 1024
_UNSCALED_ROWS = 128  # a transform of up to so many needs no scaling, if its input is as much below full scale
_HEADROOM = 0.98  # for what rounding adds
Row = TypeVar("Row", int, Value)


def radices(rows: int) -> list[int] | None:
    """Return those of the passes along the rows, from the first on; or None if a prime factor is too large."""
    odd = []
    for radix in _ODD_RADICES:
        while rows % radix == 0:
            odd.append(radix)
            rows //= radix
    if rows.bit_count() != 1:
        return None
    eights, left = divmod(rows.bit_length() - 1, 3)
    even = [8] * (eights - 1) + [4, 4] if eights and left == 1 else [8] * eights + [2**left] * (left > 0)
    return even + odd


def _order(lanes: int) -> NDArray[np.int64]:
    """Return the `l` that each lane holds.

    Each four lanes, which are transposed together, are then first transformed together. And with a sample in each
    byte, repeating a row's words fills the lanes.
    """
    return np.array([0, 4, 2, 6, 1, 5, 3, 7]) if lanes == 8 else np.arange(lanes).reshape(4, -1).T.ravel()


class Segment(NamedTuple):
    number: Value  # in its piece
    first_bit: Value  # the address of the channel's first code
    phase_cycles: Value  # of the mixer, at the first sample
    early: Value  # in samples
    weight: Value  # 1, or 0 if it is left out
    following: Memory  # about where the next segment's bytes are


class Spectrum(NamedTuple):
    """Where the bins go: their real parts, and their imaginary ones."""

    real: Memory
    imag: Memory

    def put(self, first_bin: Value | int, z: Complex) -> None:
        self.real[first_bin] = z.real.view(np.float32)
        self.imag[first_bin] = z.imag.view(np.float32)


@dataclass(frozen=True)
class Transform:
    """A *mixer table* holds `exp(-2 pi i l k1 / N) m[l]` as [square, l] rows with a lane for each k1; then `m[L i]`."""

    encoding: Encoding
    length: int
    lanes: int
    tapered: bool
    kept: int  # values of k2 that hold a wanted bin
    output_scale: float = 0.0  # in 16 bits, the most that a bin can be, as a share of full scale; 0 for floats

    @property
    def is_fixed(self) -> bool:
        return self.output_scale > 0

    @property
    def rows(self) -> int:
        return self.length // self.lanes

    @property
    def squares(self) -> int:
        """If they do not fill the rows evenly, the last overlaps the one before."""
        return -(-self.rows // self.lanes)

    @property
    def bins(self) -> int:
        return self.kept * self.rows

    @property
    def table_floats(self) -> int:
        return 2 * self.squares * self.lanes * (self.lanes + 1)

    @property
    def work_floats(self) -> int:
        return 2 * (_padded(self.rows) * self.lanes + self.squares + self.lanes)

    @cached_property
    def _sizes(self) -> list[int]:
        """Of the transforms that each pass along the rows completes."""
        return list(accumulate(radices(self.rows) or [], mul))

    def _scale(self, level: int) -> float:
        """Of a pass along the rows, after the first."""
        size = self._sizes[level]
        return self._sizes[level - 1] / size if self.is_fixed and size > _UNSCALED_ROWS else 1.0

    @property
    def _mixer_scale(self) -> float:
        unscaled_rows = max(size for size in self._sizes if size <= _UNSCALED_ROWS)
        largest = LEVEL_SCALE * math.sqrt(1 + self.encoding.is_complex)
        return float(_HEADROOM * FULL_SCALE / (unscaled_rows * largest))

    @property
    def gain(self) -> float:
        """Of the bins, over those of the samples' own values."""
        if not self.is_fixed:
            return 1.0
        scales = [self._mixer_scale, *map(self._scale, range(1, len(self._sizes))), 1 / self.lanes, self.output_scale]
        # Each factor is written as a fraction of 32767, and applied as one of 32768; the ramp has two more.
        shortfall = (FULL_SCALE / 2**15) ** (len(scales) + 1 + (self.kept - 1) / 2)
        return float(LEVEL_SCALE / max(self.encoding.levels) * math.prod(scales) * shortfall)

    def fill_mixer_table(self, table: Memory, slope_cycles: Value) -> None:
        for square in loop(self.squares):
            k1 = self._first_row(square).astype(np.int32) + np.arange(self.lanes)
            for sample in loop(self.lanes):
                twiddle_cycles = (k1 * sample.astype(np.int32)).astype(np.float32) * (-1 / self.length)
                factor = phasor(twiddle_cycles + wrapped(slope_cycles * sample.astype(float)))
                self._rows(table)[square * self.lanes + sample] = self._number([factor], 1 / self.lanes)
            factor = phasor(slope_cycles * self.lanes * k1.astype(float))
            self._mixer(table)[self._first_row(square)] = self._number([factor], self._mixer_scale)

    def _number(self, by_segment: Sequence[Complex], fixed_scale: float = 1.0) -> Complex:
        return Fixed.of(by_segment[0], by_segment[-1], fixed_scale) if self.is_fixed else by_segment[0]

    def _rows(self, memory: Memory) -> Rows:
        return Rows(memory, self.lanes, self.is_fixed)

    def _mixer(self, table: Memory) -> Numbers:
        return Numbers(table + 2 * self.squares * self.lanes**2, self.lanes, self.is_fixed)

    def _first_row(self, square: Value) -> Value:
        first = square * self.lanes
        return minimum(first, self.rows - self.lanes) if self.rows % self.lanes else first

    def run(
        self, segments: Sequence[Segment], sign: Value, fixed: Memory, table: Memory, work: Memory, out: Spectrum
    ) -> None:
        """Transform one segment, or two in 16 bits. `sign` is that of Q, and `fixed` is the `fixed_table`."""
        # The ramp that corrects the fractional sample: within a square's first row, and from square to square.
        lane = np.arange(self.lanes)
        slopes_cycles = [segment.early * (1 / self.length) for segment in segments]
        within = [phasor(one.phase_cycles + cycles * lane) * one.weight for one, cycles in zip(segments, slopes_cycles)]
        start = self._number(within, self.output_scale)
        by_square = Numbers(work + 2 * _padded(self.rows) * self.lanes, self.lanes, self.is_fixed)
        for first in loop(self.squares + 1, step=self.lanes):
            square = first.astype(np.int32) + lane
            k1 = select(square < self.squares, minimum(square * self.lanes, self.rows - self.lanes), self.rows)
            by_square[first] = self._number([phasor(cycles * k1.astype(np.float32)) for cycles in slopes_cycles])

        leaf = partial(self._leaf, segments, sign, fixed, table)
        self._along(leaf, constant(0, np.int64), len(self._sizes) - 1, fixed, self._rows(work))
        for square in loop(self.squares):
            ramp = start * by_square[square]
            first = self._first_row(square)
            found = self._across(work, first, self._rows(table) + square * self.lanes)
            for k2, bins in enumerate(found[: self.kept]):
                out.put(first + k2 * self.rows, bins * ramp)
                for plane in out:
                    (plane + (first + k2 * self.rows + 2 * self.lanes)).prefetch(1)
                ramp *= by_square[self.squares]

    def _leaf(
        self, segments: Sequence[Segment], sign: Value, fixed: Memory, table: Memory, first: Value
    ) -> list[Complex]:
        """Unpack, mix and transform a few evenly spaced rows. It asks for as much of the next segments."""
        radix = self._sizes[0]
        leaf_bytes = radix * self.lanes * self.encoding.sample_bits // 8 * len(segments)
        for byte in range(0, min(leaf_bytes, _MOST_ASKED_BYTES), LINE_BYTES):
            (segments[-1].following + (first * leaf_bytes + byte)).prefetch(1)
        mixed = self._fixed_term if self.is_fixed else partial(self._float_term, fixed)
        return dft(lambda n: mixed(segments, sign, self._mixer(table), first + n * (self.rows // radix)), radix)

    def _float_term(self, fixed: Memory, segments: Sequence[Segment], sign: Value, mixer: Numbers, row: Value) -> Term:
        value = sample_row(self.encoding, segments[0].first_bit, sign, _order(self.lanes), row)
        if self.tapered:
            value = value * (fixed + 2 * _twiddles(self._sizes)).vector(row * self.lanes, self.lanes)
        return mixer[row], value

    def _fixed_term(self, segments: Sequence[Segment], sign: Value, mixer: Numbers, row: Value) -> Term:
        def levels(later_bits: int) -> Value:
            first_bits = [segment.first_bit + later_bits for segment in segments]
            return Paired(self.encoding, first_bits, _order(self.lanes)).levels(row)

        factor = mixer[row]
        in_phase = levels(0)
        if not self.encoding.is_complex:
            return Fixed(fraction_product(factor.real, in_phase), fraction_product(factor.imag, in_phase)), None
        return factor, Fixed(in_phase, levels(self.encoding.bits) * sign.astype(np.int16))

    def _along(
        self, leaf: Callable[[Value], list[Complex]], first: Value, level: int, fixed: Memory, out: Rows
    ) -> None:
        """Transform evenly spaced rows, by decimation in time. Going depth first keeps to the cache."""
        if level == 0:
            for n, z in enumerate(leaf(first)):
                out[n] = z
            return
        part, size = self._sizes[level - 1 : level + 1]
        radix = size // part
        for r in loop(radix):
            self._along(leaf, first + r * (self.rows // size), level - 1, fixed, out + self._place(r * part))
        twiddle = Numbers(fixed + 2 * _twiddles(self._sizes[:level]), self.lanes, self.is_fixed)
        scale = None if self._scale(level) == 1 else self._scale(level)
        for k in loop(part):
            rows = out + self._place(k)

            def term(r: int, k: Value = k, rows: Rows = rows) -> Term:
                return rows[self._place(r * part)], twiddle[k * (radix - 1) + r - 1] if r else scale

            for n, z in enumerate(dft(term, radix)):
                rows[self._place(n * part)] = z

    def _place(self, row: Row) -> Row:
        """Only a power of two needs the spare rows."""
        return _padded(row) if self.rows.bit_count() == 1 else row

    def _across(self, work: Memory, first: Value, table: Rows) -> list[Complex]:
        rows = self._rows(work) + self._place(first)

        @cache
        def transposed(first_lane: int) -> list[Complex]:
            real, imag = ([(rows + row).floats + part for row in range(self.lanes)] for part in (0, self.lanes))
            return [from_lanes(*z, self.is_fixed) for z in zip(columns(real, first_lane), columns(imag, first_lane))]

        def term(sample: int) -> Term:
            lane = _order(self.lanes).tolist().index(sample)
            scale = 1 / self.lanes if self.is_fixed else None
            return transposed(lane // 4 * 4)[lane % 4], table[sample] if sample else scale

        return dft(term, self.lanes)


def sample_row(
    encoding: Encoding, first_bit: Value, sign: Value, order: NDArray[np.int64], row: Value
) -> Complex | Value:
    """Return a row of one channel's samples, as floats."""
    codes = Consecutive(encoding, first_bit, order).codes(row)
    if not encoding.is_complex:
        return decode(encoding, codes)
    quadrature = (
        Consecutive(encoding, first_bit + 32, order).codes(row) if encoding.is_float else codes >> encoding.bits
    )
    return Complex(decode(encoding, codes), decode(encoding, quadrature) * sign)


def _twiddles(sizes: Sequence[int]) -> int:
    """Return how many these passes have."""
    return sizes[-1] - sizes[0]


@lru_cache(maxsize=16)
def fixed_table(transform: Transform) -> NDArray[np.float32]:
    """Return the twiddle factors of each pass along the rows, as [k, term from the second on]; and then the taper."""
    sizes = transform._sizes
    passes = [
        np.exp(-2j * np.pi * np.outer(np.arange(part), np.arange(1, size // part)) / size) * transform._scale(level)
        for level, (part, size) in enumerate(pairwise(sizes), 1)
    ]
    twiddle = np.concatenate([np.zeros(0, complex), *(factors.ravel() for factors in passes)]).view(float)
    if transform.is_fixed:
        return np.asarray(np.rint(twiddle * FULL_SCALE), np.int16).repeat(2).view(np.float32)
    taper = hann(transform.length).reshape(-1, transform.lanes)[:, _order(transform.lanes)]
    return np.concatenate([twiddle, taper.ravel()], dtype=np.float32)


def _padded(row: Row) -> Row:
    """A spare row now and then keeps a butterfly's rows out of each other's cache sets."""
    return row + (row >> 6)
