"""The level of each leg of unwrapped phase on one baseline, from the scans of all sources together.

The sources share the clocks and the troposphere, which is Kolmogorov turbulence about a quadratic. Each leg has a level
of its own, and a spacecraft has a smooth orbit error too. All is fitted by generalised least squares.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._common import EXCESS_CHANCE, Array, Estimate, Kind, Mask, chi2_limit, concatenated

_EXPONENT, _LAG_S = 5 / 3, 300.0  # of the troposphere's structure function, and where its size is stated
_TURBULENCES_S = np.geomspace(1e-12, 1e-8, 97)  # that are weighed; no sky is steadier than the first
_QUANTILE = 0.9  # of what the data allow, to err on the safe side
_OWN_SHARE = 0.02  # of the turbulence's variance is the spacecraft's own: rays 5 degrees apart, as if 15 s apart
_LEAST_NOISE_S = 0.1e-12  # for what is not modelled
_EDGE_BIN_S = 8.0  # bins double in width from each end of a leg, since the ends tell most about the gaps
_DIVERGENCE_TERM_S = 3600.0  # group and phase delay drift apart as a polynomial, with a term for each such time
_LEAST_GROUP_LEGS = 5  # fewer are all used up by that polynomial
_LEAST_GROUP_S = 10e-12  # for what is not modelled of that
_PS = 1e-12  # the unit of the fit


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


class Levels(NamedTuple):
    value_s: Array  # [leg]
    covariance_s2: Array


class _Bins(NamedTuple):
    """Means over runs of points."""

    begin_s: Array
    end_s: Array
    delay_s: Array
    variance_s2: Array
    is_spacecraft: Mask
    design: Array  # [bin, unknown]: the legs' levels come first


def fit_levels(legs: list[Leg], orbit_piece_s: float) -> Levels | None:
    """The orbit error is a spline with pieces of that length. None if there are too few data."""
    trends = _trends(legs, orbit_piece_s)
    bins = concatenated([_binned(leg, trend, place, len(legs)) for place, (leg, trend) in enumerate(zip(legs, trends))])
    white = np.sqrt(bins.variance_s2 + _LEAST_NOISE_S**2)
    design, data = bins.design * (_PS / white)[:, None], bins.delay_s / white
    unknowns = design.shape[1]
    if data.size < unknowns + 3 or np.linalg.matrix_rank(design) < unknowns:
        return None
    turbulence = (
        _covariance(bins) * (1 + _OWN_SHARE * np.outer(bins.is_spacecraft, bins.is_spacecraft)) / np.outer(white, white)
    )

    # What the unknowns cannot explain shows how strong the turbulence is, and how much of it is in their estimates.
    basis, triangle = np.linalg.qr(design, mode="complete")
    estimator = np.linalg.solve(triangle[:unknowns], basis[:, :unknowns].T)[: len(legs)] * _PS
    strength, rotation = np.linalg.eigh(basis[:, unknowns:].T @ turbulence @ basis[:, unknowns:])
    blind, strength = basis[:, unknowns:] @ rotation, np.maximum(strength, 0)
    turbulence_s2 = _turbulence_s(data @ blind, strength) ** 2
    shared = turbulence_s2 * estimator @ turbulence @ blind
    gain = shared / (1 + turbulence_s2 * strength)
    covariance = estimator @ estimator.T + turbulence_s2 * estimator @ turbulence @ estimator.T - gain @ shared.T
    return _with_group_delays(Levels(estimator @ data - gain @ (data @ blind), covariance), legs)


def _with_group_delays(levels: Levels, legs: list[Leg]) -> Levels:
    """They tell the orbit's drift from whole cycles. What parts them from the phase must be alike for all sources."""
    known = {place: leg.less_group for place, leg in enumerate(legs) if leg.less_group}
    if len(known) < _LEAST_GROUP_LEGS:
        return levels
    places, (apart_s, sigma_s) = list(known), np.transpose(list(known.values()))
    time_s, sources = np.array([legs[place].time_s.mean() for place in places]), [legs[n].source for n in places]
    degree = 1 + math.ceil(np.ptp(time_s) / _DIVERGENCE_TERM_S)
    drift = np.polynomial.legendre.legvander(2 * (time_s - time_s.min()) / np.ptp(time_s) - 1, degree)
    constants = np.array([[own == source for source in dict.fromkeys(sources)] for own in sources])
    blind = linalg.null_space(np.column_stack([drift, constants]).T).T
    if not blind.size:
        return levels

    surprise_s, shared_s2 = blind @ (apart_s - levels.value_s[places]), levels.covariance_s2[:, places] @ blind.T
    prior_s2, noise_s2 = blind @ shared_s2[places], (blind * (sigma_s**2 + _LEAST_GROUP_S**2)) @ blind.T
    if surprise_s @ np.linalg.solve(prior_s2 + noise_s2, surprise_s) > chi2_limit(len(blind), EXCESS_CHANCE):
        return levels
    gain = shared_s2 @ np.linalg.inv(prior_s2 + noise_s2)
    return Levels(levels.value_s + gain @ surprise_s, levels.covariance_s2 - gain @ shared_s2.T)


