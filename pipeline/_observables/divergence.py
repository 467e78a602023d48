"""Group delay minus phase delay, as the ionosphere that would explain it."""

from typing import NamedTuple

import numpy as np

from .._common import Array

_HOUR_S = 3600


class Drift(NamedTuple):
    tecu_per_hour: float
    sigma_tecu_per_hour: float


class Divergence(NamedTuple):
    """Its mean is zero in each arc, since the bias has taken that."""

    time_s: Array
    tec_tecu: Array
    sigma_tecu: Array

    def drift(self) -> Drift:
        if self.time_s.size < 3:
            return Drift(np.nan, np.nan)
        hours = (self.time_s - self.time_s.mean()) / _HOUR_S
        (slope, _), covariance = np.polyfit(hours, self.tec_tecu, 1, w=1 / self.sigma_tecu, cov="unscaled")
        return Drift(slope, covariance[0, 0] ** 0.5)
