"""Bandwidth synthesis on plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._common import slope_weights, unwrap_across_frequency


@dataclass(frozen=True)
class SynthesisedDelay:
    """The result of `synthesise_delay`.

    Attributes:
        delay_s: The weighted least-squares slope of the unwrapped phases. The initial value does not enter it.
        sigma_s: Its standard error, if the integer ambiguities are right.
        chance_wrong: That they are not; dorfringe's own tables flag a row above 1e-3. It is 1 if no delay explains
            both the phases and the initial value within their sigmas.
    """

    delay_s: float
    sigma_s: float
    chance_wrong: float


def synthesise_delay(
    frequency_hz: ArrayLike,
    phase_cycles: ArrayLike,
    sigma_cycles: ArrayLike,
    *,
    initial_s: float,
    initial_sigma_s: float,
) -> SynthesisedDelay:
    """Return the group delay from phases at several frequencies (Chen et al. 2012, eq. 1).

    Each pair of frequencies resolves the integer ambiguity of a wider one, starting from the initial value.

    Args:
        frequency_hz: Two or more, in any order. They may be offsets from any one frequency.
        phase_cycles: At each: `frequency x delay`, but for whole cycles and a constant. Those that are not finite
            are left out.
        sigma_cycles: The standard error of each, or one for all. An infinite one leaves its phase out.
        initial_s: The delay as it is known beforehand.
        initial_sigma_s: Its standard error.

    Raises:
        ValueError: If the arrays differ in length, a sigma is not positive, or fewer than two frequencies are left.

    Example:
        Subcarriers 65 kHz from the carrier lead up to DOR tones, whose own ambiguity is 26 ns.

        >>> import numpy as np
        >>> frequency_hz = 8471e6 + np.array([-19.25e6, -65e3, 0, 65e3, 3.85e6, 19.25e6])
        >>> phase_cycles = frequency_hz * 612.3e-9 % 1
        >>> found = synthesise_delay(frequency_hz, phase_cycles, 0.001, initial_s=0, initial_sigma_s=1e-6)
        >>> print(f"{found.delay_s * 1e9:.3f} +- {found.sigma_s * 1e9:.3f} ns", found.chance_wrong < 1e-3)
        612.300 +- 0.036 ns True
    """
    frequency, phase, sigma = (np.asarray(array, float) for array in (frequency_hz, phase_cycles, sigma_cycles))
    if frequency.ndim != 1 or phase.shape != frequency.shape or sigma.shape not in ((), frequency.shape):
        raise ValueError("frequency_hz, phase_cycles and sigma_cycles must be one-dimensional and equally long")
    if not (np.isfinite(frequency).all() and np.isfinite(initial_s) and 0 <= initial_sigma_s < np.inf):
        raise ValueError("frequency_hz, initial_s and initial_sigma_s must be finite, and initial_sigma_s not negative")
    sigma = np.broadcast_to(sigma, frequency.shape)
    used = np.isfinite(phase) & (sigma != np.inf)
    if not np.all(sigma[used] > 0):
        raise ValueError("sigma_cycles must be positive")
    frequency = frequency[used]
    phase = phase[used]
    variance = sigma[used] ** 2
    if np.unique(frequency).size < 2:
        raise ValueError("phases at two or more different frequencies are needed")

    unwrapped, found = unwrap_across_frequency(frequency, phase, variance, initial_s, initial_sigma_s)
    h = slope_weights(frequency, 1 / variance)
    return SynthesisedDelay(
        delay_s=float(h @ unwrapped),
        sigma_s=float(np.sqrt(h**2 @ variance)),
        chance_wrong=found.chance_wrong if found.fits else 1.0,
    )
