"""Phase-cal tones: their phases through a scan, the moments at which they jump, and their share of a normal point.

Each tone has a constant phase of its own, which is not known. Only its changes say anything of the receiver.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._common import (
    Array,
    Channels,
    Comb,
    Complex,
    Flag,
    Flags,
    Integers,
    Mask,
    angle_cycles,
    chi2_limit,
    flag,
    no_flags,
    power,
    ratio,
    slope_weights,
    turn,
    wrap,
)
from .bandpass import Receivers
from .channels import serving_channels
from .normal_points import CombMeans, NormalPoint, PhaseSet

_SEEN_SNR = 12.0  # as a ratio of powers; noise reaches it 6 times in a million
_JUMP_PIECES = 8  # on each side of a moment that is tested
_JUMP_CHANCE = 1e-7  # at each piece
_STEADY_CYCLES = 0.3 / 360  # what a tone's phase may do in those few seconds without a jump
_USUAL_SHARE = 0.9  # a tone is used if it is seen this often, against the channel's most faithful one
_UNWRAPPING_CYCLES = 0.05  # what a channel's phase may do between two points, besides a change of delay
_MOST_TRIALS = 2000  # on each side
_LIKELY_SLIP_S = 20e-9  # is assumed where no channel has two tones


class CombRows(NamedTuple):
    """One station's tones in one scan, at the phase integration. Arrays are [tone, row] unless they are marked."""

    channel: Integers  # [tone]
    sky_hz: Array  # [tone]
    time_s: Array  # [row]: from the scan's start
    phase_cycles: Array  # it falls as the receiver's delay grows
    sigma_cycles: Array
    amplitude: Array  # over the rms of the channel's noise
    flag: Flags

    def between(self, begin_s: float, end_s: float) -> "CombRows":
        rows = (self.time_s >= begin_s) & (self.time_s < end_s)
        return CombRows._make([self.channel, self.sky_hz, self.time_s[rows], *(column[:, rows] for column in self[3:])])


def noise_density(comb: Comb) -> Array:
    """Return each tone's noise as the variance of a mean over 1 s, from the scatter between successive pieces.

    The tones of one channel share an estimate. Differences far beyond the median are jumps, and are left out.
    """
    good_s = comb.good_s
    weight = ratio(good_s[:, 1:] * good_s[:, :-1], good_s[:, 1:] + good_s[:, :-1])
    scatter = power(np.diff(_without_common_rate(comb), axis=1)) * weight
    density = np.full(comb.channel.size, np.inf)
    for channel in np.unique(comb.channel):
        tones = comb.channel == channel
        values = scatter[tones][weight[tones] > 0]
        if values.size > 2 and (median := np.median(values)) > 0:
            density[tones] = values[values < 15 * median].mean() * values.size / (values.size - 2)
    return density


def _without_common_rate(comb: Comb) -> Complex:
    """An oscillator that is off turns all tones alike, which would average them away."""
    value = comb.value * (comb.good_s > 0)
    size = 4 * fft.next_fast_len(comb.time_s.size)
    spectrum = power(fft.fft(value, size)).sum(axis=0)
    if spectrum.max() <= 2 * spectrum[0]:
        return np.asarray(value)
    return np.asarray(value * turn(-fft.fftfreq(size)[spectrum.argmax()] * np.arange(comb.time_s.size)))


def _mean(value: Complex, good_s: Array, density: Array) -> tuple[Complex, Array]:
    """Return each tone's mean over some pieces, and its signal-to-noise ratio in power."""
    total_s = good_s.sum(axis=1)
    mean = ratio((value * good_s).sum(axis=1), total_s)
    return mean, power(mean) * total_s / density


def _phase_variance(snr: Array) -> Array:
    return np.asarray(1 / (2 * (2 * np.pi) ** 2 * np.maximum(snr, 1e-30)))


