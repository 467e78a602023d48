"""What a station's frequencies show from row to row: their bend, their scatter, and steps."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._common import SIGMA_PER_MEDIAN, Array, Mask

_MORE_DIFFERENCES = 3  # than the second, to leave the scatter from row to row
_STEP_BENDS = 6.0  # a step is this many times the lower quartile of the bends; a sine wave reaches 2.6
_STEP_SIGMAS = 10.0  # and this many times the noise
_MOST_BEND = 4.0  # times the median; more is a step in the frequency, or a ramp's turn


def is_beside_step(time_s: Array, frequency_hz: Array, scatter_hz: Array) -> Mask:
    """Return the rows on either side of a step in frequency, where the drift differs from that of the rows around.

    A step within a row's last moments does not show in its phases, and yet moves its mean.
    """
    if time_s.size < 4:
        return np.zeros(time_s.size, bool)
    drift = np.diff(frequency_hz) / np.diff(time_s)
    around = np.median(sliding_window_view(np.pad(drift, 2, mode="symmetric"), 5), axis=1)
    bend = np.quantile(abs(np.diff(drift)), 0.25, method="lower")
    noise = np.hypot(scatter_hz[1:], scatter_hz[:-1]) / np.diff(time_s)
    is_step = abs(drift - around) > np.maximum(_STEP_BENDS * bend, _STEP_SIGMAS * noise)
    return np.asarray(np.r_[is_step, False] | np.r_[False, is_step])


def second_derivative(time_s: Array, frequency_hz: Array) -> Array:
    """At all times but the first and the last."""
    return np.asarray(2 * np.diff(np.diff(frequency_hz) / np.diff(time_s)) / (time_s[2:] - time_s[:-2]))


def smooth_bend(known_s: Array, bend: Array, time_s: Array) -> Array:
    """At those times, without what steps and turns put into it."""
    if not bend.size:
        return np.zeros(time_s.size)
    is_smooth = abs(bend) <= _MOST_BEND * np.median(abs(bend))
    return np.asarray(np.interp(time_s, known_s[is_smooth], bend[is_smooth]))


def scatter_variance(second_differences: Array) -> float:
    """The variance of a series, from differences of an order at which little is left of a smooth curve."""
    if (more := min(second_differences.size - 1, _MORE_DIFFERENCES)) < 1:
        return np.inf
    size = SIGMA_PER_MEDIAN * np.median(abs(np.diff(second_differences, more)))
    return float(size**2 / math.comb(2 * (2 + more), 2 + more))
