"""A quasar's raw delay across the channels of a band (bandwidth synthesis)."""

from typing import NamedTuple

import numpy as np

from ..._common import (
    EXCESS_CHANCE,
    Flag,
    Mask,
    chi2_limit,
    combined_sigma,
    misfit_chi2,
    slope_weights,
    unwrap_across_frequency,
)
from .fringe import Fringes
from .peak import Peak

_RAW_RIPPLE_CYCLES = 0.04  # across a whole uncalibrated receiver band
_LEAST_SNR = 3.0  # below this a channel's phase error is far from Gaussian
_SAME_FREQUENCY_HZ = 1e4  # two polarisations of one channel count once


class QuasarDelay(NamedTuple):
    time_s: float
    delay_s: float
    sigma_s: float  # from the quasar's own noise
    rate: float
    snr: float
    flag: Flag
    synthesised: bool = False

    def delay_at(self, time_s: float) -> float:
        return self.delay_s + self.rate * (time_s - self.time_s)


def _single_band(fringes: Fringes) -> QuasarDelay:
    """Return the single-band delay: the slope of phase within the channels, each of which has a free phase.

    If the channels' own delays disagree, the sigma is scaled by the root of their reduced chi-square.
    """
    pooled = fringes.pooled
    each = fringes.separate
    seen = fringes.detected
    snr = float(np.linalg.norm(pooled.snr))
    if not fringes.pooled_detected:
        cause = Flag.NO_FRINGE if fringes.has_data.any() else Flag.NO_DATA
        return QuasarDelay(pooled.time_s, np.nan, np.nan, np.nan, snr, cause)
    delay_s = float(pooled.delay_s[0])
    sigma_s = combined_sigma(pooled.delay_sigma_s)
    chi2 = float((((each.delay_s - delay_s) / each.delay_sigma_s)[seen] ** 2).sum())
    if seen.sum() > 1 and chi2 > chi2_limit(int(seen.sum()) - 1, EXCESS_CHANCE):
        sigma_s = max(sigma_s, combined_sigma(each.delay_sigma_s[seen]) * float(chi2 / (seen.sum() - 1)) ** 0.5)
    return QuasarDelay(pooled.time_s, delay_s, sigma_s, float(pooled.rate[0]), snr, Flag.GOOD)


def _spans_channels(peak: Peak, used: Mask, sigma_s: float) -> bool:
    """Return whether the channels' phases would measure the delay better than the slopes within them do."""
    h = slope_weights(peak.frequency_hz[used], 1 / peak.phase_variance[used]) if used.any() else np.zeros(0)
    return bool(0 < h**2 @ peak.phase_variance[used] < sigma_s**2)


def raw_delay(fringes: Fringes) -> QuasarDelay:
    """Return the multiband delay if the uncalibrated phases lie on one line, and otherwise the single-band delay.

    The multiband delay is the weighted least-squares slope of the channels' phases against frequency. Their integer
    ambiguities are resolved with the single-band delay as the prior.
    """
    single = _single_band(fringes)
    peak = fringes.pooled
    used = peak.snr > _LEAST_SNR
    # Any two phases lie on a line, so it takes a third to show that the channels are aligned.
    frequencies = np.unique(np.rint(peak.frequency_hz[used] / _SAME_FREQUENCY_HZ)).size
    if single.flag or frequencies < 3 or not _spans_channels(peak, used, single.sigma_s):
        return single
    frequency_hz = peak.frequency_hz[used]
    variance = peak.phase_variance[used]
    phase_cycles, found = unwrap_across_frequency(
        frequency_hz, peak.phase_cycles[used], variance + _RAW_RIPPLE_CYCLES**2, single.delay_s, single.sigma_s
    )
    if not found.is_precise or found.chi2 > chi2_limit(variance.size - 1, EXCESS_CHANCE):
        return single
    if (chi2 := misfit_chi2(frequency_hz, phase_cycles, variance)) > chi2_limit(variance.size - 2, EXCESS_CHANCE):
        # The ripple, not the noise, limits the fit; and it is the same in weak and strong channels.
        variance = variance + chi2 / (variance.size - 2) / np.mean(1 / variance)
    h = slope_weights(frequency_hz, 1 / variance)
    return single._replace(delay_s=float(h @ phase_cycles), sigma_s=float(np.sqrt(h**2 @ variance)), synthesised=True)
