"""Integer least squares, with the chance that its answer is wrong (Teunissen 1995 and 1998)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .arrays import Array
from .integers import shortened

_HOPELESS_CYCLES = 1.0  # a sum with this sigma, and all after it, are not searched
_CANDIDATES = 200  # that are kept at each step; where fixing is safe, only a few have any weight


class IntegerSearch(NamedTuple):
    """Sums of the numbers, the surest first. Arrays over `k` are for the first `k + 1` sums together."""

    sums: Array  # [sum, number]: whole coefficients
    sigma: Array  # [sum]: given those before it
    best: list[Array]  # [k]: the sums' likeliest whole values; it ends early where there is no hope
    chi2: Array  # [k]: of those
    chance_wrong: Array  # [k]

    def safe(self, chance: float) -> int:
        """How many of the sums can be fixed."""
        return int(np.flatnonzero(self.chance_wrong < chance).max(initial=-1)) + 1


def search_integers(estimate: Array, covariance: Array) -> IntegerSearch:
    """The chance is the greater of two: that of the covariance alone, and that which the rivals have in these data."""
    sums, sigma = _decorrelated(covariance)
    chance_wrong = 1 - np.cumprod(special.erf(0.5 / (2**0.5 * sigma)))
    searched = sums[np.cumsum(sigma >= _HOPELESS_CYCLES) == 0]
    factor, value = np.linalg.cholesky(searched @ covariance @ searched.T), searched @ estimate
    whole, misfit = np.zeros((2, 1, 0))  # [candidate, sum]; misfits are independent, and in sigmas
    best, chi2 = [], np.full(sigma.size, np.nan)
    for step in range(len(searched)):
        expected = value[step] - misfit @ factor[step, :step]
        tried = np.rint(expected)[:, None] + np.arange(-2, 3)
        miss = (expected[:, None] - tried) / factor[step, step]
        total = (misfit**2).sum(axis=1)[:, None] + miss**2
        kept = np.unravel_index(np.argsort(total, axis=None)[:_CANDIDATES], total.shape)
        whole, misfit = np.column_stack([whole[kept[0]], tried[kept]]), np.column_stack([misfit[kept[0]], miss[kept]])
        best.append(whole[0])
        chi2[step] = total[kept][0]
        chance_wrong[step] = max(chance_wrong[step], special.softmax(-total[kept] / 2)[1:].sum())
    return IntegerSearch(sums, sigma, best, chi2, chance_wrong)


def _decorrelated(covariance: Array) -> tuple[Array, Array]:
    left: Array = np.eye(len(covariance))
    sums, sigmas = [], []
    while left.size:
        left = shortened(left, covariance)
        variance = ((left @ covariance) * left).sum(axis=1)
        surest = int(variance.argmin())
        sums.append(left[surest])
        sigmas.append(variance[surest] ** 0.5)
        shared = covariance @ left[surest]
        left, covariance = np.delete(left, surest, axis=0), covariance - np.outer(shared, shared) / variance[surest]
    return np.array(sums), np.array(sigmas)
