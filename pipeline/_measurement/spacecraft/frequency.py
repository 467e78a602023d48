"""The frequency of a line in a series of dumps, window by window. Frequencies are in cycles per dump."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._common import Array, Complex, noise_limit, power, ratio, refined_peak, spectrum_over_noise, turn, wrap

_LEAST_WINDOW = 5  # dumps; fewer cannot tell a line from the noise
_LEAST_REFERENCE = 64  # a shorter window is tried only for a strong tone, whose own sidelobes would then hide it


class Followed(NamedTuple):
    cycles: Array  # [dump]: the integral of the frequency, which runs straight from window to window
    snr: Array  # [window]: the peak's power over the noise; zero where there was none


def window_spectra(parts: Complex) -> Array:
    """Return the power spectrum along the last axis, in units of the noise, oversampled twice."""
    return spectrum_over_noise(parts, fft.next_fast_len(2 * parts.shape[-1]))


def follow_frequency(series: Complex, window: int, *, shared: bool = False) -> Followed:
    """Track the frequency of a tone in `series`, which is [series, dump], and integrate it to a phase in cycles.

    In each window of `window` dumps, the frequency is that of the highest peak of the summed power spectra, if noise is
    unlikely to reach it. It is interpolated linearly between windows. With `shared`, only a tone that two of the series
    show is taken, which interference at one station is not.
    """
    dumps = series.shape[-1]
    window = min(window, dumps)
    if window < _LEAST_WINDOW:
        return Followed(np.zeros(dumps), np.zeros(1))
    count = -(-(dumps - window) * (1 if shared else 2) // window) + 1
    starts = np.rint(np.linspace(0, dumps - window, count)).astype(int)
    parts = np.lib.stride_tricks.sliding_window_view(series, window, axis=-1)[:, starts]
    spectra = window_spectra(parts)
    size = spectra.shape[-1]
    if shared and len(series) > 1:
        height = np.sort(spectra, axis=0)[-2]
        limit = noise_limit(1, size, 1e-2)
    else:
        height = spectra.sum(axis=0)
        limit = noise_limit(len(series), size, reference_cells=max(window, _LEAST_REFERENCE))
    peak = height.argmax(axis=-1)
    snr = height.max(axis=-1)
    rows = np.flatnonzero(snr > limit)
    if not rows.size:
        return Followed(np.zeros(dumps), snr * 0)
    cycles_per_dump = wrap(refined_peak(np.sqrt(spectra[:, rows].sum(axis=0)), peak[rows]) / size)
    if not shared:
        cycles_per_dump += _newton_step(parts[:, rows], cycles_per_dump)
    frequency = np.interp(np.arange(dumps), starts[rows] + (window - 1) / 2, cycles_per_dump)
    return Followed(np.cumsum(frequency) - frequency / 2, snr * (snr > limit))


def _newton_step(parts: Complex, cycles_per_dump: Array) -> Array:
    """Return one Newton step towards the peak of the summed periodograms, in cycles per dump, for each window.

    `parts` is [series, window, dump]. The step is limited to a quarter of the resolution.
    """
    x = np.arange(parts.shape[-1], dtype=np.float32) - (parts.shape[-1] - 1) / 2
    moments = (parts * turn(-np.outer(cycles_per_dump, x))) @ np.stack([x**0, x, x * x], axis=1).astype(np.complex64)
    m0, m1, m2 = np.moveaxis(moments.astype(complex), -1, 0)
    step = ratio((m1 * m0.conj()).imag.sum(axis=0), ((m2 * m0.conj()).real - power(m1)).sum(axis=0)) / (2 * np.pi)
    return np.asarray(np.clip(step, -0.25 / x.size, 0.25 / x.size))