def comb_rows(comb: Comb, channels: Channels, integration_s: float) -> CombRows:
    """Return each phase-cal tone's phase in cycles, its sigma and its amplitude, as [tone, integration].

    The complex values of the pieces whose middles lie in an integration are averaged, weighted by their good time.
    """
    firsts = np.flatnonzero(np.diff(np.floor(comb.time_s / integration_s), prepend=-1))
    total_s = np.add.reduceat(comb.good_s, firsts, axis=1)
    mean = ratio(np.add.reduceat(comb.value * comb.good_s, firsts, axis=1), total_s)
    density = noise_density(comb)[:, None]
    snr = power(mean) * total_s / density
    flags = no_flags(snr.size).reshape(snr.shape)
    flag(flags, total_s == 0, Flag.NO_DATA)
    flag(flags, snr < _SEEN_SNR, Flag.NO_SIGNAL)
    blank = np.where(snr < _SEEN_SNR, np.nan, 0)
    width_hz = np.array([channels[channel].width_hz for channel in comb.channel.tolist()])[:, None]
    return CombRows(
        channel=comb.channel,
        sky_hz=comb.sky_hz,
        time_s=np.add.reduceat(comb.time_s, firsts) / np.diff(firsts, append=comb.time_s.size),
        phase_cycles=angle_cycles(mean) + blank,
        sigma_cycles=np.sqrt(_phase_variance(snr)) + blank,
        amplitude=abs(mean) / np.sqrt(density * width_hz),
        flag=flags,
    )


def comb_spacing_hz(comb: Comb, candidates_hz: Sequence[float]) -> float | None:
    """Return the least spacing at which most of the tones, and two or more, are there."""
    is_seen = _mean(_without_common_rate(comb), comb.good_s, noise_density(comb))[1] > 2 * _SEEN_SNR
    for spacing_hz in candidates_hz:
        of_comb = is_seen[comb.sky_hz % spacing_hz == 0]
        if of_comb.sum() > max(1, 0.6 * of_comb.size):
            return spacing_hz
    return None


def comb_jumps_s(comb: Comb) -> list[tuple[float, float]]:
    """Return the spans, from the scan's start, in which the tones' phases jumped against each other.

    At each boundary between pieces, every tone's mean phase just after it is compared with that just before. A change
    that all tones share is the oscillator's, and is taken out. The rest is tested by its chi-square.
    """
    pieces = comb.time_s.size
    sums = np.pad(np.cumsum(_without_common_rate(comb) * comb.good_s, axis=1, dtype=complex), ((0, 0), (1, 0)))
    totals_s = np.pad(np.cumsum(comb.good_s, axis=1, dtype=float), ((0, 0), (1, 0)))
    density = noise_density(comb)[:, None]
    edge = np.arange(1, pieces)
    sides = (np.maximum(edge - _JUMP_PIECES, 0), edge), (edge, np.minimum(edge + _JUMP_PIECES, pieces))
    before, after = (sums[:, end] - sums[:, first] for first, end in sides)
    before_s, after_s = (totals_s[:, end] - totals_s[:, first] for first, end in sides)
    snr = ratio(power(before), before_s) / density, ratio(power(after), after_s) / density
    variance = _phase_variance(snr[0]) + _phase_variance(snr[1]) + _STEADY_CYCLES**2
    weight = (np.minimum(*snr) > _SEEN_SNR) / variance
    change = turn(angle_cycles(after * before.conj()))
    chi2 = (weight * angle_cycles(change * (weight * change).sum(axis=0).conj()) ** 2).sum(axis=0)
    chi2[chi2 < chi2_limit(np.count_nonzero(weight, axis=0) - 1, _JUMP_CHANCE)] = 0
    jumps_s = []
    while chi2.any():
        place = int(chi2.argmax())
        first_s, second_s = comb.time_s[place : place + 2]
        half_s = (second_s - first_s) / 2  # it lies within the piece on either side
        jumps_s.append((float(first_s - half_s), float(second_s + half_s)))
        chi2[max(place - _JUMP_PIECES, 0) : place + _JUMP_PIECES + 1] = 0
    return sorted(jumps_s)


