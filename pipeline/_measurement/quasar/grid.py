"""The coarse search for a fringe, over the whole lag range and rate window."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._common import Array, power
from .spectra import WeightedSpectra

_CELLS_AT_ONCE = 2**22  # of a search plane, to bound the memory


class Trial(NamedTuple):
    """A delay and a rate for each channel."""

    delay_s: Array
    rate: Array


class GridPeaks(NamedTuple):
    separate: Trial  # each channel's highest cell
    pooled: Trial  # that of their summed power, the same for all
    pooled_height: float  # in units of one channel's noise
    cells: int


def search_grid(spectra: WeightedSpectra) -> GridPeaks:
    """Return the highest cell of the delay-rate plane, for each channel and for the channels' summed power.

    The plane is the squared two-dimensional Fourier transform of the visibilities over time and frequency. It is padded
    twofold on both axes, so that no peak falls far between its cells.
    """
    channels, dumps, points = spectra.cross.shape
    rates = fft.next_fast_len(2 * dumps) if dumps > 1 else 1
    lags = 2 * points
    dump_s = spectra.time_s[1] - spectra.time_s[0] if dumps > 1 else 1.0
    rate_step = 1 / (rates * dump_s * spectra.middle_hz)
    lag_step_s = 1 / (lags * (spectra.offset_hz[:, 1] - spectra.offset_hz[:, 0]))
    rate_cell = fft.fftfreq(rates, 1 / rates)
    lag_cell = fft.fftfreq(lags, 1 / lags)

    each = Trial(np.zeros(channels), np.zeros(channels))
    pooled = np.zeros((rates, lags), np.float32)
    for channel in np.flatnonzero(spectra.live).tolist():
        plane = _plane(spectra, channel, rates, lags)
        row, column = np.unravel_index(plane.argmax(), plane.shape)
        each.rate[channel] = rate_cell[row] * rate_step[channel]
        each.delay_s[channel] = lag_cell[column] * lag_step_s[channel]
        # Channels are added on the finest of their grids.
        plane = plane[np.rint(rate_cell * rate_step.min() / rate_step[channel]).astype(int)]
        if not np.isclose(lag_step_s[channel], lag_step_s.min(), rtol=1e-4, atol=0):
            plane = plane[:, np.rint(lag_cell * lag_step_s.min() / lag_step_s[channel]).astype(int)]
        pooled += plane
    row, column = np.unravel_index(pooled.argmax(), pooled.shape)
    delay_s = lag_cell[column] * lag_step_s.min()
    rate = rate_cell[row] * rate_step.min()
    return GridPeaks(each, Trial(np.full(channels, delay_s), np.full(channels, rate)), float(pooled.max()), pooled.size)


def _plane(spectra: WeightedSpectra, channel: int, rates: int, lags: int) -> Array:
    """Return one channel's `|sum(V exp(-2 pi i (f delay + f0 t rate)))|^2` over its noise, as [rate, lag]."""
    weight = spectra.kept[channel] * np.float32(spectra.noise[channel] ** -0.5)
    by_rate = fft.fft(spectra.cross[channel] * weight, rates, axis=0)
    blocks = np.array_split(by_rate, math.ceil(rates * lags / _CELLS_AT_ONCE))
    return np.concatenate([power(fft.fft(block, lags)) for block in blocks])
