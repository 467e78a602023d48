"""Cross-multiplying a tile's spectra. Stations are taken in couples, so that each value that is loaded serves twice."""

from dataclasses import dataclass

import numpy as np

from ..jit import Memory, Value, Variable, loop, minimum
from .arithmetic import Rows
from .fft import Spectrum
from .segments import TILE
from .vectors import Complex, add_products


@dataclass(frozen=True)
class TileSpectra:
    """As [station, place, real and imaginary part, bin]. A place holds one segment, or two in 16 bits."""

    floats: Memory
    plane_floats: int
    lanes: int
    summed_places: int  # in 16 bits, how many can be added up before 32 bits might overflow; 0 for floats

    def of(self, station: Value, place: Value | int) -> Spectrum:
        places = TILE // 2 if self.summed_places else TILE
        real = self.floats + (station * places + place) * (2 * self.plane_floats)
        return Spectrum(real, real + self.plane_floats)

    def row(self, station: Value, place: Value, row: Value) -> Complex:
        real, imag = (plane.vector(row * self.lanes, self.lanes) for plane in self.of(station, place))
        return Complex(real.view(np.int16), imag.view(np.int16)) if self.summed_places else Complex(real, imag)


def blocks(stations: Value) -> Value:
    """A block holds the four products of one couple with another, or with itself."""
    couples = (stations + 1) // 2
    return couples * (couples + 1) // 2


def multiply(spectra: TileSpectra, stations: Value, places: Value, bin_rows: Value, sums: Rows) -> None:
    """Add to `sums[row, block, 2 x 2]`."""
    block = Variable(0)
    for row in loop(bin_rows):
        for a in loop(stations, step=2):
            _add_block(spectra, a, None, row, places, sums + 4 * block.value)
            block.value += 1
            for b in loop(stations, start=a + 2, step=2):
                _add_block(spectra, a, b, row, places, sums + 4 * block.value)
                block.value += 1


def _add_block(spectra: TileSpectra, a: Value, b: Value | None, row: Value, places: Value, sums: Rows) -> None:
    """Add A conj(B), for the couples that begin at stations `a` and `b`; without `b`, within the first."""
    pairs = [(0, 0), (0, 1), (1, 1)] if b is None else [(0, 0), (0, 1), (1, 0), (1, 1)]
    kind = np.int32 if spectra.summed_places else np.float32
    step = spectra.summed_places or TILE
    for first in loop(places, step=step):
        totals = {pair: [Variable(np.zeros(spectra.lanes), kind) for _ in range(2)] for pair in pairs}
        for place in loop(minimum(first + step, places), start=first):
            left = [spectra.row(a + i, place, row) for i in range(2)]
            right = left if b is None else [spectra.row(b + j, place, row) for j in range(2)]
            for (i, j), (real, imag) in totals.items():
                x = left[i]
                y = right[j]
                real.value = _plus(_plus(real.value, x.real, y.real), x.imag, y.imag)
                if b is not None or i != j:
                    imag.value = _plus(_plus(imag.value, x.imag, y.real), -x.real, y.imag)
            if b is None:  # each couple comes this way once for each row
                for plane in (*spectra.of(a, place), *spectra.of(a + 1, place)):
                    (plane + (row * spectra.lanes + 16)).prefetch(1)
        for (i, j), (real, imag) in totals.items():
            if b is None and i == j:
                (sums + (2 * i + j)).floats[0] = sums[2 * i + j].real + _as_float(real.value)
            else:
                sums[2 * i + j] = sums[2 * i + j] + Complex(_as_float(real.value), _as_float(imag.value))


def _plus(total: Value, a: Value, b: Value) -> Value:
    return total + a * b if total.dtype == np.float32 else add_products(total, a, b)


def _as_float(total: Value) -> Value:
    return total if total.dtype == np.float32 else total.astype(np.float32)


def write(sums: Rows, stations: Value, bin_rows: Value, scales: Memory, products: Memory) -> None:
    """As [pair, point]. Each station's bins are multiplied by its scale."""
    couples = (stations + 1) // 2
    place = Variable(0)
    for a in loop(stations):
        for b in loop(stations, start=a):
            block = (a // 2) * couples - (a // 2) * (a // 2 + 1) // 2 + b // 2
            for row in loop(bin_rows):
                total = sums[4 * (row * blocks(stations) + block) + 2 * (a % 2) + b % 2]
                products[place.value] = (total * (scales[a] * scales[b])).interleaved()
                place.value += 2 * sums.lanes
