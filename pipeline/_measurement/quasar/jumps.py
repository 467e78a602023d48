"""The part of a quasar scan through which no baseline's phases jump, and no fringe fades.

A mean over a large step is not a mean of its two sides' phases, so such a scan would be of no use to the model.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._common import Array, Complex, Mask, angle_cycles, chi2_limit, power, ratio, turn, wrap
from .fringe import Fringes
from .spectra import WeightedSpectra

_WINDOW_SNR = 12.0  # of all channels together, on each side of a jump
_CHANNEL_SNR = 60.0  # of one channel, where the channels' phases are compared
_LEAST_WINDOWS = 6  # in a scan; with fewer, a jump would spoil the median that it is compared with
_JUMP_CYCLES = 0.12  # less than this, in the phase that the channels share, averages as if it were linear
_JUMP_SIGMAS = 6.0
_CHANNEL_CYCLES = 1.5 / 360  # that one channel's phase may wander by between two windows
_FADED = 0.5  # of the usual amplitude
_LEAST_SHARE = 0.25  # of the scan; a fringe that is steady for less is spoilt by the media, and is kept whole


def unsteady_dumps(spectra: WeightedSpectra, fringes: Fringes) -> Mask:
    """Return the dumps of one baseline that lie beside a jump, or in which the fringe has faded.

    At each edge between dumps, the stopped fringe is summed over a window before and a window after, each long enough
    for a set SNR. The edge is marked if either amplitude is far below the usual, if the phase steps by more than its
    scatter allows, or if the channels step unlike each other. A fringe that is too weak for several windows marks none.
    """
    dumps = spectra.time_s.size
    unsteady = np.zeros(dumps, bool)
    if not fringes.pooled_detected:
        return unsteady
    delay_s = np.where(fringes.detected, fringes.tied.delay_s, fringes.pooled.delay_s)
    series = spectra.over_frequency(delay_s) * turn(-np.outer(spectra.middle_hz * fringes.pooled.rate, spectra.time_s))
    series = (series * ratio(1, np.sqrt(spectra.noise / 2))[:, None])[spectra.live]
    share = ratio(spectra.segments, spectra.segments.sum(axis=1, keepdims=True))[spectra.live]
    snr2 = float(power(series.sum(axis=1)).sum())
    if _LEAST_WINDOWS * (window := math.ceil(dumps * _WINDOW_SNR**2 / snr2)) > dumps:
        return unsteady

    # Windows end and begin at each edge between two dumps.
    before, after = _windows(series, window)
    held_before, held_after = (held.mean(axis=0) for held in _windows(share, window))
    # A window that a gap or the scan's end cuts to well under half is too noisy to judge.
    is_full = np.minimum(held_before, held_after) > 0.45 * held_after.max()
    amplitude = (
        ratio(np.sqrt(power(before).sum(axis=0)), held_before),
        ratio(np.sqrt(power(after).sum(axis=0)), held_after),
    )
    if not is_full.any():
        return unsteady
    is_faded = is_full & (np.minimum(*amplitude) < _FADED * np.quantile(amplitude[1][is_full], 0.75))
    step_cycles = angle_cycles((after * before.conj()).sum(axis=0))
    step_cycles = abs(wrap(step_cycles - np.median(step_cycles[is_full])))
    limit_cycles = max(_JUMP_CYCLES, _JUMP_SIGMAS * 1.48 * float(np.median(step_cycles[is_full])))
    edges = is_faded | (is_full & (step_cycles > limit_cycles))

    long_window = min(math.ceil(dumps * len(series) * _CHANNEL_SNR**2 / snr2), dumps // _LEAST_WINDOWS)
    chi2 = _channel_chi2(series, share, long_window)
    # One step raises the chi-square at every edge whose windows hold it, so only edges near the peak are marked.
    edges |= (
        (chi2 > chi2_limit(len(series) - 1, 1e-7)) & (chi2 > chi2.max() - _JUMP_SIGMAS**2) & (chi2 > chi2.max() / 2)
    )
    unsteady[1:] |= edges
    unsteady[:-1] |= edges
    return unsteady


def _windows(series: Array | Complex, window: int) -> tuple[Array, Array]:
    """Return the sums over so many dumps before and after each edge, as [channel, edge]. The scan's ends cut them."""
    total = np.pad(np.cumsum(series, axis=1, dtype=np.result_type(series, float)), ((0, 0), (1, 0)))
    edge = np.arange(1, series.shape[1])
    first = np.maximum(edge - window, 0)
    end = np.minimum(edge + window, series.shape[1])
    return total[:, edge] - total[:, first], total[:, end] - total[:, edge]


def _channel_chi2(series: Complex, share: Array, window: int) -> Array:
    """Return, for each edge, how unlike the channels' changes of phase across it are. A steady drift does not count."""
    before, after = _windows(series, window)
    held_before, held_after = _windows(share, window)
    # The series is scaled so that the noise of its whole sum is one.
    variance = (ratio(held_before, power(before)) + ratio(held_after, power(after))) / (2 * np.pi) ** 2
    weight = ratio(np.minimum(held_before, held_after) > 0, variance + _CHANNEL_CYCLES**2) * (variance < 0.05**2)
    change = turn(angle_cycles(after * before.conj()))
    cycles = angle_cycles(change * (weight * change).sum(axis=0).conj())
    lag = held_before + held_after
    cycles = wrap(cycles - np.median(ratio(cycles, lag), axis=1, keepdims=True) * lag)
    return np.asarray((weight * cycles**2).sum(axis=0))


def steady_dumps(unsteady: Sequence[Mask], segments: Sequence[Array]) -> slice:
    """Return the run of dumps that serves the baselines best. Both arguments are [baseline][dump]."""
    bad = np.flatnonzero(np.r_[True, np.any(unsteady, axis=0), True]) - 1
    runs = [slice(first + 1, end) for first, end in zip(bad[:-1].tolist(), bad[1:].tolist())]
    share = ratio(np.array(segments), np.sum(segments, axis=1, keepdims=True))
    best = max(runs, key=lambda run: np.sqrt(share[:, run].sum(axis=1)).sum())
    return best if best.stop - best.start >= _LEAST_SHARE * share.shape[1] else slice(0, share.shape[1])
