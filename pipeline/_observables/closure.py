"""Closure: the delays round a triangle of stations, which should add up to nothing."""

from typing import NamedTuple

import numpy as np

from .._common import Array, Flags, is_good
from .group_delay import GroupDelays
from .phase_delay import PhaseDelays


class Closure(NamedTuple):
    time_s: Array
    closure_s: Array
    sigma_s: Array
    flag: Flags


def closure(ab: GroupDelays | PhaseDelays, bc: GroupDelays | PhaseDelays, ac: GroupDelays | PhaseDelays) -> Closure:
    """Return `tau_ab + tau_bc - tau_ac` in seconds for each row, with the first flag that any of the three has.

    The sigma treats the baselines as independent. Each station's noise cancels in the sum, so it is an upper bound.
    """
    flags = np.where(~is_good(ab.flag), ab.flag, np.where(~is_good(bc.flag), bc.flag, ac.flag))
    sigma_s = np.sqrt(ab.sigma_s**2 + bc.sigma_s**2 + ac.sigma_s**2)
    return Closure(ab.time_s, ab.residual_s + bc.residual_s - ac.residual_s, sigma_s, flags)
