"""The FX kernel. A tile of segments is transformed at each station, and their products are then added up."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..interface import Spectra, Stream
from ..jit import Memory, Value, Variable, kernel, loop, minimum, when
from . import fft
from .fft import Segment, Transform
from .segments import TILE, StreamRow, StreamRows, Tile, room_bytes
from .vectors import Complex, Rows, aligned, register_lanes, wrapped


def can_transform(streams: Sequence[Stream]) -> bool:
    return all(own.segment_samples >= fft.SMALLEST and own.segment_samples.bit_count() == 1 for own in streams)


def cross_spectra(streams: Sequence[Stream], count: NDArray[np.int64], points: int, tapered: bool) -> Spectra:
    stations, mixers, lengths = len(streams), len(streams[0].channel), [own.segment_samples for own in streams]
    lanes = register_lanes() if min(lengths) >= register_lanes() ** 2 else register_lanes() // 2
    transforms = [
        Transform(own.packed.encoding, length, lanes, tapered, -(-points * lanes // length))
        for own, length in zip(streams, lengths)
    ]
    kinds, fixed = tuple(dict.fromkeys(transforms)), [fft.fixed_table(length, lanes) for length in lengths]
    by_station = np.array([(kinds.index(own), table.ctypes.data) for own, table in zip(transforms, fixed)])
    rows, bin_rows, couples = StreamRows(streams), -(-points // lanes), -(-stations // 2)
    spectra = aligned(2 * couples * TILE * _spectrum_rows(kinds) * 2 * lanes, np.float32)
    spectra[stations * TILE * _spectrum_rows(kinds) * 2 * lanes :] = 0
    products = np.empty((mixers, len(count), stations * (stations + 1) // 2, bin_rows * lanes), np.complex64)
    good = np.zeros((len(count), stations, max(int(count.max()), 1)), np.float32)
    _correlate(
        *(rows.rows, by_station, stations, mixers, np.ascontiguousarray(count, np.int64)),
        aligned(max(map(room_bytes, streams)), np.uint8),
        aligned(stations * max(own.table_floats for own in kinds), np.float32),
        aligned(max(own.work_floats for own in kinds), np.float32),
        spectra,
        aligned(bin_rows * 2 * couples * (couples + 1) * 2 * lanes, np.float32),
        *(products, bin_rows, good, good.shape[2]),
        kinds=kinds,
    )
    a, b = np.triu_indices(stations)
    return Spectra(products[..., :points], np.matmul(good, good.transpose(0, 2, 1))[:, a, b].astype(np.int64))


def _spectrum_rows(kinds: Sequence[Transform]) -> int:
    """An odd number, which keeps the same bins of different spectra out of each other's cache sets."""
    return max(own.kept * own.squares for own in kinds) | 1


class _Spectra(NamedTuple):
    rows: Rows  # [station, segment, row]
    each: int  # rows in a spectrum

    def of(self, station: Value, segment: Value | int) -> Rows:
        return self.rows + (station * TILE + segment) * self.each


@kernel
def _correlate(
    stream_rows: Memory,
    by_station: Memory,  # [station, 2]: its kind of transform, and the address of that kind's fixed table
    stations: Value,
    mixers: Value,
    count: Memory,  # [piece]
    room: Memory,  # this and the next four are room to work in
    tables: Memory,
    work: Memory,
    spectra_floats: Memory,
    sums_floats: Memory,
    products: Memory,  # [mixer, piece, pair, point]
    bin_rows: Value,
    good: Memory,  # [piece, station, segment]
    good_room: Value,
    *,
    kinds: tuple[Transform, ...],
) -> None:
    lanes, pieces = kinds[0].lanes, StreamRow.read(stream_rows, 0).pieces
    spectra, sums = _Spectra(Rows(spectra_floats, lanes), _spectrum_rows(kinds)), Rows(sums_floats, lanes)

    def each_station() -> Iterator[tuple[Value, StreamRow, Transform, Memory]]:
        for station in loop(stations):
            table = tables + station * max(own.table_floats for own in kinds)
            for number, transform in enumerate(kinds):
                with when(by_station[2 * station] == number):
                    yield station, StreamRow.read(stream_rows, station), transform, table

    for piece in loop(pieces):
        for mixer in loop(mixers):
            for _, stream, transform, table in each_station():
                transform.fill_mixer_table(table, stream.slope_cycles(mixer, piece, count[piece]))
            for row in loop(bin_rows * _blocks(stations) * 4):
                sums[row] = Complex.zeros(lanes)
            for first in loop(count[piece], step=TILE):
                segments = minimum(count[piece] - first, TILE)
                for station, stream, transform, table in each_station():
                    fixed = Memory.at(by_station[2 * station + 1], np.float32)
                    own_good = good + ((piece * stations + station) * good_room + first)
                    for lane, segment in _segments(
                        stream, transform, piece, mixer, first, count[piece], room, own_good
                    ):
                        transform.run(segment, fixed, table, work, spectra.of(station, lane))
                    for lane in loop(segments):
                        with when(own_good[lane] == 0):
                            for row in loop(bin_rows):
                                spectra.of(station, lane)[row] = Complex.zeros(lanes)
                _multiply(spectra, stations, segments, bin_rows, sums)
            pairs = stations * (stations + 1) // 2
            _write(sums, stations, bin_rows, products + (mixer * pieces + piece) * pairs * bin_rows * (2 * lanes))


