"""The stations' paths, phases, delays and rates in one quasar scan, from the baselines that show a fringe."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._common import Array, Complex, Integers, Mask, angle_cycles, pairs_of, ratio, slope_weights, station_based, turn
from .channel_fit import ChannelFit, Stopped, fit_channels
from .interference import leakage
from .spectra import WeightedSpectra
from .wander import Start

_PATH_POINTS = 256  # of the path are kept
_BINS = 64  # across a channel, of what its straight line leaves
_FADED_GAIN = 0.5
_SURE_BIN_SNR = 4.0  # above this a bin's phase is its angle; below, the angle would be noisier than its linear part


class Ripple(NamedTuple):
    """What a channel's phase and delay leave, on this baseline alone. Arrays are [channel, bin]."""

    sky_hz: Array
    profile: Array  # how much each bin counts in the channel's phase; it adds up to one
    phase_cycles: Array
    weight: Array
    points: int  # that were put into the bins


class Rates(NamedTuple):
    """Of the delay: from the turning of the phase, and from the change of its slope across the channels."""

    phase: float
    group: float
    group_sigma: float


class BaselineFit(NamedTuple):
    """One station's solution minus another's. Arrays are [channel] unless marked, and are means over the scan."""

    time_s: float  # the middle of the data, from the scan's start
    has_data: Mask
    middle_hz: Array
    phase_cycles: Array
    phase_variance: Array  # infinite where it is not solved
    delay_s: Array  # the slope within each channel
    rates: Rates
    path_time_s: Array  # [point], from the scan's start
    path_s: Array  # [point]: about its mean
    window_s: float  # over which the path is smoothed
    ripple: Ripple

    @property
    def solved(self) -> Mask:
        return np.isfinite(self.phase_variance)


class _Summed(NamedTuple):
    """One baseline, summed along its path."""

    sky_hz: Array  # [channel, point]
    cross: Complex
    moment_s: Complex  # the same sum, with each dump weighted by its time from the mean
    shape: Array
    segments: Array  # [channel, dump]
    leaked: Array
    time_s: Array  # [dump], from the scan's start


def solve_scan(
    spectra_of: Callable[[int], WeightedSpectra], baselines: int, starts: dict[int, Start]
) -> tuple[list[BaselineFit], Array]:
    """Return each baseline's fit as the stations' solution gives it, and the paths in seconds as [baseline, dump].

    The baselines' paths and delays are first made station-based by weighted least squares. Each baseline is summed
    along its path, and a phase and a delay are then fitted at each station in each channel.
    """
    channels, dumps = spectra_of(0).segments.shape
    blank = Start(np.zeros(channels), np.zeros(channels), np.zeros(dumps), 0.0, np.inf)
    every = [starts.get(baseline, blank) for baseline in range(baselines)]
    path = station_based(
        np.array([solved.path_s for solved in every]).T, np.array([solved.path_weight for solved in every])
    )
    delay = station_based(
        np.array([solved.delay_s for solved in every]).T, np.array([solved.delay_weight for solved in every]).T
    )
    summed = [_summed(spectra_of(baseline), path.value[:, baseline]) for baseline in range(baselines)]

    # One time and one frequency serve all baselines, or their phases would not close.
    time_s = summed[0].time_s
    share = sum(spectra.segments.sum(axis=0) for spectra in summed) + np.full(dumps, 1e-9)
    middle_s = float(np.average(time_s, weights=share))
    mean_path_s = np.average(path.value, axis=0, weights=share)
    profile = sum(spectra.shape for spectra in summed) + np.full(summed[0].shape.shape, 1e-9)
    middle_hz = np.average(summed[0].sky_hz, axis=1, weights=profile)
    stopped = _stopped(summed, middle_hz, mean_path_s)
    fit = fit_channels(stopped, delay.value, np.isfinite(delay.variance))

    path_s = path.value.T - mean_path_s[:, None]
    rates = _rates(summed, stopped, fit, middle_hz, _slope(time_s, path_s, share))
    starts_of_points = np.unique(np.linspace(0, dumps, _PATH_POINTS, endpoint=False).astype(int))
    fits = []
    for baseline, (a, b) in enumerate(pairs_of(baselines)):
        window_s = max(_best_window_s(every, station) for station in (a, b))
        fits.append(
            BaselineFit(
                time_s=middle_s,
                has_data=summed[baseline].shape.any(axis=1) & (stopped.segments[:, baseline] > 0),
                middle_hz=middle_hz,
                phase_cycles=fit.phase.value[:, baseline],
                phase_variance=fit.phase.variance[:, baseline],
                delay_s=fit.delay.value[:, baseline],
                rates=rates[baseline],
                path_time_s=_means(time_s, starts_of_points),
                path_s=_means(path_s[baseline], starts_of_points),
                window_s=window_s,
                ripple=_ripple(summed[baseline], fit, baseline),
            )
        )
    return fits, path_s


