"""The level of each leg of unwrapped phase on one baseline, from the scans of all sources together.

The sources share the clocks and the troposphere, which is Kolmogorov turbulence about a quadratic. Each leg has a level
of its own, and a spacecraft has a smooth orbit error too. All is fitted by generalised least squares.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._common import EXCESS_CHANCE, Array, chi2_limit, concatenated
from .legs import Leg, binned, turbulence_between

_TURBULENCES_S = np.geomspace(1e-12, 1e-8, 97)  # that are weighed; no sky is steadier than the first
_QUANTILE = 0.9  # of what the data allow, to err on the safe side
_OWN_SHARE = 0.02  # of the turbulence's variance is the spacecraft's own: rays 5 degrees apart, as if 15 s apart
_LEAST_NOISE_S = 0.1e-12  # for what is not modelled
_DIVERGENCE_TERM_S = 3600.0  # group and phase delay drift apart as a polynomial, with a term for each such time
_LEAST_GROUP_LEGS = 5  # fewer are all used up by that polynomial
_LEAST_GROUP_S = 10e-12  # for what is not modelled of that
_PS = 1e-12  # the unit of the fit


class Levels(NamedTuple):
    value_s: Array  # [leg]
    covariance_s2: Array
    turbulence_s: float  # the rms change in 300 s


def fit_levels(legs: list[Leg], orbit_piece_s: float) -> Levels | None:
    """The orbit error is a spline with pieces of that length. None if there are too few data."""
    by_leg = [binned(leg, trend) for leg, trend in zip(legs, _trends(legs, orbit_piece_s))]
    bins, place = concatenated(by_leg), np.repeat(np.arange(len(legs)), [own.delay_s.size for own in by_leg])
    is_spacecraft = np.array([leg.kind == "spacecraft" for leg in legs])[place]
    white = np.sqrt(bins.variance_s2 + _LEAST_NOISE_S**2)
    design = np.column_stack([np.eye(len(legs))[place], bins.trend]) * (_PS / white)[:, None]
    data = bins.delay_s / white
    unknowns = design.shape[1]
    if data.size < unknowns + 3 or np.linalg.matrix_rank(design) < unknowns:
        return None
    turbulence = turbulence_between(bins.span_s, bins.span_s) / np.outer(white, white)
    turbulence *= 1 + _OWN_SHARE * np.outer(is_spacecraft, is_spacecraft)

    # What the unknowns cannot explain shows how strong the turbulence is, and how much of it is in their estimates.
    basis, triangle = np.linalg.qr(design, mode="complete")
    estimator = np.linalg.solve(triangle[:unknowns], basis[:, :unknowns].T)[: len(legs)] * _PS
    strength, rotation = np.linalg.eigh(basis[:, unknowns:].T @ turbulence @ basis[:, unknowns:])
    blind, strength = basis[:, unknowns:] @ rotation, np.maximum(strength, 0)
    turbulence_s2 = _turbulence_s(data @ blind, strength) ** 2
    shared = turbulence_s2 * estimator @ turbulence @ blind
    gain = shared / (1 + turbulence_s2 * strength)
    covariance = estimator @ estimator.T + turbulence_s2 * estimator @ turbulence @ estimator.T - gain @ shared.T
    return _with_group_delays(Levels(estimator @ data - gain @ (data @ blind), covariance, turbulence_s2**0.5), legs)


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
    return levels._replace(
        value_s=levels.value_s + gain @ surprise_s, covariance_s2=levels.covariance_s2 - gain @ shared_s2.T
    )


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
