"""How much of a channel's edges to leave out, because the filters' aliases correlate there with a wrong phase."""

import numpy as np
from scipy import special

from .._common import Array, Mask, ratio, slope_weights

# The filters that are weighed. A half-band filter that is flat over 80% of the channel has a transition of 0.05.
_DIGITAL_TRANSITIONS = np.array([0.002, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06])
_ANALOGUE_POLES = np.array([3, 4, 5, 7, 11])
_ANALOGUE_CUTOFF = 0.47
_EDGE = 0.03  # the part of the channel whose power shows a droop
_GUARDS = np.arange(0, 0.42, 0.005)  # all these are shares of the channel's width
_BIAS_WEIGHT = 2.4  # against the noise's variance; the best guard then leaves a bias of about 0.15 sigma
_DROOP = 0.85  # of the median power; a half-band filter's aliases fill its edges up to 1
_DROOP_LOG_ODDS = 3.0  # for an analogue filter if the edges droop, and against one if they do not
_BIAS_PER_SNR = 0.1  # in sigmas, from the widest transition and no guard
_HARMLESS_SIGMAS = 0.1


def may_alias(coherence: Array, snr: Array) -> bool:
    """Return whether aliases could bias the mean slope of some channels by a tenth of its sigma."""
    return bool(_BIAS_PER_SNR * np.linalg.norm(coherence * snr) > _HARMLESS_SIGMAS)


def _alias_shares(inside: Array) -> Array:
    """Return the alias's share of the power for each kind of filter, along a new first axis.

    A digital filter's is sin^2(pi/2 Phi(-u / transition)), where Phi is the normal distribution function. An analogue
    one has Butterworth's response, with a longer tail.
    """
    digital = np.sin(np.pi / 2 * special.ndtr(-np.multiply.outer(1 / _DIGITAL_TRANSITIONS, inside))) ** 2
    wanted, alias = (
        1 / (1 + np.power.outer((0.5 + side * inside.clip(0, 0.5)) / _ANALOGUE_CUTOFF, 2 * _ANALOGUE_POLES))
        for side in (-1, 1)
    )
    return np.concatenate([digital, np.moveaxis(alias / (wanted + alias), -1, 0) * (inside < 0.5)])


def _analogue_log_odds(noise_power: Array | None, inside: Array) -> float:
    if noise_power is None:
        return 0.0
    from_edge = inside.min(axis=(0, 2))
    level = ratio(noise_power, np.median(noise_power, axis=1, keepdims=True))
    at_edges = level[(from_edge > 0) & (from_edge < _EDGE) & (level > 0)]
    return _DROOP_LOG_ODDS * float(np.sign(_DROOP - np.median(at_edges))) if at_edges.size else 0.0


def clear_of_aliases(
    sky_hz: Array, misfit_rad: Array, information: Array, inside: Array, coherence: Array, noise_power: Array | None
) -> Mask:
    """Return the spectral channels of one baseline that give the slope with the least mean square error.

    At a distance u inside a filter's edge, a share of the power is an alias from as far outside. It adds a phase

        alpha sqrt(share at A x share at B),

    where alpha is unknown at each edge, with the rms `coherence`. The kind of filter is unknown too, and is taken to
    be the same in all channels. The shape of the `noise_power`, if that is known, gives each kind a prior. The
    phases' misfit gives it a likelihood, and each alpha an estimate. From those follows the bias to expect with each
    width of guard band, which is weighed against the noise. So a sharp filter loses next to nothing, and nor does any
    filter if the fringe is too weak for its aliases to matter.

    `sky_hz`, `misfit_rad`, `noise_power` and `information`, the inverse of the misfit's variance, are [channel, point].
    `inside` is u, as a share of the filter's width and as [station, channel, edge, point]. `coherence` is [channel].
    """
    alias_rad = np.sqrt(_alias_shares(inside).prod(axis=1)) * coherence[:, None, None]  # [kind, channel, edge, point]
    root = np.sqrt(information)
    from_first_hz = sky_hz - sky_hz[:, :1]
    line = np.linalg.qr(np.stack([root, root * ratio(from_first_hz, from_first_hz[:, -1:])], axis=-1)).Q
    design = alias_rad * root[:, None]
    design -= design @ line @ line.swapaxes(1, 2)
    covariance = np.linalg.inv(np.eye(2) + design @ design.swapaxes(2, 3))
    projected = design @ (misfit_rad * root)[..., None]
    alpha = covariance @ projected
    log_likelihood = ((alpha * projected).sum(axis=(2, 3)) + np.log(np.linalg.det(covariance))).sum(axis=1) / 2
    log_likelihood[_DIGITAL_TRANSITIONS.size :] += _analogue_log_odds(noise_power, inside)
    mean_square = (covariance + alpha @ alpha.swapaxes(2, 3)) * special.softmax(log_likelihood)[:, None, None, None]

    # The slopes' biases are alike in all channels, so they do not average down as the noise does.
    bias_weight = _BIAS_WEIGHT * np.count_nonzero(information.any(axis=1))
    kept = np.ones(sky_hz.shape, bool)
    for channel in np.flatnonzero(information.any(axis=1)):
        candidates = inside[:, channel].min(axis=(0, 1))[:, None] >= _GUARDS
        weight = information[channel, :, None] * candidates
        h = slope_weights(sky_hz[channel, :, None], weight)
        bias = alias_rad[:, channel] @ h
        error = ratio(h**2, weight).sum(axis=0)
        error += bias_weight * np.einsum("keg,kef,kfg->g", bias, mean_square[:, channel], bias)
        kept[channel] = candidates[:, np.where(h.any(axis=0), error, np.inf).argmin()]
    return kept
