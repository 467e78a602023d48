"""Each station's phase and delay in each channel, from all baselines. Arrays begin with [channel, baseline]."""

from typing import NamedTuple

import numpy as np

from ..._common import Array, Complex, Mask, StationBased, angle_cycles, pairs_of, ratio, signs_of, station_based, turn

_STEPS = 4  # of Gauss and Newton, from a start within the peak
_LEAST_BASELINE_SNR = 2.0  # over all channels; a baseline with less is resolved, and adds only noise
_ALIKE_SIGMAS = 3.0  # a channel this near the band's mean strength is taken to have it, which is better known
_LEAST_SNR = 3.5  # of a station in a channel; below this its phase error is far from Gaussian
_SURE_SNR = 6.0
_FADED = 0.3  # one that has faded to this share of the station's other channels must reach `_SURE_SNR`
_EXCESS_SIGMAS = 4  # by which the scatter must pass the power spectra's noise to replace it


class Stopped(NamedTuple):
    """Spectra that were summed along the stations' paths. A point's noise has the variance `shape^2 x segments`."""

    offset_hz: Array  # [channel, 1, point]: from the channel's middle
    cross: Complex  # [channel, baseline, point]
    shape: Array  # the expected amplitude; zero where a point is left out
    segments: Array  # [channel, baseline]
    leaked: Array  # [channel, baseline]: the most that interference can add to the sum

    def mean(self, values: Array) -> Array:
        """Over the points, weighted by their amplitudes."""
        return np.asarray(ratio((self.shape * values).sum(axis=-1), self.shape.sum(axis=-1)))


class ChannelFit(NamedTuple):
    phase: StationBased  # in cycles, at the channel's middle
    delay: StationBased  # in seconds
    aligned: Complex  # [channel, baseline, point]: with that phase and delay taken out
    amplitude: Array  # of the sum over the points, as it is expected
    weight: Array  # of this baseline's own phase, in inverse cycles squared


def fit_channels(stopped: Stopped, delay_s: Array, linked: Mask) -> ChannelFit:
    """Fit a phase and a delay at each station in each channel to all baselines, by the Gauss-Newton method.

    As in global fringe fitting, the model of baseline a-b at the offset f from the channel's middle is

        amplitude exp(2 pi i (phase_b - phase_a + f (delay_b - delay_a))).

    `delay_s` is a station-based start within the fringe's peak. `linked` marks the baselines whose fringes were
    stopped.
    """
    total = (stopped.cross * turn(-stopped.offset_hz * delay_s[..., None])).sum(axis=-1)
    noise = np.sum(stopped.shape**2, axis=-1) * stopped.segments
    phase_cycles = _initial_phases(ratio(total * abs(total), noise) * linked)
    centre_hz = stopped.mean(stopped.offset_hz)
    from_centre_hz = stopped.offset_hz - centre_hz[..., None]
    leverage_hz2 = stopped.mean(from_centre_hz**2)
    spread_hz2 = ratio(np.sum((stopped.shape * from_centre_hz) ** 2, axis=-1), np.sum(stopped.shape**2, axis=-1))
    reach_s = ratio(0.25, np.ptp(stopped.offset_hz, axis=-1))

    for _ in range(_STEPS):
        aligned = stopped.cross * turn(-phase_cycles[..., None] - stopped.offset_hz * delay_s[..., None])
        amplitude, weight = _strengths(stopped, aligned, linked)
        slope_s = ratio(np.sum(aligned.imag * from_centre_hz, axis=-1), 2 * np.pi * amplitude * leverage_hz2)
        delay_step = station_based(np.clip(slope_s, -reach_s, reach_s), weight * ratio(leverage_hz2**2, spread_hz2))
        off_cycles = ratio(aligned.imag.sum(axis=-1), 2 * np.pi * amplitude) - centre_hz * delay_step.value
        phase_step = station_based(np.clip(off_cycles, -0.25, 0.25), weight)
        phase_cycles = phase_cycles + phase_step.value
        delay_s = delay_s + delay_step.value

    aligned = stopped.cross * turn(-phase_cycles[..., None] - stopped.offset_hz * delay_s[..., None])
    solved = np.isfinite(phase_step.variance) & np.isfinite(delay_step.variance)
    phase_variance = np.where(
        solved, phase_step.variance + centre_hz**2 * np.where(solved, delay_step.variance, 0), np.inf
    )
    return ChannelFit(
        StationBased(phase_cycles, phase_variance),
        StationBased(delay_s, delay_step.variance),
        aligned,
        amplitude,
        weight,
    )


