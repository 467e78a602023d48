"""The launches for one batch. Each function lays out its buffers, and only then starts work."""

from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..interface import Stream
from .batch import Batch, Part, blocks
from .kernels import BLOCK, WARP, Library, constant, format_options
from .slot import Region, Slot

FUSED_LENGTHS = (64, 128, 256, 512, 1024, 2048, 4096)  # a longer one does not fit in 48 KiB of shared memory
_LEAST_SPAN = constant("LEAST_SPAN", "transform.cu")
_TILE = constant("TILE", "cross.cu")
_CROSS_SPAN = constant("CROSS_SPAN", "cross.cu")
_TONE_SPAN = constant("TONE_SPAN", "samples.cu")
_TONE_LINES = constant("TONE_LINES", "samples.cu")
_UNPACK_SAMPLES = constant("UNPACK_SAMPLES", "samples.cu")


class Results(NamedTuple):
    sums: Region  # [..., mixer, piece, ...]
    segments: Region  # [piece, pair or stream]


def start_tones(
    slot: Slot, library: Library, streams: Sequence[Stream], counts: Sequence[NDArray[np.int64]], part: Part
) -> Results:
    """The sums are [stream, mixer, piece]."""
    batch = Batch(slot, streams, counts, part)
    by_stream = [_passes(stream, part.mixers) for stream in streams]
    most = max(map(len, by_stream))
    passes = slot.send([runs + [(0, 0)] * (most - len(runs)) for runs in by_stream], np.int32)
    variants = batch.by_variant(lambda stream: format_options(stream.packed.encoding))
    sums = slot.result((len(streams), batch.mixers, batch.pieces), np.complex64)
    spans = blocks(batch.room, _TONE_SPAN)
    partial = slot.scratch(spans * BLOCK // WARP * sums.size, np.complex64)

    rows, segments = batch.start(library, np.arange(len(streams)).repeat(2).reshape(-1, 2))
    for variant, chosen in variants.items():
        library.get("samples.cu", "mix_tones", variant)(
            (spans * batch.pieces, most, chosen.size),
            *(rows, chosen, *batch.to_read, passes, batch.mixers, batch.pieces, batch.room, sums.size, partial),
        )
    library.get("segments.cu", "add_spans")((blocks(sums.size),), partial, partial.size // sums.size, sums.size, sums)
    slot.download()
    return Results(sums, segments)


def _passes(stream: Stream, mixers: slice) -> list[tuple[int, int]]:
    """The first mixer and the number of lines of each run that shares its samples. Sums beyond them mean nothing."""
    passes = []
    first = 0
    for _, run in groupby(zip(stream.channel[mixers].tolist(), stream.conjugate[mixers].tolist())):
        end = first + len(list(run))
        passes += [(run_start, min(end - run_start, _TONE_LINES)) for run_start in range(first, end, _TONE_LINES)]
        first = end
    return passes


class Transforms(NamedTuple):
    """How a back end makes spectra."""

    fused_lengths: Sequence[int]
    cufft_points: int  # in one call


def start_spectra(
    slot: Slot,
    library: Library,
    streams: Sequence[Stream],
    count: NDArray[np.int64],
    part: Part,
    points: int,
    tapered: bool,
    run: int,
    transforms: Transforms,
) -> Results:
    """The sums are [mixer, run, pair, point]."""
    batch = Batch(slot, streams, [count] * len(streams), part)
    stations = len(streams)
    calls, size = _arrange(batch, points, transforms)
    slot.keep_plans({shape for _, shape in calls})
    variants = batch.by_variant(lambda stream: (stream.packed.encoding, stream.segment_samples))
    pairs = _pairs(stations)
    spans = blocks(batch.room, _CROSS_SPAN)
    tiles = slot.send(_pairs(blocks(stations, _TILE)) * _TILE, np.int32)
    products = slot.result((batch.mixers, batch.pieces // run, len(pairs), points), np.complex64)
    spectra = slot.scratch(size, np.complex64)
    partial = slot.scratch(run * spans * products.size, np.complex64) if run * spans > 1 else products

    rows, segments = batch.start(library, pairs)
    for (encoding, length), chosen in variants.items():
        if length in transforms.fused_lengths:
            kernel = library.get("transform.cu", "transform", format_options(encoding, length))
            each = max(length, _LEAST_SPAN)
        else:
            kernel = library.get("samples.cu", "unpack_rotate", format_options(encoding))
            each = BLOCK * _UNPACK_SAMPLES
        grid = blocks(batch.segments * length, each), batch.mixers, chosen.size
        kernel(grid, rows, chosen, *batch.to_read, batch.segments, tapered, spectra)
    for first, shape in calls:
        slot.transform(spectra.device[first : first + shape[0] * shape[1]], shape)
    library.get("cross.cu", "cross_multiply")(
        (spans * batch.mixers * batch.pieces, blocks(points, WARP), tiles.size // 2),
        *(rows, spectra, batch.early, tiles, stations, batch.mixers, batch.pieces, batch.room, run, points, partial),
    )
    if run * spans > 1:
        library.get("segments.cu", "add_spans")((blocks(products.size),), partial, run * spans, products.size, products)
    slot.download()
    return Results(products, segments)


@cache
def _pairs(count: int) -> NDArray[np.int64]:
    return np.transpose(np.triu_indices(count))


def _arrange(batch: Batch, points: int, transforms: Transforms) -> tuple[list[tuple[int, tuple[int, int]]], int]:
    """Gives each stream its place among the spectra. Returns cuFFT's calls, each a place and a shape; and the size.

    A length always has the same shape, so plans are few and cuFFT rounds the same way in every call.
    """
    calls = []
    size = 0
    for length in sorted({row.length for row in batch.rows}):
        begin = size
        is_fused = length in transforms.fused_lengths
        for number in (number for number, row in enumerate(batch.rows) if row.length == length):
            batch.rows[number] = batch.rows[number]._replace(first_bin=size, bins=points if is_fused else length)
            size += batch.mixers * batch.segments * batch.rows[number].bins
        if not is_fused:
            each = max(transforms.cufft_points // length, 1)
            calls += [(first, (each, length)) for first in range(begin, size, each * length)]
            size = calls[-1][0] + each * length
        size = blocks(size, WARP) * WARP
    return calls, size