def _summed(spectra: WeightedSpectra, path_s: Array) -> _Summed:
    """Return the sum over time of `V exp(-2 pi i f0 path)`, and its first moment in time."""
    rotation = turn(-np.outer(spectra.middle_hz, path_s))
    sums = np.stack([rotation, rotation * spectra.time_s.astype(np.float32)], axis=1) @ spectra.cross
    leaked = leakage(abs(sums[:, 0]), spectra.point_noise, spectra.kept)
    cross, moment_s = (sums * spectra.kept[:, None]).swapaxes(0, 1)
    sky_hz = spectra.middle_hz[:, None] + spectra.offset_hz
    time_s = spectra.middle_s + spectra.time_s
    return _Summed(sky_hz, cross, moment_s, spectra.shape, spectra.segments, leaked, time_s)


def _best_window_s(starts: Sequence[Start], station: int) -> float:
    return min(start.window_s for start, pair in zip(starts, pairs_of(len(starts))) if station in pair)


def _means(values: Array, starts: Integers) -> Array:
    return np.asarray(np.add.reduceat(values, starts, axis=-1) / np.diff(starts, append=values.shape[-1]))


def _slope(x: Array, y: Array, weight: Array) -> Array:
    """Along the last axis of `y`."""
    return np.asarray(y @ slope_weights(x, weight))


def _stopped(summed: Sequence[_Summed], middle_hz: Array, mean_path_s: Array) -> Stopped:
    """Stack the baselines' summed spectra as [channel, baseline, point], with the phase of the scan's mean delay put
    back.
    """
    return Stopped(
        offset_hz=(summed[0].sky_hz - middle_hz[:, None])[:, None],
        cross=np.stack([spectra.cross for spectra in summed], axis=1)
        * turn(np.outer(middle_hz, mean_path_s))[..., None],
        shape=np.stack([spectra.shape for spectra in summed], axis=1),
        segments=np.stack([spectra.segments.sum(axis=1) for spectra in summed], axis=1),
        leaked=np.stack([spectra.leaked for spectra in summed], axis=1),
    )


def _rates(
    summed: Sequence[_Summed], stopped: Stopped, fit: ChannelFit, middle_hz: Array, path_rate: Array
) -> list[Rates]:
    """Return each baseline's phase delay rate and group delay rate, made station-based.

    What a channel's phase still turns by after the path is `Im(first moment in time) / (2 pi amplitude var(t))`. The
    phase delay rate adds that over the frequency, and the group delay rate its slope against frequency.
    """
    phase, phase_weight, group, group_weight = np.zeros((4, len(summed)))
    for baseline, spectra in enumerate(summed):
        share = ratio(spectra.segments.sum(axis=0), spectra.segments.sum())
        spread_s2 = share @ (spectra.time_s - share @ spectra.time_s) ** 2
        turned = spectra.moment_s * ratio(fit.aligned[:, baseline], spectra.cross)
        left_hz = ratio(turned.imag.sum(axis=1), 2 * np.pi * fit.amplitude[:, baseline] * spread_s2)
        weight = fit.weight[:, baseline] * spread_s2
        phase_weight[baseline] = weight @ middle_hz**2
        phase[baseline] = ratio(weight @ (left_hz * middle_hz), phase_weight[baseline])
        h = slope_weights(middle_hz, weight)
        group[baseline] = h @ left_hz
        group_weight[baseline] = ratio(1, ratio(h**2, weight).sum())
    by_phase = station_based(phase, phase_weight)
    by_group = station_based(group, group_weight)
    columns = (
        path_rate + by_phase.value,
        path_rate + by_group.value,
        np.sqrt(by_group.variance),
    )
    return [Rates(*values) for values in zip(*(column.tolist() for column in columns))]


def _ripple(summed: _Summed, fit: ChannelFit, baseline: int) -> Ripple:
    """Return the phase that a baseline's fit leaves across each channel, in at most 64 bins, for the bandpass."""
    starts = np.unique(np.linspace(0, summed.shape.shape[1], _BINS, endpoint=False).astype(int))

    def binned(values: Array | Complex) -> Array:
        return np.asarray(np.add.reduceat(values, starts, axis=1))

    shape = summed.shape
    total = binned(fit.aligned[:, baseline])
    profile = ratio(binned(shape), shape.sum(axis=1, keepdims=True))
    sky_hz = np.where(profile > 0, ratio(binned(shape * summed.sky_hz), binned(shape)), _means(summed.sky_hz, starts))
    noise_share = ratio(binned(shape**2), (shape**2).sum(axis=1, keepdims=True))
    weight = fit.weight[:, baseline, None] * ratio(profile**2, noise_share)
    gain = ratio(total, fit.amplitude[:, baseline, None] * profile)
    is_sure = weight > (2 * np.pi * _SURE_BIN_SNR) ** 2
    phase_cycles = np.where(is_sure, angle_cycles(gain), gain.imag / (2 * np.pi))
    # A bin at the edge may have power and no fringe, where the Doppler shift has moved it out of the channel.
    weight = np.where(is_sure, weight * abs(gain) ** 2 * (abs(gain) > _FADED_GAIN), weight)
    return Ripple(sky_hz, profile, phase_cycles, weight, shape.shape[1])