def _initial_phases(phasor: Complex) -> Array:
    """Return station-based phases on the baselines, in cycles, to start the fit from.

    The stations are taken strongest first. Each gets the phase of its summed baselines to those before it.
    """
    channels = np.arange(len(phasor))
    signs = signs_of(phasor.shape[1])
    a, b = np.transpose(pairs_of(phasor.shape[1]))
    towards = np.zeros((channels.size, signs.shape[1], signs.shape[1]), complex)  # [channel, from, to]
    towards[:, a, b] = phasor
    towards[:, b, a] = phasor.conj()
    known = np.zeros(towards.shape[:2], complex)
    known[channels, abs(towards).sum(axis=1).argmax(axis=1)] = 1
    for _ in range(signs.shape[1] - 1):
        sums = np.einsum("cf,cft->ct", known, towards)
        best = np.where(known == 0, abs(sums), -1).argmax(axis=1)
        known[channels, best] = np.exp(1j * np.angle(sums[channels, best]))
    return np.asarray(angle_cycles(known) @ signs.T)


def _strengths(stopped: Stopped, aligned: Complex, linked: Mask) -> tuple[Array, Array]:
    """Return the expected amplitude of each baseline's sum in each channel, and its phase's weight, `(2 pi SNR)^2`.

    A channel whose SNR agrees with the baseline's mean correlation coefficient takes that, which is better known.
    """
    rms = np.sqrt(_noise(stopped, aligned) / 2)
    separate_snr = ratio(aligned.real.sum(axis=-1) - stopped.leaked, rms) * linked
    snr_per_unit = ratio(stopped.shape.sum(axis=-1) * stopped.segments, rms) * linked
    usual = ratio((separate_snr * snr_per_unit).sum(axis=0), (snr_per_unit**2).sum(axis=0))
    usual_snr = usual * snr_per_unit * (usual * np.linalg.norm(snr_per_unit, axis=0) > _LEAST_BASELINE_SNR)

    is_alive = _alive(separate_snr, usual_snr)
    snr = np.where(abs(separate_snr - usual_snr) < _ALIKE_SIGMAS, usual_snr, np.maximum(separate_snr, 0)) * is_alive
    weight = (2 * np.pi * snr) ** 2 / _shared_noise(ratio(snr, snr_per_unit))[:, None]
    return snr * rms, weight


def _noise(stopped: Stopped, aligned: Complex) -> Array:
    """Return the variance of each channel's weighted sum: thermal noise, and what leaks from tones.

    The thermal part is raised if the second differences between spectral points scatter significantly more. A
    passband's ripple hardly changes those.
    """
    noise = np.sum(stopped.shape**2, axis=-1) * stopped.segments
    kept = stopped.shape > 0
    steps = kept[..., 1:] & kept[..., :-1]
    scaled = ratio(aligned.imag, stopped.shape * np.sqrt(stopped.segments / 2)[..., None])
    bends = np.diff(scaled, 2) ** 2 / 6 * (steps[..., 1:] & steps[..., :-1])
    count = np.maximum(np.count_nonzero(bends, axis=-1), 1)
    excess = bends.sum(axis=-1) / count
    # Second differences overlap, so they are worth half their number.
    excess = np.where(excess > 1 + _EXCESS_SIGMAS * np.sqrt(4 / count), excess, 1)
    return np.asarray(noise * excess + stopped.leaked**2 / 2)


def _alive(separate_snr: Array, usual_snr: Array) -> Mask:
    """Return the baselines on which both stations detect the quasar in that channel."""
    ends = abs(signs_of(separate_snr.shape[1]))
    station_snr = ratio((separate_snr * usual_snr) @ ends, np.sqrt(usual_snr**2 @ ends))
    has_faded = station_snr < _FADED * station_snr.max(axis=0)
    is_dead = station_snr < np.where(has_faded, _SURE_SNR, _LEAST_SNR)
    return np.asarray(is_dead @ ends.T == 0)


def _shared_noise(coefficient: Array) -> Array:
    """Return the factor on each channel's phase variance for the source's own noise, which all baselines share.

    For n stations and a mean correlation coefficient r it is `(1 - r) (1 + (n - 1) r)`, and at least one.
    """
    stations = np.count_nonzero((coefficient > 0) @ abs(signs_of(coefficient.shape[1])), axis=1)
    mean = ratio(coefficient.sum(axis=1), np.count_nonzero(coefficient, axis=1))
    return np.asarray(np.maximum((1 - mean) * (1 + (stations - 1) * mean), 1))