def with_combs(
    points: Sequence[NormalPoint], combs: Mapping[int, Comb], start_s: float, channels: Channels, receivers: Receivers
) -> list[NormalPoint]:
    """Give each point of one scan the mean phases of the tones in its band, at each station where none jumped."""
    means: list[dict[int, CombMeans]] = [{} for _ in points]
    for station, comb in combs.items():
        recorded = np.isin(np.arange(len(channels)), comb.channel)
        value = _without_common_rate(comb)
        density = noise_density(comb)
        jumps_s = start_s + np.mean(np.reshape(comb_jumps_s(comb), (-1, 2)), axis=1)
        for point, of_point in zip(points, means):
            modes = [
                mode for mode in receivers.modes if 0 <= point.carrier.channel[0] - mode.first < len(mode.channels)
            ]
            serving = serving_channels(modes, channels, recorded, comb.channel, comb.sky_hz)
            pieces = (start_s + comb.time_s > point.begin_s) & (start_s + comb.time_s < point.end_s)
            mean, snr = _mean(value[:, pieces], comb.good_s[:, pieces], density)
            used = (snr > _SEEN_SNR) & (serving >= 0)
            if used.any() and not ((jumps_s > point.begin_s) & (jumps_s < point.end_s)).any():
                tones = zip(serving[used].tolist(), comb.sky_hz[used].tolist())
                of_point[station] = dict(zip(tones, zip(-angle_cycles(mean[used]), _phase_variance(snr[used]))))
    return [point._replace(combs=of_point) for point, of_point in zip(points, means)]


def comb_phases(points: Sequence[NormalPoint], stations: int) -> list[PhaseSet]:
    """Return each point's phase-cal as two phases in each channel, or one where it has a single tone.

    As for a quasar, they lie one rms width below and above the tones' mean frequency, and hold the channel's phase and
    its slope. They are unwrapped from point to point, and count from each tone's first phase.
    """
    # By channel and frequency: each station's phase and variance. The bandpass is constant, and needs no shapes.
    found: list[dict[tuple[int, float], Array]] = [
        defaultdict(lambda: np.tile([[0], [np.inf]], stations)) for _ in points
    ]
    for station in range(stations):
        means = [(point.combs or {}).get(station, {}) for point in points]
        for number, channel, frequency_hz, cycles, variance in _station_phases(means):
            found[number][channel, round(frequency_hz)][:, station] = cycles, variance
    sets = []
    for point, phases in zip(points, found):
        channel, frequency_hz = np.reshape(list(phases), (-1, 2)).T
        cycles, variance = np.reshape(list(phases.values()), (-1, 2, stations)).swapaxes(0, 1)
        shapes = np.zeros((channel.size, point.carrier.shapes.shape[1]))
        sets.append(PhaseSet(frequency_hz * 1.0, channel.astype(int), shapes, cycles, variance))
    return sets


def _station_phases(means: Sequence[CombMeans]) -> Iterator[tuple[int, int, float, float, float]]:
    """Reduce one station's tones, unwrapped from point to point, to weighted means within each channel.

    Yield the normal point, the channel, the frequency, the phase in cycles and its variance.
    """
    times_seen = Counter(tone for of_point in means for tone in of_point)
    most = {channel: count for (channel, _), count in reversed(times_seen.most_common())}
    tones = sorted(tone for tone, count in times_seen.items() if count >= _USUAL_SHARE * most[tone[0]])
    if not tones:
        return
    channel, sky_hz = np.transpose(tones)
    cycles, variance = np.array([[of_point.get(tone, (0, np.inf)) for tone in tones] for of_point in means]).T
    in_channel = np.equal.outer(np.unique(channel), channel)
    is_whole: Mask = in_channel.T @ (in_channel @ np.isinf(variance)) == 0  # [tone, point]
    cycles = _unwrapped(cycles, np.where(is_whole, variance, np.inf), in_channel, sky_hz)
    for members in in_channel:
        numbers = np.flatnonzero(is_whole[members][0])
        if numbers.size > 1:
            of_channel = np.ix_(members, numbers)
            for frequency_hz, weights in _channel_weights(sky_hz[members], cycles[of_channel], variance[of_channel]):
                values = zip(numbers.tolist(), weights @ cycles[of_channel], weights**2 @ variance[of_channel])
                yield from ((n, int(channel[members][0]), frequency_hz, *value) for n, *value in values)  # type: ignore[misc]