def _turbulence_s(misfit: Array, strength: Array) -> float:
    variance = 1 + np.outer(_TURBULENCES_S**2, strength)
    chance = special.softmax(-(np.log(variance) + misfit**2 / variance).sum(axis=1) / 2)
    return float(_TURBULENCES_S[np.argmax(np.cumsum(chance) > _QUANTILE)])


def _trends(legs: list[Leg], orbit_piece_s: float) -> list[Array]:
    """For each leg, as [point, term]: the quadratic that all share, and then the spacecraft's own curve."""
    from scipy.interpolate import BSpline

    first_s, last_s = min(own.time_s[0] for own in legs), max(own.time_s[-1] for own in legs)
    shared = [np.vander((own.time_s - first_s) / (last_s - first_s), 3)[:, :2] for own in legs]
    craft_s = np.sort(np.concatenate([[], *(own.time_s for own in legs if own.kind == "spacecraft")]))
    if not craft_s.size or not np.ptp(craft_s):
        return shared
    # Its pieces are cut where there are data, and a short pass needs no cubic.
    pieces = min(math.ceil(np.ptp(craft_s) / orbit_piece_s), max(sum(own.kind == "spacecraft" for own in legs) // 2, 1))
    degree = 3 if np.ptp(craft_s) > orbit_piece_s * 2 / 3 else 2
    knots_s = np.r_[[craft_s[0]] * degree, np.quantile(craft_s, np.linspace(0, 1, pieces + 1)), [craft_s[-1]] * degree]
    curves = [
        BSpline.design_matrix(np.clip(own.time_s, craft_s[0], craft_s[-1]), knots_s, degree).toarray()[:, 1:]
        * (own.kind == "spacecraft")
        for own in legs
    ]
    return [np.column_stack(parts) for parts in zip(shared, curves)]


def _binned(leg: Leg, trend: Array, place: int, legs: int) -> _Bins:
    time_s, weight = leg.time_s, 1 / leg.sigma_s**2
    step_s = float(np.median(np.diff(time_s))) if time_s.size > 1 else 1.0
    half_s = (np.ptp(time_s) + step_s) / 2
    reach_s = min(max(_EDGE_BIN_S, leg.window_s), half_s) * (2.0 ** np.arange(16) - 1)
    reach_s = reach_s[reach_s < 0.75 * half_s]
    edge_s = time_s[0] - step_s / 2 + np.r_[reach_s, half_s, 2 * half_s - reach_s[1:]]
    starts = np.unique(np.minimum(np.searchsorted(time_s, edge_s), time_s.size - 1))
    total = np.add.reduceat(weight, starts)
    trend = np.add.reduceat(trend * weight[:, None], starts) / total[:, None]
    return _Bins(
        begin_s=time_s[starts] - step_s / 2,
        end_s=time_s[np.r_[starts[1:], time_s.size] - 1] + step_s / 2,
        delay_s=np.add.reduceat(leg.delay_s * weight, starts) / total,
        variance_s2=1 / total,
        is_spacecraft=np.full(starts.size, leg.kind == "spacecraft"),
        design=np.column_stack([np.tile(np.eye(legs)[place], (starts.size, 1)), trend]),
    )


def _covariance(bins: _Bins) -> Array:
    """Stands in for that of unit turbulence, in any sum of the bins whose weights add up to zero."""
    begin, end = bins.begin_s / _LAG_S, bins.end_s / _LAG_S

    def twice_integrated(one: Array, other: Array) -> Array:
        return np.asarray(abs(one[:, None] - other) ** (_EXPONENT + 2) / ((_EXPONENT + 1) * (_EXPONENT + 2)))

    total = (
        twice_integrated(end, begin)
        + twice_integrated(begin, end)
        - twice_integrated(end, end)
        - twice_integrated(begin, begin)
    )
    return np.asarray(-total / np.outer(end - begin, end - begin) / 2)
