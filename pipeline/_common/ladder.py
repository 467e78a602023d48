"""Whole-cycle ambiguities, resolved from narrow frequency pairs to wide ones (Chen et al. 2012, section 2.1)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .arrays import Array, ratio
from .statistics import chi2_limit

WRONG_INTEGER_CHANCE = 1e-3  # above this, a row is flagged or a gap left open
_CANDIDATES = 256  # sets of whole numbers that are carried along; the chance of the rest counts as wrong
_REACH_SIGMAS = 5  # how far from its prediction a whole number is still tried
_FITTING_SIGMAS, _FITTING_CYCLES = 4, 0.02  # an estimate further than both from every whole number shows a jump


class Ladder(NamedTuple):
    phase_cycles: Array  # unwrapped, and zero at the anchor
    chance_wrong: float  # that other whole numbers are the true ones
    chi2: float

    @property
    def ambiguous(self) -> bool:
        return self.chance_wrong > WRONG_INTEGER_CHANCE

    @property
    def consistent(self) -> bool:
        """Whether one delay explains the phases and the initial value."""
        return bool(self.chi2 <= chi2_limit(self.phase_cycles.size - 1))


def climb(
    frequency_hz: Array, phase_cycles: Array, covariance: Array, anchor: int, initial_s: float, sigma_s: float
) -> Ladder:
    """Unwrap each phase against the delay from the initial value and the phases before it.

    Each step takes the phase that can be predicted best. The paper keeps the nearest whole number; here the
    runners-up are carried along too, so that the end result comes with the chance that it is wrong.
    """
    span_hz = frequency_hz - frequency_hz[anchor]
    measured = phase_cycles - phase_cycles[anchor]
    spread = covariance - covariance[anchor] - covariance[:, [anchor]] + covariance[anchor, anchor]
    spread = spread + np.outer(span_hz, span_hz) * sigma_s**2
    # A row for each candidate: the phases that it predicts, and how badly it fits those taken so far.
    expected, chi2 = (span_hz * initial_s)[None], np.zeros(1)
    left = [line for line in range(span_hz.size) if line != anchor]
    dropped_chance = 0.0
    while left:
        line = left.pop(int(np.argmin(spread[left, left])))
        variance = max(spread[line, line], 1e-12)
        reach = int(min(_REACH_SIGMAS * variance**0.5 + 1, _CANDIDATES))
        cycles = np.rint(expected[:, [line]] - measured[line]) + np.arange(-reach, reach + 1)
        surprise = measured[line] + cycles - expected[:, [line]]
        total = (chi2[:, None] + surprise**2 / variance).ravel()

        order = np.argsort(total, kind="stable")
        chance = np.exp((total[order[0]] - total[order]) / 2)
        dropped_chance += float(chance[_CANDIDATES:].sum() / chance.sum())
        kept = order[:_CANDIDATES]

        # Each surprise moves the predictions of the other lines, as in a Kalman filter.
        gain = spread[line] / variance
        expected = expected[kept // cycles.shape[1]] + np.outer(surprise.ravel()[kept], gain)
        chi2, spread = total[kept], spread - np.outer(gain, spread[line])
    best_chance = 1 / np.exp((chi2[0] - chi2) / 2).sum()
    chance_wrong = min(1 - best_chance + dropped_chance, 1.0)
    return Ladder(measured + np.rint(expected[0] - measured), float(chance_wrong), float(chi2[0]))


def slope_weights(frequency_hz: Array, weight: Array) -> Array:
    """`h` such that `sum(h phase)` along the first axis is the least-squares delay; zero if there is none."""
    offset_hz = frequency_hz - frequency_hz[0]
    offset_hz = offset_hz - ratio((weight * offset_hz).sum(axis=0), weight.sum(axis=0))
    moment = (weight * offset_hz**2).sum(axis=0)
    return np.asarray(ratio(weight * offset_hz, np.where(moment > weight.sum(axis=0) * 1e-6, moment, 0)))


def misfit_chi2(frequency_hz: Array, phase_cycles: Array, variance: Array) -> float:
    """Of unwrapped phases about their best straight line."""
    delay_s = slope_weights(frequency_hz, 1 / variance) @ phase_cycles
    misfit = phase_cycles - (frequency_hz - frequency_hz[0]) * delay_s
    return float(((misfit - np.average(misfit, weights=1 / variance)) ** 2 / variance).sum())


def is_safe(miss_cycles: float, sigma_cycles: float, chance: float) -> bool:
    """Whether an estimate that misses its nearest whole number by this much may be rounded to it."""
    is_precise = 2 * special.ndtr(-0.5 / sigma_cycles) < chance
    has_no_rival = (1 - 2 * abs(miss_cycles)) / (2 * sigma_cycles**2) > -math.log(chance)
    fits = abs(miss_cycles) < max(_FITTING_SIGMAS * sigma_cycles, _FITTING_CYCLES)
    return bool(is_precise and has_no_rival and fits)
