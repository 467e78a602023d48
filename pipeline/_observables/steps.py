"""The step between two segments of phase delay, from how smoothly the troposphere lets the path run."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array, Integers, Mask

_EXPONENT = 5 / 3  # of the troposphere's structure function
_LAG_S = 300.0  # at which its level is stated
_CALMEST_S = 1e-12  # rms over _LAG_S; no sky is steadier, even if short data cannot show it
_MIXES = np.geomspace(1e-4, 1e9, 105)  # the levels that are tried, of turbulence over white noise
_SIDE_S = 300.0  # the least that is used on each side of a gap
_SIDE_POINTS = 20
_SIDE_BINS = 75  # each side is averaged into these, since the cost goes as their cube
_LEAST_POINTS = 6  # three for the trend, one for the step, and two to show the noise
_DEGREE = 9  # the paper's
_MOST_BINS = 1000  # for the turbulence in the polynomial's error


class Step(NamedTuple):
    """What is known of a step: a mixture of Student's t, one for each plausible level of turbulence."""

    share: Array
    centre_s: Array
    scale_s: Array
    freedom: int
    white_s2: float
    turbulence_s2: float

    @property
    def estimate_s(self) -> float:
        return float(self.share @ self.centre_s)

    @property
    def sigma_s(self) -> float:
        return float(np.sqrt(self.share @ (self.scale_s**2 + (self.centre_s - self.estimate_s) ** 2)))

    def beyond(self, distance_s: float) -> float:
        """The chance of an error larger than this."""
        return float(self.share @ (2 * special.stdtr(self.freedom, -distance_s / self.scale_s)))

    def density(self, offset_s: Array) -> Array:
        t = (offset_s[:, None] - self.centre_s) / self.scale_s
        return np.asarray((1 + t**2 / self.freedom) ** (-(self.freedom + 1) / 2) @ (self.share / self.scale_s))


class _Bins(NamedTuple):
    """Means over runs of points on both sides of a gap."""

    size: Integers
    trend: Array  # [bin, 3]: powers of the time
    level_s: Array
    time_s: Array
    is_after: Mask


def turbulent_step(time_s: Array, delay_s: Array, before: Integers, after: Integers) -> Step | None:
    """Estimate the step in seconds between two runs of phase delay. Return None if they are too short.

    The fit is generalised least squares of a quadratic trend and a step, under white noise and turbulence. `before` and
    `after` list the rows on each side.
    """
    if not before.size or not after.size:
        return None
    gap_s = time_s[after[0]] - time_s[before[-1]]
    spacing_s = np.median(np.diff(time_s[np.r_[before, after]]))
    side_s = max(_SIDE_S, gap_s, _SIDE_POINTS * spacing_s)
    before = before[time_s[before] >= time_s[before[-1]] - side_s]
    after = after[time_s[after] <= time_s[after[0]] + side_s]
    if np.unique(time_s[np.r_[before, after]]).size < _LEAST_POINTS:
        return None
    rough_s = delay_s[after[0]] - delay_s[before[-1]]  # is taken out first, to keep the digits
    step = _fit_step(_binned(time_s, delay_s, before, after, rough_s))
    return step._replace(centre_s=step.centre_s + rough_s)


def _binned(time_s: Array, delay_s: Array, before: Integers, after: Integers, rough_s: float) -> _Bins:
    runs_before, runs_after = (np.array_split(side, min(_SIDE_BINS, side.size)) for side in (before, after))
    size = np.array([run.size for run in runs_before + runs_after])
    rows = np.r_[before, after]
    x = (time_s[rows] - time_s[after[0]]) / np.ptp(time_s[rows])
    level_s = delay_s[rows] - delay_s[before[-1]] - rough_s * (np.arange(rows.size) >= before.size)
    columns = np.stack([x**0, x, x * x, level_s, time_s[rows]], axis=1)
    means = np.add.reduceat(columns, np.cumsum(size) - size) / size[:, None]
    is_after = np.arange(size.size) >= len(runs_before)
    return _Bins(size, trend=means[:, :3], level_s=means[:, 3], time_s=means[:, 4], is_after=is_after)


def _fit_step(bins: _Bins) -> Step:
    # In a basis that is blind to the trend and diagonal in the turbulence, each noise level costs one sum.
    root = np.sqrt(bins.size)[:, None]
    blind = np.linalg.qr(bins.trend * root, mode="complete").Q[:, 3:] * root
    strength, rotation = np.linalg.eigh(blind.T @ _covariance(bins.time_s) @ blind)
    data_s, unit_step = np.stack([bins.level_s, bins.is_after]) @ blind @ rotation

    # The weighted fit, for each mix.
    weight = 1 / (1 + np.outer(_MIXES, np.maximum(strength, 0)))
    information = weight @ unit_step**2
    centre_s = weight @ (unit_step * data_s) / information
    squares_s2 = (weight * (data_s - np.outer(centre_s, unit_step)) ** 2).sum(axis=1)
    freedom = data_s.size - 1
    white_s2 = np.maximum(squares_s2 / freedom, _CALMEST_S**2 / _MIXES)

    # Each mix counts by its restricted likelihood.
    log_determinant = np.log(weight).sum(axis=1) - np.log(information) - freedom * np.log(white_s2)
    likelihood = (log_determinant - squares_s2 / white_s2) / 2
    share = np.exp(likelihood - likelihood.max())
    share /= share.sum()
    scale_s = np.sqrt(white_s2 / information)
    return Step(share, centre_s, scale_s, freedom, share @ white_s2, share @ (white_s2 * _MIXES))


def _covariance(time_s: Array) -> Array:
    """Stands in for the covariance of unit turbulence, in any sum whose weights add up to zero."""
    return np.asarray(-0.5 * (np.abs(time_s[:, None] - time_s) / _LAG_S) ** _EXPONENT)


def polynomial_step(time_s: Array, delay_s: Array, before: Integers, after: Integers, noise: Step) -> Step | None:
    """The paper moves the later scan until a polynomial fits best. That is linear, so it is solved at once."""
    rows = np.r_[before, after]
    if rows.size < _DEGREE + 3:
        return None
    x = 2 * (time_s[rows] - time_s[rows[0]]) / np.ptp(time_s[rows]) - 1
    design = np.column_stack([np.polynomial.legendre.legvander(x, _DEGREE), np.arange(rows.size) >= before.size])
    h = np.linalg.pinv(design)[-1]  # the step is the sum of `h x delay`
    estimate_s = h @ (delay_s[rows] - delay_s[rows[0]])

    starts = np.unique(np.r_[np.linspace(0, rows.size, _MOST_BINS, endpoint=False).astype(int), before.size])
    binned = np.add.reduceat(h, starts)
    size = np.diff(starts, append=rows.size)
    turbulent = binned @ _covariance(np.add.reduceat(time_s[rows], starts) / size) @ binned
    sigma_s = np.sqrt(noise.white_s2 * h @ h + noise.turbulence_s2 * abs(float(turbulent)))
    return noise._replace(share=np.ones(1), centre_s=np.array([estimate_s]), scale_s=np.array([sigma_s]))
