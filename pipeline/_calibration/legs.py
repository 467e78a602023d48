"""Legs of unwrapped phase on one baseline, their means over bins, and what Kolmogorov turbulence does to those."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from .._common import Array, Estimate, Kind

_EXPONENT, _LAG_S = 5 / 3, 300.0  # of the troposphere's structure function, and where its size is stated
_EDGE_BIN_S = 8.0  # bins double in width from each end of a leg, since the ends tell most about the gaps


class Leg(NamedTuple):
    """Unwrapped phase, as a delay that is right but for whole cycles. Times are from the job's epoch."""

    source: Hashable
    kind: Kind
    cycle_s: float
    time_s: Array
    delay_s: Array
    sigma_s: Array  # of each point, as if they were independent
    window_s: float = 0.0  # over which they were smoothed
    less_group: Estimate | None = None  # their mean distance from the source's group delay


class Bins(NamedTuple):
    """Means over runs of points."""

    span_s: Array  # [bin, 2]
    delay_s: Array
    variance_s2: Array
    trend: Array  # [bin, term]


def binned(leg: Leg, trend: Array) -> Bins:
    """With `trend` as [point, term]."""
    time_s, weight = leg.time_s, 1 / leg.sigma_s**2
    step_s = float(np.median(np.diff(time_s))) if time_s.size > 1 else 1.0
    half_s = (np.ptp(time_s) + step_s) / 2
    reach_s = min(max(_EDGE_BIN_S, leg.window_s), half_s) * (2.0 ** np.arange(16) - 1)
    reach_s = reach_s[reach_s < 0.75 * half_s]
    edge_s = time_s[0] - step_s / 2 + np.r_[reach_s, half_s, 2 * half_s - reach_s[1:]]
    starts = np.unique(np.minimum(np.searchsorted(time_s, edge_s), time_s.size - 1))
    total = np.add.reduceat(weight, starts)
    return Bins(
        span_s=np.column_stack([time_s[starts] - step_s / 2, time_s[np.r_[starts[1:], time_s.size] - 1] + step_s / 2]),
        delay_s=np.add.reduceat(leg.delay_s * weight, starts) / total,
        variance_s2=1 / total,
        trend=np.add.reduceat(trend * weight[:, None], starts) / total[:, None],
    )


def turbulence_between(span_s: Array, other_span_s: Array) -> Array:
    """Stands in for the covariance of unit turbulence, in any sum of means whose weights add up to zero."""
    (begin, end), (other_begin, other_end) = span_s.T / _LAG_S, other_span_s.T / _LAG_S

    def twice_integrated(one: Array, other: Array) -> Array:
        return np.asarray(abs(one[:, None] - other) ** (_EXPONENT + 2) / ((_EXPONENT + 1) * (_EXPONENT + 2)))

    total = (
        twice_integrated(end, other_begin)
        + twice_integrated(begin, other_end)
        - twice_integrated(end, other_end)
        - twice_integrated(begin, other_begin)
    )
    return np.asarray(-total / np.outer(end - begin, other_end - other_begin) / 2)
