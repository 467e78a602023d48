"""Cross-multiplying two stations' lines into a phase for each integration, with its measured noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common import Array, Complex, Integers, Line, Mask, Tones, angle_cycles, power, ratio
from .coherence import CounterRotated
from .phases import LEAST_SHARE, Integrations, Measured

_POOLED_DUMPS = 20  # a row's noise estimate leans on the scan's by this many dumps' worth
_SEEN_SNR = 9.0  # below this, a row's scatter is not that of its phase
_JUMP_HZ = 20.0  # from one dump to the next; no Doppler shift moves so fast


class _Rows:
    """Sums over the dumps of each row, for one line's weights."""

    def __init__(self, lengths: Integers, weight: Array) -> None:
        self._lengths = lengths
        self._starts = np.minimum(np.cumsum(lengths) - lengths, max(weight.size - 1, 0))
        self.weight = weight * self.each_dump(self.total(weight) >= LEAST_SHARE * lengths)
        self.amount = self.total(self.weight)
        self._freedom = np.maximum(self.total(np.sign(self.weight)) - 1, 0)

    def total(self, x: Array | Complex) -> Array:
        if not x.size:
            return np.zeros(self._lengths.size)
        return np.asarray(np.add.reduceat(x, self._starts) * (self._lengths > 0))

    def each_dump(self, x: Array | Complex | Mask) -> Array:
        return np.repeat(x, self._lengths)

    def mean(self, x: Array | Complex) -> Array:
        return np.asarray(ratio(self.total(x * self.weight), self.amount))

    def variance_of_mean(self, squares: Array) -> Array:
        """From the squared departures of the dumps from their row's mean."""
        scatter = ratio(self.total(self.weight * squares), self._freedom)
        ordered = np.sort(scatter[scatter > 0])  # np.median is several times slower on a few rows
        usual = (ordered[ordered.size // 2] + ordered[(ordered.size - 1) // 2]) / 2 if ordered.size else np.inf
        per_dump = (scatter * self._freedom + usual * _POOLED_DUMPS) / (self._freedom + _POOLED_DUMPS)
        return np.where(self.amount > 0, ratio(per_dump, self.amount), np.inf)


class _Cross(NamedTuple):
    rows: _Rows
    phase_cycles: Array
    snr: Array
    wobble: Array  # [dump]: the phase minus its row's, in cycles; zero where the line is not seen
    variance: Array


def line_phases(
    tones: Tones, counter_rotated: CounterRotated, a: int, b: int, rows: Integrations, path_s: Array
) -> Measured:
    """Return each tone's phase on a baseline in each integration, in cycles, with its variance.

    The phase is `arg(mean(A) conj(mean(B))) / 2 pi` of the counter-rotated phasors, plus the frequency times `path_s`,
    the baseline's delay that the counter-rotation took out at the rows' times.
    """
    edges = rows.edge_dumps(tones)
    used = slice(edges[0], edges[-1])
    lengths = np.diff(edges)
    kept, carrier_hz = _one_frequency(tones, rows, edges)
    # Both stations are summed over the same moments, so the transmitter's phase noise cancels.
    weights = np.minimum(counter_rotated.weight[a, :, used], counter_rotated.weight[b, :, used]) * kept
    crosses = [
        _cross(counter_rotated.value[a, n, used], counter_rotated.value[b, n, used], _Rows(lengths, weight))
        for n, weight in enumerate(weights)
    ]
    middle = np.minimum((edges[1:] + edges[:-1]) // 2, tones.carrier_hz.size - 1)
    frequency_hz = tones.ratio[:, None] * carrier_hz + tones.steering.shift_hz[:, middle]
    # The stations' paths were taken out at the listed frequency, and the steering at the true one.
    steering_s = tones.steering.delay_s[b, middle] - tones.steering.delay_s[a, middle]
    known_cycles = tones.ratio[:, None] * carrier_hz * path_s + tones.steering.shift_hz[:, middle] * steering_s
    sharing = _shared_noise(tones.lines, crosses)[:, None]
    variance = np.array([cross.variance for cross in crosses])
    return Measured(
        frequency_hz,
        known_cycles + [cross.phase_cycles for cross in crosses],
        variance * sharing,
        np.minimum(_noise_variance(crosses), variance) * sharing,
        np.zeros(variance.shape),
        np.zeros(variance.shape),
        np.array([cross.snr for cross in crosses]),
    )


def _one_frequency(tones: Tones, rows: Integrations, edges: Integers) -> tuple[Mask, Array]:
    """Return which dumps to keep, and the carrier in each row. A row in which the track jumps keeps its longer side."""
    carrier_hz = np.interp(rows.time_s, tones.time_s, tones.carrier_hz)
    track_hz = tones.carrier_hz[edges[0] : edges[-1]]
    kept = np.ones(track_hz.size, bool)
    segment = np.cumsum(abs(np.diff(track_hz, prepend=track_hz[:1])) > _JUMP_HZ)
    for row, (first, end) in enumerate(zip(edges[:-1] - edges[0], edges[1:] - edges[0])) if segment.any() else ():
        if end > first and segment[first] != segment[end - 1]:
            within = segment[first:end] - segment[first]
            kept[first:end] = within == np.bincount(within).argmax()
            carrier_hz[row] = track_hz[first:end][kept[first:end]].mean()
    return kept, carrier_hz


def _cross(a: Complex, b: Complex, rows: _Rows) -> _Cross:
    """Return one tone's phase in each row. Its variance is from the scatter of the dumps' phases about the row's."""
    mean_a, mean_b = (rows.mean(value).astype(np.complex64) for value in (a, b))
    snr_a = ratio(power(mean_a), rows.variance_of_mean(power(a - rows.each_dump(mean_a))))
    snr_b = ratio(power(mean_b), rows.variance_of_mean(power(b - rows.each_dump(mean_b))))
    snr = np.minimum(snr_a, snr_b)
    wobble = (a * rows.each_dump(ratio(1, mean_a)) - b * rows.each_dump(ratio(1, mean_b))).imag / np.float32(2 * np.pi)
    variance = np.where(snr > 0, np.maximum(rows.variance_of_mean(wobble**2), 1e-14), np.inf)
    wobble *= rows.each_dump(snr > _SEEN_SNR) * (rows.weight > 0)
    return _Cross(rows, angle_cycles(mean_a * mean_b.conj()), snr, wobble, variance)


def _noise_variance(crosses: Sequence[_Cross]) -> Array:
    """Each line's scatter about the lines' weighted mean, plus the thermal noise of that mean.

    The thermal noise is judged from one dump to the next, over which the media hardly change.
    """
    seen = [cross for cross in crosses if cross.wobble.any()]
    variances = np.array([cross.variance for cross in crosses])
    if len(seen) < 2:
        return variances
    steps = (np.diff(cross.wobble, prepend=cross.wobble[:1]) for cross in seen)
    thermal = [np.maximum(cross.rows.variance_of_mean(step**2 / 2), 1e-14) for cross, step in zip(seen, steps)]
    weights = [(cross.snr > _SEEN_SNR) / variance for cross, variance in zip(seen, thermal)]
    shares = [cross.rows.each_dump(w.astype(np.float32)) * cross.rows.weight for cross, w in zip(seen, weights)]
    common = ratio(sum(share * cross.wobble for share, cross in zip(shares, seen)), sum(shares))
    for variance, cross in zip(variances, crosses):
        if cross.wobble.any():
            scatter = cross.rows.variance_of_mean((cross.wobble - common) ** 2 * (cross.wobble != 0))
            variance[cross.snr > _SEEN_SNR] = (scatter + ratio(1, sum(weights)))[cross.snr > _SEEN_SNR]
    return variances


def _shared_noise(lines: list[Line], crosses: Sequence[_Cross]) -> Array:
    """Return a factor on each tone's variance: one plus its noise's correlation with that tone in other channels."""
    factor = np.ones(len(lines))
    for i, j in np.ndindex(len(lines), len(lines)):
        if i != j and lines[i].offset_hz == lines[j].offset_hz:
            one, other = (crosses[n].wobble * crosses[n].rows.weight for n in (i, j))
            factor[i] += max(float(ratio(one @ other, np.linalg.norm(one) * np.linalg.norm(other))), 0)
    return factor