def _channel_weights(sky_hz: Array, cycles: Array, variance: Array) -> Iterator[tuple[float, Array]]:
    """Yield the frequency of each of a channel's phases, and its weights on the tones. Arrays are [tone, point].

    A tone that strays from the line through the others, as over a spurious signal, gets the weight of its scatter.
    """
    if sky_hz.size == 1:
        yield float(sky_hz[0]), np.ones(1)
        return
    noise = variance.mean(axis=1)
    weight = 1 / noise
    for _ in range(3 * (sky_hz.size > 3)):
        offset_hz = sky_hz - np.average(sky_hz, weights=weight)
        line = np.average(cycles, axis=0, weights=weight) + np.outer(offset_hz, slope_weights(sky_hz, weight) @ cycles)
        weight = 1 / np.maximum((cycles - line).var(axis=1) - 2 * noise, noise)
    for frequency_hz in sky_hz.mean() + sky_hz.std() * np.array([-1, 1]):
        apart_hz = frequency_hz - np.average(sky_hz, weights=weight)
        yield float(frequency_hz), weight / weight.sum() + apart_hz * slope_weights(sky_hz, weight)


def _unwrapped(cycles: Array, variance: Array, in_channel: Mask, sky_hz: Array) -> Array:
    """Return each tone's phase since its first, as [tone, point], but for a phase that a point's tones share."""
    unwrapped = np.zeros(cycles.shape)
    first_cycles = np.full(sky_hz.size, np.nan)
    last_cycles = np.zeros(sky_hz.size)
    for number, has in enumerate(np.isfinite(variance).T):
        measured = cycles[:, number].copy()
        if (known := has & np.isfinite(first_cycles)).any():
            change = (measured - first_cycles - last_cycles)[known]
            groups = in_channel[:, known][in_channel[:, known].any(axis=1)]
            expected, common = _expected_change(change, 2 * variance[known, number], groups, sky_hz[known])
            last_cycles[known] += expected + wrap(change - common - expected)
            measured -= common
        first_cycles[has & ~known] = measured[has & ~known]
        unwrapped[:, number] = last_cycles
    return unwrapped


def _expected_change(change: Array, variance: Array, in_channel: Mask, sky_hz: Array) -> tuple[Array, float]:
    """Return each tone's change to within half a cycle, and the phase that all share, from their wrapped changes.

    The slopes within the channels give a delay without ambiguity. Across the channels, either the nearest delay that
    fits is taken, as after a slip of the IF, or none, as after a slip of each channel's samples.
    """
    middle_hz = in_channel @ sky_hz / in_channel.sum(axis=1)
    offset_hz = sky_hz - middle_hz @ in_channel
    slopes_s = np.zeros(middle_hz.size)
    for number, tones in enumerate(in_channel):
        if tones.sum() > 1:
            steps_hz = np.diff(sky_hz[tones])
            nearest = steps_hz < 1.5 * steps_hz.min()
            slopes_s[number] = angle_cycles(turn(np.diff(change[tones]))[nearest].sum()) / steps_hz.min()
    within = offset_hz * (slopes_s @ in_channel)
    phasor = turn(angle_cycles(in_channel @ turn(change - within)))
    information = float((offset_hz**2 / (variance + _STEADY_CYCLES**2)).sum())
    slope_s = slopes_s @ in_channel @ offset_hz**2 / (offset_hz @ offset_hz) if information else 0.0
    sigma_s = min(information**-0.5, 5 * _LIKELY_SLIP_S) + 1e-9 if information else _LIKELY_SLIP_S
    from_middle_hz = middle_hz - middle_hz.mean()
    # The trial delays reach 4 sigma, and turn the outermost channels by a tenth of a cycle from one to the next.
    steps = np.linspace(-4, 4, 2 * min(int(40 * sigma_s * np.ptp(middle_hz)), _MOST_TRIALS) + 3)
    delays_s = np.r_[0, slope_s + steps * sigma_s]
    turned = phasor * turn(-np.outer(delays_s, from_middle_hz))
    common = angle_cycles(turned.sum(axis=1))
    misfit = angle_cycles(turned * turn(-common)[:, None])
    # No delay at all, the first trial, costs only a little more than the furthest of the others.
    cost = ((misfit / _UNWRAPPING_CYCLES) ** 2).sum(axis=1) + np.minimum(((delays_s - slope_s) / sigma_s) ** 2, 17)
    best = int(cost.argmin())
    return within + (delays_s[best] * from_middle_hz + misfit[best]) @ in_channel, float(common[best])
