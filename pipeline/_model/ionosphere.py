"""The ionosphere, which delays the group and advances the phase by the same amount."""

import numpy as np

from .._common import Array

_DELAY_S_HZ2_PER_TECU = 40.308193e16 / 299_792_458.0


def ionosphere_delay_s(tec_tecu: Array, frequency_hz: Array | float) -> Array:
    """The group delay."""
    return np.asarray(_DELAY_S_HZ2_PER_TECU * tec_tecu / frequency_hz**2)


def ionosphere_cycles(tec_tecu: Array, frequency_hz: Array) -> Array:
    """The phase. Its slope against frequency is the group delay, so taking it out mends both."""
    return np.asarray(-frequency_hz * ionosphere_delay_s(tec_tecu, frequency_hz))


def divergence_tecu(group_less_phase_s: Array, frequency_hz: float) -> Array:
    """The electron content that would part group delay from phase delay by this much."""
    return np.asarray(group_less_phase_s / (2 * ionosphere_delay_s(np.ones(1), frequency_hz)))