def _segments(
    stream: StreamRow,
    transform: Transform,
    piece: Value,
    mixer: Value,
    first: Value,
    count: Value,
    room: Memory,
    good: Memory,
) -> Iterator[tuple[Value, Segment]]:
    """Those of a tile that are good, each with its lane. It notes which they are."""
    encoding, tile = transform.encoding, Tile(stream, piece, first, count)
    phase_cycles, early = Memory.on_stack(TILE, np.float32), Memory.on_stack(TILE, np.float32)
    to_middle_cycles = stream.slope_cycles(mixer, piece, count) * ((transform.length - 1) / 2)
    phase_cycles[0], early[0] = wrapped(tile.phase_cycles(mixer) - to_middle_cycles), tile.early
    for lane in loop(minimum(count - first, TILE)):
        address = tile.locate(lane, encoding.sample_bits, room)
        good[lane] = (address != 0).astype(np.float32)
        with when(address != 0):
            first_bit = address + stream.channel[mixer] * encoding.channel_bits
            following = Memory.at(tile.following(lane, encoding.sample_bits), np.uint8)
            yield lane, Segment(first_bit, stream.sign(mixer), phase_cycles[lane], early[lane], following)


def _blocks(stations: Value) -> Value:
    """Stations are taken in couples, and a block holds the four products of one couple with another, or itself."""
    couples = (stations + 1) // 2
    return couples * (couples + 1) // 2


def _multiply(spectra: _Spectra, stations: Value, segments: Value, bin_rows: Value, sums: Rows) -> None:
    """Adds to `sums[row, block, 2 x 2]`."""
    block = Variable(0)
    for row in loop(bin_rows):
        for a in loop(stations, step=2):
            _add_block(spectra, a, None, row, segments, sums + 4 * block.value)
            block.value += 1
            for b in loop(stations, start=a + 2, step=2):
                _add_block(spectra, a, b, row, segments, sums + 4 * block.value)
                block.value += 1


def _add_block(spectra: _Spectra, a: Value, b: Value | None, row: Value, segments: Value, sums: Rows) -> None:
    """Of A conj(B), for the couples that begin at stations `a` and `b`; without `b`, within the first."""
    places = [(0, 0), (0, 1), (1, 1)] if b is None else [(0, 0), (0, 1), (1, 0), (1, 1)]
    totals = {(i, j): (Variable(sums[2 * i + j].real), Variable(sums[2 * i + j].imag)) for i, j in places}
    for segment in loop(segments):
        left = [spectra.of(a + i, segment) + row for i in range(2)]
        right = left if b is None else [spectra.of(b + j, segment) + row for j in range(2)]
        for (i, j), (real, imag) in totals.items():
            x, y = left[i][0], right[j][0]
            real.value = real.value + x.real * y.real + x.imag * y.imag
            if b is not None or i != j:
                imag.value = imag.value + x.imag * y.real - x.real * y.imag
        if b is None:  # each couple comes this way once for each row
            for rows in left:
                (rows + 1).prefetch(1)
    for (i, j), (real, imag) in totals.items():
        sums[2 * i + j] = Complex(real.value, imag.value)


def _write(sums: Rows, stations: Value, bin_rows: Value, products: Memory) -> None:
    """As [pair, point]."""
    couples, place = (stations + 1) // 2, Variable(0)
    for a in loop(stations):
        for b in loop(stations, start=a):
            block = (a // 2) * couples - (a // 2) * (a // 2 + 1) // 2 + b // 2
            for row in loop(bin_rows):
                products[place.value] = sums[4 * (row * _blocks(stations) + block) + 2 * (a % 2) + b % 2].interleaved()
                place.value += 2 * sums.lanes
