"""What a quasar scan tells of one baseline, once it has been solved for the stations."""

from typing import NamedTuple

import numpy as np

from ..._common import Array, Mask


class Ripple(NamedTuple):
    """What a channel's phase and delay leave, on this baseline alone. Arrays are [channel, bin]."""

    sky_hz: Array
    profile: Array  # how much each bin counts in the channel's phase; it adds up to one
    phase_cycles: Array
    weight: Array
    points: int  # that were put into the bins


class Rates(NamedTuple):
    """Of the delay: from the turning of the phase, and from the change of its slope across the channels."""

    phase: float
    group: float
    group_sigma: float


class BaselineFit(NamedTuple):
    """One station's solution minus another's. Arrays are [channel] unless marked, and are means over the scan."""

    time_s: float  # the middle of the data, from the scan's start
    has_data: Mask
    middle_hz: Array
    phase_cycles: Array
    phase_variance: Array  # infinite where it is not solved
    delay_s: Array  # the slope within each channel
    rates: Rates
    path_time_s: Array  # [point], from the scan's start
    path_s: Array  # [point]: about its mean
    window_s: float  # over which the path is smoothed
    ripple: Ripple

    @property
    def solved(self) -> Mask:
        return np.isfinite(self.phase_variance)
