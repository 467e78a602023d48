"""The whole cycles of the phase that all channels share, from one calibrator scan to the next.

They leave the group delay alone. A wrong count tilts the phase delay, by a cycle over the interval.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import WRONG_INTEGER_CHANCE, Estimate, closed, connected, is_safe, weighted_mean, wrap
from .._quasar import Rates
from .rates import clock_rates
from .step import SKY_RATE, Step

_RIVALS = np.arange(-3, 4)
_FIXED_SIGMA_CYCLES = 1e-3  # the weight of a fixed count, among those that are not
_OWN_SKY_SIGMAS = 3.0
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
        by_chain = _with_own_sky(Estimate(chained.value / per_rate, chained.sigma / per_rate), rates)
        phase = weighted_mean(*np.transpose([(rates.phase, rates.phase_sigma), by_chain]))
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


def _with_own_sky(chained: Estimate, rates: Rates) -> Estimate:
    """The chain runs through the reference's sky. The calibrator's group delay may show that its own changed more."""
    apart = abs(chained.value - rates.group)
    is_shown = _OWN_SKY_SIGMAS * np.hypot(chained.sigma, rates.group_sigma) < apart < _OWN_SKY_SIGMAS * SKY_RATE
    return chained._replace(sigma=float(np.hypot(chained.sigma, SKY_RATE))) if is_shown else chained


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
