"""Errors belong to stations: from values on baselines to the differences of station values that fit them best."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .arrays import Array, Mask, ratio


class StationBased(NamedTuple):
    """Arrays end in [baseline]. The values add up to nothing round every triangle."""

    value: Array  # zero where the stations are not connected
    variance: Array  # infinite there


def pairs_of(baselines: int) -> list[tuple[int, int]]:
    """Return the two stations of each baseline, for an array that has this many baselines."""
    return list(combinations(range(round(0.5 + (0.25 + 2 * baselines) ** 0.5)), 2))


def signs_of(baselines: int) -> Array:
    """Return the matrix [baseline, station] that makes each baseline its second station minus its first."""
    a, b = np.transpose(pairs_of(baselines))
    stations = np.eye(b.max() + 1)
    return np.asarray(stations[b] - stations[a])


def _reach(linked: Mask) -> Mask:
    """Which stations a chain of baselines joins, as [..., station, station]."""
    ends = abs(signs_of(linked.shape[-1]))
    reach = (ends.T * linked[..., None, :]) @ ends + np.eye(ends.shape[1]) > 0
    for _ in range(ends.shape[1].bit_length()):
        reach = reach @ reach
    return np.asarray(reach)


def connected(linked: Mask) -> Mask:
    """The baselines whose stations are joined by a chain of `linked` ones."""
    a, b = np.transpose(pairs_of(linked.shape[-1]))
    return np.asarray(_reach(linked)[..., a, b])


def station_based(value: Array, weight: Array) -> StationBased:
    """Fit `value_ab = x_b - x_a` by weighted least squares, and return the fitted baselines with their variances.

    The last axis is the baseline, and `weight` is the inverse variance. It may have fewer axes in front than `value`.
    """
    signs = signs_of(weight.shape[-1])
    joined = connected(weight > 0)
    scale = np.maximum(weight.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    scaled = signs.T * (weight / scale)[..., None, :]
    # Nothing measures the mean of a group of stations; adding it makes the matrix regular, and moves no difference.
    inverse = np.linalg.inv(scaled @ signs + _reach(weight > 0))
    station = (inverse @ scaled @ np.where(weight > 0, value, 0)[..., None])[..., 0]
    variance = np.einsum("bs,...st,bt->...b", signs, inverse, signs)
    return StationBased(station @ signs.T * joined, np.where(joined, ratio(variance, scale * joined), np.inf))


def station_variances(signs: Array, sigma: Array) -> Array:
    """Return a variance for each station, none negative, such that `v_a + v_b` best fits each baseline's `sigma^2`.

    `signs` is as `signs_of` gives it, for those baselines.
    """
    from scipy.optimize import nnls

    return np.asarray(nnls(np.abs(signs), (sigma / sigma.max()) ** 2)[0] * sigma.max() ** 2)
