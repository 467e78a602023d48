"""The paper's bias removal, on plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, robust_mean


@dataclass(frozen=True)
class UnbiasedDelay:
    """The result of `remove_bias`.

    Attributes:
        delay_s: The phase delays, minus the bias.
        bias_s: The weighted mean of phase delay minus group delay, without outliers.
        bias_sigma_s: Its standard error, from the sigmas, or from the scatter if that is clearly larger.
    """

    delay_s: Array
    bias_s: float
    bias_sigma_s: float


def remove_bias(phase_delay_s: ArrayLike, group_delay_s: ArrayLike, group_sigma_s: ArrayLike) -> UnbiasedDelay:
    """Shift one arc of phase delay onto the mean of the group delays (Chen et al. 2012, eq. 4 and 5).

    Group delays with a wrong ambiguity are left out, as long as they are a minority.

    Args:
        phase_delay_s: Unwrapped, and so right but for one constant. See `connect_scans` for gaps.
        group_delay_s: At the same times; NaN where there is none.
        group_sigma_s: The standard error of each, or one for all.

    Raises:
        ValueError: If the arrays differ in length, a sigma is not positive, or no time has both delays.

    Example:
        >>> import numpy as np
        >>> path_s = 20e-9 + 3e-12 * np.arange(300)
        >>> group_s = path_s + np.random.default_rng(1).normal(0, 0.5e-9, 300)
        >>> found = remove_bias(path_s + 7e-9, group_s, 0.5e-9)
        >>> print(f"{found.bias_s * 1e9:.1f} +- {found.bias_sigma_s * 1e9:.2f} ns")
        7.1 +- 0.03 ns
    """
    phase, group, sigma = (np.asarray(array, float) for array in (phase_delay_s, group_delay_s, group_sigma_s))
    if phase.ndim != 1 or group.shape != phase.shape or sigma.shape not in ((), phase.shape):
        raise ValueError("phase_delay_s, group_delay_s and group_sigma_s must be one-dimensional and equally long")
    sigma = np.broadcast_to(sigma, phase.shape)
    both = np.isfinite(phase) & np.isfinite(group) & (sigma != np.inf)
    if not both.any():
        raise ValueError("no time has both a phase delay and a group delay")
    if not np.all(sigma[both] > 0):
        raise ValueError("group_sigma_s must be positive")
    bias = robust_mean(phase[both] - group[both], sigma[both])
    return UnbiasedDelay(phase - bias.value, bias.value, bias.sigma)
