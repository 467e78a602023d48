"""Narrow lines in a quasar's band: interference and phase-cal tones. Arrays are [channel, point]."""

import numpy as np
from scipy import fft, ndimage

from ..._common import Array, Mask, ratio

_USUAL_POINTS = 31  # the median over these is the level without lines
_LINE_SIGMAS = 6  # a line stands this far above that
_LEAST_LINE = 0.2  # this share allows for a passband's ripple
_SPIKE_RATIO = 2  # a spike is twice the usual amplitude, with two noises added to both
_SPIKE_FLOOR = 2
_LINE_RATIO = 1.5  # what is beyond the quasar and the noise, in a point left out, is a line's
_LINE_NOISES = 3
_MOST_LEAK = 0.05  # of the quasar's amplitude: three degrees of phase
_MOST_LOST = 0.6  # of a channel; beyond that it is better to keep the points, and count the leakage as error


def _usual(level: Array) -> Array:
    return np.asarray(
        ndimage.median_filter(level, (1, min(_USUAL_POINTS, level.shape[1] // 4 * 2 + 1)), mode="reflect")
    )


def _widened(points: Mask) -> Mask:
    return np.asarray(ndimage.maximum_filter1d(points, 3, axis=1))


def _skirts(strength: Array) -> Array:
    """Return the most power that tones of this strength leak into the other spectral channels.

    Through the square window of N points, a tone leaks at most `1 / (N sin(pi k / N))^2` into a channel k away.
    """
    points = strength.shape[1]
    envelope = 1 / (points * np.sin(np.pi * np.maximum(np.arange(points), 0.5) / points)) ** 2
    return np.asarray(np.maximum(fft.irfft(fft.rfft(strength) * fft.rfft(envelope), points), 0))


def spoilt(power: Array, segments: Array) -> Mask:
    """Return where a station's power spectrum holds a tone, or mostly a tone's leakage, as a stuck channel does."""
    usual = _usual(power)
    lines = power > usual * (1 + np.maximum(_LINE_SIGMAS / np.sqrt(np.maximum(segments, 1)), _LEAST_LINE))
    return _widened(lines) | (_skirts(np.where(lines, power - usual, 0)) > power / 2)


def cross_spikes(amplitude: Array) -> Mask:
    """Lines too weak for the power spectra. `amplitude` is over the noise, and zero where a point is left out."""
    typical = np.array([np.median(row[row > 0]) if row.any() else 0.0 for row in amplitude])
    level = np.where(amplitude > 0, amplitude, typical[:, None]) + _SPIKE_FLOOR
    return _widened(level > _SPIKE_RATIO * _usual(level))


def _correlated_skirts(amplitude: Array, noise: Array, kept: Mask) -> tuple[Array, Array]:
    """The leakage of lines that correlate, and the mean amplitude of the points that are kept."""
    mean = ratio((amplitude * kept).sum(axis=1), kept.sum(axis=1))[:, None]
    lines = np.maximum(amplitude - _LINE_RATIO * mean - _LINE_NOISES * noise, 0) * ~kept
    return _skirts(lines) if lines.any() else lines, mean


def tainted(amplitude: Array, noise: Array, kept: Mask) -> Mask:
    """Points that such leakage would bias, in the channels that can spare them."""
    skirts, mean = _correlated_skirts(amplitude, noise, kept)
    points = kept & (skirts > _MOST_LEAK * mean)
    can_spare = (noise * points).sum(axis=1) < _MOST_LOST * (noise * kept).sum(axis=1)
    return np.asarray(points & can_spare[:, None])


def leakage(amplitude: Array, noise: Array, kept: Mask) -> Array:
    """For each channel, the most that the lines left out can still add to a sum over the points kept."""
    skirts, _ = _correlated_skirts(amplitude, noise, kept)
    return np.asarray((np.minimum(skirts, amplitude) * kept).sum(axis=1))
