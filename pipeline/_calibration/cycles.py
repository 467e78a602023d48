"""The whole cycles of the phase that all channels share, from one calibrator scan to the next.

They leave the group delay alone. A wrong count tilts the phase delay, by a cycle over the interval.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import WRONG_INTEGER_CHANCE, Estimate, closed, connected, is_safe, weighted_mean, wrap
from .rates import clock_rates
from .step import Step

_RIVALS = np.arange(-3, 4)
_FIXED_SIGMA_CYCLES = 1e-3  # the weight of a fixed count, among those that are not
_CLOSING_CYCLES = 0.25


class Count(NamedTuple):
    cycles: float  # the whole change
    sigma_cycles: float  # zero if it is fixed

    @property
    def is_fixed(self) -> bool:
        return self.sigma_cycles == 0


def count_cycles(step: Step, sky_hz: float, chained: Estimate | None = None) -> Count:
    """From the fringe rates, the change of group delay and, if there is one, the phase chained through other scans."""
    rates, per_rate = step.rates, sky_hz * step.elapsed_s
    if chained:
        phase = weighted_mean(*np.transpose([(rates.phase, rates.phase_sigma), np.divide(chained, per_rate)]))
        rates = rates._replace(phase=phase.value, phase_sigma=phase.sigma)
    clock = clock_rates(rates)
    estimate, sigma = clock.phase * per_rate, max(clock.phase_sigma * per_rate, _FIXED_SIGMA_CYCLES)
    if sigma > 1:
        return Count(estimate, sigma)
    candidates = estimate + wrap(step.common_cycles - estimate) + _RIVALS
    chance = special.softmax(-(((candidates - estimate) / sigma) ** 2) / 2)
    if is_safe(wrap(step.common_cycles - estimate), sigma, WRONG_INTEGER_CHANCE):
        return Count(float(candidates[chance.argmax()]), 0.0)
    miss = abs(wrap(step.common_cycles - estimate))
    return Count(float(chance @ candidates), max(sigma, miss))


def closing_counts(counts: Sequence[Count | None]) -> list[Count | None]:
    """One interval's counts, for each baseline that has one, as differences between stations.

    Fixed counts stay so only if they close on every triangle. They then fix the baselines that they span.
    """
    has_count = np.array([count is not None for count in counts])
    cycles, sigma = np.array([count or (0.0, np.inf) for count in counts]).T
    is_fixed = sigma == 0
    if np.any(abs(closed(cycles, is_fixed * 1.0).value - cycles)[is_fixed] > _CLOSING_CYCLES):
        sigma, is_fixed = np.where(is_fixed, 1.0, sigma), np.zeros_like(is_fixed)
    cycles = closed(cycles, 1 / np.maximum(sigma, _FIXED_SIGMA_CYCLES) ** 2).value
    sigma = np.where(connected(is_fixed), 0.0, sigma)
    return [Count(*own) if has else None for has, *own in zip(has_count, cycles.tolist(), sigma.tolist())]
