"""Transforms of the lengths that `fft` has no passes for. A kernel unpacks and mixes, and SciPy transforms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..interface import Encoding, Stream, hann
from ..jit import Memory, Value, Variable, kernel, loop, minimum, shuffle, when
from .fft import Segment, Spectrum, sample_row
from .segments import SPARE_BYTES, TILE, StreamRow, StreamRows, Tile, room_bytes
from .vectors import Complex, aligned, phasor

_LANES = 8


def transformed(stream: Stream, count: int, tapered: bool) -> NDArray[np.complex64]:
    """Return [segment, bin] for a stream of one piece and one mixer, with the mixer's phase zero at each start."""
    from scipy import fft

    length = stream.segment_samples
    padded = -(-length // _LANES) * _LANES
    _, linear, quadratic = stream.phase_cycles[0, 0]
    slope_cycles = -(linear + quadratic * count * stream.start[0, 1])
    mixer = np.zeros((2, padded), np.float32)
    factor = np.exp(2j * np.pi * slope_cycles * np.arange(length)) * (hann(length) if tapered else 1)
    mixer[:, :length] = factor.real, factor.imag
    mixed = np.zeros((count + 1, length + _LANES), np.complex64)
    # A segment is always put together, since its last row reads beyond it.
    room = np.zeros(room_bytes(stream) + _LANES * stream.packed.encoding.sample_bits // 8 + SPARE_BYTES, np.uint8)
    rows = StreamRows([stream])
    _mix(rows.rows, count, mixer, padded, room, aligned(room.size, np.uint8), mixed, encoding=stream.packed.encoding)
    mixed[:, :length] = fft.fft(mixed[:, :length], overwrite_x=True)
    return mixed


@kernel
def _mix(
    rows: Memory,
    count: Value,
    mixer: Memory,  # [real and imaginary part, sample]
    padded: Value,
    room: Memory,
    spare: Memory,
    out: Memory,  # [segment, sample]
    *,
    encoding: Encoding,
) -> None:
    stream = StreamRow.read(rows, 0)
    zero = count * 0
    for first in loop(count, step=TILE):
        tile = Tile(stream, zero, first, count)
        for lane in loop(minimum(count - first, TILE)):
            address = tile.locate(lane, encoding.sample_bits, spare)
            with when(address != 0):
                room.copy_from(
                    Memory.at(address >> 3, np.uint8), ((address & 7) + stream.length * encoding.sample_bits + 7) >> 3
                )
                first_bit = 8 * room.address + (address & 7) + stream.channel[0] * encoding.channel_bits
                segment = out + 2 * (first + lane) * (stream.length + _LANES)
                for row in loop(padded // _LANES):
                    factor = Complex(*(mixer.vector(part * padded + row * _LANES, _LANES) for part in range(2)))
                    value = sample_row(encoding, first_bit, stream.sign(zero), np.arange(_LANES), row)
                    segment[2 * _LANES * row] = (factor * value).interleaved()


@dataclass(frozen=True)
class Transformed:
    """In place of a `Transform`, it only corrects the bins that `transformed` gave."""

    encoding: Encoding
    length: int
    bins: int  # a multiple of 8
    is_fixed = False
    gain = 1.0
    table_floats = work_floats = 0

    def fill_mixer_table(self, table: Memory, slope_cycles: Value) -> None:
        """It has none."""

    def run(
        self, segments: Sequence[Segment], sign: Value, given: Memory, table: Memory, work: Memory, out: Spectrum
    ) -> None:
        (segment,) = segments
        source = given + 2 * segment.number * (self.length + _LANES)
        place = Variable(np.arange(_LANES), np.float32)
        for first in loop(self.bins, step=_LANES):
            parts = source.vector(2 * first, 2 * _LANES)
            bins = Complex(*(shuffle([parts], np.arange(part, 2 * _LANES, 2)) for part in range(2)))
            ramp = phasor(segment.phase_cycles + segment.early * (1 / self.length) * place.value)
            out.put(first, bins * ramp)
            place.value += _LANES
