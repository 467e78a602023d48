"""The FX kernel. A tile of segments is transformed at each station, and their products are then added up."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..interface import Spectra, Stream
from ..jit import Memory, Value, kernel, loop, minimum, select, target, when
from . import fft, products
from .any_length import Transformed, transformed
from .arithmetic import Rows
from .fft import Segment, Transform
from .products import TileSpectra
from .segments import TILE, StreamRow, StreamRows, Tile, room_bytes
from .vectors import Complex, aligned, register_lanes, wrapped

# By the longest transform: how many places are summed in 32 bits. Fewer let a bin be larger, and so less rounded.
_SUMMED_PLACES = {2**12: 8, 2**15: 2}
Kind = Transform | Transformed


def lanes_for(length: int) -> int:
    """Return the lanes of the compiled transform of this length, or 0 if there is none."""
    fitting = (lanes for lanes in (register_lanes(), 8) if length % lanes == 0 and length >= lanes**2)
    return next((lanes for lanes in fitting if fft.radices(length // lanes)), 0)


def _summed_places(streams: Sequence[Stream], tapered: bool) -> int:
    """Return 0 unless 16 bits serve. A taper is for a spectrum with strong tones in it, which needs floats."""
    lengths = [stream.segment_samples for stream in streams]
    is_coarse = all(stream.packed.encoding.bits <= 2 for stream in streams)
    if tapered or not (is_coarse and target().has("avx2") and all(map(lanes_for, lengths))):
        return 0
    return next((places for longest, places in _SUMMED_PLACES.items() if max(lengths) <= longest), 0)


def _kind(stream: Stream, points: int, tapered: bool, summed_places: int) -> Kind:
    length = stream.segment_samples
    if not (lanes := lanes_for(length)):
        return Transformed(stream.packed.encoding, length, -(-points // 8) * 8)
    # Each place adds two products of up to (scale x 2^15)^2 to a sum that must stay below 2^31.
    output_scale = summed_places**-0.5 if summed_places else 0.0
    return Transform(stream.packed.encoding, length, lanes, tapered, -(-points * lanes // length), output_scale)


def cross_spectra(
    streams: Sequence[Stream], count: NDArray[np.int64], points: int, tapered: bool, run: int, may_round: bool
) -> Spectra:
    summed_places = _summed_places(streams, tapered) if may_round else 0
    kinds = [_kind(stream, points, tapered, summed_places) for stream in streams]
    if all(isinstance(kind, Transform) for kind in kinds):
        return _spectra(streams, kinds, count, points, run, summed_places)
    # SciPy's transforms take memory, so they are made for one mixer and one piece at a time.
    found = [
        [
            _spectra([_part(stream, mixer, piece) for stream in streams], kinds, count[[piece]], points, 1, 0, tapered)
            for piece in range(len(count))
        ]
        for mixer in range(len(streams[0].channel))
    ]
    sums = np.array([[part.products[0, 0] for part in parts] for parts in found])
    segments = np.array([part.segments[0] for part in found[0]])
    firsts = np.arange(0, len(count), run)
    return Spectra(np.add.reduceat(sums, firsts, axis=1), np.add.reduceat(segments, firsts))


def _part(stream: Stream, mixer: int, piece: int) -> Stream:
    return replace(
        stream,
        start=stream.start[[piece]],
        channel=stream.channel[[mixer]],
        conjugate=stream.conjugate[[mixer]],
        phase_cycles=stream.phase_cycles[[mixer]][:, [piece]],
    )


def _spectra(
    streams: Sequence[Stream],
    kinds: Sequence[Kind],
    count: NDArray[np.int64],
    points: int,
    run: int,
    summed_places: int,
    tapered: bool = False,
) -> Spectra:
    stations = len(streams)
    mixers = len(streams[0].channel)
    lanes = register_lanes()
    distinct = tuple(dict.fromkeys(kinds))
    tables = [
        fft.fixed_table(kind) if isinstance(kind, Transform) else transformed(stream, int(count[0]), tapered)
        for kind, stream in zip(kinds, streams)
    ]
    by_station = np.array([(distinct.index(kind), table.ctypes.data) for kind, table in zip(kinds, tables)])
    rows = StreamRows(streams)
    bin_rows = -(-points // lanes)
    couples = -(-stations // 2)
    spectra = aligned(2 * couples * (TILE if summed_places else 2 * TILE) * _plane_floats(distinct), np.float32)
    spectra[:] = 0
    room = aligned(2 * max(map(room_bytes, streams)), np.uint8)
    found = np.empty((mixers, len(count) // run, stations * (stations + 1) // 2, bin_rows * lanes), np.complex64)
    good = np.zeros((len(count), stations, -(-max(int(count.max()), 1) // TILE) * TILE), np.float32)
    _correlate(
        *(rows.rows, by_station, np.array([1 / kind.gain for kind in kinds], np.float32)),
        *(stations, mixers, np.ascontiguousarray(count, np.int64), run, room, room.size // 2),
        aligned(stations * _table_floats(distinct), np.float32),
        aligned(max(kind.work_floats for kind in distinct), np.float32),
        spectra,
        aligned(bin_rows * 2 * couples * (couples + 1) * 2 * lanes, np.float32),
        *(found, bin_rows, good, good.shape[2]),
        kinds=distinct,
        lanes=lanes,
        summed_places=summed_places,
    )
    a, b = np.triu_indices(stations)
    segments = np.matmul(good, good.transpose(0, 2, 1))[:, a, b].astype(np.int64)
    return Spectra(found[..., :points], segments.reshape(-1, run, a.size).sum(axis=1))


def _plane_floats(kinds: Sequence[Kind]) -> int:
    """An odd number of cache lines, which keeps the same bins of different spectra out of each other's cache sets."""
    return (-(-max(kind.bins for kind in kinds) // 16) | 1) * 16


def _table_floats(kinds: Sequence[Kind]) -> int:
    return max(kind.table_floats for kind in kinds)


@kernel
def _correlate(
    stream_rows: Memory,
    by_station: Memory,  # [station, 2]: its kind of transform, and the address of that kind's fixed table
    scales: Memory,  # [station]
    stations: Value,
    mixers: Value,
    count: Memory,  # [piece]
    run: Value,
    rooms: Memory,  # for two segments that have to be put together
    room_size: Value,
    tables: Memory,  # this and the next three are to work in
    work: Memory,
    spectra_floats: Memory,
    sums_floats: Memory,
    found: Memory,  # [mixer, run, pair, point]
    bin_rows: Value,
    good: Memory,  # [piece, station, segment]
    good_size: Value,
    *,
    kinds: tuple[Kind, ...],
    lanes: int,
    summed_places: int,
) -> None:
    pieces = StreamRow.read(stream_rows, 0).pieces
    spectra = TileSpectra(spectra_floats, _plane_floats(kinds), lanes, summed_places)
    sums = Rows(sums_floats, lanes)
    together = 2 if summed_places else 1

    def each_station() -> Iterator[tuple[Value, StreamRow, Kind, Memory]]:
        for station in loop(stations):
            for number, kind in enumerate(kinds):
                with when(by_station[2 * station] == number):
                    yield station, StreamRow.read(stream_rows, station), kind, tables + station * _table_floats(kinds)

    def add_tile(mixer: Value, piece: Value, first: Value) -> None:
        places = (minimum(count[piece] - first, TILE) + (together - 1)) // together
        for station, stream, kind, table in each_station():
            tile = _PlacedTile(stream, kind, piece, mixer, first, count[piece])
            is_good = good + ((piece * stations + station) * good_size + first)
            fixed = Memory.at(by_station[2 * station + 1], np.float32)
            for place in loop(places):
                segments = [tile.segment(together * place + n, rooms + n * room_size) for n in range(together)]
                for n, segment in enumerate(segments):
                    is_good[together * place + n] = segment.weight
                out = spectra.of(station, place)
                weight = segments[0].weight + segments[-1].weight
                with when(weight > 0):
                    kind.run(segments, stream.sign(mixer), fixed, table, work, out)
                with when(weight == 0):
                    for row in loop(bin_rows):
                        out.put(row * lanes, Complex.zeros(lanes))
        products.multiply(spectra, stations, places, bin_rows, sums)

    for first_piece in loop(pieces, step=run):
        for mixer in loop(mixers):
            for row in loop(bin_rows * products.blocks(stations) * 4):
                sums[row] = Complex.zeros(lanes)
            for piece in loop(first_piece + run, start=first_piece):
                for _, stream, kind, table in each_station():
                    kind.fill_mixer_table(table, stream.slope_cycles(mixer, piece, count[piece]))
                for first in loop(count[piece], step=TILE):
                    add_tile(mixer, piece, first)
            floats = stations * (stations + 1) * bin_rows * lanes
            products.write(sums, stations, bin_rows, scales, found + (mixer * pieces + first_piece) // run * floats)


class _PlacedTile:
    """A tile's segments, as one mixer sees them."""

    def __init__(self, stream: StreamRow, kind: Kind, piece: Value, mixer: Value, first: Value, count: Value) -> None:
        self._tile = Tile(stream, piece, first, count)
        self._first = first
        self._sample_bits = kind.encoding.sample_bits
        self._channel_bit = stream.channel[mixer] * kind.encoding.channel_bits
        self._phase_cycles = Memory.on_stack(TILE, np.float32)
        self._early = Memory.on_stack(TILE, np.float32)
        to_middle_cycles = stream.slope_cycles(mixer, piece, count) * ((kind.length - 1) / 2)
        self._phase_cycles[0] = wrapped(self._tile.phase_cycles(mixer) - to_middle_cycles)
        self._early[0] = self._tile.early

    def segment(self, lane: Value, room: Memory) -> Segment:
        """One that is left out has no weight, and whatever the room holds for its samples."""
        address = self._tile.locate(lane, self._sample_bits, room)
        return Segment(
            number=self._first + lane,
            first_bit=select(address != 0, address, 8 * room.address) + self._channel_bit,
            phase_cycles=self._phase_cycles[lane],
            early=self._early[lane],
            weight=(address != 0).astype(np.float32),
            following=Memory.at(self._tile.following(lane, self._sample_bits), np.uint8),
        )
