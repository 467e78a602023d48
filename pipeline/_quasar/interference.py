"""Narrow lines in a quasar's band: interference and phase-cal tones. Arrays are [channel, point]."""

import numpy as np
from scipy import fft, ndimage

from .._common import Array, Mask, ratio


def _usual(level: Array) -> Array:
    return np.asarray(ndimage.median_filter(level, (1, min(31, level.shape[1] // 4 * 2 + 1)), mode="reflect"))


def _widened(points: Mask) -> Mask:
    return np.asarray(ndimage.maximum_filter1d(points, 3, axis=1))


def _skirts(strength: Array) -> Array:
    """The most that lines of this strength leak into other points, through the transform's square window."""
    points = strength.shape[1]
    envelope = 1 / (points * np.sin(np.pi * np.maximum(np.arange(points), 0.5) / points)) ** 2
    return np.asarray(np.maximum(fft.irfft(fft.rfft(strength) * fft.rfft(envelope), points), 0))


def spoilt(power: Array, segments: Array) -> Mask:
    """Where a station's power spectrum holds a line, or mostly a line's leakage, as all of a stuck channel does."""
    usual = _usual(power)
    lines = power > usual * (1 + np.maximum(6 / np.sqrt(np.maximum(segments, 1)), 0.2))
    return _widened(lines) | (_skirts(np.where(lines, power - usual, 0)) > power / 2)


def cross_spikes(amplitude: Array) -> Mask:
    """Lines too weak for the power spectra. `amplitude` is over the noise, and zero where a point is left out."""
    typical = np.array([np.median(row[row > 0]) if row.any() else 0.0 for row in amplitude])
    level = np.where(amplitude > 0, amplitude, typical[:, None]) + 2
    return _widened(level > 2 * _usual(level))


def _correlated_skirts(amplitude: Array, noise: Array, kept: Mask) -> tuple[Array, Array]:
    """The leakage of lines that correlate, and the mean amplitude of the points that are kept."""
    mean = ratio((amplitude * kept).sum(axis=1), kept.sum(axis=1))[:, None]
    lines = np.maximum(amplitude - 1.5 * mean - 3 * noise, 0) * ~kept
    return _skirts(lines) if lines.any() else lines, mean


def tainted(amplitude: Array, noise: Array, kept: Mask) -> Mask:
    """Points that such leakage would bias, in the channels that can spare them."""
    skirts, mean = _correlated_skirts(amplitude, noise, kept)
    points = kept & (skirts > 0.05 * mean)
    return np.asarray(points & ((noise * points).sum(axis=1) < 0.6 * (noise * kept).sum(axis=1))[:, None])


def leakage(amplitude: Array, noise: Array, kept: Mask) -> Array:
    """For each channel, the most that the lines left out can still add to a sum over the points kept."""
    return np.asarray((np.minimum(_correlated_skirts(amplitude, noise, kept)[0], amplitude) * kept).sum(axis=1))
