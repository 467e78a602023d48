"""Once per segment, in float64: where it begins, whether it is good, and the mixers' phase at its middle."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..interface import Stream
from .arrays import Float32s, Float64s, Int64s, MixerTable, Scratch
from .jit import inline, kernel
from .lanes import LANES, axpy, everywhere, load_reals, phasor, store_run


class Placement(NamedTuple):
    """Arrays end in [piece, segment], padded to whole tiles with segments of no weight."""

    address_bits: NDArray[np.int64]  # the memory address of the first sample, in bits
    weight: NDArray[np.float32]
    early: NDArray[np.float32]  # in samples
    phase_cycles: NDArray[np.float32]  # [mixer, ...], to be added
    slope_cycles: NDArray[np.float64]  # [mixer, piece], to be added for each sample from the middle


def place(stream: Stream, count: NDArray[np.int64]) -> Placement:
    packed = stream.packed
    shape = (len(count), -(-int(count.max(initial=1)) // LANES) * LANES)
    mixers = len(stream.channel)
    placement = Placement(
        np.empty(shape, np.int64),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
        np.empty((mixers, *shape), np.float32),
        np.empty((mixers, len(count))),
    )
    _place(
        np.ascontiguousarray(stream.start),
        np.ascontiguousarray(stream.phase_cycles),
        count,
        stream.segment_samples,
        np.concatenate([[0], np.cumsum(~packed.valid)]),
        packed.frame_samples,
        packed.lead,
        packed.samples,
        packed.data.ctypes.data * 8,
        packed.encoding.sample_bits,
        *placement,
    )
    return placement


@kernel
def _place(
    start: Float64s,  # [piece, 3]
    polynomial: Float64s,  # [mixer, piece, 3]
    count: Int64s,  # [piece]
    length: int,
    bad_before: Int64s,  # [frame + 1]
    frame_samples: int,
    lead: int,
    samples: int,
    base_bits: int,
    sample_bits: int,
    address_bits: Int64s,  # this and the rest are filled in, as in `Placement`
    weight: Float32s,
    early: Float32s,
    phase_cycles: Float32s,
    slope_cycles: Float64s,
) -> None:
    middle = (length - 1) / 2
    all_good = bad_before[-1] == 0
    for piece in range(count.size):
        # Without its whole part, the start rounds the same way wherever the data begin.
        whole = math.floor(start[piece, 0])
        s0, s1, s2 = start[piece, 0] - whole, start[piece, 1], start[piece, 2]
        for j in range(address_bits.shape[1]):
            exact = s0 + j * (s1 + j * s2)
            first = whole + math.floor(exact + 0.5)
            good = j < count[piece] and first >= 0 and first + length <= samples
            if good and not all_good:
                last_frame = (first + lead + length - 1) // frame_samples
                good = bad_before[last_frame + 1] == bad_before[(first + lead) // frame_samples]
            address_bits[piece, j] = base_bits + (first * sample_bits if good else 0)
            weight[piece, j] = good
            early[piece, j] = exact - (first - whole)
        for mixer in range(polynomial.shape[0]):
            c0, c1, c2 = polynomial[mixer, piece, 0], polynomial[mixer, piece, 1], polynomial[mixer, piece, 2]
            slope_cycles[mixer, piece] = -(c1 + c2 * count[piece] * s1)
            phases = phase_cycles[mixer, piece]
            for j in range(phases.size):
                v = np.floor(s0 + j * (s1 + j * s2) + 0.5) + middle - s0
                cycles = c0 + v * (c1 + v * c2)
                phases[j] = np.rint(cycles) - cycles


@inline
def fill_mixer(table: MixerTable, first: int, length: int, slope_cycles: float, scratch: Scratch) -> None:
    """The mixer over one segment, with no phase at its middle, in `table[first:]` and to a whole vector."""
    for lane in range(LANES):
        scratch[lane] = slope_cycles * lane - np.rint(slope_cycles * lane)
    fine = load_reals(scratch, 0)
    for n in range(0, length, LANES):
        cycles = slope_cycles * (n - (length - 1) / 2)
        store_run(table, first + n, phasor(axpy(cycles - np.rint(cycles), everywhere(1.0), fine)))
