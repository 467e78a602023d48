"""The fringe fit, on plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._common import Array, Complex, Visibilities, power, turn
from .fringe import Fringes, fit_fringes

_LEAST_POINTS = 8  # the noise is judged from them
_QUIETEST = 1e-10  # noise over signal, in power; the sums are in single precision


@dataclass(frozen=True)
class FringeFit:
    """The result of `fit_fringe`. Sigmas are standard errors.

    Attributes:
        detected: Whether noise would reach this height, anywhere in the search, with a chance below 1e-6.
            If not, the other values are those of the highest noise peak.
        snr: The inverse of the phase's error, in radians.
        delay_s: The slope of phase against frequency, at `time_s`.
        delay_sigma_s: Its sigma.
        rate: Of the delay, in seconds per second, from the turning of the phase.
        rate_sigma: Its sigma.
        phase_cycles: At `frequency_hz` and `time_s`, from -1/2 to 1/2.
        phase_sigma_cycles: Its sigma.
        frequency_hz: The middle of the data.
        time_s: Likewise.
    """

    detected: bool
    snr: float
    delay_s: float
    delay_sigma_s: float
    rate: float
    rate_sigma: float
    phase_cycles: float
    phase_sigma_cycles: float
    frequency_hz: float
    time_s: float


def fit_fringe(cross: ArrayLike, frequency_hz: ArrayLike, time_s: ArrayLike) -> FringeFit:
    """Find the delay, rate and phase of one channel on one baseline, as `solve` does for quasars.

    The whole lag range and rate window are searched. Narrow interference is left out, and so is the first point,
    which at a band's edge holds its own image. The noise is judged from the scatter about the fit.

    Args:
        cross: Complex cross-spectra, as [time, frequency], whose phase is `+2 pi frequency delay`. A time or a
            frequency that is zero or NaN throughout is left out.
        frequency_hz: The sky frequency of each point: 8 or more, rising in even steps.
        time_s: Rising in even steps.

    Raises:
        ValueError: If the axes do not match `cross` or are not even, or if there are no data.

    Example:
        >>> import numpy as np
        >>> frequency_hz, time_s = 8400e6 + 62.5e3 * np.arange(64), np.arange(40) / 4
        >>> delay_s = 1.25e-6 + 30e-12 * time_s[:, None]
        >>> noise = np.random.default_rng(1).normal(size=(40, 64, 2)) @ [1, 1j]
        >>> fit = fit_fringe(np.exp(2j * np.pi * frequency_hz * delay_s) + noise, frequency_hz, time_s)
        >>> print(fit.detected, f"{fit.delay_s * 1e6:.2f} us, {fit.rate * 1e12:.0f} ps/s")
        True 1.25 us, 30 ps/s
    """
    values = np.asarray(cross, complex)
    frequency = np.asarray(frequency_hz, float)
    time = np.asarray(time_s, float)
    if (time.ndim, frequency.ndim) != (1, 1) or values.shape != (time.size, frequency.size):
        raise ValueError(f"cross must be [time, frequency], which is {(time.size, frequency.size)}, not {values.shape}")
    if frequency.size < _LEAST_POINTS or not (_is_even(frequency) and _is_even(time) and frequency[0] > 0):
        raise ValueError(f"time_s, and {_LEAST_POINTS} or more sky frequencies, must rise in even steps")
    values = np.where(np.isfinite(values), values, 0)
    if not values[:, 1:].any():
        raise ValueError("cross holds no data")
    values /= np.sqrt(np.median(power(values[values != 0])))

    # A strong fringe is most of the power, so the noise is known only after a first fit.
    first = fit_fringes(_visibilities(values, frequency, time, float(np.mean(power(values[values != 0])))))
    fringes = fit_fringes(_visibilities(values, frequency, time, _noise_about(first, values, frequency, time)))
    peak = fringes.separate
    return FringeFit(
        detected=bool(fringes.detected[0]),
        snr=float(peak.snr[0]),
        delay_s=float(peak.delay_s[0]),
        delay_sigma_s=float(peak.delay_sigma_s[0]),
        rate=float(peak.rate[0]),
        rate_sigma=float(peak.rate_sigma[0]),
        phase_cycles=float(peak.phase_cycles[0]),
        phase_sigma_cycles=float(peak.phase_variance[0] ** 0.5),
        frequency_hz=float(peak.frequency_hz[0]),
        time_s=peak.time_s,
    )


def _is_even(axis: Array) -> bool:
    step = np.diff(axis)
    return bool(np.isfinite(axis).all() and np.all(step > 0) and np.allclose(step, step[:1], rtol=1e-3, atol=0))


def _visibilities(cross: Complex, frequency_hz: Array, time_s: Array, noise: float) -> Visibilities:
    """As if each value were one segment, from stations whose powers give it this noise."""
    level = np.sign(abs(cross).sum(axis=0))[None] * noise**0.5
    segments = np.sign(abs(cross).sum(axis=1))[:, None]
    return Visibilities(time_s, frequency_hz[None], cross[:, None], segments, level, level)


def _noise_about(fringes: Fringes, cross: Complex, frequency_hz: Array, time_s: Array) -> float:
    """From the part that is out of phase with the fit, which a passband's shape does not enter."""
    peak = fringes.separate
    cycles = peak.phase_cycles + (frequency_hz - peak.frequency_hz) * peak.delay_s
    cycles = cycles + peak.frequency_hz * peak.rate * (time_s - peak.time_s)[:, None]
    fitted = (cross != 0) & (fringes.spectrum != 0)
    out_of_phase = (cross * turn(-cycles)).imag[fitted]
    freedom = max(out_of_phase.size - 3, 1)  # less the phase, the delay and the rate
    return max(2 * float(out_of_phase @ out_of_phase) / freedom, _QUIETEST)
