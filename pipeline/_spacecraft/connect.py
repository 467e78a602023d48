"""Connecting phase delay across gaps (Chen et al. 2012, section 3, and a better-conditioned way)."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._common import WRONG_INTEGER_CHANCE, Array, Integers, Mask

_EXPONENT = 5 / 3  # of the troposphere's structure function
_LAG_S = 300.0
_CALMEST_S = 1e-12  # rms over _LAG_S; no sky is steadier, even if short data cannot show it
_SIDE_S = 300.0  # the least stretch used on each side of a gap
_SIDE_BINS = 75
_DEGREE = 9
_LEAST_POINTS = 6


@dataclass(frozen=True)
class Connection:
    """The result of `connect_scans`. Gaps are in order of time.

    Attributes:
        delay_s: The input, with each joined scan moved onto the one before it.
        arc: For each point, its run of joined scans, counted from 0.
        offset_s: For each gap, the later scan's level less the earlier one's, in whole cycles if it was rounded.
        estimate_s: For each gap, the offset before any rounding.
        sigma_s: For each gap, the standard error of `estimate_s`.
        joined: For each gap, whether the offset was taken out.
    """

    delay_s: Array
    arc: Integers
    offset_s: Array
    estimate_s: Array
    sigma_s: Array
    joined: Mask


class _Step(NamedTuple):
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


def connect_scans(
    time_s: ArrayLike,
    delay_s: ArrayLike,
    scan: ArrayLike,
    *,
    method: Literal["turbulence", "polynomial"] = "turbulence",
    frequency_hz: float | None = None,
) -> Connection:
    """Join scans of phase delay, each of which has an unknown offset.

    Args:
        time_s: The time of each point, in any order.
        delay_s: Its phase delay. Points that are not finite are passed through.
        scan: A label for its scan. Scans must not overlap in time.
        method: "turbulence" is generalised least squares with a quadratic trend, white noise and a
            Kolmogorov troposphere, whose levels come from the data. "polynomial" is the paper's degree-9
            fit over both scans. Its sigma is judged by the same noise model, not by its own residuals.
        frequency_hz: If given, offsets are whole cycles of it. A gap is then joined only if the chance of a
            wrong whole number is below 1e-3, and the estimate is compatible with that number.
    """
    time, delay, label = np.asarray(time_s, float), np.array(delay_s, float), np.asarray(scan)
    if time.ndim != 1 or not time.shape == delay.shape == label.shape or not np.isfinite(time).all():
        raise ValueError("time_s, delay_s and scan must be one-dimensional and equally long, with finite times")
    if method not in ("turbulence", "polynomial"):
        raise ValueError(f"method is 'turbulence' or 'polynomial', not {method!r}")
    if frequency_hz is not None and not 0 < frequency_hz < np.inf:
        raise ValueError("frequency_hz must be positive")
    order = np.argsort(time, kind="stable")
    scans = np.split(order, np.flatnonzero(label[order][1:] != label[order][:-1]) + 1)
    if time.size and len(scans) != np.unique(label).size:
        raise ValueError("scans overlap in time")

    arc = np.zeros(time.size, np.int64)
    gaps: list[tuple[float, float, float, bool]] = []
    previous = so_far = scans[0][np.isfinite(delay[scans[0]])]
    moved_s = 0.0
    for rows in scans[1:]:
        later = rows[np.isfinite(delay[rows])]
        delay[rows] -= moved_s
        step = _turbulent_step(time, delay, so_far, later)
        if step and method == "polynomial":
            step = _polynomial_step(time, delay, previous, later, step)
        gaps.append(_decide(step, frequency_hz))
        if gaps[-1][3]:
            delay[rows] -= gaps[-1][0]
            so_far, moved_s = np.concatenate([so_far, later]), moved_s + gaps[-1][0]
        else:
            delay[rows] += moved_s
            so_far, moved_s = later, 0.0
        arc[rows], previous = sum(not gap[3] for gap in gaps), later
    offset_s, estimate_s, sigma_s, joined = np.array(gaps, float).reshape(-1, 4).T
    return Connection(delay, arc, offset_s, estimate_s, sigma_s, joined > 0)


def _decide(step: _Step | None, frequency_hz: float | None) -> tuple[float, float, float, bool]:
    if step is None:
        return np.nan, np.nan, np.inf, False
    estimate_s = step.estimate_s
    if frequency_hz is None:
        return estimate_s, estimate_s, step.sigma_s, True
    candidates_s = (np.rint(estimate_s * frequency_hz) + np.arange(-3, 4)) / frequency_hz
    density = step.density(candidates_s)
    miss_s = abs(candidates_s[3] - estimate_s)
    joined = bool(
        step.beyond(0.5 / frequency_hz) < WRONG_INTEGER_CHANCE
        and np.delete(density, 3).sum() <= WRONG_INTEGER_CHANCE * density.sum()
        # Far from every whole number, the phase itself has jumped.
        and (miss_s * frequency_hz < 0.02 or step.beyond(miss_s) > 1e-5)
    )
    return float(candidates_s[3]) if joined else estimate_s, estimate_s, step.sigma_s, joined


def _bins(rows: Integers, count: int) -> list[Integers]:
    return np.array_split(rows, min(count, rows.size))


def _covariance(time_s: Array) -> Array:
    """Stands in for the covariance of unit turbulence, in any sum whose weights add up to zero."""
    return np.asarray(-0.5 * (np.abs(time_s[:, None] - time_s) / _LAG_S) ** _EXPONENT)


def _turbulent_step(time_s: Array, delay_s: Array, before: Integers, after: Integers) -> _Step | None:
    if not before.size or not after.size:
        return None
    side_s = max(_SIDE_S, time_s[after[0]] - time_s[before[-1]], 20 * np.median(np.diff(time_s[np.r_[before, after]])))
    before = before[time_s[before] >= time_s[before[-1]] - side_s]
    after = after[time_s[after] <= time_s[after[0]] + side_s]
    if np.unique(time_s[np.r_[before, after]]).size < _LEAST_POINTS:
        return None
    first_bins = _bins(before, _SIDE_BINS)
    size = np.array([rows.size for rows in first_bins + _bins(after, _SIDE_BINS)])
    rows, starts, root = np.r_[before, after], np.cumsum(size) - size, np.sqrt(size)
    x = (time_s[rows] - time_s[after[0]]) / np.ptp(time_s[rows])
    rough_s = delay_s[after[0]] - delay_s[before[-1]]
    level_s = delay_s[rows] - delay_s[before[-1]] - rough_s * (np.arange(rows.size) >= before.size)
    columns = np.add.reduceat(np.stack([x**0, x, x * x, level_s, time_s[rows]], axis=1), starts) / size[:, None]

    # In a basis that is blind to the trend and diagonal in the turbulence, each noise level costs one sum.
    blind = np.linalg.qr(columns[:, :3] * root[:, None], mode="complete")[0][:, 3:] * root[:, None]
    strength, rotation = np.linalg.eigh(blind.T @ _covariance(columns[:, 4]) @ blind)
    y, s = np.stack([columns[:, 3], np.arange(size.size) >= len(first_bins)]) @ blind @ rotation
    mix = np.geomspace(1e-4, 1e9, 105)  # turbulence over white noise
    weight = 1 / (1 + np.outer(mix, np.maximum(strength, 0)))
    information = weight @ s**2
    centre_s = weight @ (s * y) / information
    squares = (weight * (y - np.outer(centre_s, s)) ** 2).sum(axis=1)
    freedom = y.size - 1
    white_s2 = np.maximum(squares / freedom, _CALMEST_S**2 / mix)
    likelihood = (
        np.log(weight).sum(axis=1) - np.log(information) - freedom * np.log(white_s2) - squares / white_s2
    ) / 2
    share = np.exp(likelihood - likelihood.max())
    share /= share.sum()
    scale_s = np.sqrt(white_s2 / information)
    return _Step(share, centre_s + rough_s, scale_s, freedom, share @ white_s2, share @ (white_s2 * mix))


def _polynomial_step(time_s: Array, delay_s: Array, before: Integers, after: Integers, noise: _Step) -> _Step | None:
    """The paper moves the later scan until a polynomial fits best. That is linear, so it is solved at once."""
    rows = np.r_[before, after]
    if rows.size < _DEGREE + 3:
        return None
    x = 2 * (time_s[rows] - time_s[rows[0]]) / np.ptp(time_s[rows]) - 1
    design = np.column_stack([np.polynomial.legendre.legvander(x, _DEGREE), np.arange(rows.size) >= before.size])
    h = np.linalg.pinv(design)[-1]
    starts = np.unique(np.r_[np.linspace(0, rows.size, 1000, endpoint=False).astype(int), before.size])
    binned, size = np.add.reduceat(h, starts), np.diff(starts, append=rows.size)
    turbulent = binned @ _covariance(np.add.reduceat(time_s[rows], starts) / size) @ binned
    sigma_s = np.sqrt(noise.white_s2 * h @ h + noise.turbulence_s2 * abs(float(turbulent)))
    estimate_s = h @ (delay_s[rows] - delay_s[rows[0]])
    return noise._replace(share=np.ones(1), centre_s=np.array([estimate_s]), scale_s=np.array([sigma_s]))
