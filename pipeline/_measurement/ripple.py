"""The shapes that a channel's phase may have beyond a straight line, and how much of each the data call for.

A filter bends the phase, and echoes in it make ripple. Places run from 0 at a channel's lower edge to 1 at its upper.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy import special

from .._common import Array, turn

_RIPPLES = np.arange(1.0, 16.1, 2 / 3)  # periods across the channel; closer than one apart, so that any sine fits
_BEND_SHARES = np.array([1.0, 0.3, 0.3])  # of Legendre's polynomials of degree 2 to 4
_OVERHANG = 0.05  # how far beyond the channel's edges a shape is trusted
PERIODS = np.r_[np.zeros(_BEND_SHARES.size), _RIPPLES, _RIPPLES]  # of each shape

# The levels that are weighed, in degrees rms, each with its chance beforehand. A digital filter has neither.
_BENDS_DEG = {0.0: 0.6, 0.3: 0.08, 1.0: 0.1, 3.0: 0.1, 10.0: 0.08, 30.0: 0.04}
_RIPPLES_DEG = {
    0.0: 0.4,
    0.03: 0.06,
    0.06: 0.06,
    0.12: 0.06,
    0.25: 0.08,
    0.5: 0.1,
    1.0: 0.11,
    2.0: 0.09,
    4.0: 0.03,
    8.0: 0.01,
}
_FINEST = {3: 0.3, 6: 0.5, 16: 0.2}  # the most periods across the channel
_UNLIKE_CHANCE = 0.1  # that a station's filters are of another kind than the others'


def shapes_at(place: Array) -> Array:
    """As [..., shape], in cycles."""
    place = np.clip(place, -_OVERHANG, 1 + _OVERHANG)
    waves = turn(place[..., None] * _RIPPLES)
    bends = np.polynomial.legendre.legvander(2 * place - 1, 1 + _BEND_SHARES.size)[..., 2:]
    return np.concatenate([bends, waves.real, waves.imag], axis=-1)


@cache
def _kinds() -> tuple[Array, Array]:
    """Return the priors of the bandpass: for each kind of filter, the variance of each shape and the kind's log
    probability.
    """
    variances = []
    chances = []
    for bend_deg, ripple_deg, finest in product(_BENDS_DEG, _RIPPLES_DEG, _FINEST):
        waves = (ripple_deg / 360) ** 2 * (finest >= _RIPPLES) / np.sum(finest >= _RIPPLES)
        variances.append(np.r_[(bend_deg / 360 * _BEND_SHARES) ** 2, waves, waves])
        chances.append(_BENDS_DEG[bend_deg] * _RIPPLES_DEG[ripple_deg] * _FINEST[finest])
    distinct, kind = np.unique(variances, axis=0, return_inverse=True)
    return distinct, np.log(np.bincount(kind, chances))


def shape_variances(normal: Array, projected: Array) -> Array:
    """How large each shape is likely to be at each station, as [station, shape].

    The arguments are the normal equations of each station against the mean of the others, as [channel, station, ...].
    """
    variances, log_prior = _kinds()
    has_data = normal.any(axis=(2, 3))
    others = np.maximum(has_data.sum(axis=1) - 1, 1)
    evidence = np.zeros((has_data.shape[1], log_prior.size))
    for channel, station in np.argwhere(has_data):
        # The others' mean has a shape of its own. It is in their evidence too, so each counts for less.
        excess = 1 + 1 / others[channel]
        evidence[station] += (
            _log_evidence(normal[channel, station], projected[channel, station], variances * excess) / excess
        )
    alike = special.softmax(log_prior + evidence.sum(axis=0))
    alone = special.softmax(log_prior + evidence, axis=1)
    # For each station: does the array's kind explain its data, or must it be of another?
    in_array = special.logsumexp(log_prior + evidence.sum(axis=0))
    apart = special.logsumexp(log_prior + evidence, axis=1) + special.logsumexp(
        log_prior + evidence.sum(axis=0) - evidence, axis=1
    )
    is_unlike = special.expit(apart - in_array + special.logit(_UNLIKE_CHANCE))[:, None]
    return np.asarray((is_unlike * alone + (1 - is_unlike) * alike) @ variances)


def _log_evidence(normal: Array, projected: Array, variances: Array) -> Array:
    """Return the log marginal likelihood of the data, but for a constant, under each row of prior `variances`.

    With the normal equations `A` and `b`, and the prior sigmas as a diagonal `S`, it is `(b'S (1 + S A S)^-1 S b - log
    det(1 + S A S)) / 2`.
    """
    sigma = np.sqrt(variances)
    shapes = projected.size
    # With the data as a last row, the one factorisation whitens them too. Its corner need only be large.
    bordered = np.zeros((len(sigma), shapes + 1, shapes + 1))
    bordered[:, :-1, :-1] = np.eye(shapes) + sigma[:, :, None] * normal * sigma[:, None, :]
    bordered[:, -1, :-1] = sigma * projected
    bordered[:, -1, -1] = 1 + 2 * (bordered[:, -1] ** 2).sum(axis=1)
    root = np.linalg.cholesky(bordered)
    whitened = root[:, -1, :-1]
    diagonal = np.diagonal(root, axis1=1, axis2=2)[:, :-1]
    return np.asarray((whitened**2).sum(axis=1) / 2 - np.log(diagonal).sum(axis=1))
