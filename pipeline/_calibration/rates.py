"""Whether a fringe rate is a clock's, which moves the group delay too, or an oscillator's, which does not."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._quasar import Rates

MASER_RATE = 2e-12  # rms, between two masers whose known rates have been taken out
_POOR_CHANCE = 0.03  # that a clock is far worse than that; and likewise that an oscillator is off its frequency
_TURBULENCE_S = 30e-12  # rms change over 300 s on a baseline: a poor day's
_UNKNOWN_RATE = 1e-6  # stands for an infinite sigma


class ClockRates(NamedTuple):
    """What is known of a baseline's rates, with all three explanations weighed."""

    phase: float
    phase_sigma: float
    group: float
    group_sigma: float
    oscillator_chance: float
    maser_chance: float


def turbulent_rate(duration_s: float) -> float:
    """The rms rate that the troposphere gives over this long."""
    duration_s = max(duration_s, 1.0)
    return float(_TURBULENCE_S * (duration_s / 300) ** (5 / 6) / duration_s)


def clock_rates(measured: Rates) -> ClockRates:
    value = np.array([measured.phase, measured.group]) / MASER_RATE
    noise = np.diag(np.minimum([measured.phase_sigma, measured.group_sigma], _UNKNOWN_RATE) / MASER_RATE) ** 2
    # A fault may have any size, so its prior is as wide as what was seen.
    wide = (2 * max(abs(value[0]) - 2 * noise[0, 0] ** 0.5, 1)) ** 2
    maser, poor_clock, oscillator = np.ones((2, 2)), wide * np.ones((2, 2)), np.diag([wide, 1.0])
    priors = np.array([maser, poor_clock, oscillator])

    inverse = np.linalg.inv(priors + noise)
    log_chance = (np.linalg.slogdet(inverse).logabsdet - value @ inverse @ value) / 2
    # Where the phase stands still, an oscillator would have to cancel the clock's rate by chance.
    turning = min(value[0] ** 2 + noise[0, 0], 1)
    log_chance += np.log([1 - 2 * _POOR_CHANCE, _POOR_CHANCE, _POOR_CHANCE * turning])
    chance = special.softmax(log_chance)
    means = priors @ inverse @ value
    variances = np.diagonal(priors @ inverse @ noise, axis1=1, axis2=2)
    mean = chance @ means
    sigma = np.sqrt(np.maximum(chance @ (variances + (means - mean) ** 2), 0))
    (phase, group), (phase_sigma, group_sigma) = (mean * MASER_RATE).tolist(), (sigma * MASER_RATE).tolist()
    return ClockRates(phase, phase_sigma, group, group_sigma, float(chance[2]), float(chance[0]))
