"""The one detector that every search uses: a power spectrum over its noise, a threshold, and a peak's exact place.

Noise alone gives each independent cell of a power spectrum an exponential distribution. Where the noise's level comes
from the same spectrum, the threshold allows for the error of that, so the false-alarm probability stays as stated.
"""

import numpy as np
from scipy import fft, special

from .arrays import Array, Complex, Integers, power, ratio

FALSE_ALARM = 1e-4  # in one whole search, unless a caller states another
_MEDIAN_POWER = float(np.log(2))  # of unit noise; a median of n cells is also as good as a mean of this squared x n
_MOST_REFERENCE_CELLS = 1024  # more would cost time, and lower the threshold by under 2%


def noise_level(powers: Array, axis: int = -1) -> Array:
    """Return the mean power of the noise along an axis, from the median, which tones do not move."""
    middle = powers.shape[axis] // 2
    return np.asarray(np.take(np.sort(powers, axis=axis), [middle], axis=axis) / np.float32(_MEDIAN_POWER))


def spectrum_over_noise(samples: Complex, size: int) -> Array:
    """Return the power spectrum along the last axis, padded to `size`, in units of its own noise."""
    spectrum = power(fft.fft(samples, size))
    step = max(size // min(samples.shape[-1], _MOST_REFERENCE_CELLS), 1)
    return np.asarray(ratio(spectrum, noise_level(spectrum[..., ::step])))


def noise_limit(
    terms: Array | float, cells: float, chance: float = FALSE_ALARM, *, reference_cells: float | None = None
) -> Array:
    """Return what a sum of unit noise powers passes, in any of `cells` places, only with the given chance.

    If each term was divided by the `noise_level` of so many `reference_cells`, the sum has Fisher's F distribution.
    """
    terms = np.maximum(terms, 1)
    if reference_cells is None:
        return np.asarray(special.gammainccinv(terms, chance / cells))
    freedom = terms * min(reference_cells, _MOST_REFERENCE_CELLS) * _MEDIAN_POWER**2
    return np.asarray(freedom * (1 / special.betaincinv(freedom, terms, chance / cells) - 1))


def refined_peak(height: Array, peak: Integers | int) -> Array:
    """Return the place of a peak along the last axis, which wraps round, from the parabola through three values."""
    around = (np.asarray(peak)[..., None] + np.array([-1, 0, 1])) % height.shape[-1]
    left, middle, right = np.moveaxis(np.take_along_axis(height, around, axis=-1), -1, 0)
    return np.asarray(peak + np.clip(ratio(right - left, 2 * (2 * middle - left - right)), -1, 1))
