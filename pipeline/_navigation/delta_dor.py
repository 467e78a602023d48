"""Delta-DOR: a spacecraft scan's delay, less the reference quasars' residual at that time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._common import Array, Flag, is_good, robust_mean
from .._quasar import QuasarDelay
from .._spacecraft import ScanPhases

_REACH_S = 3600.0  # a reference scan further away in time shares too little sky


class DeltaDor(NamedTuple):
    residual_s: float
    sigma_s: float
    snr: float
    flag: Flag
    reference_residual_s: float = np.nan
    spacecraft_s: float = np.nan  # its own residual
    spacecraft_sigma_s: float = np.nan
    spacecraft_noise_s: float = np.nan  # that sigma without the calibration's part
    shares: tuple[tuple[int, float], ...] = ()  # each reference scan, with its weight


def delta_dor(scan: ScanPhases, middle_s: float, references: Mapping[int, QuasarDelay]) -> DeltaDor:
    """At `middle_s` into the scan. The references are by scan, with times from the job's epoch."""
    start_s, group = scan.start_s, scan.group
    good = is_good(group.flag)
    snr = float(np.linalg.norm(group.snr))
    if not good.any():
        causes, counts = np.unique(group.flag, return_counts=True)
        return DeltaDor(np.nan, np.nan, snr, Flag(causes[counts.argmax()]))
    # The carrier's path carries every row to the middle of the scan.
    path_s = group.path_s - scan.path_at(middle_s)
    spacecraft_s, noise_s, share = robust_mean((group.residual_s - path_s)[good], group.noise_sigma_s[good])
    noise_s = float(np.hypot(noise_s, share @ group.timing_sigma_s[good]))

    own_gradient = share @ group.gradient[good]
    own_sigma_s = float(np.sqrt(noise_s**2 + own_gradient @ own_gradient))

    time_s = start_s + middle_s
    in_reach = [index for index, own in references.items() if not own.flag and abs(own.time_s - time_s) < _REACH_S]
    in_reach.sort(key=lambda index: references[index].time_s)
    near = [references[index] for index in in_reach]
    if not near:
        return DeltaDor(
            np.nan, np.nan, snr, Flag.NO_REFERENCE, spacecraft_s=spacecraft_s, spacecraft_sigma_s=own_sigma_s
        )
    pull = _interpolation_weights(np.array([q.time_s for q in near]), time_s)
    reference_s = float(pull @ [q.delay_s for q in near])
    # What the calibration got wrong for both sources cancels.
    gradient = own_gradient - sum(w * q.gradient for w, q in zip(pull, near))
    variance = noise_s**2 + pull**2 @ [q.sigma_s**2 for q in near] + gradient @ gradient
    return DeltaDor(
        residual_s=spacecraft_s - reference_s,
        sigma_s=float(np.sqrt(variance)),
        snr=snr,
        flag=Flag.GOOD,
        reference_residual_s=reference_s,
        spacecraft_s=spacecraft_s,
        spacecraft_sigma_s=own_sigma_s,
        spacecraft_noise_s=noise_s,
        shares=tuple((index, share) for index, share in zip(in_reach, pull.tolist()) if share),
    )


def _interpolation_weights(known_s: Array, time_s: float) -> Array:
    """Linear between the scans on either side; the nearest alone beyond the ends."""
    return np.array([np.interp(time_s, known_s, unit) for unit in np.eye(known_s.size)])
