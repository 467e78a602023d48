"""What a transmitter puts on its carrier and tones: telemetry and spreading codes, as complex envelopes."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from .scenario import Floats, Modulation

Gain = Callable[[Floats], NDArray[np.generic]]
_OVERSAMPLING = 4  # of a channel's width, so that straight lines join the points well
_MARGIN_S = 0.125  # on each side of a second: for the flight time, and for the filter to settle
_GAUSSIAN_SYMBOLS = 0.265  # the width of GMSK's pulse for BT = 0.5


def _bits(seed: int, index: NDArray[np.int64]) -> NDArray[np.int64]:
    """A random 0 or 1 for each symbol's number, whenever it is asked for: the SplitMix64 hash."""
    first = int(index.min())
    x = (np.arange(first, int(index.max()) + 1) + seed * 2**36).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray((x >> np.uint64(63)).astype(np.int64)[index - first])


def _gmsk_rad(seed: int, symbols: Floats) -> Floats:
    """Each symbol turns the phase by a quarter cycle either way, so that after `k` it is `k / 4 + bit / 2` cycles."""
    index = np.floor(symbols).astype(np.int64)
    around = np.arange(index[0] - 1, index[-1] + 3)
    bits = _bits(seed, around)
    turns = 1 - 2 * (bits[1:] ^ bits[:-1])

    def ramp(x: Floats) -> Floats:
        """The integral of a step that a Gaussian has smoothed."""
        z = x / _GAUSSIAN_SYMBOLS
        return np.asarray(x * special.ndtr(z) + _GAUSSIAN_SYMBOLS * np.exp(-z * z / 2) / (2 * np.pi) ** 0.5)

    earlier = index - index[0]
    within = (symbols - index).astype(np.float32)
    quarters = (around[earlier] + 2 * bits[earlier]) % 4
    for k in range(3):  # the symbol before, this one and the next
        quarters = quarters + turns[earlier + k] * (ramp(within + 1 - k) - ramp(within - k))
    return np.asarray(quarters * np.pi / 2)


def envelope(modulation: Modulation, seed: int, time_s: Floats) -> NDArray[np.complex64]:
    """At the transmitter's times. Its size is one, so it moves power out of the line and adds none."""
    shape, baud, subcarrier_hz, index_rad, period = modulation
    symbol = np.floor(time_s * baud).astype(np.int64)
    if period:
        symbol %= period
    data = 1 - 2 * _bits(seed, symbol) if baud else 1
    radians: Floats | float
    if shape == "gmsk":
        radians = _gmsk_rad(seed, time_s * baud)
    elif shape == "qpsk":
        radians = np.pi / 2 * data + np.pi / 2 * _bits(seed + 1, symbol)
    elif shape == "nrz":
        radians = index_rad * data
    else:
        wave = np.sin((2 * np.pi * (subcarrier_hz * time_s % 1)).astype(np.float32))
        radians = index_rad * data * (np.sign(wave) if shape == "square" else wave)
    radians = np.asarray(radians, np.float32)
    return np.asarray(np.cos(radians) + 1j * np.sin(radians))


@lru_cache(maxsize=4)
def _spectrum(modulations: tuple[Modulation, ...], seed: int, second: int, rate_hz: int) -> NDArray[np.complex64]:
    size = round((1 + 2 * _MARGIN_S) * rate_hz)
    # Half a step off the second, so that no symbol's edge falls on a point and rounds either way.
    time_s = second - _MARGIN_S + (np.arange(size) + 0.5) / rate_hz
    waves = [envelope(modulation, seed + 2 * number, time_s) for number, modulation in enumerate(modulations)]
    return np.asarray(fft.fft(np.prod(waves, axis=0)))


def filtered(
    modulations: tuple[Modulation, ...], seed: int, width_hz: float, gain: Gain, time_s: Floats
) -> NDArray[np.complex64]:
    """The product of the envelopes at up to a second of the transmitter's times, through a filter.

    `gain` takes frequencies from the line. `width_hz` must be the same for all stations, since it sets the grid.
    """
    rate_hz = round(_OVERSAMPLING * width_hz)
    second = round(float(time_s.flat[0]))
    spectrum = _spectrum(modulations, seed, second, rate_hz)
    frequency_hz = fft.fftfreq(spectrum.size, 1 / rate_hz)
    wave = fft.ifft(spectrum * gain(frequency_hz).astype(np.complex64))
    position = (time_s - second + _MARGIN_S) * rate_hz - 0.5
    place = position.astype(np.int64)
    return np.asarray(wave[place] + (wave[place + 1] - wave[place]) * (position - place).astype(np.float32))
