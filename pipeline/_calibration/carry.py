"""A quasar's phase, carried from its own scans across a spacecraft's: the best linear guess under turbulence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, concatenated
from .legs import Leg, binned, turbulence_between

_RATE_SIGMA = 3e-12  # of what the calibration leaves of the clocks' and the troposphere's rates
_LEAST_NOISE_S = 0.1e-12  # for what is not modelled


class Carried(NamedTuple):
    delay_s: Array
    sigma_s: Array


def carry(legs: Sequence[Leg], time_s: Array, span_s: float, rate: float, turbulence_s: float) -> Carried:
    """Onto rows of this length. The legs are on one level, and are expected to run at `rate`."""
    middle_s = time_s.mean()
    bins = concatenated([binned(leg, leg.time_s[:, None] - middle_s) for leg in legs])
    since_s, row_since_s = bins.trend[:, 0], time_s - middle_s
    row_span_s = time_s[:, None] + [-span_s / 2, span_s / 2]
    # Covariances are in units of the turbulence's variance.
    by_rate = (_RATE_SIGMA / turbulence_s) ** 2
    among = turbulence_between(bins.span_s, bins.span_s) + by_rate * np.outer(since_s, since_s)
    among += np.diag(bins.variance_s2 + _LEAST_NOISE_S**2) / turbulence_s**2
    across = turbulence_between(bins.span_s, row_span_s) + by_rate * np.outer(since_s, row_since_s)
    own = turbulence_between(row_span_s[:1], row_span_s[:1])[0, 0] + by_rate * row_since_s**2

    # The weights of least variance that add up to one.
    bordered = np.pad(among, (0, 1), constant_values=1)
    bordered[-1, -1] = 0
    weight = np.linalg.solve(bordered, np.vstack([across, np.ones(time_s.size)]))[:-1]
    variance = own + (weight * (among @ weight - 2 * across)).sum(axis=0)
    return Carried(
        delay_s=(bins.delay_s - rate * since_s) @ weight + rate * row_since_s,
        sigma_s=turbulence_s * np.sqrt(np.maximum(variance, 0)),
    )
