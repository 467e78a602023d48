"""Whole numbers from estimates whose errors are correlated, as far as that is safe."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, Mask, wrap
from .ladder import is_safe
from .statistics import EXCESS_CHANCE, chi2_limit

_LEAST_VARIANCE = 1e-10  # of what is known exactly
_MOST_MISS_SIGMAS = 3.0  # one true jump must not count as a misfit of all


class Fixed(NamedTuple):
    whole: dict[int, int]  # by place, for those that are safe
    estimate: Array  # each as it last stood, given the whole numbers that were fixed before it
    sigma: Array
    chi2: float  # of the misses of the sums that were precise enough to try
    tried: int

    @property
    def fits(self) -> bool:
        return bool(not self.tried or self.chi2 <= chi2_limit(self.tried, EXCESS_CHANCE))


def fix_integers(estimate: Array, covariance: Array, is_whole: Mask, chance: float) -> Fixed:
    """Sums of the numbers are often known far better than any one of them (Teunissen 1995).

    The surest such sum is rounded first, which sharpens the rest; and so on, while each is wrong by less than `chance`.
    """
    sums: Array = np.eye(estimate.size)[is_whole]
    last, last_variance = estimate.copy(), np.diag(covariance).copy()
    chi2, tried = 0.0, 0
    while sums.size:
        sums = shortened(sums, covariance)
        variance = np.maximum(((sums @ covariance) * sums).sum(axis=1), _LEAST_VARIANCE)
        best, sigma = int(variance.argmin()), float(variance.min() ** 0.5)
        surest, sums = sums[best], np.delete(sums, best, axis=0)
        miss = float(wrap(surest @ estimate))
        if not is_safe(0.0, sigma, chance):
            break
        chi2, tried = chi2 + min(abs(miss) / sigma, _MOST_MISS_SIGMAS) ** 2, tried + 1
        if is_safe(miss, sigma, chance):
            gain = covariance @ surest / sigma**2
            estimate, covariance = estimate - gain * miss, covariance - np.outer(gain, surest @ covariance)
            is_open = np.diag(covariance) > _LEAST_VARIANCE
            last[is_open], last_variance[is_open] = estimate[is_open], np.diag(covariance)[is_open]
    is_fixed = is_whole & (np.diag(covariance) <= _LEAST_VARIANCE)
    whole = {place: round(estimate[place]) for place in np.flatnonzero(is_fixed).tolist()}
    return Fixed(whole, last, np.sqrt(last_variance), chi2, tried)


def shortened(sums: Array, covariance: Array) -> Array:
    """Take whole multiples of one sum from another, for as long as that lessens a variance."""
    sums = sums.copy()
    between = sums @ covariance @ sums.T
    while True:
        variance = np.maximum(np.diag(between), _LEAST_VARIANCE)
        multiple = np.rint(between / variance)
        saving = multiple * (2 * between - multiple * variance) * (1 - np.eye(variance.size))
        one, other = np.unravel_index(saving.argmax(), saving.shape)
        if saving[one, other] <= _LEAST_VARIANCE:
            return sums
        sums[one] -= multiple[one, other] * sums[other]
        between[one] -= multiple[one, other] * between[other]
        between[:, one] -= multiple[one, other] * between[:, other]
