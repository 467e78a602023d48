"""Group delays of one spacecraft in two bands, which part the ionosphere from the rest."""

from typing import NamedTuple

import numpy as np

from .._common import Array, Flags, is_good
from .._model import ionosphere_delay_s


class BandDelays(NamedTuple):
    """Arrays over rows that both bands have."""

    sky_hz: float
    residual_s: Array
    sigma_s: Array
    snr: Array
    modulus_s: Array
    flag: Flags


class IonosphereFree(NamedTuple):
    time_s: Array  # from the scan's start
    residual_s: Array
    sigma_s: Array
    snr: Array
    flag: Flags
    tec_tecu: Array  # the second station's minus the first's, beyond what the quasars and the job's maps took out
    tec_sigma_tecu: Array
    modulus_s: Array  # the larger of the two bands'


def without_ionosphere(time_s: Array, one: BandDelays, other: BandDelays) -> IonosphereFree:
    """Solve two bands' group delays for the non-dispersive delay and the electron content, row by row.

    Each delay is `tau + K TEC / f^2` in seconds, so `tau = (f1^2 tau1 - f2^2 tau2) / (f1^2 - f2^2)`. The bands' errors
    are taken to be independent.
    """
    per_tecu_s, other_per_tecu_s = (float(ionosphere_delay_s(np.ones(()), band.sky_hz)) for band in (one, other))
    apart_s = other_per_tecu_s - per_tecu_s
    tec_tecu = (other.residual_s - one.residual_s) / apart_s
    return IonosphereFree(
        time_s=time_s,
        residual_s=one.residual_s - per_tecu_s * tec_tecu,
        sigma_s=np.hypot(other_per_tecu_s * one.sigma_s, per_tecu_s * other.sigma_s) / abs(apart_s),
        snr=np.minimum(one.snr, other.snr),
        flag=np.where(is_good(one.flag), other.flag, one.flag),
        tec_tecu=tec_tecu,
        tec_sigma_tecu=np.hypot(one.sigma_s, other.sigma_s) / abs(apart_s),
        modulus_s=np.maximum(one.modulus_s, other.modulus_s),
    )
