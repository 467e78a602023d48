"""How strong each listed line is at each station."""

import numpy as np
from scipy import fft

from ..._common import Array, Tones, noise_limit, power, ratio

_DUMPS = 64  # in a transform; a line stays within a bin for so long
_LOBE = np.arange(-2, 3)  # the bins that the taper spreads a line over


def tone_cn0_hz(tones: Tones) -> Array:
    """Return each tone's C/N0 in hertz, as [station, tone], or zero where it is not detected.

    It is the power above the median in the peak of the phasors' mean spectrum, times the spectrum's resolution.
    """
    size = min(_DUMPS, tones.carrier_hz.size)
    shape = (*tones.value.shape[:2], -1, size)
    value, weight = (
        series[..., : series.shape[2] // size * size].reshape(shape) for series in (tones.value, tones.weight)
    )
    looks = np.maximum((weight.mean(axis=-1) > 0.5).sum(axis=-1), 1)
    spectrum = power(fft.fft(value * weight * np.hanning(size + 2)[1:-1])).sum(axis=2)
    # The median of a sum of that many noise powers is a third of one less than its mean.
    spectrum = ratio(spectrum, np.median(spectrum, axis=-1, keepdims=True)) * (looks - 1 / 3)[..., None]
    lobe = np.take_along_axis(spectrum, (spectrum.argmax(axis=-1)[..., None] + _LOBE) % size, axis=-1)
    cn0_hz = (lobe.sum(axis=-1) / looks - _LOBE.size) / (size * tones.dump_s)
    return np.asarray(np.where(spectrum.max(axis=-1) > noise_limit(looks, size), np.maximum(cn0_hz, 0), 0.0))
