"""Thresholds, peaks and means that several estimators share."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .arrays import Array, ratio

EXCESS_CHANCE = 1e-2  # scatter that noise gives less often than this is taken for real, and widens the sigma
SIGMA_PER_MEDIAN = 1.48  # of the size of Gaussian noise
_OUTLIER_SIGMAS = 5  # from the median; a wrong ambiguity is far beyond
# A lower quantile than the median, so that even a large minority with a wrong ambiguity is left out.
_SCALE_QUANTILE = 0.4
_SIGMAS_AT_QUANTILE = 0.524


class Estimate(NamedTuple):
    value: float
    sigma: float


class Mean(NamedTuple):
    value: float
    sigma: float
    share: Array  # of each term in it


def chi2_limit(freedom: Array | int, chance: float = 1e-5) -> Array:
    """Return the chi-square that noise exceeds with probability `chance`, for these degrees of freedom."""
    return np.asarray(2 * special.gammainccinv(np.maximum(freedom, 1) / 2, chance))


def robust_mean(value: Array, sigma: Array) -> Mean:
    """Return the inverse-variance mean, without the values that lie far from the weighted median.

    Far is five sigma, or more if the values scatter more than their sigmas say. The mean's sigma is widened by the root
    of the reduced chi-square, if that is significantly above one.
    """
    weight = 1 / sigma**2
    median = np.quantile(value, 0.5, weights=weight, method="inverted_cdf")
    distance = np.abs(value - median) / sigma
    scale = max(1, np.quantile(distance, _SCALE_QUANTILE) / _SIGMAS_AT_QUANTILE)
    weight = weight * (distance <= _OUTLIER_SIGMAS * scale)

    share = weight / weight.sum()
    mean = float(share @ value)
    chi2 = float(weight @ (value - mean) ** 2)
    freedom = int(np.count_nonzero(weight)) - 1
    excess = float(ratio(chi2, freedom)) if chi2 > chi2_limit(freedom, EXCESS_CHANCE) else 1.0
    return Mean(mean, float(np.sqrt(excess / weight.sum())), share)


def combined_sigma(sigma: Array) -> float:
    """Return the sigma of the inverse-variance mean of independent values."""
    weight = float((1 / sigma**2).sum())
    return weight**-0.5 if weight else np.inf


def slope_weights(frequency_hz: Array, weight: Array) -> Array:
    """Return `h` such that `sum(h phase)` along the first axis is the least-squares group delay.

    With phases in cycles and `d` each frequency's distance from the weighted mean, `h = w d / sum(w d^2)`, in seconds
    per cycle. It is zero where the frequencies span no bandwidth.
    """
    offset_hz = frequency_hz - frequency_hz[0]
    offset_hz = offset_hz - ratio((weight * offset_hz).sum(axis=0), weight.sum(axis=0))
    moment = (weight * offset_hz**2).sum(axis=0)
    return np.asarray(ratio(weight * offset_hz, np.where(moment > weight.sum(axis=0) * 1e-6, moment, 0)))


def misfit_chi2(frequency_hz: Array, phase_cycles: Array, variance: Array) -> float:
    """Return the chi-square of unwrapped phases about their best straight line in frequency."""
    delay_s = slope_weights(frequency_hz, 1 / variance) @ phase_cycles
    misfit = phase_cycles - (frequency_hz - frequency_hz[0]) * delay_s
    return float(((misfit - np.average(misfit, weights=1 / variance)) ** 2 / variance).sum())


def interpolation_weights(known_s: Array, time_s: Array | float) -> Array:
    """As [..., known]: linear between the known times on either side, and the nearest alone beyond the ends."""
    return np.stack([np.interp(time_s, known_s, unit) for unit in np.eye(known_s.size)], axis=-1)
