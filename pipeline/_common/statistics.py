"""Thresholds, peaks and means that several estimators share."""

import numpy as np
from scipy import special

from .arrays import Array, ratio


def noise_limit(terms: Array | float, cells: float, chance: float = 1e-4) -> Array:
    """What a sum of unit noise powers passes, in any of `cells` places, only with the given chance."""
    return np.asarray(special.gammainccinv(np.maximum(terms, 1), chance / cells))


def chi2_limit(freedom: Array | int, chance: float = 1e-5) -> Array:
    return np.asarray(2 * special.gammainccinv(np.maximum(freedom, 1) / 2, chance))


def vertex(left: Array, middle: Array, right: Array) -> Array:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    return np.asarray(np.clip(ratio(right - left, 2 * (2 * middle - left - right)), -1, 1))


def robust_mean(value: Array, sigma: Array) -> tuple[float, float, Array]:
    """The weighted mean without outliers, its sigma, and each value's share in it."""
    weight = 1 / sigma**2
    middle = np.quantile(value, 0.5, weights=weight, method="inverted_cdf")
    distance = np.abs(value - middle) / sigma
    # A lower quantile than the median, so that even a large minority with a wrong ambiguity is left out.
    weight = weight * (distance <= 5 * max(1, np.quantile(distance, 0.4) / 0.524))
    share = weight / weight.sum()
    mean, freedom = float(share @ value), int(np.count_nonzero(weight)) - 1
    chi2 = float(weight @ (value - mean) ** 2)
    excess = float(ratio(chi2, freedom)) if chi2 > chi2_limit(freedom, 1e-2) else 1.0
    return mean, float(np.sqrt(excess / weight.sum())), share
