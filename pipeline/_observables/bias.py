"""The phase delay's unknown level, from the group delays (Chen et al. 2012, eq. 3 to 5)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common import EXCESS_CHANCE, Array, Integers, chi2_limit, is_good, nearest, robust_mean, rows_of
from .group_delay import GroupDelays, least_modulus_s

_COUNTED_SIGMAS = 2.5  # a drift beyond this goes into the sigma
_SURE_SIGMAS = 4.0  # and beyond this it is reported
_LEAST_BENT_ROWS = 6  # with fewer, only a steady drift is looked for


class GoodGroups(NamedTuple):
    """The good group delays of a pass. Times are from the job's epoch."""

    time_s: Array
    span_s: Array
    residual_s: Array
    sigma_s: Array  # from noise
    gradient: Array
    timing_sigma_s: Array
    path_s: Array
    modulus_s: Array
    undetected_s: Array
    arc: Integers

    @classmethod
    def of(cls, group: GroupDelays, start_s: float, arc: Integers) -> "GoodGroups":
        every = cls(
            time_s=start_s + group.time_s,
            span_s=group.span_s,
            residual_s=group.residual_s,
            sigma_s=group.noise_sigma_s,
            gradient=group.gradient,
            timing_sigma_s=group.timing_sigma_s,
            path_s=group.path_s,
            modulus_s=group.modulus_s,
            undetected_s=group.undetected_s,
            arc=arc,
        )
        return rows_of(every, is_good(group.flag))


class ArcPhases(NamedTuple):
    """The rows of one tone in one arc."""

    time_s: Array
    path_s: Array
    frequency_hz: Array
    phase_cycles: Array


class Levelled(NamedTuple):
    residual_s: Array
    bias_sigma_s: Array
    modulus_s: float
    undetected_s: float  # a step that moves the group delays moves the bias
    divergence_s: float  # how far phase minus group delay has surely drifted in the arc


def level_arc(arc: ArcPhases, groups: GoodGroups, drift_at: Callable[[Array], Array]) -> Levelled | None:
    """Level an arc of phase delays on the group delays within it (Chen et al. 2012, eq. 4). Return None if it has none.

    The bias is the robust weighted mean of `phase - f tau_group` in cycles, and the phase delay is `(phase - bias) / f`
    in seconds. The bias is a constant phase, and so not quite a constant delay while the frequency drifts. Its sigma
    holds the group delays' noise, the calibration's errors, and any significant drift of phase against group delay.

    `drift_at` gives the errors of the calibration's common phase in seconds, as [time, independent error].
    """
    row = nearest(arc.time_s, groups.time_s)
    step_s = np.diff(arc.time_s).min() if arc.time_s.size > 1 else 0.0
    inside = abs(arc.time_s[row] - groups.time_s) <= np.maximum(groups.span_s, step_s) / 2 + 1e-6
    if not inside.any():
        return None
    groups = rows_of(groups, inside)
    met = rows_of(arc, row[inside])

    # Each group delay meets the nearest phase, carried along the path to its own time.
    sky_hz = met.frequency_hz
    phase_cycles = met.phase_cycles + sky_hz * (groups.path_s - met.path_s)
    bias_cycles = robust_mean(phase_cycles - sky_hz * groups.residual_s, sky_hz * groups.sigma_s)

    share = bias_cycles.share
    noise_s2 = (bias_cycles.sigma / sky_hz.mean()) ** 2
    calibration_s2 = np.sum((share @ groups.gradient) ** 2)
    timing_s2 = (share @ groups.timing_sigma_s) ** 2
    group_drift_s = drift_at(groups.time_s)
    clock_s2 = np.sum((drift_at(arc.time_s) - share @ group_drift_s) ** 2, axis=1)

    apart_s = (phase_cycles - bias_cycles.value) / sky_hz - groups.residual_s
    shared_s = np.column_stack([groups.gradient, group_drift_s])
    divergence = _divergence(rows_of(groups, share > 0), apart_s[share > 0], shared_s[share > 0], arc.time_s)
    counted_s2 = np.sum(divergence.delay_s[:, divergence.sigmas > _COUNTED_SIGMAS] ** 2, axis=1)
    sure_s = divergence.delay_s[:, divergence.sigmas > _SURE_SIGMAS].sum(axis=1)
    return Levelled(
        residual_s=(arc.phase_cycles - bias_cycles.value) / arc.frequency_hz,
        bias_sigma_s=np.sqrt(noise_s2 + calibration_s2 + timing_s2 + clock_s2 + counted_s2),
        modulus_s=least_modulus_s(groups.modulus_s),
        undetected_s=float(groups.undetected_s.max()),
        divergence_s=float(np.ptp(sure_s)),
    )


class _Divergence(NamedTuple):
    delay_s: Array  # [time, term]: a slope and perhaps a bend, each with no mean
    sigmas: Array  # [term]: how far each is from zero


def _divergence(groups: GoodGroups, apart_s: Array, shared_s: Array, time_s: Array) -> _Divergence:
    """Fit a slope, and a bend if the rows allow, to `apart_s`, which is phase delay minus group delay.

    That difference should be constant. The ionosphere, a feed's turning or an oscillator make it drift. `shared_s`
    holds the errors that the rows have in common, as [row, independent error]; they lower each term's significance.
    """
    rows = np.unique(groups.time_s).size
    terms = min(rows, 3 if rows >= _LEAST_BENT_ROWS else 2)
    middle_s = groups.time_s.mean()
    scale_s = max(np.ptp(groups.time_s), 1e-3)
    basis, triangle = np.linalg.qr(
        np.vander((groups.time_s - middle_s) / scale_s, terms, increasing=True) / groups.sigma_s[:, None]
    )
    scaled = apart_s / groups.sigma_s
    size = basis.T @ scaled
    chi2 = scaled @ scaled - size @ size
    freedom = scaled.size - terms
    excess = chi2 / freedom if freedom and chi2 > chi2_limit(freedom, EXCESS_CHANCE) else 1.0
    variance = excess + np.sum((basis.T @ (shared_s / groups.sigma_s[:, None])) ** 2, axis=1)
    curves = np.vander((time_s - middle_s) / scale_s, terms, increasing=True) @ np.linalg.inv(triangle)
    return _Divergence((curves * size)[:, 1:], (abs(size) / np.sqrt(variance))[1:])
