"""The FX kernel: each tile goes from packed bytes to sums of products without leaving the cache."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..interface import Spectra, Stream, hann
from . import fft
from .arrays import Complex64s, Float32s, Float64s, Int64s, LaneRows, PlacementArrays, Scratch
from .jit import inline, kernel
from .lanes import (
    LANES,
    add_cross,
    add_power,
    add_to_run,
    aligned,
    axpy,
    everywhere,
    load,
    load_reals,
    phasor,
    prefetch,
    store,
    transpose_rows,
    zero,
)
from .placement import fill_mixer, place
from .unpack import SAMPLE_BITS, encoding_row, tile_words


def can_transform(streams: Sequence[Stream], points: int) -> bool:
    lengths = [stream.segment_samples for stream in streams]
    return points % LANES == 0 and all(n >= fft.SMALLEST and n.bit_count() == 1 for n in lengths)


def cross_spectra(streams: Sequence[Stream], count: NDArray[np.int64], points: int, tapered: bool) -> Spectra:
    stations, mixers = len(streams), len(streams[0].channel)
    lengths = np.array([stream.segment_samples for stream in streams])
    longest = int(lengths.max())
    twiddle, first_bin = np.zeros((stations, longest), np.complex64), np.zeros((stations, longest // 8), int)
    taper = np.zeros((stations, longest if tapered else 0), np.float32)
    for s, length in enumerate(lengths):
        if tapered:
            taper[s, :length] = hann(length)
        twiddle[s, :length], first_bin[s, : length // 8] = fft.plan(int(length))
    address_bits, weight, early, phase_cycles, slope_cycles = (
        np.stack(part) for part in zip(*(place(stream, count) for stream in streams))
    )
    most_bins = max(int(length if 2 * points > length else length // 2) for length in lengths)  # that are written
    a, b = np.triu_indices(stations)
    products = aligned((mixers, len(count), len(a), points), np.complex64)
    _correlate(
        np.array([encoding_row(stream.packed.encoding) for stream in streams]),
        np.array([stream.packed.encoding.lookup() for stream in streams]),
        np.array([stream.channel * stream.packed.encoding.channel_bits for stream in streams]),
        np.array([np.where(stream.conjugate, -1.0, 1.0) for stream in streams]),
        lengths,
        twiddle,
        first_bin,
        taper,
        count,
        (address_bits, weight, early, phase_cycles, slope_cycles),
        aligned((stations, max(map(tile_words, streams)), LANES), np.uint32),
        aligned((stations, mixers, longest), np.complex64),
        aligned((longest, 2, LANES), np.float32),
        # The odd row keeps the stations' bins out of each other's cache sets.
        aligned((stations, most_bins + 1, 2, LANES), np.float32),
        aligned((2, stations * LANES, 2, LANES), np.float32),
        np.empty(LANES, np.float32),
        products,
    )
    by_piece = weight.transpose(1, 0, 2)
    return Spectra(products, np.matmul(by_piece, by_piece.transpose(0, 2, 1))[:, a, b].astype(np.int64))


@kernel
def _correlate(
    encoding: Int64s,  # [station, ...]: an `EncodingRow` for each
    lookup: Float32s,  # [station, code]
    channel_bit: Int64s,  # [station, mixer]
    sign: Float64s,  # [station, mixer]: -1 to conjugate
    length: Int64s,  # [station]
    twiddle: Complex64s,  # [station, k]
    first_bin: Int64s,  # [station, butterfly]
    taper: Float32s,  # [station, sample]; no samples if there is none
    count: Int64s,  # [piece]
    placement: PlacementArrays,  # each with [station] in front
    words: NDArray[np.uint32],  # [station, word, lane]; this and the next five are room to work in
    tables: Complex64s,  # [station, mixer, sample]
    work: LaneRows,
    spectra: Float32s,  # [station, bin, real or imaginary, lane]
    block: Float32s,  # [2, station x 16, real or imaginary, lane]
    scratch: Scratch,
    products: Complex64s,  # [mixer, piece, pair, point]: added to
) -> None:
    address_bits, weight, early, phase_cycles, slope_cycles = placement
    stations, mixers, points = length.size, products.shape[0], products.shape[3]
    ramp, corrected = block[0], block[1]
    for piece in range(count.size):
        for s in range(stations):
            for m in range(mixers):
                fill_mixer(tables[s, m], 0, length[s], slope_cycles[s, m, piece], scratch)
                for n in range(taper.shape[1]):
                    tables[s, m, n] *= taper[s, n]
        for j in range(0, count[piece], LANES):
            for s in range(stations):
                fft.load_segments(address_bits[s, piece], j, length[s], encoding[s, SAMPLE_BITS], words[s])
                # The fractional-sample ramp over 16 bins; it carries the weight too.
                for k in range(LANES):
                    cycles = axpy(k / length[s], load_reals(early[s, piece], j), everywhere(0.0))
                    store(ramp, s * LANES + k, load_reals(weight[s, piece], j) * phasor(cycles))
            for m in range(mixers):
                for s in range(stations):
                    fft.transform(
                        words[s],
                        encoding[s],
                        lookup[s],
                        channel_bit[s, m],
                        sign[s, m],
                        tables[s, m],
                        length[s],
                        twiddle[s],
                        first_bin[s],
                        work,
                        points,
                        spectra[s],
                    )
                for k in range(0, points, LANES):
                    for s in range(stations):
                        phase = load_reals(phase_cycles[s, m, piece], j)
                        turn = phasor(axpy(k / length[s], load_reals(early[s, piece], j), phase))
                        for i in range(LANES):
                            row = s * LANES + i
                            prefetch(spectra[s], k + i + LANES)
                            store(corrected, row, load(spectra[s], k + i) * (turn * load(ramp, row)))
                        # Lanes become bins, so that the sum over segments needs no shuffle for each pair.
                        transpose_rows(corrected, s * LANES)
                    _multiply(corrected, stations, products[m, piece], k)


@inline
def _multiply(corrected: LaneRows, stations: int, products: Complex64s, k: int) -> None:
    """Add 16 segments of 16 bins to `products[pair, point]`. Two sums at a time hide the multiplier's latency."""
    points = products.shape[1]
    for a in range(0, stations * LANES, LANES):
        even, odd = zero(), zero()
        for j in range(0, LANES, 2):
            even, odd = add_power(even, load(corrected, a + j)), add_power(odd, load(corrected, a + j + 1))
        add_to_run(products, k, even + odd)
        k += points
        for b in range(a + LANES, stations * LANES, LANES):
            even, odd = zero(), zero()
            for j in range(0, LANES, 2):
                even = add_cross(even, load(corrected, a + j), load(corrected, b + j))
                odd = add_cross(odd, load(corrected, a + j + 1), load(corrected, b + j + 1))
            add_to_run(products, k, even + odd)
            k += points
